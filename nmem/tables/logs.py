"""Finding the header and the rows of a log, as loggers and people write them."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from nmem.errors import FileError
from nmem.tables import numbers, quantities, tidying, times
from nmem.tables.grid import Dialect, Grid, Row, grid_of, split_line

LINES_TO_A_HEADER = 100

_WANTED = "the names of its columns"
_MOST_ANNOTATIONS = 3


def grid_of_log(
    path: Path,
    sheets: dict[str, str],
    guessed: bool,
    how: Dialect,
    on_bad: Callable[[FileError], None],
) -> Grid:
    """A log that begins with numbers has no header, and its columns are called by number."""
    lines = sheets.get("", "").splitlines()
    first = next((line for line in lines if line.strip()), "")
    delimiter = next((mark for mark in "\t;|," if mark in first), "," if _is_data(first) else " ")
    delimiter = "\t" if how.decimal == delimiter else delimiter
    cells = _cells(first, delimiter)
    if any(cells) and all(_is_data(cell) or numbers.is_gap(cell) for cell in cells):
        header = Row(0, [f"column {index + 1}" for index in range(len(cells))])
        grid = Grid(path, header, [], delimiter, how.decimal, guessed)
        rows = (split_line(grid, *each, on_bad) for each in enumerate(lines, 1))
        grid.rows.extend(filter(None, rows))
        return grid
    cut = {name: _without_annotations(text) for name, text in sheets.items()}
    texts = {name: text for name, (text, _) in cut.items()}
    grid = grid_of(path, texts, guessed, _is_header, _WANTED, how, on_bad)
    for _, left_out in cut.values():
        grid.notes.extend(f"left out line {number}, a row of units" for number in left_out)
    return grid


def has_data(line: str) -> bool:
    cells = [*_cells(line, _delimiter(line)), *line.split()[:1], line.strip()]
    return not line.startswith("#") and any(_is_data(c) or c.lower() == "nan" for c in cells)


def _is_data(cell: str) -> bool:
    number, unit = quantities.split(cell)
    is_number = not math.isnan(numbers.as_number(number)) and (not unit or quantities.is_unit(unit))
    return is_number or times.is_time(cell)


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;|," if mark in line), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip("\"' \r\n") for cell in line.split(None if delimiter == " " else delimiter)]


def _is_header(names: list[str]) -> bool:
    named = [name for name in names if name]
    return bool(named) and not any(
        _is_data(n) or re.match(r"[-+.]?\d[\d.,:/ -]", n) or n == "nan" for n in named
    )


def _without_annotations(text: str) -> tuple[str, list[int]]:
    """Blank the rows of units, types or flags under the names. Also returns their numbers."""
    *top, rest = text.split("\n", LINES_TO_A_HEADER)
    for start, line in enumerate(top):
        delimiter = _delimiter(line)
        names, below = _cells(line, delimiter), start + 1
        while below < min(len(top), start + 1 + _MOST_ANNOTATIONS):
            cells = _cells(top[below], delimiter)
            if len(cells) > len(names) or not tidying.is_annotation(cells):
                break
            below += 1
        data = [*top, rest][below].partition("\n")[0]
        fits = has_data(data) and len(_cells(data, delimiter)) >= len(names)
        if below > start + 1 and fits and _is_header(names):
            top[start + 1 : below] = [""] * (below - start - 1)
            return "\n".join([*top, rest]), list(range(start + 2, below + 1))
    return text, []
