"""Feature tables: a row for each item, with a label and numbers, categories or text."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from nmem.tables import quantities, tidying
from nmem.tables.grid import Grid
from nmem.tables.numbers import as_number, is_gap, read_numbers

_CODE = re.compile(r"0\d+|\d{16,}")  # as a number, it would lose its zeros or its last digits
_MEASURED = re.compile(r"[-+−$€£<>~']? ?\d[\d.,' ]*(?:[eE][-+]?\d+)?(?: ?%| [^\d\s]{1,3})?")
_DOTTED = re.compile(r"\d+(?:\.\d+){2,}\.?(?: [\d.]+)?")  # a date, a version or an address
_MOSTLY = 0.7


class Layout(NamedTuple):
    """What a memory expects of a table. A new one that takes `mixed` rows has no `columns` yet."""

    columns: Sequence[str] | None = None
    mixed: bool = False  # rows may have gaps, and columns of words
    numeric: Collection[str] = ()
    worded: Collection[str] = ()
    text: bool = False  # the one column is text
    series: bool = False


class Features(NamedTuple):
    names: list[str]
    columns: list[str]
    values: Any  # a list of texts, or an array by (row, column)
    labels: list[str] | None


def read_features(grid: Grid, label: str, ignore: Collection[str], layout: Layout) -> Features:
    """The layout's columns, or every column that is not the label, an index or to be ignored."""
    header, columns = grid.header.cells, layout.columns
    check_header(grid, ignore, columns)
    fixed = columns is not None
    others = [i for i, name in enumerate(header) if name != label and name not in ignore]
    chosen = [header.index(name) for name in columns] if columns else others
    numeric = [] if layout.text else [i for i in chosen if _holds_numbers(grid, i, layout)]
    tidying.take_units_row(grid, numeric)
    tidying.drop_summary_rows(grid, numeric, header.index(label) if label in header else None)
    reasons = {index: _why_left_out(grid, index, index in chosen, fixed) for index in others}
    if not fixed and all(reasons.values()):  # then what seems to name the rows is the data
        named = [i for i in others if header[i] and any(grid.column(i))]
        ordinary = [i for i in named if not tidying.is_index(header[i], ["0"])]
        reasons |= dict.fromkeys(ordinary or [i for i in named if i not in numeric][-1:], "")
    chosen = [index for index in chosen if not reasons.get(index)]
    chosen = chosen if fixed or layout.mixed else sorted(chosen, key=header.__getitem__)
    grid.note_left_out({header.index(name): "--ignore" for name in ignore} | reasons)
    if not chosen:
        raise grid.error(grid.header, "there are no feature columns beside the label")

    values = _values(grid, chosen, [index for index in chosen if index in numeric], layout)
    naming = [header.index(name) for name in ("id", "name") if name in header and name != label]
    naming = [index for index in naming if all(grid.column(index))]
    names = grid.text(naming[0]) if naming else [str(i + 1) for i in range(len(grid.rows))]
    labels = grid.text(header.index(label)) if label in header else None
    return Features(names, [header[index] for index in chosen], values, labels)


def _holds_numbers(grid: Grid, index: int, layout: Layout) -> bool:
    """By the whole column. A few words among numbers, or one "5 kg", are mistakes to report."""
    name, cells = grid.header.cells[index], [c for c in grid.column(index) if not is_gap(c)]
    codes = [row for row in grid.rows if _CODE.fullmatch(row.cells[index])]
    if name in layout.numeric or (layout.columns and not layout.mixed):
        for row in codes[:1] if layout.mixed else ():
            problem = "has leading zeros or many digits, like a code, but the memory has numbers"
            raise grid.error(row, f"{row.cells[index]!r} {problem} under {name!r}")
        return True
    if name in layout.worded or (codes and layout.mixed and not layout.series):
        return False
    cells = cells[1:] if len(cells) > 1 and np.isnan(as_number(cells[0])) else cells  # a unit
    if layout.mixed and not layout.series and _are_versions(cells):
        return False
    if quantities.unit_of(cells):
        cells = [quantities.split(cell)[0] for cell in cells]
    numbers = sum(not np.isnan(as_number(cell)) or _is_measured(cell) for cell in cells)
    return numbers >= _MOSTLY * len(cells) > 0 or (
        len(cells) <= 3 and 2 * numbers >= len(cells) > 0
    )


def _is_measured(cell: str) -> bool:
    return bool(_MEASURED.fullmatch(cell)) and not _DOTTED.fullmatch(cell)


def _are_versions(cells: list[str]) -> bool:
    """Such as 3.1 and 3.10, which as numbers would be one."""
    distinct = set(cells)
    are_dotted = all(re.fullmatch(r"\d+\.\d{1,2}", cell) for cell in distinct)
    return are_dotted and len(set(map(float, distinct))) < len(distinct)


def _values(grid: Grid, chosen: list[int], numeric: list[int], layout: Layout) -> Any:
    header, worded = grid.header.cells, [index for index in chosen if index not in numeric]
    if layout.text or (chosen == worded[:1] and not layout.columns):
        return grid.text(chosen[0], names=False)
    for index in () if layout.mixed and not layout.series else worded:
        problem = f"column {header[index]!r} holds no numbers; if it is no feature, pass --ignore"
        raise grid.error(grid.header, problem)
    numbers = read_numbers(grid, numeric, gaps=layout.mixed)
    if not worded:
        return numbers
    grid.notes.append(f"read as categories or text: {', '.join(header[i] for i in worded)}")
    table = np.empty((len(numbers), len(chosen)), object)
    table[:, [chosen.index(index) for index in numeric]] = numbers
    for index in worded:
        words = grid.text(index, names=False, gaps=True)
        table[:, chosen.index(index)] = [_category(word) for word in words]
    return table


def _category(word: str) -> str | None:
    """Tools write booleans in their own case. "None" and "-" may well be categories."""
    if word.lower() in ("true", "false"):
        return word.lower()
    return None if is_gap(word) and word.lower() not in ("none", "-") else word


def check_header(grid: Grid, ignore: Collection[str], columns: Sequence[str] | None) -> None:
    header = grid.header.cells
    for name, count in Counter(header).items():
        if name and count > 1:
            raise grid.error(grid.header, f"two columns are called {name!r}")
    for name in set(ignore) - set(header):
        raise grid.error(grid.header, f"there is no column {name!r} to ignore")
    for name in set(columns or ()) - set(header):
        raise grid.error(grid.header, f"the memory's column {name!r} is missing")
    for index, name in enumerate(header):
        if not name and any(header[:index]) and any(grid.column(index)):
            raise grid.error(grid.header, f"column {index + 1} has values and no name")


def _why_left_out(grid: Grid, index: int, chosen: bool, fixed: bool) -> str:
    if fixed and chosen:
        return ""
    if not any(cells := grid.column(index)):
        return "empty"
    if tidying.is_index(grid.header.cells[index], cells):
        return "it names or numbers the rows"
    return "the memory was not made with it" if fixed else ""
