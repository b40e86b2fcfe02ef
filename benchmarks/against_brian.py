"""nmem beside Brian2: first that they agree, then how fast each is.

Usage: python benchmarks/against_brian.py PYTHON_WITH_BRIAN2
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from timing import CODE, THREADS, pairs, show, timed

import nmem
from nmem.components.neurons import peak_factor
from nmem.core.spikes import to_events

LEARNT, RECALLED, STORED = 5, 200, 1260
RUNS = 5  # of each simulator; the median counts


def end_to_end(patterns: list[nmem.Pattern], cycles: int) -> nmem.Spikes:
    trains, length = [pattern.repeat(cycles) for pattern in patterns], cycles * CODE.cycle
    times = np.concatenate([train.times + index * length for index, train in enumerate(trains)])
    channels = np.concatenate([train.channels for train in trains])
    return nmem.Spikes(channels, times, CODE.m, len(trains) * length)


def brian(memory: nmem.AssociativeMemory, keys: nmem.Spikes, **arrays: Any) -> dict[str, Any]:
    """The result at Brian2's best thread count."""
    cells, rule = memory.parameters.cells, memory.parameters.synapse
    settings = {
        "cell": attrs.asdict(cells),
        "rule": attrs.asdict(rule) | {"weights": rule.weights.tolist()},
        "peak": peak_factor(cells.tau_rise, cells.tau_exc),
        "steps": round(keys.duration / CODE.dt),
        "runs": RUNS,
        **{"channels": CODE.m, "dt": CODE.dt, "seed": 1},
    }
    arrays["key_steps"], arrays["key_channels"] = to_events(keys, CODE.dt)
    script, results = Path(__file__).with_name("brian_model.py"), []
    for threads in sorted({1, min(2, THREADS), THREADS}):
        with tempfile.TemporaryDirectory() as folder:
            job, result = Path(folder, "job.npz"), Path(folder, "result.npz")
            np.savez(job, settings=json.dumps(settings | {"threads": threads}), **arrays)
            subprocess.run([sys.argv[1], script, job, result], check=True)
            results.append(dict(np.load(result), threads=threads))
    return min(results, key=lambda result: result["seconds"])


def compare_rates(name: str, ours: float, theirs: dict[str, Any], ms: float) -> None:
    rates = f"{1000 * ours / ms:.4f} against {1000 * theirs['seconds'] / ms:.3f} s/s"
    figure = f"{theirs['seconds'] / ours:.0f} × ({rates}, Brian2 on {theirs['threads']} thread(s))"
    show(name, figure)


def recall(preset: str, stored: int) -> None:
    keys, values = pairs(stored)
    memory = nmem.AssociativeMemory(CODE, CODE, preset, rated_share=1)
    memory.store_many(keys, values)
    stream, states = end_to_end(keys[:RECALLED], 3), memory.synapses()
    arrays = {"weights": memory.parameters.synapse.weights[states]}
    inhibition = memory.parameters.inhibition.weights((states == 1).mean(axis=0))[0]
    theirs = brian(memory, stream, **arrays, **{"w_inh": inhibition} if inhibition.any() else {})

    steps, neurons = to_events(memory.recall(stream).spikes, CODE.dt)
    ours, others = steps * CODE.m + neurons, theirs["steps"] * CODE.m + theirs["neurons"]
    same = len(np.intersect1d(ours, others)) / max(len(ours), len(others))
    show(f"{preset}, fixed weights: spikes in the same step", f"{same:.2%} of {len(ours):,}")
    if same < 0.99:
        raise SystemExit("the two models disagree, so their speeds cannot be compared")
    # Ten times over, so that a run lasts about as long as one of Brian2's.
    for title, backend in ("screened", "numba"), ("every neuron", "numba.unscreened"):
        work = partial(memory.recall_many, keys[:RECALLED] * 10, backend=backend)
        seconds = timed(work, RUNS) / 10
        compare_rates(f"{preset}, recall, {title}", seconds, theirs, stream.duration)
    show("  neuron-steps a second", f"{CODE.m * stream.duration / CODE.dt / seconds:.2g}")


def learning() -> None:
    memory = nmem.AssociativeMemory(CODE, CODE, "paper", rated_share=1)
    keys, teacher = (end_to_end(patterns, 30) for patterns in pairs(LEARNT))
    steps, channels = to_events(teacher, CODE.dt)
    theirs = brian(memory, keys, teacher_steps=steps, teacher_channels=channels)

    net = nmem.Network().add(memory=memory, teacher=nmem.Teacher(CODE))
    sim, inputs = net.connect("teacher", "memory").probe("memory").lower(), {"memory": keys}
    inputs["teacher"] = teacher
    fired = len(sim.run_many([inputs])[0]["memory"])
    ours = np.array([fired, *np.bincount(memory.synapses().ravel(), minlength=6)[1:]])
    others = np.array([len(theirs["steps"]), *theirs["states"][1:]])
    names = ["spikes", *(state.name.lower() for state in nmem.SynapseState if state)]
    for name, a, b in zip(names, ours, others):
        show(f"paper, learning: {name}", f"{a:,} against {b:,}")
    if not np.allclose(ours, others, rtol=0.1):
        raise SystemExit("the two models disagree, so their speeds cannot be compared")
    seconds = timed(lambda: sim.run_many([inputs]), RUNS, before=memory.clear)
    compare_rates("paper, learning, every neuron", seconds, theirs, keys.duration)

    memory, lessons = nmem.AssociativeMemory(CODE, CODE), pairs(STORED)
    seconds = timed(lambda: memory.store_many(*lessons), RUNS, before=memory.clear)
    name = f"store_many of {STORED:,} ({seconds:.2f} s), with the gain from gating"
    compare_rates(name, seconds * LEARNT / STORED, theirs, keys.duration)


if __name__ == "__main__":
    show("nmem's threads", str(THREADS))
    recall("balanced", STORED)
    recall("paper", RECALLED)
    learning()
