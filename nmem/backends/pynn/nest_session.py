"""What is done in NEST itself, beneath PyNN. It runs in an isolated process."""

import importlib
from collections.abc import Generator
from typing import Any

import numpy as np

from nmem.backends.pynn import script
from nmem.backends.pynn.model import Model, Slice, Synapses
from nmem.core import clock, machine
from nmem.core.events import Events, in_order

_NEURONS_A_THREAD = 1500
# PyNN runs a step ahead, a generator fires a step early, and it cannot fire in the present step.
_NOTICE = 3


def settings(model: Model) -> dict[str, Any]:
    """NEST's noise depends on the number of its threads, so a noisy model has one."""
    noisy = any(group.kind == "SpikeSourcePoisson" for group in model.groups.values())
    neurons = sum(group.size for group in model.groups.values() if group.has_neurons)
    threads = 1 if noisy else min(machine.cores(), max(1, neurons // _NEURONS_A_THREAD))
    return {"spike_precision": "on_grid", "rng_seed": model.seed, "threads": threads}


def connect(source: Any, target: Any, synapses: Synapses, delay: float) -> None:
    """All at once: PyNN would make a slow call for each neuron."""
    nest = importlib.import_module("nest")
    senders, receivers = (each.all_cells.astype(np.int64) for each in (source, target))
    weights = synapses.weights * (-1000 if synapses.inhibitory else 1000)  # in nS or pA
    values: dict[str, Any] = {"weight": weights, "delay": np.full(len(weights), delay)}
    values["synapse_model"] = "static_synapse"
    nest.Connect(senders[synapses.pre], receivers[synapses.post], "one_to_one", values)


def put_at_rest(model: Model, label: str, population: Any) -> None:
    population.node_collection.set(V_m=model.groups[label].parameters["v_rest"], g_ex=0.0, g_in=0.0)


def in_slices(model: Model) -> Generator[dict[str, Events], Slice, None]:
    """Takes each slice, and yields the spikes since the last. PyNN's own calls would be slower."""
    sim: Any = importlib.import_module("pyNN.nest")
    nest: Any = importlib.import_module("nest")
    script.set_up(sim, model, settings(model))
    nest.spike_buffer_shrink_limit = 0.0  # or a log grows at each step, and each run copies it
    populations, _ = script.build(sim, model, connect)
    fired: dict[str, Events] = {}
    while True:
        given = yield fired
        for label, spikes in given.spikes.items():
            _load(populations[label], spikes, model.dt)
        for label in given.resting:
            put_at_rest(model, label, populations[label])
        if given.stop > _NOTICE:
            sim.run_until(clock.span_ms(given.stop - _NOTICE, model.dt))
        recorded = (label for label, group in model.groups.items() if group.record)
        fired = {label: _drained(populations[label], model.dt) for label in recorded}


def _load(source: Any, spikes: Events, dt: float) -> None:
    channels = np.unique(spikes.channels).tolist()
    times = [(spikes.steps[spikes.channels == each] - 1) * dt for each in channels]
    for channel, own in zip(channels, times):
        source.node_collection_source[channel].set(spike_times=own - 1e-5 * dt)


def _drained(population: Any, dt: float) -> Events:
    recorder = population.recorder._spike_detector.device
    events, recorder.n_events = recorder.events, 0
    neurons = np.array(events["senders"], np.int64) - int(population.first_id)
    return in_order(clock.to_steps(np.array(events["times"], float), dt), neurons)
