"""The built-in synapses, as records for the tuned kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nmem.backends import constants
from nmem.backends.lowerings import Lowerings
from nmem.backends.numba import layout
from nmem.backends.numba.addresses import Addresses
from nmem.backends.plan import Node, Projection
from nmem.components.graded import TOP_LEVEL, GradedSynapse
from nmem.components.scoring import ScoringSynapse
from nmem.components.sleeping import SleepingSynapse
from nmem.components.stdp import CyclicSTDPSynapse, count_steps, level_steps
from nmem.components.synapses import PooledInhibition, StaticSynapse

Fields = dict[str, Any]

TUNED: Lowerings[Callable[[Node, Projection, Addresses], Fields]] = Lowerings("numba")


def fits(projection: Projection) -> bool:
    dense = projection.fanout is None or getattr(projection.synapse, "one_to_one", False)
    return dense and TUNED.find(projection.synapse) is not None


def describe(node: Node, addresses: Addresses) -> np.ndarray:
    records = np.zeros(len(node.projections), layout.PROJECTION)
    for record, projection in zip(records, node.projections):
        fields = TUNED.require(projection.synapse, node.name)(node, projection, addresses)
        fields |= {"channels": projection.channels, "inhibitory": projection.inhibitory}
        if store := projection.matrix:
            fields["potentiated"] = addresses.to_write(store.potentiated, np.int64, (node.size,))
        for name, value in fields.items():
            record[name] = value
    return records


def _fixed(kind: int, weights: np.ndarray, addresses: Addresses) -> Fields:
    data = addresses.to_read(weights, np.float32)
    return {"kind": kind, "data": data, "data_size": weights.size, "heaviest": weights.max()}


@TUNED.register(PooledInhibition, calls="all")
def _pooled(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    assert isinstance(projection.synapse, PooledInhibition)
    return _fixed(layout.POOLED, node.pooled_weights(projection.synapse), addresses)


@TUNED.register(StaticSynapse)
def _static(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    weights = projection.weights()
    spread = layout.DENSE if weights.ndim else layout.UNIFORM
    return _fixed(spread if projection.fanout is None else layout.ONE_TO_ONE, weights, addresses)


@TUNED.register(CyclicSTDPSynapse)
def _cyclic(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    rule, store, dt = projection.synapse, projection.matrix, node.place.dt
    assert isinstance(rule, CyclicSTDPSynapse) and store
    timing, unit = constants.rule_timing(projection, dt), count_steps(rule.decay, dt)
    shape = projection.channels + (projection.channels + 1) // 2, node.size

    def chances(tau: float) -> int:
        """Of a pairing at each interval, out of 2 ** 32."""
        intervals = np.arange(timing.window + 1) * dt
        return addresses.to_read(np.round(np.exp(-intervals / tau) * 2**32), np.uint64)

    copied = "weights", "v_diff", "gated", "depression", "lock_unchanged"
    return {
        "kind": layout.PLASTIC,
        "data": addresses.to_write(store.arrays["table"], np.uint8, shape),
        "heaviest": rule.weights.max(),
        "first_neuron": node.first_neuron,
        "unit": unit,
        "pot_level": level_steps(rule.pot_threshold, unit),
        "dep_level": level_steps(rule.dep_threshold, unit),
        "pot_chance": chances(rule.tau_pot),
        "dep_chance": chances(rule.tau_dep),
        **timing._asdict(),
        **{name: getattr(rule, name) for name in copied},
    }


@TUNED.register(GradedSynapse, calls=["learn"])
def _graded(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, GradedSynapse) and store
    shape = projection.channels, node.size
    return {
        "kind": layout.GRADED,
        "data": addresses.to_write(store.arrays["packed"], np.uint16, shape),
        "uses": addresses.to_write(store.arrays["uses"], np.uint16, shape[:1]),
        "roots": addresses.to_read(rule.roots(), np.float32),
        "w_count": rule.w_count,
        "w_step": rule.w_step,
        "heaviest": rule.w_count + TOP_LEVEL * rule.w_step,
    }


@TUNED.register(ScoringSynapse, calls=["initial", "new_store", "learn", "forgets"])
@TUNED.register(SleepingSynapse, calls=["learn", "learn_many", "sleep"])
def _scoring(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, ScoringSynapse) and store
    data = addresses.to_write(store.arrays["weights"], np.float32, (projection.channels, node.size))
    return {"kind": layout.DENSE, "data": data, "heaviest": rule.w_max}
