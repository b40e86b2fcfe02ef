"""Learning in any order, on real data: the figures of docs/results.md."""

import argparse
import re
import string
import time
from pathlib import Path

import baselines
import numpy as np
import sets
from sets import Split, take
from timing import show

import nmem
from nmem.estimators import MemoryClassifier

SEED = 1
TABLES = "penguins", "adult", "image_segments", "wine", "iris", "breast_cancer", "digits"


def class_by_class(split: Split, **options: str) -> MemoryClassifier:
    """One example, and then each class whole. The model has been shown nothing else."""
    model, order = MemoryClassifier(seed=SEED, **options), np.argsort(split.labels, kind="stable")
    cuts = np.unique(split.labels[order], return_index=True)[1]
    for rows in filter(len, np.split(order, [1, *cuts[1:]])):
        model.partial_fit(take(split.known, rows), split.labels[rows])
    return model


def _figures(split: Split) -> list[float]:
    order = np.random.default_rng(SEED).permutation(len(split.labels))
    shuffled = MemoryClassifier(seed=SEED).fit(take(split.known, order), split.labels[order])
    model = class_by_class(split)
    named = [each.predict(split.asked) for each in (model, shuffled)]
    known, asked = baselines.features(model, split)
    named.append(baselines.summed(model, split.asked))
    named.append(baselines.nearest_neighbour(known, split.labels).predict(asked))
    named.append(baselines.streaming_lda(known, split.labels, asked))
    return [np.mean(each == split.truth) for each in named]


def compare(name: str, splits: list[Split]) -> None:
    scores = np.mean([*map(_figures, splits)], axis=0)
    error = np.sqrt(scores[0] * (1 - scores[0]) / sum(len(each.truth) for each in splits))
    titles = f"± {error:.1%}; class by class", "shuffled", "summed", "1-NN", "LDA"
    show(name, "; ".join(f"{title} {score:.2%}" for title, score in zip(titles, scores)))


def large_sets() -> None:
    for name in "mnist", "fashion_mnist", "omniglot", "banking77", "tables/isolet":
        compare(name, [sets.arrays(args.data, name)])
    compare("spoken digits", [sets.recordings(args.data, "spoken-digits", ".wav")])
    compare("N-MNIST", [sets.recordings(args.data, "n-mnist", ".bin")])
    texts = sets.arrays(args.data, "banking77", "text")
    show("banking77, raw text", f"{class_by_class(texts).score(texts.asked, texts.truth):.2%}")


def hyperdimensional() -> None:
    for name in ("mnist", "fashion_mnist") if args.torchhd else ():
        split = sets.arrays(args.data, name)
        model = MemoryClassifier(seed=SEED).fit(split.known[:1], split.labels[:1])
        known, asked = baselines.features(model, split)
        named = baselines.torchhd(args.torchhd, known, split.labels, asked)["named"]
        show(f"{name}, Torchhd on the same features", f"{np.mean(named == split.truth):.2%}")


def tables() -> None:
    for name in TABLES:
        frame, labels = sets.table(args.data, name)
        distinct = np.flatnonzero(~frame.duplicated())
        compare(name, sets.folds(take(frame, distinct), labels[distinct]))


def table_streams() -> None:
    """Each row is predicted, and then learnt. Penguins come sorted by species."""
    for name in "image_segments", "penguins":
        frame, labels = sets.table(args.data, name)
        rows = frame.to_numpy() if name == "image_segments" else frame.to_dict("records")
        model, right = MemoryClassifier(seed=SEED).partial_fit(rows[:1], labels[:1]), 0
        began = time.perf_counter()
        for now in (slice(index, index + 1) for index in range(1, len(rows))):
            right += model.predict(rows[now])[0] == labels[now][0]
            model.partial_fit(rows[now], labels[now])
        rate = len(rows) / (time.perf_counter() - began)
        show(f"{name} as a stream", f"{right / len(rows):.1%}, {rate:.0f} rows a second")
        if args.peers:
            given = {"rows": frame.to_dict("records"), "labels": labels.tolist()}
            for peer, (score, rate) in baselines.peer(args.peers, "river_stream", **given).items():
                show(f"  river's {peer}", f"{score:.1%}, {rate:.0f} rows a second")


def _identified(name: str, items: list, spoilt: list, unseen: list) -> None:
    memory = nmem.ValueMemory(purpose="identify", capacity=len(items), seed=SEED)
    memory.store(items[0], 0)
    memory.store_many(items[1:], range(1, len(items)))
    named = np.mean([value == index for index, value in enumerate(memory.recall_many(spoilt))])
    answered = np.mean([value is not None for value in memory.recall_many(unseen)])
    show(name, f"{named:.1%} named from a spoilt cue; {answered:.1%} of unseen get a value")


def identifying() -> None:
    rng, letters = np.random.default_rng(SEED), [*string.ascii_lowercase]
    verses = rng.permutation(sets.verses(args.data)).tolist()
    mistyped = [
        "".join(rng.choice(letters) if c.isalpha() and rng.random() < 0.05 else c for c in verse)
        for verse in verses[:30_000]
    ]
    for count in 3000, 30_000:
        _identified(f"{count:,} verses", verses[:count], mistyped[:count], verses[30_000:])
    clothes = sets.arrays(args.data, "fashion_mnist").asked
    noisy = (clothes[:1000] + rng.normal(0, 40, clothes[:1000].shape)).clip(0, 255)
    _identified("1,000 Fashion images", clothes[:1000], noisy, clothes[1000:3000])


def edit_distances(word: str, others: list[str]) -> np.ndarray:
    """Levenshtein's, to each of the others."""
    table = np.array([[*map(ord, other.ljust(8))] for other in others])
    row = np.tile(np.arange(9), (len(others), 1))
    for count, letter in enumerate(word, 1):
        steps = np.minimum(row[:, 1:] + 1, row[:, :-1] + (table != ord(letter)))
        row = np.column_stack([np.full(len(others), count), steps])
        row = np.minimum.accumulate(row - np.arange(9), axis=1) + np.arange(9)
    return row[np.arange(len(others)), [*map(len, others)]]


def words() -> None:
    rng = np.random.default_rng(SEED)
    every = set(re.findall(r"\b[a-z]{4,8}\b", " ".join(sets.verses(args.data)).lower()))
    stored, typed = rng.permutation(sorted(every))[:5000].tolist(), []
    for word in stored[:2000]:
        at, letter = rng.integers(len(word) - 1), rng.choice([*string.ascii_lowercase])
        middles = letter + word[at + 1], word[at + 1], letter + word[at : at + 2]
        typed.append(word[:at] + rng.choice([*middles, word[at + 1] + word[at]]) + word[at + 2 :])
    for purpose in "identify", "classify":
        memory = nmem.ValueMemory(purpose=purpose, seed=SEED)
        memory.store_many(stored, range(len(stored)))
        right = [
            found is not None and (each := edit_distances(word, stored))[found] == each.min()
            for word, found in zip(typed, memory.recall_many(typed))
        ]
        show(f"5,000 words with a typing error, to {purpose}", f"{np.mean(right):.1%} nearest")


if __name__ == "__main__":
    every = large_sets, hyperdimensional, tables, table_streams, identifying, words
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peers", help="a Python that has river")
    parser.add_argument("--torchhd", help="a Python that has Torchhd")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    for part in args.only:
        parts[part]()
