"""Tables of readings in time, from a file or, as they come, from a pipe."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.errors import FileError
from nmem.tables import decoding, logs, numbers, pipes, quantities, tidying, times
from nmem.tables.features import check_header
from nmem.tables.grid import Dialect, Grid, Row, folded, split_line

OnBad = Callable[[FileError], None]

_SUFFIX = r"(?: ?[(\[].*|[ _]\w{1,4})?"
_SURELY_TIME = re.compile(
    rf"(?:t|ts|epoch|when|ds|day|date|(?:date[ _-]?)?time[ _-]?(?:stamp)?){_SUFFIX}"
)
_MAYBE_TIME = re.compile(rf"(?:seconds|.*_at|.*(?:date|time)[ _-]?(?:stamp)?){_SUFFIX}")
_MOST_SAMPLED = 2000  # rows that show what a column holds
_FEW_ROWS, _NEARLY_ALL = 8, 0.9


class Choices(NamedTuple):
    """What the user says of the columns."""

    values: Sequence[str] = ()
    time: str | None = None
    order: str | None = None  # of a date: "dmy", "mdy" or "ymd"


class Entry(NamedTuple):
    time: datetime.datetime | None
    values: dict[str, float]
    is_bad: bool = False  # nothing in its line could be used


class Readings(NamedTuple):
    """`entries` gives None while a pipe is quiet."""

    names: list[str]
    notes: list[str]
    entries: Iterator[Entry | None]


def from_file(path: Path, how: Dialect, choices: Choices, on_bad: OnBad) -> Readings:
    """`on_bad` is told of each line that is passed over, in whole or in part."""
    sheets, guessed = decoding.read_texts(path, how.encoding, may_be_torn=True)
    return _readings(logs.grid_of_log(path, sheets, guessed, how, on_bad), None, choices, on_bad)


def from_pipe(name: Path, pipe: Any, how: Dialect, choices: Choices, on_bad: OnBad) -> Readings:
    """The lines that are there at the start are read as a file is, and settle the layout."""
    lines, head, has_data = pipes.lines_of(name, pipe, how.encoding), list[str](), False
    for line in lines:
        head += [line] if line else []
        has_data = has_data or logs.has_data(line or "")
        if len(head) >= (_MOST_SAMPLED if has_data else logs.LINES_TO_A_HEADER):
            break
        if line is None and has_data:
            break
    grid = logs.grid_of_log(name, {"": "".join(head)}, False, how, on_bad)

    def later() -> Iterator[Row | None]:
        number = len(head)
        for line in lines:
            number += line is not None
            yield None if line is None else split_line(grid, number, line, on_bad)

    return _readings(grid, later(), choices, on_bad)


def _readings(
    grid: Grid, later: Iterable[Row | None] | None, choices: Choices, on_bad: OnBad
) -> Readings:
    header, wanted = grid.header.cells, [*map(folded, choices.values)]
    check_header(grid, (), None)
    for name in [*wanted, folded(choices.time)] if choices.time else wanted:
        if name not in header:
            raise grid.error(
                grid.header, f"there is no column {name!r}; it has {', '.join(header)}"
            )
    sample = attrs.evolve(grid, rows=grid.rows[:_MOST_SAMPLED])
    clock = [header.index(folded(choices.time))] if choices.time else _time_columns(sample, wanted)
    others = [index for index in range(len(header)) if index not in clock]
    columns = [*map(header.index, wanted)] or _value_columns(grid, others, later is not None)
    if later is None:
        tidying.take_units_row(grid, columns)
        tidying.drop_summary_rows(grid, columns, None)
    grid.note_left_out(dict.fromkeys(set(others) - set(columns), "--column chooses the readings"))
    reader = _Reader.of(grid, clock, columns, choices.order, on_bad)
    entries = (row and reader.entry(row) for rows in (grid.rows, later or ()) for row in rows)
    return Readings([header[index] for index in columns], grid.notes, entries)


def _filled(grid: Grid, index: int) -> list[str]:
    return [cell for cell in grid.column(index) if not numbers.is_gap(cell)]


def _mostly(test: Callable[[str], Any], cells: list[str]) -> bool:
    return 2 * sum(map(bool, map(test, cells))) >= len(cells) > 0


def _time_columns(grid: Grid, values: list[str]) -> list[int]:
    """One column, or a date and then a time of day."""
    header = grid.header.cells
    free = [index for index, name in enumerate(header) if name not in values and len(header) > 1]
    found = [i for i in free if _is_spelt_time(header[i], _filled(grid, i))]
    clocks = [i for i in found if _mostly(re.compile(r"\d\d?:").match, _filled(grid, i))]
    found += [i for i in free if i not in found and _counts_time(grid, i)]
    dates = sorted(set(found) - set(clocks), key=lambda index: _rank(grid, index))
    if dates and clocks and _mostly(_is_a_day, _filled(grid, dates[0])):
        return [dates[0], clocks[0]]
    return (dates or clocks)[:1]


def _is_a_day(cell: str) -> bool:
    return ":" not in cell and (times.is_time(cell) or times.is_in_digits(cell))


def _rank(grid: Grid, index: int) -> tuple[bool, bool, bool, int]:
    """The least is the likeliest to say when each row was written."""
    cells, name = _filled(grid, index), grid.header.cells[index]
    is_spelt = _mostly(times.is_time, cells)
    return len(set(cells)) < 2, not is_spelt, not _SURELY_TIME.fullmatch(name), index


def _is_spelt_time(name: str, cells: list[str]) -> bool:
    """A version, such as 2.4.10, is not."""
    is_version = _mostly(re.compile(r"\d\d?\.\d\d?\.\d\d").fullmatch, cells)
    is_named = _MAYBE_TIME.fullmatch(name) or _SURELY_TIME.fullmatch(name)
    return _mostly(times.is_time, cells) and (bool(is_named) or not is_version or len({*cells}) > 3)


def _counts_time(grid: Grid, index: int) -> bool:
    """Whether numbers are a clock's: they must run one way, which durations do not."""
    name, cells = grid.header.cells[index], _filled(grid, index)
    counts = np.array([each for each in map(numbers.as_number, cells) if not math.isnan(each)])
    if not len(counts):
        return not cells and bool(_SURELY_TIME.fullmatch(name))
    is_date = _mostly(times.is_in_digits, cells) or np.median(counts) > 1e9
    is_first = not index and (not grid.header.line or _mostly(times.is_in_digits, cells))
    is_named = _SURELY_TIME.fullmatch(name) or _MAYBE_TIME.fullmatch(name)
    if is_date and (is_named or is_first):
        return True
    if len(counts) < _FEW_ROWS:
        return bool(_SURELY_TIME.fullmatch(name) or (is_named and _runs_one_way(counts)))
    return bool(is_named) and _runs_one_way(counts)


def _runs_one_way(counts: np.ndarray) -> bool:
    steps = np.sign(np.diff(counts))
    return abs(steps.sum()) >= _NEARLY_ALL * abs(steps).sum() > 0


def _value_columns(grid: Grid, others: list[int], is_live: bool) -> list[int]:
    def holds_numbers(index: int) -> bool:
        cells = _filled(grid, index)[:_MOST_SAMPLED]
        unit = quantities.unit_of(cells)
        found = [quantities.split(cell)[0] if unit else cell for cell in cells]
        is_unknown = is_live and (not cells or (len(cells) < 3 and all(map(_is_excuse, cells))))
        return is_unknown or _mostly(lambda cell: not math.isnan(numbers.as_number(cell)), found)

    readings = [i for i in others if not tidying.is_index(grid.header.cells[i], grid.column(i))]
    found = [*filter(holds_numbers, readings)] or [*filter(holds_numbers, others)] or others[-1:]
    if not found:
        raise grid.error(grid.header, "there is no column of readings")
    return found


def _is_excuse(cell: str) -> bool:
    """What a sensor writes when it has no reading."""
    return cell.lower() in ("unavailable", "unknown", "error", "err", "timeout", "offline")


@attrs.define
class _Reader:
    grid: Grid
    clock: list[int]
    form: times.Format | None  # not until a time has come
    order: str | None
    units: dict[int, str | None]  # for each column of readings; not until a number has come
    mark: str | None  # not until some number shows it
    on_bad: OnBad

    @classmethod
    def of(
        cls, grid: Grid, clock: list[int], columns: list[int], order: str | None, on_bad: OnBad
    ) -> "_Reader":
        reader = cls(grid, clock, None, order, dict.fromkeys(columns), grid.decimal, on_bad)
        reader._settle(grid.rows)
        return reader

    def _settle(self, rows: list[Row]) -> None:
        """Take from these rows whatever is not yet known."""
        grid = attrs.evolve(self.grid, rows=rows)
        for index in (index for index, unit in self.units.items() if unit is None):
            cells = [cell for cell in grid.column(index) if re.search(r"\d", cell)]
            self.units[index] = quantities.unit_of(cells) if cells else None
        if self.mark is None:
            self.mark = numbers.shown_mark(grid, list(self.units))
        timed = [row for row in rows if not numbers.is_gap(self._time_cell(row))]
        if self.form is None and timed:
            name = grid.header.cells[self.clock[0]]
            try:
                self.form = times.format_of(name, [*map(self._time_cell, timed)], self.order)
            except ValueError as error:
                raise grid.error(timed[0], str(error)) from None
            if self.form.spelling is None:
                unit = "a spreadsheet's days" if self.form.in_days else "a count from 1970"
                grid.notes.append(f"read the times under {name!r} as {unit}")

    def entry(self, row: Row) -> Entry:
        header = self.grid.header.cells
        values, problems = {header[index]: math.nan for index in self.units}, []
        try:
            self._settle([row])
            time = self._time(row)
        except FileError as error:
            self.on_bad(error)
            return Entry(None, values, is_bad=True)
        for index, unit in self.units.items():
            try:
                if not numbers.is_gap(row.cells[index]):
                    where = self.grid, row, index
                    values[header[index]] = numbers.read_number(*where, self.mark or ".", unit)
            except FileError as error:
                problems.append(error)
        if problems:
            self.on_bad(problems[0])
        return Entry(time, values, bool(problems) and all(map(math.isnan, values.values())))

    def _time_cell(self, row: Row) -> str:
        return " ".join(row.cells[index] for index in self.clock).strip()

    def _time(self, row: Row) -> datetime.datetime | None:
        if self.form is None or numbers.is_gap(cell := self._time_cell(row)):
            return None
        try:
            return self.form.read(cell)
        except ValueError as error:
            raise self.grid.error(row, str(error)) from None
