"""Cyclic N-of-M codes and their patterns."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem.core import checks, clock, limits, randomness
from nmem.core.events import Events
from nmem.core.saveable import saveable
from nmem.core.spikes import (
    ARRAY_EQ,
    Spikes,
    checked_spikes,
    from_events,
    read_only,
    refuse_seconds,
)
from nmem.errors import InvalidTypeError, InvalidValueError

_BITS = 24  # hold a channel or a phase


@saveable
@attrs.frozen
class CyclicCode:
    """Patterns in which `n` of `m` channels each spike once in every cycle.

    :param n: spikes in a pattern.
    :param m: channels.
    :param cycle: the length of a cycle (ms).
    :param dt: the time step (ms).

    >>> round(CyclicCode().bits, 2)
    1142.47
    """

    n: int = checks.field(checks.whole, 1, default=75)
    m: int = checks.field(checks.whole, 1, limits.SIZE, default=3200)
    cycle: float = checks.duration(35.0)
    dt: float = checks.field(checks.milliseconds, 1e-6, 1e3, default=0.1)

    def __attrs_post_init__(self) -> None:
        if self.n > self.m:
            raise InvalidValueError(f"CyclicCode.n must be at most m = {self.m}, got {self.n}")
        checks.whole("the number of steps in CyclicCode.cycle", self.steps, 1, limits.CYCLE_STEPS)

    @cached_property
    def steps(self) -> int:
        """Steps in one cycle."""
        return clock.exact_steps("CyclicCode.cycle", self.cycle, self.dt)

    @property
    def bits(self) -> float:
        """Information in one pattern: which channels spike, and at which steps."""
        return log2_choose(self.m, self.n) + self.n * math.log2(self.steps)

    def pattern(self, channels: ArrayLike, times: ArrayLike, *, partial: bool = False) -> "Pattern":
        """The pattern in which `channels` spike at `times` (ms, rounded to the nearest step).

        It has exactly `n` spikes, unless `partial` is set.
        """
        pattern = Pattern(self, channels, times)
        if not partial and len(pattern) != self.n:
            raise InvalidValueError(
                f"a pattern of the {self} has {self.n} spikes, got {len(pattern)}; "
                "pass partial=True for an incomplete one"
            )
        return pattern

    def random_patterns(self, count: int, seed: int = 0) -> list["Pattern"]:
        """`count` independent random patterns. The same seed gives the same ones."""
        count, seed = checks.whole("count", count), checks.whole("seed", seed)
        limits.require_memory(f"{count:,} patterns", count * (40 * self.n + 500))
        return [
            drawn_pattern(self, randomness.stream(seed, "pattern", str(index)))
            for index in range(count)
        ]

    def __str__(self) -> str:
        return f"{self.n}-of-{self.m} code (cycle {self.cycle:g} ms, step {self.dt:g} ms)"


@saveable
@attrs.frozen(init=False, repr=False)
class Pattern:
    """One cycle: distinct `channels`, ascending, each with its phase in `times` (ms).

    Make one with :meth:`CyclicCode.pattern` or an encoder.
    """

    code: CyclicCode
    channels: np.ndarray = attrs.field(eq=ARRAY_EQ)
    times: np.ndarray = attrs.field(eq=ARRAY_EQ)
    events: Events = attrs.field(eq=False, init=False)  #: the same in steps, for backends

    def __init__(self, code: CyclicCode, channels: ArrayLike, times: ArrayLike) -> None:
        checks.instance("Pattern.code", code, CyclicCode)
        channels, times = checked_spikes(channels, times, code.m, code.cycle)
        distinct, counts = np.unique(channels, return_counts=True)
        if len(distinct) < len(channels):
            raise InvalidValueError(
                f"a pattern's channels must be distinct, got {distinct[counts > 1][0]} repeated"
            )
        if len(times) and times.max() <= code.cycle / 1000:
            refuse_seconds("this pattern", channels, times, code.dt)
        made = from_phases(code, channels, clock.to_steps(times, code.dt) % code.steps)
        self._fill(code, made.channels, made.times, made.events)

    def _fill(
        self, code: CyclicCode, channels: np.ndarray, times: np.ndarray, events: Events
    ) -> None:
        self.__attrs_init__(code, channels, times)
        object.__setattr__(self, "events", events)

    def repeat(self, cycles: int) -> Spikes:
        """The spike train that plays this pattern `cycles` times."""
        code = self.code
        cycles = checks.whole("cycles", cycles, 1, limits.RUN_STEPS // code.steps)
        limits.require_memory(f"{cycles:,} cycles of a pattern", 40 * cycles * len(self))
        return from_events(repeated(self, range(cycles)), code.m, cycles * code.steps, code.dt)

    def overlap(self, other: "Pattern") -> float:
        """The number of channels that both patterns use, as a share of `n`."""
        check_pattern("the other pattern", other, self.code)
        return len(np.intersect1d(self.channels, other.channels, assume_unique=True)) / self.code.n

    def __len__(self) -> int:
        return len(self.channels)

    def __reduce__(self) -> tuple[object, ...]:
        return from_phases, (self.code, self.events.channels, self.events.steps)

    def __hash__(self) -> int:
        return hash((self.code, self.channels.tobytes(), self.times.tobytes()))

    def __repr__(self) -> str:
        return f"<Pattern: {len(self)} spikes of the {self.code}>"


def log2_choose(m: float, n: float) -> float:
    """Bits needed to choose `n` things of `m`."""
    return (math.lgamma(m + 1) - math.lgamma(n + 1) - math.lgamma(m - n + 1)) / math.log(2)


def from_phases(code: CyclicCode, channels: np.ndarray, phases: np.ndarray) -> Pattern:
    """A pattern from int64 channels and steps that are known to be valid."""
    return from_phase_rows(code, np.asarray(channels)[None], np.asarray(phases)[None])[0]


def from_phase_rows(code: CyclicCode, channels: np.ndarray, phases: np.ndarray) -> list[Pattern]:
    """:func:`from_phases` for each row, sorted all at once."""
    by_channel, by_phase = channels << _BITS | phases, phases << _BITS | channels
    by_channel.sort()
    by_phase.sort()
    low = 2**_BITS - 1
    fields = by_channel >> _BITS, clock.to_ms(by_channel & low, code.dt)
    patterns = [Pattern.__new__(Pattern) for _ in channels]
    events = map(Events, by_phase >> _BITS, by_phase & low)
    for pattern, own, times, played in zip(patterns, *map(read_only, fields), events):
        pattern._fill(code, own, times, played)
    return patterns


def from_ordered_rows(code: CyclicCode, channels: np.ndarray, phases: np.ndarray) -> list[Pattern]:
    """:func:`from_phase_rows` for rows that ascend, and share one row of phases that never fall."""
    times, patterns = read_only(clock.to_ms(phases, code.dt)), []
    for own in read_only(channels):
        patterns.append(pattern := Pattern.__new__(Pattern))
        pattern._fill(code, own, times, Events(phases, own))
    return patterns


def drawn_pattern(code: CyclicCode, key: int) -> Pattern:
    """The random pattern that belongs to a randomness key."""
    channels = randomness.distinct(code.n, code.m, key)
    return from_phases(code, channels, randomness.below(code.steps, key, channels, 1))


def repeated(pattern: Pattern, cycles: range) -> Events:
    """The pattern's spikes in the numbered cycles."""
    phases, channels = pattern.events
    period = pattern.code.steps
    starts = np.arange(cycles.start * period, cycles.stop * period, period)
    return Events((starts[:, None] + phases).ravel(), channels[None].repeat(len(starts), 0).ravel())


def settled_pattern(code: CyclicCode, spikes: Spikes) -> Pattern:
    """Each channel's first spike in the second cycle, or in the first if there is no second."""
    steps = clock.to_steps(spikes.times, code.dt)
    start = code.steps if clock.covering_steps(spikes.duration, code.dt) >= 2 * code.steps else 0
    return first_spikes(code, Events(steps, spikes.channels).between(start, start + code.steps))


def first_spikes(code: CyclicCode, events: Events) -> Pattern:
    """The phase of each channel's first spike."""
    channels, first = np.unique(events.channels, return_index=True)
    return from_phases(code, channels, events.steps[first] % code.steps)


def check_pattern(name: str, value: object, code: CyclicCode) -> Pattern:
    """`value`, if it is a pattern of `code`."""
    pattern = checks.instance(name, value, Pattern)
    if pattern.code is not code and pattern.code != code:
        raise InvalidValueError(f"{name} is a pattern of the {pattern.code}; expected the {code}")
    return pattern


def check_signal(name: str, value: object, code: CyclicCode) -> Pattern | Spikes:
    """`value`, if it is a pattern of `code` or a spike train on the code's channels."""
    if isinstance(value, Pattern):
        return check_pattern(name, value, code)
    if not isinstance(value, Spikes):
        raise InvalidTypeError(
            f"{name} must be a Pattern or Spikes, got {type(value).__name__}; "
            "use an encoder to turn a value into a pattern"
        )
    if value.size != code.m:
        raise InvalidValueError(f"{name} has size {value.size}; expected {code.m} channels")
    return value
