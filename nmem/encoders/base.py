"""What every encoder and decoder does."""

import math
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import attrs
import numpy as np

from nmem.components.inputs import Port
from nmem.core import arrays, checks, randomness
from nmem.core.codes import (
    CyclicCode,
    Pattern,
    check_signal,
    from_phase_rows,
    log2_choose,
    settled_pattern,
)
from nmem.core.guard import uninterrupted
from nmem.core.spikes import Spikes
from nmem.files import saving
from nmem.files.atomic import PathLike

T = TypeVar("T")
F = TypeVar("F", bound=Callable)

_LEAST_SHARE = 0.05
_FLUKE = 0.01


@attrs.define(eq=False, slots=False)
class Encoder(Port):
    """Base of encoders. A subclass defines :meth:`encode`, and is then a node for any network.

    Wherever several values are wanted, a frame, array or tensor means its rows.
    """

    code: CyclicCode = checks.field(checks.instance, CyclicCode)
    seed: int = checks.field(checks.whole, default=0)

    takes_spikes = False
    #: Whether two values may differ only in their phases. If not, any memory can tell them apart.
    timed: ClassVar[bool] = True
    #: How many channels stand for one feature, and are filled in turn as it grows.
    levels: ClassVar[int] = 1
    #: The changes to a key that it is meant to miss: any of "scale", "order" and "case".
    ignores: ClassVar[tuple[str, ...]] = ()
    #: The lowest score at which a key is taken to identify a stored one.
    least_likeness: ClassVar[float] = 0.28

    @property
    def core(self) -> "Encoder":
        """The encoder that reads the keys: this one, unless it only wraps another."""
        return self

    def chance_likeness(self, value: Any, /) -> float:
        """The share of the spikes of `value` that an unrelated value may well have too."""
        return 0.0

    def encode(self, value: Any) -> Pattern:
        """The pattern for `value`."""
        raise NotImplementedError(f"{type(self).__name__} must define encode(value)")

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        """The pattern for each value."""
        return [self.encode(value) for value in arrays.samples(values)]

    def fit(self, values: Iterable[Any]) -> Self:
        """Adapt to typical values, and return the encoder. Fit before storing: patterns change."""
        return self

    def meeting(self, values: Iterable[Any]) -> Self:
        """The encoder to go on with once `values` are stored: this one, or a copy that knows more.

        Unlike :meth:`fit`, it never changes the pattern of a value that it has met before.
        """
        return self

    def save(self, path: PathLike) -> None:
        """See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(
        cls, path: PathLike, custom: Iterable[Callable] = (), *, backend: str = "numba"
    ) -> Self:
        """See :func:`nmem.load`."""
        return saving.load_as(cls, path, [cls, *custom], backend)

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        signal = value if isinstance(value, Pattern | Spikes) else self.encode(value)
        return super().to_signal(name, signal)

    def at_own_phases(self, channels: np.ndarray) -> list[Pattern]:
        """A pattern for each row of `channels`, in which a channel always has the same phase."""
        key = randomness.stream(self.seed, "phases")
        return from_phase_rows(
            self.code, channels, randomness.below(self.code.steps, key, channels)
        )

    def derived(self, name: str, make: Callable[[], T], *settings: Any) -> T:
        """``make()``, kept until the code, the seed or any of `settings` is changed."""
        kept, depends = vars(self).setdefault("_derived", {}), (self.code, self.seed, *settings)
        if name not in kept or not all(map(_same, kept[name][0], depends)):
            kept[name] = depends, make()
        return kept[name][1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the fields that have been added since."""
        added = (each for each in attrs.fields(type(self)) if each.name not in state)
        vars(self).update({each.name: each.default for each in added} | state)


@attrs.define(eq=False, slots=False)
class UnfittedEncoder(Encoder):
    """Base of encoders that need no fitting. A subclass defines :meth:`encode_many`.

    They take at most an origin and a unit from the first values that they meet, and lose nothing of
    any later one.
    """

    timed: ClassVar[bool] = False

    def encode(self, value: Any) -> Pattern:
        sparse = arrays.is_sparse(value)
        return self.encode_many(value.reshape(1, -1) if sparse else [value])[0]

    def fit(self, values: Iterable[Any]) -> Self:
        """Become what :meth:`meeting` returns. No pattern of a value met earlier changes."""
        vars(self).update(vars(self.meeting(arrays.batch(values))))
        return self

    def keeping_derived_of(self, other: Encoder) -> Self:
        vars(self)["_derived"] = dict(vars(other).get("_derived", {}))
        return self


def all_at_once(fit: F) -> F:
    """For a `fit` that sets several fields. If it fails or is interrupted, none changes."""

    @wraps(fit)
    def whole(self: Encoder, *arguments: Any, **named: Any) -> Encoder:
        before = dict(vars(self))
        try:
            with uninterrupted(brief=False):
                return fit(self, *arguments, **named)
        except BaseException:
            vars(self).update(before)
            raise

    return cast(F, whole)


def _same(before: Any, now: Any) -> bool:
    return before is now or (
        isinstance(now, int | float) and isinstance(before, int | float) and before == now
    )


class Match(NamedTuple):
    """A decoded value, or None, and the share of a full answer for it that came back unaided."""

    value: Any
    confidence: float


class Decoder(Encoder):
    """An encoder that also reads spikes back into values. A subclass defines :meth:`closest`."""

    def decode(self, answer: Any) -> Any:
        """The best value, or None if nothing matches better than chance."""
        return self.match(answer).value

    def match(self, answer: Any) -> Match:
        """:meth:`decode`, with a confidence. Of a spike train, the settled cycle is read."""
        heard = heard_pattern(answer, self.code)
        value, share = self.closest(heard) if len(heard) else (None, 0.0)
        return Match(value, min(share, getattr(answer, "confidence", 1.0)))  # less, for a guess

    def nearest(self, answer: Any) -> Match:
        """:meth:`match`, with no lowest confidence, as far as the decoder can tell values apart."""
        return self.match(answer)

    def drop(self, neurons: np.ndarray) -> None:
        """Keep nothing of the value whose pattern has these channels, as no pair has it now."""

    def verdict(self, answer: Any, chance: float) -> tuple[Match, bool]:
        """:meth:`match` for a memory's answer, and whether that answer is clear.

        `chance` is the key's :meth:`~Encoder.chance_likeness`.
        """
        return self.match(answer), answer.familiar

    def accepted(self, values: Any) -> list[Any]:
        """A batch as a list, unless it holds a value that would not be decoded as it was given."""
        return list(arrays.samples(values))

    def knows(self, value: Any) -> bool:
        """Whether `value` may have been encoded before."""
        return True

    def closest(self, heard: Pattern) -> Match:
        """The value whose pattern is most like `heard`, which has at least one spike."""
        raise NotImplementedError(f"{type(self).__name__} must define closest(heard)")

    def judged(self, value: Any, hits: int, heard: Pattern, candidates: int) -> Match:
        """A match of `hits` spikes, unless so many `candidates` would often reach it by luck."""
        n, m, fired = self.code.n, self.code.m, len(heard)
        # At least this many hits is no likelier than some set of that many all being heard.
        surprise = log2_choose(m, hits) - log2_choose(fired, hits) - log2_choose(n, hits)
        lucky = surprise < math.log2(candidates / _FLUKE)
        if hits < _LEAST_SHARE * n or (lucky and not hits == n == fired):
            return Match(None, 0.0)
        return Match(value, hits / n)


def heard_pattern(answer: Any, code: CyclicCode) -> Pattern:
    signal = check_signal("the answer", getattr(answer, "pattern", answer), code)
    return settled_pattern(code, signal) if isinstance(signal, Spikes) else signal
