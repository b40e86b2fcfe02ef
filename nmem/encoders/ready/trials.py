"""Trials of a spike recording, by their rates and their timing."""

from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks, spike_lists
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.encoders import spreading
from nmem.encoders.ready.graded import GradedEncoder, amounts

_FEATURES = 4096
_SLOTS = 16  # features for each unit: its counts in 1, 2, 4 and 8 parts of the trial
_WEIGHTS = {1: 0.5, 2: 0.5, 4: 0.5, 8: 0.5, 32: 0.15}  # by the number of parts
_FINEST, _FINE_WEIGHT = 3.0, 0.25  # ms
_RATE_WEIGHT = 0.3
_LONGEST_LATENCY = 10_000.0  # ms
_MOST_IN_A_BIN = 10_000


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class TrialEncoder(GradedEncoder):
    """A trial of any number of units: :class:`~nmem.Spikes`, Neo trains, or each unit's times.

    Its features count each unit's spikes in the whole trial, in ever smaller parts of it, and in
    bins of 3 ms. The first trial sets the `span` that is cut into parts; later ones may be longer.

    :param keeps_zero: whether lists of times count from their zero, so that latency matters, unless
        they begin over ten seconds after it. If not, a late burst counts from its first spike.
    :param rasters: whether a trial is an array of counts, by (unit, bin). A bin is taken for 1 ms.
    """

    span: float | None = checks.duration(None, 1e15)
    keeps_zero: bool = checks.field(checks.flag, default=False)
    rasters: bool = checks.field(checks.flag, default=False)

    def measured_by(self, first: Any) -> Self:
        return attrs.evolve(self, span=self.span or max(self._spikes(first)[2], _FINEST))

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        return super().to_signal(name, self.encode(value) if isinstance(value, Spikes) else value)

    def features(self, value: Any) -> np.ndarray:
        units, times, duration = self._spikes(value)
        span = self.span or max(duration, _FINEST)
        rate = _RATE_WEIGHT * amounts(np.log1p([len(times)]))
        blocks = [(_SLOTS * np.arange(len(rate)), rate)]  # no unit uses its first slot
        for parts, weight in _WEIGHTS.items():
            bins = np.floor(times / span * parts).astype(np.int64) * (parts > 1)
            # The usual bins have features to themselves. Any others share at random.
            usual = (bins >= 0) & (bins < parts) & (2 * parts <= _SLOTS)
            names = np.where(usual, units * _SLOTS + parts + bins, _named(units, bins, parts))
            blocks.append(_roots(names, np.ones(len(names)), weight))
        before, late = np.divmod(times / _FINEST, 1)  # each spike is shared between two bins
        names = np.concatenate([_named(units, before.astype(np.int64) + i, 0) for i in (0, 1)])
        blocks.append(_roots(names, np.append(1 - late, late), _FINE_WEIGHT))
        names, sizes = map(np.concatenate, zip(*blocks))
        where, signs = spreading.places(names, _FEATURES, self.seed)
        return np.bincount(where, signs * sizes, _FEATURES)

    def _spikes(self, value: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """Units, times and the duration. A time on a running clock says nothing of the trial."""
        if self.rasters and not isinstance(value, Spikes):
            counts = checks.finite_array("a raster", value, ndim=2)
            units, bins = counts.nonzero()
            repeats = checks.indices("a raster's counts", counts[units, bins], _MOST_IN_A_BIN)
            return units.repeat(repeats), bins.repeat(repeats) + 0.5, counts.shape[1]
        spikes, start = spike_lists.spikes_and_start(value)
        latest_start = max(spikes.duration, _LONGEST_LATENCY if self.keeps_zero else 0)
        start = start if start < latest_start else 0.0
        return spikes.channels, spikes.times + start, spikes.duration + max(start, 0)


def _named(units: np.ndarray, bins: np.ndarray, parts: int) -> np.ndarray:
    """Numbers that are far enough apart to be given unrelated places."""
    return (((units + 1) << 20) + bins % 2**20) * 64 + parts << 12


def _roots(names: np.ndarray, counts: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The square root of each name's total, which evens out the noise of counts."""
    distinct, index = np.unique(names, return_inverse=True)
    return distinct, weight * np.sqrt(np.bincount(index, counts) / max(1, counts.sum()))
