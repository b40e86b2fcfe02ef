"""The base of encoders whose keys say how much, and not only which."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from nmem.core import arrays
from nmem.core.codes import Pattern
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.encoders.fittable.vector import fitted, same_length
from nmem.errors import InvalidValueError

_TOWARDS_THE_FIRST = 0.5
_AT_ONCE = 64


@attrs.define(eq=False, slots=False, kw_only=True)
class GradedEncoder(UnfittedEncoder):
    """Shares its spikes out among random directions, in proportion to the features along each.

    Such a key keeps far more of thousands of features than one spike a direction can. Features are
    measured from an `origin` half way to those of the first value, since all values have much in
    common.
    """

    origin: np.ndarray | None = fitted()

    levels: ClassVar[int] = 16

    def features(self, value: Any) -> np.ndarray:
        """The vector that stands for `value`."""
        raise NotImplementedError(f"{type(self).__name__} must define features(value)")

    def feature_rows(self, values: Iterable[Any]) -> np.ndarray:
        """The features of each value, as the rows of an array."""
        return np.array([*map(self.features, arrays.samples(values))], np.float32)

    def measured_by(self, first: Any) -> Self:
        """A copy that takes any units that its features need from the first value."""
        return self

    def meeting(self, values: Iterable[Any]) -> Self:
        for first in () if self.origin is not None else arrays.samples(values):
            met = self.measured_by(first)
            return attrs.evolve(met, origin=_TOWARDS_THE_FIRST * met.features(first))
        return self

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        code, patterns = self.code, list[Pattern]()
        if code.m % (2 * self.levels) or 2 * code.n > code.m:
            raise InvalidValueError(
                f"a {type(self).__name__} needs a multiple of {2 * self.levels} channels, and at "
                f"least two for each spike, got the {code}"
            )
        for part in arrays.parts(values, _AT_ONCE):
            rows = self.feature_rows(part)
            if self.origin is not None:
                rows = same_length(rows, len(self.origin)) - self.origin.astype(np.float32)
            channels = spreading.graded_channels(rows, code, self.levels, self.seed)
            patterns += spreading.evenly_timed(code, channels)
        return patterns


def amounts(numbers: np.ndarray) -> np.ndarray:
    """Waves of each number, in which a middling one is no mere blend of a small and a large one."""
    angles = np.outer(numbers, [0.5, 1.0, 2.0, 4.0]).ravel()
    return np.append(np.cos(angles), np.sin(angles)) / 2
