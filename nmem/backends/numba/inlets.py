"""Each kind of synapse, as the fields of an `Inlet` and, once it is to learn, of a `Rule`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nmem.backends.lowerings import Lowerings
from nmem.backends.numba import traces, weights
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.native import in_c
from nmem.backends.numba.parts import lowered
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.plan import Node, Projection
from nmem.backends.timing import rule_timing
from nmem.components.graded import EVER_TAUGHT, MIDDLE_LEVEL, TOP_LEVEL, GradedSynapse
from nmem.components.rules import CycleRule, LearningRule, first_state
from nmem.components.scoring import ScoringSynapse
from nmem.components.sleeping import SleepingSynapse
from nmem.components.stdp import CyclicSTDPSynapse, count_steps, level_steps
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import parts
from nmem.learnt.matrix import SynapseMatrix

_COPIED = "v_diff", "gated", "depression", "lock_unchanged"  # from cyclic STDP
_HOOKS = "on_pre", "on_post", "on_teacher"

# Each is given the node, the projection, its synapse and its store, and a place to keep arrays.
INLETS: Lowerings[Callable[[Node, Projection, Any, Any, Addresses], Fields]] = Lowerings("numba")


def describe(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    lowering = INLETS.require(projection.synapse, node.name)
    fields = {"channels": projection.channels, "inhibitory": projection.inhibitory, "cached": True}
    fields |= lowering(node, projection, projection.synapse, projection.matrix, addresses)
    if node.size == 1 and isinstance(projection.synapse, ScoringSynapse | StaticSynapse):
        fields["cached"] = False  # its cache would be larger than its weights
    if fanout := projection.fanout:
        fields["starts"] = addresses.to_read(fanout.starts, np.int64, (projection.channels + 1,))
        fields["targets"] = addresses.to_read(fanout.neurons, np.int32, (fanout.starts[-1],))
        fields["cached"] = False
    return fields


def _stored(address: int, pitch: int = 1) -> Fields:
    return {"weigh": in_c(weights.stored).address, "weights": address, "pitch": pitch}


def _shape(node: Node, projection: Projection) -> tuple[int, ...]:
    fanout = projection.fanout
    return (projection.channels, node.size) if fanout is None else fanout.neurons.shape


@INLETS.register(PooledInhibition, calls="all")
def _pooled(node: Node, _: Projection, synapse: Any, store: None, addresses: Addresses) -> Fields:
    table = node.pooled_weights(synapse)
    address = addresses.to_read(table, np.float32)
    return {"pooled": True, "cached": False, "weights": address, "pitch": table.shape[1]}


@INLETS.register(StaticSynapse)
def _static(
    node: Node, projection: Projection, _: Any, store: None, addresses: Addresses
) -> Fields:
    own = projection.weights()
    rows, shape = (own, _shape(node, projection)) if own.ndim else (np.full(node.size, own), None)
    fields = _stored(addresses.to_read(rows, np.float32, shape), pitch=min(own.ndim, 1))
    return fields | {"heaviest": own.max(initial=0)}


@INLETS.register(ScoringSynapse, calls=["initial", "new_store", "learn", "forgets"])
def _scoring(node: Node, _: Projection, rule: Any, store: Any, addresses: Addresses) -> Fields:
    address = addresses.to_write(store.arrays["weights"], np.float32, (store.channels, node.size))
    return _stored(address) | {"heaviest": rule.w_max}


@INLETS.register(SleepingSynapse, calls=["learn", "learn_many", "sleep"])
def _sleeping(
    node: Node, projection: Projection, rule: Any, store: Any, addresses: Addresses
) -> Fields:
    def freshen(channels: list[np.ndarray], addresses: Addresses) -> Fields:
        if not store.arrays["fresh"].all():
            rule.freshen(store, np.concatenate(channels))
        return {}

    return _scoring(node, projection, rule, store, addresses) | {"refresh": freshen}


@INLETS.register(GradedSynapse, calls=["learn"])
def _graded(node: Node, _: Projection, rule: Any, store: Any, addresses: Addresses) -> Fields:
    blank = store.arrays["neurons"][EVER_TAUGHT], MIDDLE_LEVEL * rule.w_step
    return {
        # Which neurons were ever taught, and the most that a synapse of any other weighs.
        "blank": None if parts.changes(rule, GradedSynapse) else blank,
        "weigh": in_c(weights.graded).address,
        "graded": addresses.to_write(
            store.arrays["packed"], np.uint16, (store.channels, node.size)
        ),
        "uses": addresses.to_write(store.arrays["uses"], np.uint16, (store.channels,)),
        "weights": addresses.to_read(rule.roots(), np.float32),
        "numbers": addresses.to_read([rule.w_count, rule.w_step], np.float64),
        "heaviest": rule.w_count + TOP_LEVEL * rule.w_step,
    }


@INLETS.register(CycleRule, calls="all")
def _cycle_rule(node: Node, _: Projection, rule: Any, store: Any, addresses: Addresses) -> Fields:
    def present_weights(channels: list[np.ndarray], addresses: Addresses) -> Fields:
        own, row_of = np.unique(np.concatenate(channels)), np.zeros(store.channels, np.int64)
        row_of[own], rows = np.arange(len(own)), rule.weight_rows(store, own)
        return {
            "weights": addresses.to_read(rows, np.float32, (len(own), node.size)),
            "row_of": addresses.to_read(row_of, np.int64),
        }

    return _stored(0) | {"refresh": present_weights, "copies_rows": True}


@INLETS.register(LearningRule, calls="all")
def _rule(
    node: Node, projection: Projection, rule: Any, store: Any, addresses: Addresses
) -> Fields:
    fields: Fields = {"variables": len(first_state(rule))}
    if isinstance(store, SynapseMatrix):
        shape = projection.channels + (projection.channels + 1) // 2, node.size
        fields["packed"] = addresses.to_write(store.table, np.uint8, shape)
        if not {"weight", "weights"} & set(parts.changes(rule, CyclicSTDPSynapse)):
            fields["weights"] = addresses.to_read(rule.weights, np.float32)
            return fields | {"weigh": in_c(weights.by_state).address, "heaviest": max(rule.weights)}
    else:
        shape = (1, *_shape(node, projection))[-2:]  # type: ignore[assignment]
        fields["values"] = addresses.to_write(
            store.arrays["values"], np.float32, (len(first_state(rule)), *shape)
        )
        fields["value_count"] = shape[0] * shape[1]
    weight = lowered.methods(rule, (), node, addresses)
    if "plain" in weight:
        return fields | _stored(fields["values"] + 4 * weight["plain"] * fields["value_count"])
    return fields | weight | {"weigh": in_c(weights.by_method).address}


def describe_learning(node: Node, projection: Projection, addresses: Addresses) -> Fields:
    rule, store, dt = projection.synapse, projection.matrix, node.place.dt
    assert store
    fields = rule_timing(projection, dt)._asdict()
    fields["potentiated"] = addresses.to_write(store.potentiated, np.int64, (node.size,))
    fields["begin"] = in_c(traces.begin, "learning").address
    if isinstance(store, SynapseMatrix) and not parts.changes(rule, CyclicSTDPSynapse):
        return fields | _cyclic(rule, fields["window"], dt, addresses) | {"tuned": True}
    return fields | _by_methods(node, projection, rule, addresses) | {"tuned": False}


def _callers(module: Any) -> Fields:
    return {name: in_c(getattr(module, name)).address for name in ("pre_spike", "posts_arrive")}


def _by_methods(node: Node, projection: Projection, rule: Any, addresses: Addresses) -> Fields:
    from nmem.backends.numba import rules

    hooks = tuple(n for n in _HOOKS if getattr(type(rule), n) is not getattr(LearningRule, n))
    fields = _callers(rules) | (lowered.methods(rule, hooks, node, addresses) if hooks else {})
    if fanout := projection.fanout:  # the same synapses in order of neuron, for its spikes
        order = np.argsort(fanout.neurons, kind="stable")
        starts = fanout.neurons[order].searchsorted(np.arange(node.size + 1))
        fields["column_starts"] = addresses.to_read(starts, np.int64)
        fields["column_places"] = addresses.to_read(order, np.int64)
        fields["column_channels"] = addresses.to_read(fanout.channels[order], np.int32)
    gated = not {"on_pre", "on_post"} & set(hooks)
    return fields | {"timer_count": len(rule.timers), "gated": gated}


def _cyclic(rule: Any, window: int, dt: float, addresses: Addresses) -> Fields:
    from nmem.backends.numba import cyclic

    def chances(tau: float) -> int:
        """Of a pairing at each interval, out of 2 ** 32."""
        intervals = np.arange(window + 1) * dt
        return addresses.to_read(np.round(np.exp(-intervals / tau) * 2**32), np.int64)

    unit = count_steps(rule.decay, dt)
    return _callers(cyclic) | {
        "timer_count": len(rule.timers),
        "unit": unit,
        "pot_level": level_steps(rule.pot_threshold, unit),
        "dep_level": level_steps(rule.dep_threshold, unit),
        "pot_chance": chances(rule.tau_pot),
        "dep_chance": chances(rule.tau_dep),
        **{name: getattr(rule, name) for name in _COPIED},
    }
