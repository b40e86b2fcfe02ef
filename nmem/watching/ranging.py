"""How widely a stream varies, judged so that wild readings cannot spoil it."""

import math

import attrs
import numpy as np

from nmem.core.saveable import saveable

_WINDOW, _LOOKS_APART = 1024, 64  # readings
_TRIMMED = 0.03  # of the distinct readings, at each end
_FENCE = 1.0  # spreads of the rest, past which a reading is wild; chosen on all of NAB
_TAMED = 20.0  # spans
_CLEARLY = 0.01  # of the way from one record to the other


@saveable
@attrs.define(eq=False)
class Range:
    """The span of the readings, with any wild ones brought in to a fence."""

    horizon: int
    window: np.ndarray = attrs.Factory(lambda: np.zeros(_WINDOW))
    count: int = 0
    ends: list[float] = attrs.Factory(list)  # lowest and highest, in this horizon and the last
    span: float = 0.0
    records: list[float] = attrs.Factory(list)  # the lowest and highest ever, however wild
    is_record: bool = False  # whether the latest reading clearly passed one of them

    def note(self, value: float) -> None:
        low, high = self.records or (value, value)
        self.is_record = max(value - high, low - value) > _CLEARLY * (high - low)
        self.records = [min(low, value), max(high, value)]
        self.window[self.count % _WINDOW] = value
        self.count += 1
        is_early = self.count <= min(_WINDOW, self.horizon)
        is_inside = bool(self.ends) and min(self.ends) <= value <= max(self.ends)
        if not is_inside or self.count < _LOOKS_APART or self.count % _LOOKS_APART == 0:
            self._look(afresh=is_early)
        if self.count % self.horizon == 0:
            self.ends = [*self._tame_ends(), *self.ends[:2]]
        # It shrinks gradually, or every view would change at once.
        shrunk = 0.0 if is_early else self.span * math.exp(-8 / self.horizon)
        self.span = max(shrunk, max(self.ends) - min(self.ends))

    def tamed(self, value: float) -> float:
        """A wild reading, brought near enough to the others to be averaged with them."""
        room = _TAMED * self.span
        return min(max(value, min(self.ends) - room), max(self.ends) + room)

    def _look(self, afresh: bool) -> None:
        low, high = self._tame_ends()
        if afresh:
            self.ends = [low, high]
        else:
            self.ends[:2] = min(self.ends[0], low), max(self.ends[1], high)

    def _tame_ends(self) -> tuple[float, float]:
        """A value counts once however often it comes, so a rare beat is as real as a long lull."""
        latest = np.arange(max(0, self.count - min(_WINDOW, self.horizon)), self.count)
        distinct, counts = np.unique(self.window[latest % _WINDOW], return_counts=True)
        if len(distinct) < 3:  # with so little to go by, what has come only once is wild
            tame = distinct[counts > 1] if counts.max() > 1 else distinct
            return float(tame[0]), float(tame[-1])
        trimmed = min(1 + int(_TRIMMED * len(distinct)), (len(distinct) - 1) // 2)
        low, high = distinct[trimmed], distinct[-1 - trimmed]
        fence = _FENCE * max(high - low, np.diff(distinct).min())
        return float(max(distinct[0], low - fence)), float(min(distinct[-1], high + fence))
