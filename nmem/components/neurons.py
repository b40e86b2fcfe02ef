"""Neuron populations."""

import attrs

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError


def _voltage(default: float) -> float:
    return checks.field(checks.real, -1e4, 1e4, default=default)


@saveable
@attrs.frozen
class LIFPopulation:
    """`size` conductance-based leaky integrate-and-fire neurons, in ms, mV, nF and µS::

        cm dV/dt = (cm / tau_m)(v_rest - V) + g_exc (e_exc - V) + g_inh (e_inh - V)

    An input spike adds a conductance whose peak is the synapse's weight. It rises with
    `tau_rise` and falls with `tau_exc` or `tau_inh`; ``tau_rise=0`` is PyNN's ``IF_cond_exp``.
    At `v_thresh` the neuron spikes, and stays at `v_reset` for `tau_refrac`.

    The defaults are those of the ``balanced`` preset for the default code.
    """

    size: int = checks.field(checks.whole, 1, limits.SIZE)
    cm: float = checks.positive(30.0)
    tau_m: float = checks.positive(4.82)
    tau_rise: float = checks.non_negative(0.0)
    tau_exc: float = checks.positive(2.81)
    tau_inh: float = checks.positive(1.8)
    tau_refrac: float = checks.non_negative(10.4, 1e5)
    v_rest: float = _voltage(0.0)
    v_reset: float = _voltage(-3.47)
    v_thresh: float = _voltage(60.0)
    e_exc: float = _voltage(342.0)
    e_inh: float = _voltage(-143.0)

    def __attrs_post_init__(self) -> None:
        if self.v_reset >= self.v_thresh:
            raise InvalidValueError(
                f"LIFPopulation.v_reset must be below v_thresh = {self.v_thresh:g}, "
                f"got {self.v_reset:g}"
            )
        # Closer than this, their difference is lost to float32 rounding.
        longest = 0.99 * min(self.tau_exc, self.tau_inh)
        if self.tau_rise > longest:
            raise InvalidValueError(
                f"LIFPopulation.tau_rise must be below tau_exc and tau_inh (at most {longest:g}), "
                f"got {self.tau_rise:g}"
            )
