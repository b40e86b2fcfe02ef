"""Event-camera streams."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks, limits, units
from nmem.core.saveable import saveable
from nmem.encoders import event_files
from nmem.encoders.resampling import contrast
from nmem.encoders.vector import CyclicNofMEncoder
from nmem.errors import InvalidTypeError, InvalidValueError

_NAMES = {
    "x": ["x"],
    "y": ["y"],
    "t": ["t", "ts", "time", "timestamp"],
    "p": ["p", "on", "pol", "polarity"],
}
_NMNIST_SIDE = 34
_BLUR = 0.6  # of a cell


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class EventEncoder(CyclicNofMEncoder):
    """An event camera's file, or a structured array, dict or frame with fields x, y, t and p.

    Files are AEDAT 4, Prophesee's DAT, EVT2 and EVT3 (with the ``events`` extra), or N-MNIST. A
    file that gives its sensor's size overrides the default `width` and `height`.

    Events of a `width` × `height` sensor are counted by polarity, in `slices` equal spans of time,
    on a blurred grid of `side` × `side`. An empty stream gives one fixed pattern.
    """

    width: int = checks.field(checks.whole, 1, 2**13, default=_NMNIST_SIDE)
    height: int = checks.field(checks.whole, 1, 2**13, default=_NMNIST_SIDE)
    side: int = checks.field(checks.whole, 2, 256, default=12)
    slices: int = checks.field(checks.whole, 1, 256, default=3)

    def features(self, value: Any) -> np.ndarray:
        (x, y, t, p), size = _columns(value)
        width, height = self.width, self.height
        if size and width == height == _NMNIST_SIDE:
            width, height = size
        x = checks.indices(f"x, on a sensor of width {width},", x, width)
        y = checks.indices(f"y, on a sensor of height {height},", y, height)
        if not len(t):
            return np.zeros(2 * self.slices * self.side**2)
        when = np.minimum((t - t.min()) / (np.ptp(t) or 1) * self.slices, self.slices - 1)
        plane, shape = 2 * when.astype(int) + (p > 0), (2 * self.slices, height, width)
        limits.require_memory("counting events", 16 * math.prod(shape))
        counts = np.bincount(np.ravel_multi_index((plane, y, x), shape), minlength=math.prod(shape))
        grids = self._blur(height) @ counts.reshape(shape) @ self._blur(width).T
        return contrast(np.sqrt(grids))

    def _blur(self, pixels: int) -> np.ndarray:
        positions = (np.arange(pixels) + 0.5) * self.side / pixels
        return np.exp(-0.5 * ((np.arange(self.side)[:, None] + 0.5 - positions) / _BLUR) ** 2)


def has_event_fields(value: Any) -> bool:
    """Whether `value` is a table of events, rather than one row that has the same names."""
    return len(found := _fields(value)) == len(_NAMES) and np.ndim(value[found["x"]]) == 1


def sensor_size(values: Iterable[Any]) -> tuple[int, int]:
    """The smallest (width, height) that holds every recording, and N-MNIST's at least."""
    sizes = [(_NMNIST_SIDE, _NMNIST_SIDE)]
    for (x, y, _, _), size in map(_columns, values):
        sizes.append(size or (int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1))
    return max(width for width, _ in sizes), max(height for _, height in sizes)


def _fields(events: Any) -> dict[str, str]:
    names = {name.casefold(): name for name in arrays.column_names(events) or ()}
    return {role: names[n] for role, known in _NAMES.items() for n in known[::-1] if n in names}


def _columns(value: Any) -> tuple[list[np.ndarray], tuple[int, int] | None]:
    """x, y, t and whether each event is ON; and the sensor's size, if a file gives it."""
    is_file = isinstance(value, str | os.PathLike)
    events, size = event_files.read(Path(value)) if is_file else (value, None)
    if len(fields := _fields(events)) < len(_NAMES):
        raise InvalidTypeError(
            "events must be a structured array, dict or DataFrame with fields x, y, t and p"
        )
    x, y, t, p = (
        arrays.plain(
            f"the events' {role}",
            units.in_ms("t", events[fields[role]]) if role == "t" else events[fields[role]],
        )
        for role in "xytp"
    )
    t = (t - t.min()) / np.timedelta64(1, "us") if t.dtype.kind == "M" and len(t) else t
    columns = [
        checks.finite_array(f"the events' {role}", each, ndim=1)
        for role, each in zip("xytp", (x, y, t, _is_on(p)))
    ]
    if len(set(map(len, columns))) > 1:
        raise InvalidValueError(f"x, y, t and p must have one length, got {[*map(len, columns)]}")
    return columns, size


def _is_on(polarity: np.ndarray) -> np.ndarray:
    """From 0 and 1, -1 and 1, False and True, 1 and 2, or "off" and "on"."""
    if polarity.size and isinstance(polarity.flat[0], str):
        words = np.char.lower(polarity.astype(str))
        if not np.isin(words, ("on", "off")).all():
            raise InvalidValueError("a polarity in words must be 'on' or 'off'")
        return words == "on"
    polarity = checks.finite_array("the events' p", polarity)
    return polarity == 2 if set(np.unique(polarity)) == {1, 2} else polarity > 0
