"""Keeping learnt state whole under threads, forks and Ctrl-C.

Each call on an object that learns holds its :class:`Lock`, so threads take turns. Each change to
what it has learnt is :func:`uninterrupted`, so neither Ctrl-C nor a fork finds it half done.
"""

import concurrent.futures.thread  # noqa: F401 - see the fork's hooks below
import os
import signal
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_LONGEST_WAIT_TO_FORK = 120  # seconds; a change may itself be waiting for the thread that forks


class Lock:
    """A re-entrant lock that is free in a copy, and in a child forked while a thread held it."""

    def __init__(self) -> None:
        self._by_process: dict[int, Any] = {}

    def _own(self) -> Any:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(
            process, threading.RLock()
        )

    def acquire(self, blocking: bool = True) -> bool:
        return self._own().acquire(blocking)

    def __enter__(self) -> None:
        self._own().acquire()

    def __exit__(self, *details: object) -> None:
        with suppress(RuntimeError):  # it was taken before a fork
            self._own().release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


class _Changes:
    """Each thread holds a lock of its own while it makes a change. A fork first takes them all."""

    def __init__(self) -> None:
        self.forget_threads()

    def forget_threads(self) -> None:
        self._local = threading.local()
        self._locks: weakref.WeakSet[Any] = weakref.WeakSet()
        self._joining = threading.RLock()
        self._taken: list[Any] = []

    def own_lock(self) -> Any:
        if not hasattr(self._local, "lock"):
            with self._joining:
                self._local.lock = threading.RLock()
                self._locks.add(self._local.lock)
        return self._local.lock

    def pause(self) -> None:
        self._joining.acquire()
        self._taken = [each for each in self._locks if each.acquire(timeout=_LONGEST_WAIT_TO_FORK)]

    def resume(self) -> None:
        for lock in self._taken:
            lock.release()
        self._joining.release()


_changes = _Changes()
# The last hook to be registered runs first. Ours must run before that of the thread pools, which
# would keep a change that is under way from starting its helpers.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_changes.pause,
        after_in_parent=_changes.resume,
        after_in_child=_changes.forget_threads,
    )


class _HeldBack(list):
    """A signal handler that only notes where each signal came."""

    def __call__(self, number: int, frame: object) -> None:
        self.append(frame)


@contextmanager
def uninterrupted(brief: bool = True) -> Iterator[None]:
    """Hold back other threads' forks until the block ends, and Ctrl-C too if it is `brief`."""
    handler = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    if not (brief and is_main and callable(handler)) or isinstance(handler, _HeldBack):
        with _changes.own_lock():
            yield
        return
    signal.signal(signal.SIGINT, caught := _HeldBack())
    try:
        with _changes.own_lock():
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(signal.SIGINT, caught[0])


class _Terminated(BaseException):
    pass


@contextmanager
def terminating_late() -> Iterator[None]:
    """Let SIGTERM unwind the block, so that it can clean up, before it ends the process."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def unwind(number: int, frame: object) -> None:
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def holding(locks: Iterable[Lock]) -> Iterator[None]:
    """Hold all of the locks. None is waited for while another is held, so nothing deadlocks."""
    queue = list(locks)
    while True:
        with ExitStack() as held:
            for lock in queue:
                if not lock.acquire(blocking=lock is queue[0]):
                    break
                held.push(lock)
            else:
                yield
                return
        queue.remove(lock)
        queue.insert(0, lock)
