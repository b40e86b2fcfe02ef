"""Pointing out times that were probably given in seconds."""

import warnings
from typing import Any

import attrs
import numpy as np

from nmem.errors import NmemWarning

_BRIEFEST = 0.1  # ms; under a coarse step, a longer time may well be meant


def warn_of_seconds(part: Any, dt: float) -> None:
    """A time constant is a field called "tau", or "tau_" and more. Only a rise may be so brief."""
    kind = type(part)
    for name in attrs.fields_dict(kind) if attrs.has(kind) else ():
        value = np.asarray(getattr(part, name, None) if name.split("_")[0] == "tau" else None)
        if value.dtype.kind in "iuf" and "rise" not in name:
            warn_if_too_brief(f"{type(part).__name__}.{name}", value, dt)


def warn_if_too_brief(name: str, times: np.ndarray, dt: float) -> None:
    if 0 < (longest := times.max(initial=0)) < min(dt, _BRIEFEST):
        message = (
            f"{name} is {longest:g} ms, which is less than one step of {dt:g} ms. If it is in "
            "seconds, give it in ms"
        )
        warnings.warn(message, NmemWarning, stacklevel=2)
