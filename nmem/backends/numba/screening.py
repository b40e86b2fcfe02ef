"""A ceiling on each neuron's voltage, so that those that cannot fire need not be simulated.

Let u be the height above rest. Until a neuron first fires, and while u >= 0::

    du/dt <= -(leak + least inhibition) u + g_exc (e_exc - v_rest) - g_inh (v_rest - e_inh)

That is linear, so it is solved from one input spike to the next, and held at zero where it would
fall below. Between spikes the drive is replaced by one that is no smaller and keeps its sign.
"""

import math
from typing import Any

import numpy as np

from nmem.backends.constants import FLOOR, SCALE
from nmem.backends.numba.layout import Inputs, Job, Tile
from nmem.backends.numba.simd import LANES, allocating, fma, inner, larger, load, splat, store

# One excitatory spike, or none, and the steps up to the next.
MOVE = np.dtype(
    [
        ("slot", "i8"),
        ("gain", "f4"),  # mV a step for each µS, or 0 for no spike
        ("inhibition", "f4"),  # the same for the pooled weight, at its least
        ("kept", "f4"),  # the share of u
        ("driven", "f4"),  # what a drive of 1 adds to u
        ("decay", "f4"),  # of excitation
    ],
    align=True,
)

_LONGEST_MOVE = 0.3  # of the excitatory time constant
_FORGOTTEN = 0.002  # if no more than this outlasts a cycle, two cycles bound all the others
_SERIES_ERROR, _ROUNDING_ERROR = 0.02, 2e-5  # shares of u, and of e_exc - v_rest


@allocating
def plan_moves(job: Job, inputs: Inputs, periodic: bool) -> tuple[np.ndarray, float, float]:
    """The moves, and what their highest u is multiplied by and then raised by."""
    cell, screen, period = job.cell, job.batch.screen, job.batch.period
    leak: Any = cell.leak / SCALE
    exc_decay, inh_decay = float(cell.decays[0]), float(cell.decays[1])
    exc_gain, inh_gain = -cell.v_rest * cell.gains[0] / SCALE, cell.gains[1] / SCALE
    outlasting = math.exp(period * max(-leak, math.log(exc_decay)))
    shortened = periodic and outlasting < _FORGOTTEN and inputs.length > 2 * period
    length = 2 * period if shortened else inputs.length
    longest = int(max(1.0, min(16.0, _LONGEST_MOVE / (1 - exc_decay))))
    exc, exc_end = inputs.segments[screen.excitatory], inputs.segments[screen.excitatory + 1]
    inh = inh_end = exc
    if screen.pooled >= 0:
        inh, inh_end = inputs.segments[screen.pooled], inputs.segments[screen.pooled + 1]
    moves = np.empty(exc_end - exc + inh_end - inh + length // longest + 2, MOVE)
    heaviest = job.projections[screen.excitatory]["heaviest"]
    count = step = np.int64(0)
    inhibition = excitation = most_excitation = bulge = 0.0
    while step < length:
        move = moves[count]
        move["slot"], move["gain"] = 2 * len(job.projections), 0
        if exc < exc_end and inputs.steps[exc] == step:
            move["slot"], move["gain"] = inputs.slots[exc], exc_gain
            exc, excitation = exc + 1, excitation + heaviest * exc_gain
        while inh < inh_end and inputs.steps[inh] == step:
            inh, inhibition = inh + 1, inhibition + inh_gain
        stop = min(step + longest, length, inputs.steps[exc] if exc < exc_end else length)
        steps = min(stop, inputs.steps[inh] if inh < inh_end else length) - step
        last_inhibition = inhibition
        for _ in range(steps - 1):
            last_inhibition *= inh_decay
        rate = leak + screen.least_pooled * last_inhibition
        keeps, kept, driven, decay, least = math.exp(-rate), 1.0, 0.0, 1.0, inhibition
        for _ in range(steps):
            least = min(least, inhibition / max(decay, 1e-30))
            kept, driven = kept * keeps, driven * keeps + decay * (1 - keeps) / rate
            decay, inhibition = decay * exc_decay, inhibition * inh_decay
        move["inhibition"] = -least * (cell.v_rest - cell.e_inh)
        move["kept"], move["driven"], move["decay"] = kept, driven, decay
        # Within a move, u can be this much of itself higher than at the end.
        bulge = max(bulge, rate * (1 - exc_decay) * steps * (steps - 1) / 2)
        most_excitation, excitation = max(most_excitation, excitation), excitation * decay
        count, step = count + 1, step + steps
    slack: Any = -_ROUNDING_ERROR * cell.v_rest if bulge < 0.5 else math.inf
    if shortened:
        lingering = 1 / max(1 / period, abs(leak + math.log(exc_decay)))
        slack += 2 * most_excitation * outlasting * (1 / leak + lingering)
    return moves[:count], (1 + _SERIES_ERROR) / max(0.5, 1 - bulge), slack


@inner
def highest(tile: Tile, pooled: int, moves: np.ndarray) -> None:
    """Leaves each lane's highest u at the start of the tile's state."""
    zero, floor = splat(0), splat(FLOOR)
    for lane in range(0, tile.width, LANES):
        weight = load(tile.rows, 2 * pooled * tile.width + lane) if pooled >= 0 else zero
        excitation = u = peak = zero
        for move in moves:
            arriving = load(tile.rows, move["slot"] * tile.width + lane)
            excitation = fma(arriving, splat(move["gain"]), excitation)
            drive = fma(weight, splat(move["inhibition"]), excitation)
            u = larger(fma(u, splat(move["kept"]), drive * splat(move["driven"])), zero)
            peak, excitation = larger(u, peak), fma(excitation, splat(move["decay"]), floor)
        store(tile.state, lane, peak)
