"""The built-in neuron in single precision, as `reference` and `numba` both run it.

It is `LIFPopulation` in units that save arithmetic. Conductances are held times SCALE dt / cm, as
their mean over the coming step. Voltages are measured from `e_exc`, where excitation has no pull.
"""

import math
from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Node
from nmem.components.neurons import LIFPopulation, peak_factor, per_neuron
from nmem.core import parts
from nmem.core.formulas import choice, fused

LIF_CALLS = (
    "with_threshold",
    "screening_bound",
    "single_precision",
)  # overriding these leaves it plain
VARIABLES = "v", "exc", "inh", "exc_rise", "inh_rise"

# Added to each conductance every step, so that nothing decays into slow denormal numbers.
FLOOR = 1e-20

# With conductances held for a step, V moves (1 - exp(-r)) / r of its slope, where r is their sum
# times dt / cm. To third order that is 1 - r / 2 + r² / 6. Holding conductances times SCALE turns
# it into (rate - VERTEX)² + OFFSET, which takes one multiplication.
SCALE = 6 ** (-1 / 3)
VERTEX, OFFSET = 1.5 * SCALE, 3.75 * SCALE**2

# Above this rate, the series gives way to a stable quotient.
STIFF = 0.5 * SCALE


def is_plain_lif(component: object) -> bool:
    """Whether host backends run these neurons as a :class:`Membrane`."""
    plain = isinstance(component, LIFPopulation) and not per_neuron(component)
    return plain and not parts.changes(component, LIFPopulation, LIF_CALLS)


@attrs.frozen(eq=False)
class Membrane:
    """The methods of a neuron model. Each variable of `cell` is a formula or a float32 array."""

    decays: np.ndarray
    gains: np.ndarray  # what 1 µS of weight adds to each conductance
    leak: np.float32
    leak_pull: np.float32
    e_exc: np.float32
    e_inh: np.float32
    v_rest: np.float32
    v_reset: np.float32
    v_thresh: np.float32
    rising: bool
    inhibited: bool

    def initial(self) -> dict[str, Any]:
        return dict.fromkeys(VARIABLES, 0.0) | {"v": self.v_rest}

    def receive(self, cell: Any, weight: Any, inhibitory: bool) -> None:
        for row in range(inhibitory, 4 if self.rising else 2, 2):
            name = VARIABLES[1 + row]
            if self.inhibited or not inhibitory:
                setattr(cell, name, fused(weight, self.gains[row], getattr(cell, name)))

    def step(self, cell: Any, dt: float, stiff: bool = True) -> None:
        """The quotient may be left out until `stiff_gap` falls to zero."""
        rate, pull = cell.exc - cell.exc_rise if self.rising else cell.exc, self.leak_pull
        if self.inhibited:
            inh = cell.inh - cell.inh_rise if self.rising else cell.inh
            rate, pull = rate + inh, fused(inh, self.e_inh, pull)
        rate = rate + self.leak
        share = fused(rate - VERTEX, rate - VERTEX, OFFSET)
        if stiff:
            series = fused(rate + VERTEX, rate + VERTEX, OFFSET)
            share = choice(rate > STIFF, 1 / (1 / series + rate), share)
        cell.v = choice(cell.refractory, cell.v, fused(fused(-rate, cell.v, pull), share, cell.v))
        for row in range(0, 4 if self.rising else 2, 1 if self.inhibited else 2):
            name = VARIABLES[1 + row]
            setattr(cell, name, fused(getattr(cell, name), self.decays[row], FLOOR))

    def stiff_gap(self, cell: Any) -> Any:
        """Until the next spike, the rate stays below the sum of the falling conductances."""
        return (0.99 * STIFF - self.leak) - (cell.exc + cell.inh if self.inhibited else cell.exc)

    def gap(self, cell: Any) -> Any:
        return self.v_thresh - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = self.v_reset


def membrane(node: Node, cell: Any = None) -> Membrane:
    """Of the node's own neurons, or of another `LIFPopulation` in their place."""
    cell, dt = cell or node.component, node.place.dt
    taus = np.array([cell.tau_exc, cell.tau_inh, cell.tau_rise, cell.tau_rise])
    decays = np.array([math.exp(-dt / tau) if tau else 0.0 for tau in taus])
    peaks = np.array([peak_factor(cell.tau_rise, fall) for fall in taus[:2]] * 2)
    leak = np.float32(SCALE * dt / cell.tau_m)
    return Membrane(
        decays=decays.astype(np.float32),
        gains=(SCALE * peaks * taus * (1 - decays) / cell.cm).astype(np.float32),
        leak=leak,
        leak_pull=leak * np.float32(cell.v_rest - cell.e_exc),
        e_exc=np.float32(cell.e_exc),
        e_inh=np.float32(cell.e_inh - cell.e_exc),
        v_rest=np.float32(cell.v_rest - cell.e_exc),
        v_reset=np.float32(cell.v_reset - cell.e_exc),
        v_thresh=np.float32(cell.v_thresh - cell.e_exc),
        rising=cell.tau_rise > 0,
        inhibited=any(each.inhibitory for each in node.projections),
    )
