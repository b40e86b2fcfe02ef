"""One share of a batch: a range of neurons through a range of windows, tile by tile."""

import numpy as np

from nmem.backends.numba import tile as tiles
from nmem.backends.numba import weights
from nmem.backends.numba.layout import BLOCK, MARKS, Batch, Inputs, Job, Tile
from nmem.backends.numba.plasticity import Scene
from nmem.backends.numba.reading import read_window
from nmem.backends.numba.simd import LANES, allocating, inner
from nmem.backends.state import ACCUMULATORS, NEURON, SIGNAL

# Wide enough to hide the cost of each event, and narrow enough for the first-level cache.
TILE_LANES = 576
_ROW_FLOATS = 2**19  # tiles narrow when many channels spike, which bounds the working space


@allocating
def _aligned_floats(count: int) -> np.ndarray:
    spare = np.empty(count + 16, np.float32)
    skip = (-np.int64(spare.ctypes.data) & 63) >> 2
    return spare[skip : skip + count]


@allocating
def _choose_neurons(batch: Batch, inputs: Inputs, first: int, stop: int) -> np.ndarray:
    wanted = np.empty(stop - first, np.bool_)
    wanted[:] = not batch.only_taught
    for neuron in inputs.slots[inputs.segments[-2] :]:
        wanted[neuron - first] = True
    neurons, count = np.empty(stop - first + 1, np.int64), 0
    for offset in range(stop - first):
        neurons[count] = first + offset
        count += wanted[offset]
    return neurons[:count]


@allocating
def _new_tile(
    neurons: np.ndarray, lane_of: np.ndarray, inputs: Inputs, evidence: np.ndarray, signals: int
) -> Tile:
    width, count = -(-len(neurons) // LANES) * LANES, len(inputs.slot_of)
    slots = len(inputs.channel)
    return Tile(
        neurons=neurons,
        width=width,
        blocks=width // LANES,
        lane_of=lane_of,
        state=_aligned_floats(width // LANES * BLOCK),
        rows=_aligned_floats(inputs.delivered * width),
        load=np.empty(width, np.int64),
        marks=np.empty(1, MARKS),
        sleepers=np.empty((width + signals, 2), np.int64),
        signals=np.empty(signals, SIGNAL),
        lessons=np.empty(len(inputs.steps) - inputs.segments[count] + 1, np.int64),
        cursors=np.empty((count, 2), np.int64),
        latest=np.empty(slots, np.int64),
        pre_bits=np.empty(slots, np.uint64),
        last_post=np.empty((count, width), np.float32),
        post_bits=np.empty((count, width), np.uint64),
        last_cause=np.empty((count, width), np.uint8),
        evidence=evidence,
        touched=np.empty(width, np.bool_),
    )


@allocating
def _with_room(array: np.ndarray, used: int, more: int) -> np.ndarray:
    if used + more <= len(array):
        return array
    larger = np.empty(used + max(used, more), array.dtype)
    for index in range(used):
        larger[index] = array[index]
    return larger


@inner
def _tile_lanes(neurons: int, slots: int) -> int:
    """Lanes for each of the fewest tiles of even width that hold these neurons."""
    widest = max(LANES, min(TILE_LANES, _ROW_FLOATS // (slots + 1)))
    count = max(1, -(-neurons // widest))
    return max(1, -(-neurons // (count * LANES))) * LANES


@inner
def _copy_out(sent: np.ndarray, neurons: np.ndarray, start: int, signals: np.ndarray) -> None:
    """From a tile's steps and lanes to the simulation's steps and neurons."""
    for index, signal in enumerate(sent):
        signals[index] = signal
        signals[index]["step"] += start
        signals[index]["neuron"] = neurons[signal["neuron"]]


@allocating
def advance(
    job: Job, windows: range, first: int, stop: int, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the signals sent and the evidence left, flat. Fills in each window's `counts`."""
    cell, projections, batch, saved, channels = job.cell, job.projections, job.batch, job.saved, 0
    for projection in projections:
        channels = max(channels, projection["channels"])
    slot_of = np.empty((len(projections), channels), np.int32)
    lane_of = np.empty(batch.size, np.int32)
    slot_of[:], lane_of[:] = -1, -1
    signals, evidence, columns = np.empty(0, SIGNAL), np.empty(0, np.int64), ACCUMULATORS + 3
    spare = np.empty(0, np.int64)
    kept = written = read = voltage_row = np.int64(0)
    while read < len(saved.evidence) and saved.evidence[read, NEURON] < first:
        read += 1
    for window in range(windows.start):
        voltage_row += batch.lengths[window]

    for window in windows:
        inputs = read_window(batch, projections, window, slot_of, first, stop)
        chosen, kept_before = _choose_neurons(batch, inputs, first, stop), kept
        slots = len(inputs.channel)
        lanes = _tile_lanes(len(chosen), slots)
        most = lanes * (inputs.length // cell.refractory + 1) + len(inputs.steps)
        # Kept from tile to tile: this much would go back to the system each time it was freed.
        learners = lanes if batch.mode else 0
        spare = _with_room(spare, np.int64(0), learners * slots * 3)
        accumulators = spare[: learners * slots * 3].reshape(learners, slots, 3)
        for offset in range(0, len(chosen), lanes):
            neurons = chosen[offset : offset + lanes]
            for lane, neuron in enumerate(neurons):
                lane_of[neuron] = lane
            tile = _new_tile(neurons, lane_of, inputs, accumulators, most + len(saved.in_flight))
            scene = Scene(tile, inputs, projections, batch.size, batch.mode)
            weights.gather(tile, projections, inputs, batch.size)
            tiles.rest(scene, cell)
            if batch.resume:
                unread = read
                while read < len(saved.evidence) and saved.evidence[read, NEURON] <= neurons[-1]:
                    read += 1
                tiles.resume(scene, saved, saved.evidence[unread:read])
            earlier = tile.marks[0]["sent"]
            sent = tiles.simulate(scene, cell, batch.watch, batch.voltage[voltage_row:])
            if batch.resume:
                rows = sum(tile.touched) * slots  # numba's np.sum would import SciPy at start-up
                evidence = _with_room(evidence, written, rows * columns)
                room = evidence[written : written + rows * columns].reshape(rows, columns)
                written += tiles.suspend(scene, cell, saved, room) * columns
            if batch.keep_signals:
                signals = _with_room(signals, kept, sent)
                _copy_out(tile.signals[earlier:sent], neurons, inputs.start, signals[kept:])
                kept += sent - earlier
            for neuron in neurons:
                lane_of[neuron] = -1
        for slot in range(2 * len(projections), slots):
            slot_of[inputs.projection[slot], inputs.channel[slot]] = -1
        counts[window] = kept - kept_before
        voltage_row += inputs.length
    return signals[:kept], evidence[:written]
