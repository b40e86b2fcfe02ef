"""Decoders for values of any type that :mod:`nmem.core.values` allows."""

import math
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks, randomness
from nmem.core.codes import Pattern, check_signal, drawn_pattern, from_phases
from nmem.core.guard import uninterrupted
from nmem.core.saveable import Saveable, saveable
from nmem.core.spikes import Spikes, to_events
from nmem.core.values import column, spelling_of, spelt
from nmem.encoders.base import Match
from nmem.encoders.decoders.label import LABELLING, LabelEncoder
from nmem.memory import racing
from nmem.memory.answer import FAMILIAR

_PAST_CHANCE = 6.0  # standard deviations beyond the best that chance gives among so many labels
_HALVING = 4000  # values, among which scores are about half of what they are among a few


@saveable
@attrs.define(eq=False, slots=False)
class ValueEncoder(LabelEncoder, Saveable):
    """A :class:`LabelEncoder` for values of many types, each of which comes back as it was given.

    >>> import nmem
    >>> names = ValueEncoder(nmem.CyclicCode())
    >>> [names.decode(each) for each in names.encode_many([1, True, 1.0, {"floor": 1}])]
    [1, True, 1.0, {'floor': 1}]
    """

    def __attrs_post_init__(self) -> None:
        known, self.labels = self.labels, []
        self._spellings: list[str] = []
        self._numbers: dict[str, int] = {}
        self._add([*map(spelling_of, known)])

    def encode(self, value: Any) -> Pattern:
        return ValueEncoder.encode_many(self, [value])[0]

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        spellings = [*map(spelling_of, column(values))]
        self._add(spellings)
        return [self._pattern(self._numbers[each]) for each in spellings]

    def number_of(self, value: Any) -> int | None:
        """The place of `value` among `labels`, if it is one of them."""
        return self._numbers.get(spelling_of(value))

    def accepted(self, values: Any) -> list[Any]:
        return list(column(values))

    def knows(self, value: Any) -> bool:
        return self.number_of(value) is not None

    def closest(self, heard: Pattern) -> Match:
        match = super().closest(heard)
        return match if match.value is None else match._replace(value=self._copy(match.value))

    def _copy(self, label: Any) -> Any:
        """Whoever changes a list or dict that was recalled must not change what is stored."""
        is_container = isinstance(label, list | dict | tuple | np.ndarray)
        return spelt(spelling_of(label)) if is_container else label

    def _add(self, spellings: list[str]) -> None:
        with LABELLING:
            for spelling in spellings:
                if spelling not in self._numbers:
                    with uninterrupted():
                        self._add_new(spelling)

    def _add_new(self, spelling: str) -> None:
        self.labels.append(spelt(spelling))
        self._spellings.append(spelling)
        self._numbers[spelling] = len(self._numbers)

    def _pattern(self, number: int) -> Pattern:
        patterns: dict[int, Pattern] = self.derived("by number", dict)
        if number not in patterns:
            patterns[number] = self._new_pattern(number)
        return patterns[number]

    def _new_pattern(self, number: int) -> Pattern:
        key = randomness.stream(self.seed, "value", self._spellings[number])
        return drawn_pattern(self.code, key)

    def _tiebreak(self, label: Any) -> str:
        return spelling_of(label)

    def saved_fields(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False) | {"labels": self._spellings}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        labels = fields.pop("labels")
        encoder = cls(**fields)
        encoder._add(labels)
        return encoder


@saveable
@attrs.define(eq=False, slots=False)
class LabelledLines(ValueEncoder):
    """The decoder for a :class:`~nmem.LongTermMemory`: a value's neurons fire first.

    If the code's `n` is 1, each value has a neuron of its own, and `code` grows when they run out.
    Otherwise each has `n` random neurons, which it shares with other values.

    :param faintest: the lowest score at which a value is decoded.
    """

    faintest: float = checks.field(checks.real, 0, 1, default=0.2, kw_only=True)

    @property
    def grows(self) -> bool:
        return self.code.n == 1

    def match(self, answer: Any) -> Match:
        """The value whose neurons score best, and its confidence."""
        scores = self._neuron_scores(answer)
        if not self.labels:
            return Match(None, 0.0)
        by_label = self._by_label(scores)
        best = int(by_label.argmax())
        least, score = self.faintest, min(1.0, float(by_label[best]))
        if self.code.n > 1:  # shared neurons carry some of every other value's score
            others = np.delete(scores, self._neurons[best])
            luck = math.sqrt(2 * math.log(len(by_label))) + _PAST_CHANCE
            least = max(least, others.mean() + luck * others.std() / math.sqrt(self.code.n))
        value = self._copy(self.labels[best]) if score >= min(least, FAMILIAR) else None
        return Match(value, score if self.code.n > 1 else racing.lead(by_label))

    def verdict(self, answer: Any, chance: float) -> tuple[Match, bool]:
        match = self.match(answer)
        if chance and match.value is not None:
            scores = self.shares(answer)  # all of which fall as the memory fills
            if scores.max() * (1 + len(scores) / _HALVING) < chance:
                match = match._replace(value=None)
        return match, match.confidence >= FAMILIAR

    def closest(self, heard: Pattern) -> Match:
        return self.match(heard)

    def shares(self, answer: Any) -> np.ndarray:
        """For each of `labels`, the mean score of its neurons."""
        return self._by_label(self._neuron_scores(answer))

    def _by_label(self, scores: np.ndarray) -> np.ndarray:
        if self.code.n > 1:
            return scores[self._neurons].mean(axis=1)
        lacking = len(self.labels) - len(scores)  # labels that the memory has yet to be taught
        return np.pad(scores, (0, lacking)) if lacking > 0 else scores[: len(self.labels)]

    def _neuron_scores(self, answer: Any) -> np.ndarray:
        if isinstance(answer, racing.RaceAnswer):
            return answer.scores
        signal, code = getattr(answer, "spikes", answer), self.code
        if code.n == 1 and isinstance(signal, Spikes | Pattern):  # it may be from before a growth
            code = attrs.evolve(
                code, m=signal.size if isinstance(signal, Spikes) else signal.code.m
            )
        signal = check_signal("the answer", signal, code)
        if isinstance(signal, Spikes):
            return racing.unurged_scores(to_events(signal, code.dt), code)
        return np.bincount(signal.channels, minlength=code.m).astype(float)

    @property
    def _neurons(self) -> np.ndarray:
        """By (label, n)."""
        kept = self.derived("neurons", lambda: [np.zeros((0, self.code.n), np.int64)])
        if new := range(len(kept[0]), len(self.labels)):
            kept[0] = np.vstack([kept[0], *(self._pattern(number).channels for number in new)])
        return kept[0]

    def _add(self, spellings: list[str]) -> None:
        with LABELLING:
            count = len(self.labels) + len(
                {each for each in spellings if each not in self._numbers}
            )
            if self.code.n == 1 and count > self.code.m:
                self.code = attrs.evolve(self.code, m=max(count, self.code.m * 3 // 2))
            super()._add(spellings)

    def _new_pattern(self, number: int) -> Pattern:
        if self.code.n > 1:
            return super()._new_pattern(number)
        return from_phases(self.code, np.array([number]), np.zeros(1, np.int64))
