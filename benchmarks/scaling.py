"""Single calls, threads, start-up and memory, each as a ratio within this run."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections import defaultdict
from functools import partial
from itertools import product

import numba
import numpy as np
import psutil
from timing import CODE, THREADS, pairs, show, timed

import nmem

ROUNDS = 7
FIRST_RECALL = """
import nmem
code = nmem.CyclicCode()
nmem.AssociativeMemory(code, code).recall(code.random_patterns(1)[0])
"""


def stolen_seconds() -> float:
    """Time for which the host of a virtual machine has withheld its cores."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def show_ratio(name: str, above: list[float], below: list[float]) -> None:
    """The median over rounds, with the quartiles."""
    low, middle, high = np.percentile(np.divide(above, below), [25, 50, 75])
    times = f"{1000 * np.median(above):.2f} ms over {1000 * np.median(below):.2f}"
    show(name, f"{middle:.2f} × ({low:.2f} to {high:.2f}; {times})")


def calls_and_threads() -> None:
    """Rounds are interleaved, so that a busy spell of the machine slows every case alike."""
    (keys, values), memory = pairs(1260), nmem.AssociativeMemory(CODE, CODE)
    paper = nmem.AssociativeMemory(CODE, CODE, "paper", rated_share=1)
    cases = {
        "store": (1260, lambda: [*map(memory.store, keys, values)], memory.clear),
        "store_many": (1260, lambda: memory.store_many(keys, values), memory.clear),
        "recall": (1260, lambda: [*map(memory.recall, keys)], int),
        "recall_many": (1260, lambda: memory.recall_many(keys), int),
        "store_many, paper": (80, lambda: paper.store_many(keys[:80], values[:80]), paper.clear),
    }
    counts, times = sorted({1, min(2, THREADS)}), defaultdict(list)
    began, stolen = time.perf_counter(), stolen_seconds()
    for _, threads, name in product(range(ROUNDS), counts, cases):
        numba.set_num_threads(threads)
        items, work, before = cases[name]
        times[name, threads].append(timed(work, before=before) / items)
    withheld = (stolen_seconds() - stolen) / (time.perf_counter() - began)
    show("cores withheld by the host meanwhile", f"{withheld:.2f}")
    for threads, name in product(counts, ("store", "recall")):
        title = f"one {name} over its share of a batch, {threads} thread(s)"
        show_ratio(title, times[name, threads], times[f"{name}_many", threads])
    for name in (name for name in cases if "many" in name and 2 in counts):
        show_ratio(f"{name}, one thread's time over two's", times[name, 1], times[name, 2])


def start_up() -> None:
    def run(program: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, "-c", program], check=True))

    ours, theirs = zip(*((run(FIRST_RECALL), run("import numba")) for _ in range(ROUNDS)))
    show_ratio("import to first recall, over import numba", ours, theirs)


def growth() -> None:
    (keys, values), synapses = pairs(1260), CODE.m**2
    tracemalloc.start()
    memory = nmem.AssociativeMemory(CODE, CODE)
    for stop in 126, 1260:
        memory.store_many(keys[memory.usage.pairs : stop], values[memory.usage.pairs : stop])
        held = tracemalloc.get_traced_memory()[0] / synapses
        show(f"bytes a synapse after {stop:,} pairs", f"{held:.3f}")
    tracemalloc.stop()
    net = nmem.Network().add(memory=memory, noise=nmem.PoissonNoiseSource(CODE.m, 1.0))
    sim = net.connect("noise", "memory").lower()
    for cycles in 1000, 10_000:
        sim.run({"memory": keys[0]}, cycles, record=False)
        resident = psutil.Process().memory_info().rss / 1e6
        show(f"resident after an unrecorded run of {cycles:,} cycles", f"{resident:.0f} MB")


def filled(size: int) -> tuple[nmem.AssociativeMemory, list[nmem.Pattern]]:
    code = nmem.CyclicCode(m=size)
    (keys, values), memory = pairs(size // 8, code), nmem.AssociativeMemory(code, code)
    memory.store_many(keys, values)
    result = nmem.score(memory.recall_many(keys[:100]), values[:100])
    show(f"{size:,} × {size:,}, holding {len(keys):,} pairs", str(result))
    return memory, keys[:400]


def sizes() -> None:
    import resource

    cases = [partial(memory.recall_many, keys) for memory, keys in map(filled, (3200, 32_000))]
    small, large = zip(*([timed(work) / 400 for work in cases] for _ in range(ROUNDS)))
    show_ratio("recall time for ten times the neurons", large, small)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    show("peak memory of this process, with both", f"{peak:.2f} GB")


if __name__ == "__main__":
    show("cores", str(os.cpu_count()))
    for measure in calls_and_threads, start_up, growth, sizes:
        measure()
