"""Neuron populations: the base for a model of your own, and the built-in one."""

import copy
import math
import re
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, limits, parts
from nmem.core.saveable import saveable
from nmem.core.spikes import read_only
from nmem.errors import InvalidValueError

_NUMBER = re.compile(r"(?:^|\| |')(?:float|int)\b")  # in a field's type, and not inside brackets


@attrs.frozen
class NeuronModel:
    """Base of populations of `size` neurons. A subclass is an attrs class of its parameters.

    Each method describes one neuron, whose state is the attributes of `cell`: those that
    :meth:`initial` names, and ``cell.refractory``, which is true for `tau_refrac` after a spike.
    In :meth:`step`, ``cell.draw`` is a new random number: see :mod:`nmem.draws`.
    ``reference`` calls the methods and ``numba`` compiles them, so keep to numbers, ``math``, and
    functions and methods that do the same. Any parameter may be given as an array with a value for
    each neuron; the methods then see that neuron's own.
    """

    size: int = checks.field(checks.whole, 1, limits.SIZE)

    @property
    def single_precision(self) -> bool:
        """Set this to True to let ``numba`` compute in float32, which is about twice as fast."""
        return False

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

    def screening_bound(self) -> "LIFPopulation | None":
        """Built-in neurons that, from rest, fire whenever these would, or None if none is known.

        A recall then skips each neuron whose bound cannot fire.
        """
        return None

    def with_threshold(self, scale: float) -> Self:
        """The same neurons, with the way from rest to `v_thresh` scaled, for a best guess."""
        cell: Any = self
        if not hasattr(cell, "v_thresh"):
            raise InvalidValueError(
                f"a best guess needs {type(self).__name__} to have a field v_thresh, or to define "
                "with_threshold(scale)"
            )
        floor = np.maximum(self.initial()["v"], getattr(self, "v_reset", -math.inf))
        scaled = floor + scale * (np.asarray(cell.v_thresh) - floor)
        return attrs.evolve(cell, v_thresh=scaled if scaled.ndim else float(scaled))


def per_neuron(model: NeuronModel) -> dict[str, np.ndarray]:
    """The parameters that have a value for each neuron. An array of another length is a table."""
    found = {}
    for field in attrs.fields(type(model)):
        if not isinstance(value := getattr(model, field.name), np.ndarray | list | tuple):
            continue
        name = f"{type(model).__name__}.{field.name}"
        is_number = isinstance(field.default, int | float) or _NUMBER.search(str(field.type))
        if is_number and np.shape(value) not in ((), (model.size,)):
            raise InvalidValueError(
                f"{name} must be one number, or one for each of the {model.size} neurons, got "
                f"shape {np.shape(value)}"
            )
        if np.shape(value) == (model.size,) and (is_number or isinstance(value, np.ndarray)):
            found[field.name] = checks.finite_array(name, value)
    return found


def check_model(model: NeuronModel) -> None:
    """Refuse parameters and first values that are not one number, or one for each neuron."""
    per_neuron(model)
    name = type(model).__name__
    shortest = checks.finite_array(f"{name}.tau_refrac", model.tau_refrac).min()
    checks.real(f"{name}.tau_refrac", shortest, 0)
    for variable, first in model.initial().items():
        if np.shape(first) not in ((), (model.size,)):
            raise InvalidValueError(
                f"the first {variable} of {name} must be one number, or one for each of the "
                f"{model.size} neurons, got shape {np.shape(first)}"
            )


def some_of(model: NeuronModel, neurons: range) -> NeuronModel:
    """These neurons alone."""
    own: Any = {name: each[neurons] for name, each in per_neuron(model).items()}
    return attrs.evolve(model, size=len(neurons), **own)


def one_by_one(model: NeuronModel) -> list[NeuronModel]:
    """For each neuron, the model with plain numbers for its parameters."""
    if not (varying := per_neuron(model)):
        return [model] * model.size
    models = [copy.copy(model) for _ in range(model.size)]
    for name, values in varying.items():
        for each, value in zip(models, values.tolist()):
            object.__setattr__(each, name, value)
    return models


def peak_factor(rise: float, fall: float) -> float:
    """What scales a difference of exponentials to a peak of one."""
    if rise == 0:
        return 1.0
    peak = math.log(fall / rise) * rise * fall / (fall - rise)
    return 1 / (math.exp(-peak / fall) - math.exp(-peak / rise))


def _parameter(default: float, check: Callable, *bounds: float, **how: Any) -> Any:
    """A field for a number, or for an array with one for each neuron."""

    def checked(name: str, value: Any) -> float | np.ndarray:
        if not (isinstance(value, list | tuple) or (arrays.is_array(value) and np.ndim(value))):
            return check(name, value, *bounds, **how)
        values = (
            checks.times(name, value)
            if check is checks.milliseconds
            else checks.finite_array(name, value, 1)
        )
        for extreme in values.min(initial=default), values.max(initial=default):
            check(name, extreme, *bounds, **how)
        return read_only(values)

    return checks.field(checked, default=default, eq=_comparable)


def _comparable(value: float | np.ndarray) -> float | bytes:
    return value.tobytes() if isinstance(value, np.ndarray) else value


def _voltage(default: float) -> Any:
    return _parameter(default, checks.real, -1e4, 1e4)


def _duration(default: float, longest: float = 1e9, zero: bool = False) -> Any:
    return _parameter(default, checks.milliseconds, 0, longest, strict=not zero)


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
    the ``balanced`` preset for the default code. Host backends run this class in float32, and the
    methods of a subclass that overrides any. Each parameter but `size` may also be an array,
    with a value for each neuron.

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

    cm: float = _parameter(30.0, checks.real, 0, 1e9, strict=True)
    tau_m: float = _duration(4.82)
    tau_rise: float = _duration(0.0, zero=True)
    tau_exc: float = _duration(2.81)
    tau_inh: float = _duration(1.8)
    tau_refrac: float = _duration(10.4, 1e5, zero=True)
    v_rest: float = _voltage(0.0)
    v_reset: float = _voltage(-3.47)
    v_thresh: float = _voltage(60.0)
    e_exc: float = _voltage(342.0)
    e_inh: float = _voltage(-143.0)

    def __attrs_post_init__(self) -> None:
        per_neuron(self)
        resets, thresholds, rises, longest = np.broadcast_arrays(
            *np.atleast_1d(self.v_reset, self.v_thresh, self.tau_rise),
            # Closer than this, their difference is lost to float32 rounding.
            0.99 * np.minimum(self.tau_exc, self.tau_inh),
        )
        for at in np.flatnonzero(resets >= thresholds):
            raise InvalidValueError(
                f"LIFPopulation.v_reset must be below v_thresh = {thresholds[at]:g}, "
                f"got {resets[at]:g}"
            )
        for at in np.flatnonzero(rises > longest):
            raise InvalidValueError(
                "LIFPopulation.tau_rise must be below tau_exc and tau_inh (at most "
                f"{longest[at]:g}), got {rises[at]:g}"
            )

    @property
    def single_precision(self) -> bool:
        """True unless a subclass changes the equations, which might then need more digits."""
        return not {"step", "receive"} & {*parts.changes(self, LIFPopulation)}

    def initial(self) -> dict[str, float]:
        return {"v": self.v_rest, "g_exc": 0.0, "g_inh": 0.0, "exc_rise": 0.0, "inh_rise": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        added = weight * peak_factor(self.tau_rise, self.tau_inh if inhibitory else self.tau_exc)
        if inhibitory:
            cell.g_inh += added
        else:
            cell.g_exc += added
        if self.tau_rise:
            cell.inh_rise += added if inhibitory else 0.0
            cell.exc_rise += 0.0 if inhibitory else added

    def step(self, cell: Any, dt: float) -> None:
        exc = cell.g_exc * (_mean(self.tau_exc, dt) * dt / self.cm)
        inh = cell.g_inh * (_mean(self.tau_inh, dt) * dt / self.cm)
        if self.tau_rise:
            rising = _mean(self.tau_rise, dt) * dt / self.cm
            exc, inh = exc - cell.exc_rise * rising, inh - cell.inh_rise * rising
            cell.exc_rise *= _kept(self.tau_rise, dt)
            cell.inh_rise *= _kept(self.tau_rise, dt)
        leak = dt / self.tau_m
        rate, pull = leak + exc + inh, leak * self.v_rest + exc * self.e_exc + inh * self.e_inh
        if not cell.refractory:  # V moves (1 - exp(-rate)) / rate of its slope
            series = 1 + rate * (1 / 2 + rate * (1 / 6))
            cell.v += (pull - rate * cell.v) * series / (1 + rate * series)
        cell.g_exc *= _kept(self.tau_exc, dt)
        cell.g_inh *= _kept(self.tau_inh, dt)

    def gap(self, cell: Any) -> float:
        return self.v_thresh - cell.v

    def reset(self, cell: Any) -> None:
        cell.v = self.v_reset
