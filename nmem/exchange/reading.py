"""Opening a NIR file, whoever wrote it."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from nmem.core import extras, machine
from nmem.errors import FileError, LimitError
from nmem.exchange import probe

_MOST_BYTES = 2**31
_COPIES = 3  # of an array, while it is checked and converted
_SECONDS, _BYTES_A_SECOND = 15, 10**6  # to read a file in, and more for a large one


def read(path: Path) -> Any:
    """The graph in a file, once another process has read it safely."""
    nir = extras.require("nir", "nir")
    path.open("rb").close()  # for the system's own error, if the file is missing or locked
    most = min(_MOST_BYTES, int(machine.free_memory()) // _COPIES)
    if (size := _unpacked_size(path, most)) > most:
        raise LimitError(
            f"{path} unpacks to {size / 1e9:,.1f} GB; the limit is {most / 1e9:.1f} GB"
        )
    try:
        # NIR's own check of shapes refuses some of its published graphs.
        return nir.read(path, type_check=False)
    except Exception as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error


def _unpacked_size(path: Path, most: int) -> int:
    command = [sys.executable, "-P", probe.__file__, str(path), str(most)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    seconds = _SECONDS + path.stat().st_size / _BYTES_A_SECOND
    try:
        done = subprocess.run(command, capture_output=True, env=environment, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise _damaged(path, "reading it does not end") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise _damaged(path, said[-1] if said else "it crashes the HDF5 library")
    return int(done.stdout)


def _damaged(path: Path, problem: str) -> FileError:
    return FileError(f"{path} is damaged, or is not a NIR graph ({problem})")
