"""A delay for each synapse, as sparse synapses from a copy of the channels for each delay."""

import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.synapses import PooledInhibition, StaticSynapse, Synapse
from nmem.core import checks, clock, limits
from nmem.errors import InvalidValueError


def distinct(delays: np.ndarray, dt: float) -> list[int]:
    """In steps. Like a spike's time, each goes to the nearest."""
    checks.real("the longest delay in steps", delays.max() / dt, 0, limits.RUN_STEPS)
    return np.unique(clock.to_steps(delays, dt)).tolist()


def by_delay(
    synapse: Synapse,
    fanout: Fanout | None,
    own: np.ndarray,
    steps: list[int],
    shape: tuple[int, int],
) -> tuple[Synapse, Fanout]:
    """`own` holds each synapse's delay in steps, which is one of `steps`."""
    if own.shape != shape:
        raise InvalidValueError(f"its delays have shape {own.shape}, not {shape}")
    if isinstance(synapse, PooledInhibition):
        raise InvalidValueError("pooled inhibition has one delay; connect it in a call of its own")
    rows = checks.whole(
        "its channels times its different delays", len(steps) * shape[0], 1, limits.SIZE
    )
    channels, neurons = (
        np.indices(shape).reshape(2, -1) if fanout is None else (fanout.channels, fanout.neurons)
    )
    copies = np.searchsorted(steps, own[channels, neurons]) * shape[0] + channels
    order = np.argsort(copies, kind="stable")
    if isinstance(synapse, StaticSynapse):
        weights = synapse.weight[channels, neurons] if synapse.weight.ndim == 2 else synapse.weight
        synapse = StaticSynapse(weights[order] if weights.ndim else weights, synapse.inhibitory)
    scales = None if fanout is None or fanout.scales is None else fanout.scales[order]
    starts = copies[order].searchsorted(np.arange(rows + 1))
    return synapse, Fanout(starts, neurons[order].astype(np.int32), scales)
