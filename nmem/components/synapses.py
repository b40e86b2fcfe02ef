"""What a connection into a population is made of."""

from typing import Any

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.core.spikes import ARRAY_EQ, read_only
from nmem.errors import InvalidValueError


def _flag(default: bool) -> bool:
    return checks.field(checks.instance, bool, default=default)


@saveable
@attrs.frozen(kw_only=True)
class CyclicSTDPSynapse:
    """All-to-all excitatory synapses that learn by cyclic STDP, in ms, mV and µS.

    A synapse sees its neuron's spike `t_delay` late. A pre spike followed `d` ms later by a post
    spike is counted with chance ``exp(-d / tau_pot)``; post then pre, with ``exp(-d / tau_dep)``.
    Each count goes to an accumulator that loses `decay` a second. When one reaches
    `pot_threshold` or `dep_threshold`, a free synapse locks. Its weight changes only if the last
    post spike was taught, with the neuron more than `v_diff` short of threshold::

        potentiated = w_init + a_plus (w_max - w_init)
        depressed   = w_init - a_minus (w_init - w_min)

    The defaults are those of the ``balanced`` preset for the default code.

    :param gated: only a neuron that is being taught learns.
    :param depression: whether the post-then-pre machine runs.
    :param lock_unchanged: whether a synapse locks when its weight is left unchanged.
    :param window: the longest interval that can count as a pairing. It also decides which
        synapses an association uses, and so which ones forgetting releases.
    """

    w_init: float = checks.non_negative(0.0)
    w_max: float = checks.non_negative(1.33)
    w_min: float = checks.non_negative(0.0)
    a_plus: float = checks.non_negative(1.0, 1)
    a_minus: float = checks.non_negative(0.5, 1)
    tau_pot: float = checks.positive(4.87, 1e4)
    tau_dep: float = checks.positive(11.0, 1e4)
    pot_threshold: float = checks.positive(4.6, 100)
    dep_threshold: float = checks.positive(5.0, 100)
    decay: float = checks.positive(1.0)
    v_diff: float = checks.non_negative(1.84)
    t_delay: float = checks.non_negative(1.32, 1e4)
    window: float = checks.positive(6.18, 1e4)
    gated: bool = _flag(True)
    depression: bool = _flag(False)
    lock_unchanged: bool = _flag(False)

    def __attrs_post_init__(self) -> None:
        if not self.w_min <= self.w_init <= self.w_max:
            raise InvalidValueError(
                "CyclicSTDPSynapse needs w_min <= w_init <= w_max, "
                f"got {self.w_min:g}, {self.w_init:g} and {self.w_max:g}"
            )

    @property
    def weights(self) -> np.ndarray:
        """The weight in each :class:`SynapseState`, so ``weights[states]`` gives a matrix."""
        potentiated = self.w_init + self.a_plus * (self.w_max - self.w_init)
        depressed = self.w_init - self.a_minus * (self.w_init - self.w_min)
        return np.array([self.w_init, potentiated, depressed, *[self.w_init] * 3], np.float32)


def _weight(value: Any) -> np.ndarray:
    name = "StaticSynapse.weight"
    weight = checks.finite_array(name, value)
    if weight.size == 0 or weight.ndim > 2:
        raise InvalidValueError(f"{name} must be a number, vector or matrix, got {weight.shape}")
    checks.real(f"{name} (a conductance; see inhibitory=True)", weight.min(), 0)
    checks.real(name, weight.max(), high=1e9)
    return read_only(weight.astype(np.float32, order="C"))


@saveable
@attrs.frozen
class StaticSynapse:
    """Fixed conductances in µS, excitatory unless `inhibitory`.

    `weight` is one number for all, or a matrix of shape (channels, neurons). With `one_to_one`,
    channel i reaches neuron i alone, and `weight` is one number or a vector.
    """

    weight: np.ndarray = attrs.field(converter=_weight, eq=ARRAY_EQ)
    inhibitory: bool = _flag(False)
    one_to_one: bool = _flag(False)


@saveable
@attrs.frozen
class PooledInhibition:
    """Every input spike, on any channel, inhibits every neuron by this many µS::

        weight + load_gain * load

    `load` is the share of that neuron's own plastic synapses that are potentiated, so a neuron
    grows stricter as it fills. While a neuron is being taught, `taught_weight` and `taught_gain`
    apply instead, where they are given. Learning against extra inhibition leaves a margin for
    noisy and incomplete keys.
    """

    weight: float = checks.non_negative()
    load_gain: float = checks.non_negative(0.0)
    taught_weight: float | None = checks.non_negative(None)
    taught_gain: float | None = checks.non_negative(None)

    def weights(self, load: np.ndarray) -> np.ndarray:
        """The weight at each load: one row for an untaught neuron, one for a taught one."""
        weight = self.weight if self.taught_weight is None else self.taught_weight
        gain = self.load_gain if self.taught_gain is None else self.taught_gain
        return np.array([self.weight + self.load_gain * load, weight + gain * load], np.float32)


Synapse = CyclicSTDPSynapse | StaticSynapse | PooledInhibition
