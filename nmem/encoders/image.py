"""Images."""

import os
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from nmem.core import checks, extras, limits
from nmem.core.saveable import saveable
from nmem.encoders.resampling import contrast, resampled
from nmem.encoders.vector import CyclicNofMEncoder
from nmem.errors import FileError, InvalidValueError, LimitError

_LUMA = np.array([0.299, 0.587, 0.114])


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class ImageEncoder(CyclicNofMEncoder):
    """An image file, a Pillow image, or an array of (height, width[, grey|RGB, with alpha]).

    It is laid on white, turned grey unless `colour` is set, and averaged down to `side` × `side`.
    Brightness and contrast are ignored, so every blank image gives one fixed pattern.
    """

    side: int = checks.field(checks.whole, 2, 512, default=16)
    colour: bool = checks.field(checks.instance, bool, default=False)

    def features(self, value: Any) -> np.ndarray:
        if isinstance(value, str | os.PathLike):
            value = _read(Path(value))
        elif hasattr(value, "getbands"):
            value = _pixels(value)
        image = _on_white(value)
        small = resampled(resampled(image, self.side), self.side, axis=1)
        rgb = np.broadcast_to(small, (self.side, self.side, 3))
        return contrast(rgb if self.colour else rgb @ _LUMA)


def _read(path: Path) -> np.ndarray:
    pillow = extras.require("PIL.Image", "image")
    with path.open("rb") as file:
        try:
            with pillow.open(file) as image:
                return _pixels(image)
        except pillow.DecompressionBombError as error:
            raise LimitError(f"{path} is too large: {error}") from None
        except pillow.UnidentifiedImageError:
            raise FileError(f"{path} is not an image in a known format") from None
        except (OSError, SyntaxError) as error:
            raise FileError(f"{path} is a damaged image: {error}") from None


def _pixels(image: Any) -> np.ndarray:
    pixels = checks.whole("pixels in an image", image.width * image.height, 1, limits.MEDIA_VALUES)
    limits.require_memory("this image", 100 * pixels)
    image = extras.require("PIL.ImageOps", "image").exif_transpose(image)
    if image.mode.startswith(("I", "F")):  # deep greys, which converting would clip
        return np.asarray(image)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))


def _on_white(value: Any) -> np.ndarray:
    image = checks.finite_array("an image", value)
    if image.ndim not in (2, 3) or not image.size or np.atleast_3d(image).shape[2] > 4:
        raise InvalidValueError(
            f"an image has shape (height, width) or (height, width, 1 to 4), got {image.shape}"
        )
    image = np.atleast_3d(image)
    if image.shape[2] in (1, 3):
        return image
    white = next((top for top in (1, 255) if image.max() <= top), 65535)
    alpha = image[..., -1:] / white
    return image[..., :-1] * alpha + white * (1 - alpha)
