"""Local steps towards the shares that a sleep would solve for."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmem.learnt.counts import NEXT_VISIT, Counts, Key, row_starts

BLOCK = 32  # channels that are visited in one go
_RATE = 0.6  # tuned on Banking77, Fashion-MNIST and Omniglot, taught class by class


def visit_next(store: Counts, ridge: float) -> None:
    """Visit the next few channels in turn. This is Gauss-Seidel on the equation of a sleep.

    A visited channel excites the others by their counts ``together``, and they drive the neurons.
    Each of its synapses then closes part of the gap between its ``paired`` count and that drive.
    """
    block = _next_block(store)
    together = _rows(store, block)
    gaps = store.arrays["paired"][block].astype(np.float32) - _drive(store, block, together, ridge)
    # Each channel also hears the steps of those before it.
    among = np.tril(together[:, block])
    np.fill_diagonal(among, (among.diagonal() + ridge) / _RATE)
    steps = gaps
    for row, earlier in enumerate(among):
        steps[row] = (gaps[row] - earlier[:row] @ steps[:row]) / earlier[row]
    store.shift(np.arange(block.start, block.stop), None, steps)
    store.arrays["totals"][NEXT_VISIT] = block.stop


def best_scale(store: Counts, ridge: float) -> float:
    """The factor that brings the shares nearest to a sleep's, judged by a few channels."""
    block = _next_block(store)
    drive = _drive(store, block, _rows(store, block), ridge).astype(np.float64)
    agreement = float(np.sum(drive * store.arrays["paired"][block]))
    return agreement / float(np.sum(drive * drive)) if agreement > 0 else 1.0


def correction(store: Counts, key: Key, ridge: float) -> np.ndarray:
    """A step for each of a key's shares that adds 1 to its score, and little to other keys'.

    It is large on a channel that seldom spikes, and is less what the average key has there.
    """
    weight, lessons = store.weight, max(store.mass, 1e-9)
    taught = max(float(store.arrays["taught"].sum()), 1e-9 * weight)
    usual = store.arrays["paired"].take(key.channels, axis=0).sum(axis=1, dtype=float) / taught
    spread = (store.uses(key.channels) / weight - lessons * usual**2).clip(0) + ridge / weight
    common = lessons * (usual @ (key.spikes / spread)) / (1 + lessons * usual @ (usual / spread))
    steps = (key.spikes - common * usual) / spread
    return steps / (steps @ key.spikes)


def _next_block(store: Counts) -> slice:
    """It begins at a channel that has spiked, if any has."""
    first = int(store.arrays["totals"][NEXT_VISIT]) % store.channels
    if not store.uses(np.array([first]))[0] and len(used := store.used()):
        first = int(used[used.searchsorted(first) % len(used)])
    return slice(first, min(first + BLOCK, store.channels))


def _rows(store: Counts, block: slice) -> np.ndarray:
    """These channels' whole rows of ``together``."""
    triangle, starts = store.arrays["together"], row_starts(np.arange(store.channels))
    size = block.stop - block.start
    rows = np.empty((size, store.channels), np.float32)
    for row, start in zip(rows, starts[block].tolist()):
        row[: block.stop] = triangle[start : start + block.stop]
    lower = np.tril(rows[:, block])
    rows[:, block] = lower + np.tril(lower, -1).T
    below = sliding_window_view(triangle, size)[starts[block.stop :] + block.start]
    rows[:, block.stop :] = below.T
    return rows


def _drive(store: Counts, block: slice, together: np.ndarray, ridge: float) -> np.ndarray:
    shares = store.arrays["shares"]
    return together @ shares + np.float32(ridge) * shares[block]
