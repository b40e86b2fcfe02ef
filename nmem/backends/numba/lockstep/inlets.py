"""Each kind of synapse, as the fields of an inlet's record."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nmem.backends import constants
from nmem.backends.lowerings import Lowerings
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.lockstep import code, layout
from nmem.backends.plan import Node, Projection
from nmem.components.connectivity import Fanout
from nmem.components.rules import CycleRule, LearningRule
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import parts
from nmem.learnt.matrix import SynapseMatrix

Fields = dict[str, Any]

INLETS: Lowerings[Callable[[Node, Projection, Addresses], Fields]] = Lowerings("numba")


def describe(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    """The fields that last from one stretch to the next."""
    fields = INLETS.require(projection.synapse, node.name)(node, projection, addresses)
    if fanout := projection.fanout:
        fields["starts"] = addresses.to_read(fanout.starts, np.int64, (projection.channels + 1,))
        fields["neurons"] = addresses.to_read(fanout.neurons, np.int32, (fanout.starts[-1],))
    return fields | {"channels": projection.channels, "inhibitory": projection.inhibitory}


@INLETS.register(PooledInhibition, calls="all")
def _pooled(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    assert isinstance(projection.synapse, PooledInhibition)
    table = node.pooled_weights(projection.synapse)
    return {
        "kind": layout.POOLED,
        "table": addresses.to_read(table, np.float32),
        "field_size": table.shape[1],
        "weights": addresses.to_write(np.zeros(node.size, np.float32), np.float32),
    }


@INLETS.register(StaticSynapse)
def _static(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    weights, fanout = projection.weights(), projection.fanout
    if fanout is not None:
        address = addresses.to_read(
            weights, np.float32, fanout.neurons.shape if weights.ndim else None
        )
        return {"kind": layout.SPARSE, "weights": address, "stride": weights.ndim}
    rows = weights if weights.ndim else np.full((1, node.size), weights)
    address = addresses.to_read(
        rows, np.float32, (projection.channels if weights.ndim else 1, node.size)
    )
    return {"kind": layout.DENSE, "weights": address, "stride": node.size if weights.ndim else 0}


@INLETS.register(CycleRule, calls="all")
def _cycle_rule(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    return {"kind": layout.DENSE, "stride": node.size}


def present_weights(
    node: Node, projection: Projection, channels: np.ndarray, addresses: Addresses
) -> Fields:
    """A cycle rule's weights for these channels, which stay as they are through a stretch."""
    assert isinstance(projection.synapse, CycleRule) and projection.matrix
    rows = projection.synapse.weight_rows(projection.matrix, channels)
    row_of = np.zeros(projection.channels, np.int64)
    row_of[channels] = np.arange(len(channels))
    return {
        "weights": addresses.to_read(rows, np.float32, (len(channels), node.size)),
        "row_of": addresses.to_read(row_of, np.int64),
    }


@INLETS.register(LearningRule, calls="all")
def _learning_rule(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    rule, store, fanout = projection.synapse, projection.matrix, projection.fanout
    assert isinstance(rule, LearningRule) and store
    fields = constants.rule_timing(projection, node.place.dt)._asdict()
    fields |= {"fields": len(rule.initial()), "timers": len(rule.timers)}
    fields["potentiated"] = addresses.to_write(store.potentiated, np.int64, (node.size,))
    if isinstance(store, SynapseMatrix) and isinstance(rule, CyclicSTDPSynapse):
        shape = projection.channels + (projection.channels + 1) // 2, node.size
        fields |= {"kind": layout.PACKED, "table": addresses.to_write(store.table, np.uint8, shape)}
        if not {"weight", "weights"} & set(parts.changes(rule, CyclicSTDPSynapse)):
            return fields | {"weights": addresses.to_read(rule.weights, np.float32)}
    else:
        shape = (projection.channels, node.size) if fanout is None else (1, len(fanout.neurons))
        table = addresses.to_write(store.arrays["values"], np.float32, (fields["fields"], *shape))
        fields |= {"kind": layout.TABLE, "table": table, "field_size": shape[0] * shape[1]}
        fields |= _columns(fanout, node.size, addresses) if fanout else {}
    return fields | code.for_weights(rule, node.place.dt, node.name, addresses)


def _columns(fanout: Fanout, size: int, addresses: Addresses) -> Fields:
    """The same synapses in order of neuron, for its spikes to find them."""
    order = np.argsort(fanout.neurons, kind="stable")
    starts = fanout.neurons[order].searchsorted(np.arange(size + 1))
    return {
        "column_starts": addresses.to_read(starts, np.int64),
        "column_synapses": addresses.to_read(order, np.int64),
        "channel_of": addresses.to_read(fanout.channels[order], np.int32),
    }
