"""The real data, split into what is taught and what is asked. docs/results.md lists the files."""

import gzip
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.model_selection import StratifiedKFold

import nmem


class Split(NamedTuple):
    known: Any
    labels: np.ndarray
    asked: Any
    truth: np.ndarray

    def for_tuning(self) -> list["Split"]:
        """Folds of the training part alone."""
        return folds(self.known, self.labels)


def take(values: Any, rows: np.ndarray) -> Any:
    return [values[i] for i in rows] if isinstance(values, list) else values.take(rows, axis=0)


def folds(values: Any, labels: np.ndarray) -> list[Split]:
    parts = StratifiedKFold(5, shuffle=True, random_state=1).split(labels, labels)
    return [Split(take(values, a), labels[a], take(values, b), labels[b]) for a, b in parts]


def arrays(folder: Path, name: str, keys: str = "x") -> Split:
    with np.load(folder / f"{name}.npz") as data:
        return Split(*(data[f"{k}_{part}"] for part in ("train", "test") for k in (keys, "y")))


def recordings(folder: Path, name: str, suffix: str) -> Split:
    parts = []
    for part in "train", "test":
        files = sorted((folder / name / part).rglob(f"*{suffix}"))
        labels = [file.name[0] if suffix == ".wav" else file.parent.name for file in files]
        parts += [files, np.array(labels)]
    return Split(*parts)


def table(folder: Path, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    if hasattr(datasets, f"load_{name}"):
        frame, labels = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
        return frame, labels.to_numpy()
    frame = pd.read_csv(next((folder / "tables").glob(f"{name}.csv*")), na_values="?")
    labels = frame.pop("species" if "species" in frame else frame.columns[-1])
    return frame, labels.to_numpy(str)


def series(folder: Path, name: str) -> Split:
    """Each case is (channels, length), without the NaN that pads it."""
    known, labels, asked, truth = arrays(folder / "series", name)
    known, asked = ([each[:, ~np.isnan(each[0])] for each in part] for part in (known, asked))
    return Split(known, labels, asked, truth)


def trials(folder: Path, name: str) -> Split:
    data = dict(np.load(folder / "spikes" / f"{name}.npz"))
    size, duration, labels = int(data["size"]), float(data["duration"]), data["label"]
    order = np.argsort(data["trial"], kind="stable")
    rows = np.split(order, data["trial"][order].searchsorted(np.arange(1, len(labels))))
    times = data["ms"].astype(float).clip(0, np.nextafter(duration, 0))
    every = [nmem.Spikes(data["channel"][own], times[own], size, duration) for own in rows]
    known, asked = np.flatnonzero(~data["is_test"]), np.flatnonzero(data["is_test"])
    return Split(take(every, known), labels[known], take(every, asked), labels[asked])


def verses(folder: Path) -> list[str]:
    with gzip.open(folder / "verses.txt.gz", "rt", encoding="utf-8") as file:
        return list(dict.fromkeys(line.partition(" ")[2].strip() for line in file))
