"""Conductances, voltage and spikes for one tile. `reference/neurons.py` says the same in NumPy.

A refractory neuron's voltage is held as NaN, which no update changes and no threshold passes.
The sweep then needs no mask. It holds a block of neurons in registers from one event to the next.
"""

import numpy as np

from nmem.backends.constants import FLOOR, OFFSET, STIFF, VERTEX, Membrane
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
from nmem.backends.numba.simd import (
    LANES,
    bits,
    fma,
    inner,
    larger,
    load,
    lowest,
    splat,
    store,
    where,
)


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
def _add(tile: Tile, cell: Membrane, row: int, inhibitory: int, choose: bool, step: int) -> None:
    _add_row(tile, row, EXC + inhibitory * LANES, cell.gains[inhibitory], choose, step)
    if cell.gains[2]:
        _add_row(tile, row, EXC_RISE + inhibitory * LANES, cell.gains[2 + inhibitory], choose, step)


@inner
def _all_taught(tile: Tile, step: int) -> bool:
    totals = tile.totals[0]
    if totals["all_taught_until"] <= step:
        until = FAR_AHEAD
        for lane in range(len(tile.neurons)):
            until = min(until, int(tile.state[at(lane) + TAUGHT_UNTIL]))
            if until <= step:
                return False
        totals["all_taught_until"] = until
    return True


@inner
def deliver(
    tile: Tile, cell: Membrane, projection: np.void, slot: int, step: int, at_once: bool
) -> None:
    """The last row of a step is left for the sweep to add, unless it is wanted `at_once`."""
    inhibitory, row, totals = projection["inhibitory"], slot * tile.width, tile.totals[0]
    totals["conductance"] += projection["heaviest"] * cell.gains[inhibitory]
    if totals["waiting"][inhibitory] >= 0:
        _add(tile, cell, totals["waiting"][inhibitory], inhibitory, np.bool_(False), step)
    choose = projection["kind"] == POOLED and totals["taught_until"] > step
    if choose and _all_taught(tile, step):
        row, choose = row + tile.width, False
    if choose or at_once:
        _add(tile, cell, row, inhibitory, choose, step)
        row = -1
    totals["waiting"][inhibitory] = row


@inner
def voltage(tile: Tile, cell: Membrane, lane: int) -> np.float32:
    v = tile.state[at(lane) + V]
    return cell.v_reset if np.isnan(v) else v


@inner
def make_refractory(tile: Tile, lane: int, until: int) -> None:
    """Make a neuron refractory, and queue it in order of waking."""
    tile.state[at(lane) + V], tile.state[at(lane) + REFRACTORY_UNTIL] = np.nan, until
    totals = tile.totals[0]
    place = totals["silenced"]
    while place > totals["released"] and tile.refractory[place - 1, 0] > until:
        tile.refractory[place, 0], tile.refractory[place, 1] = tile.refractory[place - 1]
        place -= 1
    tile.refractory[place, 0], tile.refractory[place, 1] = until, lane
    totals["silenced"] += 1


@inner
def release(tile: Tile, cell: Membrane, step: int) -> int:
    """End the refractory periods that are over. Returns the step at which the next one is."""
    totals = tile.totals[0]
    while totals["released"] < totals["silenced"]:
        until, lane = tile.refractory[totals["released"], 0], tile.refractory[totals["released"], 1]
        if until > step:
            return until
        tile.state[at(lane) + V] = cell.v_reset
        totals["released"] += 1
    return FAR_AHEAD


@inner
def _send(tile: Tile, step: int, lane: int, gap: np.float32, fired: bool, teacher: bool) -> None:
    """Queue a post in order of step."""
    totals = tile.totals[0]
    place = totals["sent"]
    while place and tile.posts[place - 1]["step"] > step:
        tile.posts[place] = tile.posts[place - 1]
        place -= 1
    post = tile.posts[place]
    post["step"], post["neuron"], post["gap"] = step, lane, gap
    post["fired"], post["teacher"] = fired, teacher
    totals["sent"] += 1


@inner
def teach(tile: Tile, cell: Membrane, lane: int, step: int) -> None:
    state, here = tile.state, at(lane)
    if state[here + TAUGHT_UNTIL] == step + cell.taught_for:
        return  # a second teacher spike in one step
    state[here + TAUGHT_UNTIL] = tile.totals[0]["taught_until"] = step + cell.taught_for
    fires = state[here + REFRACTORY_UNTIL] <= step
    _send(tile, step, lane, cell.v_thresh - voltage(tile, cell, lane), fires, True)
    if fires:
        make_refractory(tile, lane, step + cell.refractory)


@inner
def _fire(tile: Tile, cell: Membrane, index: int, step: int) -> None:
    fired = bits(load(tile.state, index * BLOCK + V) >= splat(cell.v_thresh))
    while fired:
        lane = index * LANES + lowest(fired)
        fired &= fired - 1
        make_refractory(tile, lane, step + cell.refractory)
        _send(tile, step, lane, np.float32(np.nan), True, False)


@inner
def _sweep(
    tile: Tile, cell: Membrane, form: tuple[bool, bool, bool], blocks: range, steps: int, keep: bool
) -> int:
    """Advance `blocks`, and return the first in which a neuron crosses, or their end.

    That block is left as it was, unless `keep` is set. `form` is (rising, inhibited, stiff).
    """
    (rising, inhibited, stiff), state, waiting = form, tile.state, tile.totals[0]["waiting"]
    exc_row, inh_row, zero, one, floor = waiting[0], waiting[1], splat(0), splat(1), splat(FLOOR)
    exc_decay, inh_decay = splat(cell.decays[0]), splat(cell.decays[1])
    rise_decay = splat(cell.decays[2])
    exc_gain, inh_gain = splat(cell.gains[0]), splat(cell.gains[1])
    exc_rise_gain, inh_rise_gain = splat(cell.gains[2]), splat(cell.gains[3])
    for index in blocks:
        block, highest = index * BLOCK, splat(-np.inf)
        excite = load(tile.rows, exc_row + index * LANES) if exc_row >= 0 else zero
        inhibit = load(tile.rows, inh_row + index * LANES) if inh_row >= 0 else zero
        v = load(state, block + V)
        exc = fma(excite, exc_gain, load(state, block + EXC))
        inh = fma(inhibit, inh_gain, load(state, block + INH))
        exc_rise = fma(excite, exc_rise_gain, load(state, block + EXC_RISE))
        inh_rise = fma(inhibit, inh_rise_gain, load(state, block + INH_RISE))
        for _ in range(steps):
            rate, pull = exc - exc_rise if rising else exc, splat(cell.leak_pull)
            if inhibited:
                net = inh - inh_rise if rising else inh
                rate, pull = rate + net, fma(net, splat(cell.e_inh), pull)
            rate = rate + splat(cell.leak)
            share = fma(rate - splat(VERTEX), rate - splat(VERTEX), splat(OFFSET))
            if stiff:
                series = fma(rate + splat(VERTEX), rate + splat(VERTEX), splat(OFFSET))
                share = where(rate > splat(STIFF), one / (one / series + rate), share)
            v = fma(fma(-rate, v, pull), share, v)
            highest = larger(v, highest)
            exc, exc_rise = fma(exc, exc_decay, floor), fma(exc_rise, rise_decay, floor)
            inh, inh_rise = fma(inh, inh_decay, floor), fma(inh_rise, rise_decay, floor)
        crossed = bits(highest >= splat(cell.v_thresh))
        if keep or not crossed:
            store(state, block + V, v)
            store(state, block + EXC, exc)
            if rising:
                store(state, block + EXC_RISE, exc_rise)
            if inhibited:
                store(state, block + INH, inh)
            if rising and inhibited:
                store(state, block + INH_RISE, inh_rise)
        if crossed:
            return index
    return blocks.stop


@inner
def integrate(tile: Tile, cell: Membrane, start: int, stop: int) -> None:
    """Advance through steps within which no spike of the tile can act on it."""
    totals, rising, steps, index = tile.totals[0], cell.gains[2] != 0, stop - start, np.int64(0)
    waiting, stiff = totals["waiting"], totals["conductance"] + cell.leak > 0.9 * STIFF
    yes, no = np.bool_(True), np.bool_(False)  # numba would compile a function for each literal
    while index < tile.blocks:
        blocks = range(index, tile.blocks)
        # The common forms are compiled for their own constants, which drops what they do not use.
        if not (stiff or rising):
            index = _sweep(tile, cell, (no, yes, no), blocks, steps, no)
        elif not (stiff or totals["inhibited"]):
            index = _sweep(tile, cell, (yes, no, no), blocks, steps, no)
        else:
            index = _sweep(tile, cell, (rising, yes, stiff), blocks, steps, no)
        if index < tile.blocks:  # again, a step at a time, to see when each neuron fires
            rows = waiting[0], waiting[1]
            for step in range(start, stop):
                _sweep(tile, cell, (rising, yes, stiff), range(index, index + 1), np.int64(1), yes)
                _fire(tile, cell, index, step)
                waiting[0] = waiting[1] = -1
            waiting[0], waiting[1] = rows
            index += 1
    waiting[0] = waiting[1] = -1
    # 1 / (1 + x) is above exp(-x), so this stays an upper bound.
    fading = (1 - max(cell.decays[0], cell.decays[1])) * steps
    totals["conductance"] = totals["conductance"] / (1 + fading) + FLOOR
