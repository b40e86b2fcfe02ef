"""An event camera's events, from a file or any table, and their counts on a grid."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nmem.core import arrays, checks, limits, units
from nmem.encoders.reading import event_files
from nmem.errors import InvalidTypeError, InvalidValueError

_NAMES = {
    "x": ["x"],
    "y": ["y"],
    "t": ["t", "ts", "time", "timestamp"],
    "p": ["p", "on", "pol", "polarity"],
}
NMNIST_SIDE, LARGEST_SIDE = 34, 2**13
_ON = {"on", "1", "+1", "+", "true", "pos", "positive", "up"}
_OFF = {"off", "0", "-1", "-", "false", "neg", "negative", "down"}
_FEWEST_PLAIN = 20  # events in an array with no names, for it to be taken for a recording
_BLUR = 0.6  # of a cell


def counted(
    events: list[np.ndarray], slices: int, side: int, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """The roots of blurred counts. `down` and `across` place each pixel on the grid."""
    x, y, t, p = events
    when = np.minimum((t - t.min()) / (np.ptp(t) or 1) * slices, slices - 1)
    plane, shape = 2 * when.astype(int) + (p > 0), (2 * slices, len(down), len(across))
    limits.require_memory("counting events", 16 * math.prod(shape))
    counts = np.bincount(np.ravel_multi_index((plane, y, x), shape), minlength=math.prod(shape))
    rows, columns = (
        np.exp(-0.5 * ((np.arange(side)[:, None] + 0.5 - each) / _BLUR) ** 2)
        for each in (down, across)
    )
    return np.sqrt(rows @ counts.reshape(shape) @ columns.T)


def has_event_fields(value: Any) -> bool:
    """Whether `value` is a table of events, rather than one row that has the same names."""
    found = _fields(value)
    named = len(found) == len(_NAMES) and np.ndim(value[found["x"]]) == 1
    return named or (_named_columns(value) is not None and len(value) >= _FEWEST_PLAIN)


def _named_columns(events: Any) -> dict[str, np.ndarray] | None:
    """A plain array of four columns: x before y, a time that never falls, and a polarity."""
    if not (isinstance(events, np.ndarray) and events.shape[1:] == (4,)):
        return None
    for order in ("xytp", "txyp", "xypt") if events.dtype.kind in "iuf" else ():
        x, y, t, p = (events[:, order.index(role)] for role in "xytp")
        pixels = (np.append(x, y) % 1 == 0).all() and np.append(x, y).min(initial=0) >= 0
        if pixels and (t[1:] >= t[:-1]).all() and np.isin(p, (-1, 0, 1, 2, 255)).all():
            return {"x": x, "y": y, "t": t, "p": p}
    return None


def sensor_size(values: Iterable[Any]) -> tuple[int, int]:
    """The smallest (width, height) that holds every recording, and N-MNIST's at least."""
    sizes = [(NMNIST_SIDE, NMNIST_SIDE)]
    for (x, y, _, _), size in map(read_events, values):
        sizes.append(size or (int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1))
    return max(width for width, _ in sizes), max(height for _, height in sizes)


def _fields(events: Any) -> dict[str, str]:
    names = {name.casefold(): name for name in arrays.column_names(events) or ()}
    return {role: names[n] for role, known in _NAMES.items() for n in known[::-1] if n in names}


def read_events(value: Any) -> tuple[list[np.ndarray], tuple[int, int] | None]:
    """x, y, t and whether each event is ON; and the sensor's size, if a file gives it."""
    is_file = isinstance(value, str | os.PathLike)
    events, size = event_files.read(Path(value)) if is_file else (value, None)
    events = _named_columns(events) or events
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
    """From 0 and 1, -1 and 1 (also if kept unsigned), 1 and 2, booleans, signs or words."""
    if polarity.size and isinstance(polarity.flat[0], str | bytes):
        words = np.char.strip(np.char.lower(polarity.astype(str)))
        for word in set(words.tolist()) - _ON - _OFF:
            raise InvalidValueError(f"a polarity in words must be 'on' or 'off', got {word!r}")
        return np.isin(words, [*_ON])
    polarity = checks.finite_array("the events' p", polarity)
    used = set(np.unique(polarity).tolist())
    wrapped = used - {1} <= {2.0**bits - 1 for bits in (8, 16, 32, 64)}
    return polarity == 2 if used == {1, 2} else polarity == 1 if wrapped else polarity > 0
