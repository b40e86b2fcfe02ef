"""Vectors, and every sense that can be described by one."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, limits, parts, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import Encoder, all_at_once
from nmem.encoders.fittable import whitening
from nmem.errors import InvalidValueError

_SCORES_AT_ONCE, _ROWS_A_THREAD = 2**19, 256
_MOST_FITTED = 10_000  # samples; more would change whitening little
_FLOAT32_DOUBT = 4e-6  # of a vector's length: about a hundred times the usual error of a score


def fitted(ndim: int = 1) -> Any:
    """An attrs field for an array that `fit` sets."""

    def convert(value: Any) -> np.ndarray | None:
        return None if value is None else checks.finite_array("a fitted array", value, ndim)

    return attrs.field(default=None, kw_only=True, converter=convert, repr=False)


@saveable
@attrs.define(eq=False, slots=False)
class CyclicNofMEncoder(Encoder):
    """Any real vector or embedding. The smaller the angle between two, the more spikes they share.

    Each channel has a random direction and a fixed phase, and the `n` that best line up with the
    vector spike. :meth:`fit` sets the `centre` that angles are measured from, and with it the
    length that vectors must have and the names of any `columns`. A vector at the centre gives one
    fixed pattern. To encode another sense, subclass this and override :meth:`features`.

    Real data varies mostly in a few directions, which makes its keys alike. With `components`,
    :meth:`fit` also whitens it, and evens out the use of the channels.

    :param components: the principal components to keep. More of them tell values apart better,
        and bear noise worse.
    :param whiten: each is divided by its standard deviation to this power.
    :param grouped: whether the channels are cut into `n` groups, with one spike in each. That is
        much quicker for large codes.

    >>> import nmem
    >>> eye = CyclicNofMEncoder(nmem.CyclicCode())
    >>> eye.encode([1, 2, 3]).overlap(eye.encode([1, 2, 3.1])) > 0.9
    True
    """

    centre: np.ndarray | None = fitted()
    components: int | None = checks.field(checks.whole, 1, default=None, kw_only=True)
    whiten: float = checks.field(checks.real, 0, 1, default=0.5, kw_only=True)
    basis: np.ndarray | None = fitted(2)
    evening: np.ndarray | None = fitted(2)
    columns: list[str] | None = attrs.field(default=None, kw_only=True, repr=False)
    grouped: bool = checks.field(checks.flag, default=False, kw_only=True)

    timed = False
    ignores: ClassVar[tuple[str, ...]] = ("scale",)  # as measured from the centre

    def features(self, value: Any) -> np.ndarray:
        """The vector that stands for `value`."""
        return checks.finite_array(
            "a vector", arrays.by_name("a vector", value, self.columns)
        ).ravel()

    def features_many(self, values: np.ndarray) -> np.ndarray:
        """:meth:`features` for each row of an array of numbers. Override it too for speed."""
        return values.reshape(len(values), -1)

    @all_at_once
    def fit(self, values: Iterable[Any]) -> Self:
        values = self.named(values)
        self.columns = arrays.column_names(
            values if arrays.is_array(values) else next(iter(values), 0)
        )
        if self.components and len(values) > _MOST_FITTED and not arrays.is_frame(values):
            chosen = randomness.distinct(
                _MOST_FITTED, len(values), randomness.stream(self.seed, "fit")
            )
            values = [values[i] for i in chosen] if isinstance(values, list) else values[chosen]
        return self.fit_features(self.feature_rows(values))

    def feature_rows(self, values: Iterable[Any]) -> np.ndarray:
        """The features of each value, as the rows of an array."""
        chunks = list(self._chunks(values))
        return np.concatenate(
            [same_length(each, chunks[0].shape[1]) for each in chunks] or [np.zeros((0, 0))]
        )

    @all_at_once
    def fit_features(self, rows: np.ndarray) -> Self:
        """:meth:`fit`, for values whose :meth:`feature_rows` are at hand."""
        if not len(rows):
            raise InvalidValueError("fit needs at least one sample")
        self.centre, self.basis, self.evening = rows.mean(axis=0, dtype=np.float64), None, None
        if (
            self.components and not np.ptp(rows, axis=0).any()
        ):  # one sample has no direction from itself
            self.centre = np.zeros_like(self.centre)
        elif self.components:
            self.basis = whitening.whitening_basis(
                rows - self.centre, self.components, self.whiten, self.seed
            )
            vectors = self._vectors(rows)
            self.evening = whitening.evening(vectors, self._directions(vectors.shape[1]))
        return self

    def encode(self, value: Any) -> Pattern:
        return self.encode_features(self._checked(value)[None])[0]

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        if parts.overridden_later(self, "encode", than="encode_many"):
            return super().encode_many(values)
        if self.grouped and isinstance(values, np.ndarray) and len(values) > _ROWS_A_THREAD:
            from nmem.core import threads  # loads numba

            jobs = [(part,) for part in arrays.parts(values, _ROWS_A_THREAD)]
            return [*chain(*threads.in_parallel(self.encode_many, jobs))]
        patterns: list[Pattern] = []
        length = 0
        for rows in self._chunks(values):
            length = length or rows.shape[1]
            patterns += self.encode_features(same_length(rows, length))
        return patterns

    def encode_features(self, rows: np.ndarray) -> list[Pattern]:
        """:meth:`encode_many`, for values whose :meth:`feature_rows` are at hand."""
        at_once = max(1, _SCORES_AT_ONCE // self.code.m)
        blocks = (
            self._vectors(rows[first : first + at_once]) for first in range(0, len(rows), at_once)
        )
        return [pattern for each in blocks for pattern in self._patterns(each)]

    def _patterns(self, vectors: np.ndarray) -> list[Pattern]:
        if not self.grouped:
            return self.at_own_phases(self._winners(vectors))
        winners = spreading.group_winners(vectors.astype(np.float32), self.code, self.seed)
        return spreading.evenly_timed(self.code, winners)

    @staticmethod
    def named(values: Iterable[Any]) -> Any:
        """`values` in a form that can be read twice, with any names of columns still on it."""
        if arrays.is_frame(values) or isinstance(values, np.ndarray):
            return values
        return (
            arrays.plain("the samples", values)
            if arrays.is_array(values)
            else list(arrays.samples(values))
        )

    def _chunks(self, values: Iterable[Any]) -> Iterator[np.ndarray]:
        at_once = max(1, _SCORES_AT_ONCE // self.code.m)
        if not parts.overridden_later(self, "features", than="features_many"):
            table = self._table(values)
            if table is not None:
                for first in range(0, len(table), at_once):
                    rows = self.features_many(_finite(table, first, at_once))
                    yield checked_length(rows)
                return
        remaining = iter(arrays.samples(values))
        while each := [self._checked(value) for value in islice(remaining, at_once)]:
            yield np.array([same_length(row[None], len(each[0]))[0] for row in each])

    def _table(self, values: Any) -> np.ndarray | None:
        """All of the values as one array of numbers, if that is what they are."""
        if arrays.is_frame(values):
            return arrays.by_name("the table", values, self.columns)
        if arrays.is_sparse(values) or not arrays.is_array(values):
            return None
        table = arrays.plain("the samples", values)
        return table if table.dtype.kind in "biuf" and table.ndim > 1 else None

    def _checked(self, value: Any) -> np.ndarray:
        return checked_length(checks.finite_array("features", self.features(value), ndim=1))

    def _vectors(self, rows: np.ndarray) -> np.ndarray:
        vectors = rows.astype(np.float64)
        if self.centre is not None:
            vectors = same_length(vectors, len(self.centre)) - self.centre
        peaks = abs(vectors).max(axis=1, keepdims=True)
        vectors = np.where(peaks > 0, vectors, 1) / np.where(peaks > 0, peaks, 1)
        if self.basis is None:
            return vectors
        if self.grouped:  # BLAS's own threads would spin beside ours, long after it has finished
            return _times(same_length(vectors, len(self.basis)), self.basis)
        vectors = same_length(vectors, len(self.basis)) @ self.basis
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)

    def _winners(self, vectors: np.ndarray) -> np.ndarray:
        """Scored in float32, and again in float64 where that leaves the last place in doubt."""
        n, m = self.code.n, self.code.m
        exact, quick, longest = self.derived(
            "scoring", lambda: self._scoring(vectors.shape[1]), vectors.shape[1], self.evening
        )
        if self.evening is not None:
            vectors = np.column_stack([vectors, np.ones(len(vectors))])
        scores = vectors.astype(np.float32) @ quick
        ranked = np.partition(scores, max(m - n - 1, 0))
        last, next_best = ranked[:, m - n :].min(axis=1), ranked[:, m - n - 1]
        sure = last - next_best > _FLOAT32_DOUBT * longest * np.linalg.norm(vectors, axis=1)
        winners = np.empty((len(vectors), n), np.int64)
        winners[sure] = (
            np.flatnonzero(scores >= np.where(sure, last, np.inf)[:, None]).reshape(-1, n) % m
        )
        winners[~sure] = np.argpartition(vectors[~sure] @ exact, -n, axis=1)[:, -n:]
        return winners

    def _scoring(self, length: int) -> tuple[np.ndarray, np.ndarray, float]:
        matrix = self._directions(length)
        if self.evening is not None:
            matrix = np.vstack([matrix, -self.evening[0]]) / self.evening[1]
        return matrix, matrix.astype(np.float32), float(np.linalg.norm(matrix, axis=0).max())

    def _directions(self, length: int) -> np.ndarray:
        def make() -> np.ndarray:
            m, key = self.code.m, randomness.stream(self.seed, "directions")
            limits.require_memory(f"projecting {length:,} features", 28 * length * m)
            directions = np.array(
                [randomness.normal(key, row, np.arange(m)) for row in range(length)]
            )
            # At one length, no channel wins more often than another. One feature has only a sign.
            return directions / (np.linalg.norm(directions, axis=0) if length > 1 else 1)

        return self.derived("directions", make, length)


def _times(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """In products too small for BLAS to share out."""
    return np.hstack([vectors @ basis[:, i : i + 8] for i in range(0, basis.shape[1], 8)])


def _finite(table: np.ndarray, first: int, count: int) -> np.ndarray:
    rows = np.ascontiguousarray(table[first : first + count])
    if rows.dtype.kind == "f" and not np.isfinite(rows).all():
        checks.finite_array("the samples", table[: first + count])
    return rows


def checked_length(rows: np.ndarray) -> np.ndarray:
    checks.whole("the length of a vector", rows.shape[-1], 1)
    return rows


def same_length(rows: np.ndarray, length: int) -> np.ndarray:
    if rows.shape[1] != length:
        raise InvalidValueError(f"vectors must have size {length}, got {rows.shape[1]} features")
    return rows
