"""Decoders for values of any type that :mod:`nmem.core.values` allows."""

import math
from bisect import insort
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
from nmem.errors import InvalidValueError
from nmem.memory import racing
from nmem.memory.answer import FAMILIAR

_PAST_CHANCE = 6.0  # standard deviations beyond the best that chance gives among so many labels
_HALVING = 4000  # values, among which scores are about half of what they are among a few
_MANY_CLASSES, _FALL = 50, 0.2  # beyond so many, known keys score less, by this power of the number
_KNEE = 0.9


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

    @property
    def _patterns_by_spelling(self) -> dict[str, Pattern]:
        return self.derived("by spelling", dict)

    def _pattern(self, number: int) -> Pattern:
        patterns, spelling = self._patterns_by_spelling, self._spellings[number]
        if spelling not in patterns:
            patterns[spelling] = self._new_pattern(number)
        return patterns[spelling]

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
    :param plain: whether the confidence is the value's own score. `faintest` then falls slowly once
        more than 50 values have neurons of their own. Otherwise, the confidence of such a value
        is its score less 0.3 of its rivals', and no less than 0.
    """

    faintest: float = checks.field(checks.real, 0, 1, default=0.2, kw_only=True)
    plain: bool = checks.field(checks.flag, default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        self._lines: list[int] = []  # each label's neuron, if it has its own
        self._freed: list[int] = []  # the neurons of labels that were dropped, ascending
        super().__attrs_post_init__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {"_lines": list(range(len(state["labels"]))), "_freed": []}  # in old pickles
        super().__setstate__(lacking | state)

    @property
    def grows(self) -> bool:
        return self.code.n == 1

    def match(self, answer: Any) -> Match:
        """The value whose neurons score best, if they score well enough, and its confidence."""
        scores = self._neuron_scores(answer)
        if not self.labels:
            return Match(None, 0.0)
        by_label = self._by_label(scores)
        match = self._best(by_label)
        is_faint = by_label.max() < self._least_score(scores, int(by_label.argmax()))
        return match._replace(value=None) if is_faint else match

    def nearest(self, answer: Any) -> Match:
        scores = self.shares(answer)
        return self._best(scores) if scores.any() else Match(None, 0.0)

    def _best(self, scores: np.ndarray) -> Match:
        value, score = self._copy(self.labels[scores.argmax()]), float(scores.max())
        if self.plain:
            return Match(value, _below_one(score))
        return Match(value, racing.lead(scores) if self.grows else min(1.0, score))

    def _least_score(self, scores: np.ndarray, best: int) -> float:
        least, count = self.faintest, len(self.labels)
        if not self.grows:  # shared neurons carry some of every other value's score
            others = np.delete(scores, self._neurons[best])
            luck = math.sqrt(2 * math.log(count)) + _PAST_CHANCE
            least = max(least, others.mean() + luck * others.std() / math.sqrt(self.code.n))
        elif self.plain:
            least *= min(1.0, _MANY_CLASSES / count) ** _FALL
        return min(least, FAMILIAR)

    def drop(self, neurons: np.ndarray) -> None:
        if len(neurons) != self.code.n:
            return
        with LABELLING, uninterrupted():
            for number in np.flatnonzero((self._neurons == neurons).all(axis=1))[::-1].tolist():
                self._known_neurons[0] = np.delete(self._neurons, number, axis=0)
                self._patterns_by_spelling.pop(self._spellings[number], None)
                del self.labels[number], self._spellings[number]
                if self.grows:
                    insort(self._freed, self._lines.pop(number))
            self._numbers = {each: number for number, each in enumerate(self._spellings)}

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
        lacking = self.code.m - len(scores)  # neurons that the memory has yet to grow
        return (np.pad(scores, (0, lacking)) if lacking > 0 else scores)[self._neurons].mean(axis=1)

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
    def _known_neurons(self) -> list[np.ndarray]:
        """Holds :attr:`_neurons`, as far as it has been worked out."""
        return self.derived("neurons", lambda: [np.zeros((0, self.code.n), np.int64)])

    @property
    def _neurons(self) -> np.ndarray:
        """By (label, n)."""
        kept = self._known_neurons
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

    def _add_new(self, spelling: str) -> None:
        if self.grows:
            self._lines.append(self._freed.pop(0) if self._freed else len(self._lines))
        super()._add_new(spelling)

    def _new_pattern(self, number: int) -> Pattern:
        if not self.grows:
            return super()._new_pattern(number)
        return from_phases(self.code, np.array([self._lines[number]]), np.zeros(1, np.int64))

    def saved_fields(self) -> dict[str, Any]:
        return super().saved_fields() | {"lines": self._lines}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        lines = fields.pop("lines", None)
        decoder = super().from_saved_fields(fields)
        if lines and decoder.grows:
            if len(set(lines)) != len(decoder.labels):
                raise InvalidValueError("each label must have a neuron of its own")
            decoder._lines = checks.indices("the labels' neurons", lines, decoder.code.m).tolist()
            decoder._freed = sorted(set(range(max(lines))).difference(lines))
        return decoder


def _below_one(score: float) -> float:
    """The score itself up to 0.9. Higher ones come ever nearer to 1, and keep their order."""
    room = 1 - _KNEE
    return score if score <= _KNEE else 1 - room * room / (score - _KNEE + room)
