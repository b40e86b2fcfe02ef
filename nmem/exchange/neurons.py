"""NIR's spiking neurons."""

from typing import Any

import attrs
import numpy as np

from nmem.components.neurons import NeuronModel
from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

SPIKING = "IF", "LIF", "CubaLIF"
_JUST_ABOVE = 1e-12  # NIR's neurons fire above their threshold, and not at it


@saveable
@attrs.frozen(eq=False, kw_only=True)
class SteppedNeurons(NeuronModel):
    """Neurons that take one Euler step in each step, as the frameworks that train them do::

        current = current_kept * current + weights + bias
        v = v_kept * v + gain * current + drift

    :param subtracts: whether a spike lowers `v` by the threshold, instead of to `v_reset`.
    """

    current_kept: float
    v_kept: float
    gain: float
    bias: float
    drift: float
    v_thresh: float
    v_reset: float
    subtracts: bool

    def initial(self) -> dict[str, float]:
        return {"v": 0.0, "current": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        cell.current += -weight if inhibitory else weight

    def step(self, cell: Any, dt: float) -> None:
        cell.current += self.bias
        cell.v = self.v_kept * cell.v + self.gain * cell.current + self.drift
        cell.current *= self.current_kept

    def gap(self, cell: Any) -> float:
        return self.v_thresh + _JUST_ABOVE - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = cell.v - self.v_thresh if self.subtracts else self.v_reset


def neurons_for(node: Any, bias: np.ndarray, step: float, subtract: bool) -> SteppedNeurons:
    """`node` is one of `SPIKING`, and `step` is in its unit of time."""

    def each(name: str) -> np.ndarray:
        values = checks.finite_array(f"its {name}", getattr(node, name)).ravel()
        if len(values) not in (1, len(bias)):
            raise InvalidValueError(f"it has {len(values)} {name} for {len(bias)} inputs")
        return np.broadcast_to(values, bias.shape)

    def share_lost(name: str) -> np.ndarray:
        if each(name).min() * 2 <= step:  # the steps would swing ever wider
            raise InvalidValueError(
                f"its {name} of {each(name).min():g} is too short for a step of {step:g}; pass the "
                "step= that the graph was made for"
            )
        return step / each(name)

    kind, gain = type(node).__name__, each("r")
    current_lost, v_lost, drift = np.ones_like(bias), np.zeros_like(bias), np.zeros_like(bias)
    if kind != "IF":
        v_lost = share_lost("tau" if kind == "LIF" else "tau_mem")
        gain, drift = gain * v_lost, each("v_leak") * v_lost
    if kind == "CubaLIF":
        current_lost = share_lost("tau_syn")
        gain = gain * current_lost * each("w_in")
    values = {"current_kept": 1 - current_lost, "v_kept": 1 - v_lost, "gain": gain, "bias": bias}
    values |= {"drift": drift, "v_thresh": each("v_threshold"), "v_reset": each("v_reset")}
    shared: Any = {name: v.copy() if np.ptp(v) else float(v[0]) for name, v in values.items()}
    return SteppedNeurons(len(bias), **shared, subtracts=subtract)
