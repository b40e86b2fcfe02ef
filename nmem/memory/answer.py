"""What a memory says back."""

from functools import cached_property

import attrs
import numpy as np

from nmem.core import clock
from nmem.core.codes import CyclicCode, Pattern, first_spikes
from nmem.core.events import Events
from nmem.core.spikes import Spikes, from_events

FAMILIAR = 0.5
_CLEARLY_BUSIER = 1.5


@attrs.frozen(eq=False, repr=False, slots=False)
class Answer:
    """The result of a recall, or one cycle of a scan."""

    _code: CyclicCode
    _events: Events
    _steps: int
    _unaided: "Answer | None" = None  # for a best guess, what the key recalled without help
    _any_onset: bool = False  # the key was a spike train, and may begin late
    _start: int = 0

    @property
    def start(self) -> float:
        """When this cycle of a scan began (ms); 0 for a recall."""
        return clock.span_ms(self._start, self._code.dt)

    @cached_property
    def spikes(self) -> Spikes:
        """Every output spike, in ms from `start`."""
        return from_events(self._events, self._code.m, self._steps, self._code.dt)

    @cached_property
    def pattern(self) -> Pattern:
        """Each neuron's first spike in the settled cycle: the second, if the recall has one.

        Under a spike train, it is the busiest cycle's worth of time, if that is clearly busier.
        """
        return first_spikes(self._code, self._settled)

    @cached_property
    def fired(self) -> np.ndarray:
        """The channels of `pattern`, in no order. They are quicker to get alone."""
        return np.fromiter(set(self._settled.channels.tolist()), np.int64)

    @cached_property
    def neurons(self) -> int:
        """The number of neurons in `pattern`."""
        return len(set(self._settled.channels.tolist()))

    @property
    def confidence(self) -> float:
        """Neurons that fire in the settled cycle, as a share of the code's `n`, up to 1.

        A best guess keeps the confidence of the plain recall.
        """
        return min(1.0, (self._unaided or self).neurons / self._code.n)

    @property
    def familiar(self) -> bool:
        """Whether the key was recognised: a confidence of at least a half."""
        return self.confidence >= FAMILIAR

    @cached_property
    def _settled(self) -> Events:
        (steps, channels), period = self._events, self._code.steps
        start = period if self._steps >= 2 * period else 0
        first, stop = steps.searchsorted((start, start + period)).tolist()
        if self._any_onset and len(steps):
            counts = steps.searchsorted(steps + period) - np.arange(len(steps))
            if counts.max() > _CLEARLY_BUSIER * (stop - first):
                first, stop = counts.argmax(), counts.argmax() + counts.max()
        return Events(steps[first:stop], channels[first:stop])

    def __repr__(self) -> str:
        verdict = "familiar" if self.familiar else "unfamiliar"
        return f"<Answer: {verdict}, confidence {self.confidence:.2f}, {len(self.spikes)} spikes>"
