"""Rows of measurements."""

from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays
from nmem.core.saveable import saveable
from nmem.encoders.base import all_at_once
from nmem.encoders.fittable.vector import CyclicNofMEncoder, fitted, same_length

_RADIUS = 2.0  # of the sphere that rows are wrapped round, in typical distances from their mean


def _plain_rows(encoder: CyclicNofMEncoder, values: Any) -> np.ndarray:
    """The measurements themselves, in the order of columns that fitting will keep."""
    first = values if arrays.is_array(values) else next(iter(values), None)
    return CyclicNofMEncoder(encoder.code, columns=arrays.column_names(first)).feature_rows(values)


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class PointEncoder(CyclicNofMEncoder):
    """A few measurements, such as a position. Near points share spikes.

    Distance counts here, where :class:`CyclicNofMEncoder` sees only direction. :meth:`fit` also
    sets each measurement's `span`, so that their units do not matter; until then it is 1.
    """

    span: np.ndarray | None = fitted()

    ignores = ()

    def features(self, value: Any) -> np.ndarray:
        return PointEncoder.features_many(self, super().features(value)[None])[0]

    def features_many(self, values: np.ndarray) -> np.ndarray:
        points = values.reshape(len(values), -1).astype(np.float64)
        if self.span is not None:
            points = same_length(points, len(self.span)) / self.span
        # Bent round half a circle, two points on one line from the centre differ in direction.
        return np.hstack([points, np.cos(np.pi * points), np.sin(np.pi * points)])

    @all_at_once
    def fit(self, values: Iterable[Any]) -> Self:
        if len(points := _plain_rows(self, values := self.named(values))):
            self.span = at_least_some(np.ptp(points.astype(np.float64), axis=0))
        return super().fit(values)


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class RowEncoder(CyclicNofMEncoder):
    """A row of a table, with any number of columns in any units. Near rows share spikes.

    :meth:`fit` sets the `mean` and `scale` that standardise each column. Rows are then wrapped
    round a sphere, which keeps near ones near and gives the far ones directions of their own.
    """

    mean: np.ndarray | None = fitted()
    scale: np.ndarray | None = fitted()

    ignores = ()

    def features(self, value: Any) -> np.ndarray:
        return RowEncoder.features_many(self, super().features(value)[None])[0]

    def features_many(self, values: np.ndarray) -> np.ndarray:
        rows = values.reshape(len(values), -1).astype(np.float64)
        if self.mean is not None and self.scale is not None:
            rows = (same_length(rows, len(self.mean)) - self.mean) / self.scale
        rows = rows.clip(-1e100, 1e100) / (_RADIUS * np.sqrt(max(1, rows.shape[1])))
        squares = (rows**2).sum(axis=1, keepdims=True)
        return np.hstack([2 * rows, squares - 1]) / (squares + 1)  # the stereographic projection

    @all_at_once
    def fit(self, values: Iterable[Any]) -> Self:
        if len(rows := _plain_rows(self, values := self.named(values))):
            self.mean = rows.mean(axis=0, dtype=np.float64)
            spread = rows.std(axis=0, dtype=np.float64)
            varies = spread > 1e-12 * abs(self.mean)
            self.scale = np.where(varies, spread, at_least_some(abs(self.mean)))
        return super().fit(values)


def at_least_some(spread: np.ndarray) -> np.ndarray:
    """A spread to divide by: 1 where there is none."""
    return np.where(spread > 0, spread, 1)
