"""The table of senses. This file alone decides what kind of thing a key is."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks
from nmem.core.codes import CyclicCode
from nmem.core.spikes import Spikes
from nmem.encoders.base import Encoder
from nmem.encoders.fittable.audio import AudioEncoder
from nmem.encoders.fittable.edges import EdgeEncoder
from nmem.encoders.fittable.events import EventEncoder
from nmem.encoders.fittable.image import ImageEncoder
from nmem.encoders.fittable.point import PointEncoder, RowEncoder
from nmem.encoders.fittable.spelling import SpellingEncoder
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.old.text import TextEncoder
from nmem.encoders.reading import event_files, event_tables, pictures
from nmem.encoders.reading.cells import is_cell
from nmem.encoders.ready.embedding import EmbeddingEncoder
from nmem.encoders.ready.grid import GridEncoder
from nmem.encoders.ready.motion import MotionEncoder
from nmem.encoders.ready.phrases import PhraseEncoder
from nmem.encoders.ready.shapes import ShapeEncoder
from nmem.encoders.ready.symbols import SymbolEncoder
from nmem.errors import InvalidTypeError, InvalidValueError
from nmem.spaces import fitting, forms, making
from nmem.spaces.making import Wish
from nmem.spaces.space import Record, Simple, Space, Tuple

USUAL_CODE = CyclicCode(512, 8192)

_WIDEST_ROW = 100  # columns; more numbers of one size are a vector
_SHORTEST_EMBEDDING = 24
_FEW = 16  # channels of a series, frames of a stack, or parts of a tuple
_OBLONG = 4  # an array that is so much longer than wide may be a series
_SMALLEST_IMAGE = 8  # pixels across
_SMOOTH = 0.9  # the correlation of neighbours in a row that may be a series

_LOOKED_AT = 200  # keys of the first batch
_OF_NUMBERS = "rows", "vectors", "images"

_log = logging.getLogger("nmem")


@attrs.frozen
class Sense:
    """One kind of key: a row of the table that memories, ``auto`` and the command line all read.

    :param name: what ``kind=`` and ``--kind`` call it.
    :param recognises: says whether one key is of this sense.
    :param encoder: makes one that needs no fitting. It is given an object with the `space`, the
        `code`, the `seed`, and whether keys are to be identified (`identify`).
    :param code: the code of that encoder, unless a memory asks for another.
    :param suffixes: of the files that are keys of this sense, such as ``".wav"``.
    :param fitted: makes the encoder that ``auto`` is to fit, from the same object and the samples.
    :param plain: likewise, one that does not whiten, for a preset that the command line names.
    :param readers: other classes of encoder that can read such keys.
    :param shape: gives what one key shows of the shape of all, or None.
    :param doubt: gives what to declare if one key may well be of another sense, or None.
    :param exact: when keys are to be identified, one spike in this many is a checksum of the key.
    """

    name: str = checks.field(checks.instance, str)
    recognises: Callable[[Any], bool] = checks.field(checks.instance, Callable)
    encoder: Callable[[Wish], Encoder] = checks.field(checks.instance, Callable)
    code: CyclicCode = checks.field(checks.instance, CyclicCode, default=USUAL_CODE)
    suffixes: tuple[str, ...] = ()
    fitted: Callable[[Wish, Any], Encoder] | None = None
    plain: Callable[[Wish, Any], Encoder] | None = None
    readers: tuple[type[Encoder], ...] = ()
    shape: Callable[[Any], tuple | None] = lambda key: None
    doubt: Callable[[Any], str | None] = lambda key: None
    exact: int | None = None


def add_sense(sense: Sense) -> None:
    """Add a row to the table, or replace the one of that name. It is asked before all others."""
    others = [each for each in _table if each.name != checks.instance("sense", sense, Sense).name]
    _table[:] = [sense, *others]


def named(name: Any) -> Sense:
    for sense in _table:
        if sense.name == name:
            return sense
    names = ", ".join(each.name for each in _table)
    raise InvalidValueError(f"kind must be one of {names}, got {name!r}")


def read_by(encoder: Encoder) -> str:
    """The sense of an encoder's keys, if they come in a table."""
    return next((n for n in ("text", "series") if type(encoder) in named(n).readers), "rows")


def of_file(path: Path) -> Sense | None:
    """By its name or, for an event camera's, by its content."""
    for sense in _table:
        if path.suffix.lower() in sense.suffixes:
            return sense
    return named("events") if path.is_file() and event_files.format_of(path) else None


def infer(key: Any, kind: str | None = None) -> Space:
    """The space of keys like this one. `kind` names their sense, if that is known.

    If the key may well be of another sense, the ``nmem`` logger warns, and says what to declare.

    >>> infer({"view": np.zeros((30, 40)), "heading": 90, "goal": "find the red door"})
    {view: images, heading: a number or a word, goal: text, …}
    """
    sense = named(kind) if kind else _sense_of(key)
    if sense is None or (sense.name == "rows" and forms.is_record(key)):
        return _nested(key)
    if not kind and (doubt := sense.doubt(key)):
        _log.warning("took %s for %s; %s", forms.described(key), sense.name, doubt)
    names = arrays.column_names(key) if sense.name in _OF_NUMBERS else None
    return Simple(sense.name, sense.shape(key), columns=tuple(names) if names else None)


def infer_from_batch(keys: Any, kind: str | None = None) -> Space:
    """:func:`infer` for the first of `keys`. Two things show only among several rows of numbers."""
    first = forms.first_of(keys)
    if kind is None and len(_axes(first)) == 1 and _axes(first)[0] >= _FEW:
        found = map(
            forms.numbers_in, map(arrays.in_order, arrays.samples(arrays.head(keys, _LOOKED_AT)))
        )
        rows = [row.ravel() for row in found if row is not None]
        if (
            len({row.size for row in rows}) > 1
            and getattr(_sense_of(first), "name", None) in _OF_NUMBERS
        ):
            _log.warning("took the keys for series, since their lengths differ")
            kind = "series"
        elif len(rows) >= pictures.ENOUGH_ROWS and pictures.square_shape(rows):
            kind = "images"
    return infer(first, kind)


def _sense_of(key: Any) -> Sense | None:
    """None for a key that has parts."""
    if isinstance(key, os.PathLike) or (isinstance(key, str) and os.path.isfile(key)):  # noqa: PTH113
        Path(key).stat()
        if sense := of_file(Path(key)):
            return sense
    for sense in _table:
        if sense.recognises(key):
            return sense
    if forms.is_record(key) or isinstance(key, tuple | list):
        return None
    if isinstance(key, os.PathLike):
        raise InvalidValueError(f"{key} is not an image, a sound or events, by its name or content")
    raise InvalidTypeError(
        f"no sense is known for {forms.described(key)}; give an encoder, or add a sense"
    )


def _nested(key: Any) -> Space:
    if isinstance(key, Counter):  # no word is more of a fixture than any other
        return Record({})
    if not isinstance(key, Mapping):
        if len(key) == 2 and isinstance(key[1], Mapping):
            _log.warning(
                "took %s for one key; if it is (observation, info), store the observation alone",
                forms.described(key),
            )
        return Tuple({index: _part(part, False) for index, part in enumerate(key)})
    is_flat = len(key) > 1 and all(map(is_cell, key.values()))
    return Record({str(name): _part(part, is_flat) for name, part in key.items()})


def _part(part: Any, of_a_row: bool) -> Space:
    """A short text is a category, and so is any text among a row's other cells."""
    is_phrase = isinstance(part, str) and len(part.split()) > 2 and not of_a_row
    is_file = isinstance(part, str) and os.path.isfile(part) and of_file(Path(part))  # noqa: PTH113
    return infer(part) if is_phrase or is_file or not is_cell(part) else Simple("rows", ())


def of_box(shape: tuple[int, ...], whole: bool, low: np.ndarray, high: np.ndarray) -> str:
    """The sense of a declared array, of which only the shape and the bounds are known."""
    shape, is_bounded = forms.squeezed(shape), np.isfinite(high - low).all()
    if _has_frames(shape) and is_bounded:
        return "frames"
    if _is_image_shape(shape) and is_bounded and not _is_oblong(shape):
        return "images"
    if whole and (len(shape) == 3 or np.all(high - low <= 1)):
        return "symbols"
    is_alike = np.ptp(low) == np.ptp(high) == 0 if is_bounded else np.all(high == high.flat[0])
    return "vectors" if math.prod(shape) > _WIDEST_ROW and is_alike else "rows"


# What each sense recognises. The table at the end asks them in turn.


def _numbers(key: Any) -> np.ndarray:
    array = forms.numbers_in(key)
    return np.zeros(0) if array is None else array


def _shape(key: Any) -> tuple[int, ...] | None:
    array = forms.numbers_in(key)
    return None if array is None else array.shape


def _axes(key: Any) -> tuple[int, ...]:
    """The lengths of a key's real axes. A tuple of unlike arrays has parts, and no axes."""
    if isinstance(key, tuple) and len({getattr(part, "dtype", None) for part in key}) > 1:
        return ()
    return forms.squeezed(_shape(key) or ())


def _is_text(key: Any) -> bool:
    return not forms.is_record(key) and isinstance(arrays.only_entry(key), str)


def _is_sound(key: Any) -> bool:
    if not (isinstance(key, tuple) and len(key) == 2) or is_cell(key[0]) == is_cell(key[1]):
        return False
    rate, samples = key if is_cell(key[0]) else key[::-1]
    shape = _axes(samples)
    is_long = (
        len(shape) in (1, 2) and max(shape) > _WIDEST_ROW and math.prod(shape) <= _FEW * max(shape)
    )
    return is_long and isinstance(rate, int | float | np.number) and bool(rate >= 1000)


def _is_trial(key: Any) -> bool:
    """Spikes, Neo's trains, a raster, or lists of times that are not all of one length."""
    if isinstance(key, Spikes) or hasattr(type(key), "spiketrains"):
        return True
    if isinstance(key, Mapping):
        by_unit = all(isinstance(unit, int | np.integer) for unit in key)
        return by_unit and bool(key) and all(map(_is_train, key.values()))
    if _is_oblong(_axes(key)) and _raster_shape(key):
        return max(_axes(key)) > 2 * _FEW and _numbers(key).mean() < 0.3
    is_list = isinstance(key, list) or getattr(key, "dtype", None) == np.dtype(object)
    if not (is_list or isinstance(key, tuple)) or np.ndim(key[0] if len(key) else 0) != 1:
        return False
    if not all(map(_is_train, key)):
        return False
    is_ragged = len({len(each) for each in key}) > 1
    return hasattr(key[0], "t_stop") or (is_ragged and (is_list or len(key) > _FEW))


def _is_train(times: Any) -> bool:
    return hasattr(times, "t_stop") or (not is_cell(times) and len(_shape(times) or (0,)) == 1)


def _raster_shape(key: Any) -> tuple | None:
    """Small counts by (unit, bin). Read as times, they would put every spike at 0 or 1 ms."""
    counts = forms.numbers_in(key)
    if counts is None or counts.ndim != 2 or not counts.size or (counts % 1).any():
        return None
    rises = counts.shape[1] < 2 or (np.diff(counts.astype(float)) > 0).all()
    is_raster = counts.min() == 0 and counts.max() < _FEW and not rises
    return (len(counts), None) if is_raster else None


def _is_oblong(shape: tuple[int, ...]) -> bool:
    if len(shape) != 2:
        return False
    narrow, long = sorted(shape)
    return narrow <= _FEW and long >= max(_FEW, _OBLONG * narrow)


def _is_series(key: Any) -> bool:
    if forms.is_record(key):
        shapes = {_shape(part) for part in key.values()}
        return len(shapes) == 1 and len(shape := shapes.pop() or ()) == 1 and shape[0] >= _FEW
    shape = _shape(key) or ()
    is_one_channel = len(shape) == 2 and min(shape) == 1 and max(shape) > _FEW and _is_smooth(key)
    return arrays.is_frame(key) or _is_oblong(_axes(key)) or is_one_channel


def _series_shape(key: Any) -> tuple | None:
    """As aeon has it, channels come first, unless that would leave too few readings."""
    shape = _shape(key) or ()
    if len(shape) != 2:
        return None
    time_first = shape[1] <= _FEW and shape[0] >= _OBLONG * shape[1]
    if not time_first and shape[0] > shape[1]:
        _log.warning(
            "took a series of shape %s for %d channels; if time comes first, transpose it",
            shape,
            shape[0],
        )
    return (None, shape[1]) if time_first else (shape[0], None)


def _series_doubt(key: Any) -> str | None:
    if forms.is_record(key):
        return 'if its fields are vectors, declare a space such as {"field": "vectors"}'
    return 'kind="images" or kind="rows" changes that' if len(_axes(key)) == 2 else None


def _is_smooth(key: Any) -> bool:
    row = np.nan_to_num(_numbers(key).ravel().astype(float))
    row -= row.mean()
    return len(row) >= _FEW and row[1:] @ row[:-1] > _SMOOTH * (row @ row)


def _has_frames(shape: tuple[int, ...]) -> bool:
    """One plane is grey and three are colours. Any other number of planes is frames."""
    if len(shape) == 4:
        return _is_image_shape(shape[1:])
    if len(shape) != 3:
        return False
    planes, *sides = shape[::-1] if shape[2] < min(shape[:2]) else shape
    return planes != 3 and min(sides) >= _SMALLEST_IMAGE


def _is_frames(key: Any) -> bool:
    if not _has_frames(shape := _axes(key)):
        return False
    last = _numbers(key).squeeze()[..., -1]
    is_opaque = shape[2:] in ((2,), (4,)) and np.ptp(last.astype(float)) == 0 and last.any()
    return not is_opaque


def _frames_doubt(key: Any) -> str | None:
    may_be_clear = _axes(key)[2:] in ((2,), (4,))
    return 'if its last plane is transparency, pass kind="images"' if may_be_clear else None


def _is_image_shape(shape: tuple[int, ...]) -> bool:
    sides = sorted(shape)
    is_coloured = len(shape) == 3 and sides[0] <= 4 and sides[0] in (shape[0], shape[2])
    return (len(shape) == 2 or is_coloured) and sides[-2] >= _SMALLEST_IMAGE


def _is_image(key: Any) -> bool:
    if hasattr(key, "getbands") or _is_image_shape(axes := _axes(key)):
        return True
    row = forms.numbers_in(key) if len(axes) == 1 else None
    return row is not None and bool(pictures.square_shape([row.ravel()]))


def _image_shape(key: Any) -> tuple | None:
    """Images may come in any size, unless they are flattened."""
    shape = _shape(key)
    return shape if shape and len(forms.squeezed(shape)) == 1 else None


def _image_doubt(key: Any) -> str | None:
    shape = _axes(key)
    is_long = len(shape) == 2 and max(shape) >= 2 * min(shape)
    return 'for readings in time, pass kind="series"' if is_long else None


def _is_board(key: Any) -> bool:
    """A small grid with a few whole numbers in each cell, as a grid world's view has."""
    array = forms.numbers_in(key)
    return array is not None and len(_axes(key)) == 3 and array.dtype.kind in "biu"


def _is_vector(key: Any) -> bool:
    """Many numbers of one size, or fewer that lie about zero, as an embedding's do."""
    if arrays.is_sparse(key) or not _axes(key):
        return arrays.is_sparse(key)
    row = np.nan_to_num(_numbers(key).ravel().astype(float))
    sizes = abs(row[row != 0])
    spread = sizes.max() / np.median(sizes) if sizes.size else 1
    if len(row) > _WIDEST_ROW:
        return spread < 1000
    is_balanced = min(np.mean(row > 0), np.mean(row < 0)) > 0.2 and spread < 12
    is_long = len(row) >= _SHORTEST_EMBEDDING and not isinstance(key, forms.TableRow)
    return (is_balanced and is_long) or (len(row) >= _FEW and abs(row @ row - 1) < 1e-3)


def _is_row(key: Any) -> bool:
    if forms.is_record(key):
        return False
    if isinstance(key, tuple | list) and all(map(is_cell, key)):
        return True
    is_plain = isinstance(key, np.ndarray) or (arrays.is_array(key) and np.ndim(key) < 2)
    return is_cell(key) or is_plain or isinstance(key, forms.TableRow) or bool(_axes(key))


def _row_shape(key: Any) -> tuple | None:
    return (key.shape[1],) if arrays.is_sparse(key) else _shape(key)


def _row_doubt(key: Any) -> str | None:
    if len(_axes(key)) == 1 and _is_smooth(key):
        return 'if they are readings in time, pass kind="series"'
    if len(_axes(key)) > 1:
        return 'for a picture or a series, pass kind="images" or kind="series"'
    return None


_ROW_READERS = (
    PointEncoder,
    RowEncoder,
    CyclicNofMEncoder,
    GridEncoder,
    EmbeddingEncoder,
    EdgeEncoder,
    SymbolEncoder,
)
_GRADED_CODE = CyclicCode(8192, 65_536)

_table = [
    Sense(
        "text",
        _is_text,
        making.text,
        fitted=fitting.text,
        plain=fitting.text,
        readers=(SpellingEncoder, TextEncoder, PhraseEncoder),
    ),
    Sense(
        "events",
        event_tables.has_event_fields,
        making.events,
        _GRADED_CODE,
        suffixes=(".bin", ".aedat4", ".aedat", ".es"),
        fitted=fitting.events,
        plain=fitting.plain_events,
        readers=(EventEncoder, MotionEncoder),
    ),
    Sense(
        "sounds",
        _is_sound,
        making.sounds,
        suffixes=(".wav", ".flac", ".ogg", ".mp3", ".aif", ".aiff"),
        fitted=fitting.sounds,
        plain=fitting.plain(AudioEncoder),
        readers=(AudioEncoder,),
    ),
    Sense(
        "spikes",
        _is_trial,
        making.spikes,
        CyclicCode(16_384, 131_072),
        fitted=fitting.spikes,
        shape=_raster_shape,
    ),
    Sense(
        "series",
        _is_series,
        making.series,
        _GRADED_CODE,
        fitted=fitting.series,
        readers=(ShapeEncoder,),
        shape=_series_shape,
        doubt=_series_doubt,
    ),
    Sense("frames", _is_frames, making.frames, shape=_shape, doubt=_frames_doubt, exact=4),
    Sense(
        "images",
        _is_image,
        making.images,
        suffixes=(
            ".png",
            ".jpg",
            ".jpeg",
            ".bmp",
            ".gif",
            ".tif",
            ".tiff",
            ".webp",
            ".pgm",
            ".ppm",
        ),
        fitted=fitting.images,
        plain=fitting.plain(ImageEncoder),
        readers=(ImageEncoder, EdgeEncoder),
        shape=_image_shape,
        doubt=_image_doubt,
        exact=8,
    ),
    Sense("symbols", _is_board, making.symbols, shape=_shape, exact=4),
    Sense(
        "vectors",
        _is_vector,
        making.vectors,
        fitted=fitting.rows,
        shape=_row_shape,
        doubt=_row_doubt,
    ),
    Sense(
        "rows",
        _is_row,
        making.rows,
        CyclicCode(256, 4096),
        fitted=fitting.rows,
        plain=fitting.plain(PointEncoder),
        readers=_ROW_READERS,
        shape=_row_shape,
        doubt=_row_doubt,
    ),
]
BUILT_IN = tuple(sense.name for sense in _table)
