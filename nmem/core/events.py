"""Spikes as the engine holds them: whole steps, sorted, unchecked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmem.core.saveable import saveable


@saveable
class Events(NamedTuple):
    """Spikes in order of step, then channel. Both arrays are int64."""

    steps: np.ndarray
    channels: np.ndarray

    @property
    def size(self) -> int:
        return len(self.steps)

    def largest_burst(self) -> int:
        """The most spikes in one step."""
        return int(np.unique(self.steps, return_counts=True)[1].max(initial=0))

    def shifted(self, steps: int) -> "Events":
        return Events(self.steps + steps, self.channels) if steps else self

    def split(self, step: int) -> tuple["Events", "Events"]:
        """The spikes before `step`, and the rest."""
        if not len(self.steps) or self.steps[-1] < step:
            return self, NO_EVENTS
        cut = self.steps.searchsorted(step)
        return (
            Events(self.steps[:cut], self.channels[:cut]),
            Events(self.steps[cut:], self.channels[cut:]),
        )

    def between(self, start: int, stop: int) -> "Events":
        return self.split(stop)[0].split(start)[1]


NO_EVENTS = Events(np.zeros(0, np.int64), np.zeros(0, np.int64))

_CHANNEL_BITS = 24


def in_order(steps: np.ndarray, channels: np.ndarray) -> Events:
    """Sort spikes into :class:`Events`."""
    if not len(steps):
        return NO_EVENTS
    origin = steps.min()
    packed = np.sort((steps - origin) << _CHANNEL_BITS | channels)
    return Events((packed >> _CHANNEL_BITS) + origin, packed & (2**_CHANNEL_BITS - 1))


def merge(trains: Sequence[Events]) -> Events:
    """Every spike of every train. Two on one channel in one step both stay."""
    trains = [train for train in trains if len(train.steps)]
    if len(trains) < 2:
        return trains[0] if trains else NO_EVENTS
    return in_order(
        np.concatenate([train.steps for train in trains]),
        np.concatenate([train.channels for train in trains]),
    )
