"""One stream of numbers: its recent past, and the two small networks that judge it."""

import math
from typing import Any

import attrs
import numpy as np

from nmem.backends import Executor, Mode, Request, Trial, registry
from nmem.components.inputs import Input, Teacher
from nmem.components.scoring import DeltaSynapse, FamiliarSynapse, ScoringSynapse
from nmem.components.synapses import StaticSynapse
from nmem.core.codes import Pattern
from nmem.core.events import Events, merge
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.graph.network import Network
from nmem.graph.planning import make_plan_to_run
from nmem.memory import racing
from nmem.watching import views
from nmem.watching.views import CODE, CONTEXT, LAGS

_TREND_READINGS, _STEP_READINGS = 24, 2000  # over which the trend and the usual step are averaged

# How much the novelty of each of the four keys counts: level, drift, sequel and hour.
_WEIGHTS = np.array([1.0, 1.4, 0.3, 0.2])
# Habituation takes off a share of recent novelty, and then all of very recent surprise.
_HABIT, _HABIT_KEPT, _ECHO_KEPT = 0.8, 0.5 ** (1 / 400), 0.5 ** (1 / 40)
_HALF_SURPRISING = 0.075  # the novelty, after habituation, that is a surprise of about a half

# A score says a change: `_NO_CHANGE`, plus `_GAIN` times its arcsinh in so many usual steps.
_NO_CHANGE, _GAIN, _STEPS, _REACH = 0.75, 0.18, 3.0, 0.68


@saveable
@attrs.define(eq=False, slots=False)
class Scorer:
    """Neurons that race to threshold under a key, as those of a long-term memory do."""

    network: Network
    _executors: dict[str, Executor] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, rule: type[ScoringSynapse], neurons: int, **options: Any) -> "Scorer":
        parts = racing.parameters(CODE, neurons, rule, **options)
        network = Network().add(key=Input(CODE), cells=parts.cells, urge=Input(_code(1)))
        network.add(teacher=Teacher(_code(neurons))).connect("teacher", "cells")
        network.connect("key", "cells", via=[parts.synapse, parts.inhibition])
        network.connect("urge", "cells", via=StaticSynapse(np.asarray(racing.race(CODE).weight)))
        make_plan_to_run(network.probe("cells").wiring)  # which gives it its synapses
        return cls(network)

    def executor(self, backend: str) -> Executor:
        """Used without a simulation, whose checks would double the cost of a reading."""
        if backend not in self._executors:
            self._executors[backend] = registry.get(backend)(make_plan_to_run(self.network.wiring))
        return self._executors[backend]

    def scores(self, keys: list[Pattern], backend: str) -> np.ndarray:
        """For each key in turn, the score of the neuron of that number."""
        race = racing.race(CODE)
        heard = self.executor(backend).run_many([*map(race.question, keys)], Request({}, True))
        fired = (merge(each.spikes["cells"]) for each in heard)
        return np.array(
            [racing.first_scores(own, race.scores, len(keys))[i] for i, own in enumerate(fired)]
        )

    def teach(self, keys: list[Pattern], step: int) -> None:
        """Each key in turn teaches the neuron of that number, at `step` of its cycle."""
        lessons = [
            Trial({"key": key, "teacher": Events(np.array([step]), np.array([i]))}, 0, CODE.steps)
            for i, key in enumerate(keys)
        ]
        self.executor("numba").run_many(lessons, Request({"cells": Mode.LEARN}, False))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.network,)


def _code(channels: int) -> Any:
    return attrs.evolve(CODE, n=1, m=channels)


@saveable
@attrs.define(eq=False, slots=False)
class Track:
    ahead: int
    horizon: int
    familiarity: Scorer
    forecast: Scorer
    count: int = 0
    recent: np.ndarray = attrs.Factory(lambda: np.zeros(LAGS + 1))  # the latest first
    trend: float = 0.0
    extremes: list[float] = attrs.Factory(list)  # lowest and highest, in this horizon and the last
    range: float = 0.0
    usual_step: float = 0.0
    waiting: list[tuple[float, np.ndarray]] = attrs.Factory(list)  # readings, with their contexts
    habit: np.ndarray = attrs.Factory(lambda: np.zeros(CONTEXT))
    echo: float = 0.0

    @classmethod
    def new(cls, ahead: int, horizon: int) -> "Track":
        familiarity = Scorer.of(FamiliarSynapse, CONTEXT, horizon=horizon)
        return cls(
            ahead, horizon, familiarity, Scorer.of(DeltaSynapse, 1, first_share=_NO_CHANGE / CODE.n)
        )

    @property
    def scale(self) -> float:
        """The range, if that is wide enough for floats to cut it up."""
        return max(self.range, 1e-9 * float(abs(self.recent).max()), 1e-150)

    def note(self, value: float) -> None:
        self.recent = np.append(value, self.recent[:-1]) if self.count else self.recent + value
        self.trend += (value - self.trend) / min(self.count + 1, _TREND_READINGS)
        if self.count % self.horizon == 0:
            self.extremes = [value, value, *self.extremes[:2]]
        self.extremes[:2] = min(self.extremes[0], value), max(self.extremes[1], value)
        # It shrinks gradually, or every view would change at once.
        shrunk = self.range * math.exp(-8 / self.horizon)
        self.range = max(shrunk, max(self.extremes) - min(self.extremes))
        self.count += 1

    def judge(
        self, seconds: float, others: list["Track"], seed: int, backend: str, learn: bool = True
    ) -> tuple[float, float | None]:
        """The surprise of the reading that was last noted, and the forecast. It is then learnt."""
        times = seconds / 86_400 % 1, seconds / 604_800 % 1
        facts = np.append(self.recent, [self.trend, *times, *(each.recent[0] for each in others)])
        ranges = np.array([self.scale] * views.OTHERS + [each.scale for each in others])
        *judged, context = views.keys(facts, ranges, seed)
        familiar = np.rint(self.familiarity.scores(judged, backend) * CODE.n) / CODE.n
        if learn:
            self.familiarity.teach(judged, 0)
        return self._surprise((1 - familiar).clip(0)), self._expected(context, backend, learn)

    def _surprise(self, novelty: np.ndarray) -> float:
        """What was novel lately is less surprising, so that one event raises one alarm."""
        fresh = float((_WEIGHTS * (novelty - _HABIT * self.habit)).max().clip(0))
        surprise = max(0.0, fresh - self.echo)
        self.habit = np.maximum(self.habit * _HABIT_KEPT, novelty)
        self.echo = max(self.echo * _ECHO_KEPT, fresh)
        return min(1.0, surprise / (surprise + _HALF_SURPRISING) * (1 + _HALF_SURPRISING / 1.4))

    def _expected(self, context: Pattern, backend: str, learn: bool) -> float | None:
        value = float(self.recent[0])
        self.waiting.append((value, context.channels))
        if len(self.waiting) <= self.ahead:
            return None
        before, channels = self.waiting.pop(0)
        lessons = min(self.count - self.ahead, _STEP_READINGS, self.horizon)
        # One wild reading must not blunt the forecasts for thousands more.
        step = min(abs(value - before), 100 * self.usual_step or math.inf)
        self.usual_step += (step - self.usual_step) / lessons
        unit = _STEPS * self.usual_step
        change = _GAIN * math.asinh((value - before) / unit) if unit else 0.0
        share = (_NO_CHANGE + min(max(change, -_REACH), _REACH)) / racing.THRESHOLD
        (key,) = spreading.evenly_timed(CODE, channels[None])
        if learn:
            self.forecast.teach([key], round((1 - share) * CODE.steps))
        (score,) = self.forecast.scores([context], backend)
        return value + unit * math.sinh(min(max(score - _NO_CHANGE, -_REACH), _REACH) / _GAIN)
