"""Feature tables: a row for each item, with numbers and a label."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nmem.tables.grid import Grid
from nmem.tables.numbers import read_numbers

_NAME_COLUMNS = ("id", "name", "unnamed: 0", "")  # the last two are pandas' index
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


class Features(NamedTuple):
    names: list[str]
    columns: list[str]
    values: np.ndarray
    labels: list[str] | None


def read_features(
    grid: Grid, label: str, ignore: Collection[str], columns: Sequence[str] | None
) -> Features:
    """The given `columns` or, if there are none yet, every other column, sorted by name."""
    header = grid.header.cells
    for name, count in Counter(header).items():
        if name and count > 1:
            raise grid.error(grid.header, f"two columns are called {name!r}")
    for name in set(ignore) - set(header):
        raise grid.error(grid.header, f"there is no column {name!r} to ignore")
    for name in set(columns or ()) - set(header):
        raise grid.error(grid.header, f"the memory's column {name!r} is missing")
    for index, name in enumerate(header):
        if index and not name and any(row.cells[index] for row in grid.rows):
            raise grid.error(grid.header, f"column {index + 1} has values and no name")
    columns = columns or sorted(set(header) - {label, *ignore, *_NAME_COLUMNS})
    if not columns:
        raise grid.error(grid.header, "there are no feature columns beside the label")
    labels = grid.text(header.index(label)) if label in header else None
    last = grid.rows[-1]
    if labels and labels[-1].casefold() in _SUMMARIES and labels.count(labels[-1]) == 1:
        raise grid.error(last, f"{labels[-1]!r} looks like a summary row; delete it, or move it up")
    for name in columns:
        cells = [row.cells[header.index(name)] for row in grid.rows]
        if not any(character.isdigit() for cell in cells for character in cell):
            problem = f"column {name!r} holds no numbers; if it is no feature, pass --ignore"
            raise grid.error(grid.header, problem)
    values = read_numbers(grid, [header.index(name) for name in columns])
    naming = [header.index(name) for name in ("id", "name") if name in header and name != label]
    names = grid.text(naming[0]) if naming else [str(i + 1) for i in range(len(grid.rows))]
    return Features(names, list(columns), values, labels)
