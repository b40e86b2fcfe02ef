"""The worker's side of a sharded memory."""

import asyncio
from typing import Any

import attrs
import numpy as np

from nmem.backends.protocol import Mode, Trial
from nmem.components.matrix import SynapseMatrix
from nmem.core.codes import CyclicCode, Pattern, repeated
from nmem.core.events import Events
from nmem.memory.circuit import LocalCircuit
from nmem.memory.presets import Parameters

_shards: dict[str, "Shard"] = {}


class Shard:
    """A range of a memory's neurons. What goes in and out is numbered as in the whole memory."""

    def __init__(self, code: CyclicCode, parameters: Parameters, seed: int, neurons: range) -> None:
        own = attrs.evolve(parameters, cells=attrs.evolve(parameters.cells, size=len(neurons)))
        matrix = SynapseMatrix(code.m, len(neurons), neurons.start)
        self._circuit, self._neurons = LocalCircuit(code, own, seed, matrix), neurons

    def prepare(self, backend: str) -> None:
        self._circuit.prepare(backend)

    def play(self, trials: list[Trial], mode: Mode, backend: str, threshold: float) -> list[Events]:
        outputs = self._circuit.play([*map(self._own_part, trials)], mode, backend, threshold)
        return [Events(steps, neurons + self._neurons.start) for steps, neurons in outputs]

    def uses(self, channels: np.ndarray) -> np.ndarray:
        return self._circuit.uses(channels)

    def table(self) -> np.ndarray:
        return self._circuit.matrix.table

    def potentiated(self) -> int:
        return self._circuit.potentiated()

    def clear(self) -> None:
        self._circuit.clear()

    def fill(self, table: np.ndarray) -> None:
        matrix = SynapseMatrix._restore(self._circuit.matrix.channels, table.copy())
        matrix.first_neuron = self._neurons.start
        self._circuit = attrs.evolve(self._circuit, matrix=matrix)

    def _own_part(self, trial: Trial) -> Trial:
        teacher = trial.feeds.get("teacher")
        if teacher is None:
            return trial
        if isinstance(teacher, Pattern):
            teacher = repeated(teacher, range(-(-trial.steps // teacher.code.steps)))
        own = (teacher.channels >= self._neurons.start) & (teacher.channels < self._neurons.stop)
        part = Events(teacher.steps[own], teacher.channels[own] - self._neurons.start)
        return trial._replace(feeds=trial.feeds | {"teacher": part})


def create(name: str, ranges: dict[str, range], *settings: Any, dask_worker: Any) -> None:
    code, parameters, seed = settings
    _shards[f"{name} {dask_worker.address}"] = Shard(
        code, parameters, seed, ranges[dask_worker.address]
    )


async def call(name: str, method: str, *args: Any, dask_worker: Any) -> Any:
    """On a thread, so that the worker goes on answering its scheduler."""
    return await asyncio.to_thread(getattr(_shards[f"{name} {dask_worker.address}"], method), *args)


def drop(name: str, dask_worker: Any) -> None:
    _shards.pop(f"{name} {dask_worker.address}", None)
