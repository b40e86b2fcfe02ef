"""A tile's lanes: which neurons they hold, their state, and their rows of weights."""

import numpy as np

from nmem.backends.numba.layout import FAR_AHEAD, TILE_LANES, Inlet, Tile, rounded_up
from nmem.backends.numba.native import Doubles, Floats, Ints, call, inner
from nmem.backends.numba.parts.emitting import LANES


@inner
def choose(tile: Tile, scores: Floats, least: float, first: int, stop: int) -> int:
    """List the neurons whose scores are not below `least`. Returns their number."""
    chosen, count = tile.chosen, 0
    for neuron in range(first, stop):
        chosen[count] = neuron
        count += not scores[neuron] < least
    return count


@inner
def lanes_for(tile: Tile, count: int) -> int:
    """Of each of the fewest even tiles for so many neurons, if the cache is to hold every row."""
    job, rows = tile.job, 1
    for index in range(tile.inlet_count):
        inlet, trains = tile.inlets + index, job.trains + job.stretch * job.inlet_count
        rows += inlet.cached * min(trains[index + 1] - trains[index], inlet.channels)
    widest = min(TILE_LANES, tile.row_room // rows // LANES * LANES)
    fewest = max(1, -(-count // widest))
    return max(1, count if job.lead else rounded_up(-(-count // fewest)))


@inner
def seat(tile: Tile, neurons: Ints, count: int) -> None:
    tile.neurons, tile.count, tile.width = neurons, count, rounded_up(count)
    tile.first_serial = tile.next_serial
    for index in range(tile.inlet_count):
        (tile.inlets + index).good_until = -FAR_AHEAD


@inner
def read_state(tile: Tile, place: int) -> float:
    return tile.singles[place] if tile.single else tile.doubles[place]


@inner
def write_state(tile: Tile, row: int, source: Doubles, spread: int) -> None:
    """Spare lanes copy the last neuron."""
    neurons, last, first = tile.neurons, tile.count - 1, row * tile.width
    singles, doubles, single = tile.singles + first, tile.doubles + first, tile.single
    value = source[0]
    for lane in range(tile.width):
        if spread:
            value = source[neurons[min(lane, last)]]
        if single:
            singles[lane] = value
        else:
            doubles[lane] = value


@inner
def advance(tile: Tile, start: int, stop: int) -> int:
    """Add the waiting rows, and then take these steps. Returns whether any neuron fired."""
    waiting, tile.waiting_count = tile.waiting_count, 0
    state, width, rows = tile.singles, tile.width, tile.waiting
    return call(tile.advance, (state, width, start, stop, rows, waiting, tile.fired, tile.numbers))


@inner
def catch_up(tile: Tile) -> None:
    """Due before the neurons are read, and before a row that may be waiting is changed."""
    if tile.waiting_count:
        advance(tile, np.int64(0), np.int64(0))


@inner
def _pool(inlet: Inlet, first: int, stop: int, step: int) -> None:
    tile, row, table, loads = inlet.tile, inlet.row, inlet.weights, inlet.pitch
    neurons, taught_until, load = tile.neurons, tile.taught_until, tile.load
    good_until = inlet.good_until
    for lane in range(first, stop):
        until, place = taught_until[neurons[lane]], min(max(load[neurons[lane]], 0), loads - 1)
        if until > step:
            place, good_until = place + loads, min(good_until, until)
        row[lane] = table[place]
    inlet.good_until = good_until


@inner
def pool_again(tile: Tile, lane: int, step: int) -> None:
    """Pooled inhibition follows a neuron's load, and whether it is being taught."""
    for index in range(tile.inlet_count):
        if (tile.inlets + index).pooled:
            _pool(tile.inlets + index, lane, lane + 1, step)


@inner
def cached_row(inlet: Inlet, channel: int) -> Floats:
    return inlet.tile.rows + (inlet.serials[channel] - inlet.tile.first_serial) * inlet.tile.width


@inner
def row_for(inlet: Inlet, channel: int, step: int) -> Floats:
    """Each lane's weight for a spike on this channel of all-to-all synapses."""
    tile, row = inlet.tile, inlet.row
    if inlet.pooled:
        if inlet.good_until <= step:
            inlet.good_until = FAR_AHEAD
            _pool(inlet, np.int64(0), tile.count, step)
        return row
    if inlet.cached:
        if inlet.serials[channel] >= tile.first_serial:
            return cached_row(inlet, channel)
        if (tile.next_serial + 1 - tile.first_serial) * tile.width > tile.row_room:
            catch_up(tile)
            tile.first_serial = tile.next_serial
        inlet.serials[channel] = tile.next_serial
        tile.next_serial += 1
        row = cached_row(inlet, channel)
        for lane in range(tile.count, tile.width):
            row[lane] = 0
    call(inlet.weigh, (inlet, channel, channel * tile.size, tile.neurons, tile.count, row))
    return row


@inner
def _place_of(inlet: Inlet, channel: int, neuron: int) -> int:
    low, high = inlet.starts[channel], inlet.starts[channel + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if inlet.targets[middle] < neuron else (low, middle)
    return low


@inner
def sparse_places(inlet: Inlet, channel: int) -> tuple[int, int]:
    """The range of a channel's synapses that reach from the tile's first neuron to its last."""
    neurons, last = inlet.tile.neurons, inlet.tile.count - 1
    return _place_of(inlet, channel, neurons[0]), _place_of(inlet, channel, neurons[last] + 1)
