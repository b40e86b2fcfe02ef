"""One stream of numbers: its recent past, and the neuron that forecasts it."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from nmem.components.scoring import DeltaSynapse
from nmem.encoders import spreading
from nmem.memory import racing
from nmem.watching import views
from nmem.watching.scorer import Scorer, in_turn
from nmem.watching.views import CODE, CONTEXT, LAGS

TREND_READINGS, STEP_READINGS = 24, 2000  # over which the trend and the usual step are averaged
WILD_STEP = 100  # usual steps; a larger one must not blunt them for thousands more readings

# A score says a change: `_NO_CHANGE`, plus `_GAIN` times its arcsinh in so many usual steps.
_NO_CHANGE, _GAIN, _STEPS, _REACH = 0.75, 0.18, 3.0, 0.68


class Moment(NamedTuple):
    """What is the same for each stream of a reading."""

    seconds: float  # on the wall's clock, when a time was last given
    is_timed: bool  # whether this reading came with one
    seed: int
    backend: str
    learn: bool
    keeps_alarms: bool


class Verdict(NamedTuple):
    surprise: float
    reason: str | None = None


def as_surprise(novelty: float, half: float) -> float:
    """From 0 to 1. A novelty of `half` is a surprise of about a half."""
    return min(1.0, novelty / (novelty + half) * (1 + half / 1.4))


def new_forecast() -> Scorer:
    return Scorer.of(CODE, DeltaSynapse, first_share=_NO_CHANGE / CODE.n)


@attrs.define(eq=False, slots=False)
class Forecasting:
    """Base of the two ways to judge a stream. For each reading: `note`, `judge`, `expected`."""

    ahead: int
    horizon: int
    familiarity: Scorer
    forecast: Scorer
    count: int = 0
    recent: np.ndarray = attrs.Factory(lambda: np.zeros(LAGS + 1))  # the latest first
    trend: float = 0.0
    range: float = 0.0
    usual_step: float = 0.0
    waiting: list[tuple[float, np.ndarray]] = attrs.Factory(list)  # readings, with their contexts

    def note(self, value: float, moment: Moment) -> None:
        raise NotImplementedError

    def judge(self, cells: np.ndarray, moment: Moment) -> Verdict:
        """Of the reading that was last noted, which is then learnt."""
        raise NotImplementedError

    def missed(self, moment: Moment) -> Verdict:
        """Of a gap."""
        return Verdict(0.0)

    @property
    def scale(self) -> float:
        """The range, if that is wide enough for floats to cut it up."""
        return max(self.range, 1e-9 * float(abs(self.recent).max()), 1e-150)

    @property
    def step_scale(self) -> float:
        """The size of a usual change from one reading to the next."""
        return self.scale

    def remember(self, value: float, for_the_trend: float) -> None:
        self.recent = np.append(value, self.recent[:-1]) if self.count else self.recent + value
        self.trend += (for_the_trend - self.trend) / min(self.count + 1, TREND_READINGS)
        self.count += 1

    def cells(self, others: list["Forecasting"], moment: Moment) -> np.ndarray:
        """What each view of each key sees now."""
        step, times = self.recent[0] - self.recent[1], views.times_of(moment.seconds)
        facts = [self.trend, *times, step, *(each.recent[0] for each in others)]
        ranges = [self.scale] * views.STEP + [self.step_scale, *(each.scale for each in others)]
        return views.cells(np.append(self.recent, facts), np.array(ranges), moment.seed)

    def expected(self, cells: np.ndarray, moment: Moment) -> float | None:
        """The forecast. The one that was made for this reading is corrected first."""
        value, context = float(self.recent[0]), spreading.in_groups(CODE, cells[CONTEXT])
        self.waiting.append((value, context))
        if len(self.waiting) <= self.ahead:
            return None
        before, channels = self.waiting.pop(0)
        lessons = min(self.count - self.ahead, STEP_READINGS, self.horizon)
        step = min(abs(value - before), WILD_STEP * self.usual_step or math.inf)
        self.usual_step += (step - self.usual_step) / lessons
        unit = _STEPS * self.usual_step
        change = _GAIN * math.asinh((value - before) / unit) if unit else 0.0
        share = (_NO_CHANGE + min(max(change, -_REACH), _REACH)) / racing.THRESHOLD
        if moment.learn:
            self.forecast.teach([in_turn(channels)], round((1 - share) * CODE.steps))
        score = self.forecast.scores([in_turn(context)], moment.backend).item()
        return value + unit * math.sinh(min(max(score - _NO_CHANGE, -_REACH), _REACH) / _GAIN)
