"""Keeping a long command's state safe from whatever stops it."""

import signal
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from nmem.cli.terminal import saving_first, tell
from nmem.errors import FileError

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_writable(path: Path) -> None:
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write to {path}: it is not a regular file")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise FileError(f"cannot write to {path}: {error.strerror}") from None


class Keeper:
    """Saves every so many `seconds`, and when its ``with`` block ends.

    Within the block, SIGTERM and SIGHUP only set `is_stopped`. They end the process after the save.
    """

    def __init__(self, path: Path | None, save: Callable[[Path], None], seconds: float) -> None:
        self._path, self._save, self._seconds = path, save, seconds
        self._saved_at = time.monotonic()
        self._signal: int | None = None
        self.has_news = False

    @property
    def is_stopped(self) -> bool:
        return self._signal is not None

    def __enter__(self) -> Self:
        is_main = threading.current_thread() is threading.main_thread()
        self._caught = [n for n in _STOPS if is_main and signal.getsignal(n) == signal.SIG_DFL]
        for number in self._caught:
            signal.signal(number, self._stop)
        return self

    def __exit__(self, *details: Any) -> None:
        try:
            self._save_news()
        finally:
            for number in self._caught:
                signal.signal(number, signal.SIG_DFL)
        if self._signal is not None:
            signal.raise_signal(self._signal)

    def save_if_due(self) -> None:
        """A save that fails, as on a full disk, is told and tried again later."""
        if time.monotonic() - self._saved_at < self._seconds or not self.has_news:
            return
        try:
            self._save_news()
        except OSError as error:
            tell(f"warning: could not save {self._path}: {error.strerror}")
        self._saved_at = time.monotonic()

    def _save_news(self) -> None:
        if self._path is not None and self.has_news:
            with saving_first(self._path):
                self._save(self._path)
        self.has_news = False

    def _stop(self, number: int, frame: object) -> None:
        self._signal = number
