"""One population through a stretch of input."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nmem.backends.host import Output, Stretch, Task
from nmem.backends.lowerings import Lowerings
from nmem.backends.plan import Node, Projection
from nmem.backends.reference.learning import PlasticSynapses
from nmem.backends.reference.neurons import neurons_of
from nmem.backends.routing import played
from nmem.backends.state import NEURON, POST_EVENT, CellState
from nmem.backends.timing import cell_timing
from nmem.components.rules import LearningRule, Mode, Plastic
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import methods
from nmem.core.events import Events

# Each neuron's weight for a spike on a channel, given which neurons are being taught.
Row = Callable[[int, np.ndarray], np.ndarray]

SYNAPSES: Lowerings[Callable[[Node, Projection], Row]] = Lowerings("reference")


@SYNAPSES.register(PooledInhibition, calls="all")
def _pooled(node: Node, projection: Projection) -> Row:
    assert isinstance(projection.synapse, PooledInhibition)
    table = node.pooled_weights(projection.synapse)
    return lambda channel, taught: table[taught.astype(int), node.load()]


@SYNAPSES.register(StaticSynapse)
def _static(node: Node, projection: Projection) -> Row:
    weights = projection.weights()
    return lambda channel, taught: _row(node, projection, weights, channel)


@SYNAPSES.register(Plastic, calls="all")
def _plastic(node: Node, projection: Projection) -> Row:
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, Plastic) and store
    if projection.fanout is None:
        return lambda channel, taught: rule.weight_rows(store, np.array([channel]))[0]
    return lambda channel, taught: _row(node, projection, projection.weights(), channel)


def _row(node: Node, projection: Projection, weights: np.ndarray, channel: int) -> np.ndarray:
    if (fanout := projection.fanout) is None:
        return np.broadcast_to(weights, (projection.channels, node.size))[channel]
    row, own = np.zeros(node.size, np.float32), fanout.row(channel)
    row[fanout.neurons[own]] = weights[own] if weights.ndim else weights
    return row


def _by_step(events: Events) -> dict[int, list[int]]:
    channels = defaultdict(list)
    for step, channel in zip(events.steps.tolist(), events.channels.tolist()):
        channels[step].append(channel)
    return channels


class ReferenceCells:
    def __init__(self, node: Node) -> None:
        self.node, self.timing = node, cell_timing(node)
        self.rows = [SYNAPSES.require(p.synapse, node.name)(node, p) for p in node.projections]

    def advance(self, tasks: list[Task]) -> list[list[Output]]:
        (task,) = tasks
        try:
            return [[self._simulate(stretch, task) for stretch in task.stretches]]
        except AttributeError as error:
            raise methods.explained(error, self.node.component) from error

    def _simulate(self, stretch: Stretch, task: Task) -> Output:
        node, span, mode, watch = self.node, stretch.span, task.mode, task.watch
        periods = np.broadcast_to(self.timing.refractory, node.size)
        state = stretch.state or CellState.at_rest(node)
        neurons = neurons_of(node, state)
        plastic = {
            index: PlasticSynapses(node, index, state, mode, task.modulator)
            for index, projection in enumerate(node.projections)
            if isinstance(projection.synapse, LearningRule) and mode != Mode.FIXED
        }
        inputs = [_by_step(played(train, span)) for train in stretch.inputs]
        teacher = _by_step(played(stretch.teacher, span))
        longest_delay = max((synapses.timing.delay for synapses in plastic.values()), default=0)
        in_flight, sent = state.traces.in_flight, [np.zeros(0, POST_EVENT)]
        voltage = np.empty((len(span), len(watch)), np.float32)

        def fire(neuron: int) -> None:
            neurons.reset(neuron)
            state.refractory_until[neuron] = step + periods[neuron]

        for step in span:
            for index, (projection, spikes) in enumerate(zip(node.projections, inputs)):
                for channel in spikes.get(step, ()):
                    weights = self.rows[index](channel, state.taught_until > step)
                    neurons.receive(weights, projection.inhibitory)
                    if index in plastic:
                        plastic[index].pre_spike(channel, step)
            posts = []
            for neuron in sorted(set(teacher.get(step, ()))):
                fires = state.refractory_until[neuron] <= step
                posts.append((step, neuron, neurons.gap(neuron), fires, True))
                state.taught_until[neuron] = step + self.timing.taught_for
                if fires:
                    fire(neuron)
            refractory = state.refractory_until > step
            for neuron in np.flatnonzero(neurons.step(refractory, step) & ~refractory).tolist():
                posts.append((step, neuron, np.nan, True, False))
                fire(neuron)
            voltage[step - span.start] = neurons.voltage(watch)
            if posts:
                sent.append(np.array(sorted(posts), POST_EVENT))
                in_flight = np.concatenate([in_flight, sent[-1]])
            for synapses in plastic.values():
                for post in in_flight[in_flight["step"] + synapses.timing.delay == step]:
                    synapses.post_arrives(post, step)
            in_flight = in_flight[in_flight["step"] + longest_delay > step]

        neurons.suspend()
        if plastic:
            rows = np.concatenate([each.evidence(span.stop) for each in plastic.values()])
            state.traces.evidence = rows[np.argsort(rows[:, NEURON], kind="stable")]
            state.traces.in_flight = in_flight
        posted = np.concatenate(sent)
        fired = posted[posted["fired"]]
        return Output(Events(fired["step"].copy(), fired["neuron"].copy()), fired["gap"], voltage)
