"""The cores of a mapped network, and the routers between them."""

import heapq
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

from spinn_utilities.make_tools.replacer import Replacer
from spinnman.model.enums import SDP_PORTS, SDP_RUNNING_MESSAGE_CODES
from spynnaker.pyNN.data import SpynnakerDataView

from nmem.backends.spinnaker.emulator.core import CRASHED, READY, Core
from nmem.backends.spinnaker.emulator.devices import MAILBOX_LINE
from nmem.backends.spinnaker.emulator.memory import MAILBOX, MESSAGE, MHZ, Transceiver, record_of
from nmem.backends.spinnaker.report import CoreLoad
from nmem.errors import BackendError

_TURNS_A_TICK = 4  # cores take turns, so a packet may arrive up to one turn late
_SPARE_TICKS = 100  # for cores that have fallen behind
_LONGEST_START = 10**9  # cycles
_TICKS_BETWEEN_LOOKS, _LOG_LINES = 50, 3

view: Any = SpynnakerDataView


class Machine:
    """`packet_delay` holds every packet back by so many steps, to see what late ones do."""

    def __init__(self, transceiver: Transceiver, packet_delay: float) -> None:
        self._transceiver, self._turns = transceiver, count()
        self.placements = [each for each in view.iterate_placemements() if each.vertex.app_vertex]
        self._cores: dict[tuple[int, int, int], Core] = {}
        self._period = view.get_hardware_time_step_us() * MHZ
        self._latency = round(packet_delay * self._period)
        self._receivers = cache(self._routed)
        self._step = 0

    def boot(self) -> None:
        for chip in self._transceiver.chips.values():
            chip.open_heap()
        for place in self.placements:
            if getattr(place.vertex, "gen_neurons_on_machine", bool)():  # from ranges of values
                self._transceiver.write_user(
                    place.x, place.y, place.p, 1, place.vertex.neuron_generator_region
                )
                self._booted(place, "neuron_expander.aplx")
            self._cores[place.location] = self._booted(place, place.vertex.get_binary_file_name())

    def _booted(self, place: Any, binary: str) -> Core:
        aplx, chip = (
            Path(view.get_executable_path(binary)).read_bytes(),
            self._transceiver.chips[place.xy],
        )
        core = Core(aplx, place.p, chip, partial(self._send, place.xy))
        core.run_until(_LONGEST_START)
        if core.state == CRASHED:
            raise self._failure(place, core)
        return core

    def run(self, stop: int, progress: Callable[[float], None]) -> list[CoreLoad]:
        """Go on from the last step that was run, up to `stop`."""
        cores, period, steps = [*self._cores.values()], self._period, stop - self._step
        for place in self.placements:
            self._start(place, stop)
        self._step = stop
        before, peaks = [0] * len(cores), [0] * len(cores)
        for tick in range(steps + _SPARE_TICKS):
            for turn in range(1, _TURNS_A_TICK + 1):
                for core in cores:
                    core.run_until(tick * period + turn * period // _TURNS_A_TICK)
            done = [core.instructions for core in cores]
            if tick <= steps - 1:  # what follows is shutting down
                peaks = [max(peak, now - then) for peak, now, then in zip(peaks, done, before)]
                before = done
            if tick > steps or tick % _TICKS_BETWEEN_LOOKS == 0:
                progress(min(1.0, tick / steps))
                states = {core.state for core in cores}
                if CRASHED in states or (tick > steps and states == {READY}):
                    break
        failed = [each for each in zip(self.placements, cores) if each[1].state != READY]
        if failed:
            raise self._failure(*max(failed, key=lambda each: each[1].state == CRASHED))
        return [
            CoreLoad(
                place.vertex.label,
                place.location,
                place.vertex.get_binary_file_name(),
                mean=total / steps / period,
                peak=peak / period,
            )
            for place, total, peak in zip(self.placements, before, peaks)
        ]

    def _failure(self, place: Any, core: Core) -> BackendError:
        lines = self._transceiver.chips[place.xy].log_of(place.p)[-_LOG_LINES:]
        with Replacer() as messages:  # a binary logs numbers, which stand for its messages
            said = " ".join(map(messages.replace, lines))
        what = "crashed" if core.state == CRASHED else "hung, and did not finish"
        why = f" ({core.fault})" if core.fault else ""
        return BackendError(
            f"core {place.location}, {place.vertex.label!r}, {what}{why}. Its log ends: {said!r}"
        )

    def _start(self, place: Any, stop: int) -> None:
        """Post the run's steps to a core's mailbox, as its monitor would, and give the signal."""
        chip, core = self._transceiver.chips[place.xy], self._cores[place.location]
        port = SDP_PORTS.RUNNING_COMMAND_SDP_PORT.value << 5 | place.p
        command = SDP_RUNNING_MESSAGE_CODES.SDP_NEW_RUNTIME_ID_CODE.value
        chip.put(MESSAGE, "4xH4xB5xH2x4I", 28, port, command, stop, 0, self._step, 0)  # in SDP
        chip.put(record_of(place.p) + MAILBOX, "I4xBB", MESSAGE, 1, 0)  # and take any reply
        core.interrupts.raised |= MAILBOX_LINE
        core.run_until(core.now + _LONGEST_START)
        core.begin(again=self._step > 0)

    def _send(self, xy: tuple[int, int], when: int, key: int, payload: int | None) -> None:
        packet = when + self._latency, next(self._turns), key, payload
        for core in self._receivers(xy, key):
            heapq.heappush(core.inbox, packet)

    def _routed(self, xy: tuple[int, int], key: int, heading: int | None = None) -> list[Core]:
        """A router takes its first entry that matches. With none, a packet goes straight on."""
        table = view.get_uncompressed().get_routing_table_for_chip(*xy)
        entries = table.multicast_routing_entries if table else ()
        entry = next((each for each in entries if key & each.mask == each.key), None)
        cores = [self._cores[(*xy, p)] for p in entry.processor_ids] if entry else []
        for way in entry.link_ids if entry else {heading} - {None}:
            link = view.get_chip_at(*xy).router.get_link(way)
            cores += self._routed((link.destination_x, link.destination_y), key, way)
        return cores
