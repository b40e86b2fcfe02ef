"""A memory that takes values and gives values."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.guard import Lock, uninterrupted
from nmem.core.parts import overridden_later
from nmem.core.saveable import Saveable, saveable
from nmem.core.values import column, spelling_of, spelt
from nmem.encoders import Decoder, Encoder, LabelEncoder, Match, auto, kinds
from nmem.encoders.choosing import Purpose
from nmem.encoders.lines import LabelledLines, ValueEncoder
from nmem.encoders.phrases import PhraseEncoder
from nmem.errors import FileError, InvalidValueError, StoreInterrupted
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.memory.answer import FAMILIAR, Answer
from nmem.memory.associative import AssociativeMemory, Progress
from nmem.memory.longterm import LongTermMemory

_ENOUGH_LESSONS, _MOST_PASSES = 30_000, 20
_PRIOR_PAIRED = 0.016  # just under the share at which a synapse of `lasting` is neutral

_FIRST_CLASSES = 16
USUAL_CAPACITY, _NEURONS_A_VALUE = 10_000, 8
_RIDGE_TO_CLASSIFY, _RIDGE_TO_IDENTIFY, _RIDGE_IF_GRADED = 0.2, 1.0, 0.01
_FAINTEST, _FAINTEST_TO_IDENTIFY = 0.18, 0.28  # only text is often asked for by so faint a likeness
_HALVING = 4000  # values, among which scores are about half of what they are among a few
_SPIKES_AT_ONCE, _PARTS_KEPT = 2**20, 32
_MOST_COUNTED = 2**14  # channels, whose counts grow as their square


def long_term_parts(
    encoder: Encoder, capacity: int | None, seed: int
) -> tuple[LongTermMemory, LabelledLines]:
    """To identify up to `capacity` things or, with none, to classify."""
    code, ridge = attrs.evolve(encoder.code, n=1, m=_FIRST_CLASSES), _RIDGE_TO_CLASSIFY
    faintest = _FAINTEST
    if capacity:
        neurons = max(min(max(capacity, 256), 2048), capacity // _NEURONS_A_VALUE)
        code, ridge = attrs.evolve(code, n=_NEURONS_A_VALUE, m=neurons), _RIDGE_TO_IDENTIFY
        faintest = _FAINTEST if isinstance(encoder, PhraseEncoder) else _FAINTEST_TO_IDENTIFY
    ridge = _RIDGE_IF_GRADED if encoder.levels > 1 else ridge
    memory = LongTermMemory(
        encoder.code, code, seed, capacity=capacity, ridge=ridge, levels=encoder.levels
    )
    return memory, LabelledLines(code, seed, faintest=faintest)


def _suits_long_term(encoder: Encoder) -> bool:
    timed = encoder.timed or overridden_later(encoder, "encode", than="timed")
    return not timed and encoder.code.m <= _MOST_COUNTED * encoder.levels


def timed_memory(
    key_code: CyclicCode, data_code: CyclicCode, purpose: Purpose, seed: int
) -> AssociativeMemory:
    """For keys or values whose phases matter."""
    if purpose == "identify":
        return AssociativeMemory(key_code, data_code, seed=seed)
    # A class is known from a few of its examples, so what they lack says little against it.
    return AssociativeMemory(key_code, data_code, "lasting", seed, prior_paired=_PRIOR_PAIRED)


def teach(
    memory: AssociativeMemory, keys: list, data: list, passes: int | None, progress: Progress = None
) -> None:
    """A `lasting` memory corrects its errors best when the classes come mixed, and rehearsed."""
    if memory.preset == "lasting":
        draws = randomness.bits(randomness.stream(memory.seed, "order"), np.arange(len(keys)))
        keys, data = ([each[index] for index in np.argsort(draws)] for each in (keys, data))
    passes = passes_for(memory, len(keys)) if passes is None else passes
    memory.store_many(keys, data, passes=passes, progress=progress)


def passes_for(memory: AssociativeMemory, pairs: int) -> int:
    """A `lasting` memory rehearses a small batch, unless that would crowd out older pairs."""
    if memory.preset != "lasting" or pairs < memory.usage.pairs:
        return 1
    return max(1, min(_MOST_PASSES, pairs, math.ceil(_ENOUGH_LESSONS / max(pairs, 1))))


@saveable
@attrs.define(eq=False)
class ValueMemory(Saveable):
    """Learns that keys recall values, from the first example and in any order.

    It is an encoder, a memory and a decoder, used and saved as one. Whatever is not given is chosen
    when the first key is stored.

    :param encoder: for keys. By default it suits their `kind`, and needs no fitting.
    :param memory: by default, a :class:`LongTermMemory`. Under a decoder of your own, or an encoder
        whose phases matter, it is ``lasting`` to classify, and ``balanced`` to identify.
    :param decoder: for what is recalled. By default, values come back just as they were given.
    :param purpose: ``"classify"`` if many keys share a value. With ``"identify"``, each key has one
        value, which storing under it again replaces.
    :param kind: ``"rows"``, ``"vectors"``, ``"text"``, ``"images"``, ``"sounds"``, ``"events"``,
        ``"series"`` or ``"spikes"``. By default, the first keys show it.
    :param capacity: how many keys there are to identify; by default, up to 10,000.

    >>> pets = ValueMemory()
    >>> pets.store_many(["the cat sat on the mat", "a dog barked at the moon"], ["cat", "dog"])
    >>> pets.recall_many(["the cat sat on teh mat", "hello world"])
    ['cat', None]
    """

    encoder: Encoder | None = checks.field(checks.instance, Encoder, default=None)
    memory: AssociativeMemory | None = checks.field(
        checks.instance, AssociativeMemory, default=None
    )
    decoder: Decoder = checks.field(checks.instance, Decoder, default=None)
    purpose: Purpose = attrs.field(default="classify", kw_only=True)
    seed: int = checks.field(checks.whole, default=0, kw_only=True)
    kind: kinds.Kind | None = attrs.field(default=None, kw_only=True, converter=kinds.checked)
    capacity: int | None = checks.field(checks.whole, 1, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.purpose not in ("classify", "identify"):
            raise InvalidValueError(
                f"purpose must be 'classify' or 'identify', got {self.purpose!r}"
            )
        if self.capacity and self.purpose != "identify":
            raise InvalidValueError(
                'capacity is for purpose="identify"; classes grow by themselves'
            )
        self.lock = Lock()
        if self.decoder is None:
            code = self.memory.data_code if self.memory else CyclicCode()
            racing = isinstance(self.memory, LongTermMemory)
            self.decoder = (LabelledLines if racing else ValueEncoder)(code, self.seed)
            self._own_decoder = self.decoder
        if self.encoder is not None:
            self.memory, self.decoder = self._parts_for(self.encoder)

    def _parts_for(self, encoder: Encoder) -> tuple[AssociativeMemory, Decoder]:
        if self.memory is not None:
            return self.memory, self.decoder
        decoder = self.decoder
        if self._may_choose_decoder:
            if _suits_long_term(encoder):
                capacity = (self.capacity or USUAL_CAPACITY) if self.purpose == "identify" else None
                return long_term_parts(encoder, capacity, self.seed)
            decoder = ValueEncoder(attrs.evolve(encoder.code, n=75, m=3200), self.seed)
        return timed_memory(encoder.code, decoder.code, self.purpose, self.seed), decoder

    @property
    def _may_choose_decoder(self) -> bool:
        return self.decoder is vars(self).get("_own_decoder")

    def _encoder_for(self, keys: Any) -> Encoder:
        """Only a long-term memory copes with keys that no fitting has made unlike."""
        encoder, memory = self.encoder, self.memory
        code = memory.key_code if memory else None
        if encoder is None and (self.kind or isinstance(memory, LongTermMemory)):
            code = code or (None if self._may_choose_decoder else CyclicCode())
        elif encoder is None and (memory or not self._may_choose_decoder):
            encoder = auto(code or CyclicCode(), keys, self.purpose, self.seed)
        identify = self.purpose == "identify"
        return (encoder or kinds.encoder_for(keys, self.kind, identify, self.seed, code)).meeting(
            keys
        )

    def store(self, key: Any, value: Any) -> None:
        """Learn that `key` recalls `value`."""
        self.store_many(_alone(key), [value])

    def store_many(
        self, keys: Iterable[Any], values: Iterable[Any], passes: int | None = None
    ) -> None:
        """Learn each pair, after checking them all. Only a ``lasting`` memory needs `passes`."""
        if passes is not None:
            checks.whole("passes", passes, 1)
        with self.lock:
            parts, data = self._prepared(keys, values)
            if self.memory is not None:
                _teach_parts(self.memory, parts, data, passes)

    def _prepared(self, keys: Any, values: Any) -> tuple[Iterator[list[Pattern]], list[Pattern]]:
        """Nothing is changed until every key and value has been accepted."""
        typed = isinstance(self.decoder, ValueEncoder)
        keys, values = arrays.batch(keys), list((column if typed else arrays.samples)(values))
        if arrays.count(keys) != len(values):
            raise InvalidValueError(f"got {arrays.count(keys)} keys and {len(values)} values")
        if not values:
            return iter(()), []
        encoder = self._encoder_for(keys)
        parts, (memory, decoder) = _checked_parts(encoder, keys), self._parts_for(encoder)
        _refuse_changed_types(decoder, values)
        data = decoder.encode_many(values)
        with uninterrupted():
            self.encoder, self.memory, self.decoder = encoder, memory, decoder
        return parts, data

    def replace(self, key: Any, value: Any) -> None:
        """Make `key` recall `value`, and forget whatever else was stored under it."""
        with self.lock:
            parts, (data,) = self._prepared(_alone(key), [value])
            assert self.memory is not None
            self.memory.replace(next(parts)[0], data)

    def recall(self, key: Any, best_guess: bool = True) -> Any:
        """The value that `key` recalls, or None if it is like nothing that was stored.

        With no `best_guess`, the answer must also be clear: a confidence of at least a half.
        """
        return self.recall_many(_alone(key), best_guess)[0]

    def recall_many(self, keys: Iterable[Any], best_guess: bool = True) -> list[Any]:
        """:meth:`recall` for each key."""
        return [match.value for match in self.match_many(keys, best_guess)]

    def match_many(self, keys: Iterable[Any], best_guess: bool = True) -> list[Match]:
        """Each key's value, with its confidence: how much of a full answer came back unaided."""
        with self.lock:
            keys = arrays.batch(keys)
            if self.encoder is None or self.memory is None:
                return [Match(None, 0.0)] * arrays.count(keys)
            found = answers(self.encoder, self.memory, keys, best_guess)
            paired = zip(found, chances(self.encoder, keys))
            return [matched(self.decoder, each, best_guess, chance) for each, chance in paired]

    def forget(self, key: Any, value: Any = None) -> bool:
        """Take back a pair, or all that is stored under `key`. Returns whether there was any."""
        with self.lock:
            if self.encoder is None or self.memory is None:
                return False
            pattern, decoder = self.encoder.encode_many(_alone(key))[0], self.decoder
            if value is None:
                return self.memory.forget(pattern)
            if isinstance(decoder, ValueEncoder) and decoder.number_of(value) is None:
                return False
            return self.memory.forget(pattern, decoder.encode(value))

    def save(self, path: PathLike) -> None:
        """Save all three parts in one file. See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(
        cls, path: PathLike, custom: Iterable[Callable] = (), *, backend: str = "numba"
    ) -> Self:
        """Open what :meth:`save` or ``nmem store`` wrote."""
        item: Any = saving.load(path, [cls, *custom], backend=backend)
        if isinstance(item, dict) and "memory" in item and "encoder" in item:
            labels: Any = item.get("labels")
            return cls(item["encoder"], item["memory"], labels, seed=item["memory"].seed)
        if not isinstance(item, cls):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory with its encoders")
        return item

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return attrs.asdict(self, recurse=False) | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {"kind": None, "capacity": None, "lock": Lock()}  # in old pickles
        for name, value in (lacking | state).items():
            object.__setattr__(self, name, value)

    def saved_fields(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False)
        return fields | ({"decoder": None} if self._may_choose_decoder and not self.memory else {})


def answers(
    encoder: Encoder, memory: AssociativeMemory, keys: Any, best_guess: bool, **options: Any
) -> Iterator[Answer]:
    """A part of the keys at a time, so that their patterns take little room."""
    for part in _parts(encoder, keys):
        yield from memory.recall_many(encoder.encode_many(part), best_guess=best_guess, **options)


def chances(encoder: Encoder | None, keys: Any) -> Iterable[float]:
    """For each key, the score that it might give an unrelated value."""
    if isinstance(encoder, PhraseEncoder):
        return map(encoder.chance_likeness, arrays.samples(keys))
    return repeat(0.0)


def matched(decoder: Decoder, answer: Answer, best_guess: bool, chance: float) -> Match:
    value, confidence = decoder.match(answer)
    if chance and value is not None and isinstance(decoder, LabelledLines):
        scores = decoder.shares(answer)  # all of which fall as the memory fills
        value = value if scores.max() * (1 + len(scores) / _HALVING) >= chance else None
    clear = confidence >= FAMILIAR if isinstance(decoder, LabelledLines) else answer.familiar
    return Match(value if best_guess or clear else None, confidence)


def _alone(key: Any) -> Any:
    return key.reshape(1, -1) if arrays.is_sparse(key) else [key]


def _parts(encoder: Encoder, keys: Any) -> Iterator[Any]:
    return arrays.parts(keys, max(1, _SPIKES_AT_ONCE // encoder.code.n))


def _checked_parts(encoder: Encoder, keys: Any) -> Iterator[list[Pattern]]:
    """Encodes every key now. Of very many, the later ones are encoded again, to save room."""
    parts, kept = list(_parts(encoder, keys)), list[list[Pattern]]()
    for part in parts:
        patterns = encoder.encode_many(part)
        kept += [patterns] * (len(kept) < _PARTS_KEPT)
    return chain(kept, map(encoder.encode_many, parts[len(kept) :]))


def _teach_parts(
    memory: AssociativeMemory, parts: Iterator[list[Pattern]], data: list, passes: int | None
) -> None:
    stored = 0
    try:
        for keys in parts if isinstance(memory, LongTermMemory) else [[*chain(*parts)]]:
            teach(memory, keys, data[stored : stored + len(keys)], passes)
            stored += len(keys)
    except KeyboardInterrupt as interrupt:
        raise StoreInterrupted(stored + getattr(interrupt, "stored", 0), len(data)) from None


def _refuse_changed_types(decoder: Decoder, values: list[Any]) -> None:
    """A plain :class:`LabelEncoder` takes labels that are equal for one, such as 1 and True."""
    if type(decoder) is not LabelEncoder or all(type(value) is str for value in values):
        return
    first = {label: spelling_of(label) for label in decoder.labels}
    for spelling in map(spelling_of, column([*map(arrays.only_entry, values)])):
        value = spelt(spelling)
        known = isinstance(value, str | int | float | tuple)
        if not known or first.setdefault(value, spelling) != spelling:
            raise InvalidValueError(
                f"this memory's LabelEncoder would not give the label {value!r} back in its own "
                "type; a new ValueMemory with no decoder of yours would"
            )
