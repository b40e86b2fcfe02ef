"""A run: sPyNNaker maps on its virtual board, then loads and reads emulated chips."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

from spinn_front_end_common.interface import abstract_spinnaker_base
from spinn_front_end_common.interface.buffer_management import BufferManager
from spinn_front_end_common.interface.interface_functions import load_application_data_specs
from spinn_utilities.config_holder import set_config
from spinnman.data import SpiNNManDataView
from spynnaker.pyNN.utilities.neo_buffer_database import NeoBufferDatabase

from nmem.backends.pynn import worker
from nmem.backends.pynn.model import Model, Readout, Slice
from nmem.backends.spinnaker import board
from nmem.backends.spinnaker.emulator.machine import Machine, view
from nmem.backends.spinnaker.emulator.memory import Transceiver
from nmem.backends.spinnaker.report import CoreLoad


def execute(
    model: Model, time_scale: int, packet_delay: float
) -> tuple[Readout, dict[str, int], board.Mapped, list[CoreLoad]]:
    """As :func:`board.execute`, with what was mapped and each core's load."""
    with _booted(model, time_scale, packet_delay) as (run, machine):
        loads = _play(machine, model.steps)
        if run.plastic:  # or it would answer with the weights that it was given
            run.plastic._Projection__virtual_connection_list = None
        return *board.read(model, run), board.mapped(model), loads


def in_slices(model: Model, time_scale: int, packet_delay: float) -> Generator[Any, Slice, None]:
    """As :func:`board.in_slices`."""
    given, start = (yield None), 0
    with _booted(board.for_first_slice(model, given), time_scale, packet_delay) as (run, machine):
        while True:
            _play(machine, given.stop)
            reply = board.spikes_since(start, model, run), board.troubles(model)
            start, given = given.stop, (yield reply)
            board.run_slice(model, run, given)
            BufferManager().load_initial_buffers()


@contextmanager
def _booted(
    model: Model, time_scale: int, packet_delay: float
) -> Iterator[tuple[board.Run, Machine]]:
    transceiver = Transceiver()
    allocator = partial(_allocate_shared_buffers, transceiver)
    access = {name: getattr(transceiver, name) for name in ("read_memory", "write_memory")}
    with (
        patch.object(abstract_spinnaker_base, "sdram_outgoing_partition_allocator", allocator),
        board.running(model, time_scale, virtual=True) as run,
        patch.multiple(SpiNNManDataView, get_transceiver=lambda: transceiver, **access),
    ):
        set_config("Machine", "enable_advanced_monitor_support", "False")
        load_application_data_specs()
        BufferManager().load_initial_buffers()  # the spike sources' times
        machine = Machine(transceiver, packet_delay)
        machine.boot()
        yield run, machine


def _play(machine: Machine, stop: int) -> list[CoreLoad]:
    """Run the cores up to a step, and fetch what they recorded."""
    loads = machine.run(stop, worker.report_progress)
    BufferManager().extract_data()
    with NeoBufferDatabase() as recordings:
        recordings.write_t_stop()
    for place in machine.placements:
        place.vertex.get_provenance_data_from_machine(place)
    return loads


def _allocate_shared_buffers(transceiver: Transceiver) -> None:
    """Between synapse and neuron cores. The virtual board would put them at address 0."""
    for vertex in view.iterate_vertices():
        for buffer in vertex.splitter.get_internal_sdram_partitions():
            place = view.get_placement_of_vertex(next(iter(buffer.pre_vertices)))
            size = buffer.total_sdram_requirements()
            buffer.sdram_base_address = transceiver.chips[place.xy].allocate(size)
