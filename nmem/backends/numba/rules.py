"""Any learning rule: reading a synapse, calling the rule's compiled method, and writing it back."""

import numpy as np

from nmem.backends.numba import tiles, traces, weights
from nmem.backends.numba.layout import Inlet, Spike
from nmem.backends.numba.native import call, inner, mix
from nmem.components.rules import Mode
from nmem.core.clock import NEVER
from nmem.learnt.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT

_FORGET, _LONG_AGO = int(Mode.FORGET), NEVER // 2
# The places of the fields of a SpikeEvent.
_STEP, _DT, _SINCE_PRE, _SINCE_POST, _GAP, _TAUGHT, _FORGETTING, _DRAW, _MODULATOR = range(9)


@inner
def _write_synapse(inlet: Inlet, channel: int, place: int) -> bool:
    synapse, packed = inlet.synapse, inlet.packed
    if packed:
        (shared, shift), uses = weights.carry_place(inlet, channel, place), int(synapse[1])
        carry = max(uses - 1, 0) // LOW_USES
        packed[place] = (uses - carry * LOW_USES) << USE_SHIFT | int(synapse[0]) & STATE_MASK
        packed[shared] = packed[shared] & ~(MAX_CARRY << shift) | (carry & MAX_CARRY) << shift
        return True
    is_changed = False
    for variable in range(inlet.variables):
        values = inlet.values + variable * inlet.value_count
        is_changed |= values[place] != synapse[variable]
        values[place] = synapse[variable]
    return is_changed


@inner
def _since(spike: Spike, step: int, dt: float) -> float:
    return (step - spike.step) * dt if spike.step > _LONG_AGO else np.inf


@inner
def _describe_moment(inlet: Inlet, step: int) -> None:
    tile, event = inlet.tile, inlet.rule.event
    event[_STEP], event[_DT], event[_MODULATOR] = step, tile.job.dt, tile.modulator
    event[_FORGETTING] = tile.mode == _FORGET


@inner
def _describe_neuron(inlet: Inlet, lane: int, step: int) -> None:
    tile, event, post = inlet.tile, inlet.rule.event, inlet.rule.posts + lane
    event[_SINCE_POST], event[_GAP] = _since(post, step, event[_DT]), post.gap
    event[_TAUGHT] = tile.taught_until[tile.neurons[lane]] > step


@inner
def _draw(key: np.uint64, sender: int, sent: int, partner: int) -> float:
    """A spike's `bits` will not do: they are unset for a side that has never spiked."""
    return (traces.draw(mix(mix(key, sender), sent), partner) + 0.5) * 2.0**-32


@inner
def _apply(inlet: Inlet, method: int, channel: int, lane: int, place: int, step: int) -> bool:
    """Returns whether the synapse's variables may have changed."""
    rule, own, before = inlet.rule, inlet.synapse + inlet.variables, (0, 0, 0)
    weights.read_synapse(inlet, channel, place)
    if rule.timer_count:
        index = traces.find_timers(inlet, channel, lane)
        if index >= 0:
            timers = rule.timers.items + index
            before = timers.first, timers.second, timers.third
        own[0], own[1], own[2] = before
    change = call(method, (inlet.synapse, rule.event, rule.numbers))
    is_changed = _write_synapse(inlet, channel, place)
    if rule.timer_count and (own[0] != before[0] or own[1] != before[1] or own[2] != before[2]):
        timers = traces.timers_of(inlet, channel, lane)
        timers.first, timers.second, timers.third = own[0], own[1], own[2]
    if change:
        traces.change_load(inlet, lane, change, step)
    return is_changed


def pre_spike(inlet: Inlet, channel: int, step: int) -> int:
    tile, rule, event = inlet.tile, inlet.rule, inlet.rule.event
    _describe_moment(inlet, step)
    event[_SINCE_PRE] = _since(rule.pres + channel, step, event[_DT])
    first, stop = tiles.sparse_places(inlet, channel) if inlet.starts else (0, tile.count)
    for entry in range(first, stop if rule.on_pre else first):
        lane = tile.lane_of[inlet.targets[entry]] if inlet.starts else entry
        if lane >= 0 and step - (rule.posts + lane).step <= rule.window:
            place = entry if inlet.starts else channel * tile.size + tile.neurons[lane]
            _describe_neuron(inlet, lane, step)
            if rule.draws:
                whole = tile.first_neuron + tile.neurons[lane]
                event[_DRAW] = _draw(rule.dep_key, whole, (rule.posts + lane).step, channel)
            _apply(inlet, rule.on_pre, channel, lane, place, step)
    traces.note_pre(inlet, channel, step)
    return 0


@inner
def _are_alike(inlet: Inlet, place: int, other: int) -> bool:
    for variable in range(inlet.variables):
        values = inlet.values + variable * inlet.value_count
        if values[place] != values[other]:
            return False
    return True


@inner
def _apply_to_column(inlet: Inlet, method: int, neuron: int, step: int) -> None:
    """Call a method for each synapse of a neuron whose channel spiked within the window.

    With no window, most are on channels that have never spiked, and see the very same event. Once
    the method has left one of those alone, it is not called for others with the same values.
    """
    tile, rule, columns = inlet.tile, inlet.rule, inlet.rule.column_starts
    lane, size, dt = tile.lane_of[neuron], tile.size, tile.job.dt
    event, pres, oldest = rule.event, rule.pres, step - rule.window
    first, stop = (columns[neuron], columns[neuron + 1]) if columns else (0, inlet.channels)
    can_skip, untouched = not (rule.draws or rule.timer_count or bool(inlet.packed)), -1
    for entry in range(first, stop):
        channel = rule.column_channels[entry] if columns else entry
        pre = pres + channel
        if pre.step >= oldest:
            place = rule.column_places[entry] if columns else channel * size + neuron
            is_silent = can_skip and pre.step <= _LONG_AGO
            if is_silent and untouched >= 0 and _are_alike(inlet, place, untouched):
                continue
            event[_SINCE_PRE] = _since(pre, step, dt)
            if rule.draws:
                event[_DRAW] = _draw(rule.pot_key, channel, pre.step, tile.first_neuron + neuron)
            if not _apply(inlet, method, channel, lane, place, step) and is_silent:
                untouched = place


def posts_arrive(inlet: Inlet, until: int) -> int:
    tile, rule = inlet.tile, inlet.rule
    while traces.is_post_due(inlet, until):
        post = tile.posts.items + rule.seen
        step, lane = post.step + rule.delay, tile.lane_of[post.neuron]
        rule.seen += 1
        if post.fired:
            (rule.posts + lane).gap = post.gap
        _describe_moment(inlet, step)
        _describe_neuron(inlet, lane, step)
        for method in rule.on_teacher * post.teacher, rule.on_post * post.fired:
            if method:
                _apply_to_column(inlet, method, post.neuron, step)
        if post.fired:
            traces.note_post(inlet, lane, step)
    return 0
