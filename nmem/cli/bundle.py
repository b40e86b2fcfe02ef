"""A memory with the encoders that the command line keeps beside it, in one file."""

from pathlib import Path
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nmem.cli import folders
from nmem.cli.terminal import progress
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.encoders import CyclicNofMEncoder, LabelEncoder, PointEncoder
from nmem.errors import FileError, InvalidTypeError, InvalidValueError
from nmem.files import saving
from nmem.memory.associative import AssociativeMemory
from nmem.tables.features import read_features
from nmem.tables.grid import Dialect, Grid, folded, read_grid
from nmem.tables.spikes import Cue, is_spike_header, read_spikes


class Reading(NamedTuple):
    """How to read a source. `cycles` is None when it is to be learnt or forgotten."""

    dialect: Dialect
    label: str
    ignore: tuple[str, ...] = ()
    cycles: int | None = None


@attrs.define
class Bundle:
    """Saved as a dict of the fields that are set, or as the memory alone."""

    memory: AssociativeMemory
    encoder: CyclicNofMEncoder | None = None
    labels: LabelEncoder | None = None
    columns: list[str] | None = None  # of a feature table

    @classmethod
    def fits(cls, item: Any) -> bool:
        """Whether something that was loaded is a bundle."""
        kinds = AssociativeMemory, CyclicNofMEncoder, LabelEncoder, list
        expected = dict(zip(attrs.fields_dict(cls), kinds))
        parts = item if isinstance(item, dict) else {"memory": item}
        known = all(isinstance(part, expected.get(name, ())) for name, part in parts.items())
        return known and "memory" in parts

    @classmethod
    def of(cls, item: Any, path: Path) -> Self:
        if not cls.fits(item):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory; use nmem.load")
        return cls(**item) if isinstance(item, dict) else cls(item)

    @classmethod
    def open(cls, path: Path, seed: int | None = None) -> Self:
        bundle = cls.of(saving.load(path), path)
        if seed not in (None, bundle.memory.seed):
            raise InvalidValueError(f"{path} has --seed {bundle.memory.seed}, not {seed}")
        return bundle

    def save(self, path: Path) -> None:
        parts = attrs.asdict(self, recurse=False, filter=lambda _, part: part is not None)
        saving.save(path, parts if len(parts) > 1 else self.memory)

    def cues(self, source: Path, how: Reading, may_fit: bool = False) -> list[Cue]:
        """The keys in `source`. With `may_fit`, a memory with no encoder yet gets one."""
        may_fit = may_fit and self.encoder is None
        if source.is_dir() or folders.sense_of(source):
            return self._media(source, may_fit)
        label, columns = folded(how.label), set(self.columns or ())

        def is_header(names: list[str]) -> bool:
            features = label in names and len(names) > 1 or columns and columns <= set(names)
            return bool(features) or is_spike_header(names)

        wanted = f"pattern, channel and time, or with a {label!r} column (see --label)"
        wanted += f", or with {', '.join(sorted(columns)[:3])} and so on" if columns else ""
        grid = read_grid(source, is_header, wanted, how.dialect)
        if not is_spike_header(grid.header.cells):
            return self._features(grid, how, may_fit)
        cycles = how.cycles or self.memory.parameters.repeats
        return read_spikes(grid, self.memory.key_code, label, cycles, learning=not how.cycles)

    def values(self, cues: list[Cue], data: Path | None, how: Reading) -> list[Pattern | Spikes]:
        """What each key is to recall: its pattern in `data`, or its label, or else its name."""
        code = self.memory.data_code
        if data is None:
            self.labels = self.labels or LabelEncoder(code, self.memory.seed)
            return [self.labels.encode(cue.label or cue.name) for cue in cues]
        grid = read_grid(data, is_spike_header, "pattern, channel and time", how.dialect)
        found = read_spikes(grid, code, folded(how.label), self.memory.parameters.repeats, True)
        signals = {each.name: each.signal for each in found}
        for name in (cue.name for cue in cues if cue.name not in signals):
            raise FileError(f"{data} has no pattern {name!r} to go with that key")
        return [signals[cue.name] for cue in cues]

    def _media(self, source: Path, may_fit: bool) -> list[Cue]:
        files = folders.media_in(source)
        kind: Any = folders.sense_of(next(iter(files.values())))
        if may_fit:
            self.encoder = kind(self.memory.key_code, self.memory.seed)
        encoder, vectors = self._encoder(kind, source), []
        with progress("reading", len(files)) as advance:
            for path in files.values():
                try:
                    vectors.append(encoder.features(path))
                except (InvalidValueError, InvalidTypeError) as error:
                    where = "" if str(path) in str(error) else f"{path}: "
                    raise FileError(f"{where}{error}") from None
                advance(1)
        # From the features, so that no file is read twice.
        plain = CyclicNofMEncoder(encoder.code, encoder.seed, centre=encoder.centre)
        if may_fit and _varies(np.array(vectors)):
            encoder.centre = plain.fit(vectors).centre
        keys = plain.encode_many(vectors)
        return [Cue(name, key, folders.label_of(name)) for name, key in zip(files, keys)]

    def _features(self, grid: Grid, how: Reading, may_fit: bool) -> list[Cue]:
        if may_fit:
            self.encoder = PointEncoder(self.memory.key_code, self.memory.seed)
        encoder = self._encoder(PointEncoder, grid.path)
        table = read_features(grid, folded(how.label), [*map(folded, how.ignore)], self.columns)
        self.columns = table.columns
        if may_fit and _varies(table.values):
            encoder.fit(table.values)
        keys = encoder.encode_many(table.values)
        labels: Any = table.labels or [None] * len(keys)
        return [Cue(*cue) for cue in zip(table.names, keys, labels)]

    def _encoder(self, kind: type, source: Path) -> CyclicNofMEncoder:
        if self.encoder is None or type(self.encoder) is not kind:
            has = (
                "only spike tables"
                if self.encoder is None
                else f"the {type(self.encoder).__name__}"
            )
            raise FileError(
                f"{source} needs the {kind.__name__}, and this memory was made with {has}"
            )
        return self.encoder


def _varies(rows: np.ndarray) -> bool:
    """One item has no direction from its own centre, so an encoder is not fitted to it."""
    return bool(np.ptp(rows, axis=0).any())
