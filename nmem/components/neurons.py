"""Neuron populations: the base for a model of your own, and the built-in one."""

import math
from typing import Any, Self

import attrs

from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError


@attrs.frozen
class NeuronModel:
    """Base of populations of `size` neurons. A subclass is an attrs class of its parameters.

    Each method describes one neuron, whose state is the attributes of `cell`: those that
    :meth:`initial` names, and ``cell.refractory``, which is true for `tau_refrac` after a spike.
    ``reference`` calls the methods and ``numba`` compiles them, so keep to numbers, ``math``, and
    functions and methods that do the same.
    """

    size: int = checks.field(checks.whole, 1, limits.SIZE)

    @property
    def tau_refrac(self) -> float:
        """How long a neuron cannot fire after a spike (ms). Declare it as a field to set it."""
        return 0.0

    def initial(self) -> dict[str, float]:
        """Each state variable, with its value at rest. Probes record ``v`` (mV)."""
        raise NotImplementedError(f"{type(self).__name__} must define initial()")

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        """A spike arrives through a synapse of `weight` (µS)."""
        raise NotImplementedError(f"{type(self).__name__} must define receive()")

    def step(self, cell: Any, dt: float) -> None:
        """Advance by `dt` (ms)."""
        raise NotImplementedError(f"{type(self).__name__} must define step()")

    def gap(self, cell: Any) -> float:
        """How far the neuron is from firing (mV). It fires at zero or less."""
        raise NotImplementedError(f"{type(self).__name__} must define gap()")

    def reset(self, cell: Any) -> None:
        """The neuron has fired, by itself or for its teacher."""
        raise NotImplementedError(f"{type(self).__name__} must define reset()")

    def with_threshold(self, scale: float) -> Self:
        """The same neurons, with the way from rest to `v_thresh` scaled, for a best guess."""
        cell: Any = self
        if not hasattr(cell, "v_thresh"):
            raise InvalidValueError(
                f"a best guess needs {type(self).__name__} to have a field v_thresh, or to define "
                "with_threshold(scale)"
            )
        floor = max(self.initial()["v"], getattr(self, "v_reset", -math.inf))
        return attrs.evolve(cell, v_thresh=floor + scale * (cell.v_thresh - floor))


def peak_factor(rise: float, fall: float) -> float:
    """What scales a difference of exponentials to a peak of one."""
    if rise == 0:
        return 1.0
    peak = math.log(fall / rise) * rise * fall / (fall - rise)
    return 1 / (math.exp(-peak / fall) - math.exp(-peak / rise))


def _voltage(default: float) -> float:
    return checks.field(checks.real, -1e4, 1e4, default=default)


def _kept(tau: float, dt: float) -> float:
    """The share of a conductance that outlasts a step."""
    return math.exp(-dt / tau) if tau else 0.0


def _mean(tau: float, dt: float) -> float:
    """A conductance's mean over a step, as a share of its value at the start."""
    return (1 - _kept(tau, dt)) * tau / dt


@saveable
@attrs.frozen
class LIFPopulation(NeuronModel):
    """Conductance-based leaky integrate-and-fire neurons::

        cm dV/dt = (cm / tau_m)(v_rest - V) + g_exc (e_exc - V) + g_inh (e_inh - V)

    An input spike adds a conductance whose peak is the synapse's weight. The defaults are those of
    the ``balanced`` preset for the default code. Backends have tuned code for this class, and run
    the methods of a subclass that overrides any.

    :param size: the number of neurons.
    :param cm: membrane capacitance (nF).
    :param tau_m: membrane time constant (ms).
    :param tau_rise: rise time of both conductances (ms); 0 is PyNN's ``IF_cond_exp``.
    :param tau_exc: decay time of `g_exc` (ms).
    :param tau_inh: decay time of `g_inh` (ms).
    :param tau_refrac: time for which V stays at `v_reset` after a spike (ms).
    :param v_rest: resting potential (mV).
    :param v_reset: potential after a spike (mV).
    :param v_thresh: firing threshold (mV).
    :param e_exc: excitatory reversal potential (mV).
    :param e_inh: inhibitory reversal potential (mV).
    """

    cm: float = checks.positive(30.0)
    tau_m: float = checks.duration(4.82)
    tau_rise: float = checks.duration(0.0, zero=True)
    tau_exc: float = checks.duration(2.81)
    tau_inh: float = checks.duration(1.8)
    tau_refrac: float = checks.duration(10.4, 1e5, zero=True)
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

    def initial(self) -> dict[str, float]:
        return {"v": self.v_rest, "g_exc": 0.0, "g_inh": 0.0, "exc_rise": 0.0, "inh_rise": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        added = weight * peak_factor(self.tau_rise, self.tau_inh if inhibitory else self.tau_exc)
        if inhibitory:
            cell.g_inh, cell.inh_rise = cell.g_inh + added, cell.inh_rise + added
        else:
            cell.g_exc, cell.exc_rise = cell.g_exc + added, cell.exc_rise + added

    def step(self, cell: Any, dt: float) -> None:
        rising = _mean(self.tau_rise, dt)
        exc = (cell.g_exc * _mean(self.tau_exc, dt) - cell.exc_rise * rising) * (dt / self.cm)
        inh = (cell.g_inh * _mean(self.tau_inh, dt) - cell.inh_rise * rising) * (dt / self.cm)
        leak = dt / self.tau_m
        rate, pull = leak + exc + inh, leak * self.v_rest + exc * self.e_exc + inh * self.e_inh
        if not cell.refractory:  # V moves (1 - exp(-rate)) / rate of its slope
            series = 1 + rate * (1 / 2 + rate * (1 / 6))
            cell.v += (pull - rate * cell.v) * series / (1 + rate * series)
        cell.g_exc *= _kept(self.tau_exc, dt)
        cell.g_inh *= _kept(self.tau_inh, dt)
        cell.exc_rise *= _kept(self.tau_rise, dt)
        cell.inh_rise *= _kept(self.tau_rise, dt)

    def gap(self, cell: Any) -> float:
        return self.v_thresh - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = self.v_reset
