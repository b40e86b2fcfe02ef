"""The counts behind sleeping synapses."""

import hashlib
import os
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import LimitError
from nmem.learnt.ledger import Ledger
from nmem.learnt.old_ledger import OldLedger
from nmem.learnt.store import Store

# The entries of `totals`.
LESSONS, SQUARES, UNSLEPT, NEXT_VISIT, SLEEP_IS_DUE, IS_SET_BY_HAND = range(6)

_LARGEST_COUNT = 2**31 - 1
_HEAVIEST, _NEGLIGIBLE = 2.0**64, 2.0**-30  # weights of a lesson, well within float32
_IDLE = 1e-4  # of a lesson
_SCALED_AT_ONCE = 2**16
_BY_CHANNEL, _WORKED_OUT = ("paired", "shares"), ("weights", "fresh")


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


Pair = tuple[Key, np.ndarray]  # with the neurons that are taught


def row_starts(channels: np.ndarray) -> np.ndarray:
    """A symmetric matrix is kept as its lower triangle: entry (i, j) is at ``start[i] + j``."""
    return channels * (channels + 1) // 2


def count_together(together: np.ndarray, keys: list[Key], weight: Any) -> None:
    """Add each key's products of spikes to the triangle, times `weight`."""
    for channels, spikes in keys:
        later, earlier = np.tril_indices(len(channels))
        places = row_starts(channels)[later] + channels[earlier]
        together[places] += weight * spikes[later] * spikes[earlier]


@saveable
class Counts(Store):
    """What has been taught, summed over lessons, and the shares that follow from it.

    ``together`` counts each two channels spiking in one lesson, and ``paired`` each channel spiking
    while a neuron is taught. ``own`` sums each neuron's scores for the keys that taught it. Each
    row of ``weights`` is worked out from ``shares`` when it is needed, and is then ``fresh``.

    Counts that fade are floats. They are not made smaller; each lesson weighs more than the last.
    """

    def __init__(self, *arguments: Any, **tally: Any) -> None:
        super().__init__(*arguments, **tally)
        self.ledger = Ledger()
        self.old_ledger: OldLedger | None = None
        #: For a batch under way, whether it will end with a sleep. By process: a fork is in none.
        self.batches: dict[int, bool] = {}

    @property
    def only_counts(self) -> bool:
        """Whether a sleep is about to make all other work on the shares needless."""
        return self.batches.get(os.getpid(), False)

    @classmethod
    def blank(cls, channels: int, neurons: int, fading: bool = False) -> Self:
        # A sleep needs twice as much again as the triangle.
        limits.require_memory(
            f"counting {channels:,} channels for {neurons:,} neurons",
            channels * (6 * channels + 24 * neurons),
        )
        count = np.float32 if fading else np.int32
        arrays: dict[str, np.ndarray] = {
            "together": np.zeros(channels * (channels + 1) // 2, count),
            "paired": np.zeros((channels, neurons), count),
            "taught": np.zeros((1, neurons), np.float64 if fading else np.int64),
            "shares": np.zeros((channels, neurons), np.float32),
            "own": np.zeros((1, neurons)),
            "weights": np.zeros((channels, neurons), np.float32),
            "fresh": np.zeros(channels, bool),
            "totals": np.zeros(6, np.int64),
            "weighing": np.array([1.0, 0.0]),  # the latest lesson, and all of them
        }
        return cls(channels, arrays, np.zeros(neurons, np.int64))

    @property
    def fades(self) -> bool:
        return self.arrays["together"].dtype.kind == "f"

    @property
    def weight(self) -> float:
        """What the latest lesson added to a count."""
        return float(self.arrays["weighing"][0])

    @property
    def mass(self) -> float:
        """The number of lessons, of which one that has faded is only a part."""
        return float(self.arrays["weighing"][1]) / self.weight

    def uses(self, channels: np.ndarray) -> np.ndarray:
        """The diagonal of ``together``."""
        return self.arrays["together"][row_starts(channels) + channels]

    def used(self) -> np.ndarray:
        """The channels that have spiked in some lesson."""
        return self.uses(np.arange(self.channels)).nonzero()[0]

    def require_room(self, keys: list[Key]) -> None:
        """Refuse lessons that could take a count past what it holds."""
        if self.fades:
            return
        added = sum(int(key.spikes.max()) ** 2 for key in keys)
        if self.arrays["totals"][SQUARES] + added <= _LARGEST_COUNT:  # the sum of the diagonal
            return
        if int(self.uses(np.arange(self.channels)).max()) + added > _LARGEST_COUNT:
            raise LimitError(
                f"after {self.arrays['totals'][LESSONS]:,} lessons, a count has reached its limit "
                f"of {_LARGEST_COUNT:,}; forget some pairs, or start a new memory"
            )

    def scores(self, key: Key) -> np.ndarray:
        """The sum of a key's shares, for each neuron."""
        return key.spikes.astype(np.float32) @ self.arrays["shares"].take(key.channels, axis=0)

    def shift(self, channels: np.ndarray, neurons: np.ndarray | None, steps: np.ndarray) -> None:
        """Add to the shares of these channels, for these neurons or for all."""
        arrays = self.arrays
        place = channels if neurons is None else np.ix_(channels, neurons)
        arrays["shares"][place] += steps
        gained = np.einsum("ij,ij->j", steps, arrays["paired"][place], dtype=float)
        arrays["own"][0, ... if neurons is None else neurons] += gained
        arrays["fresh"][:] = False

    def set_shares(self, shares: np.ndarray) -> None:
        arrays = self.arrays
        arrays["shares"][:] = shares
        arrays["own"][0] = np.einsum("ij,ij->j", arrays["shares"], arrays["paired"], dtype=float)
        arrays["fresh"][:] = False

    def clear_idle(self, neurons: np.ndarray) -> None:
        """Those of these neurons that have no lesson left become as new, to the last rounding."""
        idle = neurons[self.arrays["taught"][0, neurons] <= _IDLE * self.weight]
        for name in "paired", "taught", "shares", "own":
            self.arrays[name][:, idle] = 0

    def age(self, horizon: int) -> None:
        """Make the next lesson heavier, so that it weighs twice one of a `horizon` ago."""
        arrays = self.arrays
        arrays["weighing"][0] *= 2 ** (1 / horizon)
        if self.weight < _HEAVIEST:
            return
        for name in "together", "paired", "taught", "own", "weighing":
            flat = arrays[name].reshape(-1)
            for first in range(0, len(flat), _SCALED_AT_ONCE):
                part = flat[first : first + _SCALED_AT_ONCE]
                part *= (abs(part) > _NEGLIGIBLE * _HEAVIEST) / part.dtype.type(_HEAVIEST)
        self.ledger.scale(1 / _HEAVIEST, _NEGLIGIBLE)

    def add(self, pairs: list[Pair], count: Callable[..., None]) -> None:
        """Count lessons. `count` does the work of :func:`count_together`."""
        weight = self.arrays["together"].dtype.type(self.weight)
        self._count(pairs, 1, weight, count)
        for key, neurons in pairs:
            self.ledger.note(key.checksum(), neurons, 1, float(weight) if self.fades else None)

    def take_back(self, key: Key, neurons: np.ndarray, count: Callable[..., None]) -> None:
        """Subtract one lesson that was counted."""
        checksum = key.checksum()
        weight = self.ledger.mean_weight(checksum, neurons[0]) if self.fades else None
        self._count([(key, neurons)], -1, self.arrays["together"].dtype.type(weight or 1), count)
        if self.old_ledger is None or self.ledger.times_taught(checksum, neurons).all():
            self.ledger.note(checksum, neurons, -1, weight)
        else:
            self.old_ledger.take_back(checksum, neurons)
            self.ledger.vacated.append(neurons)

    def _count(self, pairs: list[Pair], sign: int, weight: Any, count: Callable[..., None]) -> None:
        arrays, signed = self.arrays, sign * weight
        count(arrays["together"], [key for key, _ in pairs], signed)
        for key, neurons in pairs:
            place = key.channels[:, None], neurons
            arrays["paired"][place] += signed * key.spikes[:, None]
            arrays["taught"][0, neurons] += signed
            if not self.only_counts:
                arrays["own"][0, neurons] += float(signed) * (key.spikes @ arrays["shares"][place])
            arrays["totals"][SQUARES] += sign * int(key.spikes @ key.spikes)
        arrays["weighing"][1] += float(signed) * len(pairs)
        arrays["totals"][LESSONS] += sign * len(pairs)
        arrays["totals"][UNSLEPT] += len(pairs)
        arrays["fresh"][:] = False

    def times_taught(self, key: Key, neurons: np.ndarray | None = None) -> np.ndarray:
        """For each of these neurons, or of all, the lessons that taught it under exactly `key`."""
        neurons = np.arange(self.shape[1]) if neurons is None else neurons
        times = self.ledger.times_taught(key.checksum(), neurons)
        if self.old_ledger is not None and len(key.channels):
            times += self.old_ledger.times_taught(key.checksum(), neurons)
            noted = times.nonzero()[0]
            paired = self.arrays["paired"][np.ix_(key.channels, neurons[noted])]
            times[noted] = np.minimum(times[noted], (paired // key.spikes[:, None]).min(axis=0))
        return times

    def holds_value(self, neurons: np.ndarray) -> bool:
        """Whether any lesson that is still counted may have taught just these neurons."""
        if self.old_ledger is not None:
            return bool(self.arrays["taught"][0, neurons].all())
        return self.ledger.holds_value(neurons)

    def deciding_arrays(self) -> list[np.ndarray]:
        return [self.arrays[name] for name in ("taught", "own", "totals")]

    def overwrite(self, other: "Counts") -> None:
        """To write zeros over untouched zeros would take up their memory."""
        if self.arrays["totals"].any() or other.arrays["totals"].any():
            super().overwrite(other)
        self.arrays["fresh"][:] = False
        self.pairs, self.lessons = other.pairs, other.lessons
        self.ledger, self.old_ledger = deepcopy((other.ledger, other.old_ledger))

    def widened(self, neurons: int) -> "Counts":
        """The same counts with more neurons. It takes over all that does not depend on them."""
        wider = self.blank(self.channels, neurons, self.fades)
        for name, array in self.arrays.items():
            if array.ndim == 1 and name != "fresh":
                wider.arrays[name] = array
            elif name not in _WORKED_OUT:
                wider.arrays[name][:, : array.shape[1]] = array
        for name in "pairs", "lessons", "ledger", "old_ledger", "lock":
            setattr(wider, name, getattr(self, name))
        return wider

    def saved_fields(self) -> dict[str, Any]:
        """Only the channels that have spiked, in the narrowest type: a small memory stays small."""
        arrays = {name: array for name, array in self.arrays.items() if name not in _WORKED_OUT}
        together, used = arrays["together"], self.used()
        largest = self.uses(used).max(initial=0)
        narrow = together.dtype if self.fades or largest >= 2**16 else np.min_scalar_type(largest)
        arrays["together"] = np.empty(len(used) * (len(used) + 1) // 2, narrow)
        for packed, places in _triangle(used):
            arrays["together"][packed] = together[places]
        arrays |= {name: arrays[name][used] for name in _BY_CHANNEL}
        arrays["paired"] = arrays["paired"].astype(narrow)
        ledgers = {
            "ledger": self.ledger.as_arrays(),
            "old_ledger": self.old_ledger and self.old_ledger.as_arrays(),
        }
        return {"channels": self.channels, "used": used, "arrays": arrays} | ledgers | self.tally

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        if "slots" in fields:
            fields = _from_version_4(fields)
        saved, channels = dict(fields["arrays"]), fields["channels"]
        used = checks.indices("the channels in use", fields["used"], channels)
        together = saved.pop("together")
        counts = cls.blank(channels, saved["taught"].shape[1], together.dtype.kind == "f")
        for packed, places in _triangle(used):
            counts.arrays["together"][places] = together[packed]
        for name, array in saved.items():
            counts.arrays[name][used if name in _BY_CHANNEL else ...] = array
        counts.pairs, counts.lessons = (checks.whole(name, fields[name]) for name in counts.tally)
        counts.ledger = Ledger.from_arrays(**fields["ledger"])
        counts.old_ledger = fields["old_ledger"] and OldLedger.from_arrays(**fields["old_ledger"])
        return counts

    def __reduce__(self) -> tuple[Any, ...]:
        with self.lock:
            return self.from_saved_fields, (deepcopy(self.saved_fields()),)


def _from_version_4(fields: dict[str, Any]) -> dict[str, Any]:
    """Such files hold weights and no shares, so they are read as weights that were set by hand."""
    old = fields["arrays"]
    lessons, squares, pressure, slept_at, _ = old["totals"].tolist()
    is_due = pressure > min(slept_at, fields["channels"] // 2)
    arrays = {name: old[name] for name in ("together", "paired", "taught")}
    arrays["shares"] = old["weights"]
    arrays["totals"] = np.array([lessons, squares, pressure, 0, is_due, True])
    arrays["weighing"] = np.array([1.0, lessons])
    old_ledger = {"slots": fields["slots"], "counts": old["checksums"]} if lessons else None
    return fields | {"arrays": arrays, "ledger": Ledger().as_arrays(), "old_ledger": old_ledger}


def _triangle(used: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each row's place in a triangle of only these channels, and in the whole one."""
    for rank, start in enumerate(row_starts(used).tolist()):
        first = rank * (rank + 1) // 2
        yield slice(first, first + rank + 1), start + used[: rank + 1]
