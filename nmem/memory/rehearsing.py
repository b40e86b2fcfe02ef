"""Rehearsal, which only a ``lasting`` memory needs: the older way to take keys that are alike."""

import math

import numpy as np

from nmem.core import randomness
from nmem.core.progress import Progress
from nmem.memory.associative import AssociativeMemory

_ENOUGH_LESSONS, _MOST_PASSES = 30_000, 20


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
