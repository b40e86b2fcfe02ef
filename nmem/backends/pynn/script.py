"""The PyNN script: the same calls for every simulator."""

from typing import Any

import numpy as np

from nmem.backends.pynn.model import Group, Model, Readout
from nmem.core import clock
from nmem.core.events import in_order


def build(sim: Any, model: Model) -> tuple[dict[str, Any], list[Any]]:
    """Populations by label, and a projection for each of the model's synapse lists."""
    populations = {label: _population(sim, label, g, model.dt) for label, g in model.groups.items()}
    projections = []
    for each in model.synapses:
        delay = clock.span_ms(each.delay, model.dt)
        table = np.column_stack([each.pre, each.post, each.weights, np.full(len(each.pre), delay)])
        projections.append(
            sim.Projection(
                populations[each.source],
                populations[each.target],
                sim.FromListConnector(table),
                sim.StaticSynapse(delay=delay),
                receptor_type="inhibitory" if each.inhibitory else "excitatory",
            )
        )
    return populations, projections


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
        trains = list(segment.spiketrains)
        times = np.concatenate([[], *(train.magnitude for train in trains)])
        neurons = np.array([train.annotations["source_index"] for train in trains], np.int64)
        channels = neurons.repeat([len(train) for train in trains])
        readout.spikes[label] = in_order(clock.to_steps(times, model.dt), channels)
        if group.watch is not None and len(group.watch):
            columns = np.unique(group.watch).searchsorted(group.watch)
            readout.voltage[label] = segment.filter(name="v")[0].magnitude[:, columns]
    return readout
