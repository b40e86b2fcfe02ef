"""Contests among random kernels that slide along a series. numba compiles this.

Counting which kernel of a group wins at each moment is the idea of Hydra (Dempster, Schmidt and
Webb, 2023).
"""

import numpy as np

TAPS, RIVALS, PARTS = 9, 8, 4


def hold(signals: np.ndarray, kernels: np.ndarray, gap: int, tally: np.ndarray) -> None:
    """Each group has a row of `signals`, and `kernels` by (group, rival, tap), `gap` apart.

    `tally` is by (wins or losses, group, rival, part of the series). A win counts by its size.
    """
    length = signals.shape[1] - (TAPS - 1) * gap
    fit, best, worst = (
        np.empty(length, np.float32),
        np.empty(length, np.float32),
        np.empty(length, np.float32),
    )
    winner, loser = np.empty(length, np.int32), np.empty(length, np.int32)
    for group in range(len(kernels)):
        best[:], worst[:] = -np.inf, np.inf
        for rival in range(RIVALS):
            fit[:] = 0
            for tap in range(TAPS):
                signal, weight = signals[group, tap * gap :], kernels[group, rival, tap]
                for t in range(length):
                    fit[t] += weight * signal[t]
            for t in range(length):
                winner[t] = rival if fit[t] > best[t] else winner[t]
                loser[t] = rival if fit[t] < worst[t] else loser[t]
                best[t], worst[t] = max(best[t], fit[t]), min(worst[t], fit[t])
        for part in range(PARTS):
            for t in range(length * part // PARTS, length * (part + 1) // PARTS):
                tally[0, group, winner[t], part] += max(best[t], np.float32(0))
                tally[1, group, loser[t], part] += 1
