"""Habituation: one event raises one alarm, and does not hide a larger one that follows it."""

import attrs
import numpy as np

from nmem.core.saveable import saveable

# All tuned on NAB. Each `KEPT` is the share that outlasts a reading.
_HABIT, _HABIT_KEPT = 0.8, 0.5 ** (1 / 400)
_ECHO, _ECHO_KEPT = 0.8, 0.5 ** (1 / 40)
_LARGER, _REACH_KEPT = 4.0, 0.5 ** (1 / 1000)
_WILD = 4.0  # ranges; a reach past this fades as an echo does
_WEARINESS, _EVENTS_KEPT = 0.2, 0.5 ** (1 / 2000)
_AN_EVENT, _TOO_YOUNG = 0.07, 100  # its least novelty; and the readings in which none counts


@saveable
@attrs.define(eq=False)
class Habit:
    """It takes off a share of each key's recent novelty, and then most of very recent surprise.

    What is left counts for less in a stream that has had many events.
    """

    usual: np.ndarray  # each key's recent novelty, times its weight
    echo: float = 0.0
    #: How far readings have lately been above the trend, and below it.
    reach: np.ndarray = attrs.Factory(lambda: np.zeros(2))
    events: float = 0.0

    def fresh(self, novelty: np.ndarray) -> np.ndarray:
        return (novelty - _HABIT * self.usual).clip(0)

    def news(self, novelty: np.ndarray, deviation: float) -> np.ndarray:
        """What is left of each key's novelty."""
        return self._unheard(novelty, deviation) / (1 + _WEARINESS * self.events)

    def _unheard(self, novelty: np.ndarray, deviation: float) -> np.ndarray:
        """All of it, if the reading far outreaches the recent ones on its side."""
        if max(deviation - _LARGER * self.reach[0], -deviation - _LARGER * self.reach[1]) > 0:
            return novelty
        return (self.fresh(novelty) - _ECHO * self.echo).clip(0)

    def follow(self, novelty: np.ndarray, deviation: float, span: float, age: int) -> None:
        is_event = age > _TOO_YOUNG and self._unheard(novelty, deviation).max() > _AN_EVENT
        self.events = self.events * _EVENTS_KEPT + float(is_event)
        self.echo = max(self.echo * _ECHO_KEPT, float(self.fresh(novelty).max()))
        self.usual = np.maximum(self.usual * _HABIT_KEPT, novelty)
        kept = np.where(self.reach > _WILD * span, _ECHO_KEPT, _REACH_KEPT)
        self.reach = np.maximum(self.reach * kept, [deviation, -deviation])
