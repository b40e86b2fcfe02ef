"""Keeping learnt state whole under Ctrl-C and threads."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any


class Lock:
    """A re-entrant lock that is free in a copy, and in a child forked while a thread held it."""

    def __init__(self) -> None:
        self._by_process: dict[int, Any] = {}

    def _own(self) -> Any:
        process = os.getpid()
        return self._by_process.get(process) or self._by_process.setdefault(
            process, threading.RLock()
        )

    def __enter__(self) -> None:
        self._own().acquire()

    def __exit__(self, *details: object) -> None:
        with suppress(RuntimeError):  # it was taken before a fork
            self._own().release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


class _HeldBack(list):
    """A signal handler that only notes where each signal came."""

    def __call__(self, number: int, frame: object) -> None:
        self.append(frame)


@contextmanager
def uninterrupted(brief: bool = True) -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, unless it is not `brief`."""
    handler = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    if not (brief and is_main and callable(handler)) or isinstance(handler, _HeldBack):
        yield
        return
    signal.signal(signal.SIGINT, caught := _HeldBack())
    try:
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
    """Hold all of the locks, taken in one global order so that threads cannot deadlock."""
    with ExitStack() as stack:
        for lock in sorted(locks, key=id):
            stack.enter_context(lock)
        yield
