"""What a user's neuron, feedback and sparse synapses cost, each as a ratio within this run.

Usage: python benchmarks/own_parts.py PYTHON_WITH_BRIAN2
"""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import attrs
import numpy as np
from timing import CODE, THREADS, pairs, ratio, show, timed

import nmem

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from own_neuron_and_rule import AdaptiveNeuron, PairSTDP  # noqa: E402
from reward import RewardSTDP  # noqa: E402

KEYS, VALUES = pairs(1260)
MEMORY = nmem.AssociativeMemory(CODE, CODE)


@attrs.frozen
class Tiring(nmem.LIFPopulation):
    jump: float = 20.0

    def initial(self):
        return super().initial() | {"theta": 0.0}

    def gap(self, cell):
        return self.v_thresh + cell.theta - cell.v

    def reset(self, cell):
        cell.v, cell.theta = self.v_reset, cell.theta + self.jump


@attrs.frozen
class UngatedSTDP(PairSTDP):
    """The example's rule, learning at every spike as Brian2's does, from a weight that fires."""

    def initial(self):
        return {"w": 0.5}

    def on_post(self, synapse, event):
        super().on_post(synapse, event._replace(taught=True))

    def on_pre(self, synapse, event):
        super().on_pre(synapse, event._replace(taught=True))


def recalling(cells: nmem.NeuronModel) -> nmem.Network:
    net = nmem.Network().add(key=nmem.Input(CODE), cells=cells).probe("cells")
    synapses = nmem.StaticSynapse(MEMORY.weights()), nmem.PooledInhibition(0.68)
    return net.connect("key", "cells", list(synapses))


def slowdown(title: str, net: nmem.Network) -> None:
    """Both sides simulate every neuron, through one long run."""
    ours, plain = net.lower(), recalling(nmem.LIFPopulation(CODE.m)).lower()
    show(title, ratio(*(lambda sim=sim: sim.run({"key": KEYS[0]}, 300) for sim in (ours, plain))))


class LIFByMethods(nmem.LIFPopulation):
    def reset(self, cell):
        super().reset(cell)


class STDPByMethods(nmem.CyclicSTDPSynapse):
    def on_post(self, synapse, event):
        super().on_post(synapse, event)


class GradedByMethods(nmem.GradedSynapse):
    def learn(self, store, lesson):
        super().learn(store, lesson)


def copies() -> None:
    """What each faster copy gains. An override, even one that changes nothing, turns it off."""
    slowdown("LIFPopulation's methods, over their copy", recalling(LIFByMethods(CODE.m)))
    for preset, kind in (
        ("balanced", STDPByMethods),
        ("paper", STDPByMethods),
        ("lasting", GradedByMethods),
    ):
        tuned = nmem.AssociativeMemory(CODE, CODE, preset, rated_share=1)
        rule = kind(**attrs.asdict(tuned.parameters.synapse))
        plain = nmem.AssociativeMemory(CODE, CODE, preset, synapse=rule, rated_share=1)
        storing = (lambda own=own: own.store_many(KEYS[:10], VALUES[:10]) for own in (plain, tuned))
        show(f"storing with {preset} by the rule's methods, over their copy", ratio(*storing, 3))


def against_brian(
    python: str, rule: str, shape: tuple[int, int], cycles: int, **own: np.ndarray
) -> None:
    """`own` may hold thresholds, delays and rewards. Brian2 gets its better number of threads."""
    code, rng = nmem.CyclicCode(m=shape[0]), np.random.default_rng(1)
    synapse = {
        "fixed": nmem.StaticSynapse(rng.uniform(0, 0.8, shape)),
        "pairs": UngatedSTDP(a_plus=0.004, a_minus=0.003, t_delay=0.0, window=None),
        "reward": RewardSTDP(w_init=0.45),
    }[rule]
    own = {"thresholds": 60.0, "delays": 0.0, "rewards": np.zeros(1)} | own
    key, rewards = code.random_patterns(1)[0], own["rewards"]

    def lowered() -> nmem.Simulation:
        net = nmem.Network().add(
            key=nmem.Input(code), cells=AdaptiveNeuron(shape[1], own["thresholds"])
        )
        net.connect("key", "cells", synapse, delay=own["delays"])
        return net.connect("key", "cells", nmem.PooledInhibition(0.25)).probe("cells").lower()

    def run(sim: nmem.Simulation) -> list[nmem.Result]:
        return [sim.run({"key": key}, cycles // len(rewards), modulator=each) for each in rewards]

    ours = {
        (round((result.start + time) / code.dt), neuron)
        for result in run(lowered())
        for time, neuron in zip(result["cells"].times, result["cells"].channels.tolist())
    }
    sims, train, runs = [lowered() for _ in range(3)], key.repeat(cycles), []
    seconds = timed(lambda: run(sims.pop()), 3)
    weights = synapse.weight if rule == "fixed" else np.full(shape, synapse.first_weight())
    given = {"rule": rule, "weights": weights, "inhibition": 0.25, "duration": train.duration} | own
    for threads in {1, THREADS}:
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/network.npz"
            np.savez(path, channels=train.channels, times=train.times, threads=threads, **given)
            script = Path(__file__).with_name("brian_parts.py")
            runs.append(json.loads(subprocess.check_output([python, script, path])))
    theirs = {*map(tuple, runs[0]["spikes"])}
    same = len(ours & theirs) / max(len(ours), len(theirs))
    speed = min(each["seconds"] for each in runs) / seconds
    show(
        f"adaptive neurons, {rule}, {shape[0]:,} × {shape[1]:,}",
        f"{speed:.1f} × as fast as Brian2; {same:.2%} of {len(ours):,} spikes in the same step",
    )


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
    against_brian(sys.argv[1], "fixed", (3200, 3200), 100)
    against_brian(sys.argv[1], "pairs", (1000, 1000), 30)
    draw = np.random.default_rng(2).uniform
    varied = {"thresholds": draw(50, 70, 100), "delays": draw(0, 8, (400, 100)).round(1)}
    against_brian(sys.argv[1], "reward", (400, 100), 20, rewards=draw(-0.3, 0.3, 20), **varied)
    for kind in Tiring, AdaptiveNeuron:
        slowdown(f"{kind.__name__}, over the built-in neuron", recalling(kind(CODE.m)))
        in_double = type(kind.__name__, (kind,), {"single_precision": False})
        slowdown("    the same in float64", recalling(in_double(CODE.m)))
    copies()
    competing = recalling(nmem.LIFPopulation(CODE.m)).compete("cells", CODE.n)
    slowdown("pooled feedback after 0.1 ms, over none", competing)
    sparse()
