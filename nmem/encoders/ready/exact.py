"""Making keys that differ at all get patterns that differ."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from numbers import Number
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness, values
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.encoders import spreading
from nmem.encoders.base import Encoder, UnfittedEncoder
from nmem.encoders.reading import pictures
from nmem.encoders.reading.cells import is_gap


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class ExactEncoder(UnfittedEncoder):
    """Another encoder, some of whose spikes are replaced by a checksum of the whole key.

    Near keys still share the other spikes. To identify keys, a memory needs both kinds.

    :param inner: the other encoder, which has the same code.
    :param every: one spike in this many is replaced.
    :param pictures: whether keys are images, so that a file counts by its pixels.
    """

    inner: Encoder = checks.field(checks.instance, Encoder)
    every: int = checks.field(checks.whole, 1, default=4)
    pictures: bool = checks.field(checks.flag, default=False)

    @property
    def core(self) -> Encoder:
        return self.inner.core

    @property
    def least_likeness(self) -> float:  # type: ignore[override]
        return self.inner.least_likeness * (1 - 1 / self.every)

    def meeting(self, values: Iterable[Any]) -> Self:
        inner = self.inner.meeting(values)
        return self if inner is self.inner else attrs.evolve(self, inner=inner)

    def chance_likeness(self, value: Any, /) -> float:
        return self.inner.chance_likeness(value) * (1 - 1 / self.every)

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        keys, spikes, rows = arrays.batch(values), np.arange(0, self.code.n, self.every), []
        for key, pattern in zip(arrays.samples(keys), self.inner.encode_many(keys)):
            choices = spreading.choices_of(pattern, self.code)
            whole = _pixels(key) if self.pictures else key
            choices[spikes] = randomness.below(2**24, checksum([whole, choices], self.seed), spikes)
            rows.append(choices)
        return spreading.from_choices(self.code, rows)


def _pixels(image: Any) -> Any:
    if not pictures.is_picture(image):
        return image
    pixels = pictures.pixels(image)
    return pixels if np.ptp(pixels, axis=2).any() else pixels[:, :, 0]


def checksum(key: Any, seed: int) -> int:
    """The same for keys that hold the same, whatever their containers and types of number."""
    digest = hashlib.blake2b(str(seed).encode(), digest_size=8)
    for piece in _pieces(key):
        digest.update(piece)
    return int.from_bytes(digest.digest(), "little")


def _pieces(key: Any) -> Iterator[bytes]:
    if isinstance(key, str | os.PathLike | Enum):
        yield ascii(key.name if isinstance(key, Enum) else str(key)).encode()
    elif isinstance(key, Spikes):
        yield from _pieces([key.channels, key.times])
    elif isinstance(key, Mapping) or arrays.column_names(key):
        for name, part in sorted(arrays.columns(key).items(), key=lambda each: str(each[0])):
            if not is_gap(part):
                yield from _pieces([str(name), part])
    elif isinstance(key, int) and abs(key) >= 2**63:
        yield hex(key).encode()
    elif isinstance(key, list | tuple):
        for part in key:
            yield from _pieces(part)
    elif values.is_simple(key):
        yield repr(key).encode()
    elif isinstance(key, Number) or arrays.is_array(key):
        yield from _of_array(arrays.plain("a key", getattr(key, "magnitude", key)).ravel())
    else:  # a gap, or an object that only its own encoder can read
        yield b"?"


def _of_array(array: np.ndarray) -> Iterator[bytes]:
    if array.dtype.kind not in "biuf":
        yield from _pieces(array.tolist())
        return
    yield (array.astype("<f8") + 0.0).tobytes()  # the sum turns -0 into 0
    if array.dtype.kind in "iu":
        yield array[abs(array.astype(float)) >= 2**53].astype("<u8").tobytes()
