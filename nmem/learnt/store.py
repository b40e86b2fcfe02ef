"""What every kind of learnt state has in common."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Self

import numpy as np

from nmem.core import checks
from nmem.core.arrays import owned
from nmem.core.guard import Lock
from nmem.core.saveable import Saveable


class SynapseState(IntEnum):
    """The six states of a plastic synapse. Under cyclic STDP, all but ``FREE`` are locked.

    Under other rules, a weight is ``POTENTIATED`` above its first value and ``DEPRESSED`` below.
    """

    FREE = 0
    POTENTIATED = 1
    DEPRESSED = 2
    LOCKED_POT = 3
    LOCKED_DEP = 4
    LOCKED_FFWD = 5


class Store(Saveable):
    """The learnt state of one projection, as named `arrays`.

    An array with one axis has an entry for each channel. In any other, the last axis runs over
    the neurons, which is how a store is split into shards.
    """

    def __init__(
        self, channels: int, arrays: dict[str, np.ndarray], potentiated: np.ndarray, **tally: Any
    ) -> None:
        self.channels = checks.whole("the number of channels", channels)
        self.arrays = {name: owned(array) for name, array in arrays.items()}
        self.potentiated = owned(potentiated, np.int64)  # of each neuron's synapses
        self.pairs = checks.whole("pairs", tally.get("pairs", 0))  # stored and not forgotten
        self.lessons = checks.whole("lessons", tally.get("lessons", 0))  # ever taught
        self.lock = Lock()

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels, len(self.potentiated)

    @property
    def tally(self) -> dict[str, int]:
        return {"pairs": self.pairs, "lessons": self.lessons}

    def deciding_arrays(self) -> list[np.ndarray]:
        """Arrays of which one changes whenever a weight does."""
        return list(self.arrays.values())

    def columns(self, neurons: slice) -> Self:
        """An independent store for some of the neurons."""
        arrays = {
            name: (array[..., neurons] if array.ndim > 1 else array).copy()
            for name, array in self.arrays.items()
        }
        return type(self)(self.channels, arrays, self.potentiated[neurons].copy(), **self.tally)

    @classmethod
    def joined(cls, shards: Sequence[Self]) -> Self:
        """The reverse of :meth:`columns`."""
        first = shards[0]
        arrays = {
            name: np.concatenate([each.arrays[name] for each in shards], axis=-1)
            for name, array in first.arrays.items()
            if array.ndim > 1
        }
        potentiated = np.concatenate([each.potentiated for each in shards])
        return type(first)(first.channels, first.arrays | arrays, potentiated, **first.tally)

    def overwrite(self, other: Self) -> None:
        """Take `other`'s contents in place, since lowered networks point at these arrays."""
        with self.lock:
            for name, array in self.arrays.items():
                array[...] = other.arrays[name]
            self.potentiated[:] = other.potentiated
            self.pairs, self.lessons = other.pairs, other.lessons

    def __getstate__(self) -> dict[str, Any]:
        """Copies, since a pickle is written after the lock has been let go."""
        with self.lock:
            arrays = {name: array.copy() for name, array in self.arrays.items()}
            return vars(self) | {"arrays": arrays, "potentiated": self.potentiated.copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.arrays = {name: owned(array) for name, array in self.arrays.items()}
        self.potentiated = owned(self.potentiated, np.int64)
