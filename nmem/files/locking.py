"""Letting processes take turns with a file."""

import errno
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_held: dict[tuple[int, int, Path], bool] = {}


@contextmanager
def locked(path: Path, on_waiting: Callable[[], object] = int) -> Iterator[bool]:
    """Gives whether the lock is held: where none can be had, the block runs without one.

    Re-entrant. The system releases the lock if the process dies, and its file is then reused.
    """
    target = path.resolve()
    holder = os.getpid(), threading.get_ident(), target
    if holder in _held:
        yield _held[holder]
        return
    lock_path = target.with_name(f".{target.name[:60]}.lock")
    descriptor = _acquire(lock_path, on_waiting)
    _held[holder] = descriptor is not None
    try:
        yield descriptor is not None
    finally:
        _held.pop(holder, None)
        if descriptor is not None:
            _release(descriptor, lock_path)


def _acquire(path: Path, on_waiting: Callable[[], object]) -> int | None:
    while (descriptor := _opened(path)) is not None:
        try:
            if not _take(descriptor, wait=False):
                on_waiting()
                while not _take(descriptor, wait=True):
                    pass
            # The last holder removes the file, so the one that was waited for may be gone.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
        except OSError:  # some network file systems have no locks
            os.close(descriptor)
            _remove(path)
            return None
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)
    return None


def _opened(path: Path) -> int | None:
    """Another user's lock file may be only readable, which is enough."""
    for flags in os.O_RDWR | os.O_CREAT, os.O_RDONLY:
        with suppress(OSError):
            return os.open(path, flags, 0o666)
    return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int, wait: bool) -> bool:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EDEADLOCK):  # someone holds it
                return False
            raise
        return True

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        _remove(path)  # which fails, rightly, while another process has it open

else:
    import fcntl

    def _take(descriptor: int, wait: bool) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            if error.errno == errno.EWOULDBLOCK:
                return False
            raise
        return True

    def _release(descriptor: int, path: Path) -> None:
        _remove(path)
        with suppress(OSError):  # a forked child may hold the descriptor open
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)
