"""Simple methods on the memory's own features, and peers that run in a Python of their own."""

import json
import pickle
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sets import Split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from nmem.estimators import MemoryClassifier

SHRINKAGE = 0.1


def nearest_neighbour(rows: np.ndarray, labels: np.ndarray) -> KNeighborsClassifier:
    return KNeighborsClassifier(1, algorithm="brute").fit(rows, labels)


def streaming_lda(rows: np.ndarray, labels: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """It keeps each class's sum and one sum of products, so it too is the same in any order."""
    names, index = np.unique(labels, return_inverse=True)
    means = np.array([rows[index == each].mean(axis=0, dtype=float) for each in range(len(names))])
    within = rows - means[index]
    spread = within.T @ within / len(rows)
    spread = (1 - SHRINKAGE) * spread + SHRINKAGE * spread.diagonal().mean() * np.eye(len(spread))
    weights = np.linalg.solve(spread, means.T)
    priors = np.log(np.bincount(index))
    return names[(asked @ weights - (means.T * weights).sum(axis=0) / 2 + priors).argmax(axis=1)]


def summed(model: MemoryClassifier, asked: Any) -> np.ndarray:
    """The memory's own weights, added up with no neurons."""
    names = np.array(model.labels_.labels)
    weights = model.memory_.weights()[:, : len(names)].astype(float)
    keys = model.encoder_.encode_many(asked)
    return names[[weights[key.channels].sum(axis=0).argmax() for key in keys]]


def features(model: MemoryClassifier, split: Split) -> list[np.ndarray]:
    """Frames are standardised, with a column for each category and the median in each gap."""
    if not isinstance(split.known, pd.DataFrame):
        return [model.encoder_.feature_rows(each) for each in (split.known, split.asked)]
    known = pd.get_dummies(split.known).astype(float)
    asked = pd.get_dummies(split.asked).astype(float).reindex(columns=known.columns, fill_value=0)
    parts = [each.fillna(known.median()) for each in (known, asked)]
    return [*map(StandardScaler().fit(parts[0]).transform, parts)]


def peer(python: str, name: str, **arguments: Any) -> Any:
    """What the function `name` of peer_models.py returns."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "arguments")).write_bytes(pickle.dumps(arguments))
        script = Path(__file__).with_name("peer_models.py")
        return json.loads(subprocess.check_output([python, script, name, path]))


def as_rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).astype(np.float32)


def torchhd(python: str, rows: np.ndarray, labels: np.ndarray, asked: np.ndarray) -> dict[str, Any]:
    """The labels that it gives, as `named`, and the seconds of its `fit` and `predict`."""
    classes, numbers = np.unique(labels, return_inverse=True)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/data.npz", rows=rows, labels=numbers, asked=asked)
        script = Path(__file__).with_name("torchhd_model.py")
        outcome = json.loads(subprocess.check_output([python, script, path]))
    return outcome | {"named": classes[outcome["named"]]}


def spike_rows(encoder: Any, values: Any) -> np.ndarray:
    """By (value, channel): 1 where the value's key spikes."""
    patterns = encoder.encode_many(values)
    rows = np.zeros((len(patterns), encoder.code.m), np.float32)
    for row, pattern in zip(rows, patterns):
        row[pattern.channels] = 1
    return rows
