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
    varying = (array - array.mean()).ravel()
    length = np.linalg.norm(varying)
    return varying / length if length > 1e-7 * abs(array).max() else np.zeros_like(varying)
