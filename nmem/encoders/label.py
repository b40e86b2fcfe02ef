"""Labels: unrelated patterns for names and whole numbers."""

import math
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import randomness
from nmem.core.codes import Pattern, drawn_pattern
from nmem.core.saveable import saveable
from nmem.encoders.base import Decoder, Match
from nmem.errors import InvalidTypeError, InvalidValueError

Label = str | int | float | tuple


def _plain(label: Any) -> Label:
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    if not isinstance(label, str | int | float):
        raise InvalidTypeError(f"a label is text, a number or a tuple of them, got {label!r}")
    if isinstance(label, float) and math.isnan(label):
        raise InvalidValueError("a label cannot be NaN")
    return label


def _spelling(label: Label) -> str:
    """The same for labels that Python holds equal, such as 1 and 1.0."""
    if isinstance(label, tuple):
        return f"({','.join(map(_spelling, label))})"
    if isinstance(label, str):
        return f"{len(label)}:{label}"
    return str(int(label) if label % 1 == 0 else label)


@saveable
@attrs.define(eq=False, slots=False)
class LabelEncoder(Decoder):
    """A random pattern for each label, fixed by the seed. It decodes the `labels` it has seen.

    >>> import nmem
    >>> names = LabelEncoder(nmem.CyclicCode())
    >>> names.match(names.encode("cat"))
    Match(value='cat', confidence=1.0)
    """

    labels: list[Label] = attrs.field(factory=list, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        self._patterns: dict[Label, Pattern] = {}
        self._channels = np.zeros((0, self.code.n), np.int64)
        known, self.labels = self.labels, []
        self.fit(known)

    def encode(self, value: Any) -> Pattern:
        label = _plain(value)
        if label not in self._patterns:
            key = randomness.stream(self.seed, "label", _spelling(label))
            self._patterns[label] = drawn_pattern(self.code, key)
            self.labels.append(label)
        return self._patterns[label]

    def fit(self, values: Iterable[Any]) -> Self:
        """Learn labels, so that they can be decoded. No pattern changes."""
        self.encode_many(values)
        return self

    def closest(self, heard: Pattern) -> Match:
        labels, channels = self.labels[:], self._channels
        if not labels:
            return Match(None, 0.0)
        if len(channels) != len(labels):
            channels = self._channels = np.array([self._patterns[each].channels for each in labels])
        fired = np.zeros(self.code.m, bool)
        fired[heard.channels] = True
        hits = fired[channels].sum(axis=1)
        tied = [labels[index] for index in np.flatnonzero(hits == hits.max())]
        best = min(tied, key=lambda label: (self._lateness(heard, label), _spelling(label)))
        return self.judged(best, int(hits.max()), heard, len(labels))

    def _lateness(self, heard: Pattern, label: Label) -> float:
        """Neurons fire earlier under a key that matches better."""
        pattern, cycle = self._patterns[label], self.code.cycle
        _, ours, theirs = np.intersect1d(pattern.channels, heard.channels, return_indices=True)
        return float(((heard.times[theirs] - pattern.times[ours] + cycle / 2) % cycle).sum())
