"""Compiling, by numba, methods that have no formulas: those with loops or look-ups, for example.

The functions take the same arguments as those of `neuron_code` and `rule_code`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from nmem.backends.numba.native import Doubles, Floats, Ints, Pointer, c_function, mix, pointer
from nmem.backends.numba.parts.as_self import Parameters, inline, self_at
from nmem.backends.numba.parts.fingerprint import fingerprint
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.components.rules import FIRST_WEIGHT, LearningRule, SpikeEvent, first_state
from nmem.core import formulas
from nmem.core.compiling import version_of
from nmem.core.repeatable import NotRepeatable
from nmem.errors import BackendError

Compiled = tuple[dict[str, Any], np.ndarray]  # each function's address, and the part's numbers

_compiled: dict[Any, dict[str, Any]] = {}  # by fingerprint; the engine holds only their addresses


@inline
def _redraw(draw: float, counter: int) -> float:
    bits = mix(np.float64(draw).view(np.uint64), np.int64(counter))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


_STAND_INS = {id(formulas.redraw): _redraw}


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


def _neuron_functions(model: NeuronModel, dt: float, made: Callable) -> dict[str, Callable]:
    variables, draws = len(model.initial()), "draw" not in model.initial()
    names = [*model.initial(), "draw" if draws else "_unused"]
    fields = [*((name, "f8") for name in names), ("refractory", "?")]
    cell_at, blank = _record_at(np.dtype(fields, align=True)), _on_the_stack(len(fields))

    @inline
    def read(state: Doubles, width: int, lane: int, own: Doubles) -> Any:
        for row in range(variables):
            own[row] = state[row * width + lane]
        return cell_at(own)

    @inline
    def write(state: Doubles, width: int, lane: int, own: Doubles) -> None:
        for row in range(variables):
            state[row * width + lane] = own[row]

    def receive(
        state: Doubles, width: int, lane: int, weight: Floats, kind: int, numbers: Doubles
    ) -> int:
        own = blank()
        if weight[0] != 0:
            made(numbers).receive(read(state, width, lane, own), np.float64(weight[0]), kind != 0)
            write(state, width, lane, own)
        return 0

    def gap(state: Doubles, width: int, lane: int, numbers: Doubles) -> float:
        return made(numbers).gap(read(state, width, lane, blank()))

    def reset(state: Doubles, width: int, lane: int, step: int, numbers: Doubles) -> int:
        until, own = state + variables * width, blank()
        if until[lane] > step:
            return 0
        made(numbers).reset(read(state, width, lane, own))
        write(state, width, lane, own)
        until[lane] = step + until[width + lane]
        return 1

    received, gap_of, was_reset = map(inline, (receive, gap, reset))

    def advance(
        state: Doubles,
        width: int,
        start: int,
        stop: int,
        rows: Ints,
        row_count: int,
        fired: Ints,
        numbers: Doubles,
    ) -> int:
        until, own, lanes, anyone = state + variables * width, blank(), width, 0
        me, keys, clock = made(numbers), until + 2 * width, until[3 * width]
        while until[lanes - 1] == np.inf:  # a look-up could go out of bounds in a spare lane
            lanes -= 1
        for index in range(row_count):
            row, kind = pointer(rows[index] & -2, np.float32), rows[index] & 1
            for lane in range(lanes):
                received(state, width, lane, row + lane, kind, numbers)
        for step in range(start, stop):
            crossed = 0
            for lane in range(lanes):
                cell, refractory = read(state, width, lane, own), until[lane] > step
                cell.refractory = refractory
                own[variables] = _redraw(keys[lane], clock + step)
                me.step(cell, dt)
                crossed += (me.gap(cell) <= 0) & ~refractory
                write(state, width, lane, own)
            for lane in range(lanes if crossed else 0):
                reached = gap_of(state, width, lane, numbers) <= 0
                if reached and was_reset(state, width, lane, step, numbers):
                    fired[(step - start) * (width + 63 >> 6) + (lane >> 6)] |= 1 << (lane & 63)
                    anyone = 1
        return anyone

    return {"receive": receive, "advance": advance, "gap": gap, "reset": reset}


def _rule_functions(rule: LearningRule, hooks: tuple[str, ...], made: Callable) -> dict[str, Any]:
    names = [*first_state(rule)]
    variables, own_first = len(names), FIRST_WEIGHT in names
    synapse_at = _record_at(np.dtype([(name, "f8") for name in (*names, *rule.timers)]))

    def wrapped(method: Any) -> Callable:
        def hook(values: Doubles, of: Doubles, numbers: Doubles) -> int:
            """Returns the change in the neuron's load."""
            me, synapse = made(numbers), synapse_at(values)
            first = values[variables - 1] if own_first else me.shared_first_weight
            before = int(me.is_potentiated(synapse, first))
            step, taught, forgets = int(of[0]), of[5] != 0, of[6] != 0
            event = SpikeEvent(step, of[1], of[2], of[3], of[4], taught, forgets, of[7], of[8])
            method(me, synapse, event)
            for variable in range(variables):
                values[variable] = np.float32(values[variable])
            return int(me.is_potentiated(synapse, first)) - before

        return hook

    def weight(values: Doubles, numbers: Doubles) -> float:
        return made(numbers).weight(synapse_at(values))

    calls = {
        "on_pre": lambda me, synapse, event: me.on_pre(synapse, event),
        "on_post": lambda me, synapse, event: me.on_post(synapse, event),
        "on_teacher": lambda me, synapse, event: me.on_teacher(synapse, event),
    }
    return {name: wrapped(inline(calls[name])) for name in hooks} or {"weight": weight}


def neuron(model: NeuronModel, dt: float, where: str) -> Compiled:
    for name in per_neuron(model).keys() - {"tau_refrac"}:
        raise BackendError(
            f"numba cannot give each neuron of {where!r} its own {name}, since the methods of "
            f"{type(model).__name__} are more than arithmetic and branches; simplify them, or use "
            'backend="reference"'
        )
    numbers, methods = Parameters(model), ("receive", "step", "gap", "reset")
    version = fingerprint(model, methods, numbers.layout, [*model.initial()], dt)
    return _addresses(model, where, numbers, version, partial(_neuron_functions, model, dt))


def rule(rule: LearningRule, hooks: tuple[str, ...], where: str) -> Compiled:
    """Those of the `hooks` or, with none, of the weight."""
    numbers = Parameters(rule, shared_first_weight=float(np.mean(rule.first_weight())))
    layout = hooks, [*first_state(rule)], rule.timers
    version = fingerprint(rule, (*hooks, "weight", "is_potentiated"), numbers.layout, *layout)
    return _addresses(rule, where, numbers, version, partial(_rule_functions, rule, hooks))


def refusal(part: object, where: str, reason: Exception) -> BackendError:
    name = f"the {type(part).__name__} of {where!r}"
    if isinstance(reason, NotRepeatable):
        return BackendError(f"numba cannot run {name}: it {reason}")
    lines = [line for line in str(reason).splitlines() if line and "nopython" not in line]
    return BackendError(
        f"numba cannot compile {name}: {lines[0]}. Keep its methods to numbers and math, or use "
        'backend="reference"'
    )


def _addresses(
    part: Any, where: str, numbers: Parameters, version: str | None, functions: Callable
) -> Compiled:
    key, ours = version or object(), version_of(_addresses) + version_of(c_function)
    try:
        _compiled[key] = _compiled.get(key) or {
            name: c_function(each, version and f"{name}_{version}_{ours}")
            for name, each in functions(self_at(part, numbers, _STAND_INS)).items()
        }
    except (NumbaError, UnsupportedBytecodeError, NotRepeatable) as error:
        raise refusal(part, where, error) from error
    addresses = {name: function.address for name, function in _compiled[key].items()}
    return addresses, numbers.words()[0]
