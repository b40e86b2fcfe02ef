"""Judging one stream of numbers, by how familiar one neuron finds each of its keys."""

import math
from copy import deepcopy

import attrs
import numpy as np

from nmem.components.scoring import FamiliarSynapse
from nmem.core.saveable import saveable
from nmem.watching import reasons, views, waiting
from nmem.watching.forecasting import (
    STEP_READINGS,
    WILD_STEP,
    Forecasting,
    Moment,
    Verdict,
    as_surprise,
    new_forecast,
)
from nmem.watching.habit import Habit
from nmem.watching.ranging import Range
from nmem.watching.scorer import Scorer, in_turn
from nmem.watching.views import CODE
from nmem.watching.waiting import Wait

ALARM = 0.5
_HALF_SURPRISING, _FOR_A_RECORD = 0.062, 3.0

# For each key of views: how much its novelty counts, tuned on every second stream of NAB, and the
# channels that each of its views has.
_KEYS = {
    views.LEVEL: (1.0, 256),
    views.DRIFT: (1.4, 256),
    views.SEQUEL: (0.25, 512),
    views.HOUR: (0.2, 256),
    views.CHANGE: (0.2, 128),
    views.CALENDAR: (0.14, 256),
}
_WEIGHTS, _WIDTHS = (np.array(each) for each in zip(*_KEYS.values()))
# The keys of waits come after those, and every key has channels of its own.
_STUCK, _CALM, _SILENT = range(3)
_STARTS = np.cumsum([0, *(_WIDTHS * CODE.n), *[waiting.CHANNELS] * 3])
_VIEW_STARTS = _STARTS[: len(_KEYS), None] + _WIDTHS[:, None] * np.arange(CODE.n)

_CALM_SHARE = 1 / 16  # of the range, within which a value counts as staying
_FORESEEN = 1 / 20  # of the range; a forecast so near explains no surprise
_GRACES = 12.0, 12.0, 2.0  # readings, or for a silence their usual intervals
_GAPS_AN_INTERVAL = 4  # with no times, since a few gaps in a row are common
_INTERVALS = 200  # over which the usual one is averaged
SETTLING = 20  # readings of a new stream, all of which are new
_BEFORE_KEEPING = 200  # readings, which are learnt even if they are alarms


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class Lookout(Forecasting):
    """Six keys say what a reading is like, and three say how long something has gone on."""

    spread: Range
    habit: Habit = attrs.Factory(lambda: Habit(np.zeros(len(_KEYS))))
    waits: list[Wait] = attrs.Factory(lambda: [Wait(), Wait(), Wait()])
    deviation: float = 0.0  # of the latest reading, from the trend before it
    stride: float = 0.0  # the usual size of a change from one reading to the next
    interval: float = 0.0  # the usual seconds between readings
    gaps: int = 0  # since the latest reading
    forecasts: list[float] = attrs.Factory(list)  # for the next readings
    is_in_alarm: bool = False  # and is not learning, so that the event stays an alarm
    _spread_before: Range = attrs.field(init=False, default=None)

    @classmethod
    def new(cls, ahead: int, horizon: int) -> "Lookout":
        code, keys = attrs.evolve(CODE, m=int(_STARTS[-1])), len(_STARTS) - 1
        familiarity = Scorer.of(code, FamiliarSynapse, keys, horizon=horizon)
        return cls(ahead, horizon, familiarity, new_forecast(), spread=Range(horizon))

    @property
    def scale(self) -> float:
        return max(self.range, 1e-9 * abs(self.trend), 1e-150)

    @property
    def step_scale(self) -> float:
        return max(self.stride, 1e-6 * self.scale)

    def note(self, value: float, moment: Moment) -> None:
        self._spread_before = deepcopy(self.spread) if moment.keeps_alarms else self.spread
        self.spread.note(value)
        if self.count:
            self.deviation = value - self.trend
            step = min(abs(value - self.recent[0]), WILD_STEP * self.stride or math.inf)
            self.stride += (float(step) - self.stride) / min(self.count, STEP_READINGS)
        self.range = self.spread.span
        if self.range and self.count < SETTLING:  # a wild first reading shows as such only now
            self.trend = self.spread.tamed(self.trend)
            self.stride = min(self.stride, self.range)
            self.usual_step = min(self.usual_step, self.range)
        self.remember(value, self.spread.tamed(value) if self.range else value)

    def judge(self, cells: np.ndarray, moment: Moment) -> Verdict:
        keys = _VIEW_STARTS + cells[list(_KEYS)] % _WIDTHS[:, None]
        ended = [self._stay(_STUCK, 0.0, moment), self._stay(_CALM, _CALM_SHARE, moment)]
        self._measure_silence(moment)
        going_on = self._waits_going_on()
        novelty = self._novelty([*keys, *map(self._wait_key, going_on)], moment)
        waited = self._verdict_on_waits(going_on, novelty[len(keys) :], moment)
        ended.append(self._end_silence(moment))
        seen = self._verdict_on_views(_WEIGHTS * novelty[: len(keys)], moment)
        if moment.learn and not self.is_in_alarm:
            lesson = np.concatenate([*keys, *map(self._wait_key, range(len(ended)), ended)])
            self.familiarity.teach([in_turn(lesson)], 0)
        return max(waited, seen, key=lambda verdict: verdict.surprise)

    def missed(self, moment: Moment) -> Verdict:
        self.gaps += 1
        self._measure_silence(moment)
        if _SILENT not in self._waits_going_on():
            return Verdict(0.0)
        novelty = self._novelty([self._wait_key(_SILENT)], moment)
        return self._verdict_on_waits([_SILENT], novelty, moment)

    def expected(self, cells: np.ndarray, moment: Moment) -> float | None:
        forecast = super().expected(cells, moment)
        if forecast is not None:
            self.forecasts = [*self.forecasts, forecast][-self.ahead :]
        return forecast

    def _novelty(self, keys: list[np.ndarray], moment: Moment) -> np.ndarray:
        """The share of each key's spikes whose synapses are off."""
        scores = self.familiarity.scores([*map(in_turn, keys)], moment.backend)[:, 0]
        return (1 - np.rint(scores * CODE.n) / CODE.n).clip(0)

    def _verdict_on_views(self, novelty: np.ndarray, moment: Moment) -> Verdict:
        news, was_in_alarm = self.habit.news(novelty, self.deviation), self.is_in_alarm
        news = news * _FOR_A_RECORD if self.spread.is_record else news
        if was_in_alarm:  # it lasts for as long as anything is strange, however little
            news = self.habit.fresh(novelty)
        surprise = as_surprise(float(news.max()), _HALF_SURPRISING)
        keeps = moment.keeps_alarms and self.count > _BEFORE_KEEPING
        self.is_in_alarm = keeps and surprise >= ALARM
        if self.is_in_alarm:  # under a wider range, the usual readings would be strange too
            self.spread = self._spread_before
        else:
            self.habit.follow(novelty, self.deviation, self.scale, self.count)
        if not surprise or (was_in_alarm and self.is_in_alarm):
            return Verdict(0.0)
        return Verdict(surprise, self._reason(news, moment))

    def _reason(self, news: np.ndarray, moment: Moment) -> str:
        """A strange level drags the trend with it, and is the better reason."""
        key = views.LEVEL if 2 * news[0] > news.max() else list(_KEYS)[news.argmax()]
        step = float(self.recent[0] - self.recent[1])
        expected = self.forecasts[0] if self.forecasts else float(self.recent[1])
        if key == views.LEVEL and abs(self.recent[0] - expected) < _FORESEEN * self.scale:
            return f"unusually {'high' if self.deviation > 0 else 'low'}"
        usual = reasons.about(self.trend, self.scale), reasons.about(expected, self.scale)
        return reasons.of_key(key, moment.seconds, reasons.about(step, abs(step)), *usual)

    def _stay(self, kind: int, share: float, moment: Moment) -> float:
        """Count one more reading of a stay. If it has ended instead, returns its length."""
        wait, value = self.waits[kind], float(self.recent[0])
        if abs(value - wait.value) <= share * self.range:
            wait.length += 1
            return 0.0
        wait.value = value
        return wait.restart(moment.seconds if moment.is_timed else None, moment.keeps_alarms)

    def _measure_silence(self, moment: Moment) -> None:
        wait = self.waits[_SILENT]
        if moment.is_timed and wait.began is not None and self.interval:
            wait.length = max(0.0, moment.seconds - wait.began) / self.interval
        else:
            wait.length = 1 + self.gaps / _GAPS_AN_INTERVAL

    def _end_silence(self, moment: Moment) -> float:
        wait, self.gaps = self.waits[_SILENT], 0
        if moment.is_timed and wait.began is not None and moment.seconds > wait.began:
            elapsed = min(moment.seconds - wait.began, 4 * self.interval or math.inf)
            share = 1 / min(self.count, _INTERVALS) if self.interval else 1
            self.interval += share * (elapsed - self.interval)
        return wait.restart(moment.seconds if moment.is_timed else None, moment.keeps_alarms)

    def _waits_going_on(self) -> list[int]:
        """Those that could be too long. The first of a stream has nothing to be compared with."""
        return [
            kind
            for kind, wait in enumerate(self.waits)
            if wait.length >= _GRACES[kind] and wait.told < 1
            if self.count - wait.length * (kind != _SILENT) > SETTLING
        ]

    def _wait_key(self, kind: int, length: float | None = None) -> np.ndarray:
        length = self.waits[kind].length if length is None else length
        return _STARTS[len(_KEYS) + kind] + waiting.key(length, _GRACES[kind])

    def _verdict_on_waits(self, kinds: list[int], novelty: np.ndarray, moment: Moment) -> Verdict:
        stuck, calm, _ = self.waits
        surprises = {kind: self.waits[kind].surprise(own) for kind, own in zip(kinds, novelty)}
        if not (surprise := max(surprises.values(), default=0.0)):
            return Verdict(0.0)
        kind = max(surprises, key=surprises.__getitem__)
        if kind != _SILENT and stuck.length >= _GRACES[_STUCK]:  # both stays are one event
            kind, stuck.told, calm.told = _STUCK, surprise, surprise
        wait = self.waits[kind]
        seconds = None if wait.began is None or not moment.is_timed else moment.seconds - wait.began
        if kind == _SILENT:
            told = f"no reading for {reasons.duration(seconds, 0)}"
            return Verdict(
                surprise, told if seconds else f"{self.gaps} readings in a row are missing"
            )
        how = "unchanged" if kind == _STUCK else f"near {reasons.about(wait.value, self.scale)}"
        return Verdict(surprise, f"{how} for {reasons.duration(seconds, wait.length + 1)}")
