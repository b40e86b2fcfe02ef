"""Spike trains."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem.core import checks, clock, limits
from nmem.core.events import Events, in_order
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

ARRAY_EQ = attrs.cmp_using(eq=np.array_equal, require_same_type=False)


def checked_spikes(
    channels: ArrayLike, times: ArrayLike, size: int, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Channels and times as arrays that pair up and lie in range."""
    channels = checks.indices("channels", channels, size)
    times = checks.times("times", times)
    if len(channels) != len(times):
        raise InvalidValueError(
            f"channels and times must have one length, got {len(channels)} and {len(times)}"
        )
    outside = (times < 0) | (times >= duration)
    if outside.any():
        raise InvalidValueError(
            f"times must be at least 0 and below {duration:g} ms, got {times[outside][0]:g}"
        )
    return channels, times


def refuse_seconds(name: str, channels: np.ndarray, times: np.ndarray, dt: float) -> None:
    """Read as ms, times in seconds crowd off the grid, and fire each channel at over 1 kHz."""
    if len(times) < 2 or times.max() >= len(times) or np.ptp(times) == 0:
        return
    too_fast = times.max() * len(np.unique(channels)) < len(times)
    if too_fast and abs(times / dt - np.rint(times / dt)).max() > 1e-3:
        raise InvalidValueError(
            f"the times of {name} are probably seconds: all {len(times):,} spikes lie within "
            f"{times.max():g} ms. Give them in ms, or with their units"
        )


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


@saveable
@attrs.frozen(init=False, repr=False)
class Spikes:
    """Any spike train on `size` channels, lasting `duration` ms, sorted by time.

    Times with units, such as Brian2's, Neo's or pint's, are converted. When it is played, each
    time goes to the nearest step (a half rounds up, but never past the last step). Two spikes of
    one channel in one step are both delivered.

    >>> Spikes([2, 0, 2], [5.0, 1.0, 3.0], size=3, duration=10.0).times
    array([1., 3., 5.])
    """

    channels: np.ndarray = attrs.field(eq=ARRAY_EQ)
    times: np.ndarray = attrs.field(eq=ARRAY_EQ)
    size: int
    duration: float

    def __init__(self, channels: ArrayLike, times: ArrayLike, size: int, duration: float) -> None:
        size = checks.whole("Spikes.size", size, 1, limits.SIZE)
        duration = checks.milliseconds("Spikes.duration", duration, 0, strict=True)
        channels, times = checked_spikes(channels, times, size, duration)
        order = np.lexsort((channels, times))
        self.__attrs_init__(read_only(channels[order]), read_only(times[order]), size, duration)

    def __len__(self) -> int:
        return len(self.times)

    def __reduce__(self) -> tuple[object, ...]:
        return Spikes, (self.channels, self.times, self.size, self.duration)

    def __repr__(self) -> str:
        return f"<Spikes: {len(self):,} on {self.size:,} channels in {self.duration:g} ms>"


def to_events(spikes: Spikes, dt: float) -> Events:
    """`spikes` on the grid of steps."""
    last = clock.covering_steps(spikes.duration, dt) - 1
    checks.whole("the number of steps in a spike train", last + 1, 1, limits.RUN_STEPS)
    return in_order(np.minimum(clock.to_steps(spikes.times, dt), last), spikes.channels)


def from_events(events: Events, size: int, steps: int, dt: float) -> Spikes:
    """The engine's own output, which needs no checks."""
    times = read_only(clock.to_ms(events.steps, dt))
    return trusted(read_only(events.channels.copy()), times, size, clock.span_ms(steps, dt))


def trusted(channels: np.ndarray, times: np.ndarray, size: int, duration: float) -> Spikes:
    """Spikes from arrays that are known to be in range and in order of time."""
    spikes = Spikes.__new__(Spikes)
    spikes.__attrs_init__(channels, times, size, duration)
    return spikes
