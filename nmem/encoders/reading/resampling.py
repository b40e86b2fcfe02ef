"""Bringing signals of any size to one size."""

import numpy as np


def resampled(array: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """`size` equal bins along `axis`, each the mean of what it covers."""
    array = np.moveaxis(array, axis, 0)
    edges = np.linspace(0, len(array), size + 1)
    whole = np.minimum(edges.astype(int), len(array) - 1)
    part = (edges - whole).reshape(-1, *[1] * (array.ndim - 1))
    running = array.cumsum(axis=0)[whole] - (1 - part) * array[whole]
    return np.moveaxis(np.diff(running, axis=0) * size / len(array), 0, axis)


def contrast(array: np.ndarray) -> np.ndarray:
    """Flat, with mean 0 and length 1; all zeros if every value is the same."""
    return contrasts(array.reshape(1, -1))[0]


def contrasts(rows: np.ndarray) -> np.ndarray:
    """:func:`contrast` for each row."""
    varying = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(varying, axis=1, keepdims=True)
    flat = lengths <= 1e-7 * abs(rows).max(axis=1, keepdims=True)
    return np.where(flat, 0, varying / np.where(flat, 1, lengths))
