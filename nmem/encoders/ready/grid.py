"""Rows that mix numbers in any units, categories, text and gaps."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.encoders.reading.cells import Cells, numeric_categories, read_cells, read_faithfully
from nmem.encoders.reading.texts import simplified

_AXES = 4  # of each spike's grid, at most
_USUAL, _COARSER = 1.4, 2.5  # cells are so many units wide, or up to so many octaves more
_SOFTNESS = 2.0  # units; farther from the origin, a column is read on a logarithmic scale
_APART = 1.2  # units between a category, or a gap, and any other
_EXACT = 8  # when identifying, one spike in this many depends on the whole row
_FEWEST_WORDS = 3  # of a cell that is text, and not a category
_NUMERAL_WEIGHT = 0.4  # of how a numeral is written, beside 1 for a category
_AT_ONCE = 256


class _Grids(NamedTuple):
    """By (column, axis), and by axis. The axes of all the spikes' grids lie side by side."""

    slopes: np.ndarray
    presence: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray  # what makes one number of a spike's cells; 0 for an axis that it lacks


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class GridEncoder(UnfittedEncoder):
    """A row of numbers in any units, categories, text and gaps. Near rows share spikes.

    Each spike names the cell that the row falls in, on a random grid of its own over a few of the
    columns. A column's origin is its first number, and its unit comes from the first that differs.
    Every category, and a gap, has a random place of its own. So nothing is out of range.

    :param exact: whether rows that differ at all get different keys, as identifying them needs.
    :param faithful: whether to keep all that a cell says: the order of its words, every digit of a
        long number, and how a numeral is written. Numerals in text then always count as numbers.

    >>> import nmem
    >>> rows = [[1.4, "red"], [1.5, "red"], [5.9, None]]
    >>> a, b, c = GridEncoder(nmem.CyclicCode()).fit(rows[::-1]).encode_many(rows)
    >>> a.overlap(b) > 0.8 > a.overlap(c)
    True
    """

    exact: bool = checks.field(checks.flag, default=False)
    faithful: bool = checks.field(checks.flag, default=False)
    columns: list[str] | None = attrs.field(default=None, repr=False)
    first_width: int = attrs.field(default=0, repr=False)  # dicts may bring more columns later
    origins: list[float | None] = attrs.field(factory=list, repr=False)
    units: list[float | None] = attrs.field(factory=list, repr=False)
    worded: list[int] = attrs.field(factory=list, repr=False)  # the columns that have had words
    categorical: list[int] | None = attrs.field(default=None, repr=False)  # its numbers are words

    def meeting(self, values: Iterable[Any]) -> Self:
        met = self
        if self.faithful and self.categorical is None:
            met = attrs.evolve(self, categorical=numeric_categories(values, self.columns))
        for part in arrays.parts(values, _AT_ONCE**2):
            met = met._meeting(met._cells(part))
        return met

    def _meeting(self, cells: Cells) -> Self:
        width, new = cells.numbers.shape[1], [None] * (cells.numbers.shape[1] - len(self.units))
        origins, units = self.origins + new, self.units + new
        for index in (index for index, unit in enumerate(units) if unit is None):
            numbers = cells.numbers[:, index][~np.isnan(cells.numbers[:, index])].tolist()
            if numbers and origins[index] is None:
                origins[index] = numbers[0]
            if (origin := origins[index]) is not None:
                units[index] = next((_unit(origin, n) for n in numbers if n != origin), None)
        worded = sorted({*self.worded, *(column for _, column, _ in cells.words)})
        if (origins, units, worded) == (self.origins, self.units, self.worded):
            return self
        met = attrs.evolve(self, columns=cells.names, origins=origins, units=units, worded=worded)
        met.first_width = self.first_width or width
        return met.keeping_derived_of(self)

    def features(self, value: Any) -> np.ndarray:
        """Each number of a row, in its column's units from the origin. Other cells give 0."""
        return self.feature_rows([value])[0]

    def feature_rows(self, values: Iterable[Any]) -> np.ndarray:
        """:meth:`features` for each row."""
        return np.nan_to_num(self._distances(self._cells(values).numbers))

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        parts = (self._channels(self._cells(part)) for part in arrays.parts(values, _AT_ONCE))
        return [pattern for each in parts for pattern in spreading.evenly_timed(self.code, each)]

    def _cells(self, rows: Any) -> Cells:
        if self.faithful:
            return read_faithfully(
                rows, self.columns, len(self.units) or None, self.categorical or ()
            )
        numeric = {index for index, origin in enumerate(self.origins) if origin is not None}
        return read_cells(rows, self.columns, len(self.units) or None, numeric, self.worded)

    def _distances(self, numbers: np.ndarray) -> np.ndarray:
        """A column that has had only one number has no unit yet, and borrows that number's size."""
        new = [None] * (numbers.shape[1] - len(self.units))
        origins = np.array([each or 0.0 for each in self.origins + new])
        units = [unit or abs(origin) or 1.0 for unit, origin in zip(self.units + new, origins)]
        with np.errstate(over="ignore"):
            scaled = ((numbers - origins) / units).clip(-1e300, 1e300)
        return _SOFTNESS * np.arcsinh(scaled / _SOFTNESS)

    def _channels(self, cells: Cells) -> np.ndarray:
        distances, width = self._distances(cells.numbers), cells.numbers.shape[1]
        settings = width, self.first_width, self.exact
        grids = self.derived("grids", lambda: self._grids(width), *settings)
        present = ~np.isnan(distances)
        places = np.where(present, distances, 0) @ grids.slopes + present @ grids.presence
        for (column, word), (rows, weights) in _by_word(cells, self.faithful).items():
            places[rows] += np.outer(weights, grids.slopes[column] * self._place(column, word))
        found = np.floor(places + grids.offsets).astype(np.int64) * grids.weights
        choices = found.reshape(len(found), _AXES, -1).sum(axis=1) >> 40
        if self.exact:
            choices[:, ::_EXACT] = self._whole_rows(cells)
        return spreading.in_groups(self.code, choices)

    def _grids(self, width: int) -> _Grids:
        n, key = self.code.n, randomness.stream(self.seed, "grids")
        axes, spikes, columns = np.arange(_AXES * n), np.tile(np.arange(n), _AXES), np.arange(width)
        fine = randomness.uniform(key, spikes, 0) < (0.5 if self.exact else 0.15)
        octaves = np.where(fine, -6 if self.exact else -4, _COARSER)
        widths = _USUAL * 2 ** (octaves * randomness.uniform(key, spikes, 1))
        first_width = self.first_width or width
        mixed = min(first_width, max(1.5, first_width / 8))  # columns in an axis, on average
        has = randomness.uniform(key, columns[:, None], axes, 2) < mixed / first_width
        slopes = has * randomness.normal(key, columns[:, None], axes, 3) / widths / math.sqrt(mixed)
        used = axes // n <= randomness.below(_AXES, key, spikes, 4)
        return _Grids(
            slopes=slopes,
            presence=slopes * _APART * randomness.normal(key, columns[:, None], axes, 5),
            offsets=randomness.uniform(key, axes, 6),
            weights=used * randomness.bits(key, axes, 7).astype(np.int64),
        )

    def _place(self, column: int, word: str) -> np.ndarray:
        key = randomness.stream(self.seed, "word", str(column), word)
        return (
            _APART * math.sqrt(12) * (randomness.uniform(key, np.arange(_AXES * self.code.n)) - 0.5)
        )

    def _whole_rows(self, cells: Cells) -> np.ndarray:
        spelt: list[list[str]] = [
            [f"{column}:{number + 0.0!r}" for column, number in enumerate(row) if number == number]
            for row in cells.numbers.tolist()
        ]
        for row, column, word in cells.words:
            spelt[row].append(f"{column}={word}")
        spikes = np.arange(0, self.code.n, _EXACT)
        return np.array(
            [randomness.below(2**24, randomness.stream(self.seed, *row), spikes) for row in spelt]
        )


def _unit(origin: float, other: float) -> float:
    """Two numbers may be close by chance, so their size counts too, up to a point."""
    step = min(abs(other - origin), 1e300)
    return max(step, min(0.2 * max(abs(origin), abs(other)), 8 * step))


def _by_word(cells: Cells, faithful: bool) -> dict[tuple[int, str], tuple[list[int], list[float]]]:
    """The rows that have each word of each column, and its weight there."""
    found: dict[tuple[int, str], tuple[list[int], list[float]]] = defaultdict(lambda: ([], []))
    for row, column, text in cells.words:
        words = _words_of(text, faithful)
        is_numeral = not np.isnan(cells.numbers[row, column])
        for word in words:
            found[column, word][0].append(row)
            found[column, word][1].append(_NUMERAL_WEIGHT if is_numeral else len(words) ** -0.5)
    return found


def _words_of(text: str, in_order: bool) -> list[str]:
    """A category is one word. Pairs of neighbours keep the order of a text's words."""
    words = simplified(text).split() if " " in text else []
    if len(set(words)) < _FEWEST_WORDS:
        return [text]
    return sorted({*words, *(map(" ".join, pairwise(words)) if in_order else ())})
