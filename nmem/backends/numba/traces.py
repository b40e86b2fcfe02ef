"""What learning synapses remember of recent spikes: the last on each side, and their timers."""

from typing import Any

import numpy as np

from nmem.backends.numba import tiles
from nmem.backends.numba.layout import BUCKETS, Inlet, Spike, Timers, push
from nmem.backends.numba.native import inner, mix
from nmem.backends.state import ACCUMULATORS, CHANNEL, NEURON
from nmem.components.rules import MOST_TIMERS
from nmem.core.clock import NEVER


@inner
def draw(bits: np.uint64, partner: int) -> Any:
    """Out of 2 ** 32, for the synapse between a spike's sender and this channel or neuron."""
    return np.int64(mix(bits, partner) >> np.uint64(32))


@inner
def _make_newest(ring: Spike, index: int, step: int, bits: np.uint64) -> None:
    head, spike = ring + -1, ring + index
    if spike.step != NEVER:
        (ring + spike.older).newer, (ring + spike.newer).older = spike.newer, spike.older
    spike.step, spike.bits, spike.older, spike.newer = step, bits, head.older, -1
    (ring + head.older).newer = index
    head.older = index


@inner
def _empty(ring: Spike) -> None:
    head = ring + -1
    while head.older >= 0:
        spike = ring + head.older
        spike.step, spike.gap, head.older = NEVER, np.nan, spike.older


@inner
def note_pre(inlet: Inlet, channel: int, step: int) -> None:
    rule = inlet.rule
    _make_newest(rule.pres, channel, step, mix(mix(rule.pot_key, channel), step))
    if rule.last_pre:
        rule.last_pre[channel] = step  # every tile ends by writing the same


@inner
def note_post(inlet: Inlet, lane: int, step: int) -> None:
    rule, neuron = inlet.rule, inlet.tile.neurons[lane]
    bits = mix(mix(rule.dep_key, inlet.tile.first_neuron + neuron), step)
    _make_newest(rule.posts, lane, step, bits)
    if rule.last_post:
        rule.last_post[neuron], rule.last_gap[neuron] = step, (rule.posts + lane).gap


@inner
def is_post_due(inlet: Inlet, until: int) -> bool:
    """Whether the first post that the rule has not seen reaches its synapses before this step."""
    rule, posts = inlet.rule, inlet.tile.posts
    return rule.seen < posts.count and (posts.items + rule.seen).step + rule.delay < until


@inner
def _bucket(inlet: Inlet, channel: int, lane: int) -> int:
    return (channel & BUCKETS - 1) * inlet.tile.width + lane


@inner
def _first_in_bucket(inlet: Inlet, bucket: int) -> int:
    """Buckets are never cleared. One counts only if the timers that it points to agree."""
    rule, index = inlet.rule, inlet.rule.buckets[bucket]
    is_own = rule.first_timer <= index < rule.timers.count
    return index if is_own and (rule.timers.items + index).bucket == bucket else -1


@inner
def find_timers(inlet: Inlet, channel: int, lane: int) -> int:
    """The index of a synapse's timers, or -1 if they have not been set."""
    items = inlet.rule.timers.items
    index = _first_in_bucket(inlet, _bucket(inlet, channel, lane))
    while index >= 0 and (items + index).channel != channel:
        index = (items + index).next
    return index


@inner
def timers_of(inlet: Inlet, channel: int, lane: int) -> Timers:
    rule, index = inlet.rule, find_timers(inlet, channel, lane)
    if index >= 0:
        return rule.timers.items + index
    bucket = _bucket(inlet, channel, lane)
    following, timers = _first_in_bucket(inlet, bucket), push(rule.timers)
    timers.channel, timers.neuron, timers.bucket = channel, inlet.tile.neurons[lane], bucket
    timers.first = timers.second = timers.third = 0
    timers.next = -1 if rule.timers.overflowed else following
    rule.buckets[bucket] = rule.timers.count - 1
    return timers


@inner
def change_load(inlet: Inlet, lane: int, change: int, step: int) -> None:
    neuron, own, load = inlet.tile.neurons[lane], inlet.rule.potentiated, inlet.tile.load
    own[neuron] += change
    load[neuron] += change if int(load) != int(own) else 0
    tiles.pool_again(inlet.tile, lane, step)


def begin(inlet: Inlet) -> int:
    """Start a tile afresh, or from its share of a run's traces."""
    tile, rule = inlet.tile, inlet.rule
    _empty(rule.pres)
    _empty(rule.posts)
    for row in range(rule.pre_count):
        note_pre(inlet, rule.past_pre[2 * row + 1], rule.past_pre[2 * row])
    for row in range(rule.post_count):
        neuron = rule.past_post[2 * row + 1]
        lane = tile.lane_of[neuron]
        if lane >= 0:
            (rule.posts + lane).gap = rule.last_gap[neuron]
            note_post(inlet, lane, rule.past_post[2 * row])
    rule.first_timer = rule.timers.count = rule.timers.count if tile.resumed else 0
    for row in range(rule.timer_rows):
        held = rule.evidence + row * (ACCUMULATORS + MOST_TIMERS)
        lane = tile.lane_of[held[NEURON]]
        if lane >= 0:
            timers, steps = timers_of(inlet, held[CHANNEL], lane), held + ACCUMULATORS
            timers.first, timers.second, timers.third = steps[0], steps[1], steps[2]
    rule.seen = tile.first_post
    while is_post_due(inlet, tile.job.start):
        rule.seen += 1
    return 0
