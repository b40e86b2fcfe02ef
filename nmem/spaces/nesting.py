"""Encoding keys that have parts, each with a sense of its own."""

from collections.abc import Iterable
from functools import lru_cache
from numbers import Real
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import Encoder, UnfittedEncoder
from nmem.encoders.reading.cells import is_cell
from nmem.encoders.ready.exact import checksum
from nmem.spaces import senses
from nmem.spaces.making import Wish
from nmem.spaces.space import Nested, Record, Simple, Space

WIDEST_RECORD = 100  # single numbers; more are a vector

_ROW = "\0row"  # the name of the part that a record's single numbers and words make up together
_PAIRED = 3  # to classify, one spike in this many names two parts, so that they can interact
_FINEST, _COARSEST = -7, 2  # octaves: the cells in which the logarithm of a late number is read


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class NestedEncoder(UnfittedEncoder):
    """A dict or tuple, whose parts each have an encoder. See :func:`nmem.spaces.encoder_for`.

    Each spike ranks all parts in a random order of its own, and takes its channel from the first
    that the key has. So a part's share of the spikes follows its weight, and a part that is missing
    or new disturbs only its own share.

    :param space: says what the parts are, and their weights.
    :param parts: the encoder of each part.
    :param row: the encoder of all the fields that hold one number or word, which it names.
    :param identify: whether keys are to be identified, and not classified.
    """

    space: Nested = checks.field(checks.instance, Nested)
    parts: dict[Any, Encoder] = attrs.field(factory=dict, repr=False)
    row: Any = attrs.field(default=None, repr=False)
    identify: bool = checks.field(checks.flag, default=False)

    def meeting(self, values: Iterable[Any]) -> Self:
        parts, row = dict(self.parts), self.row
        for name, found in self._by_part(values).items():
            if name == _ROW:
                row = row.meeting([*found.values()])
            elif encoder := self._encoder_for(name, found):
                parts[self.space.kind_of(name)] = encoder.meeting([*found.values()])
        unchanged = row is self.row and parts == self.parts
        return self if unchanged else attrs.evolve(self, parts=parts, row=row)

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        keys = list(arrays.samples(values))
        offers: list[list[tuple[Any, float, np.ndarray]]] = [[] for _ in keys]
        for name, found in self._by_part(keys).items():
            for (index, part), choices in zip(found.items(), self._choices(name, found)):
                weight = len(part) if name == _ROW else self.space.weight_of(name)
                offers[index].append((name, weight, choices))
        return spreading.from_choices(self.code, [*map(self._shared_out, offers)])

    def _by_part(self, keys: Iterable[Any]) -> dict[Any, dict[int, Any]]:
        """For each part, its value in each of the keys that have it, by their number."""
        in_row, found = set(self.row.columns if self.row else ()), dict[Any, dict[int, Any]]()
        for index, key in enumerate(arrays.samples(keys)):
            for name, part in self.space.parts_of(key).items():
                if name in in_row:
                    found.setdefault(_ROW, {}).setdefault(index, {})[name] = part
                else:
                    found.setdefault(name, {})[index] = part
        return found

    def _encoder_for(self, name: Any, found: dict[int, Any]) -> Encoder | None:
        """A late field gets one by its first value. A single number or word needs none."""
        if encoder := self.parts.get(self.space.kind_of(name)):
            return encoder
        if all(map(is_cell, found.values())):
            return None
        first = next(part for part in found.values() if not is_cell(part))
        return _part_encoder(senses.infer(first), self.code, self.seed, self.identify)

    def _choices(self, name: Any, found: dict[int, Any]) -> list[np.ndarray]:
        encoder = self.row if name == _ROW else self._encoder_for(name, found)
        if encoder is None:
            return [*map(self._of_cell, found.values())]
        patterns = encoder.encode_many([*found.values()])
        return [spreading.choices_of(each, self.code) for each in patterns]

    def _of_cell(self, cell: Any) -> np.ndarray:
        """Nothing is known of its unit, so a number is read on a logarithmic scale."""
        key, spikes = randomness.stream(self.seed, "cell"), np.arange(self.code.n)
        if not isinstance(cell, Real) or not 0 < abs(cell) < 2**53:  # type: ignore[operator]
            return randomness.below(2**24, checksum(cell, self.seed), spikes)
        octaves = _COARSEST + (_FINEST - _COARSEST) * randomness.uniform(key, spikes, 0) ** 3
        places = np.log2(abs(float(cell))) / 2**octaves + randomness.uniform(key, spikes, 1)
        return randomness.below(2**24, key, spikes, np.floor(places).astype(int), int(cell < 0))

    def _shared_out(self, offers: list[tuple[Any, float, np.ndarray]]) -> np.ndarray:
        spikes = np.arange(self.code.n)
        if not offers:
            return randomness.below(2**24, self.seed, spikes)
        names, weights, choices = zip(*offers)
        lots = np.array([_lots(self.seed, repr(name), self.code.n) for name in names])
        first, second = (lots[:, :2] / np.array(weights)[:, None, None]).argmin(axis=0)
        # Each part's choices are turned its own way, so that swapping two values changes the key.
        turned = np.array(choices) + lots[:, 2].astype(np.int64)
        paired = (spikes % _PAIRED == 0) & (second != first) & (not self.identify)
        partner = randomness.below(2**24, self.seed, turned[second, spikes], spikes)
        return turned[first, spikes] + paired * partner


def made_for(space: Space, code: CyclicCode, seed: int, identify: bool) -> Encoder:
    """The encoder of a sense, or one that is made of those of the parts."""
    if isinstance(space, Simple):
        made = senses.named(space.sense).encoder(Wish(space, code, seed, identify))
        return checks.instance(f"the encoder for {space.sense}", made, Encoder)
    assert isinstance(space, Nested)
    columns, row = row_fields(space), None
    if columns:
        sense = "vectors" if len(columns) > WIDEST_RECORD else "rows"
        row = made_for(Simple(sense, columns=columns), code, seed, identify)
    parts = {
        name: _part_encoder(part, code, seed, identify)
        for name, part in space.parts.items()
        if name not in columns
    }
    return NestedEncoder(code, seed, space=space, parts=parts, row=row, identify=identify)


def _part_encoder(space: Space, code: CyclicCode, seed: int, identify: bool) -> Encoder:
    """A part has the code of the whole, unless its sense needs a larger one."""
    own = senses.named(space.sense).code if isinstance(space, Simple) else code
    return made_for(space, own if own.n > senses.USUAL_CODE.n else code, seed, identify)


def row_fields(space: Space) -> tuple[str, ...]:
    """The fields of an inferred record that hold one number or word. They are encoded as a row."""
    if not isinstance(space, Record):
        return ()
    cell = Simple("rows", ())
    return tuple(n for n, part in space.parts.items() if part == cell and n not in space.weights)


@lru_cache(maxsize=1024)
def _lots(seed: int, name: str, spikes: int) -> np.ndarray:
    """For each spike: this part's time in two races, which its weight divides, and its turn."""
    draws = randomness.uniform(
        randomness.stream(seed, "part", name), np.arange(3)[:, None], np.arange(spikes)
    )
    return np.array([*-np.log(draws[:2]), draws[2] * 2**24])
