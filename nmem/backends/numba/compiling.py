"""Compiling the kernel once, and keeping it on disk where that is possible."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching, event
from numba.core.runtime import rtsys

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


class _QuickCache(caching.FunctionCache):
    """Loads code without importing the whole compiler first, which would double the start-up."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(AttributeError, OSError):  # the short cut is private to numba
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)


@cache
def _version() -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *(_PACKAGE / name for name in _SHARED)]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]


def _compiled(function: Callable) -> tuple[Any, bool]:
    """`function`, to run without the interpreter lock, and whether it is kept on disk."""
    # numba watches only one source file, and fails on an index that names a class that has gone.
    # It names its files after the function, so this gives each version files of its own.
    function.__qualname__ = f"{function.__name__}_{_version()}"
    jit = partial(njit, function, nogil=True, error_model="numpy")
    try:
        dispatcher = jit(cache=True)
    except RuntimeError:
        return jit(), False
    dispatcher._cache = _QuickCache(function)
    return dispatcher, True


@cache
def compiled_kernel() -> Any:
    """`sharing.advance`."""
    dispatcher, cached = _compiled(sharing.advance)
    event.register("numba:compile", _Notice(dispatcher, cached))
    return dispatcher


@cache
def compiled_helper() -> Any:
    """`board.serve`, compiled here and now."""
    dispatcher, _ = _compiled(board.serve)
    dispatcher(board.new_board(), 1)
    return dispatcher
