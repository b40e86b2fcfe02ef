"""Times that carry their units: Brian2, quantities and Neo, pint, astropy, and time deltas."""

import datetime
from typing import Any

import numpy as np

from nmem.errors import InvalidTypeError

# Each library's quantities have one of these, which no plain container's class has.
_SIGNS = ("dimensionality", "unit", "dimensions", "dim")


def has_units(values: Any) -> bool:
    if isinstance(values, list | tuple):
        one_of_each = {type(each): each for each in values}
        return any(map(has_units, one_of_each.values()))
    if isinstance(values, datetime.timedelta | np.timedelta64):
        return True
    signs = (getattr(type(values), sign, None) for sign in _SIGNS)
    return any(sign is not None and not callable(sign) for sign in signs)  # tensors have dim()


def in_ms(name: str, times: Any) -> Any:
    """Times with units as plain ms. Anything else is returned as it is."""
    if isinstance(times, datetime.timedelta):
        return times / datetime.timedelta(milliseconds=1)
    if isinstance(times, list | tuple):
        return [in_ms(name, each) for each in times] if has_units(times) else times
    if _is_time_delta(times):
        return (np.asarray(times) / np.timedelta64(1, "ms"))[()]
    if not has_units(times):
        return times
    try:
        return np.round(np.asarray(_converted(times), np.float64), 9)[()]
    except (TypeError, ValueError, AttributeError) as error:
        raise InvalidTypeError(f"{name} must be in units of time ({error})") from None


def _is_time_delta(times: Any) -> bool:
    kind = getattr(times, "dtype", None)
    return getattr(kind, "kind", "") == "m" or str(type(kind).__name__) == "Duration"


def _converted(times: Any) -> Any:
    if hasattr(times, "rescale"):
        return np.asarray(times.magnitude, np.float64) * float(times.units.rescale("ms"))
    if hasattr(times, "m_as"):
        return times.m_as("ms")
    if hasattr(times, "to_value"):
        return times.to_value("ms")
    if str(times.dim) not in ("s", "second"):  # Brian2 holds everything in SI units
        raise ValueError(f"got {times.dim}")
    return np.asarray(times, np.float64) * 1000
