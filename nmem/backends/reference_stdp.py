"""Cyclic STDP for the reference backend.

A window's random length is drawn from the counters of the spike that opened it, so it need not
be stored: it can be drawn when the closing spike comes.
"""

from collections import defaultdict

import numpy as np

from nmem.backends import constants
from nmem.backends.plan import Node
from nmem.backends.protocol import Mode
from nmem.backends.state import ACCUMULATORS, DEP, POT, PROJECTION, USE, Cause, CellState
from nmem.components.matrix import MAX_USES, STATE_MASK, SynapseState
from nmem.components.synapses import CyclicSTDPSynapse
from nmem.core import randomness

_OUTCOME = {
    (POT, Cause.TAUGHT_FAR): SynapseState.POTENTIATED,
    (DEP, Cause.TAUGHT_FAR): SynapseState.DEPRESSED,
    (POT, Cause.TAUGHT_NEAR): SynapseState.LOCKED_POT,
    (DEP, Cause.TAUGHT_NEAR): SynapseState.LOCKED_DEP,
    (POT, Cause.FEED_FORWARD): SynapseState.LOCKED_FFWD,
    (DEP, Cause.FEED_FORWARD): SynapseState.LOCKED_FFWD,
}


class PlasticSynapses:
    """One projection's synapses, for the length of one window."""

    def __init__(self, node: Node, index: int, state: CellState, mode: Mode) -> None:
        projection = node.projections[index]
        assert isinstance(projection.synapse, CyclicSTDPSynapse) and projection.matrix
        self.synapse, self.matrix = projection.synapse, projection.matrix
        self.rule = constants.rule(projection, node.place.dt)
        self.index, self.mode, self.taught_until = index, mode, state.taught_until
        self.last_pre = state.traces.last_pre[index]
        self.last_post = state.traces.last_post[index]
        self.last_cause = state.traces.last_cause[index]
        self.empty_at: dict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0, 0])
        rows = state.traces.evidence
        for _, channel, neuron, *accumulators in rows[rows[:, PROJECTION] == index].tolist():
            self.empty_at[channel, neuron] = accumulators

    def pre_spike(self, channel: int, step: int) -> None:
        if self.synapse.depression and self.mode == Mode.LEARN:
            waiting = self.last_post >= self.last_pre[channel]
            neurons = np.flatnonzero(waiting & (step - self.last_post <= self.rule.window))
            opened = self.last_post[neurons]
            draws = randomness.bits(
                self.rule.dep_key, neurons + self.matrix.first_neuron, opened, channel
            )
            for neuron in neurons[draws >> np.uint64(32) < self.rule.dep_chance[step - opened]]:
                self._count_pairing(channel, neuron, DEP, step)
        self.last_pre[channel] = step

    def signal(self, signal: np.void, step: int) -> None:
        """A neuron's spike, or its teacher's, reaches the synapses."""
        neuron = int(signal["neuron"])
        recent = np.flatnonzero(step - self.last_pre <= self.rule.window)
        if signal["teacher"]:
            for channel in recent.tolist():
                self._count_use(channel, neuron, step)
        if not signal["fired"]:
            return
        if not signal["teacher"]:
            self.last_cause[neuron] = Cause.FEED_FORWARD
        else:
            far = float(signal["gap"]) > self.synapse.v_diff
            self.last_cause[neuron] = Cause.TAUGHT_FAR if far else Cause.TAUGHT_NEAR
        if self.mode == Mode.LEARN:
            channels = recent[self.last_pre[recent] > self.last_post[neuron]]
            opened = self.last_pre[channels]
            draws = randomness.bits(
                self.rule.pot_key, channels, opened, neuron + self.matrix.first_neuron
            )
            for channel in channels[draws >> np.uint64(32) < self.rule.pot_chance[step - opened]]:
                self._count_pairing(channel, neuron, POT, step)
        self.last_post[neuron] = step

    def evidence(self, step: int) -> np.ndarray:
        """A row for each synapse whose accumulators are not all empty by `step`."""
        rows = [
            [self.index, *synapse, *accumulators]
            for synapse, accumulators in self.empty_at.items()
            if max(accumulators) > step
        ]
        return np.array(rows, np.int64).reshape(-1, ACCUMULATORS + 3)

    def _count_pairing(self, channel: int, neuron: int, machine: int, step: int) -> None:
        if self.synapse.gated and self.taught_until[neuron] <= step:
            return
        if self.matrix.packed[channel, neuron] & STATE_MASK != SynapseState.FREE:
            return
        empty_at = self.empty_at[channel, neuron]
        empty_at[machine] = max(empty_at[machine], step) + self.rule.unit
        if empty_at[machine] - step < (self.rule.pot_level, self.rule.dep_level)[machine]:
            return
        empty_at[machine] = 0
        cause = Cause(self.last_cause[neuron])
        if cause == Cause.TAUGHT_FAR or self.synapse.lock_unchanged:
            outcome = _OUTCOME[machine, cause]
            self.matrix.packed[channel, neuron] |= int(outcome)
            self.matrix.potentiated[neuron] += outcome == SynapseState.POTENTIATED

    def _count_use(self, channel: int, neuron: int, step: int) -> None:
        """This accumulator stays full while a presentation lasts, so a pair counts once."""
        empty_at, full = self.empty_at[channel, neuron], self.rule.pot_level
        before = max(empty_at[USE] - step, 0)
        after = before + self.rule.unit
        empty_at[USE] = step + (full + self.rule.unit if after >= full else after)
        if not before < full <= after:
            return
        uses = int(self.matrix.uses(np.array([channel]))[0, neuron])
        uses = min(uses + 1, MAX_USES) if self.mode == Mode.LEARN else max(uses - 1, 0)
        self.matrix.set_uses(channel, neuron, uses)
