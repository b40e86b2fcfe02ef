"""Encoders in which time carries meaning: the channels say what, and the phases say when."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness, spike_lists
from nmem.core.codes import Pattern, from_phases
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.encoders.base import Encoder
from nmem.encoders.decoders.label import LabelEncoder
from nmem.encoders.fittable.vector import CyclicNofMEncoder, fitted
from nmem.errors import InvalidValueError

_FEATURES = 512  # more units than this share features, under random signs
_BLUR = 0.5  # of a slice


def _in_order(encoder: Encoder, items: Sequence[Pattern]) -> Pattern:
    """Equal shares of the items' channels, at phases that follow from each item's position."""
    code, key = encoder.code, randomness.stream(encoder.seed, "sequence")
    checks.whole("the length of a sequence", len(items), 1, code.n)
    turns, channels, positions = [], [], []
    for item in dict.fromkeys(items):
        places = np.array([place for place, each in enumerate(items) if each == item])
        # A fixed ranking keeps the same channels wherever the item stands.
        channels.append(item.channels[np.argsort(randomness.bits(key, item.channels))])
        turns.append(np.arange(len(item)) // len(places))
        positions.append(np.resize(places, len(item)))
    turn, channel, position = map(np.concatenate, (turns, channels, positions))
    order = np.lexsort((randomness.bits(key, channel, 1), turn))
    kept = order[np.sort(np.unique(channel[order], return_index=True)[1])[: code.n]]
    # Not a slot for each position: a sequence would then be its own rotations, played late.
    phases = randomness.below(code.steps, key, channel[kept], position[kept], 2)
    return from_phases(code, channel[kept], phases)


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class SequenceEncoder(Encoder):
    """A sequence of up to `n` items. The same items in another order give other phases.

    :param items: the encoder of one item; by default, items are labels.

    >>> import nmem
    >>> order = SequenceEncoder(nmem.CyclicCode())
    >>> abc, cab = order.encode("abc"), order.encode("cab")
    >>> abc.overlap(cab), abc == cab
    (1.0, False)
    """

    items: Encoder | None = checks.field(checks.instance, Encoder, default=None)

    def fit(self, values: Iterable[Any]) -> Self:
        if self.items is not None:
            self.items.fit(
                [
                    item
                    for each in arrays.samples(values)
                    for item in arrays.samples(arrays.in_order(each))
                ]
            )
        return self

    def encode(self, value: Any) -> Pattern:
        items = self.items or LabelEncoder(self.code, self.seed)
        if items.code != self.code:
            raise InvalidValueError(f"the items use the {items.code}, not the {self.code}")
        return _in_order(self, items.encode_many(arrays.in_order(value)))


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class SpikeTrainEncoder(Encoder):
    """A recording of any length, from any number of units, as the sequence of its activity.

    It is :class:`~nmem.Spikes`, Neo spike trains, or each unit's list of times, which then lasts
    from the first spike to the last. Its length is ignored. :meth:`fit` sets the `centre`, the
    usual activity, so that only departures from it count.

    :param slices: the equal spans of time that it is cut into.
    """

    slices: int = checks.field(checks.whole, 1, default=8)
    centre: np.ndarray | None = fitted()

    def fit(self, values: Iterable[Any]) -> Self:
        activity = [self._activity(value) for value in values]
        if not activity:
            raise InvalidValueError("fit needs at least one sample")
        self.centre = np.mean(activity, axis=(0, 1))
        return self

    def encode(self, value: Any) -> Pattern:
        activity = self._activity(value)
        usual = activity.mean(axis=0) / 2 if self.centre is None else self.centre
        moments = self.derived("moments", lambda: CyclicNofMEncoder(self.code, self.seed))
        return _in_order(self, moments.encode_many(activity - usual))

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        return super().to_signal(name, self.encode(value) if isinstance(value, Spikes) else value)

    def _activity(self, value: Any) -> np.ndarray:
        """By (slice, feature), with a root mean square of one."""
        spikes = spike_lists.as_spikes(value)
        units, unit = np.unique(spikes.channels, return_inverse=True)
        distances = (
            np.arange(self.slices)[:, None] + 0.5 - spikes.times / spikes.duration * self.slices
        )
        near = np.exp(-0.5 * (distances / _BLUR) ** 2)
        rates = np.sqrt([np.bincount(unit, each, len(units)) for each in near])
        signs = np.where(units < _FEATURES, 1, 1 - 2 * randomness.below(2, 0, units))
        activity = np.array(
            [np.bincount(units % _FEATURES, signs * each, _FEATURES) for each in rates]
        )
        return activity / (np.sqrt(np.mean(activity**2.0)) or 1)
