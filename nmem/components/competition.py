"""Competition within a population."""

import math
from typing import Any

import attrs

from nmem.components.neurons import NeuronModel
from nmem.core import checks
from nmem.core.saveable import saveable


@saveable
@attrs.frozen(kw_only=True)
class Competition(NeuronModel):
    """An interneuron that holds a population to about `winners` spikes a cycle.

    :meth:`Network.compete <nmem.Network.compete>` wires it. It sums the spikes that it hears, less
    `winners` for each cycle that passes, and fires the faster the larger that surplus is. Its
    spikes inhibit the whole population, until only the most strongly driven neurons still fire.

    :param winners: spikes a cycle to allow.
    :param cycle: the length of a cycle (ms).
    :param gain: its spikes a cycle for each spike of surplus.
    :param tau: the time in which a surplus is forgotten (ms).
    """

    size: int = attrs.field(default=1, init=False)
    winners: float = checks.positive(75)
    cycle: float = checks.duration(35.0)
    gain: float = checks.positive(4.0)
    tau: float = checks.duration(200.0)

    def initial(self) -> dict[str, float]:
        return {"v": 0.0, "surplus": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        cell.surplus += -weight if inhibitory else weight

    def step(self, cell: Any, dt: float) -> None:
        share = dt / self.cycle
        cell.surplus = max(0.0, cell.surplus * math.exp(-dt / self.tau) - self.winners * share)
        cell.v += self.gain * cell.surplus * share

    def gap(self, cell: Any) -> float:
        return 1 - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = 0.0
