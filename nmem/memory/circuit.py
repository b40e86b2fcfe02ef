"""The network inside a memory, lowered once for each backend."""

from typing import Any, Protocol

import attrs
import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Executor, Request, Trial
from nmem.backends.state import RunState
from nmem.components.inputs import Input, Teacher
from nmem.components.rules import Mode
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, merge
from nmem.core.guard import Lock
from nmem.graph.planning import make_plan
from nmem.graph.wiring import Connection, Wiring
from nmem.learnt.store import Store
from nmem.memory import health
from nmem.memory.presets import Parameters


class Circuit(Protocol):
    """What a memory needs of its neurons and synapses, wherever they are."""

    pairs: int

    @property
    def lock(self) -> Lock: ...

    @property
    def matrix(self) -> Store: ...

    def prepare(self, backend: str) -> None:
        """Do any slow lowering now."""

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        """Each trial's output spikes, if the mode is fixed.

        `threshold` scales the distance from rest to the firing threshold.
        """

    def play_on(self, trial: Trial, backend: str, state: Any) -> tuple[Events, Any]:
        """Recall from where an earlier call left `state`, or from rest if it is None."""

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """The use counts of these channels' synapses."""

    def potentiated(self) -> int: ...

    def census(self) -> health.Census: ...

    def clear(self) -> None: ...


@attrs.define(eq=False)
class LocalCircuit:
    """With `teacher_size`, this is a shard that begins at `first_neuron`."""

    key_code: CyclicCode
    parameters: Parameters
    seed: int
    matrix: Store
    first_neuron: int | None = None
    teacher_size: int | None = None
    _executors: dict[tuple[str, float], Executor] = attrs.field(factory=dict, init=False)
    _census: tuple[int, health.Census | None] = attrs.field(default=(0, None), init=False)

    @property
    def lock(self) -> Lock:
        return self.matrix.lock

    @property
    def pairs(self) -> int:
        return self.matrix.pairs

    @pairs.setter
    def pairs(self, count: int) -> None:
        self.matrix.pairs = count

    def wiring(self, threshold: float = 1.0) -> Wiring:
        cells, synapse, inhibition, repeats, _ = attrs.astuple(self.parameters, recurse=False)
        cells = cells if threshold == 1 else cells.with_threshold(threshold)
        teacher = Teacher(attrs.evolve(self.key_code, n=1, m=self.teacher_size or cells.size))
        connections = [
            Connection(("teacher",), (0.0,), "cells", None),
            Connection(("key",), (0.0,), "cells", synapse, self.matrix, repeats=repeats),
        ]
        if np.any(inhibition.weights(np.linspace(0, 1, 9))):
            connections.append(Connection(("key",), (0.0,), "cells", inhibition))
        return Wiring(
            self.seed,
            input="key",
            output="cells",
            nodes={"key": Input(self.key_code), "teacher": teacher, "cells": cells},
            connections=connections,
            probes={("cells", "spikes"): None},
        )

    def modes(self, mode: Mode) -> dict[str, Mode]:
        return {"cells": mode}

    def prepare(self, backend: str) -> None:
        self.executor(backend)

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        request = Request(self.modes(mode), record=mode == Mode.FIXED)
        recordings = self.executor(backend, threshold).run_many(trials, request)
        return [merge(each.spikes["cells"]) for each in recordings if request.record]

    def play_on(self, trial: Trial, backend: str, state: Any) -> tuple[Events, Any]:
        state = state or RunState(trial.start)
        recording = self.executor(backend).run(trial, Request({}, record=True), state)
        return merge(recording.spikes["cells"]), state

    def uses(self, channels: np.ndarray) -> np.ndarray:
        rule: Any = self.parameters.synapse
        return rule.uses(self.matrix, channels)

    def potentiated(self) -> int:
        return int(self.matrix.potentiated.sum())

    def census(self) -> health.Census:
        """Reading every synapse takes as long as ten stores, so slow changes are let pass."""
        rule, (pairs, counts) = self.parameters.synapse, self._census
        if (
            counts is None
            or getattr(rule, "horizon", None)
            or health.is_due(self.matrix.pairs, pairs)
        ):
            counts = health.census(self.matrix, rule)
            self._census = self.matrix.pairs, counts
        return counts._replace(by_neuron=self.matrix.potentiated.copy())

    def clear(self) -> None:
        self.matrix.overwrite(self.parameters.synapse.new_store(*self.matrix.shape, None))

    def executor(self, backend: str, threshold: float = 1.0) -> Executor:
        if (backend, threshold) not in self._executors:
            plan = make_plan(self.wiring(threshold), self.first_neuron)
            self._executors[backend, threshold] = registry.get(backend)(plan)
        return self._executors[backend, threshold]

    def __reduce__(self) -> tuple[Any, ...]:
        # An executor points at this matrix, so a copy must make its own.
        return type(self), attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)
