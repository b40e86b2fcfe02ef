"""Windows of multichannel time series."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem.core import arrays, checks
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders.base import all_at_once
from nmem.encoders.fittable.point import at_least_some
from nmem.encoders.fittable.vector import CyclicNofMEncoder, fitted
from nmem.encoders.reading.resampling import resampled
from nmem.errors import InvalidValueError


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class TimeSeriesEncoder(CyclicNofMEncoder):
    """A window of shape (samples,) or (samples, channels), averaged down to `points` samples.

    :meth:`fit` also sets each channel's `scale`, so that their units do not matter. A window of
    zeros gives one fixed pattern; one with no samples is an error.
    """

    points: int = checks.field(checks.whole, 1, 2**16, default=32)
    scale: np.ndarray | None = fitted()

    def features(self, value: Any) -> np.ndarray:
        window = _window(value, self.columns, None if self.scale is None else len(self.scale))
        return (resampled(window, self.points) / (1 if self.scale is None else self.scale)).ravel()

    @all_at_once
    def fit(self, values: Iterable[Any]) -> Self:
        values = list(arrays.samples(values))
        columns = arrays.column_names(values[0]) if values and _is_named(values[0]) else None
        if windows := [_window(value, columns) for value in values]:
            channels = windows[0].shape[1]
            spread = np.concatenate([_window(each, None, channels) for each in windows]).std(axis=0)
            self.scale = at_least_some(spread)
        super().fit(windows)
        self.columns = columns
        return self

    def encode_windows(self, series: ArrayLike, size: int, hop: int = 1) -> list[Pattern]:
        """A pattern for each window of `size` samples, starting every `hop` samples."""
        samples = _window(series, self.columns)
        last = len(samples) - checks.whole("the window size", size, 1, len(samples))
        starts = range(0, last + 1, checks.whole("hop", hop, 1))
        return self.encode_many(samples[start : start + size] for start in starts)


def _is_named(value: Any) -> bool:
    return arrays.is_frame(value) or isinstance(value, Mapping)


def _window(value: Any, columns: list[str] | None, channels: int | None = None) -> np.ndarray:
    window = checks.finite_array(
        "a window", arrays.by_name("a window", value, columns) if _is_named(value) else value
    )
    if window.ndim not in (1, 2) or not window.size:
        raise InvalidValueError(f"a window has shape (samples[, channels]), got {window.shape}")
    window = window.reshape(len(window), -1)
    if channels not in (None, window.shape[1]):
        raise InvalidValueError(f"a window must have {channels} channels, got {window.shape[1]}")
    return window
