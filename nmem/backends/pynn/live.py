"""A run that goes on from where it stopped, on a target that stays alive.

It goes a cycle at a time: the host nodes that know their spikes ahead, then every population on the
target, and then the stages that wait for neurons. The target's clock trails the plan's, so the
spikes of a cycle's last few steps are read with the next cycle. They count as coming at its start.
"""

import os
import zlib
from collections.abc import Iterator

import numpy as np

from nmem.backends.plan import Node
from nmem.backends.protocol import Recording, Trial
from nmem.backends.pynn.model import Session, Slice, Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.pynn.teachers import with_forced
from nmem.backends.pynn.translate import Translation
from nmem.backends.routing import Queues, Router, Stages, own_events
from nmem.components.stages import Stage
from nmem.core import randomness
from nmem.core.events import NO_EVENTS, Events, merge
from nmem.errors import BackendError


class LiveRun:
    """It begins from rest at step `start`, with the weights as they are then."""

    def __init__(self, partition: Partition, router: Router, target: Target, start: int) -> None:
        self._partition, self._router, self._target = partition, router, target
        self._plan, self._start = partition.plan, start
        self._translation = Translation(partition, partition.populations, target, is_live=True)
        self._populations = [self._plan.nodes[name] for name in partition.populations]
        self._queues: Queues = {}
        self._stages: Stages = {}
        self._waiting: dict[str, Events] = {}  # by source, for a later slice
        self._owner = os.getpid(), self._checksum()
        seed = randomness.stream(self._populations[0].place.key, str(start)) % 2**31 + 1
        self._session: Session = target.open(self._translation.live_model(seed))

    @property
    def is_current(self) -> bool:
        """Whether it is this process's, and no synapse on the host has changed since it began."""
        return self._owner == (os.getpid(), self._checksum())

    def close(self) -> None:
        self._session.close()

    def play(self, trial: Trial, learning: set[str], with_late: bool = True) -> Recording:
        """With no `with_late`, the last spikes before the trial have been reported already."""
        recording = Recording()
        hosted = [node for node in self._plan.nodes.values() if not node.is_population]
        late = [node for node in hosted if isinstance(node.component, Stage) and node.late]
        for span in self._cycles(trial):
            self._run_host([node for node in hosted if node not in late], trial, span)
            fired = self._run_target(span, learning)
            self._run_host(late, trial, span)
            for name in (name for name, variable in self._plan.probes if variable == "spikes"):
                if name not in fired:
                    seen = self._router.take(self._queues, name, "probe", span.stop)
                else:
                    seen = fired[name] if with_late else fired[name].split(trial.start)[1]
                recording.spikes.setdefault(name, []).append(_not_before(seen, trial.start))
                recording.gaps.setdefault(name, []).append(np.full(seen.size, np.nan, np.float32))
        return recording

    def _cycles(self, trial: Trial) -> Iterator[range]:
        start, end, period = trial.start, trial.start + trial.steps, self._plan.period
        while start < end:
            yield (span := range(start, min(end, start - start % period + period)))
            start = span.stop

    def _run_host(self, nodes: list[Node], trial: Trial, span: range) -> None:
        for node in nodes:
            self._router.run_host_node(node, self._queues, self._stages, trial, span)
            self._router.pass_on(self._queues, self._partition.ports)

    def _run_target(self, span: range, learning: set[str]) -> dict[str, Events]:
        """Returns each population's new spikes, some of which may be from before `span`."""
        translation, forced = self._translation, {}
        for node in self._populations:
            taught = own_events(node, self._router.take(self._queues, node.name, 0, span.stop))
            if taught.size and node.name in learning:
                raise BackendError(
                    f"{self._target.name} cannot teach in a run that goes on, and {node.name!r} "
                    "is being taught; train on numba, then run here with learn=False"
                )
            forced[node.name] = _not_before(taught, span.start)
            self._router.send(self._queues, node.name, forced[node.name])
        self._router.pass_on(self._queues, self._partition.ports)
        read = self._session.advance(self._slice(span))
        fired = {}
        for node in self._populations:
            own = read.get(node.name, NO_EVENTS).shifted(self._start - translation.stamp(node.name))
            self._tell_host(node.name, _not_before(own, span.start))
            fired[node.name] = with_forced(node, own, forced[node.name])
        return fired

    def _slice(self, span: range) -> Slice:
        stop = span.stop - self._start + self._translation.first_input
        spikes, resting = {}, []
        for node in self._populations:
            for index in range(len(node.projections)):
                heard = self._router.take(self._queues, node.name, index + 1, span.stop)
                heard = _not_before(heard, span.start).shifted(-self._start)
                label, sent = self._translation.host_input(node, index, heard)
                sent = merge([self._waiting.pop(label, NO_EVENTS), sent])
                spikes[label], self._waiting[label] = sent.split(stop)
            if self._is_asked_to_rest(node, span):
                resting.append(node.name)
        return Slice({label: each for label, each in spikes.items() if each.size}, stop, resting)

    def _is_asked_to_rest(self, node: Node, span: range) -> bool:
        """Spikes at the other inlets are dropped: they matter only to learning."""
        if span.start % self._plan.period:
            return False
        heard = [
            (inlet.name, self._router.take_named(self._queues, node, index, span.start + 1))
            for index, inlet in enumerate(node.named)
        ]
        return any(name == "rest" and spikes.size for name, spikes in heard)

    def _tell_host(self, name: str, spikes: Events) -> None:
        """Hand a population's spikes on, but not to the synapses that the target has itself."""
        echo: Queues = {}
        self._router.send(echo, name, spikes)
        self._router.pass_on(echo, self._partition.ports)
        for node in self._populations:
            for inlet in range(1, len(node.inlets)):
                echo.pop(f"{node.name}/{inlet}", None)
        for queue, arriving in echo.items():
            self._queues[queue] = merge([self._queues.get(queue, NO_EVENTS), arriving])

    def _checksum(self) -> int:
        checksum = 0
        for store in (store for node in self._populations for store in node.matrices):
            for array in store.deciding_arrays():
                checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return checksum


def _not_before(events: Events, step: int) -> Events:
    early, rest = events.split(step)
    if not early.size:
        return events
    return merge([Events(np.full(early.size, step), np.sort(early.channels)), rest])
