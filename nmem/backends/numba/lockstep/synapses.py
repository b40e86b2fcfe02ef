"""Plastic synapses: reading one, calling its rule, and writing it back."""

from typing import Any

import numpy as np

from nmem.backends.numba.lockstep.layout import PACKED, Job, Scratch, call
from nmem.backends.numba.simd import allocating, inner, mix, pointer
from nmem.components.rules import Mode
from nmem.core.clock import NEVER
from nmem.learnt.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT

_FORGET, _LONG_AGO = int(Mode.FORGET), NEVER // 2

Timers = Any  # a dict from (inlet, channel, neuron) to three steps


@inner
def _carry_place(population: np.void, inlet: np.void, channel: int, neuron: int) -> tuple[int, int]:
    return (inlet["channels"] + (channel >> 1)) * population["size"] + neuron, (channel & 1) * 4


@inner
def read(
    population: np.void, inlet: np.void, channel: int, neuron: int, place: int, synapse: np.ndarray
) -> None:
    if inlet["kind"] == PACKED:
        table = pointer(inlet["table"], np.uint8)
        shared, shift = _carry_place(population, inlet, channel, neuron)
        synapse[0] = table[place] & STATE_MASK
        synapse[1] = (table[shared] >> shift & MAX_CARRY) * LOW_USES + (table[place] >> USE_SHIFT)
    else:
        for field in range(inlet["fields"]):
            synapse[field] = pointer(inlet["table"], np.float32)[
                field * inlet["field_size"] + place
            ]


@inner
def _write(
    population: np.void, inlet: np.void, channel: int, neuron: int, place: int, synapse: np.ndarray
) -> None:
    if inlet["kind"] == PACKED:
        table = pointer(inlet["table"], np.uint8)
        shared, shift = _carry_place(population, inlet, channel, neuron)
        uses = int(synapse[1])
        carry = max(uses - 1, 0) // LOW_USES
        table[place] = (uses - carry * LOW_USES) << USE_SHIFT | int(synapse[0]) & STATE_MASK
        table[shared] = table[shared] & ~(MAX_CARRY << shift) | (carry & MAX_CARRY) << shift
    else:
        for field in range(inlet["fields"]):
            pointer(inlet["table"], np.float32)[field * inlet["field_size"] + place] = synapse[
                field
            ]


@inner
def _describe(
    population: np.void, inlet: np.void, channel: int, neuron: int, bits: np.uint64, event: np.void
) -> None:
    pre = pointer(inlet["last_pre"], np.int64)[channel]
    post = pointer(inlet["last_post"], np.int64)[neuron]
    event["since_pre"] = (event["step"] - pre) * event["dt"] if pre > _LONG_AGO else np.inf
    event["since_post"] = (event["step"] - post) * event["dt"] if post > _LONG_AGO else np.inf
    event["gap"] = pointer(inlet["last_gap"], np.float32)[neuron]
    event["taught"] = pointer(population["taught_until"], np.int64)[neuron] > event["step"]
    event["forgetting"] = population["mode"] == _FORGET
    event["draw"] = (np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-32


@inner
def _apply(
    population: np.void,
    inlet: np.void,
    hook: np.uint64,
    channel: int,
    neuron: int,
    place: int,
    synapse: np.ndarray,
    event: np.ndarray,
) -> bool:
    """Returns whether the neuron's load has changed."""
    read(population, inlet, channel, neuron, place, synapse)
    change = int(call(hook, (synapse.ctypes.data, event.ctypes.data, inlet["hook_numbers"])))
    _write(population, inlet, channel, neuron, place, synapse)
    pointer(inlet["potentiated"], np.int64)[neuron] += change
    pointer(population["load"], np.int64)[neuron] += change
    return change != 0


@allocating
def _apply_with_timers(
    population: np.void,
    inlet: np.void,
    index: int,
    hook: np.uint64,
    channel: int,
    neuron: int,
    place: int,
    synapse: np.ndarray,
    event: np.ndarray,
    timers: Timers,
) -> bool:
    key, first = (index, channel, neuron), inlet["fields"]
    before = timers[key] if key in timers else (0, 0, 0)  # noqa: SIM401 (`get` gives an optional)
    synapse[first], synapse[first + 1], synapse[first + 2] = before
    changed = _apply(population, inlet, hook, channel, neuron, place, synapse, event)
    after = int(synapse[first]), int(synapse[first + 1]), int(synapse[first + 2])
    if after != before:
        timers[key] = after
    return changed


@allocating
def pre_spike(
    job: Job, population: np.void, index: int, channel: int, scratch: Scratch, timers: Timers
) -> bool:
    """Returns whether any load has changed, as the next function does."""
    inlet, synapse, event, changed = job.inlets[index], scratch.synapse, scratch.event, False
    step, last_post, hook = event[0]["step"], pointer(inlet["last_post"], np.int64), inlet["on_pre"]
    places = places_of(population, inlet, channel) if hook else range(0)
    since = step - inlet["window"]
    targets, offset = pointer(inlet["neurons"], np.int32), channel * population["size"]
    sparse = inlet["starts"] != 0
    for place in places:
        neuron = np.int64(targets[place]) if sparse else place - offset
        if last_post[neuron] >= since:
            whole = population["first_neuron"] + neuron
            bits = mix(mix(mix(inlet["dep_key"], whole), last_post[neuron]), channel)
            _describe(population, inlet, channel, neuron, bits, event[0])
            if inlet["timers"]:
                changed |= _apply_with_timers(
                    population, inlet, index, hook, channel, neuron, place, synapse, event, timers
                )
            else:
                changed |= _apply(population, inlet, hook, channel, neuron, place, synapse, event)
    pointer(inlet["last_pre"], np.int64)[channel] = step
    return changed


@allocating
def post_arrives(
    job: Job, population: np.void, index: int, post: np.void, scratch: Scratch, timers: Timers
) -> bool:
    inlet, synapse, event, changed = job.inlets[index], scratch.synapse, scratch.event, False
    step, last_pre, neuron = event[0]["step"], pointer(inlet["last_pre"], np.int64), post["neuron"]
    if post["fired"]:
        pointer(inlet["last_gap"], np.float32)[neuron] = post["gap"]
    sparse = inlet["starts"] != 0
    starts = pointer(inlet["column_starts"], np.int64)
    since = step - inlet["window"]
    for entry in range(starts[neuron], starts[neuron + 1]) if sparse else range(inlet["channels"]):
        channel = np.int64(pointer(inlet["channel_of"], np.int32)[entry]) if sparse else entry
        if last_pre[channel] < since:
            continue
        place = (
            pointer(inlet["column_synapses"], np.int64)[entry]
            if sparse
            else channel * population["size"] + neuron
        )
        bits = mix(mix(inlet["pot_key"], channel), last_pre[channel])
        _describe(
            population,
            inlet,
            channel,
            neuron,
            mix(bits, population["first_neuron"] + neuron),
            event[0],
        )
        for hook, due in (inlet["on_teacher"], post["teacher"]), (inlet["on_post"], post["fired"]):
            if hook and due and inlet["timers"]:
                changed |= _apply_with_timers(
                    population, inlet, index, hook, channel, neuron, place, synapse, event, timers
                )
            elif hook and due:
                changed |= _apply(population, inlet, hook, channel, neuron, place, synapse, event)
    if post["fired"]:
        pointer(inlet["last_post"], np.int64)[neuron] = step
    return changed


@inner
def _first_from(neurons: Any, low: int, high: int, neuron: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if neurons[middle] < neuron else (low, middle)
    return low


@inner
def places_of(population: np.void, inlet: np.void, channel: int) -> range:
    """The synapses by which a channel reaches the neurons that are being simulated."""
    first, stop = population["first"], population["stop"]
    if not inlet["starts"]:
        return range(channel * population["size"] + first, channel * population["size"] + stop)
    starts, neurons = pointer(inlet["starts"], np.int64), pointer(inlet["neurons"], np.int32)
    low, high = starts[channel], starts[channel + 1]
    return range(_first_from(neurons, low, high, first), _first_from(neurons, low, high, stop))
