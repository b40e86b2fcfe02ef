"""Compiling the methods of a neuron model or a learning rule.

Compiled code sees `self` as a module, so numba takes each attribute that is read as a constant.
"""

import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import attrs
import numpy as np
from llvmlite import ir
from numba import cfunc, from_dtype, njit, types
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from nmem.backends.numba.lockstep.layout import BLOCK, EVENT
from nmem.backends.numba.simd import pointer
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule
from nmem.errors import BackendError

HOOKS = "on_pre", "on_post", "on_teacher"

_inline = njit(
    forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
_compiled: dict[tuple, dict[str, Any]] = {}


class _Attributes(ModuleType):
    """A module that finds each attribute when it is first asked for."""

    def __init__(self, name: str, find: Callable[[str], Any]) -> None:
        super().__init__(name)
        self.__getattr__ = cache(find)  # type: ignore[method-assign]


class _Translation:
    """One part's methods, and the functions that they call, ready for numba."""

    def __init__(self, part: object) -> None:
        self.part, self.function = part, cache(self._function)
        self.me = self._view(part)

    def _view(self, source: object) -> ModuleType:
        """`source` is the part, or what `super()` makes of it."""

        def find(name: str) -> Any:
            value = getattr(source, name)
            if not (inspect.ismethod(value) and value.__self__ is self.part):
                return self._value(value)
            method, me = self.function(value.__func__), self.me
            return _inline(lambda *arguments: method(me, *arguments))

        return _Attributes(type(self.part).__name__, find)

    def _value(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self.function(value)
        if value in type(self.part).__mro__ if isinstance(value, type) else False:
            return _Attributes(value.__name__, lambda name: self._value(getattr(value, name)))
        return value

    def _function(self, function: FunctionType) -> Any:
        code, names = function.__code__, dict(function.__globals__)
        cells = dict(zip(code.co_freevars, function.__closure__ or ()))
        closure = tuple(CellType() for _ in cells)
        copy = FunctionType(code, names, function.__name__, function.__defaults__, closure)
        for name in names.keys() & set(code.co_names) - {function.__name__}:
            names[name] = self._value(names[name])
        for new, old in zip(closure, cells.values()):
            new.cell_contents = self._value(old.cell_contents)
        if "__class__" in cells:
            parent = self._view(super(cells["__class__"].cell_contents, self.part))
            names["super"] = _inline(lambda: parent)
        return _inline(copy)


def _record_at(dtype: np.dtype) -> Any:
    kind = from_dtype(dtype)

    @intrinsic
    def record_at(typer: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(kind))

        return kind(types.int64), build

    return record_at


def _cell_access(names: list[str]) -> tuple[Any, Any]:
    """To copy a lane of a block to a record on the stack, and back. Loops of these vectorise."""
    kind = from_dtype(
        np.dtype([*((name, "f8") for name in names), ("refractory", "?")], align=True)
    )
    double, word = ir.DoubleType(), ir.IntType(64)

    def places(builder: Any, block: Any, lane: Any, cell: Any) -> list[tuple[Any, Any]]:
        first, cell = builder.gep(block, [lane]), builder.bitcast(cell, double.as_pointer())
        rows = range(len(names))
        return [(builder.gep(first, [word(r * BLOCK)]), builder.gep(cell, [word(r)])) for r in rows]

    @intrinsic
    def read(typer: Any, block: Any, lane: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cell = cgutils.alloca_once(builder, ir.ArrayType(double, len(names) + 1), zfill=True)
            for stored, field in places(builder, args[0], args[1], cell):
                builder.store(builder.load(stored), field)
            return builder.bitcast(cell, context.get_value_type(kind))

        return kind(block, types.int64), build

    @intrinsic
    def write(typer: Any, block: Any, lane: Any, cell: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
            for stored, field in places(builder, *args):
                builder.store(builder.load(field), stored)

        return types.void(block, types.int64, kind), build

    return read, write


def _neuron_functions(model: NeuronModel, dt: float) -> dict[str, Callable]:
    me, names = _Translation(model).me, [*model.initial()]
    (read, write), until = _cell_access(names), len(names) * BLOCK

    def receive(address: int, first: int, count: int, weights: int, inhibitory: int) -> float:
        block, row = pointer(address + 8 * first, np.float64), pointer(weights, np.float32)
        for lane in range(count):
            cell = read(block, lane)
            if row[lane] != 0:
                me.receive(cell, np.float64(row[lane]), inhibitory != 0)
            write(block, lane, cell)
        return 0.0

    def advance(address: int, count: int, step: int, crossed: int) -> float:
        block, lanes, found = pointer(address, np.float64), pointer(crossed, np.int64), 0
        for lane in range(count):
            cell = read(block, lane)
            cell.refractory = refractory = block[until + lane] > step
            me.step(cell, dt)
            found += (me.gap(cell) <= 0) & ~refractory
            write(block, lane, cell)
        if not found:
            return 0.0
        found = 0
        for lane in range(count):
            if block[until + lane] <= step and me.gap(read(block, lane)) <= 0:
                lanes[found], found = lane, found + 1
        return found

    def gap(address: int, lane: int) -> float:
        return me.gap(read(pointer(address, np.float64), lane))

    def reset(address: int, lane: int, step: int) -> float:
        block = pointer(address, np.float64)
        cell = read(block, lane)
        me.reset(cell)
        write(block, lane, cell)
        block[until + lane] = step
        return 0.0

    return {"receive": receive, "advance": advance, "gap": gap, "reset": reset}


def _rule_functions(rule: LearningRule, hooks: tuple[str, ...]) -> dict[str, Callable]:
    me, fields, first = _Translation(rule).me, len(rule.initial()), rule.first_weight()
    synapse_at = _record_at(np.dtype([(name, "f8") for name in (*rule.initial(), *rule.timers)]))
    event_at = _record_at(EVENT)

    def wrapped(method: Any) -> Callable:
        def hook(address: int, event: int) -> float:
            """Returns the change in the neuron's load."""
            synapse, values = synapse_at(address), pointer(address, np.float64)
            before = int(me.is_potentiated(synapse, first))
            method(synapse, event_at(event))
            for field in range(fields):
                values[field] = np.float32(values[field])
            return int(me.is_potentiated(synapse, first)) - before

        return hook

    if not hooks:
        return {"weight": lambda address: me.weight(synapse_at(address))}
    return {name: wrapped(getattr(me, name)) for name in hooks}


def neuron_addresses(model: NeuronModel, dt: float, where: str) -> dict[str, int]:
    return _addresses(model, where, _neuron_functions, dt)


def weight_address(rule: LearningRule, where: str) -> dict[str, int]:
    return _addresses(rule, where, _rule_functions, ())


def hook_addresses(rule: LearningRule, where: str) -> dict[str, int]:
    own = (name for name in HOOKS if getattr(type(rule), name) is not getattr(LearningRule, name))
    return _addresses(rule, where, _rule_functions, hooks) if (hooks := tuple(own)) else {}


def _addresses(part: Any, where: str, functions: Callable, setting: Any) -> dict[str, int]:
    key = type(part), _parameters(part), setting
    if key not in _compiled:
        try:
            _compiled[key] = {name: _in_c(each) for name, each in functions(part, setting).items()}
        except (NumbaError, UnsupportedBytecodeError) as error:
            lines = [line for line in str(error).splitlines() if line and "nopython" not in line]
            raise BackendError(
                f"numba cannot compile the {type(part).__name__} of {where!r}: {lines[0]}. Keep "
                'its methods to numbers and math, or use backend="reference"'
            ) from error
    return {name: function.address for name, function in _compiled[key].items()}


def _parameters(part: Any) -> object:
    """Equal for parts of one class that would compile alike."""
    fields = attrs.astuple(part, recurse=False) if attrs.has(type(part)) else ()
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        return pickle.dumps((fields, getattr(part, "__dict__", None)))
    return object()


def _in_c(function: Callable) -> Any:
    signature = types.float64(*[types.int64] * function.__code__.co_argcount)
    return cfunc(signature, error_model="numpy")(function)
