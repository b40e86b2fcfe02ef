"""The network inside a memory, lowered once for each backend."""

import threading
from typing import Any, Protocol

import attrs
import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Executor, Mode, Request, Trial
from nmem.components.inputs import Input, Teacher
from nmem.components.matrix import SynapseMatrix
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, merge
from nmem.graph.planning import make_plan
from nmem.graph.wiring import Connection, Wiring
from nmem.memory.presets import Parameters


class Circuit(Protocol):
    """What a memory needs of its neurons and synapses, wherever they are."""

    @property
    def lock(self) -> threading.RLock: ...

    @property
    def matrix(self) -> SynapseMatrix: ...

    def prepare(self, backend: str) -> None:
        """Do any slow lowering now."""

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        """Each trial's output spikes, if the mode is fixed.

        `threshold` scales the distance from rest to the firing threshold.
        """

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """The use counts of these channels' synapses."""

    def potentiated(self) -> int: ...

    def clear(self) -> None: ...


@attrs.define(eq=False)
class LocalCircuit:
    key_code: CyclicCode
    parameters: Parameters
    seed: int
    matrix: SynapseMatrix
    _executors: dict[tuple[str, float], Executor] = attrs.field(factory=dict, init=False)

    @property
    def lock(self) -> threading.RLock:
        return self.matrix._lock

    def wiring(self, threshold: float = 1.0) -> Wiring:
        cells, inhibition = self.parameters.cells, self.parameters.inhibition
        if threshold != 1:
            floor = max(cells.v_rest, cells.v_reset)
            cells = attrs.evolve(cells, v_thresh=floor + threshold * (cells.v_thresh - floor))
        teacher = Teacher(attrs.evolve(self.key_code, n=1, m=cells.size))
        connections = [
            Connection(("teacher",), (0.0,), "cells", None),
            Connection(("key",), (0.0,), "cells", self.parameters.synapse, self.matrix),
        ]
        if inhibition.weights(np.ones(1)).any():
            connections.append(Connection(("key",), (0.0,), "cells", inhibition))
        return Wiring(
            self.seed,
            input="key",
            output="cells",
            nodes={"key": Input(self.key_code), "teacher": teacher, "cells": cells},
            connections=connections,
            probes={("cells", "spikes"): None},
        )

    def prepare(self, backend: str) -> None:
        self._executor(backend, 1.0)

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        request = Request({"cells": mode}, record=mode == Mode.FIXED)
        recordings = self._executor(backend, threshold).run_many(trials, request)
        return [merge(each.spikes["cells"]) for each in recordings if request.record]

    def uses(self, channels: np.ndarray) -> np.ndarray:
        return self.matrix.uses(channels)

    def potentiated(self) -> int:
        return int(self.matrix.potentiated.sum())

    def clear(self) -> None:
        self.matrix.clear()

    def _executor(self, backend: str, threshold: float) -> Executor:
        if (backend, threshold) not in self._executors:
            plan = make_plan(self.wiring(threshold))
            self._executors[backend, threshold] = registry.get(backend)(plan)
        return self._executors[backend, threshold]

    def __reduce__(self) -> tuple[Any, ...]:
        # An executor points at this matrix, so a copy must make its own.
        return LocalCircuit, (self.key_code, self.parameters, self.seed, self.matrix)
