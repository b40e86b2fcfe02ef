"""Cyclic STDP's learnt state, packed into twelve bits a synapse."""

from typing import Any, Self

import numpy as np

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.learnt.store import Store, SynapseState

STATE_MASK = 0b111
USE_SHIFT = 3
LOW_USES = 31
MAX_CARRY = 15
MAX_USES = LOW_USES * (1 + MAX_CARRY)

_BLOCK_BYTES = 2**19


def _table_rows(channels: int) -> int:
    return channels + (channels + 1) // 2


@saveable
class SynapseMatrix(Store):
    """Each synapse's state and use count, by (channel, neuron).

    A byte of `packed` holds a state in its low three bits, then a use count from 1 to 31, or 0.
    Each further 31 uses are carried to half a byte in the rows of `table` that follow, where only
    learning ever looks: the low half for an even channel, and the high half for the next.

    Synapses that fade have a byte of `stamps` each as well.
    """

    @classmethod
    def blank(cls, channels: int, neurons: int, fading: bool = False) -> Self:
        shapes = {"table": (_table_rows(channels), neurons)}
        shapes |= {"stamps": (channels, neurons)} if fading else {}
        size = sum(rows * neurons for rows, _ in shapes.values())
        limits.require_memory(f"a {channels:,} × {neurons:,} synapse matrix", size)
        arrays = {name: np.zeros(shape, np.uint8) for name, shape in shapes.items()}
        return cls(channels, arrays, np.zeros(neurons, np.int64))

    @property
    def table(self) -> np.ndarray:
        return self.arrays["table"]

    @property
    def packed(self) -> np.ndarray:
        return self.table[: self.channels]

    def row_blocks(self) -> list[slice]:
        """The channels, in runs small enough to stay in cache."""
        rows = max(1, _BLOCK_BYTES // max(1, self.shape[1]))
        return [slice(start, start + rows) for start in range(0, self.channels, rows)]

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """How many stored pairs use each synapse of these channels."""
        uses = (self.table[channels] >> USE_SHIFT).astype(np.uint16)
        carries = self.table[self.channels + channels // 2]
        if carries.any():  # seldom
            halves = (channels[:, None] % 2 * 4).astype(np.uint8)
            uses += (carries >> halves & MAX_CARRY).astype(np.uint16) * LOW_USES
        return uses

    def read(self, channel: int, neuron: int) -> tuple[int, int]:
        """One synapse's state and uses."""
        byte = int(self.table[channel, neuron])
        carry = int(self.table[self.channels + channel // 2, neuron]) >> channel % 2 * 4 & MAX_CARRY
        return byte & STATE_MASK, carry * LOW_USES + (byte >> USE_SHIFT)

    def write(self, channel: int, neuron: int, state: int, uses: int) -> None:
        """The reverse of :meth:`read`."""
        carry = max(uses - 1, 0) // LOW_USES
        self.table[channel, neuron] = (uses - carry * LOW_USES) << USE_SHIFT | state
        shared, shift = (self.channels + channel // 2, neuron), channel % 2 * 4
        other_half = int(self.table[shared]) & ~(MAX_CARRY << shift)
        self.table[shared] = other_half | carry << shift

    def release(self, channel: int) -> None:
        """Free every synapse of one channel."""
        self.potentiated -= self.table[channel] & STATE_MASK == int(SynapseState.POTENTIATED)
        self.table[channel] = 0
        self.table[self.channels + channel // 2] &= MAX_CARRY << (1 - channel % 2) * 4

    def saved_fields(self) -> dict[str, Any]:
        return {"channels": self.channels} | self.arrays | self.tally

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        arrays = {name: fields.pop(name) for name in ("table", "stamps") if name in fields}
        channels, table = fields.pop("channels"), arrays["table"]
        if table.dtype != np.uint8 or table.ndim != 2 or len(table) != _table_rows(channels):
            raise InvalidValueError(f"synapses must be a table of bytes for {channels} channels")
        matrix = cls(
            channels,
            {str(name): each for name, each in arrays.items()},
            np.zeros(table.shape[1], np.int64),
            **fields,
        )
        for rows in matrix.row_blocks():
            states = matrix.packed[rows] & STATE_MASK
            checks.whole("a synapse state", states.max(initial=0), 0, max(SynapseState))
            matrix.potentiated += (states == int(SynapseState.POTENTIATED)).sum(axis=0)
        return matrix
