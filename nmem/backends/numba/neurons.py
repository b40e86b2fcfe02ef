"""Conductances, voltage and spikes for one tile. `reference.py` says the same in NumPy.

A refractory neuron's voltage is held as NaN, which no update changes and no threshold passes.
The sweep over neurons then needs no mask and no branch.
"""

from typing import Any

import numpy as np

from nmem.backends.constants import FLOOR, STIFF, Membrane
from nmem.backends.numba.layout import (
    BLOCK,
    EXC,
    EXC_RISE,
    FAR_AHEAD,
    INH,
    INH_RISE,
    POOLED,
    REFRACTORY_UNTIL,
    TAUGHT_UNTIL,
    Tile,
    V,
    at,
)
from nmem.backends.numba.simd import LANES, bits, fma, inner, load, lowest, splat, store, where


@inner
def _add_row(tile: Tile, row: int, field: int, gain: float, choose: bool, step: int) -> None:
    """With `choose`, a neuron that is being taught takes its weight from the next row."""
    for index in range(tile.blocks):
        block, weights = index * BLOCK, load(tile.rows, row + index * LANES)
        if choose:
            taught = load(tile.state, block + TAUGHT_UNTIL) > splat(step)
            weights = where(taught, load(tile.rows, row + tile.width + index * LANES), weights)
        store(tile.state, block + field, fma(weights, splat(gain), load(tile.state, block + field)))


@inner
def deliver(tile: Tile, cell: Membrane, projection: np.void, slot: int, step: int) -> None:
    inhibitory, row, marks = projection["inhibitory"], slot * tile.width, tile.marks[0]
    choose = projection["kind"] == POOLED and marks["taught_until"] > step
    _add_row(tile, row, EXC + inhibitory * LANES, cell.gains[inhibitory], choose, step)
    if cell.gains[2]:
        _add_row(tile, row, EXC_RISE + inhibitory * LANES, cell.gains[2 + inhibitory], choose, step)
    marks["conductance"] += projection["heaviest"] * cell.gains[inhibitory]


@inner
def voltage(tile: Tile, cell: Membrane, lane: int) -> np.float32:
    v = tile.state[at(lane) + V]
    return cell.v_reset if np.isnan(v) else v


@inner
def put_to_sleep(tile: Tile, lane: int, until: int) -> None:
    """Make a neuron refractory, and queue it in order of waking."""
    tile.state[at(lane) + V], tile.state[at(lane) + REFRACTORY_UNTIL] = np.nan, until
    marks = tile.marks[0]
    place = marks["slept"]
    while place > marks["woken"] and tile.sleepers[place - 1, 0] > until:
        tile.sleepers[place, 0], tile.sleepers[place, 1] = tile.sleepers[place - 1]
        place -= 1
    tile.sleepers[place, 0], tile.sleepers[place, 1] = until, lane
    marks["slept"] += 1


@inner
def wake(tile: Tile, cell: Membrane, step: int) -> int:
    """End the refractory periods that are over. Returns the step at which the next one is."""
    marks = tile.marks[0]
    while marks["woken"] < marks["slept"]:
        until, lane = tile.sleepers[marks["woken"], 0], tile.sleepers[marks["woken"], 1]
        if until > step:
            return until
        tile.state[at(lane) + V] = cell.v_reset
        marks["woken"] += 1
    return FAR_AHEAD


@inner
def _send(signal: np.void, step: int, lane: int, gap: Any, fired: bool, teacher: bool) -> None:
    signal["step"], signal["neuron"], signal["gap"] = step, lane, gap
    signal["fired"], signal["teacher"] = fired, teacher


@inner
def teach(tile: Tile, cell: Membrane, lane: int, step: int, sent: int) -> int:
    """Returns the new number of signals sent."""
    state, here = tile.state, at(lane)
    if state[here + TAUGHT_UNTIL] == step + cell.taught_for:
        return sent  # a second teacher spike in one step
    state[here + TAUGHT_UNTIL] = tile.marks[0]["taught_until"] = step + cell.taught_for
    fires = state[here + REFRACTORY_UNTIL] <= step
    _send(tile.signals[sent], step, lane, cell.v_thresh - voltage(tile, cell, lane), fires, True)
    if fires:
        put_to_sleep(tile, lane, step + cell.refractory)
    return sent + 1


@inner
def _sweep(
    tile: Tile, cell: Membrane, rising: bool, stiff: bool, step: int, stop: int
) -> tuple[int, bool]:
    state, one, sixth = tile.state, splat(1.0), splat(1 / 6)
    exc_decay, inh_decay = splat(cell.decays[0]), splat(cell.decays[1])
    rise_decay = splat(cell.decays[2])
    while step < stop:
        highest = splat(-np.inf)
        for index in range(tile.blocks):
            block = index * BLOCK
            exc, inh = load(state, block + EXC), load(state, block + INH)
            store(state, block + EXC, fma(exc, exc_decay, splat(FLOOR)))
            store(state, block + INH, fma(inh, inh_decay, splat(FLOOR)))
            if rising:
                exc_rise, inh_rise = load(state, block + EXC_RISE), load(state, block + INH_RISE)
                store(state, block + EXC_RISE, fma(exc_rise, rise_decay, splat(FLOOR)))
                store(state, block + INH_RISE, fma(inh_rise, rise_decay, splat(FLOOR)))
                exc, inh = exc - exc_rise, inh - inh_rise
            v, rate = load(state, block + V), exc + inh + splat(cell.leak)
            pull = fma(exc, splat(cell.e_exc), fma(inh, splat(cell.e_inh), splat(cell.leak_pull)))
            share = fma(fma(rate, sixth, splat(-0.5)), rate, one)
            if stiff:
                series = fma(fma(rate, sixth, splat(0.5)), rate, one)
                share = where(rate > splat(STIFF), one / (one / series + rate), share)
            v = fma(fma(-rate, v, pull), share, v)
            store(state, block + V, v)
            highest = where(v > highest, v, highest)
        step += 1
        if bits(highest >= splat(cell.v_thresh)):
            return step, True
    return step, False


@inner
def integrate(tile: Tile, cell: Membrane, start: int, stop: int) -> tuple[int, bool]:
    """Advance to `stop`, or just past the first crossing. Returns (step, whether one crossed)."""
    marks, rising = tile.marks[0], cell.gains[2] != 0
    # Three calls, so that the common two are compiled for their own constants.
    if marks["conductance"] + cell.leak > 0.9 * STIFF:
        step, crossed = _sweep(tile, cell, rising, True, start, stop)
    elif rising:
        step, crossed = _sweep(tile, cell, True, False, start, stop)
    else:
        step, crossed = _sweep(tile, cell, False, False, start, stop)
    # 1 / (1 + x) is above exp(-x), so this stays an upper bound.
    fading = (1 - max(cell.decays[0], cell.decays[1])) * (step - start)
    marks["conductance"] = marks["conductance"] / (1 + fading) + FLOOR
    return step, crossed


@inner
def fire(tile: Tile, cell: Membrane, step: int, sent: int) -> int:
    """Returns the new number of signals sent."""
    for index in range(tile.blocks):
        fired = bits(load(tile.state, index * BLOCK + V) >= splat(cell.v_thresh))
        while fired:
            lane = index * LANES + lowest(fired)
            fired &= fired - 1
            put_to_sleep(tile, lane, step + cell.refractory)
            _send(tile.signals[sent], step, lane, np.nan, True, False)
            sent += 1
    return sent
