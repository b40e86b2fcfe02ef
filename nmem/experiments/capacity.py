"""Recall, precision and information against load and stress."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from nmem.core import checks
from nmem.core.codes import CyclicCode
from nmem.errors import OverloadWarning
from nmem.experiments.stress import Rig, Stress
from nmem.experiments.willshaw import Willshaw
from nmem.memory.associative import AssociativeMemory
from nmem.metrics import bits_recalled, score

Record = dict[str, Any]


def measure(
    code: CyclicCode,
    preset: str,
    loads: Sequence[int],
    stress: Stress,
    *,
    seed: int = 0,
    tolerance: float = 2.0,
    backend: str = "numba",
) -> Iterator[Record]:
    """Fill one memory with random pairs, and at each load recall every pair stored so far."""
    loads = sorted({checks.whole("a load", load, 1) for load in loads})
    patterns = code.random_patterns(2 * loads[-1], seed)
    keys, values = patterns[::2], patterns[1::2]
    memory = AssociativeMemory(code, code, preset, seed, backend=backend)
    rig, classical = Rig(memory, stress, seed), Willshaw(code, stress, seed)
    for stored, load in zip([0, *loads], loads):
        with warnings.catch_warnings(action="ignore", category=OverloadWarning):
            rig.store(keys[stored:load], values[stored:load])
        classical.store(keys[stored:load], values[stored:load])
        ours = score(rig.recall(keys[:load]), values[:load], tolerance)
        theirs = classical.score(keys[:load], values[:load])
        yield {
            "pairs": load,
            **attrs.asdict(stress),
            "recall": round(ours.recall, 4),
            "precision": round(ours.precision, 4),
            "bits_per_synapse": round(load * bits_recalled(ours, code, tolerance) / code.m**2, 4),
            "potentiated": round(memory.usage.potentiated, 4),
            "willshaw_recall": round(theirs.recall, 4),
            "willshaw_precision": round(theirs.precision, 4),
            "willshaw_bits": round(load * bits_recalled(theirs, code, None) / code.m**2, 4),
        }


def draw(records: list[Record], figure: Any) -> None:
    """A column of panels for each quantity that was varied."""
    columns = {
        "pairs": "pairs stored",
        "noise": "noise (Hz a channel)",
        "jitter": "jitter (ms)",
        "missing": "share of the key missing",
    }
    varied = [name for name in columns if any(each["varied"] == name for each in records)]
    axes = figure.subplots(2, len(varied), sharex="col", sharey="row", squeeze=False)
    classical = {"color": "grey", "linestyle": "--", "marker": ".", "label": "Willshaw (no timing)"}
    for name, (top, bottom) in zip(varied, axes.T):
        rows = [each for each in records if each["varied"] == name]
        series = {key: [row[key] for row in rows] for key in rows[0]}
        top.plot(name, "recall", "o-", data=series)
        top.plot(name, "precision", "s-", data=series)
        top.plot(name, "willshaw_recall", data=series, **classical)
        top.set(ylim=(0, 1.03), title="" if name == "pairs" else f"{rows[0]['pairs']:,} pairs")
        bottom.plot(name, "bits_per_synapse", "o-", data=series, color="C2", label="spiking")
        bottom.plot(name, "willshaw_bits", data=series, **classical)
        bottom.set(xlabel=columns[name])
    for ax, label in zip(axes[:, 0], ("share of spikes", "bits a synapse")):
        ax.set(ylabel=label, ylim=(0, None))
        ax.legend()
