"""A tuned copy of the methods of `CyclicSTDPSynapse`. It visits only recent spikes' synapses."""

import numpy as np

from nmem.backends.numba import tiles, traces
from nmem.backends.numba.layout import FAR_AHEAD, Inlet
from nmem.backends.numba.native import inner
from nmem.backends.numba.traces import draw
from nmem.backends.numba.weights import POTENTIATED, carry_place
from nmem.components.rules import Mode
from nmem.learnt.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT
from nmem.learnt.store import SynapseState

_LEARN = int(Mode.LEARN)
_LOCKED_POT, _LOCKED_FFWD = int(SynapseState.LOCKED_POT), int(SynapseState.LOCKED_FFWD)


@inner
def _place(inlet: Inlet, channel: int, lane: int) -> int:
    return channel * inlet.tile.size + inlet.tile.neurons[lane]


@inner
def _has_changed(inlet: Inlet, channel: int, lane: int) -> bool:
    """If so, it is locked. This is quicker to see than its state, which is far off in memory."""
    is_cached = inlet.serials[channel] >= inlet.tile.first_serial
    return is_cached and tiles.cached_row(inlet, channel)[lane] != inlet.weights[0]


@inner
def _may_pair(inlet: Inlet, lane: int, step: int) -> bool:
    tile = inlet.tile
    taught = tile.taught_until[tile.neurons[lane]] > step
    return (tile.mode == _LEARN) & (taught | (inlet.rule.gated == 0))


@inner
def _set_synapse(inlet: Inlet, channel: int, lane: int, value: int, step: int) -> None:
    """Write a synapse, and all that follows from it."""
    place = _place(inlet, channel, lane)
    was, state = inlet.packed[place] & STATE_MASK, value & STATE_MASK
    inlet.packed[place] = value
    if state != was:
        tiles.catch_up(inlet.tile)
        if inlet.serials[channel] >= inlet.tile.first_serial:
            tiles.cached_row(inlet, channel)[lane] = inlet.weights[state]
        traces.change_load(inlet, lane, int(state == POTENTIATED) - int(was == POTENTIATED), step)


@inner
def _count_pairing(inlet: Inlet, channel: int, lane: int, depresses: int, step: int) -> None:
    rule, synapse = inlet.rule, inlet.packed[_place(inlet, channel, lane)]
    if synapse & STATE_MASK:
        return
    timers = traces.timers_of(inlet, channel, lane)
    later = max(timers.second if depresses else timers.first, step) + rule.unit
    full = later - step >= (rule.dep_level if depresses else rule.pot_level)
    if depresses:
        timers.second = 0 if full else later
    else:
        timers.first = 0 if full else later
    gap = (rule.posts + lane).gap
    if full and (gap > rule.v_diff or rule.lock_unchanged):
        # Each state of depression follows its twin of potentiation.
        state = POTENTIATED + depresses if gap > rule.v_diff else _LOCKED_POT + depresses
        _set_synapse(inlet, channel, lane, synapse | (state if gap == gap else _LOCKED_FFWD), step)


@inner
def _count_use(inlet: Inlet, channel: int, lane: int, step: int) -> None:
    timers = traces.timers_of(inlet, channel, lane)
    unit, full = inlet.rule.unit, inlet.rule.pot_level
    before = max(timers.third - step, 0)
    timers.third = step + unit + (full if before + unit >= full else before)
    if not before < full <= before + unit:
        return
    packed, place = inlet.packed, _place(inlet, channel, lane)
    change = 1 if inlet.tile.mode == _LEARN else -1
    uses, state = (packed[place] >> USE_SHIFT) + change, packed[place] & STATE_MASK
    if not 1 <= uses <= LOW_USES:
        shared, shift = carry_place(inlet, channel, place)
        if 0 <= (packed[shared] >> shift & MAX_CARRY) + change <= MAX_CARRY:
            packed[shared] += change << shift
            uses -= change * LOW_USES
        elif change > 0:
            return
    _set_synapse(inlet, channel, lane, uses << USE_SHIFT | state if uses > 0 else 0, step)


def pre_spike(inlet: Inlet, channel: int, step: int) -> int:
    rule = inlet.rule
    since = max((rule.pres + channel).step, step - rule.window)
    lane = (rule.posts + -1).older if rule.depression else -1
    while (rule.posts + lane).step >= since:
        post = rule.posts + lane
        drawn = draw(post.bits, channel) < rule.dep_chance[step - post.step]
        if drawn and _may_pair(inlet, lane, step) and not _has_changed(inlet, channel, lane):
            _count_pairing(inlet, channel, lane, np.int64(1), step)
        lane = post.older
    traces.note_pre(inlet, channel, step)
    return 0


def posts_arrive(inlet: Inlet, until: int) -> int:
    tile, rule = inlet.tile, inlet.rule
    pres, chance = rule.pres, rule.pot_chance
    while traces.is_post_due(inlet, until):
        post = tile.posts.items + rule.seen
        step, lane = post.step + rule.delay, tile.lane_of[post.neuron]
        rule.seen += 1
        teacher, whole = post.teacher, tile.first_neuron + post.neuron
        paired_since = FAR_AHEAD
        if post.fired:
            (rule.posts + lane).gap = post.gap
            if _may_pair(inlet, lane, step):
                paired_since = max(step - rule.window, (rule.posts + lane).step + 1)
        channel, since = (pres + -1).older, step - rule.window if teacher else paired_since
        while (pres + channel).step >= since:
            pre = pres + channel
            if teacher:
                _count_use(inlet, channel, lane, step)
            may_count = pre.step >= paired_since and not _has_changed(inlet, channel, lane)
            if may_count and draw(pre.bits, whole) < chance[step - pre.step]:
                _count_pairing(inlet, channel, lane, np.int64(0), step)
            channel = pre.older
        if post.fired:
            traces.note_post(inlet, lane, step)
    return 0
