"""Writing CSV whose text stays text in a spreadsheet and on a terminal."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

from nmem.files.atomic import PathLike, replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER_OR_DATE = re.compile(r"[.(]?\d[\d\s.,:/eE%+\-)]*")
_SURVIVES = re.compile(r"0|[1-9]\d{0,10}")
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")


def escaped(text: str) -> str:
    """`text`, with each character that a terminal would obey spelt out. Lines and tabs are kept."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def guarded(text: str) -> str:
    """`text`, led by an apostrophe if a spreadsheet would run it or rewrite it."""
    bare = text.lstrip("'")
    rewritten = _NUMBER_OR_DATE.fullmatch(bare) and not _SURVIVES.fullmatch(bare)
    return f"'{text}" if rewritten or _FORMULA.match(bare) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and guarded(text[1:]) == text else text


def to_csv(rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> str:
    """`columns` is needed only if there may be no rows."""
    rows, text = list(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in columns or rows[0], *(row.values() for row in rows):
        writer.writerow(guarded(cell) if isinstance(cell, str) else cell for cell in cells)
    return escaped(text.getvalue())


def write_csv(
    path: PathLike, rows: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()
) -> None:
    text = to_csv(rows, columns)
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 in a legacy code page.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
