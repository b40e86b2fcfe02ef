"""Tables of series: a row for each series, or a row for each reading with a column for its case."""

from collections.abc import Collection, Sequence

import numpy as np

from nmem.tables.features import Features, Layout, read_features
from nmem.tables.grid import Grid

CASES, TIMES = ("case", "series", "trial", "id"), ("time", "timestamp", "t", "step")


def case_column(grid: Grid) -> str | None:
    """The column that says which series each reading belongs to, if there is one."""
    header = grid.header.cells
    found = (name for name in CASES if name in header)
    return next((n for n in found if len(set(grid.column(header.index(n)))) < len(grid.rows)), None)


def read_series(
    grid: Grid, label: str, ignore: Collection[str], columns: Sequence[str] | None
) -> Features:
    """Each value is (channels, length). Only a table of readings has `columns`: its channels."""
    header, case = grid.header.cells, case_column(grid)
    if case is None and not columns:
        table = read_features(grid, label, ignore, Layout(mixed=True, series=True))
        return table._replace(columns=[], values=list(table.values[:, None]))
    if case is None:
        raise grid.error(grid.header, f"a column such as {CASES[0]!r} must say what is one series")
    others = [case, *(name for name in TIMES if name in header and name != label)]
    table = read_features(grid, label, [*ignore, *others], Layout(columns, True, series=True))
    grid.notes[:] = [note for note in grid.notes if not any(f"{n!r}:" in note for n in others)]
    grid.notes.append(f"took the rows of each {case!r}, in the file's order, for one series")
    rows: dict[str, list[int]] = {}
    for index, name in enumerate(grid.text(header.index(case))):
        own = rows.setdefault(name, [])
        if own and table.labels and table.labels[index] != table.labels[own[0]]:
            raise grid.error(grid.rows[index], f"{case} {name!r} has a second label")
        own.append(index)
    labels = table.labels and [table.labels[own[0]] for own in rows.values()]
    values = [np.transpose(table.values[own]) for own in rows.values()]
    return Features(list(rows), table.columns, values, labels)
