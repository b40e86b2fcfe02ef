"""Conductances, voltage and spikes for one tile. `reference.py` says the same in NumPy."""

import numpy as np

from nmem.backends.constants import FLOORS, STIFF, Membrane
from nmem.backends.numba.layout import (
    BLOCK,
    EXC,
    EXC_RISE,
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
    load,
    lowest,
    negate,
    splat,
    store,
    where,
)


@inner
def deliver(tile: Tile, cell: Membrane, projection: np.void, slot: int, step: int) -> None:
    state, row, now = tile.state, slot * tile.width, splat(step)
    inhibitory, pooled = projection["inhibitory"], projection["kind"] == POOLED
    fall, rise = EXC + inhibitory * LANES, EXC_RISE + inhibitory * LANES
    fall_gain, rise_gain = splat(cell.gains[inhibitory]), splat(cell.gains[2 + inhibitory])
    rising = cell.gains[2] != 0
    for index in range(tile.width >> 4):
        block, weights = index * BLOCK, load(tile.rows, row + index * LANES)
        if pooled:
            taught = load(tile.rows, row + tile.width + index * LANES)
            weights = where(load(state, block + TAUGHT_UNTIL) > now, taught, weights)
        store(state, block + fall, fma(weights, fall_gain, load(state, block + fall)))
        if rising:
            store(state, block + rise, fma(weights, rise_gain, load(state, block + rise)))


@inner
def _reset(tile: Tile, cell: Membrane, lane: int, step: int) -> None:
    tile.state[at(lane) + V] = cell.v_reset
    tile.state[at(lane) + REFRACTORY_UNTIL] = step + cell.refractory


@inner
def _send(signal: np.void, step: int, lane: int, gap: float, fired: bool, teacher: bool) -> None:
    signal["step"], signal["neuron"], signal["gap"] = step, lane, gap
    signal["fired"], signal["teacher"] = fired, teacher


@inner
def teach(tile: Tile, cell: Membrane, lane: int, step: int, sent: int) -> int:
    """Returns the new number of signals sent, as `integrate` does."""
    state, here = tile.state, at(lane)
    if state[here + TAUGHT_UNTIL] == step + cell.taught_for:
        return sent  # a second teacher spike in one step
    state[here + TAUGHT_UNTIL] = step + cell.taught_for
    fires = state[here + REFRACTORY_UNTIL] <= step
    _send(tile.signals[sent], step, lane, cell.v_thresh - state[here + V], fires, True)
    if fires:
        _reset(tile, cell, lane, step)
    return sent + 1


@inner
def integrate(
    tile: Tile, cell: Membrane, rising: bool, start: int, stop: int, sent: int
) -> tuple[int, int]:
    """Advance from `start` to `stop`, or just past the first spike. Returns (step, sent)."""
    state, blocks = tile.state, tile.width >> 4
    exc_decay, inh_decay = splat(cell.decays[0]), splat(cell.decays[1])
    rise_decay, threshold = splat(cell.decays[2]), splat(cell.v_thresh)
    leak, leak_pull = splat(cell.leak), splat(cell.leak_pull)
    e_exc, e_inh = splat(cell.e_exc), splat(cell.e_inh)
    sixth, one = splat(1 / 6), splat(1.0)
    step, before = start, sent
    while step < stop and sent == before:
        now = splat(step)
        for index in range(blocks):
            block = index * BLOCK
            exc, inh = load(state, block + EXC), load(state, block + INH)
            store(state, block + EXC, fma(exc, exc_decay, splat(FLOORS[0])))
            store(state, block + INH, fma(inh, inh_decay, splat(FLOORS[1])))
            if rising:
                exc_rise, inh_rise = load(state, block + EXC_RISE), load(state, block + INH_RISE)
                store(state, block + EXC_RISE, fma(exc_rise, rise_decay, splat(FLOORS[2])))
                store(state, block + INH_RISE, fma(inh_rise, rise_decay, splat(FLOORS[3])))
                exc, inh = exc - exc_rise, inh - inh_rise
            v, rate = load(state, block + V), exc + inh + leak
            slope = fma(negate(rate), v, fma(exc, e_exc, fma(inh, e_inh, leak_pull)))
            share = fma(fma(rate, sixth, splat(-0.5)), rate, one)
            awake = now >= load(state, block + REFRACTORY_UNTIL)
            moved = where(awake, fma(slope, share, v), v)
            store(state, block + V, moved)
            stiff = rate > splat(STIFF)
            if bits(stiff) | bits(moved >= threshold) == 0:
                continue
            series = fma(fma(rate, sixth, splat(0.5)), rate, one)
            share = where(stiff, one / (one / series + rate), share)
            moved = where(awake, fma(slope, share, v), v)
            store(state, block + V, moved)
            fired = bits(moved >= threshold)
            while fired:
                lane = index * LANES + lowest(fired)
                fired &= fired - 1
                _reset(tile, cell, lane, step)
                _send(tile.signals[sent], step, lane, np.nan, True, False)
                sent += 1
        step += 1
    return step, sent
