"""Neurons whose inputs add up, whatever their potential."""

import math
from typing import Any

import attrs

from nmem.components.neurons import NeuronModel
from nmem.core import checks
from nmem.core.saveable import saveable


@saveable
@attrs.frozen
class CurrentLIF(NeuronModel):
    """Leaky integrate-and-fire neurons with currents, which rest at 0 mV::

        dV/dt = -V / tau_m + current / tau_syn

    A spike adds its weight to `current`, which decays with `tau_syn`. So a weight is the rise in mV
    that it would give with no leak, and it may be negative. An inhibitory synapse subtracts it.

    :param tau_m: membrane time constant (ms).
    :param tau_syn: decay time of the current (ms). With 0, a spike raises V at once.
    :param tau_refrac: time for which V stays at `v_reset` after a spike (ms).
    """

    tau_m: float = checks.duration(10.0)
    tau_syn: float = checks.duration(0.0, zero=True)
    tau_refrac: float = checks.duration(0.0, 1e5, zero=True)
    v_thresh: float = checks.positive(1.0)
    v_reset: float = checks.field(checks.real, default=0.0)

    single_precision = True

    def initial(self) -> dict[str, float]:
        return {"v": 0.0, "current": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        cell.current += -weight if inhibitory else weight

    def step(self, cell: Any, dt: float) -> None:
        kept = math.exp(-dt / self.tau_syn) if self.tau_syn else 0.0
        if not cell.refractory:
            cell.v = cell.v * math.exp(-dt / self.tau_m) + cell.current * (1 - kept)
        cell.current *= kept

    def gap(self, cell: Any) -> float:
        return self.v_thresh - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = self.v_reset
