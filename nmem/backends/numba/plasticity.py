"""Cyclic STDP for one tile. The methods of `CyclicSTDPSynapse` say the same in Python."""

from typing import NamedTuple

import numpy as np

from nmem.backends.numba.layout import LONG_AGO, TAUGHT_UNTIL, Inputs, Tile, at
from nmem.backends.numba.simd import LANES, bits, inner, load, lowest, mix, pointer, splat
from nmem.backends.numba.weights import POTENTIATED, set_pooled
from nmem.backends.state import DEP, POT, USE
from nmem.components.rules import Mode
from nmem.learnt.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT
from nmem.learnt.store import SynapseState

LEARN = int(Mode.LEARN)
_LOCKED_POT, _LOCKED_FFWD = int(SynapseState.LOCKED_POT), int(SynapseState.LOCKED_FFWD)


class Workspace(NamedTuple):
    """All that the rule works on."""

    tile: Tile
    inputs: Inputs
    projections: np.ndarray
    size: int
    mode: int


@inner
def touch(tile: Tile, lane: int) -> None:
    if not tile.touched[lane]:
        tile.touched[lane] = True
        tile.evidence[lane] = 0


@inner
def open_pre_window(work: Workspace, index: int, event: int) -> None:
    tile, inputs = work.tile, work.inputs
    slot = inputs.slots[event]
    tile.latest[slot] = event
    channel_bits = mix(work.projections[index]["pot_key"], inputs.channel[slot])
    tile.pre_bits[slot] = mix(channel_bits, inputs.start + inputs.steps[event])


@inner
def open_post_window(work: Workspace, index: int, lane: int, step: int) -> None:
    tile, rule = work.tile, work.projections[index]
    tile.last_post[index, lane] = step
    neuron_bits = mix(rule["dep_key"], rule["first_neuron"] + tile.neurons[lane])
    tile.post_bits[index, lane] = mix(neuron_bits, work.inputs.start + step)


@inner
def _may_learn(tile: Tile, rule: np.void, lane: int, step: int) -> bool:
    return not rule["gated"] or tile.state[at(lane) + TAUGHT_UNTIL] > step


@inner
def _place(work: Workspace, slot: int, lane: int) -> int:
    return work.inputs.channel[slot] * work.size + work.tile.neurons[lane]


@inner
def _set_synapse(work: Workspace, index: int, slot: int, lane: int, value: int) -> None:
    """Write a synapse, and all that is derived from it."""
    tile, rule, neuron = work.tile, work.projections[index], work.tile.neurons[lane]
    synapses, here = pointer(rule["data"], np.uint8), _place(work, slot, lane)
    was, state = synapses[here] & STATE_MASK, value & STATE_MASK
    synapses[here] = value
    if state == was:
        return
    if slot < work.inputs.delivered:
        tile.rows[slot * tile.width + lane] = rule["weights"][state]
    change = int(state == POTENTIATED) - int(was == POTENTIATED)
    pointer(rule["potentiated"], np.int64)[neuron] += change
    tile.load[lane] += change
    set_pooled(tile, work.projections, lane, lane + 1)


@inner
def _count_pairing(
    work: Workspace, index: int, slot: int, lane: int, machine: int, step: int
) -> None:
    tile, rule, now = work.tile, work.projections[index], work.inputs.start + step
    synapse = pointer(rule["data"], np.uint8)[_place(work, slot, lane)]
    if synapse & STATE_MASK:
        return
    touch(tile, lane)
    level = max(tile.evidence[lane, slot, machine] - now, 0) + rule["unit"]
    if level < (rule["pot_level"] if machine == POT else rule["dep_level"]):
        tile.evidence[lane, slot, machine] = now + level
        return
    tile.evidence[lane, slot, machine] = 0
    gap = tile.last_gap[index, lane]
    if gap > rule["v_diff"]:
        state = POTENTIATED + machine  # each depression state follows its potentiation twin
    elif not rule["lock_unchanged"]:
        return
    else:
        state = _LOCKED_FFWD if np.isnan(gap) else _LOCKED_POT + machine
    _set_synapse(work, index, slot, lane, synapse | state)


@inner
def pre_spike(work: Workspace, index: int, event: int, step: int) -> None:
    tile, inputs, rule = work.tile, work.inputs, work.projections[index]
    slot = inputs.slots[event]
    if rule["depression"] and work.mode == LEARN:
        chance = pointer(rule["dep_chance"], np.uint64)
        previous = inputs.steps[tile.latest[slot]] if tile.latest[slot] >= 0 else LONG_AGO
        since = splat(max(previous, step - rule["window"]))
        for first in range(0, tile.width, LANES):
            waiting = bits(load(tile.last_post, index * tile.width + first) >= since)
            while waiting:
                lane = first + lowest(waiting)
                waiting &= waiting - 1
                draw = mix(tile.post_bits[index, lane], inputs.channel[slot]) >> np.uint64(32)
                paired = draw < chance[step - int(tile.last_post[index, lane])]
                if paired and _may_learn(tile, rule, lane, step):
                    _count_pairing(work, index, slot, lane, DEP, step)
    open_pre_window(work, index, event)


@inner
def _change_uses(work: Workspace, index: int, slot: int, lane: int) -> None:
    rule, channel = work.projections[index], work.inputs.channel[slot]
    table = pointer(rule["data"], np.uint8)
    synapse = np.int64(table[_place(work, slot, lane)])
    uses, state = synapse >> USE_SHIFT, synapse & STATE_MASK
    change = 1 if work.mode == LEARN else -1
    uses += change
    if not 1 <= uses <= LOW_USES:
        shared = (rule["channels"] + (channel >> 1)) * work.size + work.tile.neurons[lane]
        half = (channel & 1) * 4
        if 0 <= (table[shared] >> half & MAX_CARRY) + change <= MAX_CARRY:
            table[shared] += change << half
            uses -= change * LOW_USES
        elif work.mode == LEARN:
            return
    _set_synapse(work, index, slot, lane, int(uses << USE_SHIFT | state) if uses > 0 else 0)


@inner
def _count_uses(work: Workspace, index: int, lane: int, step: int) -> None:
    tile, inputs, rule = work.tile, work.inputs, work.projections[index]
    now, unit, full = inputs.start + step, rule["unit"], rule["pot_level"]
    since, first = step - rule["window"], inputs.segments[index]
    touch(tile, lane)
    event, unseen = tile.cursors[index, 0], len(inputs.channel) - 2 * len(work.projections)
    while unseen and event > first and inputs.steps[event - 1] >= since:
        event -= 1
        slot = inputs.slots[event]
        if tile.latest[slot] != event:
            continue
        unseen -= 1
        before = max(tile.evidence[lane, slot, USE] - now, 0)
        tile.evidence[lane, slot, USE] = now + unit + (full if before + unit >= full else before)
        if before < full <= before + unit:
            _change_uses(work, index, slot, lane)


@inner
def _close_pre_windows(work: Workspace, index: int, lane: int, step: int) -> None:
    tile, inputs, rule = work.tile, work.inputs, work.projections[index]
    chance = pointer(rule["pot_chance"], np.uint64)
    neuron, first = rule["first_neuron"] + tile.neurons[lane], inputs.segments[index]
    since = max(int(tile.last_post[index, lane]) + 1, step - rule["window"])
    event = tile.cursors[index, 0]
    while event > first and inputs.steps[event - 1] >= since:
        event -= 1
        slot = inputs.slots[event]
        if slot < inputs.delivered and tile.rows[slot * tile.width + lane] != rule["weights"][0]:
            continue  # locked, which the weight shows without a draw or a look at the matrix
        draw = mix(tile.pre_bits[slot], neuron) >> np.uint64(32)
        if draw < chance[step - inputs.steps[event]] and tile.latest[slot] == event:
            _count_pairing(work, index, slot, lane, POT, step)


@inner
def post_arrives(work: Workspace, index: int, post: np.void, step: int) -> None:
    tile, rule, lane = work.tile, work.projections[index], post["neuron"]
    if post["teacher"]:
        _count_uses(work, index, lane, step)
    if post["fired"]:
        tile.last_gap[index, lane] = post["gap"]
        if work.mode == LEARN and _may_learn(tile, rule, lane, step):
            _close_pre_windows(work, index, lane, step)
        open_post_window(work, index, lane, step)
