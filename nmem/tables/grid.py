"""From text to a header and rows."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import attrs

from nmem.errors import FileError, NmemWarning
from nmem.tables.decoding import read_text
from nmem.tables.writing import unguarded

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_ROWS = 100
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Dialect(NamedTuple):
    """What the user says of a file, where the file itself cannot."""

    encoding: str | None = None
    decimal: str | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]


def folded(name: str) -> str:
    """A column's name, whatever its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@attrs.frozen
class Grid:
    """`header` holds folded names, and every row is as wide as it."""

    path: Path
    header: Row
    rows: list[Row]
    delimiter: str
    decimal: str | None
    guessed: bool  # the code page

    def error(self, row: Row, problem: str) -> FileError:
        return FileError(f"{self.path}, line {row.line}: {problem}")

    def text(self, column: int) -> list[str]:
        """A column of names or labels."""
        for row in self.rows:
            cell = row.cells[column]
            if not cell:
                raise self.error(row, f"the {self.header.cells[column]!r} cell is empty")
            if self.guessed and not cell.isascii():
                raise self.error(
                    row,
                    f"the file is in a legacy code page, so {cell!r} is a guess; if it is right, "
                    "pass --encoding cp1252, or else name the file's own encoding",
                )
        names = [unguarded(unicodedata.normalize("NFC", row.cells[column])) for row in self.rows]
        self._warn_of_near_twins(names)
        return names

    def _warn_of_near_twins(self, names: list[str]) -> None:
        """Only a warning, since "a" and "A" may well be two labels."""
        first: dict[str, str] = {}
        for name in dict.fromkeys(names):
            if (twin := first.setdefault(folded(name).rstrip("."), name)) != name:
                problem = f"{name!r} and {twin!r} are nearly the same, and are read as two names"
                error = self.error(self.rows[names.index(name)], problem)
                warnings.warn(str(error), NmemWarning, stacklevel=2)
                return


def read_grid(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, how: Dialect
) -> Grid:
    """The rows under the first line that `is_header` accepts. `wanted` describes that line."""
    text, guessed = read_text(path, how.encoding)
    found = [
        header
        for delimiter in _DELIMITERS
        for header in _headers(_rows(path, text, delimiter, strict=False), delimiter, is_header)
    ]
    if not found:
        first = next(_rows(path, text, ",", strict=False), None)
        if first is None:
            raise FileError(f"{path} is empty")
        begins = ",".join(first.cells)[:60]
        raise FileError(f"{path}, line {first.line}: no header with {wanted}; it begins {begins!r}")
    _, header, delimiter = min(found, key=lambda each: each[0])
    grid = Grid(path, header, [], delimiter, how.decimal, guessed)
    width = len(header.cells)
    for row in _rows(path, text, delimiter, strict=True, after=header.line):
        remark = row.cells[0].startswith("#") and len(row.cells) < width
        if remark or (len(row.cells) == width and _same_names(row, header)):
            continue
        if len(row.cells) > width:
            hint = "; a decimal comma needs quotes here" if delimiter == "," else ""
            raise grid.error(row, f"{len(row.cells)} cells under a header of {width}{hint}")
        grid.rows.append(Row(row.line, row.cells + [""] * (width - len(row.cells))))
    if not grid.rows:
        raise grid.error(header, "there are no rows under the header")
    return grid


def _same_names(row: Row, header: Row) -> bool:
    """Files that were joined end to end repeat their header."""
    return all(folded(cell) == name for cell, name in zip(row.cells, header.cells))


def _headers(
    rows: Iterator[Row], delimiter: str, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[tuple, Row, str]]:
    """Each possible header, led by what ranks it: a title is seldom as wide as the table."""
    top = list(islice(rows, _TITLE_ROWS))
    for index, row in enumerate(top):
        names = [folded(cell) for cell in row.cells]
        if is_header(names):
            below = top[index + 1 : index + 2]
            titles = any(is_header([*map(folded, each.cells)]) for each in below)
            fits = any(len(each.cells) == len(names) for each in below) and not titles
            only_padding = delimiter == " " and any(name[-1:] in _DELIMITERS for name in names)
            yield (only_padding, not fits, -len(names)), Row(row.line, names), delimiter


def _rows(path: Path, text: str, delimiter: str, strict: bool, after: int = 0) -> Iterator[Row]:
    """Rows that are not blank, trimmed, without their trailing empty cells."""
    lines = (
        _tidied(line, delimiter) for line in islice(io.StringIO(text, newline=""), after, None)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = after + 1
    try:
        for raw in reader:
            cells = [cell.translate(_INVISIBLE).strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = after + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise FileError(f"{path}, line {line}: a quoted cell is malformed ({error})") from None


def _tidied(line: str, delimiter: str) -> str:
    if delimiter == " ":
        return line.lstrip(" ")
    # The csv module would refuse a space after a closing quote.
    return re.sub(rf'" +(?=[{delimiter}\r\n]|$)', '"', line) if '" ' in line else line
