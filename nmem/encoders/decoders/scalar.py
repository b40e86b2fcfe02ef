"""Scalars: a run of `n` channels that slides along a shuffled line, or round a ring."""

from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders.base import Decoder, Match
from nmem.errors import InvalidValueError


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class ScalarEncoder(Decoder):
    """A number from `low` to `high`, ends included. Values `width` apart share no spike.

    `width` defaults to a tenth of the range, or the least that the code has channels for, and
    values are resolved to ``width / n``. A value out of range is an error, unless it is to be
    clipped or the range is `periodic`, like an angle.

    >>> import nmem
    >>> heading = ScalarEncoder(nmem.CyclicCode(), low=0, high=360, periodic=True)
    >>> heading.decode(heading.encode(-120))
    240.0
    """

    low: float = checks.field(checks.real, default=0.0)
    high: float = checks.field(checks.real, default=1.0)
    width: float | None = checks.positive(None, np.inf)
    periodic: bool = checks.field(checks.flag, default=False)
    clip: bool = checks.field(checks.flag, default=False)

    timed = False

    def __attrs_post_init__(self) -> None:
        self._count_steps()

    @property
    def _steps(self) -> int:
        return self.derived(
            "steps", self._count_steps, self.low, self.high, self.width, self.periodic
        )

    def _count_steps(self) -> int:
        span = checks.real("ScalarEncoder.high - low", self.high - self.low, 0, strict=True)
        n = self.code.n
        fewest, most = (n + 1, self.code.m) if self.periodic else (1, self.code.m - n)
        steps = round(n * span / self.width) if self.width else min(10 * n, most)
        if not fewest <= steps <= most:
            raise InvalidValueError(
                f"ScalarEncoder.width must be from {n * span / max(most, 1):g} to "
                f"{n * span / fewest:g} for this range and the {self.code}, got {self.width}"
            )
        return steps

    @property
    def _line(self) -> np.ndarray:
        return self.derived("line", self._shuffled, self._steps, self.periodic)

    def _shuffled(self) -> np.ndarray:
        """The channels in sliding order. A ring's first ones come again at the end."""
        n, key = self.code.n, randomness.stream(self.seed, "scalar")
        line = randomness.distinct(self._steps + (0 if self.periodic else n), self.code.m, key)
        return np.concatenate([line, line[: n - 1]]) if self.periodic else line

    def encode(self, value: Any) -> Pattern:
        value = arrays.only_entry(value)
        number = checks.real("a scalar", value)
        # An end of the range, rounded to a narrow float, is still that end.
        ends = np.array(
            [self.low, self.high], value.dtype if isinstance(value, np.floating) else float
        )
        if not (self.low <= number <= self.high or number in ends or self.periodic or self.clip):
            raise InvalidValueError(
                f"a scalar must be from {self.low:g} to {self.high:g}, got {value}; "
                "pass clip=True to clip it"
            )
        span = self.high - self.low
        if self.periodic:
            step = round((number - self.low) % span / span * self._steps) % self._steps
        else:
            step = round(min(max((number - self.low) / span, 0), 1) * self._steps)
        return self.at_own_phases(self._line[None, step : step + self.code.n])[0]

    def closest(self, heard: Pattern) -> Match:
        n = self.code.n
        total = np.concatenate([[0], np.isin(self._line, heard.channels).cumsum()])
        hits = total[n:] - total[:-n]
        # Of the steps that tie with the first best one and overlap it, take the middle.
        offsets = np.flatnonzero(hits == hits.max()) - hits.argmax()
        if self.periodic:
            offsets = (offsets + self._steps // 2) % self._steps - self._steps // 2
        step = float(hits.argmax() + offsets[abs(offsets) < n].mean())
        step = step % self._steps if self.periodic else step
        value = min(self.high, self.low + (self.high - self.low) * step / self._steps)
        return self.judged(value, int(hits.max()), heard, 1 + self._steps // n)
