"""From a file's bytes to its text."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from nmem.core import checks, limits
from nmem.errors import FileError, InvalidValueError
from nmem.tables import workbooks

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNPACKERS: dict[bytes, Callable] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old Excel workbook", b"PAR1": "Parquet"}
_WORKING_BYTES = 60  # for each byte of a table, once it is split into cells


def read_texts(
    path: Path, encoding: str | None, may_be_torn: bool = False
) -> tuple[dict[str, str], bool]:
    """The text of each sheet, or of the one table under "", and if its code page is a guess.

    A log `may_be_torn`: a power cut leaves a run of zero bytes in it.
    """
    _check_size(path, path.stat().st_size)
    raw = path.read_bytes()
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise FileError(f"{path} is {kind}, not a text table; save it as CSV or .xlsx")
    if raw.startswith(_ZIP) and b"xl/workbook." in raw:
        return workbooks.sheets(path, raw), False
    text, guessed = _decoded(path, _unpacked(path, raw), encoding)
    if "\0" in (text.partition("\n")[0] if may_be_torn else text):
        raise FileError(f"{path} is not a text table: it holds binary data")
    return {"": text.replace("\0", "")}, guessed


def _check_size(path: Path, size: int) -> None:
    checks.whole(f"the size of {path}, in bytes,", size, 0, limits.TABLE_BYTES)
    limits.require_memory(f"reading {path}", _WORKING_BYTES * size)


def _only_member(packed: BinaryIO) -> Any:
    archive = zipfile.ZipFile(packed)
    names = [
        name for name in archive.namelist() if not name.startswith("__MACOSX/") and name[-1] != "/"
    ]
    if len(names) != 1:
        raise ValueError(f"it holds {len(names)} files")
    return archive.open(names[0])


def _unpacked(path: Path, raw: bytes) -> bytes:
    for start, unpack in (_UNPACKERS | {_ZIP: _only_member}).items():
        if raw.startswith(start):
            try:
                with unpack(io.BytesIO(raw)) as file:
                    raw = file.read(limits.TABLE_BYTES + 1)
            except Exception as error:  # each format fails in its own way
                raise FileError(f"{path} cannot be unpacked ({error}); save it as CSV") from None
            _check_size(path, len(raw))
    return raw


def _decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, bool]:
    known = declared(raw) or encoding
    try:
        text, guessed = raw.decode(known or "utf-8"), False
    except LookupError:
        raise InvalidValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise FileError(f"{path}, line {line}: the text is not valid {known}") from None
        text, guessed = raw.decode("cp1252", "replace"), True
    return text.replace("\ufeff", "").rstrip("\x1a\0"), guessed


def declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2], raw[1:200:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None
