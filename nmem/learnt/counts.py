"""The counts behind sleeping synapses."""

import hashlib
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np

from nmem.core import checks, limits, randomness
from nmem.core.saveable import saveable
from nmem.errors import LimitError
from nmem.learnt.store import Store

# The entries of `totals`.
LESSONS, SQUARES, PRESSURE, SLEPT_AT, UNASKED = range(5)

_CHECKSUM_SLOTS, _SLOTS_A_CHECKSUM, _STUCK = 2**22, 4, 255
_LARGEST_COUNT = 2**31 - 1
_BY_CHANNEL = "paired", "weights"


class Key(NamedTuple):
    """The channels that spiked in one cycle, ascending, and how often each did."""

    channels: np.ndarray
    spikes: np.ndarray

    @classmethod
    def of(cls, channels: np.ndarray) -> "Key":
        if (channels[1:] > channels[:-1]).all():
            return cls(channels, np.ones(len(channels), np.int32))
        spikes = np.bincount(channels)
        active = spikes.nonzero()[0]
        return cls(active, spikes[active].astype(np.int32))

    def checksum(self) -> int:
        digest = hashlib.blake2b((self.channels << 24 | self.spikes).astype("<i8"), digest_size=8)
        return int.from_bytes(digest.digest(), "little")


def row_starts(channels: np.ndarray) -> np.ndarray:
    """A symmetric matrix is kept as its lower triangle: entry (i, j) is at ``start[i] + j``."""
    return channels * (channels + 1) // 2


def count_together(together: np.ndarray, keys: list[Key], sign: int) -> None:
    """Add each key's products of spikes to the triangle, or subtract them."""
    for channels, spikes in keys:
        later, earlier = np.tril_indices(len(channels))
        places = row_starts(channels)[later] + channels[earlier]
        together[places] += sign * spikes[later] * spikes[earlier]


@saveable
class Counts(Store):
    """What has been taught, summed over lessons. No array grows with their number.

    ``together`` counts each two channels spiking in one lesson, and ``paired`` each channel spiking
    while a neuron is taught. ``checksums`` is a counting Bloom filter: it can tell whether a pair
    was taught, which forgetting must know, and plays no part in any answer.
    """

    @classmethod
    def blank(cls, channels: int, neurons: int, weight: float) -> Self:
        # A sleep needs twice as much again as the triangle.
        limits.require_memory(
            f"counting {channels:,} channels for {neurons:,} neurons",
            channels * (6 * channels + 20 * neurons),
        )
        arrays: dict[str, np.ndarray] = {
            "together": np.zeros(channels * (channels + 1) // 2, np.int32),
            "paired": np.zeros((channels, neurons), np.int32),
            "taught": np.zeros((1, neurons), np.int64),
            "weights": np.full((channels, neurons), weight, np.float32),
            "checksums": np.zeros(_CHECKSUM_SLOTS, np.uint8),
            "totals": np.zeros(5, np.int64),
            "latest_key": np.zeros(channels, np.int32),
            "latest_taught": np.zeros((1, neurons), bool),
        }
        return cls(channels, arrays, np.zeros(neurons, np.int64))

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """The diagonal of ``together``."""
        return self.arrays["together"][row_starts(channels) + channels]

    def used(self) -> np.ndarray:
        """The channels that have spiked in some lesson."""
        return self.uses(np.arange(self.channels)).nonzero()[0]

    def require_room(self, keys: list[Key]) -> None:
        """Refuse lessons that could take a count past what it holds."""
        added = sum(int(key.spikes.max()) ** 2 for key in keys)
        if self.arrays["totals"][SQUARES] + added <= _LARGEST_COUNT:  # the sum of the diagonal
            return
        if int(self.uses(np.arange(self.channels)).max()) + added > _LARGEST_COUNT:
            raise LimitError(
                f"after {self.arrays['totals'][LESSONS]:,} lessons, a count has reached its limit "
                f"of {_LARGEST_COUNT:,}; forget some pairs, or start a new memory"
            )

    def note_checksums(self, key: Key, neurons: np.ndarray, sign: int) -> None:
        table, slots = self.arrays["checksums"], _slots(key, np.append(neurons, -1)).ravel()
        held = table[slots].astype(np.int64)
        table[slots] = np.where(held == _STUCK, held, np.maximum(held + sign, 0))

    def times_taught(self, key: Key) -> np.ndarray:
        """For each neuron, the lessons that taught it under exactly this key."""
        table, times = self.arrays["checksums"], np.zeros(self.shape[1], np.int64)
        if len(key.channels) and (lessons := table[_slots(key, np.array([-1]))].min()):
            noted = table[_slots(key, np.arange(len(times)))].min(axis=1)
            neurons = noted.nonzero()[0]
            paired = self.arrays["paired"][np.ix_(key.channels, neurons)] // key.spikes[:, None]
            times[neurons] = np.minimum(paired.min(axis=0), noted[neurons]).clip(max=lessons)
        return times

    def overwrite(self, other: "Counts") -> None:
        """To write zeros over untouched zeros would take up their memory."""
        if self.arrays["totals"].any() or other.arrays["totals"].any():
            super().overwrite(other)
        self.arrays["weights"][:] = other.arrays["weights"]
        self.pairs, self.lessons = other.pairs, other.lessons

    def widened(self, neurons: int, weight: float) -> "Counts":
        """A copy with more neurons, which have learnt nothing."""
        wider = self.blank(self.channels, neurons, weight)
        for name, array in self.arrays.items():
            if name != "together" or self.arrays["totals"][LESSONS]:  # untouched zeros are free
                wider.arrays[name][..., : array.shape[-1]] = array
        wider.pairs, wider.lessons = self.pairs, self.lessons
        return wider

    def saved_fields(self) -> dict[str, Any]:
        """Only the channels that have spiked, in the narrowest type: a small memory stays small."""
        arrays, used = dict(self.arrays), self.used()
        together, checksums = arrays["together"], arrays["checksums"]
        largest = self.uses(used).max(initial=0)
        narrow = np.min_scalar_type(largest) if largest < 2**16 else np.int32
        arrays["together"] = np.empty(len(used) * (len(used) + 1) // 2, narrow)
        for packed, places in _triangle(used):
            arrays["together"][packed] = together[places]
        unused = np.delete(arrays["weights"][:, 0], used)
        arrays |= {name: arrays[name][used] for name in _BY_CHANNEL}
        arrays["paired"] = arrays["paired"].astype(narrow)
        slots = checksums.nonzero()[0].astype(np.int32)
        arrays["checksums"] = checksums[slots]
        layout = {"channels": self.channels, "used": used, "slots": slots}
        return layout | {"weight": float(unused.max(initial=0)), "arrays": arrays} | self.tally

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        saved, channels = dict(fields["arrays"]), fields["channels"]
        used = checks.indices("the channels in use", fields["used"], channels)
        counts = cls.blank(channels, saved["taught"].shape[1], fields["weight"])
        arrays, together = counts.arrays, saved.pop("together")
        for packed, places in _triangle(used):
            arrays["together"][places] = together[packed]
        where = dict.fromkeys(_BY_CHANNEL, used) | {"checksums": fields["slots"]}
        for name, array in saved.items():
            arrays[name][where.get(name, ...)] = array
        counts.pairs, counts.lessons = (checks.whole(name, fields[name]) for name in counts.tally)
        return counts

    def __reduce__(self) -> tuple[Any, ...]:
        with self.lock:
            return self.from_saved_fields, (deepcopy(self.saved_fields()),)


def _slots(key: Key, neurons: np.ndarray) -> np.ndarray:
    """By (neuron, slot). Neuron -1 stands for the key alone."""
    counters = neurons[:, None] * _SLOTS_A_CHECKSUM + np.arange(_SLOTS_A_CHECKSUM)
    return randomness.below(_CHECKSUM_SLOTS, key.checksum(), counters)


def _triangle(used: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each row's place in a triangle of only these channels, and in the whole one."""
    for rank, start in enumerate(row_starts(used).tolist()):
        first = rank * (rank + 1) // 2
        yield slice(first, first + rank + 1), start + used[: rank + 1]
