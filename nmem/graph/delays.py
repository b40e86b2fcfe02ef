"""A delay for each synapse, as sparse synapses from a copy of the channels for each delay."""

from contextlib import suppress
from typing import Any

import numpy as np

from nmem.components.connectivity import Connectivity, Fanout, OneToOne
from nmem.components.synapses import PooledInhibition, StaticSynapse, Synapse
from nmem.core import arrays, checks, clock, limits
from nmem.errors import InvalidValueError


def of_synapses(
    name: str, matrix: Any, synapses: list[Synapse], connectivity: Connectivity | None
) -> np.ndarray:
    """A matrix of delays, checked. Where there is no synapse, an unusable one is replaced."""
    delays = arrays.as_floats(name, arrays.numbers(name, matrix))
    exists = np.zeros(delays.shape, bool)
    for synapse in synapses:
        exists |= _places(synapse, connectivity, *delays.shape)
    if exists.any():
        unusable = ~(np.isfinite(delays) & (delays > 0))
        delays[unusable & ~exists] = checks.finite_array(name, delays[exists]).min()
    return checks.finite_array(name, delays)


def _places(synapse: Synapse, connectivity: Connectivity | None, *shape: int) -> np.ndarray:
    """Whether each channel has a synapse on each neuron. Planning refuses a wrong shape later."""
    exists = np.ones(shape, bool)
    if isinstance(synapse, StaticSynapse):
        connectivity = OneToOne() if synapse.one_to_one else connectivity
        if synapse.weight.shape == shape:
            exists = synapse.weight != 0
    with suppress(InvalidValueError, IndexError):
        if connectivity and (fanout := connectivity.fanout(*shape)):
            reached = np.zeros(shape, bool)
            reached[fanout.channels, fanout.neurons] = True
            exists &= reached
    return exists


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
