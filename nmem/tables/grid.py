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
from nmem.tables.decoding import read_texts
from nmem.tables.writing import unguarded

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_ROWS = 100
_SAVETXT = re.compile(r"-?\d\.\d{18}e[-+]\d\d")  # how NumPy writes a label or a trial's number
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


OnBad = Callable[[FileError], None] | None


class Dialect(NamedTuple):
    """What the user says of a file, where the file itself cannot."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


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
    notes: list[str] = attrs.Factory(list)  # all that was left out or assumed, for the user
    left_out: set[int] = attrs.Factory(set)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def note_left_out(self, reasons: dict[int, str]) -> None:
        """Columns with no reason stay in."""
        for index, reason in reasons.items():
            if reason and (self.header.cells[index] or any(self.column(index))):
                self.left_out.add(index)
                self.notes.append(
                    f"left out column {self.header.cells[index] or index + 1!r}: {reason}"
                )

    def error(self, row: Row, problem: str) -> FileError:
        return FileError(f"{self.path}, line {row.line}: {problem}")

    def text(self, column: int, names: bool = True, gaps: bool = False) -> list[str]:
        """A column of names or labels, or of any text."""
        for row in self.rows:
            cell = row.cells[column]
            if not (cell or gaps):
                raise self.error(row, f"the {self.header.cells[column]!r} cell is empty")
            if self.guessed and not cell.isascii():
                raise self.error(
                    row,
                    f"the file is in a legacy code page, so {cell!r} is a guess; if it is right, "
                    "pass --encoding cp1252, or else name the file's own encoding",
                )
        cells = [unguarded(unicodedata.normalize("NFC", cell)) for cell in self.column(column)]
        if names:
            cells = [f"{float(cell):.15g}" if _SAVETXT.fullmatch(cell) else cell for cell in cells]
            self._warn_of_near_twins(cells)
        return cells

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
    return grid_of(path, *read_texts(path, how.encoding), is_header, wanted, how)


def grid_of(
    path: Path,
    sheets: dict[str, str],
    guessed: bool,
    is_header: Callable[[list[str]], bool],
    wanted: str,
    how: Dialect,
    on_bad: OnBad = None,
) -> Grid:
    """:func:`read_grid`, for text at hand. With `on_bad`, that is told of each line left out."""
    if how.sheet is not None and how.sheet not in sheets:
        raise FileError(f"{path} has no sheet {how.sheet!r}; it has {[*filter(None, sheets)]}")
    chosen, text, found = "", "", []
    for chosen in [how.sheet] if how.sheet else sheets:
        text = sheets[chosen]
        found = [
            header
            for delimiter in ([","] if chosen else _DELIMITERS)
            for header in _headers(_rows(path, text, delimiter, strict=False), delimiter, is_header)
        ]
        if found:
            break
    if not found:
        first = next(_rows(path, text, ",", strict=False), None)
        if first is None:
            raise FileError(f"{path} is empty")
        begins = ",".join(first.cells)[:60]
        raise FileError(f"{path}, line {first.line}: no header with {wanted}; it begins {begins!r}")
    _, header, delimiter = min(found, key=lambda each: each[0])
    grid = Grid(path, header, [], delimiter, how.decimal, guessed)
    if others := [name for name, each in sheets.items() if name != chosen and each.strip()]:
        grid.notes.append(f"read sheet {chosen!r}, and left out {', '.join(others)} (see --sheet)")
    if above := sum(
        row.line < header.line
        for row in islice(_rows(path, text, delimiter, strict=False), _TITLE_ROWS)
    ):
        grid.notes.append(f"left out {above} line(s) above the header")
    rows, skipped = (_body if on_bad is None else _lines)(grid, text), []
    if _have_row_names(rows, len(header.cells)):
        header.cells.insert(0, "")
    for row in rows:
        if whole := _data_row(grid, row, on_bad):
            grid.rows.append(whole)
        elif len(row.cells) <= len(header.cells):
            skipped.append(row.line)
    if not grid.rows:
        raise grid.error(header, "there are no rows under the header")
    if skipped:
        grid.notes.append(
            f"left out {len(skipped)} remark(s) or repeated header(s), from line {skipped[0]}"
        )
    return grid


def split_line(grid: Grid, number: int, line: str, on_bad: OnBad) -> Row | None:
    """One more line of a grid, unless it is blank or no data."""
    row = next(_rows(grid.path, line, grid.delimiter, strict=False), None)
    return row and _data_row(grid, Row(number, row.cells), on_bad)


def _lines(grid: Grid, text: str) -> list[Row]:
    """Each line is a row of its own, so that a stray quote mark spoils no other."""
    lines = islice(enumerate(io.StringIO(text, newline=""), 1), grid.header.line, None)
    return [
        Row(number, row.cells)
        for number, line in lines
        for row in _rows(grid.path, line, grid.delimiter, strict=False)
    ]


def _data_row(grid: Grid, row: Row, on_bad: OnBad) -> Row | None:
    """As wide as the header, or None for a remark or the header again."""
    width = len(grid.header.cells)
    remark = row.cells[0].startswith(("#", "```")) and len(row.cells) < max(width, 2)
    if remark or (len(row.cells) == width and _same_names(row, grid.header)):
        return None
    if len(row.cells) > width:
        hint = "; a decimal comma needs quotes here" if grid.delimiter == "," else ""
        error = grid.error(row, f"{len(row.cells)} cells under a header of {width}{hint}")
        if on_bad is None:
            raise error
        on_bad(error)
        return None
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))


def _body(grid: Grid, text: str) -> list[Row]:
    """Quote marks are part of the text where each line is plainly a row of its own.

    Tab-separated files seldom quote their cells. Other files are taken to, unless they cannot be.
    """
    delimiter, after = grid.delimiter, grid.header.line
    if '"' not in text:
        return list(_rows(grid.path, text, delimiter, strict=True, after=after))
    header, *lines = islice(io.StringIO(text, newline=""), after - 1, None)
    counts = {line.count(delimiter) for line in lines if line.strip() and line[0] != "#"}
    regular = counts <= {header.count(delimiter)} and delimiter != " "
    try:
        if not (regular and delimiter == "\t"):
            rows = list(_rows(grid.path, text, delimiter, strict=True, after=after))
            if spans := [row for row in rows if any("\n" in cell for cell in row.cells)]:
                grid.notes.append(
                    f"read {len(spans)} row(s) that run over several lines between quote marks, "
                    f"from line {spans[0].line}"
                )
            return rows
    except FileError:
        if not (regular or delimiter == "\t"):
            raise
        grid.notes.append("took quote marks that do not pair up for part of the text")
    split = ([*map(_unquoted, line.split(delimiter))] for line in lines)
    return [
        Row(line, own) for line, cells in enumerate(split, after + 1) if (own := _trimmed(cells))
    ]


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"(?:[^"]|"")*"', cell) else cell


def _trimmed(raw: list[str]) -> list[str]:
    cells = [cell.translate(_INVISIBLE).strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _have_row_names(rows: list[Row], width: int) -> bool:
    """R writes them with no cell of the header above them."""
    firsts = [row.cells[0] for row in rows]
    wider = len(rows) > 2 and all(len(row.cells) == width + 1 for row in rows)
    counted = firsts == [str(number + 1) for number in range(len(rows))]
    return wider and (counted or len({name for name in firsts if name[:1].isalpha()}) == len(rows))


def _names(row: Row) -> list[str]:
    """NumPy and others lead a header with a "#"."""
    first, *rest = map(folded, row.cells)
    return [re.sub(r"^[#%]+ ?(?=.)", "", first), *rest]


def _same_names(row: Row, header: Row) -> bool:
    """Files that were joined end to end repeat their header."""
    return _names(row) == header.cells


def _headers(
    rows: Iterator[Row], delimiter: str, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[tuple, Row, str]]:
    """Each possible header, led by what ranks it: a title is seldom as wide as the table."""
    top = list(islice(rows, _TITLE_ROWS))
    for index, row in enumerate(top):
        names = _names(row)[delimiter == " " and row.cells[0] in ("#", "%") :]
        if is_header(names):
            below = top[index + 1 : index + 2]
            titles = any(is_header(_names(each)) for each in below)
            fits = any(len(each.cells) == len(names) for each in below) and not titles
            only_padding = delimiter == " " and any(name[-1:] in _DELIMITERS for name in names)
            unsplit = len(names) == 1 and any(mark in names[0] for mark in "\t;,|")
            yield (only_padding or unsplit, not fits, -len(names)), Row(row.line, names), delimiter


def _rows(path: Path, text: str, delimiter: str, strict: bool, after: int = 0) -> Iterator[Row]:
    """Rows that are not blank, trimmed, without their trailing empty cells."""
    lines = (
        _tidied(line, delimiter) for line in islice(io.StringIO(text, newline=""), after, None)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = after + 1
    try:
        for raw in reader:
            if cells := _trimmed(raw):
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
