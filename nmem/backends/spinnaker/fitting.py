"""Fitting a model to SpiNNaker's fixed-point arithmetic and its cores."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from nmem.backends.pynn.model import Group, Model, Synapses
from nmem.errors import BackendError

LONGEST_DELAY = 288  # steps, with sPyNNaker's delay extensions

_MOST_SOURCE_SPIKES = 100  # in one step, past which sPyNNaker expects packets to be lost
_LEAST_BURST = 8  # spikes of one source in one step that there is always room for
_STEP_INPUT = 0.5  # µS; conductances and capacitance are scaled together to stay below it
_NEURON_UPDATE = 0.002  # ms of a core for each neuron and step: an allowance, not a measurement
_CORE_SIZES = (256, 128, 64)


class Load(NamedTuple):
    """One population at its busiest."""

    neurons_per_core: int
    scale: float  # of its capacitance and weights
    peak_input: tuple[float, float]  # excitatory and inhibitory, a step, after scaling
    peak_events: int  # synaptic events a core a step
    event_budget: float  # the same, by sPyNNaker's estimate, in real time


def check(model: Model) -> None:
    for label, group in model.groups.items():
        if _burst(group, model.dt) > _MOST_SOURCE_SPIKES:
            raise BackendError(
                f"{label!r} sends {_burst(group, model.dt)} spikes in one step, and spinnaker "
                f"takes {_MOST_SOURCE_SPIKES}; spread them with a JitterStage, or lower the rate"
            )


def _burst(group: Group, dt: float) -> int:
    """The most spikes to expect from a group in one step."""
    seen = np.unique(group.spikes.steps, return_counts=True)[1].max(initial=0)
    mean = group.parameters.get("rate", 0) * group.size * dt / 1000
    return max(int(seen), math.ceil(mean + 6 * math.sqrt(mean)), min(group.size, _LEAST_BURST))


def _row_events(synapses: Synapses, per_core: int) -> int:
    """The most synapses that one spike reaches on one core."""
    cores = synapses.post // per_core
    return int(np.bincount(synapses.pre * (cores.max() + 1) + cores).max())


def _load(model: Model, label: str, events_per_second: float) -> Load:
    incoming = [
        (each, _burst(model.groups[each.source], model.dt))
        for each in model.synapses
        if each.target == label
    ]
    excitatory, inhibitory = (
        sum(
            float(each.weights.max()) * burst for each, burst in incoming if each.inhibitory == kind
        )
        for kind in (False, True)
    )
    peak, scale = max(excitatory, inhibitory), 1.0
    if peak and model.groups[label].kind == "IF_cond_exp":
        scale = 2.0 ** math.floor(math.log2(_STEP_INPUT / peak))
    budget = events_per_second * model.dt / 1000
    for per_core in _CORE_SIZES:
        events = sum(_row_events(each, per_core) * burst for each, burst in incoming)
        if events <= budget:
            break
    return Load(per_core, scale, (excitatory * scale, inhibitory * scale), events, budget)


def fit(model: Model, events_per_second: float) -> tuple[Model, dict[str, Load], int]:
    """The model as sPyNNaker should build it, each population's load, and the time scale."""
    loads = {
        label: _load(model, label, events_per_second)
        for label, group in model.groups.items()
        if group.kind.startswith("IF_")
    }
    groups = dict(model.groups)
    for index, (label, group) in enumerate(model.groups.items()):
        if group.kind == "SpikeSourcePoisson":
            groups[label] = attrs.evolve(group, options={"seed": model.seed + index})
    for label, load in loads.items():
        parameters = groups[label].parameters | {"cm": groups[label].parameters["cm"] * load.scale}
        options: dict[str, object] = {
            "neurons_per_core": load.neurons_per_core,
            "n_synapse_cores": 0,
            "max_expected_summed_weight": list(load.peak_input),
        }
        groups[label] = attrs.evolve(groups[label], parameters=parameters, options=options)
    synapses = [attrs.evolve(s, weights=s.weights * loads[s.target].scale) for s in model.synapses]
    slowdown = max(
        each.peak_events / each.event_budget + each.neurons_per_core * _NEURON_UPDATE / model.dt
        for each in loads.values()
    )
    return attrs.evolve(model, groups=groups, synapses=synapses), loads, math.ceil(slowdown)
