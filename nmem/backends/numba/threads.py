"""The threads that help with the kernel's shares. Unlike OpenMP's, they survive a fork."""

import atexit
import os
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numba
import numpy as np
from numba.np.ufunc import parallel

from nmem.backends.numba.board import HELPERS, new_board
from nmem.backends.numba.compiling import compiled_helper

T = TypeVar("T")

# Demand is seconds spent in the kernel, less this share of the time spent outside it.
_DRAIN = 0.5
_BUSY = 0.005


def thread_count() -> int:
    """What ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads`` asks for."""
    # Asking numba would start its own threading layer, which is otherwise never needed.
    if getattr(parallel, "_is_initialized", True):
        return numba.get_num_threads()
    return numba.config.NUMBA_NUM_THREADS


class _Helper(threading.Thread):
    def __init__(self, board: np.ndarray, rank: int) -> None:
        super().__init__(name=f"nmem-{rank}", daemon=True)
        self._serve, self._board, self._rank = compiled_helper(), board, rank
        self.wanted, self.serving = threading.Event(), threading.Lock()
        self.start()

    def run(self) -> None:
        while self.wanted.wait():
            with self.serving:
                self._serve(self._board, self._rank)
            self.wanted.clear()


class Team:
    """A board and its helpers. They serve one caller at a time; any other works alone.

    Helpers poll between calls, so they are used only for a long job or a busy caller.
    """

    def __init__(self) -> None:
        self._board, self._turn = new_board(), threading.Lock()
        self._helpers: list[_Helper] = []
        self._demand = self._last_call = 0.0

    def run(self, work: Callable[[np.ndarray, int], T], threads: int, long: bool) -> T:
        """``work(board, count)``, where `count` threads, this one included, watch the board."""
        if threads == 1 or self._turn.locked():
            return work(new_board(), 1)
        with self._turn:
            began = time.perf_counter()
            demand = max(0.0, self._demand - _DRAIN * (began - self._last_call))
            if long or demand > _BUSY:
                self._wake(threads - 1)
                result = work(self._board, threads)
            else:
                result = work(new_board(), 1)
            self._last_call = time.perf_counter()
            self._demand = min(2 * _BUSY, demand + self._last_call - began)
            return result

    def dismiss(self) -> None:
        """See every helper out of compiled code for good, before the interpreter unloads it."""
        self._turn.acquire()
        self._board[HELPERS] = 0
        for helper in self._helpers:
            helper.serving.acquire()

    def _wake(self, count: int) -> None:
        self._board[HELPERS] = count
        while len(self._helpers) < count:
            self._helpers.append(_Helper(self._board, len(self._helpers) + 1))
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
