"""A memory with the encoders that the command line keeps beside it, in one file."""

from collections.abc import Callable
from itertools import repeat
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np

from nmem import encoders
from nmem.cli import sources
from nmem.cli.sources import MIXED, ROWS, SERIES, SPIKES, TEXT, Reading, Source
from nmem.cli.terminal import progress
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.spikes import Spikes
from nmem.encoders import CyclicNofMEncoder, Decoder, Encoder, LabelEncoder
from nmem.errors import FileError, InvalidTypeError, InvalidValueError
from nmem.files import saving
from nmem.memory.associative import AssociativeMemory
from nmem.memory.longterm import LongTermMemory
from nmem.memory.values import ValueMemory
from nmem.tables.features import Layout
from nmem.tables.grid import folded, read_grid
from nmem.tables.spikes import Cue, is_spike_header, read_spikes

# What reads each kind of source. The first is for a preset that was asked for by name.
_READERS: dict[str, tuple[type[Encoder], ...]] = {
    ROWS: (
        encoders.PointEncoder,
        encoders.RowEncoder,
        encoders.EdgeEncoder,
        CyclicNofMEncoder,
        encoders.GridEncoder,
        encoders.EmbeddingEncoder,
    ),
    MIXED: (encoders.GridEncoder,),
    SERIES: (encoders.ShapeEncoder,),
    TEXT: (encoders.SpellingEncoder, encoders.TextEncoder, encoders.PhraseEncoder),
    "images": (encoders.ImageEncoder, encoders.EdgeEncoder),
    "sounds": (encoders.AudioEncoder,),
    "events": (encoders.EventEncoder, encoders.MotionEncoder),
}


@attrs.define
class Bundle:
    """Saved as it was found: a dict of the fields that are set, the memory alone, or `whole`."""

    memory: AssociativeMemory
    encoder: Encoder | None = None
    labels: Decoder | None = None
    columns: list[str] | None = None  # of a feature table
    whole: ValueMemory | None = None

    @classmethod
    def fits(cls, item: Any) -> bool:
        """Whether something that was loaded is a bundle."""
        expected = {"memory": AssociativeMemory, "encoder": Encoder, "labels": LabelEncoder}
        parts = item if isinstance(item, dict) else {"memory": item}
        known = all(
            isinstance(p, (expected | {"columns": list}).get(n, ())) for n, p in parts.items()
        )
        return isinstance(item, ValueMemory) or (known and "memory" in parts)

    @classmethod
    def of(cls, item: Any, path: Path) -> Self:
        if not cls.fits(item):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory; use nmem.load")
        if isinstance(item, ValueMemory):
            if item.memory is None:
                raise FileError(f"{path} holds a ValueMemory in which nothing was stored")
            names = getattr(item.encoder, "columns", None)
            return cls(
                item.memory, item.encoder, item.decoder, names and [*map(folded, names)], item
            )
        return cls(**item) if isinstance(item, dict) else cls(item)

    @classmethod
    def open(cls, path: Path, seed: int | None = None) -> Self:
        bundle = cls.of(saving.load(path), path)
        if seed not in (None, bundle.memory.seed):
            raise InvalidValueError(f"{path} has --seed {bundle.memory.seed}, not {seed}")
        return bundle

    @property
    def known_labels(self) -> list[Any]:
        return getattr(self.labels, "labels", [])

    def save(self, path: Path) -> None:
        parts = attrs.asdict(self, recurse=False, filter=lambda _, part: part is not None)
        if self.whole:
            self.whole.encoder = self.encoder
        saving.save(path, self.whole or (parts if len(parts) > 1 else self.memory))

    @property
    def _layout(self) -> Layout:
        encoder, names = self.encoder, self.columns or []
        if isinstance(encoder, encoders.GridEncoder):
            worded = [name for index, name in enumerate(names) if index in encoder.worded]
            numeric = {n for n, origin in zip(names, encoder.origins) if origin is not None}
            return Layout(self.columns, True, numeric - set(worded), worded)
        series = isinstance(encoder, encoders.ShapeEncoder)
        gaps = series or isinstance(encoder, encoders.EmbeddingEncoder)
        return Layout(self.columns, gaps, names, (), type(encoder) in _READERS[TEXT], series)

    def read(self, path: Path, how: Reading) -> Source:
        memory = self.memory
        source = sources.read(path, how, memory.key_code, memory.parameters.repeats, self._layout)
        if self.whole and self.encoder and source.kind == ROWS and not self.columns:
            raise FileError(
                f"the memory's columns have no names, so those of {path} cannot be matched"
            )
        return source

    def cues(self, path: Path, how: Reading) -> list[Cue]:
        return self.encoded(self.read(path, how))

    def encoded(
        self, source: Source, storing: bool = False, unfitted: Encoder | None = None
    ) -> list[Cue]:
        """When `storing`, a memory with no encoder gets `unfitted`, or else a plain one."""
        keys, labels = source.values, source.labels or repeat(None)
        if source.kind != SPIKES:
            new = storing and self.encoder is None
            if new:
                self.encoder = unfitted or plain_encoder(
                    source, self.memory.key_code, self.memory.seed
                )
                self.columns = source.columns
            if storing:
                self.encoder = self._encoder_for(source).meeting(source.values)
            fit = new and not isinstance(self.memory, LongTermMemory)
            keys = _keys(self._encoder_for(source), source, fit)
        return [Cue(*cue) for cue in zip(source.names, keys, labels)]

    def values(self, cues: list[Cue], data: Path | None, how: Reading) -> list[Pattern | Spikes]:
        """What each key is to recall: its pattern in `data`, or its label, or else its name."""
        code = self.memory.data_code
        if data is None:
            self.labels = self.labels or LabelEncoder(code, self.memory.seed)
            as_given = {str(label): label for label in self.known_labels}  # Python may have given 7
            names = (cue.label or cue.name for cue in cues)
            return [*self.labels.encode_many([as_given.get(name, name) for name in names])]
        grid = read_grid(
            data, is_spike_header, "pattern, channel and time", how.dialect._replace(sheet=None)
        )
        found = read_spikes(grid, code, folded(how.label), self.memory.parameters.repeats, True)
        signals = {each.name: each.signal for each in found}
        for name in (cue.name for cue in cues if cue.name not in signals):
            raise FileError(f"{data} has no pattern {name!r} to go with that key")
        return [signals[cue.name] for cue in cues]

    def _encoder_for(self, source: Source) -> Encoder:
        if self.encoder is None or type(self.encoder) not in _READERS[source.kind]:
            has = f"the {type(self.encoder).__name__}" if self.encoder else "only spike tables"
            raise FileError(
                f"{source.path} holds {source.kind}, and this memory was made with {has}"
            )
        return self.encoder


def plain_encoder(source: Source, code: CyclicCode, seed: int) -> Encoder:
    if source.kind == "events":
        width, height = encoders.events.sensor_size(source.values)
        return encoders.EventEncoder(code, seed, width=width, height=height)
    return _READERS[source.kind][0](code, seed)


def _keys(encoder: Encoder, source: Source, fit: bool) -> list[Pattern]:
    values = source.values
    if isinstance(encoder, encoders.MotionEncoder):
        return _of_each_file(encoder.encode, values)
    if not isinstance(encoder, CyclicNofMEncoder) or source.kind == TEXT:
        return (encoder.fit(values) if fit else encoder).encode_many(values)
    if source.kind == ROWS:
        return (
            encoder.fit(values) if fit and _worth_fitting(encoder, values) else encoder
        ).encode_many(values)
    features = np.array(_of_each_file(encoder.features, values), np.float64)  # each is read once
    if fit and _worth_fitting(encoder, features):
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


def _worth_fitting(encoder: CyclicNofMEncoder, rows: np.ndarray) -> bool:
    """One item has no direction from its own centre."""
    return bool(encoder.components or np.ptp(rows, axis=0).any())
