"""The learning rule that SpiNNaker's stock binaries can run."""

import math
from typing import Any

import attrs

from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core import checks
from nmem.core.saveable import saveable


@saveable
@attrs.frozen(kw_only=True)
class RecurrentSynapse(LearningRule):
    """sPyNNaker's ``RecurrentRule``, the forerunner of cyclic STDP, set to lock.

    A pre spike followed `d` ms later by the teacher's is counted with chance ``exp(-d / tau_pot)``.
    At `pot_threshold` counts, the weight jumps from 0 to `w_max` for good. Counts do not leak, the
    rule sees no voltage, and it cannot forget. On the chip, only the teacher can fire a neuron
    during a lesson, so here too no other spike counts.

    :param w_max: the weight of a potentiated synapse (µS).
    :param tau_pot: the mean length of a pre spike's window (ms).
    :param pot_threshold: the counts that potentiate.
    :param t_delay: how late a synapse sees its neuron's spike (ms).
    """

    w_max: float = checks.positive(4.02)
    tau_pot: float = checks.duration(2.53, 500)
    pot_threshold: int = checks.field(checks.whole, 1, 2**15 - 1, default=3)
    t_delay: float = checks.duration(1.9, 1e4, zero=True)

    @property
    def gated(self) -> bool:
        return True

    @property
    def window(self) -> float:
        """The longest window in the chip's table of 2,048 (ms)."""
        return self.tau_pot * math.log(2048)

    @property
    def shortest_lesson(self) -> int:
        return self.pot_threshold

    def initial(self) -> dict[str, float]:
        return {"w": 0.0, "count": 0.0}

    def on_teacher(self, synapse: Any, event: SpikeEvent) -> None:
        if event.since_pre > 0 and event.draw < math.exp(-event.since_pre / self.tau_pot):
            synapse.count += 1
            if synapse.count >= self.pot_threshold:
                synapse.w, synapse.count = self.w_max, 0.0
