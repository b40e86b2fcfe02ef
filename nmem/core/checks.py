"""Argument checks whose errors give the field, the bound and the value received."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem.core import arrays, units
from nmem.errors import InvalidTypeError, InvalidValueError, LimitError

T = TypeVar("T")


def scalar(name: str, value: Any) -> Any:
    """What a NumPy scalar, or an array or tensor with no dimensions, holds."""
    if type(value) in (int, float):
        return value
    if units.has_units(value) or getattr(value, "ndim", None) == 0:
        return arrays.plain(name, value).tolist()
    return value


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a finite float within the bounds. `strict` leaves out `low` itself."""
    value = scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InvalidTypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise InvalidValueError(f"{name} must be finite, got {value} (NaN or infinity)")
    if number < low or (strict and number == low):
        bound = "above" if strict else "at least"
        raise InvalidValueError(f"{name} must be {bound} {low:g}, got {value}")
    if number > high:
        raise LimitError(f"{name} is limited to {high:,.12g}, got {value}")
    return number


def milliseconds(name: str, value: Any, *bounds: float, strict: bool = False) -> float:
    """:func:`real` for a time, which may carry units. A float32 means what it prints as."""
    value = units.in_ms(name, value)
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))
    return real(name, value, *bounds, strict=strict)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool."""
    return instance(name, scalar(name, value), bool)


def whole(name: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """`value` as an int within the bounds."""
    value = scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InvalidTypeError(f"{name} must be a whole number, got {value!r}")
    if int(value) < low:
        raise InvalidValueError(f"{name} must be at least {low}, got {value}")
    if int(value) > high:
        raise LimitError(f"{name} is limited to {high:,}, got {value}")
    return int(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    """`value`, if it is a `kind`."""
    if not isinstance(value, kind):
        raise InvalidTypeError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    return value


def finite_array(name: str, values: ArrayLike, ndim: int | None = None) -> np.ndarray:
    """A float64 copy of `values`, free of NaN and infinity."""
    array = arrays.as_floats(name, arrays.numbers(name, values))
    if ndim is not None and array.ndim != ndim:
        raise InvalidValueError(f"{name} must have {ndim} dimension(s), got shape {array.shape}")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InvalidValueError(f"{name} must be finite, got NaN or infinity at index {where}")
    return array


def times(name: str, values: ArrayLike) -> np.ndarray:
    """A vector of times in ms. Any units are converted."""
    return finite_array(name, units.in_ms(name, values), ndim=1)


def indices(name: str, values: ArrayLike, size: int) -> np.ndarray:
    """`values` as int64, each a whole number from 0 to `size` - 1."""
    array = finite_array(name, values, ndim=1)
    bad = (array < 0) | (array >= size) | (array != np.floor(array))
    if bad.any():
        raise InvalidValueError(
            f"{name} out of range: must be whole numbers from 0 to {size - 1}, "
            f"got {array[bad][0]:g}"
        )
    return array.astype(np.int64)


def field(
    check: Callable[..., Any],
    *bounds: Any,
    default: Any = attrs.NOTHING,
    kw_only: bool | None = None,
    eq: Any = None,
    **how: Any,
) -> Any:
    """An attrs field that `check` converts. A default of None makes None acceptable."""

    def convert(value: Any, owner: Any, attribute: Any) -> Any:
        if value is None and default is None:
            return None
        return check(f"{type(owner).__name__}.{attribute.name}", value, *bounds, **how)

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(default=default, converter=converter, kw_only=kw_only, eq=eq)


def positive(default: Any = attrs.NOTHING, high: float = 1e9) -> Any:
    """An attrs field for a number above zero."""
    return field(real, 0, high, default=default, strict=True)


def duration(default: Any = attrs.NOTHING, high: float = 1e9, *, zero: bool = False) -> Any:
    """An attrs field for a length of time in ms."""
    return field(milliseconds, 0, high, default=default, strict=not zero)


def non_negative(default: Any = attrs.NOTHING, high: float = 1e9) -> Any:
    """An attrs field for a number of zero or more."""
    return field(real, 0, high, default=default)
