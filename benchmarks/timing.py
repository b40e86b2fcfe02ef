"""What the benchmarks share: patterns, timing and printing."""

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


def ratio(above: Callable[[], object], below: Callable[[], object], rounds: int = 9) -> str:
    """The two are timed in turn, so that a busy spell of the machine slows both alike."""
    above(), below()
    times = [(timed(above), timed(below)) for _ in range(rounds)]
    first, second = (median(each) for each in zip(*times))
    return f"{median(a / b for a, b in times):.2f} × ({first:.3g} s over {second:.3g})"


def pairs(count: int, code: nmem.CyclicCode = CODE, seed: int = 1) -> tuple[list, list]:
    patterns = code.random_patterns(2 * count, seed)
    return patterns[::2], patterns[1::2]


def both(result: nmem.metrics.Score) -> str:
    return f"{result.recall:.3f} / {result.precision:.3f}"


def familiar(memory: nmem.AssociativeMemory, keys: list) -> str:
    return f"{sum(answer.familiar for answer in memory.recall_many(keys)) / len(keys):.2%}"


def show(name: str, figure: str) -> None:
    print(f"{name:58} {figure}", flush=True)
