"""Answers of timed spikes, on real data: the figures of docs/results.md."""

import argparse
import string
import warnings
from pathlib import Path

import numpy as np
import sets
from timing import CODE, both, familiar, pairs, show

import nmem
from nmem.encoders import auto


def _identified(name: str, items: list, spoilt: list, unseen: list) -> None:
    eye, names = auto(CODE, items, "identify", seed=1), nmem.LabelEncoder(CODE, 1)
    keys, values = eye.encode_many(items), names.encode_many(range(len(items)))
    memory = nmem.AssociativeMemory(CODE, CODE, seed=1)
    memory.store_many(keys, values)
    show(f"{name}, seen once", both(nmem.score(memory.recall_many(keys), values)))
    for guess in False, True:
        answers = memory.recall_many(eye.encode_many(spoilt), best_guess=guess)
        named = np.mean([names.decode(each) == item for item, each in enumerate(answers)])
        show(f"  named from a spoilt cue, best_guess={guess}", f"{named:.1%}")
    show("  unseen and familiar", familiar(memory, eye.encode_many(unseen)))


def identifying() -> None:
    rng, clothes = np.random.default_rng(1), sets.arrays(args.data, "fashion_mnist").asked
    noisy = (clothes[:1000] + rng.normal(0, 40, clothes[:1000].shape)).clip(0, 255)
    _identified("1,000 Fashion images", clothes[:1000], noisy, clothes[1000:3000])

    verses = rng.permutation(sets.verses(args.data)[-9000:]).tolist()
    letters = [*string.ascii_lowercase]
    mistyped = [
        "".join(rng.choice(letters) if c.isalpha() and rng.random() < 0.05 else c for c in verse)
        for verse in verses[:3000]
    ]
    _identified("3,000 verses", verses[:3000], mistyped, verses[3000:4000])


def rehearsing() -> None:
    clothes, rng = sets.arrays(args.data, "fashion_mnist").asked[:3000], np.random.default_rng(1)
    channels = CODE.random_patterns(1, seed=3)[0].channels
    cases = {
        "3,000 Fashion images": auto(CODE, clothes, "identify", seed=1).encode_many(clothes),
        "8,000 random keys": pairs(8000)[0],
        "14,000 random keys": pairs(14_000)[0],
        "30 keys that differ in timing alone": [
            CODE.pattern(channels, rng.integers(0, 350, CODE.n) / 10) for _ in range(30)
        ],
    }
    for name, keys in cases.items():
        values = CODE.random_patterns(len(keys), seed=4)
        memory = nmem.AssociativeMemory(CODE, CODE, "lasting", seed=1)
        memory.store_many(keys, values, passes=60)
        show(f"{name}, 60 passes", both(nmem.score(memory.recall_many(keys), values)))


def _first_warning(keys: list, values: list) -> str:
    memory = nmem.AssociativeMemory(CODE, CODE, seed=1)
    for first in range(0, len(keys), 100):
        with warnings.catch_warnings(record=True, action="always") as caught:
            memory.store_many(keys[first : first + 100], values[first : first + 100])
        if caught:
            return f"at {first + 100:,} pairs"
    return "none"


def health() -> None:
    for name, own_values in ("mnist", False), ("fashion_mnist", True):
        _, _, asked, truth = sets.arrays(args.data, name)
        keys = nmem.CyclicNofMEncoder(CODE, 1).fit(asked).encode_many(asked)
        values = nmem.LabelEncoder(CODE, 1).encode_many(range(len(keys)) if own_values else truth)
        show(f"the warning, for raw pixels of {name}", _first_warning(keys, values))
    show("the warning, for random pairs", _first_warning(*pairs(4000)))


if __name__ == "__main__":
    parts = {f.__name__: f for f in (identifying, rehearsing, health)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", nmem.errors.OverloadWarning)
    for part in args.only:
        parts[part]()
