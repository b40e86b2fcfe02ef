"""What a user's neuron, feedback and sparse synapses cost, each as a ratio within this run.

Usage: python benchmarks/own_parts.py PYTHON_WITH_BRIAN2
"""

import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
from timing import CODE, pairs, ratio, show

import nmem

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from own_neuron_and_rule import AdaptiveNeuron  # noqa: E402

KEYS, VALUES = pairs(1260)
MEMORY = nmem.AssociativeMemory(CODE, CODE)


def recalling(cells: nmem.NeuronModel) -> nmem.Network:
    net = nmem.Network().add(key=nmem.Input(CODE), cells=cells).probe("cells")
    synapses = nmem.StaticSynapse(MEMORY.weights()), nmem.PooledInhibition(0.68)
    return net.connect("key", "cells", list(synapses))


def slowdown(title: str, net: nmem.Network) -> None:
    """Both sides simulate every neuron, through one long run."""
    ours, plain = net.lower(), recalling(nmem.LIFPopulation(CODE.m)).lower()
    show(title, ratio(*(lambda sim=sim: sim.run({"key": KEYS[0]}, 300) for sim in (ours, plain))))


def against_brian(python: str) -> None:
    weights = np.random.default_rng(1).uniform(0, 0.8, (CODE.m, 200)).astype(np.float32)
    net = nmem.Network().add(key=nmem.Input(CODE), cells=AdaptiveNeuron(200))
    net.connect("key", "cells", [nmem.StaticSynapse(weights), nmem.PooledInhibition(0.25)])
    fired = net.lower().run({"key": KEYS[0]}, 20)["cells"]
    key = KEYS[0].repeat(20)
    drive = np.zeros((20 * CODE.steps, 2, 200))
    for time, channel in zip(key.times, key.channels):
        drive[round(time / CODE.dt)] += weights[channel], np.full(200, 0.25)
    script = Path(__file__).with_name("brian_adaptive.py")
    printed = subprocess.check_output([python, script], input=json.dumps(drive.tolist()).encode())
    ours = {*zip(np.rint(fired.times / CODE.dt).tolist(), fired.channels.tolist())}
    theirs = {*map(tuple, json.loads(printed))}
    same = len(ours & theirs) / max(len(ours), len(theirs))
    show("the adaptive neuron: spikes in the same step as Brian2's", f"{same:.2%} of {len(ours):,}")


def sparse() -> None:
    for size in 16_000, 32_000:
        code = nmem.CyclicCode(m=size)
        net = nmem.Network().add(key=nmem.Input(code), first=nmem.LIFPopulation(size))
        net.connect("key", "first", nmem.StaticSynapse(20.0), connectivity=nmem.OneToOne())
        net.add(second=nmem.LIFPopulation(size))
        wiring = nmem.RandomConnectivity(0.01)
        tracemalloc.start()
        sim = net.connect("first", "second", nmem.StaticSynapse(3.0), connectivity=wiring).lower()
        fired = len(sim.run({"key": code.random_patterns(1)[0]}, 3)["second"])
        peak = tracemalloc.get_traced_memory()[1] / (0.01 * size**2)
        show(f"{size:,} × {size:,} at 1%", f"{peak:.1f} bytes a synapse at peak; {fired:,} spikes")
        tracemalloc.stop()


if __name__ == "__main__":
    MEMORY.store_many(KEYS, VALUES)
    against_brian(sys.argv[1])
    slowdown("the adaptive neuron, over the built-in one", recalling(AdaptiveNeuron(CODE.m)))
    competing = recalling(nmem.LIFPopulation(CODE.m)).compete("cells", CODE.n)
    slowdown("pooled feedback after 0.1 ms, over none", competing)
    sparse()
