"""Text, in a key that survives typing errors."""

from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern, from_phases
from nmem.core.saveable import saveable
from nmem.encoders.base import Encoder
from nmem.encoders.reading.texts import normalised

_BUCKETS = 2**18
_COMMON = 0.001  # of the fitted texts: a run in more of them than this is worth less
_UNSEEN = 0.02  # the worth of a run that none of them has, which is probably a typing error


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class SpellingEncoder(Encoder):
    """Text, with a spike for each of `n` of its runs of `length` characters.

    A wrong letter changes only the spikes of the runs that hold it. Case and spacing are ignored.
    :meth:`fit` counts how many texts have each run, so that a long text's telling runs are chosen
    before common ones, and before those that no fitted text has.

    >>> import nmem
    >>> words = SpellingEncoder(nmem.CyclicCode())
    >>> words.encode("the cat sat on the mat").overlap(words.encode("the cat sat on the hat")) > 0.6
    True
    """

    length: int = checks.field(checks.whole, 1, 16, default=6)
    texts: int = attrs.field(default=0, repr=False)
    counts: np.ndarray | None = attrs.field(default=None, repr=False)

    ignores = ("case",)

    def fit(self, values: Iterable[Any]) -> Self:
        runs = [self._runs(value) % _BUCKETS for value in arrays.samples(values)]
        counts = np.bincount(np.concatenate([np.zeros(0, np.int64), *runs]), minlength=_BUCKETS)
        self.texts, self.counts = len(runs), counts.astype(np.int32)
        return self

    def encode(self, value: Any) -> Pattern:
        code, runs = self.code, self._runs(value)
        key, worth = randomness.stream(self.seed, "spelling"), self._worth(runs)
        ranks, copies = randomness.uniform(key, runs) / worth, 1 + 2 * code.n // len(runs)
        ranks /= ranks.max() + 1
        while True:  # short texts spike several times for each run
            order = np.argsort((np.arange(copies)[:, None] + ranks).ravel())
            copy, run = np.divmod(order, len(runs))
            channels = randomness.below(code.m, key, runs[run], copy)
            first = np.sort(np.unique(channels, return_index=True)[1])[: code.n]
            if len(first) == code.n:
                phases = randomness.below(code.steps, key, runs[run[first]], copy[first], 1)
                return from_phases(code, channels[first], phases)
            copies *= 2

    def _runs(self, value: Any) -> np.ndarray:
        """A hash of each distinct run."""
        text = normalised(value).ljust(self.length).encode("utf-32-le", "surrogatepass")
        letters = np.frombuffer(text, "<u4")
        shifted = (letters[i : len(letters) - self.length + 1 + i] for i in range(self.length))
        return np.unique(randomness.below(2**62, 0, *shifted))

    def _worth(self, runs: np.ndarray) -> np.ndarray:
        if self.counts is None:
            return np.ones(len(runs))
        counts, common = self.counts[runs % _BUCKETS], max(2.0, _COMMON * self.texts)
        # After only a few texts, most runs that are new are simply new.
        unseen = 1 - (1 - _UNSEEN) * self.texts / (self.texts + 100)
        return np.where(counts > 0, (common / np.maximum(counts, common)), unseen)
