"""The figures of docs/results.md on real data, which also says what the data folder holds."""

import argparse
import gzip
import string
import warnings
from pathlib import Path

import numpy as np
import peers
from peers import Split
from sklearn import datasets
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from timing import CODE, both, familiar, pairs, show

import nmem
from nmem.encoders import auto
from nmem.estimators import MemoryClassifier


def large_sets() -> None:
    for name in "mnist", "fashion_mnist":
        known, labels, asked, truth = peers.images(args.data, name)
        for count in 1000, 5000, 20_000, 60_000:
            model = MemoryClassifier(seed=1, passes=1).fit(known[:count], labels[:count])
            peer = peers.nearest_neighbour(peers.as_rows(known[:count]), labels[:count])
            theirs = peer.score(peers.as_rows(asked), truth)
            show(f"{name}, {count:,}", f"{model.score(asked, truth):.2%}; 1-NN {theirs:.2%}")
        answers = model.memory_.recall_many(model.encoder_.encode_many(asked))
        show(f"{name}, spikes", both(nmem.score(answers, model.labels_.encode_many(truth))))
        features = [model.encoder_.feature_rows(each) for each in (known, asked)]
        theirs = peers.nearest_neighbour(features[0], labels).score(features[1], truth)
        show(f"{name}, 1-NN on the encoder's edge features", f"{theirs:.2%}")
        in_turn = MemoryClassifier(encoder=model.encoder_, seed=1)
        for label in np.unique(labels):
            in_turn.partial_fit(known[labels == label], labels[labels == label])
        show(f"{name}, class by class", f"{in_turn.score(asked, truth):.2%}")
        if args.torchhd:
            for what, (rows, cues) in {"pixels": (known, asked), "edge features": features}.items():
                peer = peers.torchhd(args.torchhd, peers.as_rows(rows), labels, peers.as_rows(cues))
                show(f"{name}, Torchhd on {what}", f"{np.mean(peer['named'] == truth):.2%}")


def _compared(split: Split) -> list[float]:
    """The memory, 1-nearest-neighbour and Torchhd. The last two get standardised features."""
    model = MemoryClassifier(seed=1).fit(split.known, split.labels)
    known, asked = (
        each if isinstance(each, np.ndarray) else model.encoder_.feature_rows(each)
        for each in (split.known, split.asked)
    )
    known, asked = map(StandardScaler().fit(known).transform, (known, asked))
    named = [
        model.predict(split.asked),
        peers.nearest_neighbour(known, split.labels).predict(asked),
    ]
    if args.torchhd:
        named.append(peers.torchhd(args.torchhd, known, split.labels, asked)["named"])
    return [np.mean(each == split.truth) for each in named]


def _recordings(name: str, suffix: str) -> Split:
    parts = []
    for part in "train", "test":
        files = sorted((args.data / name / part).rglob(f"*{suffix}"))
        labels = [file.name[0] if suffix == ".wav" else file.parent.name for file in files]
        parts += [files, np.array(labels)]
    return Split(*parts)


def small_sets() -> None:
    sets = {"spoken digits": [_recordings("spoken-digits", ".wav")]}
    sets["N-MNIST"] = [_recordings("n-mnist", ".bin")]
    for name in "digits", "iris", "breast_cancer":
        x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        folds = StratifiedKFold(5, shuffle=True, random_state=1).split(x, y)
        sets[name] = [Split(x[train], y[train], x[test], y[test]) for train, test in folds]
    for name, splits in sets.items():
        scores = zip(("memory", "1-NN", "Torchhd"), np.mean([*map(_compared, splits)], axis=0))
        show(name, "; ".join(f"{who} {accuracy:.1%}" for who, accuracy in scores))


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
    rng, clothes = np.random.default_rng(1), peers.images(args.data, "fashion_mnist").asked
    noisy = (clothes[:1000] + rng.normal(0, 40, clothes[:1000].shape)).clip(0, 255)
    _identified("1,000 Fashion images", clothes[:1000], noisy, clothes[1000:3000])

    with gzip.open(args.data / "verses.txt.gz", "rt", encoding="utf-8") as file:
        verses = list(dict.fromkeys(line.partition(" ")[2].strip() for line in file))[-9000:]
    verses = rng.permutation(verses).tolist()
    letters = [*string.ascii_lowercase]
    mistyped = [
        "".join(rng.choice(letters) if c.isalpha() and rng.random() < 0.05 else c for c in verse)
        for verse in verses[:3000]
    ]
    _identified("3,000 verses", verses[:3000], mistyped, verses[3000:4000])


def rehearsing() -> None:
    clothes, rng = peers.images(args.data, "fashion_mnist").asked[:3000], np.random.default_rng(1)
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
        _, _, asked, truth = peers.images(args.data, name)
        keys = nmem.CyclicNofMEncoder(CODE, 1).fit(asked).encode_many(asked)
        values = nmem.LabelEncoder(CODE, 1).encode_many(range(len(keys)) if own_values else truth)
        show(f"the warning, for raw pixels of {name}", _first_warning(keys, values))
    show("the warning, for random pairs", _first_warning(*pairs(4000)))


if __name__ == "__main__":
    parts = {f.__name__: f for f in (large_sets, small_sets, identifying, rehearsing, health)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--torchhd", help="a Python that has Torchhd")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", nmem.errors.OverloadWarning)
    for part in args.only:
        parts[part]()
