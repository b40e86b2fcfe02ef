"""The model in plain NumPy, one step at a time: slow, and the oracle for the other backends."""

from collections import defaultdict

import numpy as np

from nmem.backends import constants
from nmem.backends.constants import FLOOR, OFFSET, STIFF, VERTEX
from nmem.backends.host import HostExecutor, Output, Window
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.protocol import Executor, Mode
from nmem.backends.reference_stdp import PlasticSynapses
from nmem.backends.routing import played
from nmem.backends.state import NEURON, SIGNAL, CellState
from nmem.components.matrix import STATE_MASK
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core.events import Events

Real = np.ndarray | np.float32


def lower(plan: Plan) -> Executor:
    return HostExecutor(plan, ReferenceCells)


def _fma(a: Real, b: Real, c: Real) -> np.ndarray:
    """``a * b + c``, rounded to float32 once, as a processor's fused instruction does."""
    return (np.multiply(a, b, dtype=np.float64) + c).astype(np.float32)


def _by_step(events: Events) -> dict[int, list[int]]:
    channels = defaultdict(list)
    for step, channel in zip(events.steps.tolist(), events.channels.tolist()):
        channels[step].append(channel)
    return channels


class ReferenceCells:
    def __init__(self, node: Node) -> None:
        self.node = node
        self.membrane = constants.membrane(node)
        self.pooled = {
            projection: constants.pooled_weights(node, projection.synapse)
            for projection in node.projections
            if isinstance(projection.synapse, PooledInhibition)
        }

    def advance(
        self, windows: list[Window], mode: Mode, observed: bool, watch: np.ndarray
    ) -> list[Output]:
        return [self._simulate(window, mode, watch) for window in windows]

    def _simulate(self, window: Window, mode: Mode, watch: np.ndarray) -> Output:
        state = window.state or CellState.at_rest(self.node)
        plastic = {
            projection: PlasticSynapses(self.node, index, state, mode)
            for index, projection in enumerate(self.node.projections)
            if projection.matrix and mode != Mode.FIXED
        }
        inputs = [_by_step(played(train, window.span)) for train in window.inputs]
        teacher = _by_step(played(window.teacher, window.span))
        longest_delay = max((synapses.rule.delay for synapses in plastic.values()), default=0)
        in_flight, sent = state.traces.in_flight, [np.zeros(0, SIGNAL)]
        voltage = np.empty((len(window.span), len(watch)), np.float32)

        for step in window.span:
            for projection, spikes in zip(self.node.projections, inputs):
                for channel in spikes.get(step, ()):
                    self._deliver(state, projection, channel, step)
                    if projection in plastic:
                        plastic[projection].pre_spike(channel, step)
            signals = self._teach(state, teacher.get(step, []), step)
            self._integrate(state, step)
            signals += self._fire(state, step)
            voltage[step - window.span.start] = state.v[watch] + self.membrane.e_exc
            if signals:
                sent.append(np.array(sorted(signals), SIGNAL))
                in_flight = np.concatenate([in_flight, sent[-1]])
            for synapses in plastic.values():
                for signal in in_flight[in_flight["step"] + synapses.rule.delay == step]:
                    synapses.signal(signal, step)
            in_flight = in_flight[in_flight["step"] + longest_delay > step]

        if plastic:
            rows = np.concatenate([each.evidence(window.span.stop) for each in plastic.values()])
            state.traces.evidence = rows[np.argsort(rows[:, NEURON], kind="stable")]
            state.traces.in_flight = in_flight
        signalled = np.concatenate(sent)
        fired = signalled[signalled["fired"]]
        return Output(Events(fired["step"].copy(), fired["neuron"].copy()), fired["gap"], voltage)

    def _deliver(self, state: CellState, projection: Projection, channel: int, step: int) -> None:
        synapse = projection.synapse
        weights: np.ndarray
        if isinstance(synapse, PooledInhibition):
            taught = (state.taught_until > step).astype(int)
            weights = self.pooled[projection][taught, constants.potentiated(self.node)]
            inhibitory = True
        elif isinstance(synapse, StaticSynapse):
            weights, inhibitory = synapse.weight, synapse.inhibitory
            if synapse.one_to_one:
                weights = np.where(np.arange(self.node.size) == channel, weights, 0)
            elif weights.ndim:
                weights = weights[channel]
        else:
            assert projection.matrix is not None
            states = projection.matrix.packed[channel] & STATE_MASK
            weights, inhibitory = synapse.weights[states], False
        for row in (1, 3) if inhibitory else (0, 2):
            g = state.conductances[row]
            g[:] = _fma(weights, self.membrane.gains[row], g)

    def _teach(self, state: CellState, neurons: list[int], step: int) -> list[tuple]:
        signals = []
        for neuron in sorted(set(neurons)):
            fires = state.refractory_until[neuron] <= step
            signals.append((step, neuron, self.membrane.v_thresh - state.v[neuron], fires, True))
            state.taught_until[neuron] = step + self.membrane.taught_for
            if fires:
                self._reset(state, neuron, step)
        return signals

    def _integrate(self, state: CellState, step: int) -> None:
        """`constants` explains the units and the series."""
        cell, g, one = self.membrane, state.conductances, np.float32(1)
        exc, inh = g[0], g[1]
        if cell.gains[2]:
            exc, inh = exc - g[2], inh - g[3]
        rate = exc + inh + cell.leak
        slope = _fma(-rate, state.v, _fma(inh, cell.e_inh, cell.leak_pull))
        share = _fma(rate - VERTEX, rate - VERTEX, OFFSET)
        if (stiff := rate > STIFF).any():
            series = _fma(rate + VERTEX, rate + VERTEX, OFFSET)
            share = np.where(stiff, one / (one / series + rate), share)
        state.v = np.where(state.refractory_until <= step, _fma(slope, share, state.v), state.v)
        rows = slice(4 if cell.gains[2] else 2)
        g[rows] = _fma(g[rows], cell.decays[rows, None], FLOOR)

    def _fire(self, state: CellState, step: int) -> list[tuple]:
        neurons = np.flatnonzero(state.v >= self.membrane.v_thresh).tolist()
        for neuron in neurons:
            self._reset(state, neuron, step)
        return [(step, neuron, np.nan, True, False) for neuron in neurons]

    def _reset(self, state: CellState, neuron: int, step: int) -> None:
        state.v[neuron] = self.membrane.v_reset
        state.refractory_until[neuron] = step + self.membrane.refractory
