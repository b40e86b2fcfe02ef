"""The one rule for what can be stored as a value.

A value is stored only if it can be written down and read back, equal and of the same type:

- text, bytes, booleans and numbers, ``Decimal`` and ``Fraction`` among them, but not NaN;
- dates, times and lengths of time, of Python, NumPy or pandas; UUIDs and paths;
- NumPy's arrays of numbers, text or times;
- members of enums, and tuples, named tuples, lists and dicts of all of these and of None.

NumPy's booleans, numbers and strings stand for the Python ones that they equal.
"""

import datetime
import enum
import importlib
import json
import sys
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np

from nmem.core import arrays
from nmem.errors import InvalidTypeError, InvalidValueError, NmemWarning


def _zoned(moment: Any) -> list[Any]:
    zone = moment.tzinfo  # of zoneinfo, or of pytz
    return [moment.isoformat(), getattr(zone, "key", getattr(zone, "zone", None))]


def _moment(read: Callable[[str], Any]) -> Callable[[list[Any]], Any]:
    return lambda zoned: (
        read(zoned[0]).astimezone(ZoneInfo(zoned[1])) if zoned[1] else read(zoned[0])
    )


def _of_pandas(name: str) -> Callable[[str], Any]:
    return lambda text: getattr(importlib.import_module("pandas"), name)(text)


def _numpy_time(time: Any) -> list[Any]:
    return [int(time.astype(np.int64)), time.dtype.str]


def _from_numpy_time(counted: list[Any]) -> Any:
    return np.int64(counted[0]).astype(counted[1])


_ARRAY_KINDS = "biufcmMSU"

# By the name of a type: how to write a value of it as JSON, and how to read it back.
_KINDS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "bytes": (bytes.hex, bytes.fromhex),
    "complex": (repr, complex),
    "Decimal": (str, Decimal),
    "Fraction": (str, Fraction),
    "UUID": (str, UUID),
    "PosixPath": (str, Path),
    "WindowsPath": (str, Path),
    "PurePosixPath": (str, PurePosixPath),
    "PureWindowsPath": (str, PureWindowsPath),
    "date": (str, datetime.date.fromisoformat),
    "time": (str, datetime.time.fromisoformat),
    "datetime": (_zoned, _moment(datetime.datetime.fromisoformat)),
    "timedelta": (lambda t: [t.days, t.seconds, t.microseconds], lambda t: datetime.timedelta(*t)),
    "datetime64": (_numpy_time, _from_numpy_time),
    "timedelta64": (_numpy_time, _from_numpy_time),
    "Timestamp": (_zoned, _moment(_of_pandas("Timestamp"))),
    "Timedelta": (str, _of_pandas("Timedelta")),
}


def is_simple(item: Any) -> bool:
    """Whether `item` is of one of the types above that hold no other values."""
    return type(item).__name__ in _KINDS and not hasattr(type(item), "__attrs_attrs__")


def column(values: Any) -> Iterable[Any]:
    """Each value of a batch. A frame or array with one column means that column."""
    if arrays.is_frame(values) and len(found := arrays.columns(values)) == 1:
        (values,) = found.values()
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:
        values = arrays.plain("the values", values)[:, 0]
    if not isinstance(values, np.ndarray):  # by way of NumPy, long whole numbers might be rounded
        for method in "to_pylist", "to_list":
            if hasattr(type(values), method) and not arrays.is_frame(values):
                return getattr(values, method)()
    return arrays.samples(values)


def spelling_of(value: Any) -> str:
    """The value written down. Values that differ in content or in type are spelt differently."""
    if value is None:
        raise InvalidValueError("None cannot be stored as a value: it means that nothing is known")
    if type(value) is str and value.isascii():
        return json.dumps(value)
    try:
        text = json.dumps(_written(value))
        whole = _equal(_read(json.loads(text)), _plain(value))
    except InvalidTypeError:
        raise
    except (ValueError, TypeError, ArithmeticError, LookupError, RecursionError):
        whole = False
    if not whole:
        raise InvalidValueError(
            f"the label or value {_shown(value)} would not come back equal to itself, as NaN and "
            "other missing values never do"
        )
    return text


def spelt(text: str) -> Any:
    """The reverse of :func:`spelling_of`. Each call gives a copy of its own."""
    return _read(json.loads(text))


def _equal(read: Any, value: Any) -> bool:
    if isinstance(read, np.ndarray):
        return True  # its very bytes were written
    if isinstance(read, dict):
        return read.keys() == value.keys() and all(_equal(read[key], value[key]) for key in read)
    if isinstance(read, list | tuple):
        return all(map(_equal, read, value))
    return bool(read == value)


def _shown(value: Any) -> str:
    return f"of type {type(value).__name__}" if isinstance(value, int) else f"{value!r:.60}"


def _plain(value: Any) -> Any:
    if type(value) is float or not arrays.is_array(value) or np.ndim(value):
        return value
    value = arrays.plain("a value", value)[()]
    return (
        value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufcUS" else value
    )


def _written(value: Any) -> Any:
    kind = type(value := _plain(value))
    if kind is float and value != value:
        raise ValueError
    if value is None or kind in (str, bool, int, float):
        return value
    if kind is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
        return {"array": [value.dtype.str, value.shape, value.tobytes().hex()]}
    if kind is list:
        return [*map(_written, value)]
    if kind is tuple:
        return {"tuple": [*map(_written, value)]}
    if kind is dict:
        return {"dict": sorted(([*map(_written, pair)] for pair in value.items()), key=json.dumps)}
    if isinstance(value, enum.Enum) or (isinstance(value, tuple) and hasattr(kind, "_fields")):
        inside = value.value if isinstance(value, enum.Enum) else tuple(value)
        _own_classes[name := (kind.__module__, kind.__qualname__)] = kind
        return {"own": [*name, _written(inside)]}
    if kind.__name__ in _KINDS:
        written = {kind.__name__: _KINDS[kind.__name__][0](value)}
        if type(_read(written)) is kind:
            return written
    raise InvalidTypeError(
        f"a label or value cannot be a {kind.__name__}, got {value!r:.60}. It can be text, a "
        "number, a date or time, an enum, an array, or a tuple, list or dict of those"
    )


_own_classes: dict[tuple[str, str], type] = {}


def _read(written: Any) -> Any:
    match written:
        case list():
            return [_read(each) for each in written]
        case {"tuple": items}:
            return tuple(_read(items))
        case {"array": [dtype, shape, data]} if np.dtype(dtype).kind in _ARRAY_KINDS:
            return np.frombuffer(bytearray.fromhex(data), dtype).reshape(shape)
        case {"dict": pairs}:
            return dict(_read(pairs))
        case {"own": [module, name, inside]}:
            return _of_own_class(module, name, _read(inside))
        case dict():
            ((kind, content),) = written.items()
            return _KINDS[kind][1](content)
    return written


def _of_own_class(module: str, name: str, inside: Any) -> Any:
    """A file must not make anything be imported, so only modules that are loaded are searched."""
    kind: Any = _own_classes.get((module, name)) or reduce(
        lambda outer, part: getattr(outer, part, None), name.split("."), sys.modules.get(module)
    )
    if isinstance(kind, enum.EnumType):
        return kind(inside)
    if isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple.__new__(kind, inside)
    message = f"{module}.{name} is not imported, so {inside!r} comes back without its class"
    warnings.warn(message, NmemWarning, stacklevel=2)
    return inside
