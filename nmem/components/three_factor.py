"""A synapse that learns from reward."""

from typing import Any

import attrs
import numpy as np

from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.core.spikes import ARRAY_EQ

_FAINTEST_TRACE = 1e-4  # below this it is dropped, as tiny floats are slow


def _rates(rate: Any) -> np.ndarray:
    rates = checks.finite_array("ThreeFactorSynapse.rate", rate)
    checks.real("ThreeFactorSynapse.rate", rates.min(initial=0), 0)
    return rates


@saveable
@attrs.frozen(kw_only=True)
class ThreeFactorSynapse(LearningRule):
    """Signed synapses, which learn from their input, their neuron and the modulator.

    A synapse is *marked* when its neuron fires within `window` of its input. The mark joins a
    fading trace in the next cycle, and the modulator turns that trace into weight. In each cycle::

        w     += (rate + growth * |w|) * modulator * trace
        trace  = decay * trace + the last cycle's mark

    Weights start at zero and may become negative, so use neurons such as :class:`CurrentLIF`.

    :param rate: one for all, or a matrix by (channel, neuron).
    :param growth: how much faster a strong synapse learns, which singles out the useful inputs.
    :param decay: the share of the trace that outlasts a cycle.
    :param limit: the largest size of a weight.
    :param rehearsals: how often the input is played in a cycle before the time that counts, as a
        :class:`Choice` does. The mark is then less the share of those in which the neuron fired.
    """

    rate: np.ndarray = attrs.field(default=0.01, converter=_rates, eq=ARRAY_EQ)
    growth: float = checks.non_negative(0.0)
    decay: float = checks.non_negative(0.8, 1)
    limit: float = checks.positive(8.0)
    window: float = checks.duration(20.0, 1e6)
    rehearsals: int = checks.field(checks.whole, default=0)

    short_lived = ("fired", "rehearsed", "mark", "trace")

    def initial(self) -> dict[str, Any]:
        return {"w": 0.0, "own_rate": self.rate} | dict.fromkeys(self.short_lived, 0.0)

    def on_pre(self, synapse: Any, event: SpikeEvent) -> None:
        if self.rehearsals:
            synapse.rehearsed += synapse.fired
            synapse.fired = 0.0

    def on_post(self, synapse: Any, event: SpikeEvent) -> None:
        synapse.fired = 1.0

    def on_cycle(self, synapse: Any, duration: float, modulator: float) -> None:
        rate = synapse.own_rate + self.growth * abs(synapse.w)
        weight = synapse.w + rate * modulator * synapse.trace
        synapse.w = min(max(weight, -self.limit), self.limit)
        trace = self.decay * synapse.trace + synapse.mark
        synapse.trace = trace if abs(trace) > _FAINTEST_TRACE else 0.0
        synapse.mark = synapse.fired - synapse.rehearsed / max(1, self.rehearsals)
        synapse.fired = synapse.rehearsed = 0.0
