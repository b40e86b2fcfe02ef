"""Scoring recalled spikes against taught ones."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nmem.core import checks, clock
from nmem.core.codes import CyclicCode, Pattern, log2_choose
from nmem.core.spikes import Spikes, to_events
from nmem.errors import InvalidValueError

__all__ = ["Score", "bits_recalled", "score"]


class Score(NamedTuple):
    """Counts, over one pair or many."""

    hits: int  #: taught spikes whose neuron fired within the tolerance
    taught: int  #: all taught spikes
    fired: int  #: all spikes of all neurons in the second cycle

    @property
    def recall(self) -> float:
        """Hits over taught spikes."""
        return self.hits / self.taught if self.taught else 0.0

    @property
    def precision(self) -> float:
        """Hits over fired spikes, or 0 for silence. A hit can lie just outside the cycle."""
        return self.hits / max(self.fired, self.hits, 1)

    def __repr__(self) -> str:
        return f"<Score: recall {self.recall:.3f}, precision {self.precision:.3f}>"


def score(answers: object, taught: Pattern | Iterable[Pattern], tolerance: float = 2.0) -> Score:
    """Score an answer or spike train against its pattern, or a list against a list.

    A taught spike at phase t is a hit if its neuron fires within `tolerance` ms of cycle + t.

    >>> pattern = CyclicCode(n=2, m=9).pattern([1, 2], [0.0, 20.0])
    >>> score(Spikes([1, 2], [34.0, 60.0], size=9, duration=105), pattern)
    <Score: recall 0.500, precision 1.000>
    """
    tolerance = checks.real("tolerance", tolerance, 0)
    if isinstance(taught, Pattern):
        answers, taught = [answers], [taught]
    answers, taught = list(answers), list(taught)  # type: ignore[call-overload]
    if len(answers) != len(taught):
        raise InvalidValueError(f"got {len(answers)} answers and {len(taught)} patterns")
    counts = [_score(getattr(a, "spikes", a), data, tolerance) for a, data in zip(answers, taught)]
    return Score(*map(sum, zip((0, 0, 0), *counts)))


def _score(answer: object, data: Pattern, tolerance: float) -> Score:
    spikes, code = checks.instance("an answer", answer, Spikes), data.code
    if spikes.size != code.m or spikes.duration < 2 * code.cycle - code.dt / 2:
        raise InvalidValueError(f"scoring needs two cycles of the {code}, got {spikes}")
    steps, channels = to_events(spikes, code.dt)
    due = np.full(code.m, np.inf)
    due[data.channels] = code.steps + clock.to_steps(data.times, code.dt)
    on_time = abs(steps - due[channels]) <= tolerance / code.dt + 1e-6
    fired = np.count_nonzero(steps // code.steps == 1)
    return Score(len(np.unique(channels[on_time])), len(data), int(fired))


def bits_recalled(result: Score, code: CyclicCode, tolerance: float | None = 2.0) -> float:
    """Information that an average answer gives about its pattern.

    It is the bits of a pattern, less those needed to pick the hits out of the answer and to name
    the spikes that it lacks. A phase counts only as finely as `tolerance`; None counts no timing.
    """
    slots = 1 if tolerance is None else max(1, code.cycle / max(2 * tolerance, code.dt))
    hits = result.recall * code.n
    fired = hits / result.precision if hits else 0
    remaining = log2_choose(fired, hits) + log2_choose(code.m - hits, code.n - hits)
    return max(0.0, log2_choose(code.m, code.n) + hits * math.log2(slots) - remaining)
