"""The classical Willshaw matrix, as a yardstick. It has no neurons, and carries no timing."""

from collections.abc import Sequence

import numpy as np

from nmem.core import limits
from nmem.core.codes import CyclicCode, Pattern
from nmem.experiments.stress import Stress, thinned
from nmem.metrics import Score


class Willshaw:
    """One bit a synapse. It learns clean pairs, and answers with its `n` best-matching outputs."""

    def __init__(self, code: CyclicCode, stress: Stress, seed: int) -> None:
        limits.require_memory("the Willshaw matrix", code.m**2)
        self._code, self._stress, self._seed = code, stress, seed
        self._bits = np.zeros((code.m, code.m), bool)

    def store(self, keys: Sequence[Pattern], values: Sequence[Pattern]) -> None:
        for key, value in zip(keys, values):
            self._bits[np.ix_(key.channels, value.channels)] = True

    def score(self, keys: Sequence[Pattern], values: Sequence[Pattern]) -> Score:
        """A cue is the set of channels that spike in one cycle. Ties are broken at random."""
        code, rng, hits = self._code, np.random.default_rng(self._seed), 0
        stray = self._stress.noise * code.m * code.cycle / 1000
        for key, value in zip(keys, values):
            signal = thinned(key, self._stress.missing, self._seed).channels
            cue = np.union1d(signal, rng.integers(code.m, size=rng.poisson(stray)))
            sums = self._bits[cue].sum(axis=0, dtype=np.int32) + rng.random(code.m)
            hits += int(np.isin(np.argpartition(sums, -code.n)[-code.n :], value.channels).sum())
        return Score(hits, code.n * len(keys), code.n * len(keys))
