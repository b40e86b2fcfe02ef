"""Whole numbers that name things, and do not measure them."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.errors import InvalidValueError

_PAIRED = 3  # one spike in this many names two entries, so that their combination can be learnt
_ENTRIES_AT_ONCE = 4096


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class SymbolEncoder(UnfittedEncoder):
    """A whole number, or an array of them, in which 3 is no nearer to 4 than to 9.

    It suits switches, the cells of a board, and Gymnasium's discrete spaces. Each spike names one
    or two entries, with their values. So arrays share as many spikes as they share entries.

    :param skips_zeros: whether a zero means that nothing is there, as in a one-hot vector.

    >>> import nmem
    >>> cards = SymbolEncoder(nmem.CyclicCode(256, 4096))
    >>> hand, other, unlike = cards.encode_many([[3, 7, 1, 9], [3, 7, 1, 2], [4, 8, 2, 2]])
    >>> hand.overlap(other) > 0.6 > 0.2 > hand.overlap(unlike)
    True
    """

    skips_zeros: bool = checks.field(checks.flag, default=False)

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        choices = [self._choices(_whole_numbers(each)) for each in arrays.samples(values)]
        return spreading.from_choices(self.code, choices)

    def _choices(self, symbols: np.ndarray) -> np.ndarray:
        key, spikes = randomness.stream(self.seed, "symbols"), np.arange(self.code.n)
        places = np.flatnonzero(symbols) if self.skips_zeros else np.arange(len(symbols))
        if not len(places):
            return randomness.bits(key, spikes)
        first, second = (self._picked(places, key + turn) for turn in (1, 2))
        second = np.where(spikes % _PAIRED == 0, second, first)
        return randomness.bits(key, spikes, first, symbols[first], second, symbols[second])

    def _picked(self, places: np.ndarray, key: int) -> np.ndarray:
        """Each spike ranks all places in an order of its own, and picks the first of these."""
        key %= 2**64
        orders = randomness.bits(key, np.arange(self.code.n)) | np.uint64(1)
        best, picked = np.full(self.code.n, 2**64 - 1, np.uint64), np.zeros(self.code.n, np.int64)
        for start in range(0, len(places), _ENTRIES_AT_ONCE):
            some = places[start : start + _ENTRIES_AT_ONCE]
            ranks = orders[:, None] * randomness.bits(key, some, 0)
            lowest = ranks.min(axis=1)
            picked = np.where(lowest <= best, some[ranks.argmin(axis=1)], picked)
            best = np.minimum(best, lowest)
        return picked


def _whole_numbers(value: Any) -> np.ndarray:
    numbers = arrays.numbers("symbols", arrays.in_order(value)).ravel()
    if numbers.dtype.kind == "f" and (checks.finite_array("symbols", numbers) % 1).any():
        raise InvalidValueError(f"symbols are whole numbers, got {numbers[numbers % 1 != 0][0]:g}")
    return numbers.astype(np.int64)
