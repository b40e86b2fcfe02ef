"""The built-in neuron on one block, in the tuned kernel's own arithmetic."""

import numpy as np

from nmem.backends.constants import FLOOR, OFFSET, STIFF, VERTEX
from nmem.backends.numba.lockstep.layout import BLOCK
from nmem.backends.numba.simd import (
    LANES,
    bits,
    fma,
    inner,
    load,
    lowest,
    pointer,
    scalar_fma,
    splat,
    store,
    where,
)

# The rows of a block, and the places of a Membrane's numbers among the constants.
V, EXC, INH, EXC_RISE, INH_RISE, UNTIL = range(0, 6 * BLOCK, BLOCK)
CONSTANTS = "decays", "gains", "leak", "leak_pull", "e_exc", "e_inh", "v_reset", "v_thresh"
DECAYS, GAINS, (LEAK, LEAK_PULL, E_EXC, E_INH, V_RESET, V_THRESH) = 0, 4, range(8, 14)


@inner
def receive(
    block: int, constants: int, first: int, count: int, weights: int, inhibitory: int
) -> None:
    cell, row = pointer(constants, np.float32), pointer(weights, np.float32)
    for kind in range(inhibitory, 4 if cell[GAINS + 2] else 2, 2):
        conductances = pointer(block + 4 * (EXC + kind * BLOCK + first), np.float32)
        gain = cell[GAINS + kind]
        for lane in range(count):
            conductances[lane] = scalar_fma(row[lane], gain, conductances[lane])


@inner
def advance(block: int, constants: int, count: int, step: int, crossed: np.ndarray) -> int:
    state, cell, found = pointer(block, np.float32), pointer(constants, np.float32), 0
    one, floor, rising = splat(1), splat(FLOOR), cell[GAINS + 2] != 0
    for at in range(0, count, LANES):
        v, exc, inh = load(state, V + at), load(state, EXC + at), load(state, INH + at)
        store(state, EXC + at, fma(exc, splat(cell[DECAYS]), floor))
        store(state, INH + at, fma(inh, splat(cell[DECAYS + 1]), floor))
        if rising:
            exc_rise, inh_rise = load(state, EXC_RISE + at), load(state, INH_RISE + at)
            exc, inh = exc - exc_rise, inh - inh_rise
            store(state, EXC_RISE + at, fma(exc_rise, splat(cell[DECAYS + 2]), floor))
            store(state, INH_RISE + at, fma(inh_rise, splat(cell[DECAYS + 2]), floor))
        rate = exc + inh + splat(cell[LEAK])
        slope = fma(-rate, v, fma(inh, splat(cell[E_INH]), splat(cell[LEAK_PULL])))
        share = fma(rate - splat(VERTEX), rate - splat(VERTEX), splat(OFFSET))
        stiff = rate > splat(STIFF)
        if bits(stiff):
            series = fma(rate + splat(VERTEX), rate + splat(VERTEX), splat(OFFSET))
            share = where(stiff, one / (one / series + rate), share)
        v = where(load(state, UNTIL + at) > splat(step), v, fma(slope, share, v))
        store(state, V + at, v)
        fired = bits(v >= splat(cell[V_THRESH]))
        while fired:
            crossed[found] = lane = at + lowest(fired)
            found, fired = found + (lane < count), fired & (fired - 1)
    return found


@inner
def gap(block: int, constants: int, lane: int) -> float:
    return pointer(constants, np.float32)[V_THRESH] - pointer(block, np.float32)[V + lane]


@inner
def voltage(block: int, constants: int, lane: int) -> float:
    return pointer(block, np.float32)[V + lane] + pointer(constants, np.float32)[E_EXC]


@inner
def reset(block: int, constants: int, lane: int, until: int) -> None:
    state = pointer(block, np.float32)
    state[V + lane], state[UNTIL + lane] = pointer(constants, np.float32)[V_RESET], until
