"""`EpisodicMemory` on keys that are alike, beside `balanced` and an exact search.

Usage: python benchmarks/episodes.py [DATA]
"""

import gzip
import resource
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import CODE, both, pairs, ratio, show, timed

import nmem

RNG, COUNT, ASKED = np.random.default_rng(21), 1000, slice(None, None, 4)


def labelled(path: Path, encoder: nmem.encoders.Encoder, noise: float) -> tuple[list, list]:
    """Class by class, with a noisy cue for each."""
    data = np.load(path)
    chosen = RNG.permutation(len(data["y_train"]))[:COUNT]
    items = data["x_train"][chosen[np.argsort(data["y_train"][chosen])]].astype(float)
    noisy = items + RNG.normal(0, noise, items.shape)
    return encoder.encode_many(items), encoder.encode_many(noisy)


def verses(path: Path) -> tuple[list, list]:
    """Neighbours, each with a cue in which one letter in twenty is replaced."""
    with gzip.open(path, "rt") as file:
        every = [*dict.fromkeys(line.partition(" ")[2].strip() for line in file if len(line) > 40)]
    first = RNG.integers(len(every) - COUNT)
    items = every[first : first + COUNT]
    cues = [
        "".join(chr(RNG.integers(97, 123)) if RNG.random() < 0.05 else each for each in verse)
        for verse in items
    ]
    encoder = nmem.encoders.SpellingEncoder(CODE)
    return encoder.encode_many(items), encoder.encode_many(cues)


def thinned(keys: list, spikes: int) -> tuple[list, list]:
    kept = [RNG.permutation(CODE.n)[:spikes] for _ in keys]
    cues = [CODE.pattern(k.channels[i], k.times[i], partial=True) for k, i in zip(keys, kept)]
    return keys, cues


def search(keys: list, cues: list) -> np.ndarray:
    """For each cue, the key with which it shares the most spikes, within 2 ms."""
    phases = np.full((CODE.m, len(keys)), np.nan)
    for number, key in enumerate(keys):
        phases[key.channels, number] = key.times
    gaps = ((phases[cue.channels] - cue.times[:, None] + 2) % CODE.cycle for cue in cues)
    return np.array([(each <= 4).sum(axis=0).argmax() for each in gaps])


def compare(title: str, keys: list, cues: list) -> None:
    values = CODE.random_patterns(len(keys), seed=22)
    for memory in nmem.EpisodicMemory(CODE, CODE), nmem.AssociativeMemory(CODE, CODE):
        with warnings.catch_warnings(action="ignore"):
            memory.store_many(keys, values)
        scores = (nmem.score(memory.recall_many(own[ASKED]), values[ASKED]) for own in (keys, cues))
        show(f"{title}, {memory.preset}: exact keys; cues", "; ".join(map(both, scores)))
    found = search(keys, cues[ASKED]) == np.arange(len(keys))[ASKED]
    show(f"{title}, an exact search: cues", f"{found.mean():.3f}")


def costs() -> None:
    keys, values = pairs(10_000)
    memories = nmem.EpisodicMemory(CODE, CODE), nmem.AssociativeMemory(CODE, CODE)
    for memory in memories:
        memory.store_many(keys[:1000], values[:1000])
    recalling = (lambda own=own: own.recall_many(keys[:200]) for own in memories)
    show("recall_many, over balanced's", ratio(*recalling, 5))
    storing = (lambda own=own: own.store_many(keys[:100], values[:100]) for own in memories)
    show("store_many, over balanced's", ratio(*storing, 5))
    large = nmem.EpisodicMemory(CODE, CODE, capacity=len(keys))
    store = timed(lambda: large.store_many(keys, values)) / len(keys)
    recall = timed(lambda: large.recall_many(keys[:200])) / 200
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    show(
        "10,000 pairs", f"a store {1e3 * store:.1f} ms, a recall {1e3 * recall:.1f}; {peak:.0f} MB"
    )


if __name__ == "__main__":
    for data in map(Path, sys.argv[1:]):
        eye, reader = nmem.encoders.ImageEncoder(CODE), nmem.CyclicNofMEncoder(CODE)
        compare("Fashion-MNIST", *labelled(data / "fashion_mnist.npz", eye, 40))
        compare("Banking77", *labelled(data / "banking77.npz", reader, 0.5 / np.sqrt(384)))
        compare("verses", *verses(data / "verses.txt.gz"))
    random = CODE.random_patterns(1260, seed=23)
    compare("half a key", *thinned(random, CODE.n // 2))
    timings = [CODE.pattern(random[0].channels, each.times) for each in random[:COUNT]]
    compare("timing alone", *thinned(timings, 60))
    costs()
