"""The board's number formats."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nmem.backends.pynn.model import Group

FRACTION_BITS = 15  # of s16.15, which holds every parameter and state
ONE = 2**FRACTION_BITS
LARGEST = 2**31 / ONE
BUFFER_TOP = 2**16 - 1  # a weight, and a neuron's summed input in one step, have 16 bits
WINDOWS = 2048  # entries in the recurrent rule's table


def fixed(value: float) -> int:
    return round(value * ONE)


def input_bits(group: Group) -> int:
    """Conductances are held times 1,024, since useful ones are small."""
    return 10 if group.kind == "IF_cond_exp" else 0


def buffer_shift(group: Group, inhibitory: bool) -> int:
    """How far a weight is shifted to become s16.15: enough for the input that is expected."""
    expected = group.options["max_expected_summed_weight"][inhibitory] * 2 ** input_bits(group)
    return max(0, math.floor(math.log2(expected)) + 1) if expected else 0


def weight_unit(group: Group, inhibitory: bool) -> float:
    """What the last bit of a weight is worth."""
    return 2.0 ** (buffer_shift(group, inhibitory) - FRACTION_BITS - input_bits(group))


def quantised(weights: ArrayLike, group: Group, inhibitory: bool) -> np.ndarray:
    """In units of :func:`weight_unit`."""
    return np.rint(np.asarray(weights) / weight_unit(group, inhibitory)).astype(np.int64)


def window_table(mean_steps: float) -> np.ndarray:
    """Evenly spaced quantiles of an exponential distribution, rounded down to steps."""
    return (-mean_steps * np.log(1 - np.arange(WINDOWS) / WINDOWS)).astype(np.int64)
