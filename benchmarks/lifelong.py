"""The long-term memory over a life: pauses, drift, rare classes and unknown keys."""

import argparse
import time
from pathlib import Path

import baselines
import numpy as np
import sets
from sklearn.metrics import roc_auc_score
from timing import show

import nmem
from nmem.estimators import MemoryClassifier

SEED = 1
CHOICES = 10, 11, 12, 13, 14  # seeds that choose the intents; the settings were tuned on lower ones


def _share_right(memory: nmem.ValueMemory, asked: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean([a == b for a, b in zip(memory.recall_many(asked), truth.tolist())]))


def turns() -> None:
    known, labels, asked, truth = sets.arrays(args.data, "banking77", "text")
    order = np.random.default_rng(CHOICES[0]).permutation(len(labels))[:3000]
    memory, seconds = nmem.ValueMemory(seed=SEED), []
    for text, label in zip(known[order].tolist(), labels[order].tolist()):
        began = time.perf_counter()
        memory.recall(text)
        memory.store(text, label)
        seconds.append(time.perf_counter() - began)
    median, slowest = np.median(seconds[20:]), np.max(seconds[20:])
    show("a turn", f"{1000 * median:.1f} ms; the slowest takes {slowest / median:.0f} times that")
    awake = _share_right(memory, asked, truth)
    memory.sleep()
    show("right", f"{awake:.1%} with no sleep; {_share_right(memory, asked, truth):.1%} after one")


def _predicted_then_learnt(rows: np.ndarray, labels: np.ndarray, horizon: int | None) -> np.ndarray:
    """Whether each row is named rightly."""
    model, right = MemoryClassifier(seed=SEED, horizon=horizon), [False]
    model.partial_fit(rows[:1], labels[:1])
    for now in (slice(index, index + 1) for index in range(1, len(rows))):
        right.append(model.predict(rows[now])[0] == labels[now][0])
        model.partial_fit(rows[now], labels[now])
    return np.array(right)


def _nearest_of_the_latest(rows: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    right = [False]
    for now in range(1, len(rows)):
        latest = rows[max(0, now - count) : now]
        distances = (((latest - rows[now]) / (latest.std(axis=0) + 1e-9)) ** 2).sum(axis=1)
        right.append(labels[now - len(latest) + distances.argmin()] == labels[now])
    return np.array(right)


def _drifting(name: str, rows: np.ndarray, labels: np.ndarray, horizon: int, first: int) -> None:
    rights = {
        f"horizon={horizon}": _predicted_then_learnt(rows, labels, horizon),
        "no horizon": _predicted_then_learnt(rows, labels, None),
        "nearest of the last 50": _nearest_of_the_latest(rows, labels, 50),
    }
    show(name, "; ".join(f"{title} {each[first:].mean():.1%}" for title, each in rights.items()))


def drift() -> None:
    frame, labels = sets.table(args.data, "electricity")
    _drifting("Electricity", frame.to_numpy(), labels, 30, first=0)
    frame, labels = sets.table(args.data, "image_segments")
    numbers = np.unique(labels, return_inverse=True)[1][:1400]
    numbers[1000:] = (numbers[1000:] + 1) % 7
    _drifting("segments, 300 rows after a change", frame.to_numpy()[:1400], numbers, 100, 1300)


def rare() -> None:
    known, labels, asked, truth = sets.arrays(args.data, "banking77")
    for seed in CHOICES:
        rng = np.random.default_rng(seed)
        common, scarce, _ = np.split(rng.permutation(np.unique(labels)), [40, 60])
        few = [rng.permutation(np.flatnonzero(labels == each))[:3] for each in scarce]
        rows = np.concatenate([np.flatnonzero(np.isin(labels, common)), *few])
        ours = MemoryClassifier(seed=SEED).fit(known[rows], labels[rows])
        for name, model in (
            ("nmem", ours),
            ("nearest", baselines.nearest_neighbour(known[rows], labels[rows])),
        ):
            right = model.predict(asked) == truth
            shares = [right[np.isin(truth, each)].mean() for each in (scarce, common)]
            show(f"choice {seed}, {name}", "rare {:.1%}; common {:.1%}".format(*shares))


def unknown() -> None:
    texts = sets.arrays(args.data, "banking77", "text")
    verses = np.random.default_rng(SEED).permutation(sets.verses(args.data))[:1000]
    for seed in CHOICES:
        intents = np.random.default_rng(seed).permutation(np.unique(texts.labels))[:50]
        taught, familiar = np.isin(texts.labels, intents), np.isin(texts.truth, intents)
        memory = nmem.ValueMemory(seed=SEED)
        memory.store_many(texts.known[taught], texts.labels[taught])
        values, confidences = zip(*memory.match_many(texts.asked))
        refused = np.array([each is None for each in values])[familiar].mean()
        strangers = memory.recall_many(verses).count(None) / len(verses)
        keys = [
            baselines.spike_rows(memory.encoder, each)
            for each in (texts.known[taught], texts.asked)
        ]
        nearest = (keys[1] @ keys[0].T).max(axis=1)
        areas = [roc_auc_score(familiar, each) for each in (confidences, nearest)]
        show(
            f"choice {seed}",
            f"None for {strangers:.1%} of verses and {refused:.1%} of known questions; "
            f"area {areas[0]:.3f}, nearest key {areas[1]:.3f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (turns, drift, rare, unknown)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    for part in args.only:
        parts[part]()
