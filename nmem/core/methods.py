"""A part's methods, made to run on something other than plain numbers."""

import builtins
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nmem.core import formulas, repeatable
from nmem.core.formulas import NoFormula, Term, Tracer
from nmem.errors import InvalidValueError, NmemError


class _Attributes(ModuleType):
    """Finds each attribute when it is first asked for. To numba, a module's are constants."""

    def __init__(self, name: str, find: Callable[[str], Any]) -> None:
        super().__init__(name)
        vars(self)["__getattr__"] = cache(find)

    def __setattr__(self, name: str, value: Any) -> None:
        raise repeatable.changing(f"self.{name}")


class Copies:
    """Copies of a part's methods, and of the functions that they call. `me` stands for ``self``.

    :param wrap: is applied to each copy.
    :param stand_ins: replace the objects of these identities, wherever the code names them.
    :param fields: replace the part's own, also for its properties.
    """

    def __init__(
        self, part: object, wrap: Callable, stand_ins: dict[int, Any], fields: dict[str, Any]
    ) -> None:
        self.part, self._wrap, self._stand_ins, self._fields = part, wrap, stand_ins, fields
        self.function = cache(self._copied)
        self.me: Any = self._view(part)

    def prepared(self, function: FunctionType, names: dict[str, Any]) -> CodeType:
        """The code for a copy, whose global `names` this may add to."""
        code = function.__code__
        if repeatable.asks_for_identity(code):
            raise NoFormula("a test of identity")
        if "__class__" in code.co_freevars and function.__closure__:
            owner = function.__closure__[code.co_freevars.index("__class__")].cell_contents
            parent = self._view(super(owner, self.part))
            names["super"] = lambda: parent
        return code

    def _view(self, source: object) -> ModuleType:
        """`source` is the part, or what `super()` makes of it."""

        def find(name: str) -> Any:
            if name in self._fields:
                return self._fields[name]
            declared = getattr(type(source), name, None)
            if self._fields and isinstance(declared, property):
                return self.function(declared.fget)(self.me)
            value = getattr(source, name)
            if inspect.ismethod(value) and value.__self__ is self.part:
                return partial(self.function(value.__func__), self.me)
            return self._value(f"self.{name}", value, set())

        return _Attributes(type(self.part).__name__, find)

    def _value(self, name: str, value: Any, names: set[str]) -> Any:
        """What a copy sees in place of `value`. Its code has all of `names` in it."""
        if id(value) in self._stand_ins:
            return self._stand_ins[id(value)]
        repeatable.check_value(name, value, names)
        if isinstance(value, FunctionType):
            return self.function(value)
        is_own_class = isinstance(value, type) and value in type(self.part).__mro__
        if is_own_class or (isinstance(value, ModuleType) and not _is_library(value)):
            return _Attributes(name, lambda inner: self._value(inner, getattr(value, inner), names))
        return value

    def _copied(self, function: FunctionType) -> Any:
        repeatable.check_code(function.__code__)
        used, names = _names_in(function.__code__), dict(function.__globals__)
        for name in _globals_in(function.__code__) - {function.__name__}:
            if name in names or hasattr(builtins, name):
                names[name] = self._value(
                    name, names.get(name, getattr(builtins, name, None)), used
                )
        cells = zip(function.__code__.co_freevars, function.__closure__ or ())
        closure = tuple(CellType(self._value(name, old.cell_contents, used)) for name, old in cells)
        code = self.prepared(function, names)
        copy = FunctionType(code, names, function.__name__, function.__defaults__, closure)
        copy.__kwdefaults__ = function.__kwdefaults__
        return self._wrap(copy)


def _is_library(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return package in sys.stdlib_module_names or package in ("numpy", "numba", "scipy")


def _globals_in(code: CodeType) -> set[str]:
    return {each.argval for each in repeatable.instructions(code) if each.opname == "LOAD_GLOBAL"}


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
    if words[3] == "draw":
        return InvalidValueError(
            f"{type(part).__name__} reads a draw where there is none: only a neuron's step has "
            "cell.draw, and a rule's hooks have event.draw"
        )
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
            raise (
                known if isinstance(known, NmemError | NoFormula) else NoFormula(str(error))
            ) from None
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
        given = [
            described.tracer.known(f"?{index}", each.astype(np.float64)) if np.ndim(each) else each
            for index, each in enumerate(arguments)
        ]
        after, result = described.call(method, known, *given)
        terms: list[Any] = [*after.values(), result]
        values = [np.broadcast_to(getattr(each, "known", each), shape) for each in terms]
    except NoFormula:
        record = record_class([*state])()

        def one(*row: float) -> tuple:
            for name, value in zip(state, row):
                setattr(record, name, float(value))
            result = getattr(part, method)(record, *map(float, row[len(state) :]))
            return *(getattr(record, name) for name in state), 0.0 if result is None else result

        values = [*np.vectorize(one, [float] * (len(state) + 1))(*state.values(), *arguments)]
    return dict(zip(state, values)), values[-1]
