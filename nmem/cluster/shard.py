"""The worker's side of a sharded memory."""

import asyncio
import time
from typing import Any

import attrs
import numpy as np

from nmem.backends.protocol import Trial
from nmem.components.neurons import some_of
from nmem.components.rules import Mode
from nmem.core import extras
from nmem.core.codes import CyclicCode
from nmem.core.events import Events
from nmem.learnt.store import Store
from nmem.memory.circuit import LocalCircuit
from nmem.memory.health import Census
from nmem.memory.presets import Parameters

_shards: dict[str, "Shard"] = {}


class Shard:
    """A range of a memory's neurons. What goes in and out is numbered as in the whole memory."""

    def __init__(self, code: CyclicCode, parameters: Parameters, seed: int, neurons: range) -> None:
        own = attrs.evolve(parameters, cells=some_of(parameters.cells, neurons))
        store = parameters.synapse.new_store(code.m, len(neurons), None)
        self._circuit = LocalCircuit(code, own, seed, store, neurons.start, parameters.cells.size)
        self._first = neurons.start

    def prepare(self, backend: str) -> None:
        self._circuit.prepare(backend)

    def play(self, trials: list[Trial], mode: Mode, backend: str, threshold: float) -> list[Events]:
        outputs = self._circuit.play(trials, mode, backend, threshold)
        return [Events(steps, neurons + self._first) for steps, neurons in outputs]

    def play_on(self, trial: Trial, backend: str, states: dict[int, Any]) -> tuple[Events, dict]:
        (steps, neurons), state = self._circuit.play_on(trial, backend, states.get(self._first))
        return Events(steps, neurons + self._first), {self._first: state}

    def uses(self, channels: np.ndarray) -> np.ndarray:
        return self._circuit.uses(channels)

    def store(self) -> Store:
        return self._circuit.matrix

    def potentiated(self) -> int:
        return self._circuit.potentiated()

    def census(self) -> Census:
        return self._circuit.census()

    def clear(self) -> None:
        self._circuit.clear()

    def fill(self, store: Store) -> None:
        self._circuit.matrix.overwrite(store)


def anchor(name: str) -> None:
    """A task that lasts as long as the shard. An adaptive cluster spares a worker that has one."""
    distributed = extras.require("distributed", "dask")
    worker = distributed.get_worker()
    distributed.secede()
    while holds(name, worker):
        time.sleep(0.1)


def create(name: str, ranges: dict[str, range], *settings: Any, dask_worker: Any) -> None:
    code, parameters, seed = settings
    _shards[f"{name} {dask_worker.address}"] = Shard(
        code, parameters, seed, ranges[dask_worker.address]
    )


def holds(name: str, dask_worker: Any) -> bool:
    return f"{name} {dask_worker.address}" in _shards


async def call(name: str, method: str, *args: Any, dask_worker: Any) -> Any:
    """On a thread, so that the worker goes on answering its scheduler."""
    return await asyncio.to_thread(getattr(_shards[f"{name} {dask_worker.address}"], method), *args)


def drop(name: str, dask_worker: Any) -> None:
    _shards.pop(f"{name} {dask_worker.address}", None)
