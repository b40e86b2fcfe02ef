"""The record that lets sleeping synapses forget exactly."""

from collections import deque
from typing import Any

import attrs
import numpy as np

from nmem.core import randomness

_VALUES = randomness.stream(0, "values")
_MOST_VACATED = 2**16


def value_checksums(neurons: np.ndarray) -> np.ndarray:
    """One for each set of neurons, along the last axis."""
    return randomness.bits(_VALUES, neurons).sum(axis=-1, dtype=np.uint64)


@attrs.define(eq=False)
class Ledger:
    """How often each checksum was noted. No key can be read from it, and no answer uses it.

    A lesson notes one checksum for its key, one for its value, and one for its key with each
    taught neuron. Where lessons fade, `weights` holds what each checksum's lessons added up to.
    """

    times: dict[int, int] = attrs.Factory(dict)
    weights: dict[int, float] = attrs.Factory(dict)
    #: The values whose last lesson was lately taken back, for a decoder to drop.
    vacated: deque[np.ndarray] = attrs.Factory(lambda: deque(maxlen=_MOST_VACATED))

    def note(self, key: int, neurons: np.ndarray, sign: int, weight: float | None) -> None:
        """Add a lesson, or with a `sign` of -1 take one back."""
        value = int(value_checksums(neurons))
        for checksum in (key, value, *randomness.bits(key, neurons).tolist()):
            times = self.times.get(checksum, 0) + sign
            if times <= 0:
                self._drop(checksum)
                continue
            self.times[checksum] = times
            if weight is not None:
                self.weights[checksum] = self.weights.get(checksum, 0.0) + sign * weight
        if value not in self.times:
            self.vacated.append(neurons)

    def times_taught(self, key: int, neurons: np.ndarray) -> np.ndarray:
        """For each of these neurons, the lessons that taught it under the key of this checksum."""
        if key not in self.times:
            return np.zeros(len(neurons), np.int64)
        checksums = randomness.bits(key, neurons).tolist()
        return np.array([self.times.get(each, 0) for each in checksums], np.int64)

    def holds_value(self, neurons: np.ndarray) -> bool:
        return int(value_checksums(neurons)) in self.times

    def mean_weight(self, key: int, neuron: int) -> float:
        checksum = randomness.bits(key, neuron).item()
        return self.weights[checksum] / self.times[checksum]

    def scale(self, factor: float, least: float) -> None:
        """Multiply the weights, and drop the checksums that are left with less than `least`."""
        for checksum, weight in list(self.weights.items()):
            self.weights[checksum] = weight * factor
            if weight * factor < least:
                self._drop(checksum)

    def _drop(self, checksum: int) -> None:
        self.times.pop(checksum, None)
        self.weights.pop(checksum, None)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """In the order of the checksums, which says nothing of the order of the lessons."""
        checksums = sorted(self.times)
        return {
            "checksums": np.array(checksums, np.uint64),
            "times": np.array([self.times[each] for each in checksums], np.int64),
            "weights": np.array([self.weights[each] for each in checksums if self.weights], float),
        }

    @classmethod
    def from_arrays(cls, checksums: Any, times: Any, weights: Any) -> "Ledger":
        checksums = checksums.tolist()
        weighed = dict(zip(checksums, weights.tolist(), strict=True)) if len(weights) else {}
        return cls(dict(zip(checksums, times.tolist(), strict=True)), weighed)
