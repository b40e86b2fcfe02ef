"""The threads that help with the engine's work. Unlike OpenMP's, they survive a fork."""

import atexit
import ctypes
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np

from nmem.backends.numba.compiling import in_c
from nmem.backends.numba.work_queue import FIELDS, HELPERS, serve, share_out
from nmem.core import machine

T = TypeVar("T")

# Demand is seconds spent in the engine, less this share of the time spent outside it.
_DRAIN = 0.5
_BUSY = 0.005


def thread_count() -> int:
    """What ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` asks for, or the usable cores."""
    try:
        numba.threading_layer()  # asking for the count would start it, and it is never needed
        asked = numba.get_num_threads()
    except ValueError:
        asked = numba.config.NUMBA_NUM_THREADS
    return asked if "NUMBA_NUM_THREADS" in os.environ else min(asked, _cores())


_cores = cache(machine.cores)


def in_parallel(function: Callable[..., T], jobs: list[tuple[Any, ...]]) -> list[T]:
    """``function(*job)`` for each job, on as many threads as are allowed."""
    count = min(thread_count(), len(jobs))
    if count < 2:
        return [function(*job) for job in jobs]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, *zip(*jobs)))


class _Helper(threading.Thread):
    def __init__(self, queue: np.ndarray, rank: int) -> None:
        super().__init__(name=f"nmem-{rank}", daemon=True)
        self._serve, self._queue, self._rank = in_c(serve), queue, rank
        self.wanted, self.serving = threading.Event(), threading.Lock()
        self.start()

    def run(self) -> None:
        while self.wanted.wait():
            with self.serving:
                self._serve(self._queue.ctypes.data, self._rank)
            self.wanted.clear()


class Team:
    """A queue and its helpers. They serve one caller at a time; any other works alone.

    Helpers poll between calls, so they are used only for a long job or a busy caller.
    """

    def __init__(self) -> None:
        self._queue, self._turn = np.zeros(FIELDS, np.int64), threading.Lock()
        self._address = self._queue.ctypes.data
        self._helpers: list[_Helper] = []
        self._demand = self._last_call = 0.0

    def run(self, work: Callable[[int], T], threads: int, long: bool) -> T:
        """``work(count)``, where `count` threads, this one included, will serve :meth:`share`."""
        if threads == 1 or self._turn.locked():
            return work(1)
        with self._turn:
            began = time.perf_counter()
            demand = max(0.0, self._demand - _DRAIN * (began - self._last_call))
            if helped := long or demand > _BUSY:
                self._wake(threads - 1)
            result = work(threads if helped else 1)
            self._last_call = time.perf_counter()
            self._demand = min(2 * _BUSY, demand + self._last_call - began)
            return result

    def share(self, function: Any, arguments: list[int]) -> None:
        """Call a function from `in_c` with each argument."""
        if len(arguments) == 1:
            function(*arguments)
        else:
            words = (ctypes.c_int64 * len(arguments))(*arguments)
            in_c(share_out)(self._address, function.address, ctypes.addressof(words), len(words))

    def dismiss(self) -> None:
        """See every helper out of compiled code for good, before the interpreter unloads it."""
        self._turn.acquire()
        self._queue[HELPERS] = 0
        for helper in self._helpers:
            helper.serving.acquire()

    def _wake(self, count: int) -> None:
        self._queue[HELPERS] = count
        while len(self._helpers) < count:
            self._helpers.append(_Helper(self._queue, len(self._helpers) + 1))
        for helper in self._helpers[:count]:
            if not helper.wanted.is_set():
                helper.wanted.set()


@cache
def team() -> Team:
    """This process's team."""
    return Team()


atexit.register(lambda: team().dismiss())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=team.cache_clear)
