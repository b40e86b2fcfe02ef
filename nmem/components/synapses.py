"""Synapses that do not learn."""

from typing import Any

import attrs
import numpy as np

from nmem.core import arrays, checks
from nmem.core.saveable import saveable
from nmem.core.spikes import ARRAY_EQ, read_only
from nmem.errors import InvalidValueError


class Synapse:
    """Base of what an edge into a population is made of. See :class:`LearningRule` for your own."""


def _weight(value: Any) -> np.ndarray:
    name = "StaticSynapse.weight"
    if arrays.is_sparse(value):
        raise InvalidValueError(
            f"{name} is sparse; connect with via=StaticSynapse(1.0) and "
            "connectivity=SparseConnectivity(matrix)"
        )
    weight = checks.finite_array(name, value)
    if weight.size == 0 or weight.ndim > 2:
        raise InvalidValueError(f"{name} must be a number, vector or matrix, got {weight.shape}")
    checks.real(f"{name} (a conductance; see inhibitory=True)", weight.min(), 0)
    checks.real(name, weight.max(), high=1e9)
    return read_only(weight.astype(np.float32, order="C"))


@saveable
@attrs.frozen
class StaticSynapse(Synapse):
    """Fixed conductances.

    :param weight: one number for all, or a matrix of shape (channels, neurons) (µS). Under sparse
        connectivity, it may also be a vector with an entry for each synapse.
    :param inhibitory: whether they inhibit.
    :param one_to_one: short for ``connectivity=OneToOne()``.
    """

    weight: np.ndarray = attrs.field(converter=_weight, eq=ARRAY_EQ)
    inhibitory: bool = checks.field(checks.flag, default=False)
    one_to_one: bool = checks.field(checks.flag, default=False)


@saveable
@attrs.frozen
class PooledInhibition(Synapse):
    """Every input spike, on any channel, inhibits every neuron by this many µS::

        weight + load_gain * load

    `load` is the share of that neuron's own plastic synapses that are potentiated, so a neuron
    grows stricter as it fills. While a neuron is being taught, `taught_weight` and `taught_gain`
    apply instead, where they are given. Learning against extra inhibition leaves a margin for
    noisy and incomplete keys.

    :param weight: inhibition of an empty neuron (µS).
    :param load_gain: what a full neuron adds to it (µS).
    :param taught_weight: `weight` while the neuron is being taught (µS).
    :param taught_gain: `load_gain` while it is being taught (µS).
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
