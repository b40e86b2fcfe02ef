"""Other libraries' methods. This runs in their own Python, which has no nmem."""

import json
import pickle
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def river_stream(rows: list[dict], labels: list[str]) -> dict[str, tuple[float, float]]:
    """The accuracy and rate of three classifiers, predicting each row and then learning it."""
    from river import forest, neighbors, preprocessing

    models = {
        "ARFClassifier": forest.ARFClassifier(seed=1),
        "AMFClassifier": forest.AMFClassifier(seed=1),
        "KNNClassifier": preprocessing.StandardScaler() | neighbors.KNNClassifier(),
    }
    names = sorted({f"{k}={v}" for row in rows for k, v in row.items() if isinstance(v, str)})
    numeric = [key for key in rows[0] if not any(isinstance(row[key], str) for row in rows)]
    rows = [
        {key: float(np.nan_to_num(row[key])) for key in numeric}
        | {name: float(name in {f"{k}={v}" for k, v in row.items()}) for name in names}
        for row in rows
    ]
    found = {}
    for name, model in models.items():
        right, began = 0, time.perf_counter()
        for row, label in zip(rows, labels):
            right += model.predict_one(row) == label
            model.learn_one(row, label)
        found[name] = right / len(rows), len(rows) / (time.perf_counter() - began)
    return found


def aeon_series(splits: dict[str, tuple], warping: bool) -> dict[str, dict[str, float]]:
    """MiniRocket's accuracy and seconds, once it is compiled; and time warping's accuracy."""
    from aeon.classification.convolution_based import MiniRocketClassifier
    from aeon.classification.distance_based import KNeighborsTimeSeriesClassifier

    found: dict[str, dict[str, float]] = {}
    for name, (known, labels, asked, truth) in splits.items():
        longest = max(each.shape[1] for each in known + asked)
        padded = [
            np.array([np.pad(each, ((0, 0), (0, longest - each.shape[1]))) for each in part])
            for part in (known, asked)
        ]
        MiniRocketClassifier().fit(padded[0][:4], np.arange(4) % 2).predict(padded[1][:1])
        model, began = MiniRocketClassifier(random_state=1, n_jobs=2), time.perf_counter()
        found[name] = {"MiniRocket": model.fit(padded[0], labels).score(padded[1], truth)}
        found[name]["seconds"] = time.perf_counter() - began
        if warping:
            model = KNeighborsTimeSeriesClassifier(distance="dtw", n_jobs=2).fit(known, labels)
            found[name]["warping"] = model.score(asked, truth)
    return found


def half_space_trees(streams: dict[str, list[float]]) -> dict[str, list[float]]:
    """Each reading, scaled to the stream's range, is scored beside the one before it."""
    from river import anomaly

    found: dict[str, list[float]] = {}
    for name, values in streams.items():
        levels = ((np.array(values) - min(values)) / (np.ptp(values) or 1)).tolist()
        model, found[name] = anomaly.HalfSpaceTrees(seed=1), []
        for before, now in zip(levels[:1] + levels, levels):
            found[name].append(model.score_one(row := {"before": before, "now": now}))
            model.learn_one(row)
    return found


if __name__ == "__main__":
    arguments: dict[str, Any] = pickle.loads(Path(sys.argv[2]).read_bytes())
    print(json.dumps(globals()[sys.argv[1]](**arguments)))
