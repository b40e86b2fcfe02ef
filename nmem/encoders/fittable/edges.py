"""Images, by their edges."""

from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from nmem.core import checks, randomness
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.encoders.fittable import whitening
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading import pictures
from nmem.encoders.reading.resampling import resampled

_BLUR = 0.5  # of a cell
_POWER = 0.4  # brings weak edges nearer to strong ones
_BRIGHTNESS = 0.3  # beside edges
_PIXELS_AT_ONCE = 2**15
_BLOBS, _BLOB_COMPONENTS = 2000, 170


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class EdgeEncoder(CyclicNofMEncoder):
    """An image, as :class:`ImageEncoder` takes it, by its edges in eight directions.

    Small shifts and changes of stroke matter little, so this suits naming what an image shows.

    :param side: images are first brought to this many pixels square.
    :param grid: edges and brightness are pooled on this many cells square.
    :param colour: whether hues are pooled too.
    :param shape: if set, the (height, width) of images that come flattened into rows.
    """

    side: int = checks.field(checks.whole, 4, 512, default=28)
    grid: int = checks.field(checks.whole, 1, 64, default=7)
    colour: bool = checks.field(checks.flag, default=False)
    shape: tuple[int, int] | None = None

    def features(self, value: Any) -> np.ndarray:
        if self.shape and not pictures.is_picture(value):
            return EdgeEncoder.features_many(self, super().features(value)[None])[0]
        return self._described(pictures.pixels(value)[None])[0]

    def features_many(self, values: np.ndarray) -> np.ndarray:
        images = pictures.batch(values, self.shape)
        at_once = max(1, _PIXELS_AT_ONCE // self.side**2)
        return np.concatenate(
            [self._described(images[i : i + at_once]) for i in range(0, len(images), at_once)]
        )

    def _described(self, images: np.ndarray) -> np.ndarray:
        """From (image, height, width, colour). Each image has its own products, so that it gets
        the same rounding in any batch."""
        planes = np.moveaxis(images, -1, 1).astype(np.float64)
        planes -= planes.min(axis=(1, 2, 3), keepdims=True)
        planes = (planes / planes.max(axis=(1, 2, 3), keepdims=True).clip(1e-300)).astype(
            np.float32
        )
        if planes.shape[2:] != (self.side, self.side):
            down, across = (_resizing(length, self.side) for length in planes.shape[2:])
            planes = down @ planes @ across.T
        grey = (
            planes[:, 0]
            if planes.shape[1] == 1
            else (planes * pictures.LUMA[:, None, None].astype(np.float32)).sum(axis=1)
        )
        maps = [*_edges(grey), _BRIGHTNESS * grey]
        if self.colour:
            maps += [np.maximum(planes[:, hue % planes.shape[1]] - grey, 0) for hue in range(3)]
        pooling = _pooling(self.side, self.grid)
        columns = np.stack(maps, axis=2).reshape(len(images), self.side, -1)
        pooled = (pooling @ columns).reshape(len(images), -1, self.side) @ pooling.T
        rows = pooled.reshape(len(images), -1) ** np.float32(_POWER)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)


@lru_cache(maxsize=1)
def usual_spread() -> tuple[np.ndarray, np.ndarray]:
    """A centre and a whitening basis for an :class:`EdgeEncoder` with `colour`, from no data.

    They come from made-up blobs, whose edges vary in much the same ways as those of any image.
    """
    from scipy.ndimage import gaussian_filter

    encoder, key = EdgeEncoder(CyclicCode()), randomness.stream(0, "blobs")
    side, numbers = encoder.side, np.arange(_BLOBS)
    noise = randomness.uniform(key, numbers[:, None], np.arange(side**2)) - 0.5
    blurs, levels = (
        1.5 + 2.5 * randomness.uniform(key, numbers),
        randomness.uniform(key + 1, numbers),
    )
    fields = np.array(
        [
            gaussian_filter(each.reshape(side, side), blur, mode="constant")
            for each, blur in zip(noise, blurs)
        ]
    )
    fields /= fields.std(axis=(1, 2), keepdims=True)
    rows = encoder.features_many((3 * (fields - levels[:, None, None])).clip(0, 1)).astype(float)
    grey = whitening.whitening_basis(rows - rows.mean(axis=0), _BLOB_COMPONENTS, 0.5, 0)
    # Features are by (row of cells, map, column of cells), and the last three maps are hues.
    is_hue = np.arange(encoder.grid**2 * 12) // encoder.grid % 12 >= 9
    centre, basis = np.zeros(len(is_hue)), np.zeros((len(is_hue), grey.shape[1] + is_hue.sum()))
    centre[~is_hue], basis[~is_hue, : grey.shape[1]] = rows.mean(axis=0), grey
    basis[is_hue, grey.shape[1] :] = np.eye(is_hue.sum())
    return centre, basis


def _edges(grey: np.ndarray) -> list[np.ndarray]:
    """Each pixel's gradient, split between the nearest two of eight directions."""
    padded = np.pad(grey, ((0, 0), (1, 1), (1, 1)), mode="edge")
    x, y = padded[:, :, 2:] - padded[:, :, :-2], padded[:, 2:] - padded[:, :-2]
    x = (x[:, :-2] + x[:, 2:]) / 4 + x[:, 1:-1] / 2
    y = (y[:, :, :-2] + y[:, :, 2:]) / 4 + y[:, :, 1:-1] / 2
    right, down = np.maximum(x, 0), np.maximum(y, 0)
    horizontal, vertical = (right, right - x), (down, down - y)
    diagonal = [np.minimum(a, b) * np.float32(2**0.5) for a in horizontal for b in vertical]
    straight = [(each, abs(y)) for each in horizontal] + [(each, abs(x)) for each in vertical]
    return [*diagonal, *(np.maximum(along - other, 0) for along, other in straight)]


@lru_cache(maxsize=16)
def _pooling(pixels: int, cells: int) -> np.ndarray:
    positions = (np.arange(pixels) + 0.5) * cells / pixels
    weights = np.exp(-0.5 * ((np.arange(cells)[:, None] + 0.5 - positions) / _BLUR) ** 2)
    return np.where(weights > 1e-12, weights, 0).astype(np.float32)


@lru_cache(maxsize=16)
def _resizing(pixels: int, side: int) -> np.ndarray:
    """Averages when it shrinks, and interpolates when it enlarges."""
    if pixels >= side:
        return resampled(np.eye(pixels), side).clip(0).astype(np.float32)
    positions = ((np.arange(side) + 0.5) * pixels / side - 0.5).clip(0, pixels - 1)
    return (1 - abs(positions[:, None] - np.arange(pixels))).clip(0).astype(np.float32)
