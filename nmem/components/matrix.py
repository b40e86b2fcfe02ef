"""Learnt state: one byte a synapse, owned by no backend."""

import threading
from enum import IntEnum
from typing import Any

import numpy as np

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

STATE_MASK = 0b111
USE_SHIFT = 3
MAX_USES = 31

_BLOCK_BYTES = 2**22


class SynapseState(IntEnum):
    """The six states of a plastic synapse. All but ``FREE`` are locked."""

    FREE = 0
    POTENTIATED = 1
    DEPRESSED = 2
    LOCKED_POT = 3
    LOCKED_DEP = 4
    LOCKED_FFWD = 5


@saveable
class SynapseMatrix:
    """Plastic synapses by (channel, neuron): a state in the low three bits, then a use count.

    `first_neuron` places a shard within a larger population, so that it draws the same random
    numbers as it would there.
    """

    def __init__(self, channels: int, neurons: int, first_neuron: int = 0) -> None:
        limits.require_memory(f"a {channels:,} × {neurons:,} synapse matrix", channels * neurons)
        self.packed = np.zeros((channels, neurons), np.uint8)
        self.potentiated = np.zeros(neurons, np.int64)  # for each neuron, kept in step by backends
        self.first_neuron = first_neuron
        self._lock = threading.RLock()

    def states(self, neurons: np.ndarray | slice = slice(None)) -> np.ndarray:
        with self._lock:
            return self.packed[:, neurons] & np.uint8(STATE_MASK)

    def clear(self) -> None:
        with self._lock:
            self.packed[:] = 0
            self.potentiated[:] = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _state(self) -> dict[str, Any]:
        return {"packed": self.packed}

    @classmethod
    def _restore(cls, packed: np.ndarray) -> "SynapseMatrix":
        if checks.instance("packed", packed, np.ndarray).dtype != np.uint8 or packed.ndim != 2:
            raise InvalidValueError("synapses must be a matrix of bytes")
        matrix = cls(0, packed.shape[1])
        matrix.packed = np.ascontiguousarray(packed)
        rows = max(1, _BLOCK_BYTES // max(1, packed.shape[1]))
        for start in range(0, len(packed), rows):
            states = packed[start : start + rows] & STATE_MASK
            checks.whole("a synapse state", states.max(initial=0), 0, max(SynapseState))
            matrix.potentiated += (states == int(SynapseState.POTENTIATED)).sum(axis=0)
        return matrix
