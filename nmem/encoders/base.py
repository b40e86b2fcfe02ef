"""What every encoder and decoder does."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nmem.components.inputs import Port
from nmem.core import checks, randomness
from nmem.core.codes import (
    CyclicCode,
    Pattern,
    check_signal,
    from_phases,
    log2_choose,
    settled_pattern,
)
from nmem.core.spikes import Spikes
from nmem.files import saving
from nmem.files.atomic import PathLike

_LEAST_SHARE = 0.05
_FLUKE = 0.01


@attrs.define(eq=False, slots=False)
class Encoder(Port):
    """Base of encoders. A subclass defines :meth:`encode`, and is then a node for any network."""

    code: CyclicCode = checks.field(checks.instance, CyclicCode)
    seed: int = checks.field(checks.whole, default=0)

    takes_spikes = False

    def encode(self, value: Any) -> Pattern:
        """The pattern for `value`."""
        raise NotImplementedError(f"{type(self).__name__} must define encode(value)")

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        """The pattern for each value."""
        return [self.encode(value) for value in values]

    def fit(self, values: Iterable[Any]) -> Self:
        """Adapt to typical values, and return the encoder. Fit before storing: patterns change."""
        return self

    def save(self, path: PathLike) -> None:
        """See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(cls, path: PathLike, custom: Iterable[Callable] = ()) -> Self:
        """See :func:`nmem.load`."""
        return saving.load_as(cls, path, [cls, *custom])

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        return super().to_signal(
            name, value if isinstance(value, Pattern | Spikes) else self.encode(value)
        )

    def at_own_phases(self, channels: np.ndarray) -> Pattern:
        """A channel keeps one phase, so two values that share it share the spike."""
        phases = randomness.below(self.code.steps, randomness.stream(self.seed, "phases"), channels)
        return from_phases(self.code, channels, phases)


class Match(NamedTuple):
    """A decoded value, or None, and the share of its pattern that was there."""

    value: Any
    confidence: float


class Decoder(Encoder):
    """An encoder that also reads answers, patterns and spike trains back into values."""

    def decode(self, answer: Any) -> Any:
        """The best value, or None if nothing matches better than chance."""
        return self.match(answer).value

    def match(self, answer: Any) -> Match:
        """:meth:`decode`, with a confidence. Of a spike train, the settled cycle is read."""
        signal = check_signal("the answer", getattr(answer, "pattern", answer), self.code)
        heard = settled_pattern(self.code, signal) if isinstance(signal, Spikes) else signal
        return self.closest(heard) if len(heard) else Match(None, 0.0)

    def closest(self, heard: Pattern) -> Match:
        raise NotImplementedError

    def judged(self, value: Any, hits: int, heard: Pattern, candidates: int) -> Match:
        """Refuse a partial match that so many candidates would often reach by luck."""
        n, m, fired = self.code.n, self.code.m, len(heard)
        # At least this many hits is no likelier than some set of that many all being heard.
        surprise = log2_choose(m, hits) - log2_choose(fired, hits) - log2_choose(n, hits)
        lucky = surprise < math.log2(candidates / _FLUKE)
        if hits < _LEAST_SHARE * n or (lucky and not hits == n == fired):
            return Match(None, 0.0)
        return Match(value, hits / n)
