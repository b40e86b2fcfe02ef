"""Letting processes take turns with a file."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_held: dict[tuple[int, int, Path], bool] = {}


def lock_path(path: Path) -> Path:
    target = path.resolve()
    return target.with_name(f".{target.name[:60]}.lock")


@contextmanager
def locked(path: Path, on_waiting: Callable[[], object] = int) -> Iterator[bool]:
    """Gives whether the lock is held: where none can be had, the block runs without one.

    Re-entrant. The system releases the lock if the process dies, and its file is then reused.
    """
    holder = os.getpid(), threading.get_ident(), lock_path(path)
    if holder in _held:
        yield _held[holder]
        return
    lock = _acquired(lock_path(path), on_waiting)
    _held[holder] = lock is not None
    try:
        yield lock is not None
    finally:
        _held.pop(holder, None)
        if lock is not None:
            # Safe while it is held: filelock tries again if it has locked a removed file.
            _remove(lock_path(path))
            lock.release()


def _acquired(path: Path, on_waiting: Callable[[], object]) -> Any:
    import filelock  # slow to import

    if not path.parent.is_dir():  # filelock would make it
        return None
    # Every user may write to the file, since an exclusive lock on NFS needs that.
    lock = filelock.FileLock(path, mode=0o666, fallback_to_soft=False)
    existed = path.exists()
    try:
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            on_waiting()
            lock.acquire()
    except (OSError, NotImplementedError):  # some network file systems have no locks
        if not existed:
            _remove(path)
        return None
    return lock


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
