"""Cyclic STDP for one tile. `reference_stdp.py` says the same in NumPy."""

from typing import NamedTuple

import numpy as np

from nmem.backends.numba.layout import LONG_AGO, TAUGHT_UNTIL, Inputs, Tile, at
from nmem.backends.numba.simd import LANES, bits, inner, load, lowest, pointer, splat
from nmem.backends.numba.weights import POTENTIATED, set_pooled
from nmem.backends.protocol import Mode
from nmem.backends.state import DEP, POT, USE, Cause
from nmem.components.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT, SynapseState
from nmem.core.randomness import INCREMENT, MULTIPLIERS

LEARN = int(Mode.LEARN)
_FEED_FORWARD, _TAUGHT_FAR, _TAUGHT_NEAR = map(int, Cause)
_LOCKED_POT, _LOCKED_FFWD = int(SynapseState.LOCKED_POT), int(SynapseState.LOCKED_FFWD)


class Scene(NamedTuple):
    """All that the rule works on."""

    tile: Tile
    inputs: Inputs
    projections: np.ndarray
    size: int
    mode: int


@inner
def mix(state: np.uint64, counter: int) -> np.uint64:
    """One round of `randomness.bits`."""
    state = state + np.uint64(counter) * INCREMENT
    state = (state ^ (state >> np.uint64(30))) * MULTIPLIERS[0]
    state = (state ^ (state >> np.uint64(27))) * MULTIPLIERS[1]
    return state ^ (state >> np.uint64(31))


@inner
def touch(tile: Tile, lane: int) -> None:
    if not tile.touched[lane]:
        tile.touched[lane] = True
        tile.evidence[lane] = 0


@inner
def open_pre_window(scene: Scene, index: int, event: int) -> None:
    tile, inputs = scene.tile, scene.inputs
    slot = inputs.slots[event]
    tile.latest[slot] = event
    channel_bits = mix(scene.projections[index]["pot_key"], inputs.channel[slot])
    tile.pre_bits[slot] = mix(channel_bits, inputs.start + inputs.steps[event])


@inner
def open_post_window(scene: Scene, index: int, lane: int, step: int) -> None:
    tile, rule = scene.tile, scene.projections[index]
    tile.last_post[index, lane] = step
    neuron_bits = mix(rule["dep_key"], rule["first_neuron"] + tile.neurons[lane])
    tile.post_bits[index, lane] = mix(neuron_bits, scene.inputs.start + step)


@inner
def _may_learn(tile: Tile, rule: np.void, lane: int, step: int) -> bool:
    return not rule["gated"] or tile.state[at(lane) + TAUGHT_UNTIL] > step


@inner
def _place(scene: Scene, slot: int, lane: int) -> int:
    return scene.inputs.channel[slot] * scene.size + scene.tile.neurons[lane]


@inner
def _set_synapse(scene: Scene, index: int, slot: int, lane: int, value: int) -> None:
    """Write a synapse, and all that is derived from it."""
    tile, rule, neuron = scene.tile, scene.projections[index], scene.tile.neurons[lane]
    synapses, here = pointer(rule["data"], np.uint8), _place(scene, slot, lane)
    was, state = synapses[here] & STATE_MASK, value & STATE_MASK
    synapses[here] = value
    if state == was:
        return
    if slot < scene.inputs.delivered:
        tile.rows[slot * tile.width + lane] = rule["weights"][state]
    change = int(state == POTENTIATED) - int(was == POTENTIATED)
    pointer(rule["potentiated"], np.int64)[neuron] += change
    tile.load[lane] += change
    set_pooled(tile, scene.projections, lane, lane + 1)


@inner
def _count_pairing(scene: Scene, index: int, slot: int, lane: int, machine: int, step: int) -> None:
    tile, rule, now = scene.tile, scene.projections[index], scene.inputs.start + step
    synapse = pointer(rule["data"], np.uint8)[_place(scene, slot, lane)]
    if synapse & STATE_MASK:
        return
    touch(tile, lane)
    level = max(tile.evidence[lane, slot, machine] - now, 0) + rule["unit"]
    if level < (rule["pot_level"] if machine == POT else rule["dep_level"]):
        tile.evidence[lane, slot, machine] = now + level
        return
    tile.evidence[lane, slot, machine] = 0
    cause = tile.last_cause[index, lane]
    if cause == _TAUGHT_FAR:
        state = POTENTIATED + machine  # each depression state follows its potentiation twin
    elif not rule["lock_unchanged"]:
        return
    else:
        state = _LOCKED_POT + machine if cause == _TAUGHT_NEAR else _LOCKED_FFWD
    _set_synapse(scene, index, slot, lane, synapse | state)


@inner
def pre_spike(scene: Scene, index: int, event: int, step: int) -> None:
    tile, inputs, rule = scene.tile, scene.inputs, scene.projections[index]
    slot = inputs.slots[event]
    if rule["depression"] and scene.mode == LEARN:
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
                    _count_pairing(scene, index, slot, lane, DEP, step)
    open_pre_window(scene, index, event)


@inner
def _change_uses(scene: Scene, index: int, slot: int, lane: int) -> None:
    rule, channel = scene.projections[index], scene.inputs.channel[slot]
    table = pointer(rule["data"], np.uint8)
    synapse = np.int64(table[_place(scene, slot, lane)])
    uses, state = synapse >> USE_SHIFT, synapse & STATE_MASK
    change = 1 if scene.mode == LEARN else -1
    uses += change
    if not 1 <= uses <= LOW_USES:
        shared = (rule["channels"] + (channel >> 1)) * scene.size + scene.tile.neurons[lane]
        half = (channel & 1) * 4
        if 0 <= (table[shared] >> half & MAX_CARRY) + change <= MAX_CARRY:
            table[shared] += change << half
            uses -= change * LOW_USES
        elif scene.mode == LEARN:
            return
    _set_synapse(scene, index, slot, lane, int(uses << USE_SHIFT | state) if uses > 0 else 0)


@inner
def _count_uses(scene: Scene, index: int, lane: int, step: int) -> None:
    tile, inputs, rule = scene.tile, scene.inputs, scene.projections[index]
    now, unit, full = inputs.start + step, rule["unit"], rule["pot_level"]
    since, first = step - rule["window"], inputs.segments[index]
    touch(tile, lane)
    event, unseen = tile.cursors[index, 0], len(inputs.channel) - 2 * len(scene.projections)
    while unseen and event > first and inputs.steps[event - 1] >= since:
        event -= 1
        slot = inputs.slots[event]
        if tile.latest[slot] != event:
            continue
        unseen -= 1
        before = max(tile.evidence[lane, slot, USE] - now, 0)
        tile.evidence[lane, slot, USE] = now + unit + (full if before + unit >= full else before)
        if before < full <= before + unit:
            _change_uses(scene, index, slot, lane)


@inner
def _close_pre_windows(scene: Scene, index: int, lane: int, step: int) -> None:
    tile, inputs, rule = scene.tile, scene.inputs, scene.projections[index]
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
            _count_pairing(scene, index, slot, lane, POT, step)


@inner
def signal_arrives(scene: Scene, index: int, signal: np.void, step: int) -> None:
    tile, rule, lane = scene.tile, scene.projections[index], signal["neuron"]
    cause = _FEED_FORWARD
    if signal["teacher"]:
        _count_uses(scene, index, lane, step)
        cause = _TAUGHT_FAR if signal["gap"] > rule["v_diff"] else _TAUGHT_NEAR
    if signal["fired"]:
        tile.last_cause[index, lane] = cause
        if scene.mode == LEARN and _may_learn(tile, rule, lane, step):
            _close_pre_windows(scene, index, lane, step)
        open_post_window(scene, index, lane, step)
