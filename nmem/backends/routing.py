"""Moving spikes along edges, and running the nodes that every backend leaves on the host."""

from typing import NamedTuple

import numpy as np

from nmem.backends.plan import Node, Plan
from nmem.backends.protocol import Trial
from nmem.backends.schedule import Edge, Schedule, named
from nmem.backends.staging import StageState, run_cycles
from nmem.components.inputs import Port
from nmem.components.rules import Mode
from nmem.components.stages import Stage, transformed
from nmem.core.codes import Pattern, repeated
from nmem.core.events import NO_EVENTS, Events, in_order, merge

Queues = dict[str, Events]
Stages = dict[str, StageState]
Train = Events | Pattern  # a pattern plays in every cycle that begins within the span at hand


def _beginning(span: range, period: int) -> range:
    """The cycles that begin within `span`."""
    return range(-(-span.start // period), -(-span.stop // period))


def played(train: Train, span: range) -> Events:
    """The spikes of one of a stretch's inputs, on the simulation's clock."""
    if isinstance(train, Pattern):
        return repeated(train, _beginning(span, train.code.steps)).split(span.stop)[0]
    return train


def fed(trial: Trial, port: str) -> Train:
    """All that a port is given in a trial."""
    feed = trial.feeds.get(port, NO_EVENTS)
    if isinstance(feed, Pattern) or not feed.size:
        return feed
    return feed.split(trial.steps)[0].shifted(trial.start)


def own_part(node: Node, teacher: Train, span: range) -> Train:
    """What a shard hears of a teacher who addresses the whole population."""
    if not node.first_neuron and isinstance(teacher, Pattern) and teacher.code.m == node.size:
        return teacher
    return teacher if teacher is NO_EVENTS else own_events(node, played(teacher, span))


def own_events(node: Node, teacher: Events) -> Events:
    if not teacher.size or (not node.first_neuron and teacher.channels.max() < node.size):
        return teacher
    neurons = teacher.channels - node.first_neuron
    own = (neurons >= 0) & (neurons < node.size)
    return Events(teacher.steps[own], neurons[own])


def direct_ports(plan: Plan) -> set[str]:
    """Ports whose feed only populations see, with no delay and mixed with nothing."""
    ports = {
        n for n, node in plan.nodes.items() if isinstance(node.component, Port) and not node.links
    }
    for node in plan.nodes.values():
        for links in node.inlets:
            if len(links) > 1 or not node.is_population:
                ports -= {link.source for link in links}
            ports -= {link.source for link in links if link.delay}
        ports -= {link.source for inlet in node.named for link in inlet.links}
    return ports - {name for name, _ in plan.probes}


class _Spread(NamedTuple):
    """Several edges between the same two ends, as columns, so that spikes take them all at once."""

    delays: np.ndarray
    offsets: np.ndarray

    def carried(self, events: Events) -> Events:
        steps, channels = events.steps + self.delays, events.channels + self.offsets
        return in_order(steps.ravel(), channels.ravel())


class Router:
    """Nodes may emit ahead of time. Their spikes wait in a queue at each inlet until taken."""

    def __init__(self, plan: Plan, schedule: Schedule) -> None:
        self._period = plan.period
        self._feedback = set(schedule.feedback)
        self._stepwise = {
            name
            for name, node in plan.nodes.items()
            if isinstance(node.component, Stage) and (node.named or node.component.initial())
        }
        self._outlets: dict[str, dict[str, list[Edge]]] = {name: {} for name in plan.nodes}
        for edge in schedule.edges:
            self._outlets[edge.source].setdefault(f"{edge.target}/{edge.inlet}", []).append(edge)
        self._spreads = {
            (source, inlet): _Spread(*np.array([(e.delay, e.offset) for e in edges]).T[..., None])
            for source, outlets in self._outlets.items()
            for inlet, edges in outlets.items()
            if len(edges) > 1 and self._feedback.isdisjoint(edges)
        }

    def feeds_another(self, name: str) -> bool:
        return bool(self._outlets[name])

    def send(self, queues: Queues, source: str, events: Events, now: int = 0) -> None:
        """Along feedback edges, whatever was due before step `now` has been delivered already."""
        for inlet, edges in self._outlets[source].items() if events.size else ():
            if spread := self._spreads.get((source, inlet)):
                arriving = [spread.carried(events)]
            else:
                arriving = [self._carried(edge, events, now) for edge in edges]
            if (waiting := merge([queues.get(inlet, NO_EVENTS), *arriving])).size:
                queues[inlet] = waiting

    def pass_on(self, queues: Queues, ports: list[str]) -> None:
        """Let these inputs hand on whatever has reached them."""
        while holding := [name for name in ports if f"{name}/0" in queues]:
            for name in holding:
                self.send(queues, name, queues.pop(f"{name}/0"))

    def _carried(self, edge: Edge, events: Events, now: int) -> Events:
        carried = edge.carried(events)
        return carried.split(now)[1] if edge in self._feedback else carried

    def take(self, queues: Queues, name: str, inlet: int | str, stop: int) -> Events:
        """Remove and return what is due before step `stop`."""
        key = f"{name}/{inlet}"
        due, rest = queues.pop(key, NO_EVENTS).split(stop)
        if rest.size:
            queues[key] = rest
        return due

    def take_named(self, queues: Queues, node: Node, index: int, stop: int) -> Events:
        return self.take(queues, node.name, named(index), stop)

    def run_host_node(
        self,
        node: Node,
        queues: Queues,
        stages: Stages,
        trial: Trial,
        span: range,
        mode: Mode = Mode.FIXED,
    ) -> None:
        """Emit all that an input or a stage can know by the end of `span`.

        `mode` is that of any population which the stage serves.
        """
        if isinstance(node.component, Stage):
            output = self._stage_output(node, queues, stages, span, mode)
        else:
            output = queues.pop(f"{node.name}/0", NO_EVENTS)
            feed = trial.feeds.get(node.name)
            if isinstance(feed, Pattern):
                output = merge([output, repeated(feed, _beginning(span, self._period))])
            elif feed is not None and span.start == trial.start:
                output = merge([output, feed.shifted(trial.start)])
        self.send(queues, node.name, output)

    def _stage_output(
        self, node: Node, queues: Queues, stages: Stages, span: range, mode: Mode
    ) -> Events:
        stage, period = node.component, self._period
        assert isinstance(stage, Stage)
        ended = range(span.start // period, span.stop // period)
        cycles = ended if node.late else _beginning(span, period)
        heard = self.take(queues, node.name, 0, cycles.stop * period)
        if node.name in self._stepwise:
            state = stages.get(node.name) or stages.setdefault(node.name, StageState.at_rest(stage))
            inlets = [
                self.take_named(queues, node, index, cycles.stop * period)
                for index in range(len(node.named))
            ]
            is_silent = not heard.size and not any(each.size for each in inlets)
            if stage.ignores_silence and is_silent and not span.stop % period:
                state.before, state.heard, state.sent = None, [], NO_EVENTS
                return NO_EVENTS
            output = run_cycles(node, state, [heard, *inlets], cycles, span.stop, mode)
        elif stage.ignores_silence and not heard.size:
            return NO_EVENTS
        else:
            if heard.size and heard.steps[0] < cycles.start * period:
                cycles = range(cycles.start - 1, cycles.stop)  # a spike train began mid-cycle
            output = transformed(stage, heard, cycles, node.place) if cycles else NO_EVENTS
        output = output.shifted(period if node.late else 0)
        if output.size and output.steps[0] < span.start:
            return in_order(np.maximum(output.steps, span.start), output.channels)
        return output
