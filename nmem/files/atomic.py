"""Replacing a file all at once."""

import errno
import glob
import os
import secrets
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nmem.errors import FileError
from nmem.files.locking import locked

PathLike = str | os.PathLike[str]

# How a file system says that it has no such thing as syncing. Any other error means lost data.
_CANNOT_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOTTY, errno.EPERM, errno.EACCES}
_ABANDONED = 24 * 3600  # seconds after which a draft is dead, where no lock can show it
_TRIES = 20 if sys.platform == "win32" else 1  # there, a file that is being read cannot be replaced


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that becomes `path` when the block ends. Until then `path` is untouched.

    Each save writes a draft of its own and renames it, so none needs a lock to be safe.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write to {path}: it is not a regular file")
    prefix = f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}"
    draft = target.with_name(f"{prefix}{secrets.token_hex(8)}.tmp")
    with locked(Path(path)) as alone:
        _remove_dead_drafts(target.parent, prefix, alone)
        try:
            with _created(draft, like=target) as file:
                yield file
                file.flush()
                _sync(file.fileno())
            _rename(draft, target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from error
        finally:
            with suppress(OSError):
                draft.unlink()
    with suppress(OSError):  # the new file is whole and in place, whatever becomes of this
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _remove_dead_drafts(folder: Path, prefix: str, alone: bool) -> None:
    with suppress(OSError):
        for draft in folder.glob(f"{glob.escape(prefix)}*.tmp"):
            with suppress(OSError):  # it may be another user's
                if alone or time.time() - draft.stat().st_mtime > _ABANDONED:
                    draft.unlink()


def _created(draft: Path, like: Path) -> BinaryIO:
    """It is never open to more people than the file that it replaces, even if chmod is refused."""
    mode = None
    with suppress(OSError):
        mode = stat.S_IMODE(like.stat().st_mode)
    allowed = 0o666 if mode is None else mode | 0o600
    file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, allowed))  # noqa: SIM115
    if mode is not None:
        with suppress(OSError, NotImplementedError):
            draft.chmod(mode)
    return file


def _sync(descriptor: int) -> None:
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        # On macOS, fsync leaves the data in the drive's cache.
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _rename(draft: Path, target: Path) -> None:
    for _ in range(_TRIES - 1):
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(0.1)
    draft.replace(target)
