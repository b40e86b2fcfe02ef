"""Compiling the kernel once, and keeping it on disk where that is possible."""

import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from nmem.backends.numba import kernel

_PACKAGE = Path(__file__).parents[2]
_SHARED = ["backends/constants.py", "backends/protocol.py", "backends/state.py"]
_SHARED += ["components/matrix.py", "core/randomness.py"]


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, cached: bool) -> None:
        self.dispatcher, self.cached = dispatcher, cached

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.dispatcher:
            later = "once" if self.cached else "each run, as no cache folder is writable"
            message = f"nmem: compiling the simulator for this processor (about a minute, {later})"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


@cache
def compiled_kernel() -> Any:
    """`kernel.advance`, which runs without the interpreter lock."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *(_PACKAGE / name for name in _SHARED)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
    version = int.from_bytes(digest[:7])

    # numba checks one source file for changes, and the values that a function closes over.
    def advance(cell: Any, projections: Any, batch: Any, saved: Any, first: int, stop: int) -> Any:
        assert version
        return kernel.advance(cell, projections, batch, saved, first, stop)

    try:
        dispatcher, cached = njit(nogil=True, cache=True)(advance), True
    except RuntimeError:
        dispatcher, cached = njit(nogil=True)(advance), False
    event.register("numba:compile", _Notice(dispatcher, cached))
    return dispatcher
