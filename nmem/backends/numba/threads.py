"""A pool for kernels that release the interpreter lock. Unlike OpenMP's, it survives a fork."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import numba
from numba.np.ufunc import parallel

T = TypeVar("T")
S = TypeVar("S")

_thread = threading.local()


def thread_count() -> int:
    """What ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` asks for; 1 within `share_out`."""
    if getattr(_thread, "has_a_share", False):
        return 1
    # Asking numba would start its own threading layer, which is otherwise never needed.
    if getattr(parallel, "_is_initialized", True):
        return numba.get_num_threads()
    return numba.config.NUMBA_NUM_THREADS


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="nmem")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(function: Callable[..., T], jobs: Sequence[tuple]) -> list[T]:
    """``function(*job)`` for every job at once, the first on this thread."""
    others = [_pool().submit(function, *job) for job in jobs[1:]]
    try:
        results = [function(*jobs[0])]
        for job, other in zip(jobs[1:], others):
            # A core that the system has not woken yet is not worth waiting for.
            results.append(function(*job) if other.cancel() else other.result())
        return results
    except BaseException:
        wait([other for other in others if not other.cancel()])  # they use the caller's arrays
        raise


def share_out(function: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """``map(function, items)``, with each item going to whichever thread is free next."""
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        _thread.has_a_share = True
        try:
            while job := _next(waiting):
                results[job[0]] = function(job[1])
        finally:
            _thread.has_a_share = False
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    run_all(work, [()] * thread_count())
    return [results[index] for index in range(len(items))]


def _next(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
