"""Compiling a part: from its formulas if it has them, and otherwise by numba."""

from typing import Any, NamedTuple

import numpy as np

from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.lockstep.emitting import Program
from nmem.backends.numba.lockstep.neuron_code import NeuronCode
from nmem.backends.numba.lockstep.rule_code import RuleCode
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule
from nmem.core.formulas import NoFormula

_HOOKS = "on_pre", "on_post", "on_teacher"


class Code(NamedTuple):
    fields: dict[str, Any]  # for a record of `layout`
    rows: list[np.ndarray]  # further rows of a block


def for_neurons(model: NeuronModel, dt: float, where: str, addresses: Addresses) -> Code:
    try:
        program = NeuronCode(model, dt).program
    except NoFormula:
        from nmem.backends.numba.lockstep import fallback

        return Code(fallback.neuron_addresses(model, dt, where), [])
    return Code(_fields(program, "constants", addresses), program.rows)


def for_weights(rule: LearningRule, dt: float, where: str, addresses: Addresses) -> dict[str, Any]:
    try:
        code = RuleCode(rule, ("weight",), dt)
    except NoFormula:
        from nmem.backends.numba.lockstep import fallback

        return fallback.rule_addresses(rule, (), where)
    return _fields(code.program, "weight_numbers", addresses) | {"plain": 1 + code.weight_field}


def for_hooks(rule: LearningRule, dt: float, where: str, addresses: Addresses) -> dict[str, Any]:
    hooks = tuple(n for n in _HOOKS if getattr(type(rule), n) is not getattr(LearningRule, n))
    try:
        return (
            _fields(RuleCode(rule, hooks, dt).program, "hook_numbers", addresses) if hooks else {}
        )
    except NoFormula:
        from nmem.backends.numba.lockstep import fallback

        return fallback.rule_addresses(rule, hooks, where)


def _fields(program: Program, numbers: str, addresses: Addresses) -> dict[str, Any]:
    return program.addresses() | {numbers: addresses.to_read([*program.numbers, 0], np.float64)}
