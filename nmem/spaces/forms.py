"""What can be seen of a key without knowing its sense."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from nmem.core import arrays, units
from nmem.encoders.reading.cells import is_cell
from nmem.errors import InvalidTypeError, InvalidValueError

_MOST_SHOWN = 6


class TableRow(dict):
    """A row of a frame. Unlike a dict's fields, its columns are fixed."""


def first_of(keys: Any) -> Any:
    """The first key of a batch."""
    if arrays.is_sparse(keys):
        return arrays.head(keys, 1)
    first = next(iter(arrays.samples(arrays.head(keys, 1))))
    return TableRow(first) if arrays.is_frame(keys) and isinstance(first, dict) else first


def is_record(key: Any) -> bool:
    return isinstance(key, Mapping) and not isinstance(key, TableRow)


def numbers_in(key: Any) -> np.ndarray | None:
    """The key as an array, if it is numbers in a regular shape."""
    if type(key) is np.ndarray and key.dtype.kind in "biuf":
        return key
    key = list(key.values()) if isinstance(key, TableRow) else key
    is_other = isinstance(key, str | bytes | Mapping | os.PathLike) or hasattr(key, "getbands")
    if is_other or arrays.is_frame(key) or arrays.is_sparse(key) or units.has_units(key):
        return None
    with suppress(InvalidTypeError, InvalidValueError):
        array = arrays.plain("a key", key)
        return array if array.dtype.kind in "biuf" else None
    return None


def squeezed(shape: tuple) -> tuple:
    return tuple(length for length in shape if length != 1)


def described(key: Any) -> str:
    """The form of a key, in a few words."""
    if isinstance(key, Mapping):
        return listed("{}", [f"{name}: {described(part)}" for name, part in key.items()])
    if isinstance(key, str):
        return f"the text {key!r:.30}"
    if is_cell(key):
        return f"{key!s:.30}"
    if isinstance(key, tuple):
        return listed("()", [*map(described, key)])
    if (array := numbers_in(key)) is not None:
        span = f", from {array.min():.4g} to {array.max():.4g}" if array.size else ""
        return f"an array of shape {array.shape}{span}"
    if isinstance(key, list):
        return listed("[]", [*map(described, key[: _MOST_SHOWN + 1])], len(key))
    shape = f" of shape {key.shape}" if hasattr(key, "shape") else ""
    return f"a {type(key).__name__}{shape}"


def listed(
    brackets: str, items: list[str], count: int | None = None, most: int = _MOST_SHOWN
) -> str:
    more = (count or len(items)) - most
    shown = [*items[:most], f"and {more:,} more"] if more > 0 else items
    return f"{brackets[0]}{', '.join(shown)}{brackets[1]}"
