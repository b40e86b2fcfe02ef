"""The figures of docs/results.md for fading, continuous input, order and competition."""

import itertools
import tracemalloc

import numpy as np
from timing import CODE, both, familiar, pairs, show, timed

import nmem


def fading() -> None:
    (keys, values), (often, theirs) = pairs(29_500), pairs(50, seed=2)
    opening = [*zip(keys[:500], values), *[*zip(often, theirs)] * 10]
    opening = [opening[index] for index in np.random.default_rng(1).permutation(1000)]
    memory = nmem.AssociativeMemory(CODE, CODE, seed=1, horizon=1000)
    memory.store_many(*zip(*opening))
    memory.store_many(keys[500:], values[500:])
    show("horizon=1000, 30,000 streamed", repr(memory.usage))
    show("  the last 1,000", both(nmem.score(memory.recall_many(keys[-1000:]), values[-1000:])))
    show("  familiar, of those more than 3,000 back", familiar(memory, keys[:-3000]))
    show("  50 stored ten times at the start", both(nmem.score(memory.recall_many(often), theirs)))

    def storing(**options: int) -> float:
        fresh = nmem.AssociativeMemory(CODE, CODE, **options)
        return timed(lambda: fresh.store_many(keys[:2000], values[:2000]))

    ratios = [storing(horizon=1000) / storing() for _ in range(5)]
    show("  a store, over one with no horizon", f"{np.median(ratios):.2f} ×")


def scanning() -> None:
    keys, memory = pairs(1000)[0], nmem.AssociativeMemory(CODE, CODE, seed=1)
    names, rng = nmem.LabelEncoder(CODE, 1), np.random.default_rng(1)
    memory.store_many(keys, names.encode_many(range(1000)))
    onsets = 500 * np.arange(100) + rng.uniform(0, 300, 100)
    noise = rng.poisson(0.25 * CODE.m * 50)
    channels, times = [rng.integers(CODE.m, size=noise)], [rng.uniform(0, 50_000, noise)]
    for key, onset in zip(keys, onsets):
        channels.append(key.repeat(3).channels)
        times.append(key.repeat(3).times + onset)
    stream = nmem.Spikes(np.concatenate(channels), np.concatenate(times), CODE.m, 50_000)
    found, false = set(), 0
    for answer in (each for each in memory.scan(stream) if each.familiar):
        item = names.decode(answer)
        playing = item in range(100) and -CODE.cycle < answer.start - onsets[item] < 4 * CODE.cycle
        found, false = found | {item} if playing else found, false + (not playing)
    show("scan: 100 keys in 50 s of noise", f"{len(found)} found, {false} false reports")
    for repeats in 1, 4:
        tracemalloc.start()
        sum(answer.familiar for answer in memory.scan(itertools.repeat(stream, repeats)))
        show(
            f"  peak memory over {50 * repeats} s",
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB",
        )
        tracemalloc.stop()


def order() -> None:
    orders, names = list(itertools.permutations("abcd")), nmem.LabelEncoder(CODE, 1)
    keys = nmem.encoders.SequenceEncoder(CODE, 1).encode_many(orders)
    level = [CODE.pattern(key.channels, keys[0].times) for key in keys]
    for title, cues in ("their own phases", keys), ("equal phases", level):
        memory = nmem.AssociativeMemory(CODE, CODE, "lasting", seed=1)
        memory.store_many(cues, names.encode_many(orders), passes=60)
        right = sum(names.decode(a) == own for a, own in zip(memory.recall_many(cues), orders))
        show(f"24 orders of four items, with {title}", f"{right} named")


def competition() -> None:
    (keys, values), memory = pairs(1260), nmem.AssociativeMemory(CODE, CODE, seed=1)
    memory.store_many(keys, values)
    halves = [np.random.default_rng(index).permutation(75)[:38] for index in range(200)]
    cues = {"whole": keys[:200]}
    cues["half"] = [
        CODE.pattern(k.channels[i], k.times[i], partial=True) for k, i in zip(keys, halves)
    ]
    net = nmem.Network().add(memory=memory).probe("memory")
    plain = net.lower()
    net.connect("memory.key", "memory.cells", nmem.StaticSynapse(0.2))  # more drive, to compete for
    for title, sim in ("alone", plain), ("competing", net.compete("memory", CODE.n).lower()):
        for name, asked in cues.items():
            results = sim.run_many([{"memory": key} for key in asked], cycles=3, learn=False)
            result = nmem.score([each["memory"] for each in results], values[:200])
            show(f"{name} keys, {title}", both(result))


if __name__ == "__main__":
    for figures in fading, scanning, order, competition:
        figures()
