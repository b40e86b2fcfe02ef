"""From a source to the keys and values of a memory."""

from collections.abc import Callable
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from nmem import encoders
from nmem.cli import sources
from nmem.cli.sources import ROWS, SPIKES, Reading, Source
from nmem.cli.terminal import progress
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.encoders import CyclicNofMEncoder, Encoder
from nmem.errors import FileError, InvalidTypeError, InvalidValueError
from nmem.memory.associative import AssociativeMemory
from nmem.memory.opening import known_labels
from nmem.memory.values import ValueMemory
from nmem.spaces import senses
from nmem.spaces.space import Record
from nmem.tables.features import Layout
from nmem.tables.grid import folded, read_grid
from nmem.tables.spikes import Cue, is_spike_header, read_spikes


def read(book: ValueMemory, path: Path, how: Reading) -> Source:
    """A table is read by the columns that the memory has."""
    memory, layout = _memory_of(book), _layout(book)
    source = sources.read(path, how, memory.key_code, memory.parameters.repeats, layout)
    if book.encoder and source.sense == "rows" and not layout.columns:
        _require_reader(book, source)
        raise FileError(f"the memory's columns have no names, so those of {path} cannot be matched")
    if book.encoder and isinstance(book.encoder.core, encoders.NestedEncoder) and layout.columns:
        return source._replace(values=[dict(zip(columns(book), row)) for row in source.values])
    return source


def columns(book: ValueMemory) -> list[str]:
    """The names of the columns of a memory's keys, if they have any."""
    names = getattr(book.space, "columns", None) or getattr(book.space, "parts", None)
    return [*map(str, names or getattr(book.encoder and book.encoder.core, "columns", None) or ())]


def _layout(book: ValueMemory) -> Layout:
    encoder: Any = book.encoder and book.encoder.core
    names = [*map(folded, columns(book))]
    if isinstance(encoder, encoders.NestedEncoder):
        encoder = encoder.row
        if encoder is None or len(encoder.columns) < len(names):
            return Layout(names, mixed=True)
    if isinstance(encoder, encoders.GridEncoder):
        worded = [name for index, name in enumerate(names) if index in encoder.worded]
        numeric = {name for name, origin in zip(names, encoder.origins) if origin is not None}
        return Layout(names or None, True, numeric - set(worded), worded)
    series, text = (type(encoder) in senses.named(name).readers for name in ("series", "text"))
    gaps = series or isinstance(encoder, encoders.EmbeddingEncoder)
    return Layout(names or None, gaps, names, (), text, series)


def encoded(
    book: ValueMemory, source: Source, storing: bool = False, fit: bool = False
) -> list[Cue]:
    """With `fit`, the memory's encoder is first fitted to these keys."""
    keys = source.values
    if source.kind != SPIKES:
        encoder = _require_reader(book, source)
        if storing:
            encoder = book.encoder = encoder.meeting(source.values)
        keys = _patterns(encoder, source, fit)
    return [Cue(*cue) for cue in zip(source.names, keys, source.labels or repeat(None))]


def values(
    book: ValueMemory, cues: list[Cue], data: Path | None, how: Reading
) -> list[Pattern | Spikes]:
    """What each key is to recall: its pattern in `data`, or its label, or else its name."""
    memory = _memory_of(book)
    if data is None:
        as_given = {str(label): label for label in known_labels(book)}  # Python may have given 7
        names = (cue.label or cue.name for cue in cues)
        return [*book.decoder.encode_many([as_given.get(name, name) for name in names])]
    dialect = how.dialect._replace(sheet=None)
    grid = read_grid(data, is_spike_header, "pattern, channel and time", dialect)
    found = read_spikes(grid, memory.data_code, folded(how.label), memory.parameters.repeats, True)
    signals = {each.name: each.signal for each in found}
    for cue in cues:
        if cue.name not in signals:
            raise FileError(f"{data} has no pattern {cue.name!r} to go with that key")
    return [signals[cue.name] for cue in cues]


def _memory_of(book: ValueMemory) -> AssociativeMemory:
    assert book.memory is not None
    return book.memory


def _require_reader(book: ValueMemory, source: Source) -> Encoder:
    encoder, its_sense = book.encoder, getattr(book.space, "sense", None)
    has_fields = isinstance(book.space, Record) and source.sense in ("rows", "text")
    if encoder is not None and (has_fields or its_sense == source.sense):
        return encoder
    if encoder is not None and type(encoder.core) in senses.named(source.sense).readers:
        return encoder
    has = f"the {type(encoder.core).__name__}" if encoder else "only spike tables"
    raise FileError(f"{source.path} holds {source.kind}, and this memory was made with {has}")


def _patterns(encoder: Encoder, source: Source, fit: bool) -> list[Pattern]:
    values = source.values
    if not source.has_files:
        if fit and (source.kind != ROWS or _worth_fitting(encoder, values)):
            encoder.fit(values)
        return encoder.encode_many(values)
    if not (fit and isinstance(encoder, CyclicNofMEncoder)):
        return _of_each_file((encoder.fit(values) if fit else encoder).encode, values)
    features = np.array(_of_each_file(encoder.features, values), np.float64)  # each is read once
    if _worth_fitting(encoder, features):
        encoder.fit_features(features)
    return encoder.encode_features(features)


def _of_each_file(read: Callable[[Path], Any], paths: list[Path]) -> list[Any]:
    results = []
    with progress("reading", len(paths)) as advance:
        for path in paths:
            try:
                results.append(read(path))
            except (InvalidValueError, InvalidTypeError) as error:
                where = "" if str(path) in str(error) else f"{path}: "
                raise FileError(f"{where}{error}") from None
            advance(1)
    return results


def _worth_fitting(encoder: Encoder, rows: np.ndarray) -> bool:
    """One item has no direction from its own centre."""
    return bool(getattr(encoder, "components", None) or np.ptp(rows, axis=0).any())
