"""From value to answer: MNIST beside scikit-learn and Torchhd, and what each step costs."""

import argparse
import pickle
import tracemalloc
from pathlib import Path

import baselines
import numpy as np
import sets
from timing import CODE, pairs, ratio, show, timed

import nmem
from nmem.estimators import MemoryClassifier


def classifying(folder: Path, torchhd: str | None) -> None:
    known, labels, asked, truth = sets.arrays(folder, "mnist")
    rows, cues = baselines.as_rows(known), baselines.as_rows(asked)
    tenth, whole, nearest = MemoryClassifier(), MemoryClassifier(), baselines.nearest_neighbour
    jobs = {
        "fit, 6,000 images": lambda: tenth.fit(known[:6000], labels[:6000]).memory_.sleep(),
        "predict after 6,000": lambda: tenth.predict(asked),
        "fit, 60,000 images": lambda: whole.fit(known, labels).memory_.sleep(),
        "predict after 60,000": lambda: whole.predict(asked),
        "1-NN's predict": lambda: nearest(rows, labels).predict(cues),
    }
    rounds = np.array([[timed(job) for job in jobs.values()] for _ in range(3)])
    for name, seconds in zip(jobs, rounds.T):
        show(name, f"{np.median(seconds):.1f} s; {np.median(seconds / rounds[:, -1]):.2f} × 1-NN's")
    tracemalloc.start()
    MemoryClassifier().fit(known, labels).predict(asked)
    show(
        "peak of fit and predict, beyond the data",
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB",
    )
    tracemalloc.stop()
    for name, model in ("6,000", tenth), ("60,000", whole):
        show(f"a pickle, after {name}", f"{len(pickle.dumps(model)) / 1e6:.0f} MB")
    if torchhd:
        peer = baselines.torchhd(torchhd, rows, labels, cues)
        show("Torchhd's fit and predict", f"{peer['fit']:.1f} s and {peer['predict']:.1f} s")


def recalling() -> None:
    keys, memory = pairs(1260)[0], nmem.AssociativeMemory(CODE, CODE)
    unseen, names = CODE.random_patterns(1260, seed=2), nmem.LabelEncoder(CODE).fit(range(100_000))
    memory.store_many(keys, names.encode_many(range(1260)))

    def recall(asked: list = keys, **options: object) -> object:
        return lambda: memory.recall_many(asked, **options)

    show(
        "recall of every neuron, over screened", ratio(recall(backend="numba.unscreened"), recall())
    )
    show(
        "best guess over recall, unseen keys",
        ratio(recall(unseen, best_guess=True), recall(unseen)),
    )
    batches = [
        memory.recall_many(keys[:200]) for _ in range(10)
    ]  # an answer keeps what it works out
    cost = ratio(
        lambda: [*map(names.decode, batches.pop())], lambda: [*map(memory.recall, keys[:200])]
    )
    show("a decode among 100,000 labels, over a recall", cost)
    operations(memory, keys[0])


def operations(memory: nmem.AssociativeMemory, key: nmem.Pattern) -> None:
    """One operation is one spike reaching one synapse. An effective one has a weight."""
    effective = np.count_nonzero(memory.weights()[key.channels]) + len(key) * CODE.m  # inhibition
    for name, cycles in ("store", memory.parameters.repeats), ("recall", 3):
        dense, updates = 2 * len(key) * CODE.m * cycles, CODE.m * CODE.steps * cycles
        counts = f"{dense:,} dense, {effective * cycles:,} effective; {updates:,} neuron updates"
        show(f"synaptic operations in a {name}", counts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder that holds mnist.npz")
    parser.add_argument("--torchhd", help="a Python that has Torchhd")
    args = parser.parse_args()
    recalling()
    if args.data:
        classifying(args.data, args.torchhd)
