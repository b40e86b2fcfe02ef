"""Reading scores from spike times: neurons race to threshold, and the best score wins.

In the first cycle the key plays once, and each neuron's potential rises with its score. In the next
two, a steady train of spikes, the *urge*, raises every neuron alike. The higher its score, the
sooner a neuron fires.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.backends.protocol import Trial
from nmem.components.neurons import LIFPopulation
from nmem.components.scoring import ScoringSynapse
from nmem.components.synapses import PooledInhibition
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.events import Events
from nmem.memory.answer import FAMILIAR, Answer
from nmem.memory.presets import Parameters

CYCLES = 3

_MV_A_SCORE = 4.0
THRESHOLD, _LOWEST = 1.5, 0.02  # the scores that fire with no urge, and at the end of it
_REVERSAL = 8000.0  # mV; so far away that a spike does the same at any potential
_CM = 250.0
_SLOW, _FAST = 11.7, 1 / 35  # cycles: the membrane's time constant, and the synapses'
_LARGEST_SHARE, _MOST_SHARES = 0.25, 128.0  # of one synapse, and summed over a key
_URGES_A_CYCLE = 70
_KEY_SHARE, _URGE_SHARES = 0.2, (0.25, 0.95)  # of the cycle of a sprint
_RIVALS, _DOUBT = 20, 0.3


def parameters(
    code: CyclicCode, size: int, kind: type[ScoringSynapse], **options: Any
) -> Parameters:
    """Neurons that add up a cycle's input, and leak little."""
    slow, fast = _SLOW * code.cycle, _FAST * code.cycle
    times = {"tau_m": slow, "tau_exc": fast, "tau_inh": fast, "tau_refrac": 2 * fast}
    volts = {"v_reset": 0.0, "v_thresh": THRESHOLD * _MV_A_SCORE}
    cells = LIFPopulation(size, cm=_CM, e_exc=_REVERSAL, e_inh=-_REVERSAL, **times, **volts)
    score = _weight_of_a_score(code)
    rule = kind(w_score=score, w_balance=_balance(code) * score, **options)
    return Parameters(cells, rule, PooledInhibition(rule.w_balance), repeats=1, rated_share=1.0)


def _weight_of_a_score(code: CyclicCode) -> float:
    return _MV_A_SCORE * _CM / (_REVERSAL * _FAST * code.cycle)


def _balance(code: CyclicCode) -> float:
    return min(_LARGEST_SHARE, _MOST_SHARES / code.n)


class Race(NamedTuple):
    urge: Events
    weight: float  # of each of its spikes (µS)
    scores: np.ndarray  # for each step, that of a neuron which first fires then

    def question(self, key: Pattern) -> Trial:
        """For a network whose inputs are called "key" and "urge"."""
        return Trial({"key": key.events, "urge": self.urge}, 0, len(self.scores))


@lru_cache(maxsize=16)
def race(code: CyclicCode) -> Race:
    period, gap = code.steps, max(1, code.steps // _URGES_A_CYCLE)
    urge = np.arange(period, CYCLES * period, gap)
    cycles = (np.arange(CYCLES * period) + 1) / period
    # The key's own conductances leak too, while it plays.
    lost = 1 / _SLOW + 2 * _balance(code) * code.n * _MV_A_SCORE / _REVERSAL
    kept = -np.expm1(-lost) / lost * np.exp((1 + _FAST - cycles) / _SLOW)
    urged = (cycles - 1 + gap / period / 2).clip(0)
    raised = _SLOW * -np.expm1(-(urged + _FAST * np.expm1(-urged / _FAST)) / _SLOW)
    rate = (THRESHOLD - _LOWEST * kept[-1]) / raised[-1]  # scores a cycle
    scores = (THRESHOLD - rate * raised) / kept
    scores[:period] = scores[period] / cycles[:period]  # these reached threshold unaided
    weight = rate * gap / period * _weight_of_a_score(code)
    return Race(Events(urge, np.zeros_like(urge)), weight, scores)


def key_steps(period: int) -> int:
    """The steps within which a key plays in a :func:`sprint`."""
    return max(1, round(_KEY_SHARE * period))


@lru_cache(maxsize=16)
def sprint(code: CyclicCode) -> Race:
    """The same race within one cycle, for a node of a network: the key, and then a faster urge."""
    period, weight = code.steps, race(code).weight
    cycles, each_spike = (np.arange(period) + 1) / period, weight / _weight_of_a_score(code)
    leak = 2 * _balance(code) * code.n * _MV_A_SCORE / _REVERSAL  # through the key's conductances
    keyed = -np.expm1(-leak) / leak * _response(cycles, np.arange(key_steps(period)) / period)
    keyed /= key_steps(period)
    first, last = (min(period - 1, round(share * period)) for share in _URGE_SHARES)
    urge = np.linspace(first, last, math.ceil(THRESHOLD / each_spike)).astype(np.int64)
    raised = each_spike * _response(cycles, urge / period)
    scores = ((THRESHOLD - raised) / keyed).clip(0)
    return Race(Events(urge, np.zeros_like(urge)), weight, scores)


def _response(cycles: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """The potential at each of these times, in scores, if each spike brings a score of 1."""
    ages = (cycles[:, None] - spikes).clip(0)
    return (np.exp(-ages / _SLOW) - np.exp(-ages / _FAST)).sum(axis=1) / (1 - _FAST / _SLOW)


def first_scores(events: Events, by_step: np.ndarray, size: int) -> np.ndarray:
    """Each neuron's score, from its first spike. One that never fired has 0."""
    scores = np.zeros(size)
    np.maximum.at(scores, events.channels, by_step[events.steps])
    return scores


def unurged_scores(events: Events, code: CyclicCode) -> np.ndarray:
    """With no urge, a key that repeats adds its score in each cycle until the neuron fires."""
    cycles = (np.arange(events.steps.max(initial=0) + 1) + 1) / code.steps
    return first_scores(events, THRESHOLD / (_SLOW * -np.expm1(-cycles / _SLOW)), code.m)


def lead(scores: np.ndarray) -> float:
    """The best score, from 0 to 1, less a share of its nearest rivals', which cast doubt on it."""
    best, *rivals = np.sort(scores)[: -_RIVALS - 2 : -1].tolist()
    return min(1.0, max(0.0, best - _DOUBT * sum(rivals)))


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class RaceAnswer(Answer):
    """Its pattern is the `n` neurons that fired first: those with a clear score, or any if it is a
    best guess."""

    _race: Race
    _best_guess: bool

    @cached_property
    def scores(self) -> np.ndarray:
        """Each neuron's score, read from the time of its first spike."""
        return first_scores(self._events, self._race.scores, self._code.m)

    @property
    def confidence(self) -> float:
        """The mean score of the first `n` neurons to fire, or if `n` is 1 its :func:`lead`."""
        best = float(np.sort(self.scores)[-self._code.n :].mean())
        return lead(self.scores) if self._code.n == 1 else min(1.0, best)

    @cached_property
    def _settled(self) -> Events:
        steps, channels = self._events
        first = np.sort(np.unique(channels, return_index=True)[1])[: self._code.n]
        first = first[self._best_guess | (self._race.scores[steps[first]] >= FAMILIAR)]
        return Events(steps[first], channels[first])
