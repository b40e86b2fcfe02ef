"""Event-camera streams."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.encoders.resampling import contrast
from nmem.encoders.vector import CyclicNofMEncoder
from nmem.errors import FileError, InvalidTypeError, InvalidValueError

_EVENT_BYTES = 5
_BLUR = 0.6  # of a cell


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class EventEncoder(CyclicNofMEncoder):
    """An N-MNIST file, or events as a structured array or dict with fields x, y, t and p.

    Events of a `width` × `height` sensor are counted by polarity, in `slices` equal spans of time,
    on a blurred grid of `side` × `side`. An empty stream gives one fixed pattern.
    """

    width: int = checks.field(checks.whole, 1, 2**13, default=34)
    height: int = checks.field(checks.whole, 1, 2**13, default=34)
    side: int = checks.field(checks.whole, 2, 256, default=12)
    slices: int = checks.field(checks.whole, 1, 256, default=3)

    def features(self, value: Any) -> np.ndarray:
        x, y, t, p = _columns(_read(Path(value)) if isinstance(value, str | os.PathLike) else value)
        x = checks.indices(f"x, on a sensor of width {self.width},", x, self.width)
        y = checks.indices(f"y, on a sensor of height {self.height},", y, self.height)
        if not len(t):
            return np.zeros(2 * self.slices * self.side**2)
        when = np.minimum((t - t.min()) / (np.ptp(t) or 1) * self.slices, self.slices - 1)
        plane, shape = 2 * when.astype(int) + (p > 0), (2 * self.slices, self.height, self.width)
        limits.require_memory("counting events", 16 * math.prod(shape))
        counts = np.bincount(np.ravel_multi_index((plane, y, x), shape), minlength=math.prod(shape))
        grids = self._blur(self.height) @ counts.reshape(shape) @ self._blur(self.width).T
        return contrast(np.sqrt(grids))

    def _blur(self, pixels: int) -> np.ndarray:
        positions = (np.arange(pixels) + 0.5) * self.side / pixels
        return np.exp(-0.5 * ((np.arange(self.side)[:, None] + 0.5 - positions) / _BLUR) ** 2)


def _columns(events: Any) -> list[np.ndarray]:
    names = events.dtype.names if isinstance(events, np.ndarray) else events
    if not isinstance(events, Mapping | np.ndarray) or not set("xytp") <= set(names or ()):
        raise InvalidTypeError(
            "events must be a structured array or dict with fields x, y, t and p"
        )
    columns = [checks.finite_array(f"the events' {name}", events[name], ndim=1) for name in "xytp"]
    if len(set(map(len, columns))) > 1:
        raise InvalidValueError(f"x, y, t and p must have one length, got {[*map(len, columns)]}")
    return columns


def _read(path: Path) -> dict[str, np.ndarray]:
    size = checks.whole(f"the size of {path}", path.stat().st_size, 0, limits.MEDIA_VALUES)
    if size % _EVENT_BYTES:
        raise FileError(f"{path} is truncated or not N-MNIST: {size} bytes is not five an event")
    x, y, high, middle, low = np.fromfile(path, np.uint8).reshape(-1, _EVENT_BYTES).T.astype(int)
    return {"x": x, "y": y, "t": (high & 127) << 16 | middle << 8 | low, "p": high >> 7}
