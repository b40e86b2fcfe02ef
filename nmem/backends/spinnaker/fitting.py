"""Fitting a model to SpiNNaker's fixed-point arithmetic and its cores."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from nmem.backends.pynn.model import Group, Model, Synapses
from nmem.backends.spinnaker import formats
from nmem.errors import BackendError

LONGEST_DELAY = 288  # steps, with sPyNNaker's delay extensions

MOST_SOURCE_SPIKES = 100  # in one step, past which sPyNNaker expects packets to be lost
_LEAST_BURST = 8  # spikes of one source in one step that there is always room for
_STEP_INPUT = 0.5  # µS; conductances and capacitance are scaled together to stay below it
_RESISTANCES = 2.0**-8, 2.0**13  # MΩ, within which tau_m / cm keeps its precision
_CORE_SIZES = (256, 128, 64)
_DELAY_BYTES = 2**15  # a delay core keeps one for each neuron and step, rounded up to powers of two

# A core holds the current over an update, so updates must be short, and shorter under a large
# conductance.
_LONGEST_UPDATE, _MOST_UPDATES = 0.1, 100  # ms; in a step

_NEURON_UPDATE = 0.002  # ms of a core: an allowance, not a measurement
# Synaptic events a core a ms. The first is sPyNNaker's estimate. The second is for a plastic row at
# its dearest, when each neuron's history of spikes is full: under 400 instructions a synapse.
_FIXED_EVENTS, _PLASTIC_EVENTS = 13_000, 500


@attrs.frozen
class Traffic:
    """The busiest step of each group in a run. Input is over capacitance, so scaling keeps it."""

    bursts: dict[str, int] = attrs.Factory(dict)  # spikes sent
    inputs: dict[str, np.ndarray] = attrs.Factory(dict)  # excitatory and inhibitory, to a neuron
    rates: dict[str, float] = attrs.Factory(dict)  # a neuron's whole conductance
    clipped: set[str] = attrs.Factory(set)  # where an input buffer saturated
    overflowed: set[str] = attrs.Factory(set)  # where a number left s16.15


class Load(NamedTuple):
    """One population at its busiest."""

    neurons_per_core: int
    updates: int  # of a neuron, in a step
    scale: float  # of its capacitance and weights
    room: tuple[float, float]  # for excitatory and inhibitory input in a step, after scaling
    peak_events: int  # synaptic events a core a step
    event_budget: float  # the same, by sPyNNaker's estimate, in real time


class Fitted(NamedTuple):
    model: Model  # as sPyNNaker should build it
    loads: dict[str, Load]

    @property
    def time_scale(self) -> int:
        """How many times slower than real time the busiest core needs the board to run."""
        return max(
            math.ceil(
                each.peak_events / each.event_budget
                + each.neurons_per_core * each.updates * _NEURON_UPDATE / self.model.dt
            )
            for each in self.loads.values()
        )


def fit(model: Model, traffic: Traffic | None = None) -> Fitted:
    """With room for the `traffic` of an earlier run, if there was one."""
    traffic = traffic or Traffic()
    bursts = {label: _burst(label, group, model.dt) for label, group in model.groups.items()}
    bursts = {label: max(most, traffic.bursts.get(label, 0)) for label, most in bursts.items()}
    groups, loads = dict(model.groups), {}
    for index, (label, group) in enumerate(model.groups.items()):
        if group.kind == "SpikeSourcePoisson":
            groups[label] = attrs.evolve(
                group, options={"seed": model.seed + index}, most_a_core=_most_a_core(model, label)
            )
        elif group.has_neurons:
            loads[label] = _load(model, label, bursts, traffic)
            groups[label] = _neurons(model, label, loads[label])
    synapses = [attrs.evolve(s, weights=s.weights * loads[s.target].scale) for s in model.synapses]
    rule = model.plastic
    rule = rule and attrs.evolve(rule, w_max=rule.w_max * loads[rule.target].scale)
    return Fitted(attrs.evolve(model, groups=groups, synapses=synapses, plastic=rule), loads)


def check_step(dt: float) -> None:
    if abs(dt * 1000 - round(dt * 1000)) > 1e-6 or dt < 0.001:
        raise BackendError(
            f"a step on spinnaker is a whole number of microseconds, and dt is {dt:g} ms"
        )


def _burst(label: str, group: Group, dt: float) -> int:
    """The most spikes to expect from a group in one step."""
    mean = group.parameters.get("rate", 0) * group.size * dt / 1000
    most = max(group.spikes.largest_burst(), math.ceil(mean + 6 * math.sqrt(mean)))
    if most > MOST_SOURCE_SPIKES:
        raise BackendError(
            f"{label!r} sends {most} spikes in one step, and spinnaker takes "
            f"{MOST_SOURCE_SPIKES}; spread them with a JitterStage, or lower the rate"
        )
    return max(most, min(group.size, _LEAST_BURST))


def _most_a_core(model: Model, label: str) -> int:
    """The most senders whose spikes one delay core can hold back for as long as is needed."""
    longest = max((each.delay for each in model.synapses if each.source == label), default=1)
    return min(256, _DELAY_BYTES >> (longest - 1).bit_length())


def _row_events(synapses: Synapses, per_core: int) -> int:
    """The most synapses that one spike reaches on one core."""
    cores = synapses.post // per_core
    return int(np.bincount(synapses.pre * (cores.max() + 1) + cores).max())


def _load(model: Model, label: str, bursts: dict[str, int], traffic: Traffic) -> Load:
    group, incoming = model.groups[label], [s for s in model.synapses if s.target == label]
    room = np.zeros(2)
    for each in incoming:
        fan_in = max(np.bincount(each.post).max(), min(bursts[each.source], _LEAST_BURST))
        room[int(each.inhibitory)] += each.weights.max() * min(bursts[each.source], fan_in)
    room = np.maximum(room, traffic.inputs.get(label, 0) * group.parameters["cm"])
    plastic_spikes = 0
    if model.plastic and model.plastic.target == label:
        plastic_spikes = bursts[model.plastic.source]
        room[1] += model.plastic.w_max * plastic_spikes

    budget = (_PLASTIC_EVENTS if plastic_spikes else _FIXED_EVENTS) * model.dt
    for per_core in (min(size, _most_a_core(model, label)) for size in _CORE_SIZES):
        events = sum(_row_events(each, per_core) * bursts[each.source] for each in incoming)
        events += min(per_core, group.size) * plastic_spikes
        if events <= budget:
            break
    scale, updates = 1.0, 1
    if group.kind == "IF_cond_exp":
        scale = _scale(group, room.max())
        updates = 1 if plastic_spikes else _updates(label, model.dt, traffic.rates.get(label, 0))
    return Load(per_core, updates, scale, tuple((room * scale).tolist()), events, budget)


def _scale(group: Group, peak: float) -> float:
    """A power of two, which changes no digit of a weight."""
    resistance = group.parameters["tau_m"] / group.parameters["cm"]
    most, least = (resistance / each for each in _RESISTANCES)
    most = min(most, formats.LARGEST / 2 / group.parameters["cm"])
    return 2.0 ** math.floor(math.log2(min(max(_STEP_INPUT / peak if peak else 1, least), most)))


def _updates(label: str, dt: float, rate: float) -> int:
    updates = math.ceil(max(dt / _LONGEST_UPDATE, dt * rate) - 1e-6)
    if updates > _MOST_UPDATES:
        raise BackendError(
            f"{label!r} would need {updates:,} updates in each step of {dt:g} ms to be stable on "
            "spinnaker, which holds a neuron's current over an update; use a shorter step, weaker "
            "synapses or a larger cm"
        )
    return updates


def _neurons(model: Model, label: str, load: Load) -> Group:
    group, update = model.groups[label], model.dt / load.updates
    parameters = group.parameters | {"cm": group.parameters["cm"] * load.scale}
    # A core counts this in updates, and rounds it up.
    parameters["tau_refrac"] = max(0, parameters["tau_refrac"] + model.dt - 1.5 * update)
    for name, value in parameters.items():
        vanishes = name.startswith(("cm", "tau_m", "tau_syn")) and not formats.fixed(value)
        if vanishes or abs(value) >= formats.LARGEST:
            raise BackendError(
                f"spinnaker's numbers run from 0.00003 to 65,535, and {label!r} needs "
                f"{name} = {value:g}"
            )
    options = {
        "neurons_per_core": load.neurons_per_core,
        # The wheel has the recurrent rule for conductances only on a core of its own.
        "n_synapse_cores": int(bool(model.plastic and model.plastic.target == label)),
        "n_steps_per_timestep": load.updates,
        "max_expected_summed_weight": list(load.room),
    }
    return attrs.evolve(group, parameters=parameters, options=options)
