"""Counter-based randomness: a draw depends on its key and counters, never on draws before it."""

import hashlib
from typing import Any

import numpy as np

# The increment and finaliser constants of SplitMix64.
INCREMENT = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def stream(seed: int, *names: str) -> int:
    """A 64-bit key for one use of a seed, the same in every process."""
    text = "\0".join([str(seed), *names]).encode("utf-8", "surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def bits(key: int, *counters: np.ndarray | int) -> np.ndarray:
    """64 random bits for each broadcast combination of the counters."""
    return _mixed(np.array([key], np.uint64), counters)


def _mixed(state: np.ndarray, counters: tuple) -> np.ndarray:
    for counter in counters:
        state = state + np.atleast_1d(counter).astype(np.uint64) * INCREMENT
        state = (state ^ (state >> np.uint64(30))) * MULTIPLIERS[0]
        state = (state ^ (state >> np.uint64(27))) * MULTIPLIERS[1]
        state = state ^ (state >> np.uint64(31))
    return state


def uniform(key: int, *counters: np.ndarray | int) -> np.ndarray:
    """Uniform draws strictly between 0 and 1."""
    return _as_fraction(bits(key, *counters))


def redrawn(draws: Any, counters: Any) -> np.ndarray:
    """Uniform draws whose keys are other draws."""
    keys = np.atleast_1d(np.asarray(draws, np.float64)).view(np.uint64)
    return _as_fraction(_mixed(keys, (np.asarray(counters).astype(np.int64),)))


def _as_fraction(random_bits: np.ndarray) -> np.ndarray:
    return ((random_bits >> np.uint64(12)) + 0.5) * 2.0**-52


def below(bound: int, key: int, *counters: np.ndarray | int) -> np.ndarray:
    """Whole numbers from 0 to `bound` - 1."""
    return (bits(key, *counters) % np.uint64(bound)).astype(np.int64)


def normal(key: int, *counters: np.ndarray | int) -> np.ndarray:
    """Standard normal draws."""
    radius = np.sqrt(-2 * np.log(uniform(key, *counters, 0)))
    return radius * np.cos(2 * np.pi * uniform(key, *counters, 1))


def poisson(mean: float, key: int, *counters: np.ndarray | int) -> np.ndarray:
    """Poisson counts, by inverting the distribution over all of its mass."""
    reach = 10 * np.sqrt(mean) + 20
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    log_mass = np.concatenate([[0.0], np.cumsum(np.log(mean / counts[1:]))])
    cumulative = np.cumsum(np.exp(log_mass - log_mass.max()))
    return counts[np.searchsorted(cumulative, uniform(key, *counters) * cumulative[-1])]


def distinct(count: int, bound: int, key: int) -> np.ndarray:
    """`count` different whole numbers below `bound`, in random order."""
    if 4 * count > bound:
        return np.argsort(bits(key, np.arange(bound)))[:count]
    draws = 2 * count
    while True:
        numbers = below(bound, key, np.arange(draws))
        first = np.sort(np.unique(numbers, return_index=True)[1])
        if len(first) >= count:
            return numbers[first[:count]]
        draws *= 2
