"""Rows and columns that tools and people add to a table, and that are not its data."""

import re
from collections.abc import Sequence

import numpy as np

from nmem.tables import quantities
from nmem.tables.grid import Grid, Row, folded
from nmem.tables.numbers import as_number

_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?")
_STATISTIC = re.compile(r"(?:sum|mean|average|avg|median|min|max|std|sd|count|all):?")
_UNIT = re.compile(r"[(\[]?(?:[^\W\d_]|[%°/·*^ \-²³])(?:[^\d]|[23](?=$|[)\]/])){0,15}")
_TYPE = re.compile(
    r"(?:u?int|float|double|real|bool|str|string|text|datetime|date|time|number|category)\d*"
    r"|utc|gmt|local|ts|rn|smp|avg|min|max|tot|std|count|units?|percent|seconds|bytes|[a-z-]"
    r"|celsius|fahrenheit|[ymdhs]{2,4}[-/:].*"
)
_MISSING = {"nan", "na", "n/a", "null", "none", "inf", "-inf", "infinity", "true", "false"}
_ALWAYS_AN_INDEX = re.compile(r"|id|name|unnamed: \d+(?:\.\d+)?|level_\d+|\.\.\.\d+|row\.names|#")
_LIKE_AN_INDEX = re.compile(
    r"index|idx|rows?(?:[ _.]?(?:num|number|no|names?))?|n[or]\.?|.*[ _.]id"
)
_LEAST_COUNTED = 8  # rows that must count up before an ordinary name is taken for an index


def is_annotation(cells: list[str]) -> bool:
    """Whether a row gives its columns' units, types or flags."""
    words = [cell for cell in cells if cell]
    known = [
        word[0] in "([" or quantities.is_unit(word) or bool(_TYPE.fullmatch(folded(word)))
        for word in words
    ]
    has_number = any(word.lstrip("+-.")[:1].isdigit() or word.lower() == "nan" for word in words)
    return 2 * sum(known) >= len(words) > 0 and not has_number


def take_units_row(grid: Grid, numeric: Sequence[int]) -> dict[int, str]:
    """Remove a row of units under the header, and return them by column."""
    while len(grid.rows) > 2 and all(is_annotation(row.cells) for row in grid.rows[:2]) and numeric:
        grid.notes.append(f"left out line {grid.rows.pop(1).line}, a row of types or flags")
    first = grid.rows[0]
    units = {column: folded(first.cells[column]) for column in numeric if first.cells[column]}
    cells_below = [row.cells[column] for row in grid.rows[1:2] for column in numeric]
    below = [as_number(quantities.split(cell)[0]) for cell in cells_below]
    wordy = all(_UNIT.fullmatch(unit) and unit not in _MISSING for unit in units.values())
    # One word among numbers is a mistake in a row of data, unless nothing else is in the row.
    alone = len(units) > 1 or sum(map(bool, first.cells)) == len(units)
    if not (units and wordy and alone and below and not np.isnan(below).any()):
        return {}
    grid.notes.append(f"left out line {first.line}, a row of units")
    del grid.rows[0]
    return {column: unit.strip("()[] ") for column, unit in units.items()}


def drop_summary_rows(grid: Grid, numeric: Sequence[int], label: int | None) -> None:
    """Remove totals and other statistics from the foot of the table."""
    while len(grid.rows) > 1 and (word := _summary_word(grid, numeric, label)):
        grid.notes.append(f"left out line {grid.rows.pop().line}, a summary row ({word})")


def _summary_word(grid: Grid, numeric: Sequence[int], label: int | None) -> str | None:
    *above, last = grid.rows
    unlabelled = label is not None and not last.cells[label]
    words = [cell for column, cell in enumerate(last.cells) if cell and column not in numeric]
    if not numeric or (len(words) > 1 and not _sums(above, last, numeric)):
        return None  # a row of data, whatever its words are
    for column, cell in enumerate(map(folded, last.cells)):
        if not (_TOTAL.fullmatch(cell) or _STATISTIC.fullmatch(cell)):
            continue
        if any(folded(row.cells[column]) == cell for row in above):
            continue
        if column in numeric or unlabelled or _TOTAL.fullmatch(cell) or _sums(above, last, numeric):
            return repr(last.cells[column])
        if cell in ("sum", "mean", "average"):
            raise grid.error(last, f"{cell!r} looks like a summary row; delete it, or move it up")
    return "the columns' totals" if unlabelled and _sums(above, last, numeric) else None


def _sums(above: list[Row], last: Row, numeric: Sequence[int]) -> bool:
    """Whether `last` holds the sum or the mean of each column."""
    values = np.array([[as_number(row.cells[c]) for c in numeric] for row in (*above, last)])
    totals, counts = np.nansum(values[:-1], axis=0), np.isfinite(values[:-1]).sum(axis=0).clip(1)
    return any(np.allclose(values[-1], each, 0.01, 0.005) for each in (totals, totals / counts))


def is_index(name: str, cells: list[str]) -> bool:
    """Whether a column only names or numbers the rows."""
    if _ALWAYS_AN_INDEX.fullmatch(name):
        return True
    if _LIKE_AN_INDEX.fullmatch(name):
        numbers = np.array([*map(as_number, cells)])
        return len(set(cells)) == len(cells) and not (numbers % 1 > 0).any()
    start = as_number(cells[0])
    counts_up = start in (0, 1) and all(as_number(c) == start + i for i, c in enumerate(cells))
    return counts_up and len(cells) >= _LEAST_COUNTED
