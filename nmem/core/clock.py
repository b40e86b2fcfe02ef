"""The one place where milliseconds and whole steps are converted."""

import math

import numpy as np

from nmem.errors import InvalidValueError

NEVER = -(2**60)  # the step of something that has not happened

# A float such as 0.15 / 0.1 falls just short of its half.
_HALF = 0.5 + 1e-6


def to_steps(times: np.ndarray, dt: float) -> np.ndarray:
    """The nearest step to each time; a half rounds up."""
    return np.floor(times / dt + _HALF).astype(np.int64)


def nearest_step(time: float, dt: float) -> int:
    """:func:`to_steps` for one time."""
    return math.floor(time / dt + _HALF)


def covering_steps(duration: float, dt: float) -> int:
    """The fewest steps that last at least `duration`."""
    return max(1, math.ceil(duration / dt - 1e-6))


def exact_steps(name: str, duration: float, dt: float) -> int:
    """`duration` in steps, which must be a whole number of them."""
    steps = nearest_step(duration, dt)
    if abs(duration / dt - steps) > 1e-6 + 1e-14 * steps or (steps == 0 and duration > 0):
        hint = "; if that is in seconds, give it in ms" if duration < dt else ""
        raise InvalidValueError(
            f"{name} must be a whole number of steps of dt = {dt:g} ms, got {duration:g} ms{hint}"
        )
    return steps


def to_ms(steps: np.ndarray, dt: float) -> np.ndarray:
    """The time of each step, free of float noise such as 0.30000000000000004."""
    return np.round(steps * dt, 9)


def span_ms(steps: int, dt: float) -> float:
    """:func:`to_ms` for one number of steps."""
    return round(steps * dt, 9)
