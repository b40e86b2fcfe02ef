"""Results on standard output, and everything else on standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from nmem.core import extras
from nmem.core.guard import uninterrupted
from nmem.errors import FileError, InvalidValueError
from nmem.files.atomic import replacing
from nmem.files.locking import lock_path, locked
from nmem.tables.writing import escaped


def tell(message: str) -> None:
    print(f"nmem: {_on_one_line(message)}", file=sys.stderr)


def _on_one_line(text: object) -> str:
    return escaped(str(text)).replace("\r", "\\r").replace("\n", "\\n")


@contextmanager
def turn_with(path: Path | None) -> Iterator[None]:
    """Hold a memory's file from opening it to saving it, so that no command's pairs are lost."""
    if path is None:
        yield
        return
    with locked(path, lambda: tell(f"waiting for another command to finish with {path}")) as alone:
        lock = lock_path(path)
        if not alone and lock.exists() and not os.access(lock, os.W_OK):
            raise FileError(f"another user holds {lock}; if their command has ended, remove it")
        yield


@contextmanager
def saving_first(path: Path) -> Iterator[None]:
    """Ctrl-C waits for the save in this block, since what was learnt would otherwise be lost."""
    try:
        with uninterrupted():
            yield
    except KeyboardInterrupt:
        tell(f"interrupted, but {path} was saved first")
        raise


def some(items: Sequence[Any], most: int = 12) -> str:
    shown = ", ".join(map(_on_one_line, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def report(as_json: bool, data: Any, text: str) -> None:
    print(json.dumps(data, indent=2, default=str) if as_json else escaped(text).rstrip("\n"))


@contextmanager
def progress(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar, and the function that advances it. It is wiped if the task fails."""
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        row = bar.add_task(task, total=total)
        try:
            yield lambda done: bar.advance(row, done)
        except BaseException:
            bar.live.transient, bar.disable = True, not bar.console.is_interactive
            bar.live.stop()
            raise


@contextmanager
def share_done(task: str) -> Iterator[Callable[[float], None]]:
    """A :func:`progress` bar in hundredths, and the function that sets it to a share."""
    with progress(task, 100) as advance:
        shown = [0]

        def show(share: float) -> None:
            advance(round(100 * share) - shown[0])
            shown[0] = round(100 * share)

        yield show


def aligned(rows: Sequence[Mapping[str, Any]]) -> str:
    lines = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def refuse_overwriting(output: Path | None, *inputs: Path | None) -> None:
    if output and any(each and each.resolve() == output.resolve() for each in inputs):
        raise InvalidValueError(f"{output} is also an input, and writing there would destroy it")


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no screen."""
    return extras.require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def check_picture(path: Path) -> str:
    """Returns its format."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InvalidValueError(f"a picture must end in .png, .pdf, .svg or .jpg, got {path}")
    return kind


def save_figure(figure: Any, path: Path) -> None:
    kind = check_picture(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=110)
