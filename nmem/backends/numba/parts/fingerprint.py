"""A hash of all that numba compiles into a part's methods: their code, and what it names."""

import hashlib
import inspect
from collections.abc import Container, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nmem.core.formulas import redraw

_PLAIN = bool, int, float, complex, str, bytes, range, type(None), np.generic, np.dtype, np.ufunc
_LIBRARIES = "builtins", "math", "cmath", "numpy", "numba", "operator"


def fingerprint(
    part: object, methods: Iterable[str], layout: dict[str, Any], *more: object
) -> str | None:
    """None if the methods name anything whose meaning cannot be read from it.

    Of the attributes that are passed as data, only their `layout` counts.
    """
    names, known, words = {*methods}, 0, []
    try:
        while known < len(names):  # each function may name further attributes
            known = len(names)
            words = [*_Reader(part, names, layout).words((part, *type(part).__mro__, *more))]
    except Exception:
        return None
    return hashlib.sha256(repr((words, layout)).encode()).hexdigest()[:24]


class _Reader:
    def __init__(self, part: object, names: set[str], data: Container[str]) -> None:
        self._part, self._names, self._data = part, names, data
        self._seen: list[Any] = []

    def words(self, value: Any) -> Iterator[Any]:
        value = getattr(value, "py_func", getattr(value, "__func__", value))
        owner = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
        if isinstance(value, np.ndarray):
            yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, _PLAIN):
            yield type(value), value
        elif isinstance(value, tuple | list | frozenset):
            yield type(value), getattr(value, "_fields", len(value))
            for each in sorted(value, key=repr) if isinstance(value, frozenset) else value:
                yield from self.words(each)
        elif isinstance(value, CodeType):
            self._names.update(value.co_names)
            yield value.co_code, value.co_names, value.co_argcount, value.co_varnames
            yield from self.words(value.co_consts)
        elif value is redraw:
            yield "redraw"
        elif str(owner).split(".")[0] in _LIBRARIES:
            yield owner, value.__name__
        elif any(earlier := [value is each for each in self._seen]):
            yield earlier.index(True)
        elif not inspect.isdatadescriptor(value):  # the part itself gives the value of one
            self._seen.append(value)
            yield from self.words(self._held_by(value))

    def _held_by(self, value: Any) -> list[Any]:
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            named = [(n, value.__globals__[n]) for n in sorted(self._names & {*value.__globals__})]
            return [
                value.__code__,
                value.__defaults__,
                [*(value.__kwdefaults__ or {}).items()],
                cells,
                named,
            ]
        if value is self._part or isinstance(value, type | ModuleType):
            names = (
                n for n in sorted(self._names) if value is not self._part or n not in self._data
            )
            return [(name, getattr(value, name)) for name in names if hasattr(value, name)]
        raise TypeError(type(value))
