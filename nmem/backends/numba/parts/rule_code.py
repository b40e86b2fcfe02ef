"""The functions by which the engine runs a learning rule, written from its methods' formulas.

Each is given a synapse's variables, and a hook then an event's fields, all as doubles.
"""

from typing import Any

from llvmlite import ir

from nmem.backends.numba.parts.emitting import DOUBLE, FLOAT, WORD, Function, Values
from nmem.backends.numba.parts.program import Program
from nmem.components.rules import FIRST_WEIGHT, LearningRule, SpikeEvent, first_state
from nmem.core.methods import Description


def program_of(rule: LearningRule, hooks: tuple[str, ...], dt: float) -> Program:
    """Of the `hooks` or, with none, of the weight."""
    described, names = Description(rule, {}), (*first_state(rule), *rule.timers)
    unknown, call = described.tracer.unknown, described.call
    synapse: dict[str, Any] = {name: unknown(name) for name in names}
    if not hooks:
        return Program({"weight": call("weight", synapse)[1]}, single=False)
    fields: dict[str, Any] = {name: unknown(f"?{name}") for name in SpikeEvent._fields}
    first = synapse[FIRST_WEIGHT] if FIRST_WEIGHT in synapse else rule.first_weight()
    formulas: dict[Any, Any] = {"counts": call("is_potentiated", synapse, first)[1]}
    for hook in hooks:
        after = call(hook, synapse, SpikeEvent(**fields)._replace(dt=dt))[0]
        formulas |= {(hook, name): after[name] for name in names}
    return Program(formulas, single=False)


def _loaded(function: Function, address: Any, names: Any) -> dict[str, Any]:
    return {name: function.load(address, DOUBLE, index) for index, name in enumerate(names)}


def write(
    program: Program, hooks: tuple[str, ...], variables: tuple[str, ...], timers: tuple[str, ...]
) -> ir.Module:
    """A hook returns the change in the neuron's load."""
    module, names = ir.Module(), (*variables, *timers)
    if not hooks:
        function = Function(program, module, "weight", 1, DOUBLE)
        given = _loaded(function, function.arguments[0], names)
        function.builder.ret(Values(function, DOUBLE, given)["weight"])
    for hook in hooks:
        function = Function(program, module, hook, 2)
        (synapse, event), builder, after = function.arguments, function.builder, {}
        given = _loaded(function, event, [f"?{name}" for name in SpikeEvent._fields])
        before = Values(function, DOUBLE, given | _loaded(function, synapse, names))
        for index, name in enumerate(names):
            value = before[hook, name]
            if name not in timers:
                value = builder.fpext(builder.fptrunc(value, FLOAT), DOUBLE)
            after[name] = value
            function.store(after[name], synapse, index)
        change = builder.fsub(Values(function, DOUBLE, after)["counts"], before["counts"])
        builder.ret(builder.fptosi(change, WORD))
    return module
