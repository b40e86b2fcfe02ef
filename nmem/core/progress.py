"""A progress bar for long batches, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

#: True shows a bar, and False none. None shows one to a person, once a batch has proved long. A
#: function is called with the number of items in each part of the batch that is done.
Progress = Callable[[int], object] | bool | None

_PATIENCE = 2.0  # seconds


@contextmanager
def reported(progress: Progress, task: str, total: int) -> Iterator[Callable[[int], object]]:
    """Gives the function to call with the number of items in each part that is done."""
    if callable(progress):
        yield progress
    elif progress is False or (progress is None and total < 2):
        yield int
    else:
        with ExitStack() as stack:
            yield _Bar(stack, task, total, at_once=bool(progress)).advance


class _Bar:
    def __init__(self, stack: ExitStack, task: str, total: int, at_once: bool) -> None:
        self._stack, self._task, self._total, self._done = stack, task, total, 0
        self._due = time.monotonic() + _PATIENCE
        self._shown: Any = None
        if at_once:
            self._show(transient=False)

    def advance(self, count: int) -> None:
        self._done += count
        if self._shown is None and time.monotonic() > self._due and _is_watched():
            self._show(transient=True)
        if self._shown is not None:
            self._shown.update(self._shown.task_ids[0], completed=self._done, refresh=True)

    def _show(self, transient: bool) -> None:
        from rich import console, progress  # slow to import

        columns = *progress.Progress.get_default_columns()[:2], progress.MofNCompleteColumn()
        bar = progress.Progress(
            *columns,
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True, force_jupyter=False, force_terminal=_is_watched()),
            transient=transient,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task(self._task, total=self._total)
        self._shown = self._stack.enter_context(bar)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
