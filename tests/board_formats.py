"""Reads what a board would leave, written here with sPyNNaker's own classes.

It is a script, since sPyNNaker keeps global state. The virtual board maps and executes nothing.
"""

import numpy as np
from spinn_front_end_common.interface.buffer_management.storage_objects import BufferDatabase
from spinn_front_end_common.interface.provenance import ProvenanceWriter
from spynnaker.pyNN.data import SpynnakerDataView as view
from spynnaker.pyNN.models.neural_projections.connectors import AbstractConnector
from spynnaker.pyNN.models.neuron import ConnectionHolder
from spynnaker.pyNN.models.neuron.population_machine_synapses_provenance import SynapseProvenance
from spynnaker.pyNN.models.neuron.population_synapses_machine_vertex_common import (
    SpikeProcessingFastProvenance,
)
from spynnaker.pyNN.utilities.neo_buffer_database import NeoBufferDatabase

from nmem.backends.pynn.model import Group, Model, Recurrent, Synapses
from nmem.backends.spinnaker import board, fitting, formats
from nmem.core.events import Events

cell = {"cm": 30.0, "tau_m": 5.0, "tau_refrac": 1.0, "v_rest": 0.0, "v_thresh": 60.0}
groups = {
    "key": Group("SpikeSourceArray", 3, spikes=Events(np.array([5]), np.array([1]))),
    "cells": Group("IF_cond_exp", 70, cell, record=True),
}
fixed = Synapses(
    "key", "cells", False, 4, np.arange(3), np.arange(3), np.array([2e-4, 0.0751, 1.3])
)
model = fitting.fit(
    Model(0.1, 100, 1, groups, [fixed], Recurrent("key", "cells", 4, 3, 3, 0.01))
).model
SPIKES = [(7, 2), (7, 69), (31, 40)]  # (step, neuron)


def counters(structure, **values):
    return [values.get(name, 0) for name, _ in structure._fields_]


def record_spikes(placement):
    """For each step with a spike: the step, then a bit for each of the core's neurons."""
    own, rows = placement.vertex.vertex_slice, {}
    for step, neuron in SPIKES:
        if own.lo_atom <= neuron <= own.hi_atom:
            word, bit = divmod(neuron - own.lo_atom, 32)
            rows.setdefault(step, [step] + [0] * -(-own.n_atoms // 32))[1 + word] |= 1 << bit
    region = placement.vertex.app_vertex.get_recording_region("spikes")
    with BufferDatabase() as database:
        database.start_new_extraction() if own.lo_atom == 0 else None
        data = np.array([*rows.values()], "<u4").tobytes()
        database.store_recording(placement.x, placement.y, placement.p, region, False, data)


class LearntProjection:
    def get(self, attribute, form):
        rows = np.zeros(3 * 70, AbstractConnector.NUMPY_SYNAPSES_DTYPE)
        rows["source"], rows["target"] = np.indices((3, 70)).reshape(2, -1)
        rows["weight"][[5, 2 * 70 + 68]] = model.plastic.w_max * 0.999
        holder = ConnectionHolder([attribute], form == "list", 3, 70)
        holder.add_connections(rows[::-1])
        holder.finish()
        return holder


def main():
    with board.running(model, 10, virtual=True) as run:
        sent, cells = model.synapses[0].weights, model.groups["cells"]
        rounded = [weight for _, _, weight in sorted(run.projections[0].get("weight", "list"))]
        assert (
            rounded
            == (formats.quantised(sent, cells, False) * formats.weight_unit(cells, False)).tolist()
        )

        placements = sorted(
            (each for each in view.iterate_placemements() if each.vertex.app_vertex is not None),
            key=lambda each: each.vertex.vertex_slice.lo_atom,
        )
        for placement in placements:
            binary = placement.vertex.get_binary_file_name()
            if binary.endswith("neuron.aplx"):
                record_spikes(placement)
            for _ in range(2 * binary.startswith("synapses")):  # as in a run of two parts
                words = counters(SynapseProvenance, n_saturations=2, n_skipped_synapses=5)
                words += counters(SpikeProcessingFastProvenance, n_buffer_overflows=7)
                placement.vertex.parse_extra_provenance_items("cells", *placement.location, words)
        with NeoBufferDatabase() as database:
            database.write_t_stop()
        with ProvenanceWriter() as database:
            for phase in "Load", "Run":
                database.insert_router(0, 0, f"{phase}Dropped_Multicast_Packets", 11, True)

        readout, troubles = board.read(model, run._replace(plastic=LearntProjection()))

    assert list(zip(*readout.spikes["cells"])) == SPIKES, readout.spikes
    assert np.argwhere(readout.potentiated).tolist() == [[0, 5], [2, 68]]
    assert troubles == {
        "packets lost": 14,
        "packets dropped by a router": 11,
        "synapses skipped by a late packet": 10,
        "inputs saturated": 4,
    }, troubles


if __name__ == "__main__":
    main()
