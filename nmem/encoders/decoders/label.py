"""Labels: unrelated patterns for names and whole numbers."""

import math
import warnings
from collections.abc import Iterable
from copy import copy
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, randomness
from nmem.core.codes import Pattern, drawn_pattern, log2_choose
from nmem.core.guard import Lock, uninterrupted
from nmem.core.saveable import saveable
from nmem.core.values import column, spelling_of, spelt
from nmem.encoders.base import Decoder, Match, heard_pattern
from nmem.encoders.decoders.label_index import LabelIndex
from nmem.errors import InvalidTypeError, InvalidValueError, NmemWarning

Label = str | int | float | tuple

_ROOM_FOR_ALL = 64  # bits, in a choice of channels
LABELLING = Lock()  # held while any encoder's labels change; that is too brief to need one each


def _plain(label: Any) -> Label:
    label = arrays.only_entry(label)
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

    labels: list[Any] = attrs.field(factory=list, kw_only=True, repr=False)

    timed = False

    def __attrs_post_init__(self) -> None:
        known, self.labels = self.labels, []
        for label in known:
            LabelEncoder.encode(self, label)

    def encode(self, value: Any) -> Pattern:
        label = _plain(value)
        with LABELLING:
            patterns = self._patterns
            if label not in patterns:
                with uninterrupted():
                    patterns[label] = self._drawn(label)
                    self.labels.append(label)
                self._warn_if_shared(label)
            return patterns[label]

    def _warn_if_shared(self, label: Label) -> None:
        """Patterns are random, so in a small code two labels may get the same channels."""
        if log2_choose(self.code.m, self.code.n) < _ROOM_FOR_ALL:
            owners: dict[bytes, Label] = self.derived("owners", dict, self.labels)
            owner = owners.setdefault(self._patterns[label].channels.tobytes(), label)
            if owner != label:
                message = (
                    f"the labels {owner!r} and {label!r} have the same channels in the "
                    f"{self.code}. "
                    "Use a larger code, or LabelledLines to give each label a channel of its own"
                )
                warnings.warn(message, NmemWarning, stacklevel=3)

    def accepted(self, values: Any) -> list[Any]:
        """It takes labels that are equal for one, such as 1 and True."""
        values = super().accepted(values)
        if type(self) is not LabelEncoder or all(type(value) is str for value in values):
            return values
        first = {label: spelling_of(label) for label in self.labels}
        for spelling in map(spelling_of, column([*map(arrays.only_entry, values)])):
            value = spelt(spelling)
            known = isinstance(value, str | int | float | tuple)
            if not known or first.setdefault(value, spelling) != spelling:
                raise InvalidValueError(
                    f"this memory's LabelEncoder would not give the label {value!r} back in its "
                    "own type; a new ValueMemory with no decoder of yours would"
                )
        return values

    def fit(self, values: Iterable[Any]) -> Self:
        """Learn labels, so that they can be decoded. No pattern changes."""
        self.encode_many(values)
        return self

    def closest(self, heard: Pattern) -> Match:
        if not self.labels:
            return Match(None, 0.0)
        indices, hits = self._index.best(heard.channels)
        tied = [self.labels[index] for index in indices]
        if len(tied) > 1 and self.judged(True, hits, heard, len(self.labels)).value:
            tied.sort(key=lambda label: (self._lateness(heard, label), self._tiebreak(label)))
        return self.judged(tied[0], hits, heard, len(self.labels))

    def shares(self, answer: Any) -> np.ndarray:
        """For each of `labels`, the share of its pattern that is in a memory's `answer`.

        Of those that tie for the most, the one that :meth:`decode` picks is slightly ahead.
        """
        shares = self._index.hits(answer.fired) / self.code.n
        if len(shares) > 1 and np.count_nonzero(shares == shares.max()) > 1:
            heard = heard_pattern(answer, self.code)
            tied = np.flatnonzero(shares == shares.max()).tolist()
            labels = self.labels
            best = min(
                tied, key=lambda i: (self._lateness(heard, labels[i]), self._tiebreak(labels[i]))
            )
            shares[[each for each in tied if each != best]] *= 1 - 0.1 / self.code.n
        return shares

    def _tiebreak(self, label: Any) -> str:
        return _spelling(label)

    def _drawn(self, label: Label) -> Pattern:
        return drawn_pattern(self.code, randomness.stream(self.seed, "label", _spelling(label)))

    @property
    def _patterns(self) -> dict[Label, Pattern]:
        return self.derived(
            "patterns", lambda: {each: self._drawn(each) for each in self.labels}, self.labels
        )

    @property
    def _index(self) -> LabelIndex:
        with LABELLING:
            index = self.derived("index", lambda: LabelIndex(self.code.n, self.code.m), self.labels)
            if new := self.labels[index.count :]:
                channels = np.array([self.encode(label).channels for label in new])
                with uninterrupted():
                    index.add(channels)
        return index

    def __getstate__(self) -> dict[str, Any]:
        with LABELLING:
            return {name: copy(value) for name, value in super().__getstate__().items()}

    def _lateness(self, heard: Pattern, label: Label) -> float:
        """Neurons fire earlier under a key that matches better."""
        pattern, cycle = self.encode(label), self.code.cycle
        _, ours, theirs = np.intersect1d(pattern.channels, heard.channels, return_indices=True)
        return float(((heard.times[theirs] - pattern.times[ours] + cycle / 2) % cycle).sum())
