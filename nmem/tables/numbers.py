"""Numbers with a decimal point or a decimal comma. One mark holds for a whole table."""

import math
import re
from collections.abc import Sequence

import numpy as np

from nmem.tables import quantities
from nmem.tables.grid import Grid, Row


def _spelling(mark: str, separator: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separator} '’\xa0\u202f]\d{{3}})+)"
    point = "[.．]" if mark == "." else mark
    return re.compile(rf"[-+−－]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_GAPS = {
    "",
    "?",
    "-",
    "--",
    "–",
    "—",
    ".",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "none",
    "\\n",
}
_SHOW_A_UNIT = 25  # rows
_SIGNS = {"−": "-", "－": "-", "．": "."} | dict.fromkeys(" '’\xa0\u202f")
_PLAIN = {
    ".": str.maketrans(_SIGNS | {",": None}),
    ",": str.maketrans(_SIGNS | {".": None, ",": "."}),
}


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def read_numbers(grid: Grid, columns: Sequence[int], gaps: bool = False) -> np.ndarray:
    """These columns, by (row, column). With `gaps`, a cell that has no value is NaN."""
    mark = grid.decimal or decimal_mark(grid, columns)
    units = [quantities.unit_of(grid.column(column)[:_SHOW_A_UNIT]) for column in columns]
    values = np.empty((len(grid.rows), len(columns)))
    for index, row in enumerate(grid.rows):
        values[index] = [
            math.nan
            if gaps and is_gap(row.cells[column])
            else read_number(grid, row, column, mark, unit)
            for column, unit in zip(columns, units)
        ]
    return values


def as_number(cell: str) -> float:
    """A cell under either decimal mark, or NaN: enough to tell what kind of cell it is."""
    mark = next((mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)), None)
    return float(cell.translate(_PLAIN[mark])) if mark else math.nan


def read_number(grid: Grid, row: Row, column: int, mark: str, unit: str | None = None) -> float:
    """In the column's `unit`, if its cells have one."""
    cell, name = row.cells[column], grid.header.cells[column]
    if not cell:
        raise grid.error(row, f"the {name!r} cell is empty")
    number, own_unit = quantities.split(cell) if unit else (cell, "")
    if _SPELLINGS[mark].fullmatch(number):
        if math.isnan(factor := quantities.factor(own_unit, unit or "")):
            raise grid.error(row, f"{cell!r} under {name!r} is not in {unit}, as the others are")
        if math.isfinite(value := factor * float(number.translate(_PLAIN[mark]))):
            return value
    elif any(spelling.fullmatch(number) for spelling in _SPELLINGS.values()):
        raise grid.error(row, f"{cell!r} under {name!r} does not use the table's decimal {mark!r}")
    raise grid.error(row, f"{cell[:40]!r} under {name!r} is not a finite number")


def decimal_mark(grid: Grid, columns: Sequence[int]) -> str:
    return shown_mark(grid, columns) or "."


def shown_mark(grid: Grid, columns: Sequence[int]) -> str | None:
    """The first cell that can be read only one way decides."""
    doubtful = None
    for row in grid.rows:
        for cell in (row.cells[column] for column in columns):
            if "," not in cell and "." not in cell:
                continue
            number = quantities.split(cell)[0]
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(number)]
            if len(marks) == 1:
                return marks[0]
            if marks and ("," in cell or grid.delimiter == ";"):
                doubtful = doubtful or (row, cell)
    if doubtful:
        row, cell = doubtful
        problem = f"{cell!r} could be a decimal or thousands; pass --decimal . or --decimal ,"
        raise grid.error(row, problem)
    return None
