"""The functions by which the engine runs a learning rule, written from its methods' formulas.

Each is given a synapse's variables, and a hook then an event's fields, all as doubles.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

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


def tick_program(rule: LearningRule, duration: float) -> Program:
    """Of `on_cycle`, and of whether the synapse then counts toward its neuron's load."""
    described = Description(rule, {})
    unknown, call = described.tracer.unknown, described.call
    synapse: dict[str, Any] = {name: unknown(name) for name in first_state(rule)}
    first = synapse[FIRST_WEIGHT] if FIRST_WEIGHT in synapse else rule.first_weight()
    after = call("on_cycle", synapse, duration, unknown("?modulator"))[0]
    changed = {("after", name): after[name] for name in synapse if after[name] is not synapse[name]}
    counts = call("is_potentiated", synapse, first)[1]
    return Program(changed | {"counts": counts}, single=False, exact=True)


def write_tick(program: Program, variables: tuple[str, ...]) -> ir.Module:
    """It takes the synapses' values and their number, a float for each, and the modulator."""
    module = ir.Module()
    function = Function(program, module, "tick", 4)
    builder, count = function.builder, function.arguments[1]
    whole = builder.and_(count, WORD(-function.width))
    for start, stop, lanes in (WORD(0), whole, function.width), (whole, count, 0):
        with cgutils.for_range_slice(builder, start, stop, WORD(lanes or 1)) as (place, _):
            _tick_some(function, variables, place, lanes)
    builder.ret(WORD(0))
    return module


def _tick_some(function: Function, variables: tuple[str, ...], place: Any, lanes: int) -> None:
    builder, (values, count, raised, modulator) = function.builder, function.arguments
    kept, exact = (ir.VectorType(each, lanes) if lanes else each for each in (FLOAT, DOUBLE))
    places = {
        name: builder.add(builder.mul(count, WORD(row)), place)
        for row, name in enumerate(variables)
    }
    state = {name: function.load(values, kept, own) for name, own in places.items()}
    before = Values(function, exact, state | {"?modulator": function.load(modulator, DOUBLE)})
    after = dict(state)
    for name in (each for each in variables if ("after", each) in function.program.outputs):
        after[name] = function.converted(before["after", name], kept)
        function.store(after[name], values, places[name])
    function.store(
        function.converted(Values(function, exact, after)["counts"], kept), raised, place
    )
