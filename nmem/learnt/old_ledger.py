"""What files up to version 4 have in place of a ledger: a counting Bloom filter of fixed size."""

import attrs
import numpy as np

from nmem.core import randomness

_SLOTS, _SLOTS_A_CHECKSUM, _STUCK = 2**22, 4, 255
_KEY_ALONE = -1


@attrs.define(eq=False)
class OldLedger:
    """It tells of the lessons from before the file was opened. A crowded one may overcount."""

    table: np.ndarray

    @classmethod
    def from_arrays(cls, slots: np.ndarray, counts: np.ndarray) -> "OldLedger":
        table = np.zeros(_SLOTS, np.uint8)
        table[slots] = counts
        return cls(table)

    def as_arrays(self) -> dict[str, np.ndarray]:
        slots = self.table.nonzero()[0].astype(np.int32)
        return {"slots": slots, "counts": self.table[slots]}

    def times_taught(self, key: int, neurons: np.ndarray) -> np.ndarray:
        noted = self.table[_slots(key, np.append(neurons, _KEY_ALONE))].min(axis=1)
        return np.minimum(noted[:-1], noted[-1]).astype(np.int64)

    def take_back(self, key: int, neurons: np.ndarray) -> None:
        slots = _slots(key, np.append(neurons, _KEY_ALONE)).ravel()
        held = self.table[slots].astype(np.int64)
        self.table[slots] = np.where(held == _STUCK, held, np.maximum(held - 1, 0))


def _slots(key: int, neurons: np.ndarray) -> np.ndarray:
    """By (neuron, slot)."""
    counters = neurons[:, None] * _SLOTS_A_CHECKSUM + np.arange(_SLOTS_A_CHECKSUM)
    return randomness.below(_SLOTS, key, counters)
