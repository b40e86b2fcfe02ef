"""For each built-in sense, the encoder that ``auto`` goes on to fit to the samples."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks
from nmem.encoders.base import Encoder
from nmem.encoders.fittable.audio import AudioEncoder
from nmem.encoders.fittable.edges import EdgeEncoder
from nmem.encoders.fittable.events import EventEncoder
from nmem.encoders.fittable.image import ImageEncoder
from nmem.encoders.fittable.point import RowEncoder
from nmem.encoders.fittable.sequence import SpikeTrainEncoder
from nmem.encoders.fittable.spelling import SpellingEncoder
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading import event_tables, pictures
from nmem.spaces.making import Wish
from nmem.spaces.space import Simple

# Tuned on the training parts of MNIST, Fashion-MNIST, the spoken digits and N-MNIST.
_TO_IDENTIFY: dict[str, Any] = {"components": 170, "whiten": 1.0}
_IMAGES: dict[str, Any] = {"components": 60, "whiten": 0.6}
_ROWS: dict[str, Any] = {"components": 100, "whiten": 0.0}
_RECORDINGS: dict[str, Any] = {"components": 30, "whiten": 0.3}
_LOOKED_AT = 200  # samples, to judge their size and colour
_LARGEST_SIDE = 32


def _whitening(wish: Wish, to_classify: dict[str, Any]) -> dict[str, Any]:
    return _TO_IDENTIFY if wish.identify else to_classify


def text(wish: Wish, samples: Any) -> Encoder:
    return SpellingEncoder(wish.code, wish.seed)


def spikes(wish: Wish, samples: Any) -> Encoder:
    if wish.space.shape:  # a raster
        return rows(wish, samples)
    return SpikeTrainEncoder(wish.code, wish.seed)


def sounds(wish: Wish, samples: Any) -> Encoder:
    return AudioEncoder(wish.code, wish.seed, **_whitening(wish, _RECORDINGS))


def events(wish: Wish, samples: Any) -> Encoder:
    return attrs.evolve(plain_events(wish, samples), **_whitening(wish, _RECORDINGS))


def plain_events(wish: Wish, samples: Any) -> Encoder:
    width, height = event_tables.sensor_size(arrays.samples(samples))
    return EventEncoder(wish.code, wish.seed, width=width, height=height)


def plain(kind: type[Encoder]) -> Callable[[Wish, Any], Encoder]:
    return lambda wish, samples: kind(wish.code, wish.seed)


def series(wish: Wish, samples: Any) -> Encoder:
    """As pictures, series may differ in length."""
    return images(wish._replace(space=Simple("images")), samples)


def images(wish: Wish, samples: Any) -> Encoder:
    if wish.space.shape:  # they are flattened
        return rows(wish, samples)
    some = [pictures.pixels(each) for each in islice(arrays.samples(samples), 20)]
    colour = any(bool(np.ptp(each, axis=2).any()) for each in some)
    if not wish.identify:
        return EdgeEncoder(wish.code, wish.seed, colour=colour, **_IMAGES)
    side = min(_LARGEST_SIDE, max(2, *some[0].shape[:2]))
    return ImageEncoder(wish.code, wish.seed, side=side, colour=colour, **_TO_IDENTIFY)


def rows(wish: Wish, samples: Any) -> Encoder:
    some = [
        checks.finite_array("a row", arrays.by_name("a row", each, None)).ravel()
        for each in islice(arrays.samples(samples), _LOOKED_AT)
    ]
    shape = pictures.square_shape(some) if len(some) >= pictures.ENOUGH_ROWS else None
    if shape is None:
        return RowEncoder(wish.code, wish.seed, **_whitening(wish, _ROWS))
    if wish.identify:  # pixels share a unit, and scaling each would raise its noise
        return CyclicNofMEncoder(wish.code, wish.seed, **_TO_IDENTIFY)
    return EdgeEncoder(wish.code, wish.seed, shape=shape, **_IMAGES)
