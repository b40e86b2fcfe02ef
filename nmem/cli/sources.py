"""Reading whatever a command is pointed at, and saying what was understood."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from nmem.cli import folders
from nmem.cli.terminal import some
from nmem.core.codes import CyclicCode
from nmem.spaces import senses
from nmem.tables.features import Layout, read_features
from nmem.tables.grid import Dialect, folded, read_grid
from nmem.tables.series import read_series
from nmem.tables.spikes import is_spike_header, read_spikes

SPIKES, ROWS, TEXT, SERIES = "spike patterns", "rows of numbers", "texts", "series"
MIXED = "rows of numbers and categories"

_SENSE_OF_TABLE = {SPIKES: "spikes", ROWS: "rows", MIXED: "rows", TEXT: "text", SERIES: "series"}
_FEWEST_READINGS = 3


class Reading(NamedTuple):
    """How to read a source. `cycles` is None when it is to be learnt or forgotten."""

    dialect: Dialect
    label: str
    ignore: tuple[str, ...] = ()
    cycles: int | None = None


class Source(NamedTuple):
    path: Path
    kind: str  # one of the above, or a sense that files have
    names: list[str]
    values: Any  # one for each name
    labels: list[str] | None
    notes: list[str]
    columns: list[str] | None = None

    @property
    def has_files(self) -> bool:
        return self.kind not in _SENSE_OF_TABLE

    @property
    def sense(self) -> str:
        return _SENSE_OF_TABLE.get(self.kind, self.kind)

    def facts(self) -> dict[str, Any]:
        counts = dict(Counter(self.labels or ()))
        shape = {"kind": self.kind, "items": len(self.names), "columns": self.columns}
        return shape | {"labels": counts, "notes": self.notes}

    def summary(self) -> list[str]:
        counts = [f"{label} ({count:,})" for label, count in Counter(self.labels or ()).items()]
        lines = [f"{self.path}: {len(self.names):,} {self.kind}"]
        lines += [f"columns used: {some(self.columns)}"] if self.columns else []
        lines += [f"{len(counts):,} labels: {some(counts)}"] if counts else []
        return lines + self.notes


def read(path: Path, how: Reading, code: CyclicCode, repeats: int, layout: Layout) -> Source:
    if path.is_dir() or senses.of_file(path):
        sense, files, labels, notes = folders.media_in(path)
        return Source(path, sense, [*files], [*files.values()], labels, notes)
    label, known = folded(how.label), set(layout.columns or ())

    def is_header(names: list[str]) -> bool:
        features = label in names and len(names) > 1 or known and known <= set(names)
        unlabelled = layout.series and not known and how.cycles and len(names) > _FEWEST_READINGS
        return bool(features or unlabelled) or is_spike_header(names, label)

    wanted = f"pattern, channel and time, or with a {label!r} column (see --label)"
    wanted += f", or with {', '.join(sorted(known)[:3])} and so on" if known else ""
    grid = read_grid(path, is_header, wanted, how.dialect)
    header = grid.header.cells
    if layout.series:
        table = read_series(grid, label, [*map(folded, how.ignore)], layout.columns)
        used = table.columns or None
        return Source(path, SERIES, table.names, table.values, table.labels, grid.notes, used)
    if is_spike_header(header, label) and not (known and known <= set(header)):
        cues = read_spikes(grid, code, label, how.cycles or repeats, learning=not how.cycles)
        names, signals, given = map(list, zip(*cues))
        used = [name for index, name in enumerate(header) if name and index not in grid.left_out]
        return Source(path, SPIKES, names, signals, given if any(given) else None, grid.notes, used)
    table = read_features(grid, label, [*map(folded, how.ignore)], layout)
    kind = (
        TEXT if isinstance(table.values, list) else MIXED if table.values.dtype == object else ROWS
    )
    return Source(path, kind, table.names, table.values, table.labels, grid.notes, table.columns)
