"""Compiling, by numba, methods that have no formulas: those with loops or look-ups, for example.

Their parameters are compiled in. The functions take the same arguments as those of `neuron_code`
and `rule_code`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, njit
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from nmem.backends.numba.native import (
    NOT_FOR_PYTHON,
    Doubles,
    Floats,
    Ints,
    Pointer,
    c_function,
    pointer,
)
from nmem.backends.numba.parts.fingerprint import fingerprint
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core.compiling import version_of
from nmem.core.methods import Copies
from nmem.errors import BackendError

_inline = njit(forceinline=True, **NOT_FOR_PYTHON)
_compiled: dict[Any, dict[str, Any]] = {}  # by fingerprint; the engine holds only their addresses


def _record_at(dtype: np.dtype) -> Any:
    kind = from_dtype(dtype)

    @intrinsic
    def record_at(typer: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(kind))

        return kind(address), build

    return record_at


def _on_the_stack(doubles: int) -> Any:
    @intrinsic
    def blank(typer: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), doubles), zfill=True)
            return builder.bitcast(room, cgutils.voidptr_t)

        return Pointer("float64")(), build

    return blank


def _neuron_functions(model: NeuronModel, dt: float) -> dict[str, Callable]:
    me, variables = Copies(model, _inline, {}, {}).me, len(model.initial())
    fields = [*((name, "f8") for name in model.initial()), ("refractory", "?")]
    cell_at, blank = _record_at(np.dtype(fields, align=True)), _on_the_stack(len(fields))

    @_inline
    def read(state: Doubles, width: int, lane: int, own: Doubles) -> Any:
        for row in range(variables):
            own[row] = state[row * width + lane]
        return cell_at(own)

    @_inline
    def write(state: Doubles, width: int, lane: int, own: Doubles) -> None:
        for row in range(variables):
            state[row * width + lane] = own[row]

    def receive(state: Doubles, width: int, lane: int, weight: Floats, kind: int, _: int) -> int:
        own = blank()
        if weight[0] != 0:
            me.receive(read(state, width, lane, own), np.float64(weight[0]), kind != 0)
            write(state, width, lane, own)
        return 0

    def gap(state: Doubles, width: int, lane: int, _: int) -> float:
        return me.gap(read(state, width, lane, blank()))

    def reset(state: Doubles, width: int, lane: int, step: int, _: int) -> int:
        until, own = state + variables * width, blank()
        if until[lane] > step:
            return 0
        me.reset(read(state, width, lane, own))
        write(state, width, lane, own)
        until[lane] = step + until[width + lane]
        return 1

    received, gap_of, was_reset = map(_inline, (receive, gap, reset))

    def advance(
        state: Doubles, width: int, start: int, stop: int, rows: Ints, n: int, fired: Ints, _: int
    ) -> int:
        until, own, lanes, anyone = state + variables * width, blank(), width, 0
        while until[lanes - 1] == np.inf:  # a look-up could go out of bounds in a spare lane
            lanes -= 1
        for index in range(n):
            row, kind = pointer(rows[index] & -2, np.float32), rows[index] & 1
            for lane in range(lanes):
                received(state, width, lane, row + lane, kind, _)
        for step in range(start, stop):
            crossed = 0
            for lane in range(lanes):
                cell, refractory = read(state, width, lane, own), until[lane] > step
                cell.refractory = refractory
                me.step(cell, dt)
                crossed += (me.gap(cell) <= 0) & ~refractory
                write(state, width, lane, own)
            for lane in range(lanes if crossed else 0):
                if gap_of(state, width, lane, _) <= 0 and was_reset(state, width, lane, step, _):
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
            step, taught, forgets = int(of[0]), of[5] != 0, of[6] != 0
            event = SpikeEvent(step, of[1], of[2], of[3], of[4], taught, forgets, of[7], of[8])
            method(synapse, event)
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
    key, ours = version or object(), version_of(_addresses) + version_of(c_function)
    try:
        _compiled[key] = _compiled.get(key) or {
            name: c_function(each, version and f"{name}_{version}_{ours}")
            for name, each in functions().items()
        }
    except (NumbaError, UnsupportedBytecodeError) as error:
        lines = [line for line in str(error).splitlines() if line and "nopython" not in line]
        raise BackendError(
            f"numba cannot compile the {type(part).__name__} of {where!r}: {lines[0]}. Keep "
            'its methods to numbers and math, or use backend="reference"'
        ) from error
    return {name: function.address for name, function in _compiled[key].items()}
