"""The bytes of a saved file: a checked header, then compressed JSON and arrays."""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from nmem.core import checks, limits
from nmem.errors import FileError
from nmem.files.atomic import PathLike, replacing

VERSION = 5
MAGIC = b"\x89NMEM\r\n\x1a"
DTYPES = ("|b1", "|u1", "<u2", "<i4", "<i8", "<f4", "<f8")

_HEADER = struct.Struct("<8sIQ32s")  # magic, version, length of the body, its SHA-256
_CRC = struct.Struct("<I")
_LENGTH = struct.Struct("<Q")
_BODY = _HEADER.size + _CRC.size
_BLOCK = 2**20


def write(path: PathLike, tree: Any, arrays: list[np.ndarray]) -> None:
    shapes = [[array.dtype.str, array.shape] for array in arrays]
    text = json.dumps({"root": tree, "arrays": shapes}).encode()
    checks.whole("the JSON in a saved file, in bytes,", len(text), 0, limits.HEADER_BYTES)
    with replacing(path) as file:
        file.write(bytes(_BODY))
        digest = hashlib.sha256()
        for block in _compressed([_LENGTH.pack(len(text)), text, *map(_raw, arrays)]):
            digest.update(block)
            file.write(block)
        header = _HEADER.pack(MAGIC, VERSION, file.tell() - _BODY, digest.digest())
        file.seek(0)
        file.write(header + _CRC.pack(zlib.crc32(header)))


def read(path: PathLike) -> tuple[Any, list[np.ndarray]]:
    """Nothing is decompressed before the whole file has passed its checksum."""
    with Path(path).open("rb") as file:
        _verify(file, str(path))
        file.seek(_BODY)
        body = _Inflater(file)
        (length,) = _LENGTH.unpack(body.fill(np.empty(_LENGTH.size, np.uint8)).tobytes())
        checks.whole(f"the JSON in {path}, in bytes,", length, 0, limits.HEADER_BYTES)
        index = json.loads(body.fill(np.empty(length, np.uint8)).tobytes())
        if any(dtype not in DTYPES for dtype, _ in index["arrays"]):
            raise ValueError("an array has an unknown type")
        sizes = [np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in index["arrays"]]
        limits.require_memory(f"loading {path}", sum(map(abs, sizes)))
        return index["root"], [body.fill(np.empty(shape, kind)) for kind, shape in index["arrays"]]


def _raw(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _compressed(parts: list[Any]) -> Iterator[bytes]:
    deflater = zlib.compressobj(1)
    for part in parts:
        for start in range(0, len(part), _BLOCK):
            yield deflater.compress(part[start : start + _BLOCK])
    yield deflater.flush()


def _verify(file: BinaryIO, name: str) -> None:
    head = file.read(_BODY)
    if len(head) < _BODY and MAGIC.startswith(head[: len(MAGIC)]):
        raise FileError(f"{name} is truncated: it has only {len(head)} bytes")
    if sum(a == b for a, b in zip(head, MAGIC)) < len(MAGIC) - 2 or len(head) < _BODY:
        raise FileError(f"{name} is not an nmem file")
    _, version, length, digest = _HEADER.unpack_from(head)
    if _CRC.unpack_from(head, _HEADER.size)[0] != zlib.crc32(head[: _HEADER.size]):
        raise FileError(f"{name} is damaged: its header fails its checksum")
    if version > VERSION:
        raise FileError(
            f"{name} is from a newer nmem: it has format version {version}, and this release "
            f"reads up to {VERSION}. Upgrade nmem to open it"
        )
    size = os.fstat(file.fileno()).st_size
    if size < _BODY + length:
        raise FileError(f"{name} is truncated: it has {size:,} of {_BODY + length:,} bytes")
    if hashlib.file_digest(file, "sha256").digest() != digest:  # type: ignore
        raise FileError(f"{name} is damaged: its contents fail their checksum")


class _Inflater:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._stream = file, zlib.decompressobj()

    def fill(self, array: np.ndarray) -> np.ndarray:
        space = _raw(array)
        while len(space):
            packed = self._stream.unconsumed_tail or self._file.read(_BLOCK)
            block = self._stream.decompress(packed, min(len(space), _BLOCK))
            if not block and (not packed or self._stream.eof):
                raise ValueError("its contents end early")
            space[: len(block)] = block
            space = space[len(block) :]
        return array
