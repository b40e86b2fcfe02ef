"""Checking which neurons an edge's synapses reach, and what they have learnt."""

import numpy as np

from nmem.components.connectivity import Fanout, OneToOne
from nmem.components.rules import Plastic
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.errors import InvalidValueError
from nmem.graph.wiring import Connection
from nmem.learnt.store import Store
from nmem.learnt.table import SynapseTable


def fanout_of(connection: Connection, channels: int, neurons: int) -> Fanout | None:
    synapse, connectivity = connection.synapse, connection.connectivity
    if isinstance(synapse, StaticSynapse) and synapse.one_to_one:
        if connectivity is not None:
            raise InvalidValueError("give one_to_one or a connectivity, not both")
        connectivity = OneToOne()
    fanout = None if connectivity is None else connectivity.fanout(channels, neurons)
    shapes: list[tuple[int, ...]] = [(channels, neurons)]
    if fanout is not None:
        if isinstance(synapse, PooledInhibition):
            raise InvalidValueError("pooled inhibition reaches every neuron; use a StaticSynapse")
        fanout = _checked(fanout, channels, neurons)
        shapes.insert(0, fanout.neurons.shape)
    if isinstance(synapse, StaticSynapse) and synapse.weight.shape not in ((), *shapes):
        raise InvalidValueError(f"its weights have shape {synapse.weight.shape}, not {shapes[0]}")
    return fanout


def _checked(fanout: Fanout, channels: int, neurons: int) -> Fanout:
    """Compiled code trusts these indices, and a connectivity may be a user's own."""
    starts, targets = np.asarray(fanout.starts, np.int64), np.asarray(fanout.neurons)
    counts = np.diff(starts)
    fits = starts.shape == (channels + 1,) and starts[0] == 0 and counts.min() >= 0
    fits = fits and targets.shape == (starts[-1],) and targets.dtype.kind in "iu"
    fits = fits and targets.min(initial=0) >= 0 and targets.max(initial=0) < neurons
    fits = fits and (fanout.scales is None or np.shape(fanout.scales) == targets.shape)
    if not (fits and np.isin(np.flatnonzero(targets[1:] <= targets[:-1]) + 1, starts).all()):
        raise InvalidValueError("its fanout must give each channel distinct neurons, ascending")
    return Fanout(starts, targets.astype(np.int32, copy=False), fanout.scales)


def store_of(connection: Connection, shape: tuple[int, int], fanout: Fanout | None) -> Store | None:
    synapse, store = connection.synapse, connection.matrix
    if not isinstance(synapse, Plastic):
        return None
    if store is None:
        return synapse.new_store(*shape, fanout)
    if store.shape != shape:
        raise InvalidValueError(f"its learnt synapses have shape {store.shape}, not {shape}")
    check_store(store, synapse, fanout)
    return store


def check_store(store: Store, synapse: Plastic, fanout: Fanout | None = None) -> None:
    """Refuse learnt state that `synapse` would not have made."""
    # One neuron is enough to show a built-in layout, and costs no memory.
    is_alike = fanout is None and not isinstance(store, SynapseTable)
    model = synapse.new_store(store.channels, 1 if is_alike else store.shape[1], fanout)
    layouts = [
        {
            name: (
                array.dtype,
                array.shape[:-1],
                array.shape[-1] * (wider if array.ndim > 1 else 1),
            )
            for name, array in each.arrays.items()
        }
        for each, wider in ((store, 1), (model, store.shape[1] // model.shape[1]))
    ]
    if type(store) is not type(model) or layouts[0] != layouts[1]:
        raise InvalidValueError(f"its learnt state is not that of a {type(synapse).__name__}")
