"""Images, by their pixels."""

from typing import Any

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading import pictures
from nmem.encoders.reading.resampling import contrasts, resampled


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class ImageEncoder(CyclicNofMEncoder):
    """An image file, a Pillow image, or an array with any colour channels first or last.

    It is laid on white, or on black if it is a light drawing, turned grey unless `colour` is set,
    and averaged down to `side` × `side`. Brightness and contrast are ignored, so every blank image
    gives one fixed pattern.
    """

    side: int = checks.field(checks.whole, 2, 512, default=16)
    colour: bool = checks.field(checks.flag, default=False)

    def features(self, value: Any) -> np.ndarray:
        return ImageEncoder.features_many(self, pictures.pixels(value)[None])[0]

    def features_many(self, values: np.ndarray) -> np.ndarray:
        small = pictures.batch(values).astype(np.float64)
        for axis in (1, 2):
            small = resampled(small, self.side, axis) if small.shape[axis] != self.side else small
        rgb = np.broadcast_to(small, (len(small), self.side, self.side, 3))
        return contrasts((rgb if self.colour else rgb @ pictures.LUMA).reshape(len(small), -1))
