"""A memory that takes values and gives values."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import checks, randomness
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.encoders import Decoder, Encoder, LabelEncoder, Match, auto
from nmem.encoders.choosing import Purpose, auto_in_any_code
from nmem.encoders.vector import CyclicNofMEncoder
from nmem.errors import FileError, InvalidValueError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.memory.associative import AssociativeMemory

_ENOUGH_LESSONS, _MOST_PASSES = 30_000, 20
_PRIOR_PAIRED = 0.016  # just under the share at which a synapse of the preset is neutral


def memory_for_classes(
    key_code: CyclicCode, data_code: CyclicCode, seed: int, backend: str = "numba"
) -> AssociativeMemory:
    """A class is known from a few of its examples, so what they lack says little against it."""
    return AssociativeMemory(
        key_code, data_code, "lasting", seed, backend=backend, prior_paired=_PRIOR_PAIRED
    )


def passes_for(memory: AssociativeMemory, pairs: int) -> int:
    """A `lasting` memory rehearses a small batch, unless that would crowd out older pairs."""
    if memory.preset != "lasting" or pairs < memory.usage.pairs:
        return 1
    return max(1, min(_MOST_PASSES, pairs, math.ceil(_ENOUGH_LESSONS / max(pairs, 1))))


def mixed_order(memory: AssociativeMemory, pairs: int) -> list[int]:
    """A `lasting` memory corrects its errors best when the classes come mixed."""
    if memory.preset != "lasting":
        return list(range(pairs))
    return np.argsort(
        randomness.bits(randomness.stream(memory.seed, "order"), np.arange(pairs))
    ).tolist()


@saveable
@attrs.define(eq=False)
class ValueMemory:
    """An encoder, an :class:`AssociativeMemory` and a decoder, used and saved as one.

    Whatever is not given is chosen when the first batch is stored, so make that batch typical.

    :param encoder: for keys; by default, what :func:`nmem.encoders.auto` picks.
    :param memory: by default, ``lasting`` to classify, and ``balanced`` to identify.
    :param decoder: for what is recalled; by default, a :class:`LabelEncoder`.
    :param purpose: ``"classify"`` if many keys share a label, or else ``"identify"``.

    >>> pets = ValueMemory()
    >>> pets.store_many(["the cat sat on the mat", "a dog barked at the moon"], ["cat", "dog"])
    >>> pets.recall("the cat sat on teh mat")
    'cat'
    """

    encoder: Encoder | None = checks.field(checks.instance, Encoder, default=None)
    memory: AssociativeMemory | None = checks.field(
        checks.instance, AssociativeMemory, default=None
    )
    decoder: Decoder = checks.field(checks.instance, Decoder, default=None)
    purpose: Purpose = attrs.field(default="classify", kw_only=True)
    seed: int = checks.field(checks.whole, default=0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.purpose not in ("classify", "identify"):
            raise InvalidValueError(
                f"purpose must be 'classify' or 'identify', got {self.purpose!r}"
            )
        if self.encoder is not None:
            self.memory = self._memory_for(self.encoder)
        code = self.memory.data_code if self.memory else CyclicCode()
        self.decoder = self.decoder or LabelEncoder(code, self.seed)

    def _memory_for(self, encoder: Encoder) -> AssociativeMemory:
        clock = encoder.code.cycle, encoder.code.dt
        code = self.decoder.code if self.decoder else CyclicCode(75, 3200, *clock)
        if self.memory is None and self.purpose == "classify":
            return memory_for_classes(encoder.code, code, self.seed)
        return self.memory or AssociativeMemory(encoder.code, code, seed=self.seed)

    def store(self, key: Any, value: Any) -> None:
        """Learn that `key` recalls `value`."""
        self.store_many([key], [value])

    def store_many(
        self, keys: Iterable[Any], values: Iterable[Any], passes: int | None = None
    ) -> None:
        """Learn each pair. By default, a ``lasting`` memory rehearses a small batch."""
        keys = CyclicNofMEncoder.named(keys)
        encoder = self.encoder
        if encoder is None and self.memory is not None:
            encoder = auto(self.memory.key_code, keys, self.purpose, self.seed)
        encoder = encoder or auto_in_any_code(keys, self.purpose, self.seed)
        patterns, data = encoder.encode_many(keys), self.decoder.encode_many(values)
        if len(patterns) != len(data):
            raise InvalidValueError(f"got {len(patterns)} keys and {len(data)} values")
        memory = self._memory_for(encoder)
        self.encoder, self.memory, order = encoder, memory, mixed_order(memory, len(data))
        passes = passes_for(memory, len(data)) if passes is None else passes
        memory.store_many([patterns[i] for i in order], [data[i] for i in order], passes=passes)

    def recall(self, key: Any, best_guess: bool = True) -> Any:
        """The value that `key` recalls, or None. With no `best_guess`, it must be clear."""
        return self.recall_many([key], best_guess)[0]

    def recall_many(self, keys: Iterable[Any], best_guess: bool = True) -> list[Any]:
        """:meth:`recall` for each key."""
        return [match.value for match in self.match_many(keys, best_guess)]

    def match_many(self, keys: Iterable[Any], best_guess: bool = True) -> list[Match]:
        """Each key's value, with the confidence of the memory's unaided answer."""
        if self.encoder is None or self.memory is None:
            return [Match(None, 0.0) for _ in range(len(CyclicNofMEncoder.named(keys)))]
        answers = self.memory.recall_many(self.encoder.encode_many(keys), best_guess=best_guess)
        return [
            Match(
                self.decoder.decode(each) if best_guess or each.familiar else None, each.confidence
            )
            for each in answers
        ]

    def forget(self, key: Any, value: Any = None) -> bool:
        """See :meth:`AssociativeMemory.forget`."""
        if self.encoder is None or self.memory is None:
            return False
        data = None if value is None else self.decoder.encode(value)
        return self.memory.forget(self.encoder.encode(key), data)

    def save(self, path: PathLike) -> None:
        """Save all three parts in one file. See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(cls, path: PathLike, custom: Iterable[Callable] = ()) -> Self:
        """Open what :meth:`save` or ``nmem store`` wrote."""
        item: Any = saving.load(path, [cls, *custom])
        if isinstance(item, dict) and "memory" in item and "encoder" in item:
            labels: Any = item.get("labels")
            return cls(item["encoder"], item["memory"], labels, seed=item["memory"].seed)
        if not isinstance(item, cls):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory with its encoders")
        return item
