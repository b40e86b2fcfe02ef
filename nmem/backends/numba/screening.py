"""A ceiling on each neuron's voltage, so that those that cannot fire need not be simulated.

Let u be the height above rest. Until a neuron first fires, and while u >= 0::

    du/dt <= -(leak + least inhibition) u + g_exc (e_exc - v_rest) - g_inh (v_rest - e_inh)

That is linear, so it is solved from one input spike to the next, and held at zero where it would
fall below. Between spikes the drive is replaced by one that is no smaller and keeps its sign.
"""

import math

from nmem.backends.numba import tiles, trains
from nmem.backends.numba.layout import FAR_AHEAD, Tile, push
from nmem.backends.numba.native import Floats, call, inner

_LONGEST_MOVE = 0.3  # of the excitatory time constant
_FORGOTTEN = 0.002  # if no more than this outlasts a cycle, two cycles bound all the others
_SERIES_ERROR, _ROUNDING_ERROR = 0.02, 2e-5  # shares of u, and of e_exc - v_rest


@inner
def _plan_moves(tile: Tile) -> tuple[float, float]:
    """Returns what the moves' highest u is to be multiplied by, and then raised by."""
    job, screen, periodic = tile.job, tile.screen, tile.job.start % tile.job.period == 0
    for index in range(tile.inlet_count - 1):
        trains.rewind(tile.inlets + index)
        trains.peek(tile.inlets + index)
        periodic &= (tile.inlets + index).repeats != 0
    exc, inh = tile.inlets + screen.excitatory, tile.inlets + max(screen.pooled, 0)
    leak, exc_decay, inh_decay = screen.leak, screen.exc_decay, screen.inh_decay
    outlasting = math.exp(job.period * max(-leak, math.log(exc_decay)))
    shortened = periodic and outlasting < _FORGOTTEN and job.stop - job.start > 2 * job.period
    step, end = job.start, job.start + 2 * job.period if shortened else job.stop
    longest = int(max(1.0, min(16.0, _LONGEST_MOVE / (1 - exc_decay))))
    inhibition = excitation = most_excitation = bulge = 0.0
    tile.moves.count = 0
    while step < end:
        move = push(tile.moves)
        move.channel, move.gain = -1, 0
        if exc.due <= step:
            move.channel, move.gain = exc.channel, screen.exc_gain
            excitation += screen.heaviest * screen.exc_gain
            trains.take(exc)
        while screen.pooled >= 0 and inh.due <= step:
            inhibition += screen.inh_gain
            trains.take(inh)
        following = min(exc.due, inh.due if screen.pooled >= 0 else FAR_AHEAD)
        steps, last_inhibition = max(0, min(longest, min(end, following) - step)), inhibition
        for _ in range(steps - 1):
            last_inhibition *= inh_decay
        rate = leak + screen.least_pooled * last_inhibition
        keeps, kept, driven, decay, least = math.exp(-rate), 1.0, 0.0, 1.0, inhibition
        for _ in range(steps):
            least = min(least, inhibition / max(decay, 1e-30))
            kept, driven = kept * keeps, driven * keeps + decay * (1 - keeps) / rate
            decay, inhibition = decay * exc_decay, inhibition * inh_decay
        move.inhibition = -least * (screen.v_rest - screen.e_inh)
        move.kept, move.driven, move.decay = kept, driven, decay
        # Within a move, u can be this much of itself higher than at the end.
        bulge = max(bulge, rate * (1 - exc_decay) * steps * (steps - 1) / 2)
        most_excitation, excitation = max(most_excitation, excitation), excitation * decay
        step += steps
    slack = -_ROUNDING_ERROR * screen.v_rest if bulge < 0.5 else math.inf
    if shortened:
        lingering = 1 / max(1 / job.period, abs(leak + math.log(exc_decay)))
        slack += 2 * most_excitation * outlasting * (1 / leak + lingering)
    return (1 + _SERIES_ERROR) / max(0.5, 1 - bulge), slack


def find_ceilings(tile: Tile, ceilings: Floats, first: int, stop: int) -> int:
    screen, moves, start = tile.screen, tile.moves, tile.job.start
    factor, slack = _plan_moves(tile)
    chosen, count = tile.counting + first, stop - first
    if screen.eligible:
        chosen, count = tile.chosen, tiles.choose(tile, screen.eligible, 1.0, first, stop)
        for neuron in range(first, stop):
            ceilings[neuron] = 0
    lanes, zeros = tiles.lanes_for(tile, count), tile.marks
    for offset in range(0, count, lanes):
        tiles.seat(tile, chosen + offset, min(lanes, count - offset))
        exc, inh = tile.inlets + screen.excitatory, tile.inlets + screen.pooled
        pooled = tiles.row_for(inh, first, start) if screen.pooled >= 0 else zeros
        for index in range(moves.count):
            move = moves.items + index
            move.row = tiles.row_for(exc, move.channel, start) if move.channel >= 0 else zeros
        peaks, neurons = tile.singles, tile.neurons
        call(screen.highest, (peaks, tile.width, pooled, moves.items, moves.count, screen.numbers))
        for lane in range(tile.count):
            ceilings[neurons[lane]] = peaks[lane] * factor + slack
    return 0
