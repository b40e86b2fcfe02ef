"""Replacing a file all at once."""

import glob
import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from nmem.errors import FileError
from nmem.files.locking import locked

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that becomes `path` when the block ends. Until then `path` is untouched."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write to {path}: it is not a regular file")
    prefix = f".{target.name[:40]}."
    with locked(Path(path)):
        # Drafts are named for the whole name, and written only under its lock: any other is dead.
        draft = target.with_name(f"{prefix}{zlib.crc32(os.fsencode(target.name)):08x}.tmp")
        earlier = target.parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}.tmp")
        try:
            for dead in earlier if len(target.name) < 40 else [draft]:
                dead.unlink(missing_ok=True)
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from error
        finally:
            draft.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
