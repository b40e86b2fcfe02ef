"""A memory that takes values and gives values."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any, Self

import attrs

from nmem.components.inputs import Input
from nmem.core import arrays, checks
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.guard import Lock, uninterrupted
from nmem.core.progress import Progress, reported
from nmem.core.saveable import Saveable, saveable
from nmem.encoders import Decoder, Encoder, LabelEncoder, LabelledLines, Match, ValueEncoder
from nmem.errors import FileError, InvalidValueError, StoreInterrupted
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph.wiring import Composite, Connection, Fed, Wiring
from nmem.memory import choosing
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.reader import Reader
from nmem.memory.rehearsing import passes_for, teach
from nmem.plots import notebook
from nmem.spaces import Space, declare, encoder_for, senses
from nmem.spaces.checking import fitting
from nmem.spaces.choosing import Purpose, identifies, space_to_fit, to_be_fitted
from nmem.spaces.forms import listed
from nmem.spaces.space import Simple

_SPIKES_AT_ONCE, _PARTS_KEPT = 2**20, 32


class _Undecided(ValueEncoder):
    """Stands for the decoder until a memory has been chosen."""


def _known_kind(kind: str | None) -> str | None:
    return kind and senses.named(kind).name


@saveable
@attrs.define(eq=False, repr=False)
class ValueMemory(Composite, Saveable):
    """Learns that keys recall values, from the first example and in any order.

    It is an encoder, a memory and a decoder, used and saved as one. Whatever is not given is chosen
    when the first key is stored. It is also a node for a :class:`Network`. There, a run gives it
    ``"name.key"``, with ``"name.value"`` for a lesson, and :meth:`Result.value` is its answer.

    :param encoder: for keys. By default it suits their `space`, and needs no fitting.
    :param memory: by default, a :class:`LongTermMemory`. Under a decoder of your own, or an encoder
        whose phases matter, it is ``lasting`` to classify, and an :class:`EpisodicMemory` to
        identify.
    :param decoder: for what is recalled. By default, values come back just as they were given.
    :param purpose: ``"classify"`` if many keys share a value. With ``"identify"``, each key has one
        value, which storing under it again replaces.
    :param kind: the name of the keys' sense, such as ``"images"`` or ``"series"``.
    :param capacity: how many keys there are to identify; by default, up to 10,000, or 3,000 in
        an episodic memory.
    :param space: what a key is, as a Gymnasium space or as :func:`nmem.spaces.declare` takes it. By
        default, it is inferred from the first key. A key that does not fit it is refused.
    :param horizon: if set, a lesson's weight halves over this many later ones.
    :param threshold: the lowest confidence that gives a value and not None. It can be set at any
        time. By default the decoder chooses: for up to 50 classes, it is 0.3.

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
    kind: str | None = attrs.field(default=None, kw_only=True, converter=_known_kind)
    capacity: int | None = checks.field(checks.whole, 1, default=None, kw_only=True)
    space: Space | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(declare)
    )
    horizon: int | None = checks.field(checks.whole, 1, default=None, kw_only=True)
    threshold: float | None = checks.field(checks.real, 0, 1, default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not identifies(self.purpose) and self.capacity:
            raise InvalidValueError(
                'capacity is for purpose="identify"; classes grow by themselves'
            )
        if self.horizon and self.memory is not None:
            own = getattr(self.memory.parameters.synapse, "horizon", None)
            if own != self.horizon:
                raise InvalidValueError(
                    f"horizon is {self.horizon}, but the memory that was given has horizon={own}"
                )
        self.lock = Lock()
        if self.decoder is None:
            self.decoder = self._first_decoder()
        if self.encoder is None and self.space is not None and not self._sense_alone:
            self.encoder = encoder_for(self.space, self.purpose, self.seed, self._key_code)
        if self.encoder is not None:
            self.memory, self.decoder = self._parts_for(self.encoder)

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> Self:
        """From a dict such as ``nmem store`` writes. Only its "memory" is needed."""
        memory, space = parts["memory"], parts.get("space")
        labels = parts.get("labels") or LabelEncoder(memory.data_code, memory.seed)
        if space is None and "columns" in parts:  # the file is from before there were spaces
            space = Simple(senses.read_by(parts["encoder"]), columns=tuple(parts["columns"]))
        return cls(parts.get("encoder"), memory, labels, seed=memory.seed, space=space)

    def _first_decoder(self) -> Decoder:
        if self.memory is None:
            return _Undecided(CyclicCode(), self.seed)
        return (ValueEncoder if self.memory.timed else LabelledLines)(
            self.memory.data_code, self.seed
        )

    @property
    def _sense_alone(self) -> str | None:
        """The sense, if that is all that is known, so that the first key must show the shape."""
        if isinstance(self.space, Simple) and self.space == Simple(self.space.sense):
            return self.space.sense
        return self.kind if self.space is None else None

    @property
    def _key_code(self) -> CyclicCode | None:
        """None if the encoder is free to choose."""
        if self.memory is not None:
            return self.memory.key_code
        return None if isinstance(self.decoder, _Undecided) else CyclicCode()

    def _parts_for(self, encoder: Encoder) -> tuple[AssociativeMemory, Decoder]:
        if self.memory is not None:
            return self.memory, self.decoder
        decoder, identify = self.decoder, identifies(self.purpose)
        if isinstance(decoder, _Undecided):
            if choosing.suits_long_term(encoder):
                capacity = (self.capacity or choosing.USUAL_CAPACITY) if identify else None
                return choosing.long_term_parts(encoder, capacity, self.seed, self.horizon)
            decoder = ValueEncoder(attrs.evolve(encoder.code, n=75, m=3200), self.seed)
        episodes = (self.capacity or choosing.USUAL_EPISODES) if identify else None
        memory = choosing.timed_memory(
            encoder.code, decoder.code, self.seed, episodes, self.horizon
        )
        return memory, decoder

    def _space_and_encoder_for(self, keys: Any) -> tuple[Space | None, Encoder]:
        if self.encoder is not None:
            return self.space, self.encoder
        code, sense = self._key_code, self._sense_alone
        if code is None or sense or (self.memory and self.memory.takes_alike_keys):
            space = senses.infer_from_batch(keys, sense)
            return space, encoder_for(space, self.purpose, self.seed, code)
        space = space_to_fit(keys)
        return space, to_be_fitted(space, keys, self.purpose, self.seed, code).fit(keys)

    def store(self, key: Any, value: Any) -> None:
        """Learn that `key` recalls `value`."""
        self.store_many(_alone(key), [value])

    def store_many(
        self,
        keys: Iterable[Any],
        values: Iterable[Any],
        passes: int | None = None,
        *,
        progress: Progress = None,
    ) -> None:
        """Learn each pair, after checking them all. Only a ``lasting`` memory needs `passes`.

        `progress` is as for :meth:`AssociativeMemory.store_many`.
        """
        if passes is not None:
            checks.whole("passes", passes, 1)
        with self.lock:
            parts, data = self._prepared(keys, values)
            if self.memory is not None:
                passes = 1 if self.memory.sleeps else passes or passes_for(self.memory, len(data))
                with reported(progress, "storing", passes * len(data)) as advance:
                    _teach_parts(self.memory, parts, data, passes, advance)
                self._drop_vacated()

    def _prepared(self, keys: Any, values: Any) -> tuple[Iterator[list[Pattern]], list[Pattern]]:
        """Nothing is changed until every key and value has been accepted."""
        keys, values = arrays.batch(keys), self.decoder.accepted(values)
        if arrays.count(keys) != len(values):
            raise InvalidValueError(f"got {arrays.count(keys)} keys and {len(values)} values")
        if not values:
            return iter(()), []
        space, encoder = self._space_and_encoder_for(keys)
        with fitting(space, encoder, keys, storing=True):
            encoder = encoder.meeting(keys)
            parts = _checked_parts(encoder, keys)
        memory, decoder = self._parts_for(encoder)
        data = decoder.encode_many(values)
        with uninterrupted():
            self.space, self.encoder, self.memory, self.decoder = space, encoder, memory, decoder
        return parts, data

    def replace(self, key: Any, value: Any) -> None:
        """Make `key` recall `value`, and forget whatever else was stored under it."""
        with self.lock:
            parts, (data,) = self._prepared(_alone(key), [value])
            assert self.memory is not None
            self.memory.replace(next(parts)[0], data)
            self._drop_vacated()

    def _drop_vacated(self) -> None:
        """A value that no pair has any more is not kept."""
        for neurons in self.memory.vacated() if self.memory else ():
            self.decoder.drop(neurons)

    def recall(self, key: Any, best_guess: bool = True) -> Any:
        """The value that `key` recalls, or None if it is like nothing that was stored.

        With no `best_guess`, the answer must also be clear: a confidence of at least a half.
        """
        return self.recall_many(_alone(key), best_guess)[0]

    def recall_many(
        self, keys: Iterable[Any], best_guess: bool = True, *, progress: Progress = None
    ) -> list[Any]:
        """:meth:`recall` for each key."""
        return [match.value for match in self.match_many(keys, best_guess, progress=progress)]

    def match_many(
        self, keys: Iterable[Any], best_guess: bool = True, *, progress: Progress = None
    ) -> list[Match]:
        """Each key's value, with its confidence: how much of a full answer came back unaided."""
        with self.lock:
            keys = arrays.batch(keys)
            if self.encoder is None or self.memory is None:
                return [Match(None, 0.0)] * arrays.count(keys)
            with fitting(self.space, self.encoder, keys, storing=False):
                found = answers(self.encoder, self.memory, keys, best_guess, progress)
                paired = zip(found, chances(self.encoder, keys))
                return [self.matched(each, best_guess, chance) for each, chance in paired]

    def matched(self, answer: Answer, best_guess: bool = True, chance: float = 0.0) -> Match:
        """What an answer of its memory says. `chance` is the key's ``chance_likeness``."""
        match, is_clear = self.decoder.verdict(answer, chance)
        if self.threshold is not None:
            match = self.decoder.nearest(answer)
        is_enough = match.confidence >= (self.threshold or 0) and (best_guess or is_clear)
        return match if is_enough else match._replace(value=None)

    def forget(self, key: Any, value: Any = None) -> bool:
        """Take back a pair, or all that is stored under `key`. Returns whether there was any."""
        with self.lock:
            if self.encoder is None or self.memory is None:
                return False
            with fitting(self.space, self.encoder, _alone(key), storing=False):
                (pattern,) = self.encoder.encode_many(_alone(key))
            if value is not None and not self.decoder.knows(value):
                return False
            data = None if value is None else self.decoder.encode(value)
            with uninterrupted():
                forgot = self.memory.forget(pattern, data)
                self._drop_vacated()
            return forgot

    def sleep(self) -> None:
        """Bring the weights up to date, so that they no longer depend on the order of teaching."""
        with self.lock:
            if self.memory is not None:
                self.memory.sleep()

    def reader(self) -> Reader:
        """Another node on the same synapses, which answers keys of its own and never learns."""
        return Reader(self)

    @property
    def wiring(self) -> Wiring:
        """Until the first key has chosen a memory, that of one which no key reaches."""
        wiring = (self.memory or choosing.placeholder()).wiring
        wiring.nodes["value"] = Input(wiring.nodes["teacher"].code)
        wiring.connections.append(Connection(("value",), (0.0,), "teacher", None))
        return wiring

    @property
    def revision(self) -> Hashable:
        return self.memory and (id(self.memory), self.memory.revision)

    def make_room(self, neurons: int) -> None:
        if self.memory is not None:
            self.memory.make_room(neurons)

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        key, value = given.get("key"), given.get("value")
        if self._is_spikes(key) and value is not None:
            data = self.decoder.encode_many(self.decoder.accepted([value]))
            self.make_room(data[0].code.m)
            return Fed({"value": data[0]})
        if self._is_spikes(key):
            return Fed({})
        if value is not None:
            parts, data = self._prepared(_alone(key), [value])
            self.make_room(data[0].code.m)
            return Fed({"key": next(parts)[0], "value": data[0]}, key)
        if self.encoder is None:
            return Fed({"key": choosing.placeholder().key_code.pattern([], [], partial=True)})
        with fitting(self.space, self.encoder, _alone(key), storing=False):
            encoder = self.encoder.meeting(_alone(key)) if learning else self.encoder
            (pattern,) = encoder.encode_many(_alone(key))
        self.encoder = encoder
        return Fed({"key": pattern}, key)

    def _is_spikes(self, key: Any) -> bool:
        """Whether a key is already a pattern, or is left to the edges that end at "key"."""
        if key is None and self.memory is None:
            raise InvalidValueError(
                "declare a space, or give the first value together with its key"
            )
        return key is None or isinstance(key, Pattern)

    def value_in(self, result: Any, name: str, note: Any) -> Any:
        if self.memory is None or not result.last_cycle(name).size:
            return None
        (chance,) = [0.0] if note is None else islice(chances(self.encoder, _alone(note)), 1)
        return self.matched(self.memory.answer_in(result, name), True, chance).value

    def after_learning(self) -> None:
        if self.memory is not None:
            self._drop_vacated()
            self.memory.after_learning()

    def _repr_html_(self) -> str:
        labels = [*map(str, getattr(self.decoder, "labels", ()))]
        facts = {
            "purpose": self.purpose,
            "space": self.space,
            "values": listed("  ", labels).strip(),
        }
        return notebook.table("ValueMemory", facts | (self.memory.facts() if self.memory else {}))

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
            memory = item["memory"]
            return cls.from_parts({"labels": cls(memory=memory, seed=memory.seed).decoder} | item)
        if not isinstance(item, cls):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory with its encoders")
        return item

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return attrs.asdict(self, recurse=False) | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking: dict[str, Any] = {"lock": Lock()}  # in old pickles
        lacking |= dict.fromkeys(["kind", "capacity", "space", "horizon", "threshold"])
        if state.pop("_own_decoder", None) is state["decoder"] and state["memory"] is None:
            state["decoder"] = _Undecided(CyclicCode(), state["seed"])
        for name, value in (lacking | state).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        space = self.space or self.kind or (self.encoder and f"the keys of {self.encoder!r}")
        pairs = self.memory.usage.pairs if self.memory else 0
        return f"<ValueMemory to {self.purpose} {space or 'keys of any kind'}: {pairs:,} pairs>"

    def saved_fields(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False)
        if isinstance(self.decoder, _Undecided):
            fields["decoder"] = None
        if self.encoder is not None:  # loading must not need a sense that a user has added
            fields["kind"] = self.kind if self.kind in senses.BUILT_IN else None
        return fields


def answers(
    encoder: Encoder,
    memory: AssociativeMemory,
    keys: Any,
    best_guess: bool,
    progress: Progress = None,
    **options: Any,
) -> Iterator[Answer]:
    """A part of the keys at a time, so that their patterns take little room."""
    with reported(progress, "recalling", arrays.count(arrays.batch(keys))) as advance:
        for part in _parts(encoder, keys):
            patterns = encoder.encode_many(part)
            yield from memory.recall_many(
                patterns, best_guess=best_guess, progress=advance, **options
            )


def chances(encoder: Encoder | None, keys: Any) -> Iterable[float]:
    """For each key, the score that it might give an unrelated value."""
    if encoder is None or type(encoder.core).chance_likeness is Encoder.chance_likeness:
        return repeat(0.0)  # to go through the rows of a large table would be slow
    return map(encoder.chance_likeness, arrays.samples(keys))


def _alone(key: Any) -> Any:
    return key.reshape(1, -1) if arrays.is_sparse(key) else [key]


def _parts(encoder: Encoder, keys: Any) -> Iterator[Any]:
    return arrays.parts(keys, max(1, _SPIKES_AT_ONCE // encoder.code.n))


def _checked_parts(encoder: Encoder, keys: Any) -> Iterator[list[Pattern]]:
    """Encodes every key now. Of very many, the later ones are encoded again, to save room."""
    parts = list(_parts(encoder, keys))
    kept: list[list[Pattern]] = []
    for part in parts:
        patterns = encoder.encode_many(part)
        if len(kept) < _PARTS_KEPT:
            kept.append(patterns)
    return chain(kept, map(encoder.encode_many, parts[len(kept) :]))


def _teach_parts(
    memory: AssociativeMemory,
    parts: Iterator[list[Pattern]],
    data: list,
    passes: int,
    progress: Progress,
) -> None:
    stored = 0
    try:
        with memory.batch(data):
            for keys in parts if memory.sleeps else [[*chain(*parts)]]:
                teach(memory, keys, data[stored : stored + len(keys)], passes, progress)
                stored += len(keys)
    except KeyboardInterrupt as interrupt:
        raise StoreInterrupted(stored + getattr(interrupt, "stored", 0), len(data)) from None
