"""Calling a learning rule's methods, synapse by synapse.

A window's random length is drawn from the counters of the spike that opened it, so it need not
be stored: it can be drawn when the closing spike comes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nmem.backends.plan import Node
from nmem.backends.state import ACCUMULATORS, PROJECTION, CellState
from nmem.backends.timing import rule_timing
from nmem.components.rules import (
    FIRST_WEIGHT,
    MOST_TIMERS,
    LearningRule,
    Mode,
    SpikeEvent,
    first_state,
)
from nmem.core import methods, randomness
from nmem.core.clock import NEVER
from nmem.errors import InvalidValueError
from nmem.learnt.matrix import SynapseMatrix

_LONG_AGO = NEVER // 2


class PlasticSynapses:
    """One projection's synapses, for the length of one stretch."""

    def __init__(
        self, node: Node, index: int, state: CellState, mode: Mode, modulator: float
    ) -> None:
        self.modulator = modulator
        projection = node.projections[index]
        assert isinstance(projection.synapse, LearningRule) and projection.matrix
        self.node, self.index, self.mode, self.state = node, index, mode, state
        self.rule = projection.synapse
        self.store = projection.matrix
        self.fanout = projection.fanout
        self.timing = rule_timing(projection, node.place.dt)
        self.names, self.first_weight = [*first_state(self.rule)], self.rule.first_weight()
        self.synapse: Any = methods.record_class([*self.names, *self.rule.timers])()
        self.last_pre = state.traces.last_pre[index, : projection.channels]
        self.last_post, self.last_gap = state.traces.last_post[index], state.traces.last_gap[index]
        rows = state.traces.evidence
        own = rows[rows[:, PROJECTION] == index].tolist()
        self.timers = {(channel, neuron): timers for _, channel, neuron, *timers in own}

    def pre_spike(self, channel: int, step: int) -> None:
        neurons = np.flatnonzero(step - self.last_post <= self.timing.window)
        whole = neurons + self.node.first_neuron
        draws = _draws(self.timing.dep_key, whole, self.last_post[neurons], channel)
        for neuron, draw in zip(neurons.tolist(), draws):
            self._call(self.rule.on_pre, channel, neuron, step, draw)
        self.last_pre[channel] = step

    def post_arrives(self, post: np.void, step: int) -> None:
        """A neuron's spike, or its teacher's, reaches the synapses."""
        neuron = int(post["neuron"])
        channels = np.flatnonzero(step - self.last_pre <= self.timing.window)
        whole = neuron + self.node.first_neuron
        draws = _draws(self.timing.pot_key, channels, self.last_pre[channels], whole)
        if post["fired"]:
            self.last_gap[neuron] = post["gap"]
        for channel, draw in zip(channels.tolist(), draws):
            if post["teacher"]:
                self._call(self.rule.on_teacher, channel, neuron, step, draw)
            if post["fired"]:
                self._call(self.rule.on_post, channel, neuron, step, draw)
        if post["fired"]:
            self.last_post[neuron] = step

    def evidence(self, step: int) -> np.ndarray:
        """A row for each synapse with a timer that runs past `step`."""
        rows = [
            [self.index, *at, *timers] for at, timers in self.timers.items() if max(timers) > step
        ]
        return np.array(rows, np.int64).reshape(-1, ACCUMULATORS + MOST_TIMERS)

    def _call(self, method: Callable, channel: int, neuron: int, step: int, draw: float) -> None:
        if (place := self._place(channel, neuron)) is None:
            return
        rule, synapse, store, dt = self.rule, self.synapse, self.store, self.node.place.dt
        packed = isinstance(store, SynapseMatrix) and store
        values = packed.read(channel, neuron) if packed else store.arrays["values"][:, *place]
        timers = self.timers.get((channel, neuron), [0] * MOST_TIMERS)
        for name, value in zip([*self.names, *rule.timers], [*values, *timers]):
            setattr(synapse, name, float(value))
        pre, post = int(self.last_pre[channel]), int(self.last_post[neuron])
        event = SpikeEvent(
            step=step,
            dt=dt,
            since_pre=(step - pre) * dt if pre > _LONG_AGO else math.inf,
            since_post=(step - post) * dt if post > _LONG_AGO else math.inf,
            gap=float(self.last_gap[neuron]),
            taught=bool(self.state.taught_until[neuron] > step),
            forgetting=self.mode == Mode.FORGET,
            draw=draw,
            modulator=self.modulator,
        )
        first_weight = getattr(synapse, FIRST_WEIGHT, self.first_weight)
        try:
            was_potentiated = rule.is_potentiated(synapse, first_weight)
            method(synapse, event)
        except AttributeError as error:
            raise methods.explained(error, rule) from error
        if any(np.ndim(getattr(synapse, name)) for name in self.names):
            raise InvalidValueError(
                f"{type(rule).__name__} gives one synapse a whole array; for a parameter with a "
                "value for each synapse, name it in initial() and read it from `synapse`"
            )
        for name in self.names:
            setattr(synapse, name, float(np.float32(getattr(synapse, name))))
        after = [getattr(synapse, name) for name in self.names]
        if after != list(values):
            is_potentiated = rule.is_potentiated(synapse, first_weight)
            store.potentiated[neuron] += int(is_potentiated) - int(was_potentiated)
            if packed:
                packed.write(channel, neuron, *map(int, after))
            else:
                store.arrays["values"][:, *place] = after
        if running := [int(getattr(synapse, name)) for name in rule.timers]:
            self.timers[channel, neuron] = running + timers[len(running) :]

    def _place(self, channel: int, neuron: int) -> tuple[int, int] | None:
        if self.fanout is None:
            return channel, neuron
        row = self.fanout.row(channel)
        found = np.flatnonzero(self.fanout.neurons[row] == neuron)
        return (0, row.start + found[0]) if len(found) else None


def _draws(key: int, *counters: np.ndarray | int) -> list[float]:
    return (((randomness.bits(key, *counters) >> np.uint64(32)) + 0.5) * 2.0**-32).tolist()
