"""From vectors to channels, with nothing fitted.

A vector is first turned by a fixed random rotation, so that each of its features is spread over all
of the channels. Random signs and a Fourier transform do that for any length, in little time.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmem.core import randomness
from nmem.core.codes import CyclicCode, Pattern, from_ordered_rows
from nmem.errors import InvalidValueError


def rotated(vectors: Any, size: int, seed: int) -> np.ndarray:
    """By (vector, `size`). `vectors` may be sparse."""
    from scipy import fft, sparse  # slow to import

    even = size + size % 2
    if isinstance(vectors, np.ndarray) or vectors.shape[1] < even:
        scattered = vectors @ _scattering(vectors.shape[1], even, seed)
    else:  # at a cost that follows its entries, and not its width
        entries = vectors.tocoo()
        where, signs = places(entries.col.astype(np.int64), even, seed)
        shape = vectors.shape[0], even
        scattered = sparse.coo_array((signs * entries.data, (entries.row, where)), shape)
    scattered = scattered if isinstance(scattered, np.ndarray) else scattered.toarray()
    # By way of a flat array: the strides of a single row are arbitrary, and SciPy may refuse them.
    pairs = np.ascontiguousarray(scattered, np.float32).ravel().view(np.complex64)
    waves = fft.fft(pairs.reshape(len(scattered), even // 2), overwrite_x=True)
    return waves.view(np.float32).take(_shuffle(even, seed)[:size], axis=1, mode="wrap")


@lru_cache(maxsize=8)
def _shuffle(size: int, seed: int) -> np.ndarray:
    return randomness.distinct(size, size, randomness.stream(seed, "shuffle"))


def places(features: np.ndarray, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A place below `size` and a sign for each feature. No two below `size` share a place."""
    key = randomness.stream(seed, "places")
    shifted = (features + randomness.below(size, key, features // size, 0)) % size
    return _shuffle(size, seed + 1)[shifted], 1 - 2 * randomness.below(2, key, features, 1)


@lru_cache(maxsize=8)
def _scattering(length: int, size: int, seed: int) -> Any:
    """A short vector is repeated until it fills the places."""
    from scipy import sparse

    entries = np.arange(length * max(1, size // length))
    where, signs = places(entries, size, seed)
    return sparse.csr_array((signs.astype(np.float32), (entries % length, where)), (length, size))


def group_size(code: CyclicCode) -> int:
    """Channels that are cut into `n` equal groups, each with one spike."""
    if code.m < 2 * code.n:
        raise InvalidValueError(f"this encoder needs two channels for each spike, got the {code}")
    return code.m // code.n


def in_groups(code: CyclicCode, choices: np.ndarray) -> np.ndarray:
    """The channel of each group, from whole numbers by (value, group)."""
    return np.arange(code.n) * group_size(code) + (choices % group_size(code)).astype(np.int64)


def from_choices(code: CyclicCode, choices: ArrayLike) -> list[Pattern]:
    """A pattern for each row of whole numbers, which choose the channel of each group."""
    return evenly_timed(code, in_groups(code, np.reshape(choices, (-1, code.n))))


def choices_of(pattern: Pattern, code: CyclicCode) -> np.ndarray:
    """A choice for each group of `code`. Patterns that share channels share choices."""
    size, groups = group_size(code), np.arange(code.n)
    if len(pattern) == code.n and (pattern.channels // size == groups).all():
        return pattern.channels % size
    # Each group ranks all channels in an order of its own, and names the first of the pattern's.
    orders = randomness.bits(0, groups).astype(np.uint32) | 1
    ranks = orders[:, None] * randomness.bits(1, pattern.channels).astype(np.uint32)
    return randomness.below(size, 2, ranks.min(axis=1, initial=2**32 - 1))


def group_winners(vectors: Any, code: CyclicCode, seed: int) -> np.ndarray:
    """In each group, the channel whose direction lines up best with the vector."""
    size = group_size(code)
    scores = rotated(vectors, code.n * size, seed).reshape(-1, size, code.n)
    # With each channel's number in the last bits of its score, max does the work of the far slower
    # argmax.
    last_bits, marked = 2 ** (size - 1).bit_length() - 1, scores.view(np.int32)
    marked &= ~last_bits
    marked |= np.arange(size, dtype=np.int32)[:, None]
    return np.arange(code.n) * size + (scores.max(axis=1).view(np.int32) & last_bits)


def graded_channels(vectors: np.ndarray, code: CyclicCode, levels: int, seed: int) -> np.ndarray:
    """The `n` spikes shared out among directions, in proportion to the vector's length along each.

    Of the D directions, number d has the channels d, D + d, 2D + d and so on, and fills them in
    that order. Half of the directions are the opposites of the others.
    """
    along = rotated(vectors, code.m // levels // 2, seed)
    half, claims = along.shape[1], abs(along)[:, None] / np.arange(0.5, levels, dtype="f4")[:, None]
    won = np.argpartition(claims.reshape(len(along), -1), -code.n)[:, -code.n :]
    level, direction = np.divmod(won, half)
    opposite = np.take_along_axis(along, direction, axis=1) < 0
    return np.sort(2 * half * level + half * opposite + direction)


def evenly_timed(code: CyclicCode, channels: np.ndarray) -> list[Pattern]:
    """A pattern for each row of ascending channels, which spike in turn through the cycle."""
    return from_ordered_rows(code, channels, np.arange(code.n) * code.steps // code.n)
