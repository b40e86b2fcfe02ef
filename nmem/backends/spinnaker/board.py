"""The calls to sPyNNaker. They run in an isolated process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from nmem.backends.pynn import script
from nmem.backends.pynn.model import Model, Readout, Recurrent
from nmem.backends.spinnaker import provenance
from nmem.core import clock
from nmem.errors import BackendError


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
        populations, projections = script.build(sim, model)
        plastic = model.plastic and _plastic(sim, model.plastic, populations, model.dt)
        sim.run(clock.span_ms(model.steps, model.dt))
        yield Run(populations, projections, plastic)
    finally:
        if view.is_setup() and not view.is_shutdown():
            sim.end()
            print("sPyNNaker has shut down", flush=True)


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


def read(model: Model, run: Run) -> tuple[Readout, dict[str, int]]:
    from spinn_front_end_common.interface.provenance import ProvenanceReader

    readout = script.read(model, run.populations)
    if model.plastic:
        weights = np.asarray(run.plastic.get("weight", "array"))
        if np.isnan(weights).any():
            raise BackendError(f"the board did not return every weight of {model.plastic.target!r}")
        readout = readout._replace(potentiated=weights > model.plastic.w_max / 2)
    with ProvenanceReader() as database:
        delays = [each.delay for each in (*model.synapses, model.plastic) if each]
        return readout, provenance.troubles(database.run_query, min(delays, default=1))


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
