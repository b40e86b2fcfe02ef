"""Compiling each entry point when it is first used, and keeping it on disk where possible."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, event, registry, serialize
from numba.core.runtime import rtsys

from nmem.core import code_cache
from nmem.core.guard import uninterrupted

_CONSTANTS = int, float, tuple, np.generic, np.dtype


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, what: str, cached: bool) -> None:
        self.dispatcher, self.what, self.cached = dispatcher, what, cached

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.dispatcher:
            later = "once" if self.cached else "each run, as no cache folder is writable"
            message = f"nmem: compiling {self.what} for this processor ({later})"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


class _CheckedFiles:
    """A function's code, in a checked file for each key. numba's own files have no checksum."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()[:16]
        return Path(f"{self._stem}.{digest}.nbc")

    def load(self, key: Any) -> Any:
        code = code_cache.read(self._path(key))
        return code and pickle.loads(code)

    def save(self, key: Any, data: Any) -> None:
        code_cache.write(self._path(key), serialize.dumps(data))


class _QuickCache(caching.FunctionCache):
    """Loads code without importing the whole compiler first, which would double the start-up."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(Path(self.cache_path, self._impl.filename_base))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(AttributeError):  # the short cut is not promised to subclasses
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()  # the function's name holds its version


class _Dispatcher(registry.CPUDispatcher):
    def enable_caching(self) -> None:
        self._cache = _QuickCache(self.py_func)

    def compile(self, signature: Any) -> Any:
        with uninterrupted(brief=False):  # a forked child would wait for the compiler for ever
            return super().compile(signature)


def version_of(function: Callable) -> str:
    """A hash of the compiled modules that `function` reaches, and of the constants they import."""
    digest, modules = hashlib.sha256(), [sys.modules[function.__module__]]
    for module in modules:
        digest.update(Path(str(module.__file__)).read_bytes())
        for value in vars(module).values():
            name = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", "")
            if str(name).startswith(f"{modules[0].__package__}."):
                modules += {sys.modules[name]} - set(modules)
            elif isinstance(value, _CONSTANTS) or hasattr(value, "_fields"):
                digest.update(repr(getattr(value, "_fields", value)).encode())
    return digest.hexdigest()[:16]


def dispatcher_of(function: Callable, what: str, version: str | None, **options: bool) -> Any:
    """It is kept on disk if it has a `version`."""
    options |= {"nopython": True, "nogil": True}
    dispatcher = _Dispatcher(function, targetoptions={"error_model": "numpy", **options})
    cached = False
    if version:
        # Files are named after the function, so this gives each version files of its own.
        function.__qualname__ = f"{function.__name__}_{version}"
        with suppress(RuntimeError):
            dispatcher.enable_caching()
            cached = True
    if what:
        event.register("numba:compile", _Notice(dispatcher, what, cached))
    return dispatcher


@cache
def compiled(function: Callable, what: str = "") -> Any:
    """`function`, to run without the interpreter lock. `what` announces a slow compile."""
    return dispatcher_of(function, what, version_of(function), no_cfunc_wrapper=True)
