"""Embeddings, and other long vectors whose entries share one unit."""

from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.encoders.fittable.vector import fitted, same_length
from nmem.encoders.reading.cells import read_cells
from nmem.errors import InvalidTypeError

_AT_ONCE = 128
_SIZED = 4  # one spike in this many depends on the length as well as the direction
_NARROWEST, _WIDEST = 0.3, 3.0  # octaves: the bands of lengths that those spikes tell apart


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class EmbeddingEncoder(UnfittedEncoder):
    """A vector of any length, dense or sparse. The smaller the angle, the more spikes are shared.

    The first vector sets the `width`, and the names of any `columns`. A gap counts as zero.

    :param sized: whether its length counts too. If not, only its direction does.
    :param centre: what is taken from each vector first.
    """

    width: int | None = checks.field(checks.whole, 1, default=None)
    columns: list[str] | None = attrs.field(default=None, repr=False)
    sized: bool = checks.field(checks.flag, default=False)
    centre: np.ndarray | None = fitted()

    @property
    def ignores(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.sized else ("scale",)

    def meeting(self, values: Iterable[Any]) -> Self:
        if self.width is not None:
            return self
        if arrays.is_sparse(values):
            return attrs.evolve(self, width=values.shape[1])  # type: ignore[attr-defined]
        cells = read_cells(arrays.head(values, 1), None, None)
        return attrs.evolve(self, width=cells.numbers.shape[1], columns=cells.names)

    def features(self, value: Any) -> np.ndarray:
        """The vector itself."""
        return self.feature_rows([value])[0]

    def feature_rows(self, values: Any) -> Any:
        """The vectors as the rows of an array, which is sparse if they are."""
        if arrays.is_sparse(values) and self.centre is None:
            checks.finite_array("the vectors", (values := values.tocsr()).data)
            arrays.require_width(values.shape[1], self.width)
            return values.astype(np.float64)
        cells = read_cells(values, self.columns, self.width)
        for _, _, word in cells.words[:1]:
            raise InvalidTypeError(f'a vector holds numbers, got {word!r}; pass kind="rows"')
        if self.centre is None:
            return np.nan_to_num(cells.numbers)
        return np.nan_to_num(same_length(cells.numbers, len(self.centre)) - self.centre)

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        patterns: list[Pattern] = []
        for part in arrays.parts(values, _AT_ONCE):
            rows = self.feature_rows(part)
            peaks = arrays.plain("the vectors", abs(rows).max(axis=1)).reshape(-1, 1)
            scales = 1 / peaks.clip(1e-300)  # so that float32 can hold them
            rows = rows.multiply(scales).tocsr() if arrays.is_sparse(rows) else rows * scales
            winners = spreading.group_winners(rows.astype(np.float32), self.code, self.seed)
            if self.sized:
                squares = rows.multiply(rows) if arrays.is_sparse(rows) else rows * rows
                lengths = np.sqrt(np.asarray(squares.sum(axis=1)).reshape(-1, 1)).clip(1e-300)
                winners[:, ::_SIZED] += self._turns(np.log2(lengths) - np.log2(scales))
            patterns += spreading.from_choices(self.code, winners)
        return patterns

    def _turns(self, octaves: np.ndarray) -> np.ndarray:
        """For some of the spikes, a number for the band of lengths that each vector falls in."""
        key, spikes = randomness.stream(self.seed, "lengths"), np.arange(0, self.code.n, _SIZED)
        widths = _NARROWEST * (_WIDEST / _NARROWEST) ** randomness.uniform(key, spikes, 0)
        bands = np.floor(octaves / widths + randomness.uniform(key, spikes, 1)).astype(np.int64)
        return randomness.below(2**24, key, spikes, bands, 2)
