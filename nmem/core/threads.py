"""The threads that share compiled work. Unlike OpenMP's, they survive a fork."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba

from nmem.core import machine

T = TypeVar("T")

_MOST_HELPERS = 256  # each is started only when it is first needed


def thread_count() -> int:
    """What ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` asks for, or the usable cores."""
    try:
        numba.threading_layer()  # asking for the count would start it, and it is never needed
        asked = numba.get_num_threads()
    except ValueError:
        asked = numba.config.NUMBA_NUM_THREADS
    return asked if "NUMBA_NUM_THREADS" in os.environ else min(asked, _cores())


_cores = cache(machine.cores)


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_HELPERS, "nmem")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def share_out(workers: Sequence[Callable[[int], object]], shares: int) -> None:
    """Each share's number is given to whichever worker is free. The first runs on this thread."""
    untaken, helping = iter(range(shares)), list[Any]()

    def serve(worker: Callable[[int], object]) -> None:
        for share in untaken:
            worker(share)

    try:
        with suppress(RuntimeError):  # no thread can start once the interpreter is exiting
            helping += (_helpers().submit(serve, worker) for worker in workers[1:])
        serve(workers[0])
    finally:
        deque(untaken, 0)  # after an error, the rest are dropped
        helping = [each for each in helping if not each.cancel()]
        wait(helping)
    for each in helping:
        each.result()


def in_parallel(function: Callable[..., T], jobs: list[tuple[Any, ...]]) -> list[T]:
    """``function(*job)`` for each job, on as many threads as are allowed."""
    results: list[Any] = [None] * len(jobs)

    def do(index: int) -> None:
        results[index] = function(*jobs[index])

    share_out([do] * max(1, min(thread_count(), len(jobs))), len(jobs))
    return results
