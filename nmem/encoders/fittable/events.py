"""Event-camera streams."""

from typing import Any

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading.event_tables import LARGEST_SIDE, NMNIST_SIDE, counted, read_events
from nmem.encoders.reading.resampling import contrast


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class EventEncoder(CyclicNofMEncoder):
    """An event camera's file, or a structured array, dict or frame with fields x, y, t and p.

    Files are AEDAT 4, Prophesee's DAT, EVT2 and EVT3 (with the ``events`` extra), or N-MNIST. A
    file that gives its sensor's size overrides the default `width` and `height`.

    Events of a `width` × `height` sensor are counted by polarity, in `slices` equal spans of time,
    on a blurred grid of `side` × `side`. An empty stream gives one fixed pattern.
    """

    width: int = checks.field(checks.whole, 1, LARGEST_SIDE, default=NMNIST_SIDE)
    height: int = checks.field(checks.whole, 1, LARGEST_SIDE, default=NMNIST_SIDE)
    side: int = checks.field(checks.whole, 2, 256, default=12)
    slices: int = checks.field(checks.whole, 1, 256, default=3)

    def features(self, value: Any) -> np.ndarray:
        (x, y, t, p), size = read_events(value)
        width, height = self.width, self.height
        if size and width == height == NMNIST_SIDE:
            width, height = size
        x = checks.indices(f"x, on a sensor of width {width},", x, width)
        y = checks.indices(f"y, on a sensor of height {height},", y, height)
        if not len(t):
            return np.zeros(2 * self.slices * self.side**2)
        down, across = ((np.arange(each) + 0.5) * self.side / each for each in (height, width))
        return contrast(counted([x, y, t, p], self.slices, self.side, down, across))
