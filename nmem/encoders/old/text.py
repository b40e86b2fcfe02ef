"""Free text."""

import zlib
from typing import Any

import attrs
import numpy as np

from nmem.core.saveable import saveable
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading.texts import normalised

_BUCKETS = 1024


@saveable
@attrs.define(eq=False, slots=False)
class TextEncoder(CyclicNofMEncoder):
    """Text, by its runs of three characters: it matches spelling, not meaning.

    Case and spacing are ignored. Empty text gives one fixed pattern.
    """

    ignores = ("case",)

    def features(self, value: Any) -> np.ndarray:
        text = normalised(value)
        runs = (text[i : i + 3].encode("utf-8", "surrogatepass") for i in range(len(text) - 2))
        hashes = np.fromiter(map(zlib.crc32, runs), np.int64)
        counts = np.bincount(hashes % _BUCKETS, 1 - 2 * (hashes >> 31), _BUCKETS)
        vector = np.sign(counts) * np.sqrt(abs(counts))
        return vector / (np.linalg.norm(vector) or 1)
