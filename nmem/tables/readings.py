"""Tables of readings in time, from a file or, as they come, from a pipe."""

import codecs
import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import attrs

from nmem.errors import FileError
from nmem.tables import decoding, numbers, tidying, times
from nmem.tables.features import check_header
from nmem.tables.grid import Dialect, Grid, Row, folded, grid_of, split_line

_TIME = re.compile(
    r"(?:t|ts|epoch|seconds|when|ds|.*(?:date|time)[ _-]?(?:stamp)?)(?: ?[(\[].*|[ _]\w{1,4})?"
)
_WANTED = "the names of its columns"
_LINES_TO_A_HEADER = 100


class Choices(NamedTuple):
    """What the user says of the columns."""

    values: Sequence[str] = ()
    time: str | None = None
    day_first: bool | None = None


class Entry(NamedTuple):
    time: datetime.datetime | None
    values: dict[str, float]


class Readings(NamedTuple):
    names: list[str]
    notes: list[str]
    entries: Iterator[Entry]


def from_file(path: Path, how: Dialect, choices: Choices) -> Readings:
    sheets, guessed = decoding.read_texts(path, how.encoding)
    return _readings(_grid(path, sheets, guessed, how), (), choices)


def from_pipe(name: Path, pipe: BinaryIO, how: Dialect, choices: Choices) -> Readings:
    """The first row of numbers shows the layout. Each later one is read only when it has come."""
    lines, head = _lines(name, pipe, how.encoding), ""
    for count, line in enumerate(lines, 1):
        head += line
        if _has_numbers(line) or count == _LINES_TO_A_HEADER:
            break
    grid = _grid(name, {"": head}, False, how)
    later = (split_line(grid, number, line) for number, line in enumerate(lines, count + 1))
    return _readings(grid, filter(None, later), choices, live=True)


def _lines(name: Path, pipe: BinaryIO, encoding: str | None) -> Iterator[str]:
    buffered = pipe if isinstance(pipe, io.BufferedReader) else io.BufferedReader(pipe)  # type: ignore[type-var]
    known = decoding.declared(buffered.peek(4)) or encoding or "utf-8"
    try:
        codecs.lookup(known)
    except LookupError:
        raise FileError(f"{name}: unknown encoding {known!r}") from None
    return (line.lstrip("\ufeff") for line in io.TextIOWrapper(buffered, known, "replace"))


def _is_data(cell: str) -> bool:
    return not math.isnan(numbers.as_number(cell)) or times.is_time(cell)


def _has_numbers(line: str) -> bool:
    cells = re.split(r"[\t;,|]", line) if re.search(r"[\t;,|]", line) else [line]
    words = [word.strip("\"' \r\n") for word in (*cells, *line.split()[:1])]
    return not line.startswith("#") and any(
        _is_data(word) or word.lower() == "nan" for word in words
    )


def _is_header(names: list[str]) -> bool:
    named = [name for name in names if name]
    return bool(named) and not any(
        _is_data(n) or re.match(r"[-+.]?\d[\d.,:/ -]", n) or n == "nan" for n in named
    )


def _grid(path: Path, sheets: dict[str, str], guessed: bool, how: Dialect) -> Grid:
    """A table that begins with numbers has no header, and its columns are called by number."""
    text = sheets.get("", "")
    first = next((line for line in text.splitlines() if line.strip()), "")
    delimiter = next(
        (mark for mark in "\t;|," if mark in first), "," if times.is_time(first) else " "
    )
    delimiter = "\t" if how.decimal == delimiter else delimiter
    cells = [
        cell.strip("\"' ")
        for cell in (first.split() if delimiter == " " else first.split(delimiter))
    ]
    if not (any(cells) and all(_is_data(cell) or numbers.is_gap(cell) for cell in cells)):
        return grid_of(path, sheets, guessed, _is_header, _WANTED, how)
    header = Row(0, [f"column {index + 1}" for index in range(len(cells))])
    grid = Grid(path, header, [], delimiter, how.decimal, guessed)
    rows = (split_line(grid, number, line) for number, line in enumerate(text.splitlines(), 1))
    grid.rows.extend(filter(None, rows))
    return grid


def _readings(grid: Grid, later: Iterable[Row], choices: Choices, live: bool = False) -> Readings:
    header, wanted = grid.header.cells, [*map(folded, choices.values)]
    check_header(grid, (), None)
    for name in {*wanted, *[folded(choices.time or "")] * bool(choices.time)} - set(header):
        raise grid.error(grid.header, f"there is no column {name!r}; it has {', '.join(header)}")
    clock = [header.index(folded(choices.time))] if choices.time else _time_columns(grid, wanted)
    others = [index for index in range(len(header)) if index not in clock]
    columns = [*map(header.index, wanted)] or _value_columns(grid, others, live)
    if not live:
        tidying.take_units_row(grid, columns)
        tidying.drop_summary_rows(grid, columns, None)
    grid.note_left_out(dict.fromkeys(set(others) - set(columns), "--column chooses the readings"))
    reader = _Reader.of(grid, clock, columns, choices.day_first, live)
    entries = map(reader.entry, chain(grid.rows, later))
    return Readings([header[index] for index in columns], grid.notes, entries)


def _time_columns(grid: Grid, values: list[str]) -> list[int]:
    """One column, or a date and then a time of day."""
    header = grid.header.cells
    free = [index for index, name in enumerate(header) if name not in values and len(header) > 1]
    spelt = [i for i in free if any(map(times.is_time, grid.column(i)[:3]))]
    if len(spelt) > 1 and [":" in grid.column(i)[-1] for i in spelt[:2]] in ([0, 1], [1, 0]):
        return sorted(spelt[:2], key=lambda index: ":" in grid.column(index)[-1])
    named = [i for i in free if _TIME.fullmatch(header[i])]
    since_1970 = [
        i for i in free[:1] if not grid.header.line and numbers.as_number(grid.column(i)[0]) > 1e9
    ]
    return (spelt or named or since_1970)[:1]


def _value_columns(grid: Grid, others: list[int], live: bool) -> list[int]:
    def holds_numbers(index: int) -> bool:
        cells = [cell for cell in grid.column(index) if not numbers.is_gap(cell)]
        found = sum(not math.isnan(numbers.as_number(cell)) for cell in cells)
        return 2 * found >= len(cells) and (live or bool(cells))

    readings = [i for i in others if not tidying.is_index(grid.header.cells[i], grid.column(i))]
    found = [*filter(holds_numbers, readings)] or [*filter(holds_numbers, others)] or others[-1:]
    if not found:
        raise grid.error(grid.header, "there is no column of readings")
    return found


@attrs.define
class _Reader:
    grid: Grid
    clock: list[int]
    columns: list[int]
    mark: str | None  # in a pipe, not until some number shows it
    day_first: bool | None
    in_days: bool

    @classmethod
    def of(
        cls, grid: Grid, clock: list[int], columns: list[int], day_first: bool | None, live: bool
    ) -> "_Reader":
        cells = grid.column(clock[0]) if clock else []
        if day_first is None and (day_first := times.is_day_first(cells)) is None:
            raise grid.error(
                grid.rows[0],
                f"{cells[0]!r} may be day or month first; pass --day-first or --month-first",
            )
        in_days = bool(clock) and times.counts_days(grid.header.cells[clock[0]], cells)
        mark = grid.decimal or (None if live else numbers.decimal_mark(grid, columns))
        return cls(grid, clock, columns, mark, day_first, in_days)

    def entry(self, row: Row) -> Entry:
        header, cells = self.grid.header.cells, [row.cells[index] for index in self.columns]
        if self.mark is None and re.search("[.,]", "".join(cells)):
            self.mark = numbers.decimal_mark(attrs.evolve(self.grid, rows=[row]), self.columns)
        values = {
            header[index]: math.nan
            if numbers.is_gap(cell)
            else numbers.read_number(self.grid, row, index, self.mark or ".")
            for index, cell in zip(self.columns, cells)
        }
        return Entry(self._time(row), values)

    def _time(self, row: Row) -> datetime.datetime | None:
        if numbers.is_gap(cell := " ".join(row.cells[index] for index in self.clock).strip()):
            return None
        if math.isfinite(number := numbers.as_number(cell)):
            return times.from_number(number, self.in_days)
        if (time := times.parsed(cell, bool(self.day_first))) is None:
            raise self.grid.error(row, f"{cell[:40]!r} is not a time")
        return time
