"""From a file's bytes to its text."""

import codecs
from pathlib import Path

from nmem.core import checks, limits
from nmem.errors import FileError, InvalidValueError

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
}
_WORKING_BYTES = 60  # for each byte of a table, once it is split into cells


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is only a guess."""
    size = checks.whole(
        f"the size of {path}, in bytes,", path.stat().st_size, 0, limits.TABLE_BYTES
    )
    limits.require_memory(f"reading {path}", _WORKING_BYTES * size)
    raw = path.read_bytes()
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise FileError(f"{path} is {kind}, not a text table; save it as CSV")
    known = _declared(raw) or encoding
    try:
        text, guessed = raw.decode(known or "utf-8"), False
    except LookupError:
        raise InvalidValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise FileError(f"{path}, line {line}: the text is not valid {known}") from None
        text, guessed = raw.decode("cp1252", "replace"), True
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise FileError(f"{path} is not a text table: it holds binary data")
    return text, guessed


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2], raw[1:200:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None
