"""The PyNN script: the same calls for every simulator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nmem.backends.pynn.model import Group, Model, Readout, Synapses
from nmem.core import clock
from nmem.core.events import in_order


def set_up(sim: Any, model: Model, settings: dict[str, Any]) -> None:
    longest = max((each.delay for each in model.synapses), default=1)
    sim.setup(model.dt, min_delay=model.dt, max_delay=(longest + 1) * model.dt, **settings)


def build(sim: Any, model: Model, connect: Callable | None = None) -> tuple[dict[str, Any], list]:
    """Populations by label, and a projection for each of the model's synapse lists."""
    populations = {label: _population(sim, label, g, model.dt) for label, g in model.groups.items()}
    connect = connect or partial(_projection, sim)
    return populations, [
        connect(populations[s.source], populations[s.target], s, clock.span_ms(s.delay, model.dt))
        for s in model.synapses
    ]


def _projection(sim: Any, source: Any, target: Any, synapses: Synapses, delay: float) -> Any:
    columns = synapses.pre, synapses.post, synapses.weights, np.full(len(synapses.pre), delay)
    return sim.Projection(
        source,
        target,
        sim.FromListConnector(np.column_stack(columns)),
        sim.StaticSynapse(delay=delay),
        receptor_type="inhibitory" if synapses.inhibitory else "excitatory",
    )


def _population(sim: Any, label: str, group: Group, dt: float) -> Any:
    parameters: dict[str, Any] = dict(group.parameters)
    if group.kind == "SpikeSourceArray":
        order = np.argsort(group.spikes.channels, kind="stable")
        cuts = group.spikes.channels[order].searchsorted(np.arange(1, group.size))
        # NEST and sPyNNaker round up, so float noise must not lift a time past its step.
        trains = np.split(clock.to_ms(group.spikes.steps[order], dt) - 1e-5 * dt, cuts)
        parameters["spike_times"] = [train.tolist() for train in trains] if len(order) else []
    extra = {"additional_parameters": group.options} if group.options else {}
    population = sim.Population(
        group.size, getattr(sim, group.kind)(**parameters), label=label, **extra
    )
    if group.most_a_core:
        population.set_max_atoms_per_core(group.most_a_core)
    if "v_rest" in parameters:
        population.initialize(v=parameters["v_rest"])
    if group.record:
        population.record("spikes")
    if group.watch is not None and len(group.watch):
        population[np.unique(group.watch).tolist()].record("v")
    return population


def read(model: Model, populations: dict[str, Any]) -> Readout:
    readout = Readout({}, {})
    for label, group in model.groups.items():
        if not group.record:
            continue
        segment = populations[label].get_data().segments[0]
        trains = [t for t in segment.spiketrains if t.annotations["source_index"] < group.size]
        times = np.concatenate([[], *(train.magnitude for train in trains)])
        neurons = np.array([train.annotations["source_index"] for train in trains], np.int64)
        channels = neurons.repeat([len(train) for train in trains])
        readout.spikes[label] = in_order(clock.to_steps(times, model.dt), channels)
        if group.watch is not None and len(group.watch):
            columns = np.unique(group.watch).searchsorted(group.watch)
            readout.voltage[label] = segment.filter(name="v")[0].magnitude[:, columns]
    return readout
