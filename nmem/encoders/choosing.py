"""Choosing and fitting an encoder for whatever the samples are."""

import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nmem.core import arrays, checks
from nmem.core.codes import CyclicCode
from nmem.core.spikes import Spikes
from nmem.encoders import event_files, events, pictures
from nmem.encoders.audio import AudioEncoder
from nmem.encoders.base import Encoder
from nmem.encoders.edges import EdgeEncoder
from nmem.encoders.events import EventEncoder
from nmem.encoders.image import ImageEncoder
from nmem.encoders.point import RowEncoder
from nmem.encoders.sequence import SpikeTrainEncoder
from nmem.encoders.spelling import SpellingEncoder
from nmem.encoders.vector import CyclicNofMEncoder
from nmem.errors import InvalidTypeError, InvalidValueError

Purpose = Literal["classify", "identify"]

_SUFFIXES = {
    "images": ".png .jpg .jpeg .bmp .gif .tif .tiff .webp .pgm .ppm",
    "sounds": ".wav .flac .ogg .mp3 .aif .aiff",
    "events": ".bin .aedat4 .aedat .es",
}
_WHITENING = {
    "classify": {"components": 60, "whiten": 0.6},
    "identify": {"components": 170, "whiten": 1.0},
}
_ROWS_TO_CLASSIFY: dict[str, Any] = {"components": 100, "whiten": 0.0}
_RECORDINGS_TO_CLASSIFY: dict[str, Any] = {"components": 30, "whiten": 0.3}
_LOOKED_AT = 200  # samples, to judge their size and colour
_LARGEST_SIDE = 32
_NEIGHBOURS_ALIKE = 0.4
_ENOUGH_ROWS = 10  # for their mean to stand for the usual image


def auto(
    code: CyclicCode, samples: Iterable[Any], purpose: Purpose = "classify", seed: int = 0
) -> Encoder:
    """An encoder that is fitted to `samples`: rows, images, text, sounds, events or spike trains.

    To ``"classify"``, values of one kind should share spikes. To ``"identify"``, each value needs a
    key of its own. The encoder's ``repr`` says what was chosen, as does the ``nmem`` logger.

    >>> import nmem
    >>> auto(nmem.CyclicCode(), ["a wet morning", "a dry evening"])
    SpellingEncoder(code=CyclicCode(n=75, m=3200, cycle=35.0, dt=0.1), seed=0, length=6)
    """
    samples = RowEncoder.named(samples)
    encoder = unfitted(code, samples, purpose, seed).fit(samples)
    logging.getLogger("nmem").info("to %s these samples, chose %r", purpose, encoder)
    return encoder


def unfitted(code: CyclicCode, samples: Any, purpose: Purpose, seed: int) -> Encoder:
    if purpose not in _WHITENING:
        raise InvalidValueError(f"purpose must be 'classify' or 'identify', got {purpose!r}")
    some = [each for _, each in zip(range(_LOOKED_AT), arrays.samples(samples))]
    if not some:
        raise InvalidValueError("an encoder cannot be chosen without a sample")
    sense, options = sense_of(some[0]), dict[str, Any](_WHITENING[purpose])
    if sense in ("sounds", "events") and purpose == "classify":
        options = _RECORDINGS_TO_CLASSIFY
    if sense == "text":
        return SpellingEncoder(code, seed)
    if sense == "spike trains":
        return SpikeTrainEncoder(code, seed)
    if sense == "sounds":
        return AudioEncoder(code, seed, **options)
    if sense == "events":
        width, height = events.sensor_size(arrays.samples(samples))
        return EventEncoder(code, seed, width=width, height=height, **options)
    if sense == "images":
        images = [pictures.pixels(each) for each in some[:20]]
        options["colour"] = any(bool(np.ptp(each, axis=2).any()) for each in images)
        if purpose == "classify":
            return EdgeEncoder(code, seed, **options)
        side = min(_LARGEST_SIDE, max(2, *images[0].shape[:2]))
        return ImageEncoder(code, seed, side=side, **options)
    rows = [checks.finite_array("a row", arrays.by_name("a row", each, None)) for each in some]
    if shape := image_shape(rows):  # pixels share a unit, and scaling each would raise its noise
        if purpose == "identify":
            return CyclicNofMEncoder(code, seed, **options)
        return EdgeEncoder(code, seed, shape=shape, **options)
    return RowEncoder(code, seed, **_ROWS_TO_CLASSIFY if purpose == "classify" else options)


def sense_of_file(path: Path) -> str | None:
    """By its name or, for an event camera's, by its content."""
    for sense, suffixes in _SUFFIXES.items():
        if path.suffix.lower() in suffixes.split():
            return sense
    return "events" if path.is_file() and event_files.format_of(path) else None


def sense_of(value: Any) -> str:
    if isinstance(value, os.PathLike):
        Path(value).stat()
        if (sense := sense_of_file(Path(value))) is None:
            raise InvalidValueError(
                f"{value} is not an image, a sound or events, by its name or content"
            )
        return sense
    if isinstance(value, str):
        return (os.path.isfile(value) and sense_of_file(Path(value))) or "text"  # noqa: PTH113
    if isinstance(value, Spikes) or hasattr(type(value), "spiketrains"):
        return "spike trains"
    if hasattr(value, "getbands"):
        return "images"
    if events.has_event_fields(value):
        return "events"
    if isinstance(value, tuple) and sorted(map(np.ndim, value)) in ([0, 1], [0, 2]):
        return "sounds"
    dimensions = arrays.by_name("a sample", value, None).ndim
    if dimensions > 3:
        raise InvalidTypeError(f"no encoder is known for samples of {dimensions} dimensions")
    return "images" if dimensions > 1 else "rows"


def image_shape(rows: list[np.ndarray], fewest: int = _ENOUGH_ROWS) -> tuple[int, int] | None:
    """Rows are flattened square images if a pixel is most like those beside and below it."""
    side = math.isqrt(rows[0].size)
    if side < 8 or len(rows) < fewest or any(row.size != side**2 for row in rows):
        return None
    table = np.array(rows, np.float64)
    table -= table.mean(axis=0 if len(rows) >= _ENOUGH_ROWS else 1, keepdims=True)
    power = np.mean(table**2) or 1
    beside, across, below = (
        float(np.mean(table[:, lag:] * table[:, :-lag]) / power) for lag in (1, side // 2, side)
    )
    alike = below > _NEIGHBOURS_ALIKE + max(across, 0) / 2 and beside > _NEIGHBOURS_ALIKE / 2
    return (side, side) if alike and below > across + _NEIGHBOURS_ALIKE / 2 else None
