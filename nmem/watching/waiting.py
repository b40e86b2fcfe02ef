"""Keys for how long something has gone on: a value that stays, or a silence."""

import math
from functools import cache

import attrs
import numpy as np

from nmem.core.saveable import saveable
from nmem.watching.views import CODE

_SPIKES_A_DOUBLING = 8
_TOO_LONG = _SPIKES_A_DOUBLING / CODE.n  # the novelty of twice the longest wait yet

CHANNELS = 2 * CODE.n


def key(length: float, grace: float) -> np.ndarray:
    """Each spike says whether the wait has passed a length of its own.

    So a wait's novelty is the number of doublings by which it passes all that were taught. `grace`
    is added to every length, so that a wait of 2 is not taken for twice a wait of 1.
    """
    return _passing(min(CODE.n, math.ceil(_SPIKES_A_DOUBLING * math.log2(1 + length / grace))))


@cache
def _passing(count: int) -> np.ndarray:
    spikes = np.arange(CODE.n)
    return 2 * spikes + (spikes < count)


@saveable
@attrs.define(eq=False)
class Wait:
    """One wait at a time. Its length is taught only when it ends, and it raises one alarm."""

    length: float = 0.0
    began: float | None = None  # in seconds
    is_told: bool = False
    value: float = math.nan  # that is being stayed at

    def is_news(self, novelty: float) -> bool:
        if self.is_told or novelty < _TOO_LONG:
            return False
        self.is_told = True
        return True

    def restart(self, seconds: float | None, keeps_alarms: bool) -> float:
        """Returns the length to teach."""
        ended = 0.0 if keeps_alarms and self.is_told else self.length
        self.length, self.began, self.is_told = 0.0, seconds, False
        return ended
