"""Feature tables: a row for each item, with a label and either numbers or one column of text."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nmem.tables import tidying
from nmem.tables.grid import Grid
from nmem.tables.numbers import as_number, read_numbers


class Features(NamedTuple):
    names: list[str]
    columns: list[str]
    values: np.ndarray | list[str]
    labels: list[str] | None


def read_features(
    grid: Grid,
    label: str,
    ignore: Collection[str],
    columns: Sequence[str] | None,
    text: bool = False,
) -> Features:
    """The given `columns`, which hold numbers or `text`; or every other column, sorted by name."""
    header = grid.header.cells
    _check_header(grid, ignore, columns)
    fixed = columns is not None
    others = [i for i, name in enumerate(header) if name != label and name not in ignore]
    chosen = [header.index(name) for name in columns] if columns else others
    numeric = [i for i in chosen if any(not np.isnan(as_number(c)) for c in grid.column(i))]
    if not text:
        tidying.take_units_row(grid, numeric)
        tidying.drop_summary_rows(grid, numeric, header.index(label) if label in header else None)
    reasons = {index: _why_left_out(grid, index, index in chosen, fixed) for index in others}
    if not fixed and all(
        reasons.values()
    ):  # then what counts up under an ordinary name is the data
        reasons |= {i: "" for i in numeric if not tidying.is_index(header[i], ["0"])}
    chosen = sorted((i for i in chosen if not reasons.get(i)), key=header.__getitem__)
    grid.note_left_out({header.index(name): "--ignore" for name in ignore} | reasons)
    if not chosen:
        raise grid.error(grid.header, "there are no feature columns beside the label")

    values: np.ndarray | list[str]
    if text or (not fixed and len(chosen) == 1 and not _mostly_numbers(grid.column(chosen[0]))):
        values = grid.text(chosen[0], names=False)
    else:
        for index in (index for index in chosen if index not in numeric):
            problem = (
                f"column {header[index]!r} holds no numbers; if it is no feature, pass --ignore"
            )
            raise grid.error(grid.header, problem)
        values = read_numbers(grid, [header.index(name) for name in columns] if columns else chosen)
    naming = [header.index(name) for name in ("id", "name") if name in header and name != label]
    naming = [index for index in naming if all(grid.column(index))]
    names = grid.text(naming[0]) if naming else [str(i + 1) for i in range(len(grid.rows))]
    labels = grid.text(header.index(label)) if label in header else None
    return Features(names, list(columns or (header[i] for i in chosen)), values, labels)


def _check_header(grid: Grid, ignore: Collection[str], columns: Sequence[str] | None) -> None:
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


def _mostly_numbers(cells: list[str]) -> bool:
    """Numbers that are misspelt, such as "5 kg", are a mistake and not text."""
    return 2 * sum(any(map(str.isdigit, cell[:2])) for cell in cells) >= len(cells) or not any(
        " " in cell for cell in cells
    )
