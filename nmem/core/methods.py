"""A part's methods, made to run on something other than plain numbers."""

import builtins
import inspect
from collections.abc import Callable
from functools import cache
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nmem.core import formulas
from nmem.core.formulas import NoFormula, Term, Tracer
from nmem.errors import InvalidValueError, NmemError


class _Attributes(ModuleType):
    """Finds each attribute when it is first asked for. To numba, a module's are constants."""

    def __init__(self, name: str, find: Callable[[str], Any]) -> None:
        super().__init__(name)
        self.__getattr__ = cache(find)  # type: ignore[method-assign]


class Copies:
    """Copies of a part's methods, and of the functions that they call. `me` stands for ``self``.

    :param wrap: is applied to each copy.
    :param stand_ins: replace the objects of these identities, wherever the code names them.
    :param fields: replace the part's own, also for its properties.
    """

    def __init__(
        self, part: object, wrap: Callable, stand_ins: dict[int, Any], fields: dict[str, Any]
    ) -> None:
        self._part, self._wrap, self._stand_ins, self._fields = part, wrap, stand_ins, fields
        self._function = cache(self._copied)
        self.me: Any = self._view(part)

    def _view(self, source: object) -> ModuleType:
        """`source` is the part, or what `super()` makes of it."""

        def find(name: str) -> Any:
            if name in self._fields:
                return self._fields[name]
            declared = getattr(type(source), name, None)
            if self._fields and isinstance(declared, property):
                return self._function(declared.fget)(self.me)
            value = getattr(source, name)
            if not (inspect.ismethod(value) and value.__self__ is self._part):
                return self._value(value)
            method, me = self._function(value.__func__), self.me
            return self._wrap(lambda *arguments: method(me, *arguments))

        return _Attributes(type(self._part).__name__, find)

    def _value(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type) and value in type(self._part).__mro__:
            return _Attributes(value.__name__, lambda name: self._value(getattr(value, name)))
        return self._stand_ins.get(id(value), value)

    def _copied(self, function: FunctionType) -> Any:
        code, names = function.__code__, dict(function.__globals__)
        cells = dict(zip(code.co_freevars, function.__closure__ or ()))
        closure = tuple(CellType() for _ in cells)
        copy = FunctionType(code, names, function.__name__, function.__defaults__, closure)
        copy.__kwdefaults__ = function.__kwdefaults__
        for name in _names_in(code) - {function.__name__}:
            if name in names or hasattr(builtins, name):
                names[name] = self._value(names.get(name, getattr(builtins, name, None)))
        for new, old in zip(closure, cells.values()):
            new.cell_contents = self._value(old.cell_contents)
        if "__class__" in cells:
            parent = self._view(super(cells["__class__"].cell_contents, self._part))
            names["super"] = self._wrap(lambda: parent)
        return self._wrap(copy)


def _names_in(code: CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def record_class(fields: list[str]) -> type:
    """For a `cell` or a `synapse`. Its objects refuse any attribute that was not declared."""
    return type("state", (), {"__slots__": fields})


def explained(error: BaseException, part: object) -> BaseException:
    """An AttributeError of a record, as the mistake in `part` that it shows."""
    words = str(error).split("'")
    is_ours = isinstance(error, AttributeError) and words[1:2] == ["state"] and len(words) > 3
    if not is_ours:
        return error
    return InvalidValueError(
        f"{type(part).__name__} uses the variable {words[3]!r}, which its initial() does not name"
    )


class Description:
    """The formulas of one part's methods. `arrays` are its fields with a value for each neuron."""

    def __init__(self, part: object, arrays: dict[str, np.ndarray]) -> None:
        self.tracer, self._part = Tracer(), part
        fields = {name: self.tracer.known(f"self.{name}", each) for name, each in arrays.items()}
        self.me = Copies(part, lambda function: function, formulas.STAND_INS, fields).me

    def call(
        self, method: str, state: dict[str, Any], *arguments: Any
    ) -> tuple[dict[str, Term | float], Term | float]:
        """The state after a method has acted on it, and what the method returns."""
        kind = record_class([*state])

        def once() -> list:
            record = kind()
            for name, value in state.items():
                setattr(record, name, value)
            result = getattr(self.me, method)(record, *arguments)
            return [*(getattr(record, name) for name in state), 0.0 if result is None else result]

        try:
            *after, result = self.tracer.results(once)
        except Exception as error:
            known = explained(error, self._part)
            raise known if isinstance(known, NmemError) else NoFormula(str(error)) from None
        return dict(zip(state, after)), result


def on_arrays(
    part: object, method: str, state: dict[str, np.ndarray], *arguments: Any
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """:meth:`Description.call` for many cells or synapses at once, in NumPy."""
    shape = np.shape(next(iter(state.values())))
    try:
        described = Description(part, {})
        known = {
            name: described.tracer.known(name, np.asarray(each, np.float64))
            for name, each in state.items()
        }
        after, result = described.call(method, known, *arguments)
        terms: list[Any] = [*after.values(), result]
        values = [np.broadcast_to(getattr(each, "known", each), shape) for each in terms]
    except NoFormula:
        record = record_class([*state])()

        def one(*row: float) -> tuple:
            for name, value in zip(state, row):
                setattr(record, name, float(value))
            result = getattr(part, method)(record, *arguments)
            return *(getattr(record, name) for name in state), 0.0 if result is None else result

        values = [*np.vectorize(one, [float] * (len(state) + 1))(*state.values())]
    return dict(zip(state, values)), values[-1]
