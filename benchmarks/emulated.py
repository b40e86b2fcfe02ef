"""sPyNNaker's binaries on emulated cores, beside `spinnaker.model`. None of this is hardware."""

import argparse
import itertools
import sys
import warnings

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from timing import CODE, both, pairs, show

import nmem
from nmem.errors import BackendError, NmemWarning
from nmem.estimators import MemoryClassifier

EMULATED, MODEL = "spinnaker.emulated", "spinnaker.model"
NETWORKS, AGREED = 50, 0.95  # that run and spike; the share of spikes that must agree


def matched(one: nmem.Spikes, other: nmem.Spikes, dt: float, within: int) -> int:
    """The spikes of `one` that `other` has too, give or take so many steps."""
    steps, theirs = (s.channels.astype(int) * 10**7 + np.round(s.times / dt) for s in (one, other))
    return int(np.any([np.isin(steps + d, theirs) for d in range(-within, within + 1)], 0).sum())


def recalling() -> None:
    (keys, values), memory = pairs(1260), nmem.AssociativeMemory(CODE, CODE, seed=1, rated_share=1)
    memory.store_many(keys, values)
    real, model = (memory.recall_many(keys[:5], backend=on) for on in (EMULATED, MODEL))
    total = sum(max(len(a.spikes), len(b.spikes)) for a, b in zip(real, model))
    for within in 0, 1:
        same = sum(matched(a.spikes, b.spikes, CODE.dt, within) for a, b in zip(real, model))
        show(f"1,260 pairs, five keys: within {within} steps", f"{same / total:.1%} of {total:,}")
    show("recall and precision on the binaries", both(nmem.score(real, values[:5])))


def learning() -> None:
    codes = nmem.CyclicCode(m=800), nmem.CyclicCode(n=12, m=128)
    for first in 11, 21, 31:
        keys, values = (code.random_patterns(10, seed) for seed, code in enumerate(codes, first))
        for backend in MODEL, EMULATED:
            memory = nmem.AssociativeMemory(*codes, "onchip")
            memory.store_many(keys, values, backend=backend)
            found, raised = nmem.score(memory.recall_many(keys), values), memory.weights() > 0
            show(f"ten pairs learnt on {backend}", f"{both(found)}; {raised.sum():,} synapses")


def classifying() -> None:
    known, asked, labels, truth = train_test_split(*load_digits(return_X_y=True), random_state=1)
    model = MemoryClassifier(seed=1).fit(known, labels)
    host = model.predict(asked)
    for backend, count in (MODEL, len(asked)), (EMULATED, 10):
        found = model.set_params(backend=backend).predict(asked[:count])
        right, there = (np.mean(each[:count] == truth[:count]) for each in (host, found))
        same = np.sum(found == host[:count])
        show(f"digits on {backend}", f"{there:.1%} (numba {right:.1%}); {same} of {count} the same")


def _network(seed: int) -> tuple[nmem.Network, nmem.CyclicCode, str]:
    """A layer and a second one, or a loop, with sizes, delays, a step and weights by chance."""
    rng = np.random.default_rng(seed)
    dt, size = float(rng.choice([0.1, 0.25, 0.5, 1.0])), int(rng.choice([1, 17, 64, 255, 257, 520]))
    code = nmem.CyclicCode(n=int(rng.integers(2, 20)), m=int(rng.choice([20, 100, 300])), dt=dt)
    first, second = (dt * int(rng.choice([1, 2, 4, 5, 8, 15, 16, 17, 33, 64, 150])) for _ in "12")
    strength, looped = float(rng.choice([20, 40, 80, 200])), rng.random() < 0.5
    weights = rng.uniform(0, 2 * strength, (code.m, size)) * (rng.random((code.m, size)) < 0.15)
    net = nmem.Network(seed=seed).add(key=nmem.Input(code), cells=nmem.LIFPopulation(size))
    net.connect("key", "cells", via=nmem.StaticSynapse(weights), delay=first)
    if not looped:
        net.add(later=nmem.LIFPopulation(size))
    onward = {"via": nmem.StaticSynapse(40.0), "connectivity": nmem.OneToOne(), "delay": second}
    net.connect("cells", "cells" if looped else "later", **onward)
    shape = f"{code.m} -> {size}, {'loop' if looped else 'chain'}"
    return net, code, f"{shape}, dt {dt:g}, delays {first:g} and {second:g}, weight {strength:g}"


def sweep() -> None:
    """A network must be refused, or run, and then agree with the model or warn."""
    tally = dict.fromkeys(["agreed", "warned", "silent", "refused", "FAILED"], 0)
    seeds = itertools.count(args.first)
    while tally["agreed"] + tally["warned"] + tally["FAILED"] < NETWORKS:
        seed = next(seeds)
        net, code, title = _network(seed)
        feed, cycles = {"key": code.random_patterns(1, seed)[0]}, 1 + int(code.dt > 0.25) * 2
        outcome, detail = "refused", ""
        with warnings.catch_warnings(record=True, action="always", category=NmemWarning) as said:
            try:
                model = net.lower(MODEL).run(feed, cycles=cycles)
                outcome = "FAILED"
                real = net.lower(EMULATED).run(feed, cycles=cycles)
                names = ["cells"] if "loop" in title else ["cells", "later"]
                total = sum(max(len(real[name]), len(model[name])) for name in names)
                same = sum(matched(real[name], model[name], code.dt, 1) for name in names)
                detail = f"{same} of {total} spikes within a step"
                outcome = "agreed" if same >= AGREED * total else "warned" if said else "FAILED"
                outcome = outcome if total else "silent"
            except BackendError as error:
                detail = str(error)
        tally[outcome] += 1
        show(f"{seed}: {title}", f"{outcome}: {detail}")
    show("networks", ", ".join(f"{count} {outcome}" for outcome, count in tally.items()))
    if tally["FAILED"]:
        sys.exit(1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recalling, learning, classifying, sweep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--first", type=int, default=0, help="the seed of the sweep's first network"
    )
    args = parser.parse_args()
    for part in args.only:
        parts[part]()
