"""Vectors, and every sense that can be described by one."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks, limits, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders.base import Encoder
from nmem.errors import InvalidValueError

_SCORES_AT_ONCE = 2**20


def optional_vector(value: Any) -> np.ndarray | None:
    return None if value is None else checks.finite_array("a fitted vector", value, ndim=1)


@saveable
@attrs.define(eq=False, slots=False)
class CyclicNofMEncoder(Encoder):
    """Any real vector or embedding. The smaller the angle between two, the more spikes they share.

    Each channel has a random direction and a fixed phase, and the `n` that best line up with the
    vector spike. :meth:`fit` sets the `centre` that angles are measured from, and with it the
    length that vectors must have. A vector at the centre gives one fixed pattern.

    To encode another sense, subclass this and override :meth:`features`.

    >>> import nmem
    >>> eye = CyclicNofMEncoder(nmem.CyclicCode())
    >>> eye.encode([1, 2, 3]).overlap(eye.encode([1, 2, 3.1])) > 0.9
    True
    """

    centre: np.ndarray | None = attrs.field(
        default=None, kw_only=True, converter=optional_vector, repr=False
    )

    def __attrs_post_init__(self) -> None:
        self._directions = np.zeros((0, self.code.m))

    def features(self, value: Any) -> np.ndarray:
        """The vector that stands for `value`."""
        return checks.finite_array("a vector", value).ravel()

    def fit(self, values: Iterable[Any]) -> Self:
        rows = [self._checked(value) for value in values]
        if not rows:
            raise InvalidValueError("fit needs at least one sample")
        self.centre = stacked(rows, len(rows[0])).mean(axis=0)
        return self

    def encode(self, value: Any) -> Pattern:
        return self.encode_many([value])[0]

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        patterns: list[Pattern] = []
        remaining, length = iter(values), 0
        at_once = max(1, _SCORES_AT_ONCE // self.code.m)
        while rows := [self._checked(value) for value in islice(remaining, at_once)]:
            length = length or len(rows[0] if self.centre is None else self.centre)
            vectors = stacked(rows, length) - (0 if self.centre is None else self.centre)
            peaks = abs(vectors).max(axis=1, keepdims=True)
            vectors = np.where(peaks > 0, vectors, 1) / np.where(peaks > 0, peaks, 1)
            scores = vectors @ self._projection(length)
            winners = np.argpartition(scores, -self.code.n, axis=1)[:, -self.code.n :]
            patterns += map(self.at_own_phases, winners)
        return patterns

    def _checked(self, value: Any) -> np.ndarray:
        vector = checks.finite_array("features", self.features(value), ndim=1)
        checks.whole("the length of a vector", len(vector), 1)
        return vector

    def _projection(self, length: int) -> np.ndarray:
        if len(self._directions) != length:
            m, key = self.code.m, randomness.stream(self.seed, "directions")
            limits.require_memory(f"projecting {length:,} features", 24 * length * m)
            directions = np.array(
                [randomness.normal(key, row, np.arange(m)) for row in range(length)]
            )
            # At one length, no channel wins more often than another. One feature has only a sign.
            self._directions = directions / (
                np.linalg.norm(directions, axis=0) if length > 1 else 1
            )
        return self._directions


def stacked(rows: list[np.ndarray], length: int) -> np.ndarray:
    for row in rows:
        if len(row) != length:
            raise InvalidValueError(f"vectors must have size {length}, got {len(row)} features")
    return np.array(rows)
