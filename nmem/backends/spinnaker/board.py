"""The calls to sPyNNaker. They run in an isolated process."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.backends.pynn import script
from nmem.backends.pynn.model import Model, Readout, Recurrent, Slice
from nmem.backends.spinnaker import provenance
from nmem.backends.spinnaker.fitting import MOST_SOURCE_SPIKES
from nmem.core import clock
from nmem.core.events import NO_EVENTS, Events, in_order, merge
from nmem.errors import BackendError

_FAR = 10_000  # steps
_UNAIDED_DELAY = 32  # steps, which any core can wait without a delay core


class Run(NamedTuple):
    populations: dict[str, Any]
    projections: list[Any]
    plastic: Any


class Mapped(NamedTuple):
    cores: int
    chips: int
    sdram_bytes: int
    binaries: tuple[str, ...]


@contextmanager
def running(model: Model, time_scale: int, virtual: bool) -> Iterator[Run]:
    """However the block ends, sPyNNaker shuts down, which frees the board."""
    import spynnaker.pyNN as sim
    from spinn_utilities.config_holder import get_config_bool, set_config
    from spynnaker.pyNN.data import SpynnakerDataView as view

    try:
        # sPyNNaker rounds the step up to microseconds, float noise and all.
        step_us = round(model.dt * 1000)
        sim.setup((step_us - 1e-6) / 1000, step_us / 1000, time_scale_factor=time_scale)
        if get_config_bool("Machine", "virtual_board") != virtual:
            raise BackendError("sPyNNaker is set to a virtual board, which executes nothing")
        for setting in provenance.SETTINGS:
            set_config("Reports", setting, "True")
        populations, projections = script.build(sim, _with_whole_cores(model))
        plastic = model.plastic and _plastic(sim, model.plastic, populations, model.dt)
        sim.run(clock.span_ms(model.steps, model.dt))
        yield Run(populations, projections, plastic)
    finally:
        if view.is_setup() and not view.is_shutdown():
            sim.end()
            print("sPyNNaker has shut down", flush=True)


def _with_whole_cores(model: Model) -> Model:
    """Give the groups at both ends of long delays cores of one size, filled with idle neurons.

    Otherwise sPyNNaker 7.4.1 sends delayed spikes to the wrong synapses: it lays out their rows as
    if each core of the sender held as many neurons as one of the receiver.
    """
    long = [each for each in model.synapses if each.delay > _UNAIDED_DELAY]
    ends = {label: model.groups[label] for each in long for label in (each.source, each.target)}
    if not ends:
        return model
    most = min(each.most_a_core or each.options["neurons_per_core"] for each in ends.values())
    per_core, groups = min(most, max(each.size for each in ends.values())), dict(model.groups)
    for label, group in ends.items():
        whole = attrs.evolve(group, size=group.size + -group.size % per_core)
        if group.has_neurons:
            whole.options = group.options | {"neurons_per_core": per_core}
        else:
            whole.most_a_core = per_core
        groups[label] = whole
    return attrs.evolve(model, groups=groups)


def _plastic(sim: Any, rule: Recurrent, populations: dict[str, Any], dt: float) -> Any:
    """With no post window there is no depression, and one potentiation goes all the way."""
    timing = sim.extra_models.RecurrentRule(
        accumulator_potentiation=rule.threshold,
        mean_pre_window=rule.window,
        mean_post_window=0.0,
        dual_fsm=True,
        A_plus=1.0,
        A_minus=0.0,
    )
    mechanism = sim.STDPMechanism(
        timing_dependence=timing,
        weight_dependence=sim.MultiplicativeWeightDependence(w_min=0.0, w_max=rule.w_max),
        weight=0.0,
        delay=clock.span_ms(rule.delay, dt),
        backprop_delay=False,
    )
    ends = populations[rule.source], populations[rule.target]
    return sim.Projection(*ends, sim.AllToAllConnector(), mechanism, receptor_type="inhibitory")


def execute(model: Model, time_scale: int) -> tuple[Readout, dict[str, int]]:
    """Run on the real board that the configuration names. Also returns its troubles."""
    with running(model, time_scale, virtual=False) as run:
        return read(model, run)


def in_slices(model: Model, time_scale: int) -> Generator[Any, Slice, None]:
    """On the real board. Takes each slice, and yields its spikes with the board's troubles."""
    given, start = (yield None), 0
    with running(for_first_slice(model, given), time_scale, virtual=False) as run:
        while True:
            reply = spikes_since(start, model, run), troubles(model)
            start, given = given.stop, (yield reply)
            run_slice(model, run, given)


def for_first_slice(model: Model, given: Slice) -> Model:
    """A source's room is fixed when it is mapped, so each holds a volley that never comes."""
    groups = dict(model.groups)
    for label, group in model.groups.items():
        if group.kind == "SpikeSourceArray":
            channels = np.arange(max(group.size, MOST_SOURCE_SPIKES)) % group.size
            never = Events(np.full(len(channels), given.stop + _FAR), np.sort(channels))
            spikes = merge([given.spikes.get(label, NO_EVENTS), never])
            groups[label] = attrs.evolve(group, spikes=spikes)
    return attrs.evolve(model, steps=given.stop, groups=groups)


def run_slice(model: Model, run: Run, given: Slice) -> None:
    import spynnaker.pyNN as sim

    for label, group in model.groups.items():
        if group.kind == "SpikeSourceArray":
            steps, channels = given.spikes.get(label, NO_EVENTS)
            ticks = np.fromiter((steps[channels == each] for each in range(group.size)), object)
            # In sPyNNaker 7.4.1, set(spike_times=...) fails after a run.
            run.populations[label]._vertex.send_buffer_times = ticks
    sim.run_until((given.stop - 0.5) * model.dt)  # it rounds up, float noise and all


def spikes_since(start: int, model: Model, run: Run) -> dict[str, Events]:
    fired = {}
    for label in (label for label, group in model.groups.items() if group.record):
        neurons, times = np.reshape(run.populations[label].spinnaker_get_data("spikes"), (-1, 2)).T
        is_ours = neurons < model.groups[label].size
        every = in_order(
            clock.to_steps(times[is_ours], model.dt), neurons[is_ours].astype(np.int64)
        )
        fired[label] = every.split(start)[1]
    return fired


def read(model: Model, run: Run) -> tuple[Readout, dict[str, int]]:
    readout = script.read(model, run.populations)
    if model.plastic:
        weights = np.asarray(run.plastic.get("weight", "array"))
        if np.isnan(weights).any():
            raise BackendError(f"the board did not return every weight of {model.plastic.target!r}")
        readout = readout._replace(potentiated=weights > model.plastic.w_max / 2)
    return readout, troubles(model)


def troubles(model: Model) -> dict[str, int]:
    from spinn_front_end_common.interface.provenance import ProvenanceReader

    with ProvenanceReader() as database:
        delays = [each.delay for each in (*model.synapses, model.plastic) if each]
        return provenance.troubles(database.run_query, min(delays, default=1))


def map_virtually(model: Model, time_scale: int) -> Mapped:
    with running(model, time_scale, virtual=True):
        return mapped(model)


def mapped(model: Model) -> Mapped:
    from spynnaker.pyNN.data import SpynnakerDataView as view

    ours = [each for each in view.iterate_placemements() if each.vertex.app_vertex is not None]
    binaries = sorted({each.vertex.get_binary_file_name() for each in ours})
    for name in binaries:
        view.get_executable_path(name)  # fails if it is not installed
    return Mapped(
        cores=len(ours),
        chips=len({each.xy for each in ours}),
        sdram_bytes=sum(int(p.vertex.sdram_required.get_total_sdram(model.steps)) for p in ours),
        binaries=tuple(binaries),
    )
