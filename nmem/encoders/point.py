"""Rows of measurements."""

from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.encoders.vector import CyclicNofMEncoder, optional_vector, stacked


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class PointEncoder(CyclicNofMEncoder):
    """A few measurements, such as a position or a row of a table. Near points share spikes.

    Distance counts here, where :class:`CyclicNofMEncoder` sees only direction. :meth:`fit` also
    sets each measurement's `span`, so that their units do not matter; until then it is 1.
    """

    span: np.ndarray | None = attrs.field(default=None, converter=optional_vector, repr=False)

    def features(self, value: Any) -> np.ndarray:
        point = _point(value)
        if self.span is not None:
            point = stacked([point], len(self.span))[0] / self.span
        # Bent round half a circle, two points on one line from the centre differ in direction.
        return np.concatenate([point, np.cos(np.pi * point), np.sin(np.pi * point)])

    def fit(self, values: Iterable[Any]) -> Self:
        points = [_point(value) for value in values]
        if points:
            spread = np.ptp(stacked(points, len(points[0])), axis=0)
            self.span = np.where(spread > 0, spread, 1)
        return super().fit(points)


def _point(value: Any) -> np.ndarray:
    return checks.finite_array("a point", value).ravel()
