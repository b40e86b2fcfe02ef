"""Gathering, for one tile, a row of weights for each channel that spikes."""

import numpy as np

from nmem.backends.numba.layout import DENSE, GRADED, PLASTIC, POOLED, UNIFORM, Inputs, Tile
from nmem.backends.numba.simd import inner, pointer, prefetch, separate
from nmem.components.graded import LEVEL_BITS, MOST_USES, TOP_LEVEL
from nmem.learnt.matrix import STATE_MASK
from nmem.learnt.store import SynapseState

POTENTIATED, DEPRESSED = int(SynapseState.POTENTIATED), int(SynapseState.DEPRESSED)

_ROWS_AHEAD, _CACHE_LINE = 4, 64


@inner
def set_pooled(tile: Tile, projections: np.ndarray, first_lane: int, stop_lane: int) -> None:
    """Bring pooled inhibition into line with the load of these lanes."""
    for index in range(len(projections)):
        if projections[index]["kind"] == POOLED:
            table, row = pointer(projections[index]["data"], np.float32), 2 * index * tile.width
            taught = projections[index]["data_size"] >> 1
            for lane in range(first_lane, stop_lane):
                tile.rows[row + lane] = table[tile.load[lane]]
                tile.rows[row + tile.width + lane] = table[taught + tile.load[lane]]


@inner
def _plastic_row(row: np.ndarray, neurons: np.ndarray, projection: np.void, offset: int) -> None:
    weights, synapses = projection["weights"], pointer(projection["data"], np.uint8)
    if neurons[-1] - neurons[0] >= len(neurons):
        table = pointer(weights.ctypes.data, np.float32)
        for lane in range(len(neurons)):
            row[lane] = table[synapses[offset + neurons[lane]] & STATE_MASK]
        return
    # Neighbouring neurons: written without a table, so that it vectorises.
    plain, high, low, first = weights[0], weights[1], weights[2], offset + neurons[0]
    for lane in range(len(neurons)):
        state = np.uint8(synapses[first + lane] & STATE_MASK)
        row[lane] = high if state == POTENTIATED else low if state == DEPRESSED else plain


@inner
def _graded_row(
    row: np.ndarray, neurons: np.ndarray, projection: np.void, channel: int, size: int
) -> None:
    synapses = pointer(projection["data"] + np.uint64(2 * channel * size), np.uint16)
    roots = pointer(projection["roots"], np.float32)
    most = projection["w_count"]
    step = projection["w_step"]
    scale = roots[MOST_USES + 1 + min(pointer(projection["uses"], np.uint16)[channel], MOST_USES)]
    for lane in range(len(neurons)):
        packed = synapses[neurons[lane]]
        row[lane] = min(roots[packed >> LEVEL_BITS] * scale, most) + step * np.float32(
            packed & TOP_LEVEL
        )


@inner
def _fetch_ahead(neurons: np.ndarray, projection: np.void, offset: int) -> None:
    """The rows lie far apart in a matrix larger than the cache, so no processor foresees them."""
    start = projection["data"] + np.uint64(offset)
    if neurons[-1] - neurons[0] >= len(neurons) * _CACHE_LINE:
        for neuron in neurons:
            prefetch(start + np.uint64(neuron))
    else:
        for neuron in range(neurons[0], neurons[-1] + _CACHE_LINE, _CACHE_LINE):
            prefetch(start + np.uint64(neuron))


@inner
def fetch_for_next_tile(tile: Tile, projection: np.void, offset: int) -> None:
    """Spread over a tile's first events, this takes no time, and spares the next tile a wait."""
    first = offset + tile.neurons[-1]
    for place in range(first, first + tile.width + _CACHE_LINE, _CACHE_LINE):
        prefetch(projection["data"] + np.uint64(place))


@separate
def gather(tile: Tile, projections: np.ndarray, inputs: Inputs, size: int) -> None:
    neurons, lanes = tile.neurons, len(tile.neurons)
    tile.load[:] = 0
    for index in range(len(projections)):
        if projections[index]["potentiated"]:
            counts = pointer(projections[index]["potentiated"], np.int64)
            for lane in range(lanes):
                tile.load[lane] += counts[neurons[lane]]
    set_pooled(tile, projections, np.int64(0), tile.width)
    for slot in range(2 * len(projections), inputs.delivered):
        ahead = min(slot + _ROWS_AHEAD, inputs.delivered - 1)
        if projections[inputs.projection[ahead]]["kind"] == PLASTIC:
            _fetch_ahead(
                neurons, projections[inputs.projection[ahead]], inputs.channel[ahead] * size
            )
        projection, channel = projections[inputs.projection[slot]], inputs.channel[slot]
        row = tile.rows[slot * tile.width : (slot + 1) * tile.width]
        row[lanes:] = 0
        if projection["kind"] == PLASTIC:
            _plastic_row(row, neurons, projection, channel * size)
            continue
        if projection["kind"] == GRADED:
            _graded_row(row, neurons, projection, channel, size)
            continue
        weights = pointer(projection["data"], np.float32)
        if projection["kind"] == DENSE:
            for lane in range(lanes):
                row[lane] = weights[channel * size + neurons[lane]]
        elif projection["kind"] == UNIFORM:
            row[:lanes] = weights[0]
        else:
            row[:lanes] = 0
            if tile.lane_of[channel] >= 0:
                row[tile.lane_of[channel]] = weights[channel if projection["data_size"] > 1 else 0]
