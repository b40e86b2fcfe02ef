"""How a predictor from a file of version 4 or earlier judges a stream. No new one does so."""

import math

import attrs
import numpy as np

from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.watching.forecasting import Forecasting, Moment, Verdict, as_surprise
from nmem.watching.scorer import Scorer as Scorer  # old pickles look for it here
from nmem.watching.scorer import in_turn
from nmem.watching.views import CODE, CONTEXT

# How much the novelty of each of the four keys counts: level, drift, sequel and hour.
_WEIGHTS = np.array([1.0, 1.4, 0.3, 0.2])
# Habituation takes off a share of recent novelty, and then all of very recent surprise.
_HABIT, _HABIT_KEPT, _ECHO_KEPT = 0.8, 0.5 ** (1 / 400), 0.5 ** (1 / 40)
_HALF_SURPRISING = 0.075


@saveable
@attrs.define(eq=False, slots=False)
class Track(Forecasting):
    """Each of its four keys has a neuron, and its range is that of all readings, however wild."""

    extremes: list[float] = attrs.Factory(list)  # lowest and highest, in this horizon and the last
    habit: np.ndarray = attrs.Factory(lambda: np.zeros(CONTEXT))
    echo: float = 0.0

    def note(self, value: float, moment: Moment) -> None:
        if self.count % self.horizon == 0:
            self.extremes = [value, value, *self.extremes[:2]]
        self.extremes[:2] = min(self.extremes[0], value), max(self.extremes[1], value)
        shrunk = self.range * math.exp(-8 / self.horizon)
        self.range = max(shrunk, max(self.extremes) - min(self.extremes))
        self.remember(value, value)

    def judge(self, cells: np.ndarray, moment: Moment) -> Verdict:
        keys = [*map(in_turn, spreading.in_groups(CODE, cells[:CONTEXT]))]
        scores = self.familiarity.scores(keys, moment.backend).diagonal()
        if moment.learn:
            self.familiarity.teach(keys, 0)
        novelty = (1 - np.rint(scores * CODE.n) / CODE.n).clip(0)
        fresh = float((_WEIGHTS * (novelty - _HABIT * self.habit)).max().clip(0))
        surprise = as_surprise(max(0.0, fresh - self.echo), _HALF_SURPRISING)
        self.habit = np.maximum(self.habit * _HABIT_KEPT, novelty)
        self.echo = max(self.echo * _ECHO_KEPT, fresh)
        return Verdict(surprise, "unlike earlier readings" if surprise else None)
