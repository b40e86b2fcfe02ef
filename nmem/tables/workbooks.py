"""From an Excel workbook to the text of each of its sheets."""

import csv
import io
import warnings
from pathlib import Path
from typing import Any

from nmem.core import extras
from nmem.errors import FileError


def sheets(path: Path, raw: bytes) -> dict[str, str]:
    """As CSV, with a line for each row. Formulas give the values that were last shown."""
    openpyxl = extras.require("openpyxl", "excel")
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it lacks
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return {sheet.title: _as_text(sheet) for sheet in book.worksheets}
    except Exception as error:  # of zip, XML or the workbook's own structure
        raise FileError(f"{path} is a damaged workbook ({error}); save it as CSV") from None


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # some tools declare a smaller sheet than they write
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in sheet.values)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).replace("\n", " ")
