"""A memory whose neurons are spread over Dask workers."""

import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any, Self

import numpy as np

from nmem.backends.protocol import Trial
from nmem.cluster import shard
from nmem.cluster.connection import connected, worker_addresses
from nmem.components.rules import Mode
from nmem.core import limits
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, merge
from nmem.core.guard import Lock
from nmem.errors import BackendError
from nmem.files.atomic import PathLike
from nmem.learnt.store import Store
from nmem.memory.associative import AssociativeMemory
from nmem.memory.circuit import Circuit
from nmem.memory.health import Census
from nmem.memory.presets import Parameters


class ShardedCircuit:
    """One shard on each worker. Only spikes travel."""

    def __init__(
        self, client: Any, workers: list[str], code: CyclicCode, parameters: Parameters, seed: int
    ) -> None:
        size = parameters.cells.size
        workers = workers[:size]
        edges = [size * index // len(workers) for index in range(len(workers) + 1)]
        self._ranges = {worker: range(*ends) for worker, ends in zip(workers, pairwise(edges))}
        self._client, self._name, self._shape = client, uuid.uuid4().hex, (code.m, size)
        self.lock, self.unusable, self.pairs = Lock(), "", 0
        client.run(shard.create, self._name, self._ranges, code, parameters, seed, workers=workers)
        self._anchors = [
            client.submit(shard.anchor, self._name, workers=[each], pure=False) for each in workers
        ]

    @property
    def matrix(self) -> Store:
        limits.require_memory("gathering the shards", 5 * self._shape[0] * self._shape[1])
        whole = Store.joined(self._on_all("store"))
        whole.pairs = self.pairs
        return whole

    def prepare(self, backend: str) -> None:
        self._on_all("prepare", backend)

    def play(
        self, trials: list[Trial], mode: Mode, backend: str, threshold: float = 1.0
    ) -> list[Events]:
        parts = self._on_all("play", trials, mode, backend, threshold)
        return [merge(trains) for trains in zip(*parts)]

    def play_on(self, trial: Trial, backend: str, state: Any) -> tuple[Events, Any]:
        spikes, states = zip(*self._on_all("play_on", trial, backend, state or {}))
        return merge(spikes), {first: own for each in states for first, own in each.items()}

    def uses(self, channels: np.ndarray) -> np.ndarray:
        return np.concatenate(self._on_all("uses", channels), axis=1)

    def potentiated(self) -> int:
        return sum(self._on_all("potentiated"))

    def census(self) -> Census:
        return Census.joined(self._on_all("census"))

    def clear(self) -> None:
        self._on_all("clear")

    def fill(self, store: Store) -> None:
        for worker, neurons in self._ranges.items():
            part = store.columns(slice(neurons.start, neurons.stop))
            self._client.run(shard.call, self._name, "fill", part, workers=[worker])
        self.pairs = store.pairs

    def close(self) -> None:
        with self.lock, suppress(Exception):  # the cluster may be gone already
            self.unusable = "this sharded memory is closed"
            self._anchors.clear()
            alive = [worker for worker in self._client.nthreads() if worker in self._ranges]
            if alive:
                self._client.run(shard.drop, self._name, workers=alive)

    def _on_all(self, method: str, *args: Any) -> list[Any]:
        """Every shard's answer, in order, or an error: never some of them.

        Only a shard that is gone ends the memory. After any other error it can still be saved,
        though the batch at hand may have reached only some of the shards.
        """
        with self.lock:
            if self.unusable:
                raise BackendError(self.unusable)
            self._require_shards(self._ranges.keys() <= self._client.nthreads().keys())
            try:
                answers = self._client.run(
                    shard.call,
                    self._name,
                    method,
                    *args,
                    workers=list(self._ranges),
                    on_error="return",
                )
                for answer in answers.values():
                    if isinstance(answer, BaseException):
                        raise answer
                return [answers[worker] for worker in self._ranges]
            except Exception:
                held = self._client.run(shard.holds, self._name, on_error="return")
                self._require_shards(all(held.get(worker) is True for worker in self._ranges))
                raise

    def _require_shards(self, present: bool) -> None:
        if not present:
            raise BackendError(
                "a worker was lost, and its shard of the memory with it; "
                "load the last save into a new ShardedMemory"
            )


class ShardedMemory(AssociativeMemory):
    """An :class:`~nmem.AssociativeMemory` split by neuron over the workers of a Dask cluster.

    There is a shard on each worker of `client`, once at least `workers` have arrived. With no
    client, that many (by default two) are started here. An adaptive cluster keeps them.

    It gives the same spikes as one process, and saves as a plain memory. If a worker is lost,
    every call from then on raises :class:`~nmem.errors.BackendError`. Close it when done, or use
    it in a ``with`` block.
    """

    _circuit: ShardedCircuit

    def __init__(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        preset: str = "balanced",
        seed: int = 0,
        *,
        client: Any = None,
        workers: int | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self._cluster = client, workers
        super().__init__(key_code, data_code, preset, seed, backend=backend, **overrides)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        backend: str = "numba",
        client: Any = None,
        workers: int | None = None,
        custom: Iterable[Callable] = (),
    ) -> "ShardedMemory":
        """Open a saved memory, and hand its shards to the workers."""
        whole, memory = AssociativeMemory.load(path, custom=custom), cls.__new__(cls)
        memory._spread(whole, client, workers)
        memory.backend = backend
        return memory

    def _spread(self, whole: AssociativeMemory, client: Any, workers: int | None) -> None:
        if whole.sleeps:
            raise BackendError(
                "a LongTermMemory cannot be sharded: a sleep needs all of its counts"
            )
        self._cluster = client, workers
        self._restore(**whole.saved_fields())

    def saved_class(self) -> type:
        return AssociativeMemory

    def __reduce__(self) -> tuple[Any, ...]:
        with self.lock:
            fields = self.saved_fields()
        return AssociativeMemory.from_saved_fields, (fields,), {"_backend": self.backend}

    def close(self) -> None:
        """Free the shards, and stop the cluster if it was started for this memory."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        try:
            return super().__repr__()
        except BackendError as error:
            return f"<ShardedMemory: {error}>"

    def _new_circuit(self, store: Store | None = None) -> Circuit:
        with ExitStack() as resources:
            client = resources.enter_context(connected(self._cluster[0], self._cluster[1] or 2))
            workers = worker_addresses(client, self._cluster[1] or 1)
            circuit = ShardedCircuit(client, workers, self.key_code, self.parameters, self.seed)
            resources.callback(circuit.close)
            if store is not None:
                circuit.fill(store)
            self._resources = resources.pop_all()
        return circuit
