"""Series, spike recordings and streams, on real data: the figures of docs/results.md."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import baselines
import nab
import numpy as np
import pandas as pd
import psutil
import sets
from learning import SEED, class_by_class
from sets import Split
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsRegressor
from timing import CODE, pairs, ratio, show, timed

import nmem
from nmem.estimators import MemoryClassifier
from nmem.watching.lookout import ALARM


def series() -> None:
    published = pd.read_csv(args.data / "series/published.csv", index_col=0).drop(columns="donor")
    splits, rows = {name: sets.series(args.data, name) for name in published.index}, {}
    MemoryClassifier(kind="series").fit([np.arange(9.0)], [0]).predict([np.arange(9.0)])
    for name, (known, labels, asked, truth) in splits.items():
        model, began = MemoryClassifier(kind="series", seed=SEED), time.perf_counter()
        rows[name] = {"nmem": model.fit(known, labels).score(asked, truth)}
        rows[name]["nmem seconds"] = time.perf_counter() - began
        rows[name]["summed"] = np.mean(baselines.summed(model, asked) == truth)
        rows[name]["by class"] = class_by_class(splits[name], kind="series").score(asked, truth)
    table = pd.DataFrame(rows).T.join(published)
    if args.peers:
        given = {name: tuple(split) for name, split in splits.items()}
        found = baselines.peer(args.peers, "aeon_series", splits=given, warping=True)
        table = table.join(pd.DataFrame(found).T)
    table.loc["mean of those with no gap"] = table.dropna().mean()
    print(table.round(3).to_string())


def _binned(trials: list[nmem.Spikes], bins: int) -> np.ndarray:
    edges = np.arange(trials[0].size + 1), np.linspace(0, trials[0].duration, bins + 1)
    return np.sqrt([np.histogram2d(each.channels, each.times, edges)[0].ravel() for each in trials])


def _made_up(kind: str) -> Split:
    """Five classes of 100 spikes on 20 units, whose counts are all equal."""
    rng, units = np.random.default_rng(SEED), np.arange(100) % 20
    times = rng.uniform(10, 490, 100)
    shifted = kind == "shifts of up to 2 ms"
    shapes = [
        times + rng.uniform(-2, 2, 100) if shifted else rng.permutation(times) for _ in range(5)
    ]
    labels = np.arange(250) % 5
    trials = [nmem.Spikes(units, shapes[y] + rng.normal(0, 1, 100), 20, 500) for y in labels]
    return Split(trials[:50], labels[:50], trials[50:], labels[50:])


def recordings() -> None:
    splits = {
        name: sets.trials(args.data, name) for name in ("evtouch_objects", "zhang_desimone_it")
    }
    splits |= {kind: _made_up(kind) for kind in ("order alone", "shifts of up to 2 ms")}
    for name, (known, labels, asked, truth) in splits.items():
        model = MemoryClassifier(kind="spikes", seed=SEED).fit(known, labels)
        scores = {"nmem": model.score(asked, truth)}
        scores["summed"] = np.mean(baselines.summed(model, asked) == truth)
        scores["by class"] = class_by_class(splits[name], kind="spikes").score(asked, truth)
        for bins in 4, 8:
            peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)
            peer.fit(_binned(known, bins), labels)
            scores[f"LDA on {bins} bins"] = peer.score(_binned(asked, bins), truth)
        show(name, "; ".join(f"{who} {score:.1%}" for who, score in scores.items()))


def _surprises(stream: nab.Stream, seed: int) -> np.ndarray:
    watch = nmem.Predictor(seed=seed)
    return np.array([watch.observe(*each).surprise for each in zip(stream.values, stream.seconds)])


def _beyond_the_range(values: np.ndarray) -> np.ndarray:
    low, high = np.minimum.accumulate(values)[:-1], np.maximum.accumulate(values)[:-1]
    return np.append(
        0, np.maximum(values[1:] - high, low - values[1:]).clip(0) / (high - low + 1e-9)
    )


def anomalies() -> None:
    known = nab.streams(args.data)
    with ProcessPoolExecutor() as pool:
        ours = {
            f"nmem, seed {seed}": dict(
                zip(known, pool.map(_surprises, known.values(), repeat(seed)))
            )
            for seed in range(1, 6)
        }
    found = dict(ours)
    found["beyond the range so far"] = {n: _beyond_the_range(s.values) for n, s in known.items()}
    with np.load(args.data / "nab_peers.npz") as data:
        found |= {who: {n: data[f"{who}__{n}"] for n in known} for who in ("ARTime", "numenta")}
    if args.peers:
        values = {name: stream.values.tolist() for name, stream in known.items()}
        scores = baselines.peer(args.peers, "half_space_trees", streams=values)
        found["HalfSpaceTrees"] = {name: np.array(each) for name, each in scores.items()}
    parts = {"all": known, "tuned on": dict([*known.items()][::2])}
    parts["the other half"] = dict([*known.items()][1::2])
    runs = [(who, own, nab.best_threshold(known, own)) for who, own in found.items()]
    runs += [(who, own, ALARM) for who, own in ours.items()]
    for who, own, threshold in runs:
        scores = (f"{part} {nab.score(some, own, threshold):.1f}" for part, some in parts.items())
        show(f"NAB, {who}, at {threshold:.3f}", "; ".join(scores))


def healthy() -> None:
    """An office's load, and a daily wave that is lower at weekends. Both are noisy."""
    for minutes in 60, 15:
        hours = np.arange(0, 10 * 168, minutes / 60)
        is_weekday = hours // 24 % 7 < 5
        office = 10 + 40 * (is_weekday & (abs(hours % 24 - 12.5) < 5))
        wave = 50 + np.where(is_weekday, 20, 10) * np.sin(hours / 24 * 2 * np.pi)
        for name, shape in ("office", office), ("wave", wave):
            counts = []
            for seed in range(1, 6):
                values = shape + np.random.default_rng(seed).normal(0, 1.5, len(hours))
                surprises = _surprises(nab.Stream(3600 * hours, values, np.zeros((0, 2))), seed)
                counts.append(int(np.sum(surprises[hours > hours[-1] - 30 * 24] >= ALARM)))
            show(f"{name}, every {minutes} minutes", f"false alarms in the last 30 days: {counts}")


def taxis() -> None:
    seconds, counts, _ = nab.streams(args.data)["realKnownCause__nyc_taxi"]
    watch, now = nmem.Predictor(ahead=5, seed=SEED), np.arange(5000, len(counts) - 5)
    expected = np.array([watch.observe(*each).expected for each in zip(counts, seconds)])
    guesses = {
        "nmem": expected[now],
        "a week earlier": counts[now + 5 - 336],
        "no change": counts[now],
    }
    angles = 2 * np.pi * np.column_stack([seconds / 86_400, seconds / 604_800])
    rows = np.column_stack(
        [counts / 7000, np.roll(counts, 2) / 7000, np.cos(angles), np.sin(angles)]
    )
    guesses["five nearest neighbours"] = np.concatenate(
        [
            KNeighborsRegressor()
            .fit(rows[2 : day[0] - 4], counts[7 : day[0] + 1])
            .predict(rows[day])
            for day in np.array_split(now, len(now) // 48)
        ]
    )
    for who, guess in guesses.items():
        show(f"taxi counts, {who}", f"{np.mean(abs(guess - counts[now + 5])) / counts.mean():.3f}")


def cost() -> None:
    rng, watch, memory = (
        np.random.default_rng(SEED),
        nmem.Predictor(),
        nmem.AssociativeMemory(CODE, CODE),
    )
    keys, values = pairs(50)

    def observe(count: int = 50) -> None:
        for value in rng.normal(size=count):
            watch.observe(value)

    def remember() -> None:
        for key, value in zip(keys, values):
            memory.store(key, value)
            memory.recall(key)

    for count, total in (20_000, 20_000), (180_000, 200_000):
        timed(lambda count=count: observe(count))
        size = psutil.Process().memory_info().rss / 1e6
        show(
            f"observe over store and recall, after {total:,}",
            f"{ratio(observe, remember)}; {size:.0f} MB",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (series, recordings, anomalies, healthy, taxis, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peers", help="a Python that has aeon and river")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    for part in args.only:
        parts[part]()
