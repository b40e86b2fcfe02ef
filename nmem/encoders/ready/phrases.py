"""Text of any length and script, with nothing fitted."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.core import arrays, checks, randomness
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.encoders import spreading
from nmem.encoders.base import UnfittedEncoder
from nmem.encoders.reading.texts import normalised, simplified

# A shape lists the places of the characters in a fragment. Each spike has a short and a long one.
_SHORT = [(0,)] * 3 + [(0, 1)] * 4 + [(0, 2)] * 2 + [(0, 3)]
_LONG = [(0, 1, 2), (0, 1, 2, 3), (0, 1, 2, 3, 4)]
_SHAPES = list(dict.fromkeys(_SHORT + _LONG))
_WORD, _SENTENCE = 10, 30  # characters; between these lengths, spikes change to their long shape
_BY_CHANCE = 0.33  # the overlap that 19 in 20 unrelated words stay below
_FIRST_IDEOGRAPH = 0x2E80
_IDEOGRAPH = 0.12  # of a character, towards that length: two of them already make a word

# Of every 32 spikes, those that depend on the text's numbers, and on exactly how it is written.
_ROUND, _FOR_NUMBERS, _EXACT = 32, 8, 1

_NUMBER = re.compile(r"(?:(?<!\w)[-+.])?\d+(?:[.,:/-]\d+)*|[〇零一二三四五六七八九十百千万]{2,}")
_FRAGMENTS_AT_ONCE = 4096


class _Spikes(NamedTuple):
    short: np.ndarray  # each spike's two shapes
    long: np.ndarray
    longest: np.ndarray  # the longest text for which it uses the short one
    rankings: np.ndarray  # odd multipliers, each of which puts all fragments in a random order


@saveable
@attrs.define(eq=False, slots=False)
class PhraseEncoder(UnfittedEncoder):
    """Text of any length and script. Texts that are spelt alike share spikes.

    Each spike ranks all fragments of a few characters in a random order of its own, and names the
    first that the text has. Short texts are cut into shorter fragments, so that a word survives a
    typing error. Case and spacing are ignored, and accents nearly so. A quarter of the spikes also
    depend on any numbers in the text, which keeps "order 41" apart from "order 42".

    >>> import nmem
    >>> words = PhraseEncoder(nmem.CyclicCode(256, 4096))
    >>> words.encode("Kraków").overlap(words.encode("krakow")) > 0.9
    True
    """

    ignores = ("case",)
    least_likeness = 0.18  # text is often asked for by a faint likeness

    def encode_many(self, values: Iterable[Any]) -> list[Pattern]:
        texts = [checks.instance("text", arrays.only_entry(v), str) for v in arrays.samples(values)]
        return spreading.from_choices(self.code, [*map(self._choices, texts)])

    def chance_likeness(self, text: Any) -> float:
        """Short words share letters by chance."""
        text = simplified(arrays.only_entry(text))
        shortness = min(1, max(0, (_SENTENCE - len(text)) / (_SENTENCE - _WORD)))
        return _BY_CHANCE * shortness * (ord(max(text)) < _FIRST_IDEOGRAPH)

    def _choices(self, given: str) -> np.ndarray:
        text, spikes = simplified(given), self.derived("spikes", self._spikes)
        letters = np.frombuffer(text.ljust(5).encode("utf-32-le", "surrogatepass"), "<u4")
        length = len(letters) - (1 - _IDEOGRAPH) * np.count_nonzero(letters >= _FIRST_IDEOGRAPH)
        shapes = np.where(length <= spikes.longest, spikes.short, spikes.long)
        firsts = np.full(self.code.n, 2**32 - 1, np.uint32)
        for shape in set(shapes.tolist()):
            fragments, own = _fragments(letters, _SHAPES[shape]), (shapes == shape).nonzero()[0]
            for start in range(0, len(fragments), _FRAGMENTS_AT_ONCE):
                ranks = fragments[start : start + _FRAGMENTS_AT_ONCE, None] * spikes.rankings[own]
                firsts[own] = np.minimum(firsts[own], ranks.min(axis=0))
        numbers = np.arange(self.code.n)
        choices, turn = randomness.bits(0, firsts, numbers), numbers % _ROUND
        wholes = [(turn < _EXACT, [normalised(given)])]
        if found := _NUMBER.findall(text):
            wholes.append((turn >= _ROUND - _FOR_NUMBERS, found))
        for own, parts in wholes:
            choices[own] = randomness.bits(randomness.stream(self.seed, *parts), numbers[own])
        return choices

    def _spikes(self) -> _Spikes:
        key, spikes = randomness.stream(self.seed, "phrases"), np.arange(self.code.n)
        short, long = (
            np.array([*map(_SHAPES.index, shapes)])[spikes % len(shapes)]
            for shapes in (_SHORT, _LONG)
        )
        longest = _WORD + (_SENTENCE - _WORD) * randomness.uniform(key, spikes, 0)
        return _Spikes(short, long, longest, randomness.bits(key, spikes, 1).astype(np.uint32) | 1)


def _fragments(letters: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A hash of each."""
    count, packed = len(letters) - shape[-1], np.zeros(1, np.uint64)
    for place in shape:
        packed = packed * np.uint64(0x110001) + letters[place : place + count]
    if len(shape) == 1:  # every text has spaces
        packed = packed[packed != ord(" ")] if packed.max() > ord(" ") else packed
    return randomness.bits(len(shape), packed).astype(np.uint32)
