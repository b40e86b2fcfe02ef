"""The figures of docs/results.md for random patterns, on seeds that no tuning used."""

import warnings

import numpy as np
from timing import CODE, both, familiar, pairs, show

import nmem
from nmem.experiments.capacity import measure
from nmem.experiments.stress import Stress

SEEDS = 1, 2, 3
OURS = "balanced", "capacity", "robust"


def conditions() -> None:
    cases = {
        "1,260 clean": (1260, Stress()),
        "3,200 clean": (3200, Stress()),
        "1,260, 0.25 Hz and 0.5 ms": (1260, Stress(0.25, 0.5)),
        "1,260, a fifth missing": (1260, Stress(missing=0.2)),
        "640, 1 Hz and 1 ms": (640, Stress(1, 1)),
    }
    for preset in OURS:
        for name, (load, stress) in cases.items():
            rows = [next(measure(CODE, preset, [load], stress, seed=seed)) for seed in SEEDS]
            recall, precision = (np.mean([r[key] for r in rows]) for key in ("recall", "precision"))
            show(f"{preset}, {name}", f"{recall:.3f} / {precision:.3f}")


def largest_loads() -> None:
    for preset, start in zip(OURS, (3000, 4400, 1000)):
        best = "none"
        for row in measure(CODE, preset, range(start, 8000, 100), Stress(), seed=SEEDS[0]):
            if min(row["recall"], row["precision"]) < 0.9:
                break
            best = f"{row['pairs']:,}: {row['recall']} / {row['precision']}"
            best += (
                f", {row['potentiated']:.1%} potentiated, {row['bits_per_synapse']} bits a synapse"
            )
        show(f"{preset}, the largest load that holds 0.90", best)


def familiarity() -> None:
    (keys, values), memory = pairs(1260), nmem.AssociativeMemory(CODE, CODE, seed=1)
    memory.store_many(keys, values)
    show("familiar: stored", familiar(memory, keys))
    show("familiar: unseen", familiar(memory, CODE.random_patterns(1260, seed=2)))
    for name, part in ("first", slice(100)), ("last", slice(-100, None)):
        show(
            f"the {name} 100 stored", both(nmem.score(memory.recall_many(keys[part]), values[part]))
        )


def stream() -> None:
    keys, values = pairs(10_000)
    for name, by_key in ("forget(key, data)", False), ("forget(key)", True):
        memory = nmem.AssociativeMemory(CODE, CODE, seed=1)
        for index, pair in enumerate(zip(keys, values)):
            memory.store(*pair)
            if index >= 1000:
                memory.forget(keys[index - 1000], None if by_key else values[index - 1000])
        result = nmem.score(memory.recall_many(keys[-1000:]), values[-1000:])
        show(
            f"stream, {name}",
            f"{both(result)}, {familiar(memory, keys[:-1000])} of the forgotten familiar",
        )


def chain() -> None:
    names = nmem.LabelEncoder(CODE, 1)
    (keys, middles), values = pairs(500), names.encode_many(range(500))
    first, second = (nmem.AssociativeMemory(CODE, CODE, seed=seed) for seed in (1, 2))
    first.store_many(keys, middles)
    second.store_many(middles, values)
    net = nmem.Network().add(first=first, second=second).connect("first", "second").probe("second")
    results = net.lower().run_many([{"first": key} for key in keys], cycles=3, learn=False)
    decoded = np.mean([names.decode(each["second"]) == item for item, each in enumerate(results)])
    result = nmem.score([each["second"] for each in results], values)
    show("two chained memories of 500", f"{decoded:.1%} decoded, {both(result)}")


def other_codes() -> None:
    for n, m, cycle, load in [
        *((10, 200, 35, 10), (20, 400, 35, 20), (30, 1000, 35, 200), (50, 2000, 35, 600)),
        *((150, 6400, 35, 1500), (75, 3200, 15, 1260), (75, 3200, 70, 640), (75, 3200, 150, 640)),
    ]:
        code = nmem.CyclicCode(n, m, cycle)
        row = next(measure(code, "balanced", [load], Stress(), seed=1))
        figure = f"{row['recall']:.3f} / {row['precision']:.3f}"
        show(f"{n}-of-{m}, {cycle} ms, {load} pairs", figure)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nmem.errors.OverloadWarning)
    for figures in conditions, largest_loads, familiarity, stream, chain, other_codes:
        figures()
