"""The cells of rows, in whatever container they come: numbers, words and gaps."""

import datetime
import re
from collections.abc import Collection, Mapping, Sized
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from nmem.core import arrays
from nmem.errors import InvalidTypeError, InvalidValueError

_NUMERAL = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)(\.\d*)?|(\.\d+))([eE][-+]?\d+)?")
_GAPS = {"", "?", "nan"}
_CELLS = str, bytes, Real, Decimal, Enum, np.generic, datetime.date, datetime.timedelta
_MOST_DIGITS = 15  # that a float keeps
_EPOCH = datetime.datetime(1970, 1, 1)


class Cells(NamedTuple):
    names: list[str] | None
    numbers: np.ndarray  # by (row, column); NaN for a word or a gap
    words: list[tuple[int, int, str]]  # row, column and word


def read_cells(
    rows: Any,
    names: list[str] | None,
    width: int | None,
    numeric: Collection[int] = (),
    worded: Collection[int] = (),
) -> Cells:
    """Rows whose columns are `names`, or `width` in number. Only dicts may add or omit columns.

    Numerals in text are numbers in columns that are known to be `numeric`, and words in those known
    to be `worded`. In any other, they are numbers if the whole column is plainly so.
    """
    names, table = _of_width(rows, names, width)
    if isinstance(table, np.ndarray):
        if table.dtype.kind in "biuf":
            return Cells(names, _finite(arrays.as_floats("the rows", table)), [])
        table = list(table.T)
    numbers, words = np.full((len(table[0]), len(table)), np.nan), []
    for index, column in enumerate(table):
        if column.dtype.kind in "biuf":
            numbers[:, index] = column
            continue
        cells = [*map(_cell, column)]
        if index in numeric or (index not in worded and _are_numbers(cells, column.dtype.kind)):
            cells = [float(c) if isinstance(c, str) and _NUMERAL.fullmatch(c) else c for c in cells]
        numbers[:, index] = [np.nan if isinstance(cell, str) else cell for cell in cells]
        words += [(row, index, cell) for row, cell in enumerate(cells) if isinstance(cell, str)]
    return Cells(names, _finite(numbers), words)


def read_faithfully(
    rows: Any, names: list[str] | None, width: int | None, categorical: Collection[int]
) -> Cells:
    """As :func:`read_cells`, but each cell is read by itself, and loses nothing.

    A numeral in text is a number. It is a word as well if its number would not give it back, as for
    "3.10", or if it is whole, and so may be a code. So is any whole number too long for a float.
    In `categorical` columns, numbers are words alone.
    """
    names, table = _of_width(rows, names, width)
    if isinstance(table, np.ndarray):
        if _are_plain(table) and not categorical:
            return Cells(names, _finite(arrays.as_floats("the rows", table)), [])
        table = list(table.T)
    numbers, words = np.full((len(table[0]), len(table)), np.nan), []
    for index, column in enumerate(table):
        if _are_plain(column) and index not in categorical:
            numbers[:, index] = column
            continue
        for row, cell in enumerate(column):
            numbers[row, index], word = _number_and_word(cell, index in categorical)
            if word is not None:
                words.append((row, index, word))
    return Cells(names, _finite(numbers), words)


def _of_width(rows: Any, names: list[str] | None, width: int | None) -> tuple[Any, Any]:
    """:func:`_by_column`, for rows that have the right number of columns."""
    names, table = _by_column(rows, names)
    if isinstance(table, np.ndarray):
        arrays.require_width(table.shape[1], width)
    elif names is None or len(table) < (width or 0):
        arrays.require_width(len(table), width)
    return names, table


def numeric_categories(rows: Any, names: list[str] | None) -> list[int]:
    """The columns of a pandas frame that hold categories which are numbers."""
    types = dict(getattr(getattr(rows, "dtypes", None), "items", dict)())
    return [
        index
        for index, name in enumerate(names or types)
        if str(types.get(name)) == "category" and types[name].categories.dtype.kind in "iuf"
    ]


def _are_plain(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "bf" or (cells.dtype.kind in "iu" and _fit_floats(cells))


def _fit_floats(numbers: np.ndarray) -> bool:
    """Whether any whole numbers among these keep all of their digits as floats."""
    return not (abs(numbers.astype(np.float64, copy=False)) >= 10**_MOST_DIGITS).any()


def _number_and_word(cell: Any, categorical: bool) -> tuple[float, str | None]:
    if isinstance(cell, Integral) and abs(int(cell)) >= 10**_MOST_DIGITS:
        cell = str(cell)
    read = _cell(cell)
    if categorical and not is_gap(read):
        return np.nan, str(read).removeprefix("=").removesuffix(".0")
    if not isinstance(read, str):
        return read, None
    numeral = _NUMERAL.fullmatch(read)
    is_too_long = len(read) > _MOST_DIGITS and read.lstrip("-").isdigit()
    if not numeral or is_too_long:
        return np.nan, read
    says_no_more = any(numeral.groups()) and repr(float(read)) == read
    return float(read), None if says_no_more else read


def _by_column(rows: Any, names: list[str] | None) -> tuple[list[str] | None, Any]:
    """An array by (row, column), or a list of columns."""
    if arrays.is_frame(rows):
        given, types = arrays.column_names(rows), getattr(rows, "dtypes", [None])
        plain = all(isinstance(each, np.dtype) and each.kind in "biuf" for each in types)
        if plain and given == (names or given) and rows.columns.is_unique:
            table = rows.to_numpy(np.float64)
            if _fit_floats(table):
                return given, table
        found = arrays.columns(rows)
        order = arrays.matched("the table", given, names) if given else list(found)
        arrays.require_width(len(order), None)
        return names or (order if given else None), [_column(found[name]) for name in order]
    if not arrays.is_array(rows) or getattr(getattr(rows, "dtype", None), "names", None):
        rows = list(rows)
        if arrays.column_names(rows[0]) or isinstance(rows[0], Mapping):
            return _from_records([*map(_record, rows)], names)
    return names, _as_table(rows)


def _record(row: Any) -> dict[str, Any]:
    if not (isinstance(row, Mapping) or arrays.column_names(row)):
        raise InvalidTypeError(f"the rows have named columns, but one is {row!r:.60}")
    return {str(name): cell for name, cell in arrays.columns(row).items()}


def _from_records(rows: list[dict], names: list[str] | None) -> tuple[list[str], list[np.ndarray]]:
    for row in rows if names else ():
        if row.keys() - set(names or ()) and set(names or ()) - row.keys():  # probably misspelt
            arrays.matched("a row", list(row), names)
    names = list(dict.fromkeys([*(names or ()), *(name for row in rows for name in row)]))
    arrays.require_width(len(names), None)
    return names, [np.fromiter((row.get(name) for row in rows), object) for name in names]


def _as_table(rows: Any) -> np.ndarray:
    if isinstance(rows, list):
        rows = [arrays.plain("a row", each) if arrays.is_array(each) else each for each in rows]
        sizes = [
            len(each)
            if isinstance(each, Sized) and np.iterable(each) and not isinstance(each, str)
            else 1
            for each in rows
        ]
        for size in sizes:
            arrays.require_width(size, sizes[0])
        table = arrays.plain("the rows", rows)
        is_whole = table.dtype.kind in "biu" or (table.dtype.kind == "f" and _fit_floats(table))
        rows = table if is_whole else np.array(rows, object)
    elif isinstance(rows, np.ma.MaskedArray):
        rows = np.where(np.ma.getmaskarray(rows), np.array(None), rows.data)
    table = arrays.plain("the rows", rows)
    return table.reshape(len(table), -1)


def _column(column: Any) -> np.ndarray:
    if str(getattr(column, "dtype", "")) == "category":  # even if its categories are numbers
        words = [cell if is_gap(cell) else f"={cell}" for cell in column.tolist()]
        numeral = column.cat.categories.dtype.kind in "iuf"
        return np.array(words if numeral else column.tolist(), object)
    return arrays.plain("a column", column)


def is_cell(value: Any) -> bool:
    """Whether `value` is one number, word, time or gap."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, _CELLS) or is_gap(value)


def is_gap(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | Decimal | np.generic) and bool(value != value)


def _cell(cell: Any) -> float | str:
    """A gap is NaN, and a time is its seconds."""
    if isinstance(cell, bytes | Enum):
        cell = cell.decode(errors="replace") if isinstance(cell, bytes) else cell.name
    if isinstance(cell, str):
        return np.nan if cell.strip().lower() in _GAPS else str(cell).strip()
    if isinstance(cell, np.datetime64 | np.timedelta64):
        since = cell - np.datetime64(0, "s") if isinstance(cell, np.datetime64) else cell
        return float(since / np.timedelta64(1, "s"))
    if isinstance(cell, Real | Decimal | np.bool_):
        return float(cell)
    if is_gap(cell):
        return np.nan
    if isinstance(cell, np.ndarray) and not cell.ndim:
        return _cell(cell[()])
    if isinstance(cell, datetime.datetime):
        return cell.timestamp() if cell.tzinfo else (cell - _EPOCH).total_seconds()
    if isinstance(cell, datetime.date | datetime.timedelta):
        return (cell - _EPOCH.date() if isinstance(cell, datetime.date) else cell).total_seconds()
    raise InvalidTypeError(
        f"each cell of the argument must be a string, a time or a real number, got {cell!r:.60}"
    )


def _are_numbers(cells: list[float | str], kind: str) -> bool:
    """Whole numbers as text are codes, unless NumPy made text of them to fit one array."""
    numerals = [_NUMERAL.fullmatch(cell) for cell in cells if isinstance(cell, str)]
    return all(numerals) and (kind == "U" or any(each and any(each.groups()) for each in numerals))


def _finite(numbers: np.ndarray) -> np.ndarray:
    if np.isinf(numbers).any():
        raise InvalidValueError(
            f"a row holds infinity, in column {np.isinf(numbers).any(axis=0).argmax()}; "
            "use NaN for a gap"
        )
    return numbers
