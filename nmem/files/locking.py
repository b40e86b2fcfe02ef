"""Letting processes take turns with a file."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_held: set[tuple[int, int, Path]] = set()


@contextmanager
def locked(path: Path, on_waiting: Callable[[], object] = int) -> Iterator[None]:
    """Re-entrant. The system releases the lock if the process dies, and its file is then reused."""
    target = path.resolve()
    holder = os.getpid(), threading.get_ident(), target
    if holder in _held:
        yield
        return
    try:
        lock_path = target.with_name(f".{target.name[:60]}.lock")
        descriptor = _acquire(lock_path, on_waiting)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    _held.add(holder)
    try:
        yield
    finally:
        _held.discard(holder)
        with suppress(OSError):
            lock_path.unlink()
        _release(descriptor)


def _acquire(path: Path, on_waiting: Callable[[], object]) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if not _take(descriptor, wait=False):
                on_waiting()
                while not _take(descriptor, wait=True):
                    pass
            # The last holder removes the file, so the one that was waited for may be gone.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int, wait: bool) -> bool:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
            return True
        return False

    _release = os.close

else:
    import fcntl

    def _take(descriptor: int, wait: bool) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:  # some network file systems have no locks, and must still take a save
            pass
        return True

    def _release(descriptor: int) -> None:
        with suppress(OSError):  # a forked child may hold the descriptor open
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)
