"""Compiling, by numba, methods that have no formulas: those with loops or look-ups, for example.

Their parameters are compiled in, so this is done afresh for each lowering. The functions take the
same arguments as those of `neuron_code` and `rule_code`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, from_dtype, njit, types
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from nmem.backends.numba.lockstep.layout import BLOCK, EVENT
from nmem.backends.numba.simd import pointer
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.components.rules import LearningRule
from nmem.core.methods import Copies
from nmem.errors import BackendError

_inline = njit(
    forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
_kept: list[Any] = []  # the engine holds only their addresses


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
    me, names = Copies(model, _inline, {}, {}).me, [*model.initial()]
    (read, write), until = _cell_access(names), len(names) * BLOCK

    def receive(
        address: int, first: int, count: int, weights: int, inhibitory: int, _: int
    ) -> float:
        block, row = pointer(address + 8 * first, np.float64), pointer(weights, np.float32)
        for lane in range(count):
            cell = read(block, lane)
            if row[lane] != 0:
                me.receive(cell, np.float64(row[lane]), inhibitory != 0)
            write(block, lane, cell)
        return 0.0

    def advance(address: int, count: int, start: int, stop: int, fired: int, _: int) -> float:
        block, spikes, found = pointer(address, np.float64), pointer(fired, np.int64), 0
        for step in range(start, stop):
            crossed = 0
            for lane in range(count):
                cell = read(block, lane)
                cell.refractory = refractory = block[until + lane] > step
                me.step(cell, dt)
                crossed += (me.gap(cell) <= 0) & ~refractory
                write(block, lane, cell)
            for lane in range(count if crossed else 0):
                if block[until + lane] <= step and me.gap(cell := read(block, lane)) <= 0:
                    me.reset(cell)
                    write(block, lane, cell)
                    block[until + lane] = step + block[until + BLOCK + lane]
                    spikes[found], found = step * BLOCK + lane, found + 1
        return found

    def gap(address: int, lane: int, _: int) -> float:
        return me.gap(read(pointer(address, np.float64), lane))

    def reset(address: int, lane: int, step: int, _: int) -> float:
        block = pointer(address, np.float64)
        cell = read(block, lane)
        me.reset(cell)
        write(block, lane, cell)
        block[until + lane] = step
        return 0.0

    return {"receive": receive, "advance": advance, "gap": gap, "reset": reset}


def _rule_functions(rule: LearningRule, hooks: tuple[str, ...]) -> dict[str, Callable]:
    me, fields, first = Copies(rule, _inline, {}, {}).me, len(rule.initial()), rule.first_weight()
    synapse_at = _record_at(np.dtype([(name, "f8") for name in (*rule.initial(), *rule.timers)]))
    event_at = _record_at(EVENT)

    def wrapped(method: Any) -> Callable:
        def hook(address: int, event: int, _: int) -> float:
            """Returns the change in the neuron's load."""
            synapse, values = synapse_at(address), pointer(address, np.float64)
            before = int(me.is_potentiated(synapse, first))
            method(synapse, event_at(event))
            for field in range(fields):
                values[field] = np.float32(values[field])
            return int(me.is_potentiated(synapse, first)) - before

        return hook

    if not hooks:
        return {"weight": lambda address, _: me.weight(synapse_at(address))}
    return {name: wrapped(getattr(me, name)) for name in hooks}


def neuron_addresses(model: NeuronModel, dt: float, where: str) -> dict[str, int]:
    for name in per_neuron(model).keys() - {"tau_refrac"}:
        raise BackendError(
            f"numba cannot give each neuron of {where!r} its own {name}, since the methods of "
            f"{type(model).__name__} are more than arithmetic and branches; simplify them, or use "
            'backend="reference"'
        )
    return _addresses(model, where, lambda: _neuron_functions(model, dt))


def rule_addresses(rule: LearningRule, hooks: tuple[str, ...], where: str) -> dict[str, int]:
    """Those of the `hooks` or, with none, of the weight."""
    return _addresses(rule, where, lambda: _rule_functions(rule, hooks))


def _addresses(part: Any, where: str, functions: Callable) -> dict[str, int]:
    try:
        _kept.append({name: _in_c(each) for name, each in functions().items()})
    except (NumbaError, UnsupportedBytecodeError) as error:
        lines = [line for line in str(error).splitlines() if line and "nopython" not in line]
        raise BackendError(
            f"numba cannot compile the {type(part).__name__} of {where!r}: {lines[0]}. Keep "
            'its methods to numbers and math, or use backend="reference"'
        ) from error
    return {name: function.address for name, function in _kept[-1].items()}


def _in_c(function: Callable) -> Any:
    signature = types.float64(*[types.int64] * function.__code__.co_argcount)
    return cfunc(signature, error_model="numpy")(function)
