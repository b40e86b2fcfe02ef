"""Compiling, by numba, methods that have no formulas: those with loops or look-ups, for example.

Their parameters are compiled in. The functions take the same arguments as those of `neuron_code`
and `rule_code`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, njit, types
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from nmem.backends.numba.compiling import c_function, version_of
from nmem.backends.numba.native import Doubles, Floats, Ints, pointer
from nmem.backends.numba.parts.fingerprint import fingerprint
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core.methods import Copies
from nmem.errors import BackendError

_inline = njit(
    forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
_compiled: dict[Any, dict[str, Any]] = {}  # by fingerprint; the engine holds only their addresses


def _record_at(dtype: np.dtype) -> Any:
    kind = from_dtype(dtype)

    @intrinsic
    def record_at(typer: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(kind))

        return kind(address), build

    return record_at


def _cell_access(names: list[str]) -> tuple[Any, Any]:
    """To copy a lane of the state to a record on the stack, and back. Loops of these vectorise."""
    kind = from_dtype(
        np.dtype([*((name, "f8") for name in names), ("refractory", "?")], align=True)
    )
    double, word = ir.DoubleType(), ir.IntType(64)

    def places(builder: Any, state: Any, width: Any, lane: Any, cell: Any) -> Any:
        state, cell = (builder.bitcast(each, double.as_pointer()) for each in (state, cell))
        for row in map(word, range(len(names))):
            place = builder.add(builder.mul(row, width), lane)
            yield builder.gep(state, [place]), builder.gep(cell, [row])

    @intrinsic
    def read(typer: Any, state: Any, width: Any, lane: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cell = cgutils.alloca_once(builder, ir.ArrayType(double, len(names) + 1), zfill=True)
            for stored, field in places(builder, args[0], args[1], args[2], cell):
                builder.store(builder.load(stored), field)
            return builder.bitcast(cell, context.get_value_type(kind))

        return kind(state, types.int64, types.int64), build

    @intrinsic
    def write(typer: Any, state: Any, width: Any, lane: Any, cell: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
            for stored, field in places(builder, *args):
                builder.store(builder.load(field), stored)

        return types.void(state, types.int64, types.int64, kind), build

    return read, write


def _neuron_functions(model: NeuronModel, dt: float) -> dict[str, Callable]:
    me, names = Copies(model, _inline, {}, {}).me, [*model.initial()]
    (read, write), variables = _cell_access(names), len(names)

    def receive(state: Doubles, width: int, lane: int, weight: Floats, kind: int, _: int) -> int:
        cell = read(state, width, lane)
        if weight[0] != 0:
            me.receive(cell, np.float64(weight[0]), kind != 0)
        write(state, width, lane, cell)
        return 0

    def gap(state: Doubles, width: int, lane: int, _: int) -> float:
        return me.gap(read(state, width, lane))

    def reset(state: Doubles, width: int, lane: int, step: int, _: int) -> int:
        until = state + variables * width
        if until[lane] > step:
            return 0
        cell = read(state, width, lane)
        me.reset(cell)
        write(state, width, lane, cell)
        until[lane] = step + until[width + lane]
        return 1

    received, was_reset = _inline(receive), _inline(reset)

    def advance(
        state: Doubles,
        width: int,
        start: int,
        stop: int,
        rows: Ints,
        count: int,
        fired: Ints,
        _: int,
    ) -> int:
        until, anyone = state + variables * width, 0
        for index in range(count):
            row, kind = pointer(rows[index] & -2, np.float32), rows[index] & 1
            for lane in range(width):
                received(state, width, lane, row + lane, kind, _)
        for step in range(start, stop):
            crossed = 0
            for lane in range(width):
                cell, refractory = read(state, width, lane), until[lane] > step
                cell.refractory = refractory
                me.step(cell, dt)
                crossed += (me.gap(cell) <= 0) & ~refractory
                write(state, width, lane, cell)
            for lane in range(width if crossed else 0):
                if me.gap(read(state, width, lane)) <= 0 and was_reset(state, width, lane, step, _):
                    fired[(step - start) * (width + 63 >> 6) + (lane >> 6)] |= 1 << (lane & 63)
                    anyone = 1
        return anyone

    return {"receive": receive, "advance": advance, "gap": gap, "reset": reset}


def _rule_functions(rule: LearningRule, hooks: tuple[str, ...]) -> dict[str, Callable]:
    me, fields, first = Copies(rule, _inline, {}, {}).me, len(rule.initial()), rule.first_weight()
    synapse_at = _record_at(np.dtype([(name, "f8") for name in (*rule.initial(), *rule.timers)]))

    def wrapped(method: Any) -> Callable:
        def hook(values: Doubles, of: Doubles, _: int) -> int:
            """Returns the change in the neuron's load."""
            synapse = synapse_at(values)
            before = int(me.is_potentiated(synapse, first))
            flags = of[5] != 0, of[6] != 0
            method(
                synapse,
                SpikeEvent(
                    int(of[0]), of[1], of[2], of[3], of[4], flags[0], flags[1], of[7], of[8]
                ),
            )
            for field in range(fields):
                values[field] = np.float32(values[field])
            return int(me.is_potentiated(synapse, first)) - before

        return hook

    def weight(values: Doubles, _: int) -> float:
        return me.weight(synapse_at(values))

    return {name: wrapped(getattr(me, name)) for name in hooks} or {"weight": weight}


def neuron_addresses(model: NeuronModel, dt: float, where: str) -> dict[str, int]:
    for name in per_neuron(model).keys() - {"tau_refrac"}:
        raise BackendError(
            f"numba cannot give each neuron of {where!r} its own {name}, since the methods of "
            f"{type(model).__name__} are more than arithmetic and branches; simplify them, or use "
            'backend="reference"'
        )
    version = fingerprint(model, ("receive", "step", "gap", "reset"), [*model.initial()], dt)
    return _addresses(model, where, version, lambda: _neuron_functions(model, dt))


def rule_addresses(rule: LearningRule, hooks: tuple[str, ...], where: str) -> dict[str, int]:
    """Those of the `hooks` or, with none, of the weight."""
    layout = hooks, [*rule.initial()], rule.timers, rule.first_weight()
    version = fingerprint(rule, (*hooks, "weight", "is_potentiated"), *layout)
    return _addresses(rule, where, version, lambda: _rule_functions(rule, hooks))


def _addresses(part: Any, where: str, version: str | None, functions: Callable) -> dict[str, int]:
    key = version or object()
    try:
        _compiled[key] = _compiled.get(key) or {
            name: c_function(each, version and f"{name}_{version}_{version_of(each)}")
            for name, each in functions().items()
        }
    except (NumbaError, UnsupportedBytecodeError) as error:
        lines = [line for line in str(error).splitlines() if line and "nopython" not in line]
        raise BackendError(
            f"numba cannot compile the {type(part).__name__} of {where!r}: {lines[0]}. Keep "
            'its methods to numbers and math, or use backend="reference"'
        ) from error
    return {name: function.address for name, function in _compiled[key].items()}
