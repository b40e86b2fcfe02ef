"""A part as fields for the structs of `layout`: from its formulas if it has any, or by numba."""

from typing import Any

import numpy as np

from nmem.backends.membrane import Membrane
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.parts import neuron_code, rule_code
from nmem.backends.numba.parts.program import Program
from nmem.backends.plan import Node
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule
from nmem.core.formulas import NoFormula

Fields = dict[str, Any]


def numbers(program: Program, addresses: Addresses) -> Fields:
    return {"numbers": addresses.to_read(data := program.data(), data.dtype)}


def neurons(
    model: NeuronModel | Membrane, node: Node, addresses: Addresses
) -> tuple[Fields, list[np.ndarray]]:
    """Also returns the rows of parameters that differ between the neurons."""
    try:
        program = neuron_code.program_of(model, node.place.dt)
    except NoFormula:
        from nmem.backends.numba.parts import fallback

        assert isinstance(model, NeuronModel)
        return fallback.neuron_addresses(model, node.place.dt, node.name), []
    address = program.compiled(neuron_code.write, (*model.initial(),))
    fields = {name: address(name) for name in neuron_code.FUNCTIONS}
    fields |= {"single": program.single, "underflows": program.single and not program.exact}
    return fields | numbers(program, addresses), program.rows


def methods(rule: LearningRule, hooks: tuple[str, ...], node: Node, addresses: Addresses) -> Fields:
    """The `hooks` or, with none, the weight."""
    try:
        program = rule_code.program_of(rule, hooks, node.place.dt)
    except NoFormula:
        from nmem.backends.numba.parts import fallback

        return fallback.rule_addresses(rule, hooks, node.name) | ({"draws": True} if hooks else {})
    variables = (*rule.initial(),)
    if not hooks and program.operations[-1] in zip(variables):
        return {"plain": variables.index(program.operations[-1][0])}  # the weight is that variable
    address = program.compiled(rule_code.write, hooks, variables, (*rule.timers,))
    fields = {name: address(name) for name in hooks or ["weight"]} | numbers(program, addresses)
    return fields | ({"draws": ("?draw",) in program.operations} if hooks else {})
