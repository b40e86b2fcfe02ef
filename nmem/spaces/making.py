"""For each built-in sense, the encoder that needs no fitting."""

import math
from typing import Any, NamedTuple

import numpy as np

from nmem.core.codes import CyclicCode
from nmem.encoders.base import Encoder
from nmem.encoders.fittable.audio import AudioEncoder
from nmem.encoders.fittable.edges import EdgeEncoder, usual_spread
from nmem.encoders.fittable.image import ImageEncoder
from nmem.encoders.ready.embedding import EmbeddingEncoder
from nmem.encoders.ready.frames import FrameEncoder
from nmem.encoders.ready.grid import GridEncoder
from nmem.encoders.ready.motion import MotionEncoder
from nmem.encoders.ready.phrases import PhraseEncoder
from nmem.encoders.ready.shapes import ShapeEncoder
from nmem.encoders.ready.symbols import SymbolEncoder
from nmem.encoders.ready.trials import TrialEncoder
from nmem.errors import InvalidValueError
from nmem.spaces import forms
from nmem.spaces.space import Simple

_UNITS_IN_A_RANGE = 5
_NO_REAL_BOUND = 1e6  # a wider range stands in for none, or is all that a type can hold


class Wish(NamedTuple):
    """What an encoder is wanted for."""

    space: Simple
    code: CyclicCode
    seed: int
    identify: bool


def rows(wish: Wish) -> Encoder:
    """A column with real bounds takes its origin and its unit from them."""
    columns = _columns(wish.space)
    origins: list[float | None] = [None] * len(columns or ())
    units = origins.copy()
    for low, high in zip(*_bounds(wish.space)):
        is_bounded = 0 < high - low < _NO_REAL_BOUND
        origins.append(float(low + high) / 2 if is_bounded else None)
        units.append(float(high - low) / _UNITS_IN_A_RANGE if is_bounded else None)
    return GridEncoder(
        wish.code,
        wish.seed,
        exact=wish.identify,
        faithful=True,
        columns=columns,
        first_width=len(units),
        origins=origins,
        units=units,
    )


def vectors(wish: Wish) -> Encoder:
    (low, high), columns = _bounds(wish.space), _columns(wish.space)
    is_bounded = len(low) and (high - low < _NO_REAL_BOUND).all()
    return EmbeddingEncoder(
        wish.code,
        wish.seed,
        width=len(columns) if columns else None,
        columns=columns,
        sized=True,
        centre=(low + high) / 2 if is_bounded else None,
    )


def _columns(space: Simple) -> list[str] | None:
    return list(space.columns) if space.columns else None


def _bounds(space: Simple) -> list[np.ndarray]:
    """The lowest and the highest value of each entry, or nothing if none were declared."""
    if space.low is None or space.high is None:
        return [np.zeros(0), np.zeros(0)]
    shape: Any = space.shape
    return [np.broadcast_to(each, shape).ravel() for each in (space.low, space.high)]


def symbols(wish: Wish) -> Encoder:
    space = wish.space
    is_binary = space.low is not None and np.all(space.low == 0) and np.all(space.high == 1)
    return SymbolEncoder(wish.code, wish.seed, skips_zeros=bool(is_binary and space.shape))


def text(wish: Wish) -> Encoder:
    return PhraseEncoder(wish.code, wish.seed)


def images(wish: Wish) -> Encoder:
    code, seed, flat = wish.code, wish.seed, _flattened_from(wish.space)
    if wish.identify and flat:
        return EmbeddingEncoder(code, seed)
    if wish.identify:
        return ImageEncoder(code, seed, side=16, colour=True, grouped=True)
    centre, basis = usual_spread()
    columns = _columns(wish.space)
    return EdgeEncoder(
        code,
        seed,
        grouped=True,
        colour=True,
        shape=flat,
        centre=centre,
        basis=basis,
        columns=columns,
    )


def _flattened_from(space: Simple) -> tuple[int, int] | None:
    if space.shape is None or len(axes := forms.squeezed(space.shape)) != 1:
        return None
    side = math.isqrt(axes[0])
    if side**2 != axes[0]:
        raise InvalidValueError(f"a row of {axes[0]} pixels is no square image; reshape it")
    return side, side


def frames(wish: Wish) -> Encoder:
    shape = forms.squeezed(wish.space.shape or ())
    frames_last = len(shape) == 3 and shape[2] < min(shape[:2])
    return FrameEncoder(wish.code, wish.seed, frames_last=frames_last)


def sounds(wish: Wish) -> Encoder:
    return AudioEncoder(wish.code, wish.seed, grouped=True)


def events(wish: Wish) -> Encoder:
    return MotionEncoder(wish.code, wish.seed)


def series(wish: Wish) -> Encoder:
    time_first = wish.space.shape is not None and wish.space.shape[0] is None
    return ShapeEncoder(wish.code, wish.seed, time_first=time_first)


def spikes(wish: Wish) -> Encoder:
    rasters = wish.space.shape is not None
    return TrialEncoder(wish.code, wish.seed, keeps_zero=True, rasters=rasters)
