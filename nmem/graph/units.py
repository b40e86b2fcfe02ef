"""Pointing out times that were probably given in seconds."""

import warnings

import attrs
import numpy as np

from nmem.errors import NmemWarning


def warn_of_seconds(part: object, dt: float) -> None:
    """A time constant is a field whose name begins with "tau". Only a rise may be so brief."""
    for name in attrs.fields_dict(type(part)) if attrs.has(type(part)) else ():
        value = np.asarray(getattr(part, name, None) if name.startswith("tau") else None)
        if value.dtype.kind in "iuf" and "rise" not in name:
            warn_if_too_brief(f"{type(part).__name__}.{name}", value, dt)


def warn_if_too_brief(name: str, times: np.ndarray, dt: float) -> None:
    if 0 < (longest := times.max(initial=0)) < dt:
        message = (
            f"{name} is {longest:g} ms, which is less than one step of {dt:g} ms. If it is in "
            "seconds, give it in ms"
        )
        warnings.warn(message, NmemWarning, stacklevel=2)
