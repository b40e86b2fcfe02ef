"""Ridge regression from counts: solving ``(together + ridge) @ weights = targets``.

`together` is the triangle of :mod:`nmem.learnt.counts`, of which only `channels` take part.
"""

import numpy as np

from nmem.learnt.counts import row_starts

_FEW_LESSONS = 512
_NEGLIGIBLE = 1e-7  # of the largest count


def solve(
    together: np.ndarray, channels: np.ndarray, targets: np.ndarray, ridge: float, lessons: int
) -> np.ndarray:
    """Both ways give the same weights. Few `lessons` mean a matrix of low rank, which is quick."""
    if lessons <= min(_FEW_LESSONS, len(channels) // 4):
        factor = _low_rank_factor(together, channels, lessons)
        inner = factor @ factor.T + ridge * np.eye(len(factor))
        return (targets - factor.T @ np.linalg.solve(inner, factor @ targets)) / ridge
    return by_cholesky(together, channels, targets, ridge)


def by_cholesky(
    together: np.ndarray, channels: np.ndarray, targets: np.ndarray, ridge: float
) -> np.ndarray:
    from scipy.linalg import lapack  # slow to import

    while True:
        matrix = _lower_triangle(together, channels)
        matrix.flat[:: len(channels) + 1] += ridge
        _, weights, failed = lapack.sposv(matrix.T, targets, overwrite_a=True)
        if not failed:
            return weights
        ridge *= 10  # among counts of many millions, float32 has lost it


def _lower_triangle(together: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """What lies above the diagonal is meaningless."""
    starts, matrix = row_starts(channels), np.zeros((len(channels),) * 2, np.float32)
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
