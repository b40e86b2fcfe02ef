"""A memory whose neurons are spread over Dask workers."""

import threading
import uuid
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any, Self

import numpy as np

from nmem.backends.protocol import Mode, Trial
from nmem.cluster import shard
from nmem.cluster.connection import connected
from nmem.components.matrix import SynapseMatrix
from nmem.core import limits
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, merge
from nmem.errors import BackendError, NmemError
from nmem.files.atomic import PathLike
from nmem.memory.associative import AssociativeMemory
from nmem.memory.circuit import Circuit
from nmem.memory.presets import Parameters


class ShardedCircuit:
    """One shard on each worker. Only spikes travel."""

    def __init__(self, client: Any, code: CyclicCode, parameters: Parameters, seed: int) -> None:
        size = parameters.cells.size
        workers = sorted(client.nthreads())[:size]
        if not workers:
            raise BackendError("the Dask cluster has no workers")
        edges = [size * index // len(workers) for index in range(len(workers) + 1)]
        self._ranges = {worker: range(*ends) for worker, ends in zip(workers, pairwise(edges))}
        self._client, self._name, self._shape = client, uuid.uuid4().hex, (code.m, size)
        self.lock, self.unusable = threading.RLock(), ""
        client.run(shard.create, self._name, self._ranges, code, parameters, seed, workers=workers)

    @property
    def matrix(self) -> SynapseMatrix:
        limits.require_memory("gathering the shards", 3 * self._shape[0] * self._shape[1])
        return SynapseMatrix._restore(self._shape[0], np.concatenate(self._on_all("table"), axis=1))

    def prepare(self, backend: str) -> None:
        self._on_all("prepare", backend)

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        parts = self._on_all("play", trials, mode, backend, threshold, changes=mode != Mode.FIXED)
        return [merge(trains) for trains in zip(*parts)]

    def uses(self, channels: np.ndarray) -> np.ndarray:
        return np.concatenate(self._on_all("uses", channels), axis=1)

    def potentiated(self) -> int:
        return sum(self._on_all("potentiated"))

    def clear(self) -> None:
        self._on_all("clear", changes=True)

    def fill(self, table: np.ndarray) -> None:
        for worker, neurons in self._ranges.items():
            part = np.ascontiguousarray(table[:, neurons.start : neurons.stop])
            self._client.run(shard.call, self._name, "fill", part, workers=[worker])

    def close(self) -> None:
        with self.lock, suppress(Exception):  # the cluster may be gone already
            self.unusable = "this sharded memory is closed"
            alive = [worker for worker in self._client.nthreads() if worker in self._ranges]
            if alive:
                self._client.run(shard.drop, self._name, workers=alive)

    def _on_all(self, method: str, *args: Any, changes: bool = False) -> list[Any]:
        """Every shard's answer, in order, or an error: never some of them."""
        with self.lock:
            if self.unusable:
                raise BackendError(self.unusable)
            try:
                if lost := self._ranges.keys() - self._client.nthreads().keys():
                    raise ConnectionError(f"{min(lost)} has left the cluster")
                answers = self._client.run(
                    shard.call, self._name, method, *args, workers=list(self._ranges)
                )
                return [answers[worker] for worker in self._ranges]
            except Exception as error:
                if isinstance(error, NmemError) and not changes:
                    raise
                self.unusable = (
                    f"a worker was lost, and its shard of the memory with it ({error}); "
                    "load the last save into a new ShardedMemory"
                )
                raise BackendError(self.unusable) from error


class ShardedMemory(AssociativeMemory):
    """An :class:`~nmem.AssociativeMemory` split by neuron over the workers of a Dask cluster.

    It gives the same spikes as one process, and saves as a plain memory. If a worker is lost,
    every call from then on raises :class:`~nmem.errors.BackendError`. Close it when done, or use
    it in a ``with`` block.
    """

    _saved_as = AssociativeMemory
    _circuit: ShardedCircuit

    def __init__(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        preset: str = "balanced",
        seed: int = 0,
        *,
        client: Any = None,
        workers: int = 2,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self._cluster = client, workers
        super().__init__(key_code, data_code, preset, seed, backend=backend, **overrides)

    @classmethod
    def load(
        cls, path: PathLike, *, backend: str = "numba", client: Any = None, workers: int = 2
    ) -> "ShardedMemory":
        """Open a saved memory, and hand its shards to the workers."""
        whole, memory = AssociativeMemory.load(path, backend=backend), cls.__new__(cls)
        vars(memory).update(vars(whole), _cluster=(client, workers))
        memory._circuit = memory._new_circuit()  # type: ignore[assignment]
        memory._circuit.fill(whole._circuit.matrix.table)
        return memory

    def close(self) -> None:
        """Free the shards, and stop the cluster if it was started for this memory."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        unusable = self._circuit.unusable
        return f"<ShardedMemory: {unusable}>" if unusable else super().__repr__()

    def _new_circuit(self) -> Circuit:
        with ExitStack() as resources:
            client = resources.enter_context(connected(*self._cluster))
            circuit = ShardedCircuit(client, self.key_code, self.parameters, self._seed)
            resources.callback(circuit.close)
            self._resources = resources.pop_all()
        return circuit
