"""Whole series, by their shape and their level."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, randomness
from nmem.core.saveable import saveable
from nmem.encoders.fittable.vector import fitted
from nmem.encoders.reading.resampling import resampled
from nmem.encoders.ready import kernel_contests
from nmem.encoders.ready.graded import GradedEncoder, amounts
from nmem.encoders.ready.kernel_contests import PARTS, RIVALS, TAPS
from nmem.errors import InvalidValueError

_GROUPS, _GAPS = 32, 2 ** np.arange(8)
_POINTS = 32  # to which the level is averaged down
_SOFTNESS = 3.0  # scales from the centre, beyond which a level is read logarithmically

# The weights of features, beside 1 for the shapes that occur anywhere.
_BY_PART, _COURSE, _LEVEL, _SIZE = 0.5, 0.25, 0.3, 0.2


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class ShapeEncoder(GradedEncoder):
    """A series of any length: (length,), (channels, length), or a frame or dict of named readings.

    Its features count which of many small random shapes fit best along it, and follow its level.
    The first series gives each channel its `centre` and `scale`. NaN is a gap, which is bridged.

    :param time_first: whether arrays are by (length, channels) instead.
    """

    time_first: bool = False
    columns: list[str] | None = attrs.field(default=None, repr=False)
    centre: np.ndarray | None = fitted()
    scale: np.ndarray | None = fitted()

    def measured_by(self, first: Any) -> Self:
        columns = arrays.column_names(first) if _is_named(first) else None
        series = attrs.evolve(self, columns=columns)._series(first)
        centre, spread = series.mean(axis=1), series.std(axis=1)
        scale = np.where(spread > 1e-9 * abs(centre), spread, np.where(centre, abs(centre), 1))
        return attrs.evolve(self, columns=columns, centre=centre, scale=scale)

    def feature_rows(self, values: Iterable[Any]) -> np.ndarray:
        from nmem.core import threads  # loads numba

        jobs = [(each,) for each in arrays.samples(values)]
        return np.array(threads.in_parallel(self.features, jobs), np.float32)

    def features(self, value: Any) -> np.ndarray:
        series = self._series(value)
        if self.centre is not None and self.scale is not None:
            series = (series - self.centre[:, None]) / self.scale[:, None]
        sizes = np.hypot(series.std(axis=1, keepdims=True), 0.1)
        shapes = _shapes(((series - series.mean(axis=1, keepdims=True)) / sizes), self.seed)
        levels = _SOFTNESS * np.arcsinh(resampled(series, _POINTS, axis=1) / _SOFTNESS)
        others = [
            _COURSE / np.sqrt(_POINTS) * levels.ravel(),
            _LEVEL * amounts(levels.mean(axis=1) / 2),
            _SIZE * amounts(np.log(sizes)),
        ]
        return np.append(shapes, np.concatenate(others) / np.sqrt(len(series))).astype(np.float32)

    def _series(self, value: Any) -> np.ndarray:
        """By (channel, time), without the gaps at its ends."""
        if _is_named(value):
            series = arrays.by_name("a series", value, self.columns).T
        else:
            series = arrays.numbers("a series", value)
            series = series.T if self.time_first else series
        series, shape = np.array(series, np.float64, ndmin=2), np.shape(series)
        known = ~np.isnan(series)
        if len(shape) not in (1, 2) or not known.any() or np.isinf(series).any():
            raise InvalidValueError(
                f"a series has shape ([channels,] length), and finite readings, got one of {shape}"
            )
        if self.centre is not None and len(series) != len(self.centre):
            raise InvalidValueError(
                f"a series must have {len(self.centre)} channel(s), as the first had, got "
                f"{len(series)}; its shape is ([channels,] length)"
            )
        if known.all():
            return series
        first, last = known.any(axis=0).nonzero()[0][[0, -1]]
        usual = np.zeros(len(series)) if self.centre is None else self.centre
        times = np.arange(first, last + 1)
        return np.array(
            [
                np.interp(times, has.nonzero()[0], row[has]) if has.any() else 0 * times + centre
                for row, has, centre in zip(series, known, usual)
            ]
        )


def _is_named(value: Any) -> bool:
    return arrays.is_frame(value) or isinstance(value, Mapping)


def _shapes(series: np.ndarray, seed: int) -> np.ndarray:
    """A gap between taps counts fully only if its kernels fit in the series."""
    from nmem.core.compiling import compiled

    kernels, mixes = _kernels(len(series), seed)
    length, edge = series.shape[1], TAPS // 2
    weights = (2 * max(length, 2 * TAPS) / (TAPS * _GAPS) - 1).clip(0, 1).astype(np.float32)
    tally = np.zeros((len(_GAPS), 2, 2, _GROUPS, RIVALS, PARTS), np.float32)
    signals = series.astype(np.float32), np.diff(series).astype(np.float32)
    for index, gap in enumerate(_GAPS[weights > 0].tolist()):
        for order, signal in enumerate(signals):
            padded = np.zeros((_GROUPS, signal.shape[1] + 2 * edge * gap), np.float32)
            padded[:, edge * gap : -edge * gap] = np.einsum("gc,ct", mixes[index, order], signal)
            compiled(kernel_contests.hold)(padded, kernels[index, order], gap, tally[index, order])
    weights /= 2 * np.linalg.norm(weights)
    by_part = tally.reshape(len(_GAPS), 4, -1)
    anywhere = np.einsum("gcrp->gcr", by_part.reshape(len(_GAPS), 4, -1, PARTS))
    return np.append(_evened(anywhere, weights), _evened(by_part, _BY_PART * weights))


def _evened(blocks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By (gap, kind, feature), each block with mean 0 and the length of its gap's weight."""
    roots = np.sqrt(blocks)
    roots -= roots.mean(axis=2, keepdims=True)
    return roots * (weights[:, None] / np.linalg.norm(roots, axis=2).clip(1e-9))[:, :, None]


@lru_cache(maxsize=8)
def _kernels(channels: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """By gap, by series or its steps, and by group: the kernels, and the channels that they see."""
    key, groups = randomness.stream(seed, "kernels"), np.arange(len(_GAPS) * 2 * _GROUPS)[:, None]
    kernels = randomness.normal(key, groups, np.arange(RIVALS * TAPS)).reshape(-1, TAPS)
    kernels -= kernels.mean(axis=1, keepdims=True)
    kernels /= abs(kernels).sum(axis=1, keepdims=True)
    mixes = randomness.uniform(key, groups, np.arange(channels), 2) < 1.5 / channels
    mixes |= groups % channels == np.arange(channels)
    shape = len(_GAPS), 2, _GROUPS
    return kernels.astype("f4").reshape(*shape, RIVALS, TAPS), mixes.astype("f4").reshape(
        *shape, -1
    )
