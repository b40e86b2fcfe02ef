"""A pattern for the passing of time."""

from typing import Any

import attrs
import numpy as np

from nmem.components.stages import Stage
from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, trusted


def _lags(lags: Any) -> tuple[int | None, ...]:
    return tuple(None if lag is None else checks.whole("a lag", lag) for lag in lags)


@saveable
@attrs.frozen
class TimeCells(Stage):
    """A channel for each moment. Every cycle in which it hears a spike is a new moment.

    In that cycle it plays the channel of each of its `lags` in turn, `slot` ms apart. Lag 0 is the
    present, lag 1 the moment before, and None the first moment. A moment that has not been is
    silent. After a cycle with a spike at the inlet ``restart``, the next moment is the first again.

    :param size: the first moment has channel 0, and the later ones go round the other channels.
    :param first: if False, the first moment is never played.
    """

    lags: tuple[int | None, ...] = attrs.field(default=(0,), converter=_lags)
    size: int = checks.field(checks.whole, 2, default=128)
    slot: float = checks.duration(1.0)
    first: bool = checks.field(checks.flag, default=True)

    ignores_silence = True

    def inlets(self) -> dict[str, int | None]:
        return {"restart": None}

    def initial(self) -> dict[str, Any]:
        return {"now": 0}

    def output_size(self, input_size: int) -> int:
        return self.size

    def transform(
        self, spikes: Spikes, rng: np.random.Generator, state: Any, restart: Spikes
    ) -> Spikes | None:
        now = state.now
        state.now = 0 if len(restart) else now + (len(spikes) > 0)
        if not len(spikes):
            return None
        moments = np.array([0 if lag is None else now - lag for lag in self.lags])
        slots = np.flatnonzero(moments >= (0 if self.first else 1))
        channels = np.where(moments > 0, 1 + (moments - 1) % (self.size - 1), 0)
        return trusted(channels[slots], slots * self.slot, self.size, spikes.duration)
