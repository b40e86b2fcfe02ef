"""Keys for a stream. Each spike has a view of its own: a few facts about now, each read coarsely.

The spike's channel names the combination of coarse readings, so like moments share spikes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nmem.core import randomness
from nmem.core.codes import CyclicCode

CODE = CyclicCode(128, 2**16)
LAGS = 64

# The facts: the reading and the `LAGS` before it, then these, then each other stream's reading.
TREND, DAY, WEEK, WEEKDAY, STEP, OTHERS = range(LAGS + 1, LAGS + 7)

# The keys of a moment. `CONTEXT` is for a forecast, and the others are judged for familiarity.
LEVEL, DRIFT, SEQUEL, HOUR, CONTEXT, CHANGE, CALENDAR = range(7)
_FARTHEST = 2.0**50  # cells from zero


class _Slot(NamedTuple):
    """One fact of each of a key's views."""

    facts: np.ndarray | int
    octaves: tuple[float, float]  # the fact's range is cut into from 2 ** one to 2 ** the other
    share: float = 1.0  # of the views, which have this slot at all


class _Views(NamedTuple):
    """By (slot, view), with the slots of each key in turn."""

    facts: np.ndarray
    bins: np.ndarray
    offsets: np.ndarray
    stagger: np.ndarray  # when a range grows, the views follow it one by one
    weights: np.ndarray  # what makes one number of a view's readings; 0 for a slot that it lacks
    is_time: np.ndarray
    firsts: np.ndarray  # the first slot of each key


def cells(facts: np.ndarray, ranges: np.ndarray, seed: int) -> np.ndarray:
    """A whole number that names what each view sees, by (key, view).

    `ranges` holds how widely each fact has varied. Those of the times are not used.
    """
    views = _views(len(facts) - OTHERS, seed)
    values = facts[views.facts]
    octave = np.floor(np.log2(ranges)[views.facts] + views.stagger) * ~views.is_time
    unit = np.exp2(views.stagger - 0.5 - octave)
    scaled = values * views.bins * unit
    # A change is read on a scale like a logarithm's, so that its size counts however large it is.
    slot = views.firsts[CHANGE]
    scaled[slot] = np.arcsinh(values[slot] * unit[slot]) * views.bins[slot]
    on_a_dial = (values + views.offsets) % 1 * views.bins
    read = np.floor(np.where(views.is_time, on_a_dial, scaled + views.offsets))
    named = read.clip(-_FARTHEST, _FARTHEST).astype(np.int64) * 4099 + octave.astype(np.int64)
    return np.add.reduceat(named * views.weights, views.firsts) >> 40


def times_of(seconds: float) -> tuple[float, float, float]:
    """The facts `DAY`, `WEEK` and `WEEKDAY`, each as a share of its dial."""
    return seconds / 86_400 % 1, seconds / 604_800 % 1, (seconds // 86_400 % 7 + 0.5) / 7


@lru_cache(maxsize=16)
def _views(others: int, seed: int) -> _Views:
    key, n = randomness.stream(seed, "views"), CODE.n
    turns = iter(range(2**16))

    def even() -> np.ndarray:
        """Shares that cover 0 to 1 evenly, in a new random order."""
        return (randomness.distinct(n, n, key + next(turns)) + 0.5) / n

    def lags(longest: int, or_others: bool = False) -> np.ndarray:
        other = OTHERS + np.arange(n) % max(1, others)
        return np.where(or_others * others * (even() < 0.5), other, longest ** even()).astype(int)

    slots = {
        LEVEL: [_Slot(0, (2.5, 5.5))],
        DRIFT: [_Slot(TREND, (3, 6))],
        SEQUEL: [_Slot(0, (1.5, 4)), _Slot(lags(11), (1, 3.5)), _Slot(lags(11, True), (1, 3.5))],
        HOUR: [_Slot(0, (1.5, 3.5)), _Slot(DAY, (2, 4.5))],
        CONTEXT: [
            _Slot(0, (1, 4), 0.7),
            _Slot(lags(LAGS), (1, 4), 0.5),
            _Slot(lags(LAGS, True), (1, 4), 0.5),
            _Slot(DAY, (2, 6), 0.85),
            _Slot(WEEK, (2.8, 2.8), 0.45),
        ],
        CHANGE: [_Slot(STEP, (-0.5, 1))],
        CALENDAR: [_Slot(0, (1, 2.5)), _Slot(WEEKDAY, (2.8, 2.8)), _Slot(DAY, (1, 3), 0.75)],
    }
    rows = []
    for number, own in slots.items():
        stagger = even()
        for index, (facts, (coarsest, finest), share) in enumerate(own):
            facts, bins = np.broadcast_to(facts, n), 2 ** (coarsest + (finest - coarsest) * even())
            is_time, offsets = np.isin(facts, (DAY, WEEK, WEEKDAY)), even()
            weights = randomness.bits(key, number, index, np.arange(n)).astype(np.int64)
            bins = np.where(is_time, bins.round(), bins)
            rows.append((facts, bins, offsets, stagger, weights * (even() < share), is_time))
    firsts = np.cumsum([0, *map(len, slots.values())])[:-1]
    return _Views._make([*map(np.array, zip(*rows)), firsts])
