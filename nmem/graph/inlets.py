"""Checking the edges that end at named inlets."""

import numpy as np

from nmem.backends.plan import Component, Projection
from nmem.components.inputs import Port
from nmem.components.neurons import NeuronModel
from nmem.components.rules import Plastic
from nmem.components.stages import Stage
from nmem.components.synapses import StaticSynapse, Synapse
from nmem.errors import InvalidValueError
from nmem.learnt.matrix import SynapseMatrix

CONTROLS = "modulator", "forget", "clear", "release"  # they act between cycles
OF_POPULATIONS = "teacher", *CONTROLS, "rest"


def inlets_of(component: Component) -> list[str]:
    if isinstance(component, Port):
        return []
    return [*component.inlets()] if isinstance(component, Stage) else [*OF_POPULATIONS]


def check_names(stage: Stage) -> None:
    for name in stage.inlets():
        if not name or "." in name or (name == "state" and stage.initial()):
            raise InvalidValueError(f"{type(stage).__name__} cannot have an inlet called {name!r}")


def problem_with(
    component: Component,
    inlet: str,
    size: int,
    synapse: Synapse | None,
    projections: list[Projection],
) -> str | None:
    """Why an edge cannot end at this inlet of a component that has these synapses, if it cannot."""
    if synapse is not None and not (inlet == "modulator" and isinstance(synapse, StaticSynapse)):
        return "only an edge into a modulator may go via a synapse, and only a StaticSynapse"
    if not isinstance(component, NeuronModel) or inlet not in ("modulator", "forget", "release"):
        return None
    rules = [each.synapse for each in projections if each.matrix and each.learns]
    if not rules:
        return "the population has no synapses that learn"
    for each in (each for each in projections if each.matrix and inlet == "release"):
        if not isinstance(each.matrix, SynapseMatrix):
            return "only all-to-all cyclic STDP can release a channel; use the inlet clear"
        if size != each.channels:
            return f"it carries {size} channels, and the key has {each.channels}"
    for rule in rules:
        if inlet == "forget" and isinstance(rule, Plastic) and not rule.forgets:
            return f"a {type(rule).__name__} cannot forget; use the inlet clear"
    return None


def modulator_weights(synapse: Synapse | None, channels: int) -> np.ndarray:
    """What a spike on each channel adds to the modulator."""
    if not isinstance(synapse, StaticSynapse):
        return np.ones(channels)
    if synapse.weight.size not in (1, channels):
        raise InvalidValueError(
            f"a modulator takes one weight, or one for each of {channels} channels, got shape "
            f"{synapse.weight.shape}"
        )
    sign = -1.0 if synapse.inhibitory else 1.0
    return np.broadcast_to(sign * synapse.weight.astype(float).ravel(), channels)
