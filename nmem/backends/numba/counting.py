"""Counting which channels spike together, a row at a time so that the row stays in cache."""

from itertools import accumulate
from typing import Any

import numpy as np

from nmem.core import threads
from nmem.core.compiling import compiled
from nmem.learnt.counts import Key

_KEYS_A_THREAD = 16


def count_together(together: np.ndarray, keys: list[Key], weight: Any) -> None:
    """The same as :func:`nmem.learnt.counts.count_together`."""
    channels = np.concatenate([key.channels for key in keys]).astype(np.uint32)
    spikes = np.concatenate([key.spikes for key in keys])
    sizes = [len(key.channels) for key in keys]
    firsts = np.repeat([0, *accumulate(sizes)][:-1], sizes)
    order = np.argsort(channels.astype(np.min_scalar_type(channels.max())), kind="stable")
    parts = min(threads.thread_count(), 1 + len(keys) // _KEYS_A_THREAD)
    shares = (order[channels[order] % parts == part] for part in range(parts))
    jobs = [(together, channels, spikes, firsts, share, weight) for share in shares]
    threads.in_parallel(compiled(_add_rows), jobs)


def _add_rows(
    together: np.ndarray,
    channels: np.ndarray,
    spikes: np.ndarray,
    firsts: np.ndarray,
    entries: np.ndarray,
    weight: Any,
) -> None:
    """An entry is one channel of one key. It meets those of that key from the first up to it."""
    for entry in entries:
        channel, times = np.int64(channels[entry]), weight * spikes[entry]
        row = together[channel * (channel + 1) // 2 :]
        for other in range(np.uint64(firsts[entry]), np.uint64(entry + 1)):
            row[channels[other]] += times * spikes[other]
