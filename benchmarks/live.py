"""Closed loops on other targets: the cost of a step, and its spikes against one whole run."""

import argparse
import time
from collections import Counter

import numpy as np
from timing import show

import nmem

CODE = nmem.CyclicCode(n=25, m=200)
STEPS = {"pynn.nest": 100, "spinnaker.model": 100, "spinnaker.emulated": 30}


def _by_step(results: list[nmem.Result]) -> Counter:
    return Counter(
        (round((result.start + time) / CODE.dt), channel)
        for result in results
        for time, channel in zip(result["memory"].times, result["memory"].channels.tolist())
    )


def _by_cycle(result: nmem.Result) -> Counter:
    return Counter((step // CODE.steps, neuron) for step, neuron in _by_step([result]).elements())


def steps(backend: str) -> None:
    count, memory = STEPS[backend], nmem.AssociativeMemory(CODE, CODE)
    keys, values = CODE.random_patterns(10, seed=1), CODE.random_patterns(10, seed=2)
    memory.store_many(keys, values)
    net = nmem.Network().add(key=nmem.Input(CODE), memory=memory).connect("key", "memory")
    cues = [keys[step // 2 % len(keys)] for step in range(count)]
    clock, results = [time.perf_counter()], []
    with net.lower(backend) as sim:
        for cue in cues:
            results.append(sim.step({"key": cue}, learn=False))
            clock.append(time.perf_counter())
    first, *later = np.diff(clock)
    early, last = np.median(later[:8]), np.median(later[-8:])
    ratios = f"{last / early:.2f} of an early one, 1/{first / last:.0f} of the first"
    show(f"{backend}, step {count}", f"{1000 * last:.1f} ms; {ratios}")

    times = np.concatenate([cue.times + step * CODE.cycle for step, cue in enumerate(cues)])
    channels = np.concatenate([cue.channels for cue in cues])
    with net.lower(backend) as sim:
        whole = sim.run({"key": nmem.Spikes(channels, times, CODE.m, count * CODE.cycle)})
    ours, theirs = _by_step(results), _by_step([whole])
    late = Counter(
        (step + -step % CODE.steps, neuron) for step, neuron in (theirs - ours).elements()
    )
    counts = (ours & theirs).total(), theirs.total(), (late & (ours - theirs)).total(), ours.total()
    show("  of a whole run's spikes", "{} of {} exact, {} a step late; {} in all".format(*counts))


def replay(backend: str) -> None:
    items, memory = CODE.random_patterns(9, seed=3), nmem.AssociativeMemory(CODE, CODE)
    memory.store_many(items[:-1], items[1:])
    net = nmem.Network().add(cue=nmem.Input(CODE), memory=memory).connect("cue", "memory")
    net.connect("memory", "memory", delay=CODE.cycle)
    cue, played = nmem.Spikes(items[0].channels, items[0].times, CODE.m, CODE.cycle), []
    for each in "numba", backend:
        with net.lower(each) as sim:
            played.append(_by_cycle(sim.run({"cue": cue}, 8, learn=False)))
    host, target = played
    shares = f"{(host & target).total() / (host | target).total():.1%} of {host.total()} spikes"
    show(f"{backend}, a 35 ms loop", f"{shares} are numba's; extra ones count against it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backends", nargs="*", default=list(STEPS))
    for name in parser.parse_args().backends:
        steps(name)
        replay(name)
