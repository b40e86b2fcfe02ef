"""Choosing, from the first keys, an encoder that needs no fitting."""

import logging
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np

from nmem.core import arrays
from nmem.core.codes import CyclicCode
from nmem.encoders import choosing, edges, events, pictures
from nmem.encoders.audio import AudioEncoder
from nmem.encoders.base import Encoder
from nmem.encoders.cells import read_cells
from nmem.encoders.edges import EdgeEncoder
from nmem.encoders.embedding import EmbeddingEncoder
from nmem.encoders.events import MotionEncoder
from nmem.encoders.grid import GridEncoder
from nmem.encoders.image import ImageEncoder
from nmem.encoders.phrases import PhraseEncoder
from nmem.encoders.shapes import ShapeEncoder
from nmem.encoders.trials import TrialEncoder
from nmem.errors import InvalidValueError

Kind = Literal["rows", "vectors", "text", "images", "sounds", "events", "series", "spikes"]

_CODES = {
    "rows": CyclicCode(256, 4096),
    "series": CyclicCode(8192, 65_536),
    "events": CyclicCode(8192, 65_536),
    "spikes": CyclicCode(16_384, 131_072),
}
_USUAL_CODE = CyclicCode(512, 8192)
_LOOKED_AT = 200
_WIDEST_ROW = 100  # columns; more numbers of one size are a vector
_ONE_SIZE = 1000  # the largest of them, over the typical one
_OBLONG, _FEW_CHANNELS = 4, 16  # an array so much longer than wide, and so narrow, is a series
_SMOOTH = 0.9  # the correlation of neighbours in a row that may be a series

_log = logging.getLogger("nmem")


def checked(kind: Any) -> Kind | None:
    if kind is not None and kind not in get_args(Kind):
        raise InvalidValueError(f"kind must be one of {', '.join(get_args(Kind))}, got {kind!r}")
    return kind


def encoder_for(
    keys: Any, kind: Kind | None, identify: bool, seed: int, code: CyclicCode | None = None
) -> Encoder:
    """`keys` is a batch of one or more. The encoder has yet to meet them."""
    some, guessed = arrays.head(keys, _LOOKED_AT), kind is None
    kind = checked(kind) or _kind_of(some)
    code = code or (_USUAL_CODE if identify and kind == "rows" else _CODES.get(kind, _USUAL_CODE))
    encoder: Encoder
    match kind:
        case "rows":
            encoder = GridEncoder(code, seed, exact=identify)
        case "vectors":
            encoder = EmbeddingEncoder(code, seed)
        case "text":
            encoder = PhraseEncoder(code, seed)
        case "images":
            encoder = _for_images(some, identify, seed, code)
        case "sounds":
            encoder = AudioEncoder(code, seed, grouped=True)
        case "events":
            encoder = MotionEncoder(code, seed)
        case "series":
            encoder = ShapeEncoder(code, seed, time_first=_has_time_first(_first(some), guessed))
        case "spikes":
            encoder = TrialEncoder(code, seed)
    _log.info("took the keys for %s, and chose %r", kind, encoder)
    return encoder


def _first(some: Any) -> Any:
    return next(iter(arrays.samples(some)))


def _for_images(some: Any, identify: bool, seed: int, code: CyclicCode) -> Encoder:
    shape = None
    if not pictures.is_picture(first := _first(some)):
        side = round((size := arrays.by_name("an image", first, None).size) ** 0.5)
        if side**2 != size:
            raise InvalidValueError(f"a row of {size} pixels is no square image; reshape it")
        shape = side, side
    if identify:
        pixels = ImageEncoder(code, seed, side=16, colour=True, grouped=True)
        return EmbeddingEncoder(code, seed) if shape else pixels
    centre, basis = edges.usual_spread()
    names = arrays.column_names(some) or arrays.column_names(first) if shape else None
    return EdgeEncoder(
        code,
        seed,
        grouped=True,
        colour=True,
        shape=shape,
        centre=centre,
        basis=basis,
        columns=names,
    )


def _has_time_first(series: Any, guessed: bool) -> bool:
    """As aeon has it, channels come first, unless that would leave too few readings."""
    shape: tuple[int, ...] = np.shape(series) if not isinstance(series, Mapping) else ()
    longest = _FEW_CHANNELS if guessed else _OBLONG
    return len(shape) == 2 and shape[1] <= longest and shape[0] >= _OBLONG * shape[1]


def _kind_of(some: Any) -> Kind:
    if arrays.is_sparse(some):
        return "vectors"
    first = _first(some)
    if isinstance(first, Mapping | list | np.ndarray) and isinstance(arrays.only_entry(first), str):
        first = arrays.only_entry(first)  # a table with one column
    if arrays.is_frame(some) and not isinstance(first, str):
        return _kind_of_rows(some)
    if events.has_event_fields(first):
        return "events"
    if _is_trial(first):
        return "spikes"
    if arrays.is_frame(first) or (isinstance(first, Mapping) and any(map(np.ndim, first.values()))):
        return "series"
    if _is_row(first):
        return _kind_of_rows(some)
    sense: Any = choosing.sense_of(first)
    if sense == "images" and (arrays.is_array(first) or isinstance(first, list | tuple)):
        return _kind_of_arrays(some) if not hasattr(first, "getbands") else "images"
    return "spikes" if sense == "spike trains" else sense


def _is_trial(value: Any) -> bool:
    """Neo's trains, or lists of times that are not all of one length."""
    if isinstance(value, Mapping):
        return all(isinstance(unit, int | np.integer) for unit in value) and any(
            map(np.ndim, value.values())
        )
    if not (isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)):
        return False
    trains = [each for each in value if not isinstance(each, str) and np.iterable(each)]
    ragged = len({len([*each]) for each in trains}) > 1
    return len(trains) == len(value) > 0 and (ragged or hasattr(trains[0], "t_stop"))


def _is_row(value: Any) -> bool:
    if isinstance(value, Mapping) or arrays.column_names(value):
        return True
    if isinstance(value, list | tuple):
        return not any(map(np.ndim, value))
    is_number = isinstance(value, int | float | np.number)
    return is_number or (
        arrays.is_array(value) and not isinstance(value, str) and np.ndim(value) < 2
    )


def _kind_of_rows(some: Any) -> Kind:
    named = arrays.is_frame(some) or arrays.column_names(_first(some))
    sizes = np.unique([*map(np.size, some)] if isinstance(some, list) and not named else [])
    if len(sizes) > 1 and sizes[0] >= _FEW_CHANNELS:
        _log.warning("took the keys for series, since their lengths differ")
        return "series"
    cells = read_cells(some, None, None)
    rows = np.nan_to_num(cells.numbers)
    if cells.words:
        return "rows"
    if not np.isnan(cells.numbers).any() and choosing.image_shape(list(rows), fewest=1):
        return "images"
    sizes, row = abs(rows[rows != 0]), rows[0] - rows[0].mean()
    wide = rows.shape[1] > _WIDEST_ROW
    one_size = not sizes.size or sizes.max() < _ONE_SIZE * np.median(sizes)
    kind: Kind = "vectors" if wide and one_size else "rows"
    if len(row) >= _FEW_CHANNELS and row[1:] @ row[:-1] > _SMOOTH * (row @ row):
        _log.warning('took the keys for %s; if they are readings in time, pass kind="series"', kind)
    return kind


def _kind_of_arrays(some: Any) -> Kind:
    shapes = [np.shape(each) for each in arrays.samples(some)]
    if len(shapes[0]) != 2:
        return "images"
    narrow, long = sorted(shapes[0])
    if narrow <= _FEW_CHANNELS and long >= _OBLONG * narrow:
        if narrow > 1:
            _log.warning(
                'took the keys, of shape %s, for series of %d channels; kind="images" changes that',
                shapes[0],
                narrow,
            )
        return "series"
    if long >= 2 * narrow:
        _log.warning(
            'took the keys, of shape %s, for images; for readings in time, pass kind="series"',
            shapes[0],
        )
    return "images"
