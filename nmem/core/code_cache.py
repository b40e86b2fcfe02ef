"""Compiled code on disk. A file that is damaged, or cannot be written, only costs a compilation."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path

_DIGEST_BYTES = 32


def read(path: Path) -> bytes | None:
    """What :func:`write` kept, if it is whole. Damaged machine code would crash the process."""
    try:
        held = path.read_bytes()
    except OSError:
        return None
    digest, code = held[:_DIGEST_BYTES], held[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def write(path: Path, code: bytes) -> None:
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
