"""Compiling the kernel once, and keeping it on disk where that is possible."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from nmem.backends.numba import board, sharing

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
def _version() -> int:
    """numba checks one source file for changes, and the values that a function closes over."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *(_PACKAGE / name for name in _SHARED)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
    return int.from_bytes(digest[:7])


def _compiled(function: Callable) -> tuple[Any, bool]:
    """`function`, to run without the interpreter lock, and whether it is kept on disk."""
    try:
        return njit(nogil=True, cache=True)(function), True
    except RuntimeError:
        return njit(nogil=True)(function), False


@cache
def compiled_kernel() -> Any:
    """`sharing.advance`."""
    version = _version()

    def advance(job: Any, posts: Any) -> Any:
        assert version
        return sharing.advance(job, posts)

    dispatcher, cached = _compiled(advance)
    event.register("numba:compile", _Notice(dispatcher, cached))
    return dispatcher


@cache
def compiled_helper() -> Any:
    """`board.serve`, compiled here and now."""
    version = _version()

    def serve(posts: Any, rank: int) -> None:
        assert version
        board.serve(posts, rank)

    dispatcher, _ = _compiled(serve)
    dispatcher(board.new_board(), 1)
    return dispatcher
