"""Event-camera streams, with nothing fitted."""

from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.encoders.reading.event_tables import (
    LARGEST_SIDE,
    NMNIST_SIDE,
    counted,
    read_events,
    sensor_size,
)
from nmem.encoders.ready.graded import GradedEncoder

_SLICES, _CELLS, _ALL_CELLS = 3, 12, 30  # across the usual sensor, and with those beyond it


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class MotionEncoder(GradedEncoder):
    """Events, as :class:`EventEncoder` takes them, from a sensor of any size.

    Unless they are given, `width` and `height` come from the first recording. Pixels beyond them
    fall in cells that grow ever wider, so none is out of range.
    """

    width: int | None = checks.field(checks.whole, 1, LARGEST_SIDE, default=None)
    height: int | None = checks.field(checks.whole, 1, LARGEST_SIDE, default=None)

    def measured_by(self, first: Any) -> Self:
        width, height = sensor_size([first])
        return attrs.evolve(self, width=self.width or width, height=self.height or height)

    def features(self, value: Any) -> np.ndarray:
        x, y, t, p = read_events(value)[0]
        if not len(t):
            return np.zeros(2 * _SLICES * _ALL_CELLS**2)
        x, y = (checks.indices(name, each, LARGEST_SIDE) for name, each in zip("xy", (x, y)))
        down, across = _cells_of(y, self.height), _cells_of(x, self.width)
        grids = counted([x, y, t, p], _SLICES, _ALL_CELLS, down, across).ravel()
        return grids / (np.linalg.norm(grids) or 1)


def _cells_of(pixels: np.ndarray, usual: int | None) -> np.ndarray:
    """Where each pixel up to the largest of these lies, in cells."""
    shares = (np.arange(pixels.max() + 1) + 0.5) / (usual or NMNIST_SIDE)
    beyond = 2 * (1 - shares.clip(1) ** -0.5)
    return _CELLS * (shares.clip(max=1) + beyond * (_ALL_CELLS / _CELLS - 1) / 2)
