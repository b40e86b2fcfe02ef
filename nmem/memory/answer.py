"""What a memory says back."""

from functools import cached_property

import attrs

from nmem.core.codes import CyclicCode, Pattern, settled_pattern
from nmem.core.events import Events
from nmem.core.spikes import Spikes, from_events

_FAMILIAR = 0.5


@attrs.frozen(eq=False, repr=False)
class Answer:
    """The result of a recall."""

    _code: CyclicCode
    _events: Events
    _steps: int
    _unaided: "Answer | None" = None  # for a best guess, what the key recalled without help

    @cached_property
    def spikes(self) -> Spikes:
        """Every output spike, in ms from the start of the recall."""
        return from_events(self._events, self._code.m, self._steps, self._code.dt)

    @cached_property
    def pattern(self) -> Pattern:
        """Each neuron's first spike in the settled cycle: the second, if the recall has one."""
        return settled_pattern(self._code, self.spikes)

    @property
    def confidence(self) -> float:
        """Neurons that fire in the settled cycle, as a share of the code's `n`, up to 1.

        A best guess keeps the confidence of the plain recall.
        """
        return min(1.0, len((self._unaided or self).pattern) / self._code.n)

    @property
    def familiar(self) -> bool:
        """Whether the key was recognised: a confidence of at least a half."""
        return self.confidence >= _FAMILIAR

    def __repr__(self) -> str:
        verdict = "familiar" if self.familiar else "unfamiliar"
        return f"<Answer: {verdict}, confidence {self.confidence:.2f}, {len(self.spikes)} spikes>"
