"""The contract that every encoder keeps, as a check that anyone can run."""

import copy
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from nmem.core.codes import Pattern
from nmem.encoders.base import Encoder
from nmem.errors import InvalidValueError, NmemError
from nmem.files import saving


def _is_numbers(key: Any) -> bool:
    return isinstance(key, np.ndarray) and key.dtype.kind in "iuf"


#: Changes to a key that an encoder must notice, unless it says that it ignores them.
_CHANGES: dict[str, Callable[[Any], Any]] = {
    "scale": lambda key: key * 3 if _is_numbers(key) else key,
    "order": lambda key: key[::-1] if _is_numbers(key) or isinstance(key, str) else key,
    "case": lambda key: key.swapcase() if isinstance(key, str) else key,
}


def check_encoder(
    encoder: Encoder,
    keys: Sequence[Any],
    near: Sequence[Any] = (),
    custom: Iterable[Callable] = (),
) -> None:
    """Raise an error that lists each way in which `encoder` breaks the contract on these keys.

    - Keys that differ get patterns that differ. That includes a key with its numbers scaled, its
      order reversed or its letters' case swapped, unless the encoder's ``ignores`` names that.
    - Near keys get near patterns.
    - One key gives what a batch gives, and meeting later keys changes no earlier pattern.
    - A saved encoder gives the same.

    :param keys: two or more that are unlike each other.
    :param near: for each of `keys`, one that is like it. Leave it out if nothing is, as for labels.
    :param custom: any other classes of your own that loading the encoder needs.
    """
    if len(keys) < 2 or len(near) not in (0, len(keys)):
        raise InvalidValueError("give two or more keys, and a near key for each or for none")
    problems = [
        *_problems(copy.deepcopy(encoder), list(keys), list(near), [type(encoder), *custom])
    ]
    if problems:
        name = type(encoder).__name__
        raise InvalidValueError(f"{name} breaks the contract of encoders: {'; '.join(problems)}")


def _problems(encoder: Encoder, keys: list, near: list, custom: list) -> Iterator[str]:
    encoder = encoder.meeting(keys[:1])
    first = encoder.encode(keys[0])
    encoder = encoder.meeting(keys)
    patterns = encoder.encode_many(keys)
    if patterns[0] != first:
        yield "meeting later keys changes the pattern of the first"
    if patterns != [encoder.encode(key) for key in keys]:
        yield "a key gives one pattern alone, and another in a batch"
    if any(len(each) != encoder.code.n for each in patterns):
        yield f"a pattern does not have {encoder.code.n} spikes"
    for one, other in combinations(range(len(keys)), 2):
        if patterns[one] == patterns[other]:
            yield f"keys {one} and {other} get one pattern"
    for change in _CHANGES.keys() - encoder.ignores:
        if any(_misses(encoder, _CHANGES[change], *pair) for pair in zip(keys, patterns)):
            yield f"it misses a change of {change}, and its `ignores` does not say so"
    for index, like in enumerate(encoder.encode_many(near) if near else ()):
        overlaps = [like.overlap(each) for each in patterns]
        if overlaps.pop(index) <= max(overlaps):
            yield f"near key {index} is no nearer to its own key than to another"
    if _reloaded(encoder, custom).encode_many(keys) != patterns:
        yield "it gives other patterns once it has been saved and loaded"


def _misses(encoder: Encoder, change: Callable, key: Any, pattern: Pattern) -> bool:
    changed = change(key)
    if changed is key or np.array_equal(changed, key):
        return False
    try:
        return encoder.encode(changed) == pattern
    except NmemError:  # to refuse the changed key is to notice it
        return False


def _reloaded(encoder: Encoder, custom: list) -> Encoder:
    with tempfile.TemporaryDirectory() as folder:
        saving.save(path := Path(folder, "encoder.nmem"), encoder)
        return saving.load(path, custom)
