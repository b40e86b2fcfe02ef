"""The threads that help with the kernel's shares. Unlike OpenMP's, they survive a fork."""

import atexit
import math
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

_BUSY_SECONDS = 0.02  # calls that come closer together than this are worth waking helpers for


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
    """A board and its helpers. They serve one caller at a time; any other works alone."""

    def __init__(self) -> None:
        self._board, self._turn = new_board(), threading.Lock()
        self._helpers: list[_Helper] = []
        self._last_call = -math.inf

    def run(self, work: Callable[[np.ndarray], T], threads: int, long: bool) -> T:
        """``work(board)``. A short call on its own leaves sleeping helpers asleep."""
        if threads == 1 or self._turn.locked():
            return work(new_board())
        with self._turn:
            self._board[HELPERS] = threads - 1
            if long or time.perf_counter() - self._last_call < _BUSY_SECONDS:
                self._wake(threads - 1)
            result = work(self._board)
            self._last_call = time.perf_counter()
            return result

    def dismiss(self) -> None:
        """See every helper out of compiled code for good, before the interpreter unloads it."""
        self._board[HELPERS] = 0
        for helper in self._helpers:
            helper.serving.acquire()

    def _wake(self, count: int) -> None:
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
