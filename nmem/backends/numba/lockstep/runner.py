"""Handing populations to the engine, and reading back what it did."""

from typing import Any

import numpy as np

from nmem.backends import constants
from nmem.backends.host import NO_WATCH, Output, Stretch, Task
from nmem.backends.numba import threads
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.compiling import compiled
from nmem.backends.numba.lockstep import code, engine, inlets, layout, lif
from nmem.backends.numba.lockstep.inlets import Fields
from nmem.backends.numba.lockstep.layout import BLOCK
from nmem.backends.plan import Node
from nmem.backends.routing import played
from nmem.backends.schedule import Edge
from nmem.backends.state import NEURON, POST_EVENT, PROJECTION, CellState
from nmem.components.neurons import NeuronModel
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import CycleRule, LearningRule, Mode
from nmem.core import parts
from nmem.core.events import NO_EVENTS, Events

_WORK_FOR_THREADS = 10**6  # neuron-steps
_CACHE_LINE = 64  # bytes


def _records(rows: list[Fields], dtype: np.dtype) -> np.ndarray:
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


def _aligned(array: np.ndarray) -> np.ndarray:
    """A copy that begins on a cache line, so that no vector straddles two."""
    spare = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = spare[-spare.ctypes.data % _CACHE_LINE :][: array.nbytes].view(array.dtype)
    copy[:] = array.ravel()
    return copy.reshape(array.shape)


def _sees_neurons(rule: LearningRule) -> bool:
    """If no rule does, a lesson that nobody records needs no neuron to be simulated."""
    return not isinstance(rule, RecurrentSynapse) or bool(parts.changes(rule, RecurrentSynapse))


class _Population:
    """The fields that last from one stretch to the next. The teacher's inlet comes last."""

    def __init__(self, node: Node, first_inlet: int) -> None:
        assert isinstance(node.component, NeuronModel)
        self.node, self.addresses = node, Addresses()
        self.inlets = [inlets.describe(node, each, self.addresses) for each in node.projections]
        self.inlets.append({"kind": layout.TEACHER})
        self.fields = {"size": node.size, "stop": node.size, "first_neuron": node.first_neuron}
        self.fields |= {"first_inlet": first_inlet, "stop_inlet": first_inlet + len(self.inlets)}
        refractory, self.fields["taught_for"] = constants.cell_timing(node)
        self.rows = [np.broadcast_to(refractory, node.size)]  # those after the first two of a block
        self.fields["refractory"] = self.addresses.to_read(self.rows[0], np.int64)
        self._hooks: dict[int, Fields] = {}
        self.built_in = constants.is_plain_lif(node.component)
        if self.built_in:
            numbers = np.hstack([getattr(constants.membrane(node), name) for name in lif.CONSTANTS])
            self.fields["constants"] = self.addresses.to_read(numbers, np.float32)
        else:
            own = code.for_neurons(node.component, node.place.dt, node.name, self.addresses)
            self.fields |= own.fields
            self.rows += own.rows
            self.fields["v_row"] = [*node.component.initial(), "v"].index("v")

    def hooks(self, index: int, rule: LearningRule) -> Fields:
        """Compiled only once the rule is to learn."""
        if index not in self._hooks:
            node = self.node
            self._hooks[index] = code.for_hooks(rule, node.place.dt, node.name, self.addresses)
        return self._hooks[index]


class _Visit:
    """One population through one stretch."""

    def __init__(
        self, population: _Population, task: Task, stretch: Stretch, looped: set[int]
    ) -> None:
        node = self.node = population.node
        self.population, self.span, self.addresses = population, stretch.span, Addresses()
        self.modulator = task.modulator
        state = self.state = stretch.state or CellState.at_rest(node)
        self.rules = {
            index: each.synapse
            for index, each in enumerate(node.projections)
            if task.mode and isinstance(each.synapse, LearningRule)
        }
        self.trains = [played(train, self.span) for train in (*stretch.inputs, stretch.teacher)]
        self.voltage = np.empty((len(self.span), len(task.watch)), np.float32)
        rules = self.rules.values()
        self.blocks, write = self._in_blocks(), self.addresses.to_write
        self.fields = population.fields | {
            "mode": task.mode,
            "idle": not (task.observed or stretch.state or any(map(_sees_neurons, rules))),
            "state": write(self.blocks, self.blocks.dtype),
            "block_bytes": self.blocks[0].nbytes,
            "refractory_until": write(state.refractory_until, np.int64, (node.size,)),
            "taught_until": write(state.taught_until, np.int64, (node.size,)),
            "load": write(node.load(), np.int64, (node.size,)),
            "watch": self.addresses.to_read(task.watch, np.int64),
            "watched": len(task.watch),
            "voltage": write(self.voltage, np.float32),
        }
        self.inlets = [self._inlet(i, i in looped) for i in range(len(population.inlets))]

    def _in_blocks(self) -> np.ndarray:
        state, size = self.state, self.node.size
        rows = [state.v, *state.conductances] if self.population.built_in else [*state.variables]
        until = np.maximum(state.refractory_until - self.span.start, 0)
        every = [*rows, until, *self.population.rows]
        padded = np.zeros((len(every), size + -size % BLOCK), rows[0].dtype)
        padded[:, :size] = every
        padded[len(rows), size:] = np.inf  # spare lanes never wake
        return _aligned(padded.reshape(len(padded), -1, BLOCK).transpose(1, 0, 2))

    def _inlet(self, index: int, looped: bool) -> Fields:
        node, events, read = self.node, self.trains[index], self.addresses.to_read
        fields = self.population.inlets[index] | {"events": events.size, "good_until": -1}
        fields |= {
            "steps": read(events.steps, np.int64),
            "sources": read(events.channels, np.int64),
        }
        if index in self.rules:
            traces, write = self.state.traces, self.addresses.to_write
            fields |= self.population.hooks(index, self.rules[index])
            fields["last_pre"] = write(
                traces.last_pre[index, : fields["channels"]], np.int64, (fields["channels"],)
            )
            fields["last_post"] = write(traces.last_post[index], np.int64, (node.size,))
            fields["last_gap"] = write(traces.last_gap[index], np.float32, (node.size,))
        elif index < len(node.projections) and isinstance(
            node.projections[index].synapse, CycleRule
        ):
            channels = np.arange(fields["channels"]) if looped else np.unique(events.channels)
            fields |= inlets.present_weights(
                node, node.projections[index], channels, self.addresses
            )
        return fields

    def history(self, first: int = 0, stop: int = 2**62) -> tuple[np.ndarray, np.ndarray]:
        """Some neurons' evidence, numbered by inlet, and their post events in flight."""
        evidence, posts = self.state.traces.evidence, self.state.traces.in_flight
        evidence = evidence[(evidence[:, NEURON] >= first) & (evidence[:, NEURON] < stop)]
        evidence[:, PROJECTION] += self.fields["first_inlet"]
        return evidence, posts[(posts["neuron"] >= first) & (posts["neuron"] < stop)]

    def finish(self, posts: np.ndarray, evidence: np.ndarray) -> Output:
        state, size = self.state, self.node.size
        rows = self.blocks.transpose(1, 0, 2).reshape(self.blocks.shape[1], -1)[:, :size]
        if self.population.built_in:
            state.v[:], state.conductances[:] = rows[0], rows[1:5]
        else:
            state.variables[:] = rows[: len(state.variables)]
            state.warn_of_nan(self.node)
        posts = posts[np.lexsort((posts["neuron"], posts["step"]))]
        if self.rules:
            evidence = evidence - [self.fields["first_inlet"], *[0] * (evidence.shape[1] - 1)]
            evidence = evidence[np.isin(evidence[:, PROJECTION], [*self.rules])]
            state.traces.evidence = evidence[np.argsort(evidence[:, NEURON], kind="stable")]
            delay = max(self.inlets[index]["delay"] for index in self.rules)
            state.traces.in_flight = posts[posts["step"] >= self.span.stop - delay]
        fired = posts[posts["fired"] & (posts["step"] >= self.span.start)]
        return Output(
            Events(fired["step"].copy(), fired["neuron"].copy()), fired["gap"], self.voltage
        )


class LockstepCells:
    def __init__(self, nodes: list[Node], feedback: list[Edge]) -> None:
        self._populations: list[_Population] = []
        for node in nodes:
            first_inlet = sum(len(each.inlets) for each in self._populations)
            self._populations.append(_Population(node, first_inlet))
        names, self._looped = [node.name for node in nodes], [set[int]() for _ in nodes]
        edges = []
        for edge in feedback:
            target = self._populations[names.index(edge.target)]
            own = (int(edge.inlet) - 1) % len(target.inlets)
            self._looped[names.index(edge.target)].add(own)
            edges.append(
                (
                    target.fields["first_inlet"] + own,
                    names.index(edge.source),
                    edge.delay,
                    edge.offset,
                    0,
                )
            )
        self._feedback = np.array(edges, layout.FEEDBACK)
        self._most_fed_back = sum(nodes[source].size for source in self._feedback["source"])
        # Compile now, while Ctrl-C can still stop it.
        nothing = (
            Stretch(range(0), NO_EVENTS, [NO_EVENTS] * len(n.projections), None) for n in nodes
        )
        self.advance([Task([each], Mode.FIXED, True, NO_WATCH) for each in nothing])

    def advance(self, tasks: list[Task]) -> list[list[Output]]:
        outputs = []
        for stretches in zip(*(task.stretches for task in tasks)):
            visits = [*map(_Visit, self._populations, tasks, stretches, self._looped)]
            outputs.append(
                self._together(visits) if len(self._feedback) else [self._alone(*visits)]
            )
        return [list(each) for each in zip(*outputs)]

    def _together(self, visits: list[_Visit]) -> list[Output]:
        job = self._job(visits, [visit.history() for visit in visits])
        logs, evidence = _engine()(job)
        sent = job.populations["sent"]
        return [
            visit.finish(log[:count], evidence) for visit, log, count in zip(visits, logs, sent)
        ]

    def _alone(self, visit: _Visit) -> Output:
        """With no feedback, each block runs through the whole stretch while it is in cache."""
        size, whole = visit.node.size, self._job([visit], [visit.history()])
        jobs = []
        for first in range(0, size, BLOCK):
            evidence, posts = visit.history(first, first + BLOCK)
            population, own = whole.populations.copy(), whole.inlets.copy()
            population["state"] += first // BLOCK * visit.fields["block_bytes"]
            population[["first", "stop", "sent"]] = first, min(first + BLOCK, size), len(posts)
            for index in visit.rules if first else ():  # every block sees the same pre spikes
                copy = visit.state.traces.last_pre[index].copy()
                own[index]["last_pre"] = visit.addresses.to_write(copy, np.int64)
            jobs.append(
                whole._replace(
                    populations=population, inlets=own, evidence=evidence, in_flight=posts
                )
            )
        if size * len(visit.span) < _WORK_FOR_THREADS:
            outcomes = [*map(_engine(), jobs)]
        else:
            outcomes = threads.in_parallel(_engine(), [(job,) for job in jobs])
        sent = [log[0, : job.populations[0]["sent"]] for job, (log, _) in zip(jobs, outcomes)]
        evidence = np.concatenate([rows for _, rows in outcomes])
        return visit.finish(np.concatenate(sent, dtype=POST_EVENT), evidence)

    def _job(
        self, visits: list[_Visit], histories: list[tuple[np.ndarray, np.ndarray]]
    ) -> layout.Job:
        evidence, in_flight = zip(*histories)
        populations = [v.fields | {"sent": len(posts)} for v, posts in zip(visits, in_flight)]
        own = _records([each for visit in visits for each in visit.inlets], layout.INLET)
        return layout.Job(
            populations=_records(populations, layout.POPULATION),
            inlets=own,
            feedback=self._feedback.copy(),
            start=visits[0].span.start,
            stop=visits[0].span.stop,
            dt=visits[0].node.place.dt,
            modulator=visits[0].modulator,
            evidence=np.concatenate(evidence),
            in_flight=np.concatenate(in_flight, dtype=POST_EVENT),
            most_arriving=int(own["events"].max()) + self._most_fed_back,
            most_fields=int(own["fields"].max()),
        )


def _engine() -> Any:
    return compiled(engine.advance, "the step-by-step simulator")
