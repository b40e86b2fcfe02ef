"""What the memory is set beside, and the data that they share."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.neighbors import KNeighborsClassifier


class Split(NamedTuple):
    known: Any
    labels: np.ndarray
    asked: Any
    truth: np.ndarray


def images(folder: Path, name: str) -> Split:
    with np.load(folder / f"{name}.npz") as data:
        known, asked = (data[f"x_{part}"].reshape(-1, 28, 28) for part in ("train", "test"))
        return Split(known, data["y_train"], asked, data["y_test"])


def as_rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).astype(np.float32)


def nearest_neighbour(rows: np.ndarray, labels: np.ndarray) -> KNeighborsClassifier:
    return KNeighborsClassifier(1, algorithm="brute").fit(rows, labels)


def torchhd(python: str, rows: np.ndarray, labels: np.ndarray, asked: np.ndarray) -> dict[str, Any]:
    """The labels that it gives, as `named`, and the seconds of its `fit` and `predict`."""
    classes, numbers = np.unique(labels, return_inverse=True)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/data.npz", rows=rows, labels=numbers, asked=asked)
        script = Path(__file__).with_name("torchhd_model.py")
        outcome = json.loads(subprocess.check_output([python, script, path]))
    return outcome | {"named": classes[outcome["named"]]}
