"""A few frames of a film, such as an agent's latest views."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.encoders.reading import pictures
from nmem.encoders.reading.resampling import contrast
from nmem.errors import InvalidValueError

_CELLS, _BLUR = 14, 0.8  # across a frame; of a cell
_REGIONS = 3  # across a frame, in each of which the flow is summed
_WEIGHTS = {"scene": 1.0, "change": 0.8, "flow": 0.6}


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class FrameEncoder(UnfittedEncoder):
    """A stack of images, by (frame, height, width) or (frame, height, width, colour).

    Three things count: the scene, what changes from each frame to the next, and which way it flows.
    Each has a fixed weight, so a small thing that moves is not lost in a still background.

    :param frames_last: whether stacks are by (height, width, frame) instead.
    """

    frames_last: bool = checks.field(checks.flag, default=False)

    ignores = ("scale",)

    def features(self, value: Any) -> np.ndarray:
        """The vector that stands for `value`."""
        frames = self._blurred(value)
        grey, changes = frames.mean(axis=1), np.diff(frames, axis=0)
        slopes = np.gradient((grey[1:] + grey[:-1]) / 2, axis=(1, 2)) if len(grey) > 1 else []
        regions = _pooling(_CELLS, _REGIONS)
        flow = [regions @ (np.diff(grey, axis=0) * each).sum(axis=0) @ regions.T for each in slopes]
        parts = {
            "scene": contrast(frames[-1] + frames.mean(axis=0)),
            "change": _direction(changes, frames),
            "flow": _direction(np.array(flow), frames**2),
        }
        return np.concatenate([_WEIGHTS[name] * part for name, part in parts.items()])

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        rows = [self.features(each).astype(np.float32)[None] for each in arrays.samples(values)]
        winners = [spreading.group_winners(row, self.code, self.seed)[0] for row in rows]
        return spreading.from_choices(self.code, winners)

    def _blurred(self, value: Any) -> np.ndarray:
        """By (frame, colour, row of cells, column of cells)."""
        stack = arrays.numbers("a stack of frames", value)
        if stack.ndim not in (3, 4) or not stack.size:
            raise InvalidValueError(
                f"a stack has shape (frames, height, width[, colour]), got {stack.shape}"
            )
        stack = pictures.batch(np.moveaxis(stack, -1, 0) if self.frames_last else stack)
        planes = np.moveaxis(checks.finite_array("a stack of frames", stack), -1, 1)
        down, across = (_pooling(pixels, _CELLS) for pixels in planes.shape[2:])
        return down @ planes @ across.T


def _direction(vector: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """With a length of 1, unless it is only the rounding error of what it stands `beside`."""
    length = np.linalg.norm(vector)
    return vector.ravel() / length if length > 1e-9 * abs(beside).max() else 0 * vector.ravel()


@lru_cache(maxsize=16)
def _pooling(pixels: int, cells: int) -> np.ndarray:
    positions = (np.arange(pixels) + 0.5) * cells / pixels
    weights = np.exp(-0.5 * ((np.arange(cells)[:, None] + 0.5 - positions) / _BLUR) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)
