"""One population through one call of the engine: how its state goes in, and what comes out."""

from itertools import pairwise

import numpy as np

from nmem.backends.host import Output, Task
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.layout import NEURON_BITS, Post
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.backends.state import NEURON, POST_EVENT, PROJECTION, CellState, Traces
from nmem.core.clock import NEVER
from nmem.core.events import Events

_POST = np.dtype(Post.in_c)
_NO_TRACES = dict.fromkeys(["last_pre", "last_post", "pre_count", "post_count", "timer_rows"], 0)


class Visit:
    """`tile`, `inlets` and `rules` hold this call's fields for those structs."""

    def __init__(self, population: Population, task: Task, elapsed: list[int]) -> None:
        """`elapsed` is the steps before each of the task's stretches, and after the last."""
        looped = population.looped
        self._population, self._elapsed, self._addresses = population, elapsed, Addresses()
        self._span, _, _, self._state = task.stretches[0]
        self._taught = bool(looped) or any(len(each.teacher.channels) for each in task.stretches)
        size, write = population.node.size, self._addresses.to_write
        self._voltage = np.empty((elapsed[-1], len(task.watch)), np.float32)
        self.tile = population.from_rest | {"mode": task.mode, "watched": len(task.watch)}
        self.tile["modulator"] = task.modulator
        self.tile["load"] = write(population.load(), np.int64, (size,))
        if len(task.watch):
            self.tile["watch"] = self._addresses.to_read(task.watch, np.int64)
            self.tile["voltage"] = write(self._voltage, np.float32)
        self.rules = dict.fromkeys(population.rules if task.mode else (), _NO_TRACES)
        self.inlets: dict[int, Fields] = {}
        for index, fields in enumerate(population.inlets):
            if "refresh" in fields:
                spiking = [each.inputs[index].channels for each in task.stretches]
                channels = [np.arange(fields["channels"])] if index in looped else spiking
                self.inlets[index] = fields["refresh"](channels, self._addresses)
        if self._state:
            self._resume(self._state)

    def _resume(self, state: CellState) -> None:
        rest, size = self._population.rest, self._population.node.size
        variables = state.variables if len(state.variables) else [state.v, *state.conductances]
        count, write = len(variables), self._addresses.to_write
        self._rows = rows = np.empty((len(rest), size))
        rows[:count], rows[count + 1 :] = variables, rest[count + 1 :]
        rows[count] = np.maximum(state.refractory_until - self._span.start, 0)
        self.tile |= {"source": write(rows, np.float64), "spread": size, "resumed": True}
        self.tile["taught_until"] = write(state.taught_until, np.int64, (size,))
        if self.rules and len(posts := state.traces.in_flight):
            self.tile["in_flight"] = self._addresses.to_read(_as(_POST, posts), _POST)
            self.tile["flying"] = len(posts)
        self.rules = {index: self._traces(state.traces, index) for index in self.rules}

    def _traces(self, traces: Traces, index: int) -> Fields:
        size, channels = self._population.node.size, self._population.inlets[index]["channels"]
        read, write = self._addresses.to_read, self._addresses.to_write
        last_pre, last_post = traces.last_pre[index, :channels], traces.last_post[index]
        evidence = traces.evidence[traces.evidence[:, PROJECTION] == index]
        pre, post = _oldest_first(last_pre), _oldest_first(last_post)
        return {
            "last_pre": write(last_pre, np.int64, (channels,)),
            "last_post": write(last_post, np.int64, (size,)),
            "last_gap": write(traces.last_gap[index], np.float32, (size,)),
            "past_pre": read(pre, np.int64),
            "past_post": read(post, np.int64),
            "evidence": read(evidence, np.int64),
            "pre_count": len(pre),
            "post_count": len(post),
            "timer_rows": len(evidence) * bool(self._population.rules[index]["timer_count"]),
        }

    def finish(self, posts: np.ndarray, timers: dict[int, np.ndarray]) -> list[Output]:
        """`timers` holds those of each rule that was learning."""
        posts = posts.take(posts["order"].argsort(kind="stable"))
        if self._state:
            self._suspend(self._state, posts, timers)
        if self._taught or self._state:
            posts = posts.compress(posts["fired"])
        steps, neurons = posts["step"].copy(), posts["neuron"].copy()
        gaps, cuts = posts["gap"].astype(np.float32), [0, len(posts)]
        if self._state or len(self._elapsed) > 2:
            cuts = posts["order"].searchsorted([n << NEURON_BITS for n in self._elapsed]).tolist()
        return [
            Output(Events(steps[a:b], neurons[a:b]), gaps[a:b], self._voltage[top:bottom])
            for (a, b), (top, bottom) in zip(pairwise(cuts), pairwise(self._elapsed))
        ]

    def _suspend(self, state: CellState, posts: np.ndarray, timers: dict[int, np.ndarray]) -> None:
        rows, span, count = self._rows, self._span, self._population.tile["variables"]
        if len(state.variables):
            state.variables[:] = rows[:count]
            state.warn_of_nan(self._population.node)
        else:
            state.v[:], state.conductances[:] = rows[0], rows[1:count]
        until = rows[count].astype(np.int64)
        np.copyto(state.refractory_until, until + span.start, where=until > 0)
        if timers:
            evidence = np.concatenate([_running(*each, span.stop) for each in timers.items()])
            state.traces.evidence = evidence[np.argsort(evidence[:, NEURON], kind="stable")]
            since = span.stop - max(fields["delay"] for fields in self._population.rules.values())
            state.traces.in_flight = _as(POST_EVENT, posts[posts["step"].searchsorted(since) :])


def _oldest_first(steps: np.ndarray) -> np.ndarray:
    indices = (steps > NEVER // 2).nonzero()[0]
    indices = indices[steps[indices].argsort()]
    return np.array([steps[indices], indices]).T


def _as(dtype: np.dtype, posts: np.ndarray) -> np.ndarray:
    converted = np.zeros(len(posts), dtype)
    for name in POST_EVENT.names or ():
        converted[name] = posts[name]
    return converted


def _running(index: int, timers: np.ndarray, step: int) -> np.ndarray:
    """Those that run past `step`, as rows of `Traces.evidence`."""
    latest = np.maximum(np.maximum(timers["first"], timers["second"]), timers["third"])
    own = timers.compress(latest > step)
    columns = (own[name] for name in ("channel", "neuron", "first", "second", "third"))
    return np.array([np.full(len(own), index), *columns]).T
