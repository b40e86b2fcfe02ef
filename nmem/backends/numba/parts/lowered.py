"""A part as fields for the structs of `layout`: from its formulas if it has any, or by numba."""

from typing import Any

import numpy as np

from nmem.backends.membrane import Membrane
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.parts import neuron_code, rule_code
from nmem.backends.numba.parts.program import Program
from nmem.backends.plan import Node
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule, first_state
from nmem.core.formulas import NoFormula
from nmem.core.repeatable import NotRepeatable

Fields = dict[str, Any]


def numbers(program: Program, addresses: Addresses) -> Fields:
    return {"numbers": addresses.to_read(data := program.data(), data.dtype)}


def neurons(
    model: NeuronModel | Membrane, node: Node, addresses: Addresses
) -> tuple[Fields, list[np.ndarray]]:
    """Also returns the rows of parameters that differ between the neurons."""
    try:
        program = neuron_code.program_of(model, node.place.dt, node.draw_keys())
    except NoFormula as reason:
        assert isinstance(model, NeuronModel)
        fields, data = _fallback(model, node, reason).neuron(model, node.place.dt, node.name)
        rows = [node.draw_keys(), neuron_code.CLOCK]
    else:
        address = program.compiled(neuron_code.write, (*model.initial(),))
        fields = {name: address(name) for name in neuron_code.FUNCTIONS}
        fields |= {"single": program.single, "underflows": program.single and not program.exact}
        data, rows = program.data(), program.rows
    for index, row in enumerate(rows, start=len(model.initial()) + 2):
        if row is neuron_code.CLOCK:
            fields["clock_row"] = index
    return fields | {"numbers": addresses.to_read(data, data.dtype)}, rows


def methods(rule: LearningRule, hooks: tuple[str, ...], node: Node, addresses: Addresses) -> Fields:
    """The `hooks` or, with none, the weight."""
    try:
        program = rule_code.program_of(rule, hooks, node.place.dt)
    except NoFormula as reason:
        fields, data = _fallback(rule, node, reason).rule(rule, hooks, node.name)
        fields["numbers"] = addresses.to_read(data, data.dtype)
        return fields | ({"draws": True} if hooks else {})
    variables = (*first_state(rule),)
    if not hooks and program.operations[-1] in zip(variables):
        return {"plain": variables.index(program.operations[-1][0])}  # the weight is that variable
    address = program.compiled(rule_code.write, hooks, variables, (*rule.timers,))
    fields = {name: address(name) for name in hooks or ["weight"]} | numbers(program, addresses)
    return fields | ({"draws": ("?draw",) in program.operations} if hooks else {})


def _fallback(part: object, node: Node, reason: NoFormula) -> Any:
    from nmem.backends.numba.parts import fallback  # slow to import

    if isinstance(reason, NotRepeatable):
        raise fallback.refusal(part, node.name, reason) from None
    return fallback
