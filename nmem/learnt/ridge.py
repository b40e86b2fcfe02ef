"""Ridge regression from counts: solving ``(together + ridge) @ weights = targets``.

`together` is the triangle of :mod:`nmem.learnt.counts`, of which only `channels` take part.
"""

import numpy as np

from nmem.core import limits
from nmem.errors import LimitError
from nmem.learnt.counts import row_starts

FEW_LESSONS = 512
_NEGLIGIBLE = 1e-7  # of the largest count
# The sum of the diagonal over the ridge bounds how far rounding errors grow. Up to this, float32
# kept the weights of series, whose keys are the most alike, within half a percent.
_FLOAT32_IS_ENOUGH = 5e5


def solve(
    together: np.ndarray, channels: np.ndarray, targets: np.ndarray, ridge: float, lessons: int
) -> np.ndarray:
    """Both ways give the same weights. Few `lessons` mean a matrix of low rank, which is quick."""
    if lessons <= min(FEW_LESSONS, len(channels) // 4):
        factor = _low_rank_factor(together, channels, lessons)
        inner = factor @ factor.T + ridge * np.eye(len(factor))
        return (targets - factor.T @ np.linalg.solve(inner, factor @ targets)) / ridge
    return by_cholesky(together, channels, targets, ridge)


def by_cholesky(
    together: np.ndarray, channels: np.ndarray, targets: np.ndarray, ridge: float
) -> np.ndarray:
    from scipy.linalg import lapack  # slow to import

    diagonal = together[row_starts(channels) + channels]
    single = diagonal.sum(dtype=np.float64) < _FLOAT32_IS_ENOUGH * ridge
    matrix = _lower_triangle(together, channels, np.dtype(np.float32 if single else np.float64))
    matrix.flat[:: len(channels) + 1] += ridge
    solver = lapack.sposv if single else lapack.dposv
    _, weights, failed = solver(matrix.T, targets.astype(matrix.dtype), overwrite_a=True)
    if failed:
        raise LimitError(f"a ridge of {ridge:g} is lost among these counts; use a larger one")
    return weights


def _lower_triangle(together: np.ndarray, channels: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """What lies above the diagonal is meaningless."""
    limits.require_memory("a sleep", dtype.itemsize * len(channels) ** 2)
    starts, matrix = row_starts(channels), np.zeros((len(channels),) * 2, dtype)
    for first in range(0, len(channels), rows := 256):
        stop = first + rows
        matrix[first:stop, :stop] = together.take(starts[first:stop, None] + channels[:stop])
    return matrix


def _low_rank_factor(together: np.ndarray, channels: np.ndarray, rank: int) -> np.ndarray:
    """Rows for which ``factor.T @ factor`` is the matrix, by pivoted Cholesky."""
    starts, factor = row_starts(channels), np.empty((rank, len(channels)))
    left = together[starts + channels].astype(np.float64)
    enough = _NEGLIGIBLE * left.max()
    for found in range(rank):
        if left[pivot := left.argmax()] <= enough:
            return factor[:found]
        places = np.append(starts[pivot] + channels[:pivot], starts[pivot:] + channels[pivot])
        factor[found] = (together[places] - factor[:found, pivot] @ factor[:found]) / np.sqrt(
            left[pivot]
        )
        left -= factor[found] ** 2
    return factor
