"""The Numenta Anomaly Benchmark's standard score (Lavin and Ahmad, 2015)."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

FALSE_ALARM = 0.11


class Stream(NamedTuple):
    seconds: np.ndarray
    values: np.ndarray
    windows: np.ndarray  # the start and end of each labelled anomaly, in seconds


def streams(folder: Path) -> dict[str, Stream]:
    with np.load(folder / "nab.npz") as data:
        names = sorted({name.rpartition("__")[0] for name in data.files})
        return {name: Stream(*(data[f"{name}__{part}"] for part in "tvw")) for name in names}


def _sigmoid(position: np.ndarray) -> np.ndarray:
    return np.where(position > 3, -1.0, -np.tanh(2.5 * position))


def _points(stream: Stream, alarms: np.ndarray) -> float:
    """A window earns up to 1 for its first alarm, and -1 with none. Any other alarm costs."""
    alarms = np.flatnonzero(alarms)
    alarms = alarms[alarms >= min(int(0.15 * len(stream.values)), 750)]
    costs, points = np.full(len(alarms), -FALSE_ALARM), 0.0
    for start, end in stream.windows:
        inside = np.flatnonzero((stream.seconds >= start) & (stream.seconds <= end))
        width, last = inside[-1] - inside[0] + 1, inside[-1]
        hits, later = (alarms >= inside[0]) & (alarms <= last), alarms > last
        costs[hits] = 0
        costs[later] = FALSE_ALARM * _sigmoid((alarms[later] - last) / (width - 1))
        earliness = (alarms[hits][:1] - last - 1) / width
        points += _sigmoid(earliness)[0] / np.tanh(2.5) if hits.any() else -1
    return points + costs.sum()


def score(known: dict[str, Stream], surprises: dict[str, np.ndarray], threshold: float) -> float:
    """0 for no alarms at all, and 100 for perfect ones."""
    windows = sum(len(stream.windows) for stream in known.values())
    points = sum(_points(stream, surprises[name] >= threshold) for name, stream in known.items())
    return 50 * (1 + points / windows)


def best_threshold(known: dict[str, Stream], surprises: dict[str, np.ndarray]) -> float:
    """One for all of the streams, as the benchmark allows."""
    levels = np.sort(np.concatenate([surprises[name][750:] for name in known]))[::-1]
    tried = np.unique(levels[np.geomspace(20, 8000, 500).astype(int)])
    return max(tried, key=lambda threshold: score(known, surprises, threshold))
