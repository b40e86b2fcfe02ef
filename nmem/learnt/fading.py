"""Fading: each synapse ages on a broadcast tick, and is freed unless it is used or lasting.

A stamp holds the ticks since the synapse was last used in its high half. Its low half holds the
use count as it was last seen, so a use shows as a count that has risen since.
"""

import numpy as np

from nmem.learnt.matrix import STATE_MASK, USE_SHIFT, SynapseMatrix
from nmem.learnt.store import SynapseState

MOST_USES_SEEN = 15

_TICKS_IN_HORIZON = 8
_AGE_SHIFT = 4


def tick_interval(horizon: int) -> int:
    """Lessons from one tick to the next."""
    return -(-horizon // _TICKS_IN_HORIZON)


def tick(matrix: SynapseMatrix, horizon: int, consolidation: int) -> None:
    """Age every synapse, and free those that a horizon of lessons has not used."""
    oldest = -(-horizon // tick_interval(horizon))
    for rows in matrix.row_blocks():
        channels = np.arange(matrix.channels)[rows]
        packed, stamps = matrix.packed[rows], matrix.arrays["stamps"][rows]
        uses, ages = _uses_and_ages(matrix, channels, stamps)
        ages = (ages + 1) * (uses < consolidation) * (packed != 0)
        kept = ages <= oldest
        freed = np.flatnonzero(~kept)
        was_potentiated = packed.ravel()[freed] & STATE_MASK == int(SynapseState.POTENTIATED)
        np.subtract.at(matrix.potentiated, freed[was_potentiated] % matrix.shape[1], 1)
        packed *= kept
        # A lasting synapse that is still free would be raised, for good, by some passing pair.
        settling = (uses >= consolidation) & (packed & STATE_MASK == int(SynapseState.FREE))
        packed |= settling * np.uint8(SynapseState.LOCKED_POT)
        stamps[:] = (ages * 2**_AGE_SHIFT + uses) * kept


def note_uses(matrix: SynapseMatrix, channels: np.ndarray) -> None:
    """Bring these channels' stamps up to date, so that forgetting cannot hide a use."""
    stamps = matrix.arrays["stamps"]
    uses, ages = _uses_and_ages(matrix, channels, stamps[channels])
    stamps[channels] = ages * 2**_AGE_SHIFT + uses


def _uses_and_ages(
    matrix: SynapseMatrix, channels: np.ndarray, stamps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    halves = np.where(channels % 2, 0xF0, 0x0F).astype(np.uint8)[:, None]
    carried = matrix.table[matrix.channels + channels // 2] & halves != 0
    uses = matrix.table[channels] // 2**USE_SHIFT
    uses = (uses | (carried | (uses > MOST_USES_SEEN)) * np.uint8(MOST_USES_SEEN)) & MOST_USES_SEEN
    return uses, stamps // 2**_AGE_SHIFT * (uses <= stamps & MOST_USES_SEEN)
