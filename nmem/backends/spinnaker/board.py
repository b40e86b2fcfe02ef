"""The calls to sPyNNaker. They run in an isolated process."""

from typing import Any

import attrs
import numpy as np

from nmem.backends.pynn import script
from nmem.backends.pynn.model import Model, Readout, Synapses
from nmem.backends.spinnaker import fitting
from nmem.backends.spinnaker.report import MappingReport, PopulationReport
from nmem.core import clock
from nmem.errors import BackendError

_RING_BUFFER_TOP = 2**16 - 1


@attrs.frozen
class _Run:
    sim: Any
    loads: dict[str, fitting.Load]
    time_scale: int
    populations: dict[str, Any]
    projections: list[Any]


def _run(model: Model, virtual: bool) -> _Run:
    import spynnaker.pyNN as sim
    from spinn_utilities.config_holder import get_config_bool
    from spynnaker.pyNN.models.neuron.synapse_dynamics import SynapseDynamicsStatic

    # A constant, which an instance would not give before setup() has been told the time scale.
    estimate = SynapseDynamicsStatic.synapses_per_second.fget(None)
    fitted, loads, time_scale = fitting.fit(model, estimate)
    sim.setup(timestep=model.dt, time_scale_factor=time_scale)
    if get_config_bool("Machine", "virtual_board") != virtual:
        raise BackendError("sPyNNaker is set to a virtual board, which executes nothing")
    populations, projections = script.build(sim, fitted)
    sim.run(clock.span_ms(model.steps, model.dt))
    return _Run(sim, loads, time_scale, populations, projections)


def execute(model: Model) -> tuple[Readout, list[PopulationReport]]:
    """Run on the real board that the configuration names."""
    run = _run(model, virtual=False)
    try:
        return script.read(model, run.populations), _populations(model, _read_back(model, run), run)
    finally:
        run.sim.end()


def map_virtually(model: Model) -> tuple[MappingReport, Model]:
    """The report, and the model with the weights that were read back."""
    from spynnaker.pyNN.data import SpynnakerDataView as view

    run = _run(model, virtual=True)
    quantised = _read_back(model, run)
    ours = [
        placement
        for placement in view.iterate_placemements()
        if placement.vertex.app_vertex is not None
    ]
    report = MappingReport(
        cores=len(ours),
        chips=len({placement.xy for placement in ours}),
        sdram_bytes=sum(int(p.vertex.sdram_required.get_total_sdram(model.steps)) for p in ours),
        time_scale=run.time_scale,
        populations=tuple(_populations(model, quantised, run)),
    )
    run.sim.end()
    return report, quantised


def _read_back(model: Model, run: _Run) -> Model:
    def quantised(sent: Synapses, projection: Any) -> Synapses:
        pre, post, weights = np.array(list(projection.get("weight", "list"))).reshape(-1, 3).T
        order = np.lexsort((post, pre))
        if not (np.array_equal(pre[order], sent.pre) and np.array_equal(post[order], sent.post)):
            raise BackendError(f"sPyNNaker lost synapses from {sent.source!r} to {sent.target!r}")
        return attrs.evolve(sent, weights=weights[order] / run.loads[sent.target].scale)

    return attrs.evolve(model, synapses=[*map(quantised, model.synapses, run.projections)])


def _populations(model: Model, quantised: Model, run: _Run) -> list[PopulationReport]:
    reports = []
    for label, load in run.loads.items():
        sent, got = (
            np.concatenate(
                [[], *(each.weights for each in version.synapses if each.target == label)]
            )
            for version in (model, quantised)
        )
        vertex = run.populations[label]._vertex
        room = _RING_BUFFER_TOP / vertex.get_weight_scales(vertex.get_ring_buffer_shifts())
        spare = [float(top / peak) for top, peak in zip(room, load.peak_input) if peak]
        reports.append(
            PopulationReport(
                name=label,
                neurons_per_core=load.neurons_per_core,
                synapses=len(sent),
                weight_scale=load.scale,
                weight_error=float(abs(got - sent).max(initial=0)),
                relative_error=float((abs(got - sent) / sent).max(initial=0)),
                weights_lost=int((got == 0).sum()),
                headroom=min(spare, default=np.inf),
                events_per_step=load.peak_events,
                event_budget=load.event_budget,
            )
        )
    return reports
