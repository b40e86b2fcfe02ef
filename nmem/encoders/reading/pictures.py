"""From files, Pillow images and arrays of any layout to pixels."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from nmem.core import arrays, checks, extras, limits
from nmem.errors import FileError, InvalidValueError, LimitError, NmemError

LUMA = np.array([0.299, 0.587, 0.114])

ENOUGH_ROWS = 10  # for their mean to stand for the usual image

_MOST_CHANNELS = 4
_NEIGHBOURS_ALIKE = 0.4
_FAINT = 0.25  # of white: a drawing no darker than this would be lost on it


def is_picture(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) or hasattr(value, "getbands") or np.ndim(value) > 1


def pixels(value: Any) -> np.ndarray:
    """By (height, width, grey or RGB), with anything transparent laid on a background."""
    if isinstance(value, str | os.PathLike):
        value = _read(Path(value))
    elif hasattr(value, "getbands"):
        value = _from_pillow(value)
    image = checks.finite_array(
        "an image", _channels_last(arrays.numbers("an image", value)[None])[0]
    )
    return image if image.shape[2] in (1, 3) else _on_background(image)


def batch(images: np.ndarray, shape: tuple[int, int] | None = None) -> np.ndarray:
    """:func:`pixels` for an array of images, which may be flattened from `shape`."""
    if shape and images.ndim == 2:
        if images.shape[1] != shape[0] * shape[1]:
            raise InvalidValueError(
                f"rows must be images of shape {shape}, got {images.shape[1]} features"
            )
        images = images.reshape(-1, *shape)
    images = _channels_last(images)
    return images if images.shape[3] in (1, 3) else np.array([*map(pixels, images)])


def square_shape(rows: list[np.ndarray]) -> tuple[int, int] | None:
    """Rows are flattened square images if a pixel is most like those beside and below it."""
    side = math.isqrt(rows[0].size)
    if side < 8 or any(row.size != side**2 for row in rows):
        return None
    table = np.array(rows, np.float64)
    table -= table.mean(axis=0 if len(rows) >= ENOUGH_ROWS else 1, keepdims=True)
    power = np.mean(table**2) or 1
    beside, across, below = (
        float(np.mean(table[:, lag:] * table[:, :-lag]) / power) for lag in (1, side // 2, side)
    )
    alike = below > _NEIGHBOURS_ALIKE + max(across, 0) / 2 and beside > _NEIGHBOURS_ALIKE / 2
    return (side, side) if alike and below > across + _NEIGHBOURS_ALIKE / 2 else None


def _channels_last(images: np.ndarray) -> np.ndarray:
    shape = images.shape[1:]
    if len(shape) == 3 and shape[0] <= _MOST_CHANNELS < shape[2]:
        images = np.moveaxis(images, 1, -1)
    images = images[..., None] if len(shape) == 2 else images
    if images.ndim != 4 or 0 in shape or images.shape[3] > _MOST_CHANNELS:
        raise InvalidValueError(
            f"an image has shape (height, width), and 1 to 4 channels first or last, got {shape}"
        )
    _require_room(images.shape[1] * images.shape[2])
    return images


def _require_room(pixels: int) -> None:
    checks.whole("pixels in an image", pixels, 1, limits.MEDIA_VALUES)
    limits.require_memory("this image", 100 * pixels)


def _on_background(image: np.ndarray) -> np.ndarray:
    """White, unless that would hide a light drawing."""
    white = next((top for top in (1, 255) if image.max() <= top), 65535)
    alpha = image[..., -1:] / white
    laid = image[..., :-1] * alpha + white * (1 - alpha)
    hidden = np.ptp(alpha) > _FAINT and np.ptp(laid) < _FAINT * white
    return image[..., :-1] * alpha if hidden else laid


def _read(path: Path) -> np.ndarray:
    pillow = extras.require("PIL.Image", "image")
    with path.open("rb") as file:
        try:
            with pillow.open(file) as image:
                return _from_pillow(image)
        except pillow.DecompressionBombError as error:
            raise LimitError(f"{path} is too large: {error}") from None
        except pillow.UnidentifiedImageError:
            raise FileError(f"{path} is not an image in a known format") from None
        except NmemError:
            raise
        except Exception as error:  # each of Pillow's decoders fails in its own way
            raise FileError(f"{path} is a damaged image: {error}") from None


def _from_pillow(image: Any) -> np.ndarray:
    _require_room(image.width * image.height)
    clear, deep = image.info.get("transparency"), "16B" in str(getattr(image, "tile", ""))
    image = extras.require("PIL.ImageOps", "image").exif_transpose(image)
    if image.mode.startswith(("I", "F")):  # deep greys, which converting would clip
        grey = np.asarray(image)
        return grey if clear is None else np.stack([grey, (grey != clear) * 65535], axis=-1)
    if deep and isinstance(clear, tuple):  # Pillow keeps the high byte of each colour
        image.info["transparency"] = tuple(each >> 8 for each in clear)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
