"""Learnt state: twelve bits a synapse, owned by no backend."""

import threading
from enum import IntEnum
from typing import Any

import numpy as np

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

STATE_MASK = 0b111
USE_SHIFT = 3
LOW_USES = 31
MAX_CARRY = 15
MAX_USES = LOW_USES * (1 + MAX_CARRY)

_BLOCK_BYTES = 2**22


class SynapseState(IntEnum):
    """The six states of a plastic synapse. All but ``FREE`` are locked."""

    FREE = 0
    POTENTIATED = 1
    DEPRESSED = 2
    LOCKED_POT = 3
    LOCKED_DEP = 4
    LOCKED_FFWD = 5


def _table_rows(channels: int) -> int:
    return channels + (channels + 1) // 2


@saveable
class SynapseMatrix:
    """Plastic synapses by (channel, neuron).

    A byte of `packed` holds a state in its low three bits, then a use count from 1 to 31, or 0.
    Each further 31 uses are carried to half a byte in the rows of `table` that follow, where only
    learning ever looks: the low half for an even channel, and the high half for the next.

    `first_neuron` places a shard within a larger population, so that it draws the same random
    numbers as it would there.
    """

    def __init__(self, channels: int, neurons: int, first_neuron: int = 0) -> None:
        rows = _table_rows(channels)
        limits.require_memory(f"a {channels:,} × {neurons:,} synapse matrix", rows * neurons)
        self.table = np.zeros((rows, neurons), np.uint8)
        self.potentiated = np.zeros(neurons, np.int64)  # for each neuron, kept in step by backends
        self.channels, self.first_neuron = channels, first_neuron
        self._lock = threading.RLock()

    @property
    def packed(self) -> np.ndarray:
        return self.table[: self.channels]

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """How many stored pairs use each synapse of these channels."""
        halves = (channels[:, None] % 2 * 4).astype(np.uint8)
        carries = self.table[self.channels + channels // 2] >> halves & MAX_CARRY
        return carries.astype(np.uint16) * LOW_USES + (self.table[channels] >> USE_SHIFT)

    def set_uses(self, channel: int, neuron: int, uses: int) -> None:
        """A synapse with no uses left is free."""
        carry, half = max(uses - 1, 0) // LOW_USES, channel % 2 * 4
        state = int(self.table[channel, neuron]) & STATE_MASK
        self.potentiated[neuron] -= not uses and state == SynapseState.POTENTIATED
        self.table[channel, neuron] = uses and (uses - carry * LOW_USES) << USE_SHIFT | state
        shared = self.channels + channel // 2, neuron
        self.table[shared] = int(self.table[shared]) & ~(MAX_CARRY << half) | carry << half

    def states(self, neurons: np.ndarray | slice = slice(None)) -> np.ndarray:
        with self._lock:
            return self.packed[:, neurons] & np.uint8(STATE_MASK)

    def clear(self) -> None:
        with self._lock:
            self.table[:] = 0
            self.potentiated[:] = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _state(self) -> dict[str, Any]:
        return {"channels": self.channels, "table": self.table}

    @classmethod
    def _restore(cls, channels: int, table: np.ndarray) -> "SynapseMatrix":
        if table.dtype != np.uint8 or table.ndim != 2 or len(table) != _table_rows(channels):
            raise InvalidValueError(f"synapses must be a table of bytes for {channels} channels")
        matrix = cls(0, table.shape[1])
        matrix.table, matrix.channels = np.ascontiguousarray(table), checks.whole("rows", channels)
        rows = max(1, _BLOCK_BYTES // max(1, table.shape[1]))
        for start in range(0, channels, rows):
            states = matrix.packed[start : start + rows] & STATE_MASK
            checks.whole("a synapse state", states.max(initial=0), 0, max(SynapseState))
            matrix.potentiated += (states == int(SynapseState.POTENTIATED)).sum(axis=0)
        return matrix
