"""Timing, and printing a figure beside its target."""

import time
from collections.abc import Callable
from statistics import median

import numba

import nmem

CODE = nmem.CyclicCode()
THREADS = numba.config.NUMBA_NUM_THREADS


def timed(work: Callable[[], object], runs: int = 1, before: Callable[[], object] = int) -> float:
    """Median seconds over `runs`. `before` is not timed."""
    times = []
    for _ in range(runs):
        before()
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def pairs(count: int, code: nmem.CyclicCode = CODE, seed: int = 1) -> tuple[list, list]:
    patterns = code.random_patterns(2 * count, seed)
    return patterns[::2], patterns[1::2]


def show(name: str, figure: str, target: str = "") -> None:
    print(f"{name:58} {figure}" + f"   (target: {target})" * bool(target), flush=True)
