"""Opening a NIR file, whoever wrote it."""

import math
from pathlib import Path
from typing import Any

from nmem.core import extras, limits
from nmem.errors import FileError, LimitError, NmemError

_MOST_ENTRIES, _MOST_BYTES = 50_000, 2**31
_COPIES = 3  # of an array, while it is checked and converted


def read(path: Path) -> Any:
    """The graph in a file. Its arrays' sizes are checked before any is read."""
    nir, h5py = extras.require("nir", "nir"), extras.require("h5py", "nir")
    path.open("rb").close()  # for the system's own error, if the file is missing or locked
    try:
        with h5py.File(path, "r") as file:
            size = _unpacked_size(h5py, file)
        if size > _MOST_BYTES:
            raise LimitError(
                f"{path} unpacks to {size / 1e9:,.1f} GB; the limit is {_MOST_BYTES / 1e9:.1f} GB"
            )
        limits.require_memory(f"reading {path}", _COPIES * size)
        # NIR's own check of shapes refuses some of its published graphs.
        return nir.read(path, type_check=False)
    except NmemError:
        raise
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise FileError(f"{path} is damaged, or is not a NIR graph ({problem})") from error


def _unpacked_size(h5py: Any, file: Any) -> int:
    groups, size, entries = [file], 0, 0
    while groups:
        group = groups.pop()
        for name in group:
            entries += 1
            if entries > _MOST_ENTRIES or group.name.count("/") > 100:
                raise ValueError("it has too many entries, or its groups hold each other")
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ValueError(f"its entry {name!r} is a link")
            if isinstance(entry := group[name], h5py.Group):
                groups.append(entry)
            elif entry.is_virtual or entry.external:
                raise ValueError(f"its entry {name!r} is kept in another file")
            else:
                size += entry.dtype.itemsize * math.prod(entry.shape or ())
    return size
