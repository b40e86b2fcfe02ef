"""Prints the size of an HDF5 file's arrays, and then reads them if they are small enough.

It is run as a program of its own, because a damaged file can crash or hang the HDF5 library.
"""

import math
import sys
from typing import Any

_MOST_ENTRIES, _DEEPEST = 50_000, 100


def _arrays(h5py: Any, file: Any) -> list[Any]:
    groups, arrays, entries = [file], [], 0
    while groups:
        group = groups.pop()
        for name in group:
            entries += 1
            if entries > _MOST_ENTRIES or group.name.count("/") > _DEEPEST:
                raise ValueError("it has too many entries, or its groups hold each other")
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ValueError(f"its entry {name!r} is a link")
            if isinstance(entry := group[name], h5py.Group):
                groups.append(entry)
            elif entry.is_virtual or entry.external:
                raise ValueError(f"its entry {name!r} is kept in another file")
            else:
                arrays.append(entry)
    return arrays


def main(path: str, most_bytes: int) -> None:
    import h5py

    with h5py.File(path, "r") as file:
        arrays = _arrays(h5py, file)
        size = sum(each.dtype.itemsize * math.prod(each.shape or ()) for each in arrays)
        print(size)
        for each in arrays if size <= most_bytes else ():
            each[()]


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
