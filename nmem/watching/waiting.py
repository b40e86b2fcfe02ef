"""Keys for how long something has gone on: a value that stays, or a silence."""

import math
from functools import cache

import attrs
import numpy as np

from nmem.core.saveable import saveable
from nmem.watching.views import CODE

_SPIKES_A_DOUBLING = 8
_TOO_LONG, _FAR_TOO_LONG = 1, 4  # doublings of the longest wait yet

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
    """One wait at a time. Its length is taught only when it ends."""

    length: float = 0.0
    began: float | None = None  # in seconds
    told: float = 0.0  # the most surprise that it has given
    value: float = math.nan  # that is being stayed at

    def surprise(self, novelty: float) -> float:
        """It is told once when it is too long, and once more when it is far too long."""
        doublings = novelty * CODE.n / _SPIKES_A_DOUBLING
        surprise = min(1.0, 0.5 + 0.5 * (doublings - _TOO_LONG) / (_FAR_TOO_LONG - _TOO_LONG))
        if doublings < _TOO_LONG or (self.told and surprise < 1):
            return 0.0
        self.told = surprise
        return surprise

    def restart(self, seconds: float | None, keeps_alarms: bool) -> float:
        """Returns the length to teach."""
        ended = 0.0 if keeps_alarms and self.told else self.length
        self.length, self.began, self.told = 0.0, seconds, 0.0
        return ended
