"""One share of a batch: a range of neurons through a range of stretches, tile by tile."""

import numpy as np

from nmem.backends.numba import screening, weights
from nmem.backends.numba import tile as tiles
from nmem.backends.numba.layout import BLOCK, FIND_CEILINGS, TOTALS, Inputs, Job, Tile
from nmem.backends.numba.plasticity import Workspace
from nmem.backends.numba.reading import read_stretch
from nmem.backends.numba.simd import LANES, allocating, inner, merged
from nmem.backends.state import ACCUMULATORS, NEURON, POST_EVENT

# Wide enough to hide the cost of each event, and narrow enough for the first-level cache.
TILE_LANES = 576
_ROW_FLOATS = 2**19  # tiles narrow when many channels spike, which bounds the working space


@allocating
def _aligned_floats(count: int) -> np.ndarray:
    spare = np.empty(count + 16, np.float32)
    skip = (-np.int64(spare.ctypes.data) & 63) >> 2
    return spare[skip : skip + count]


@allocating
def _listed(wanted: np.ndarray, first: int) -> np.ndarray:
    neurons, count = np.empty(len(wanted) + 1, np.int64), 0
    for offset in range(len(wanted)):
        neurons[count] = first + offset
        count += wanted[offset]
    return neurons[:count]


@allocating
def _choose_neurons(job: Job, inputs: Inputs, stretch: int, first: int, stop: int) -> np.ndarray:
    """Those that could fire or learn."""
    wanted, screen = np.empty(stop - first, np.bool_), job.batch.screen
    if screen.stage:
        ceilings, height = screen.ceilings[stretch, first:stop], job.cell.v_thresh - job.cell.v_rest
        for offset in range(stop - first):
            wanted[offset] = not ceilings[offset] < height
    else:
        wanted[:] = not job.batch.only_taught
    for neuron in inputs.slots[inputs.segments[-2] :]:
        wanted[neuron - first] = True
    return _listed(wanted, first)


@allocating
def _new_tile(
    neurons: np.ndarray, lane_of: np.ndarray, inputs: Inputs, evidence: np.ndarray, posts: int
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
        totals=np.empty(1, TOTALS),
        refractory=np.empty((width + posts, 2), np.int64),
        posts=np.empty(posts, POST_EVENT),
        lessons=np.empty(len(inputs.steps) - inputs.segments[count] + 1, np.int64),
        cursors=np.empty((count, 2), np.int64),
        latest=np.empty(slots, np.int64),
        pre_bits=np.empty(slots, np.uint64),
        last_post=np.empty((count, width), np.float32),
        post_bits=np.empty((count, width), np.uint64),
        last_gap=np.empty((count, width), np.float32),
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


@allocating
def _find_ceilings(
    job: Job, inputs: Inputs, stretch: int, first: int, stop: int, lane_of: np.ndarray
) -> None:
    batch, count = job.batch, len(job.projections)
    ceilings, periodic = batch.screen.ceilings[stretch], inputs.start % batch.period == 0
    ceilings[first:stop] = 0
    if inputs.delivered == 2 * count:  # nothing excites
        return
    for index in range(count):
        periodic &= batch.repeats[stretch * (count + 1) + index]
    moves, factor, slack = screening.plan_moves(job, inputs, periodic)
    eligible = _listed(batch.screen.eligible[first:stop], first)
    lanes = _tile_lanes(len(eligible), len(inputs.channel))
    no_evidence = np.empty((0, 0, 0), np.int64)
    for offset in range(0, len(eligible), lanes):
        tile = _new_tile(
            eligible[offset : offset + lanes], lane_of, inputs, no_evidence, np.int64(0)
        )
        weights.gather(tile, job.projections, inputs, batch.size)
        screening.highest(tile, batch.screen.pooled, moves)
        for lane, neuron in enumerate(tile.neurons):
            ceilings[neuron] = tile.state[lane] * factor + slack


@inner
def _copy_out(sent: np.ndarray, neurons: np.ndarray, start: int, posts: np.ndarray) -> None:
    """From a tile's steps and lanes to the simulation's steps and neurons."""
    for index, post in enumerate(sent):
        posts[index] = post
        posts[index]["step"] += start
        posts[index]["neuron"] = neurons[post["neuron"]]


@merged
def advance(
    job: Job, stretches: range, first: int, stop: int, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the posts sent and the evidence left, flat. Fills in each stretch's `counts`."""
    cell, projections, batch, saved, channels = job.cell, job.projections, job.batch, job.saved, 0
    for projection in projections:
        channels = max(channels, projection["channels"])
    slot_of = np.empty((len(projections), channels), np.int32)
    lane_of = np.empty(batch.size, np.int32)
    slot_of[:], lane_of[:] = -1, -1
    posts, evidence, columns = np.empty(0, POST_EVENT), np.empty(0, np.int64), ACCUMULATORS + 3
    spare = np.empty(0, np.int64)
    kept = written = read = voltage_row = np.int64(0)
    while read < len(saved.evidence) and saved.evidence[read, NEURON] < first:
        read += 1
    for stretch in range(stretches.start):
        voltage_row += batch.lengths[stretch]

    for stretch in stretches:
        inputs = read_stretch(batch, projections, stretch, slot_of, first, stop)
        if batch.screen.stage == FIND_CEILINGS:
            _find_ceilings(job, inputs, stretch, first, stop, lane_of)
        chosen, kept_before = _choose_neurons(job, inputs, stretch, first, stop), kept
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
            work = Workspace(tile, inputs, projections, batch.size, batch.mode)
            weights.gather(tile, projections, inputs, batch.size)
            tiles.rest(work, cell)
            if batch.resume:
                unread = read
                while read < len(saved.evidence) and saved.evidence[read, NEURON] <= neurons[-1]:
                    read += 1
                tiles.resume(work, saved, saved.evidence[unread:read])
            earlier = tile.totals[0]["sent"]
            sent = tiles.simulate(work, cell, batch.watch, batch.voltage[voltage_row:])
            if batch.resume:
                rows = sum(tile.touched) * slots  # numba's np.sum would import SciPy at start-up
                evidence = _with_room(evidence, written, rows * columns)
                room = evidence[written : written + rows * columns].reshape(rows, columns)
                written += tiles.suspend(work, cell, saved, room) * columns
            if batch.keep_posts:
                posts = _with_room(posts, kept, sent)
                _copy_out(tile.posts[earlier:sent], neurons, inputs.start, posts[kept:])
                kept += sent - earlier
            for neuron in neurons:
                lane_of[neuron] = -1
        for slot in range(2 * len(projections), slots):
            slot_of[inputs.projection[slot], inputs.channel[slot]] = -1
        counts[stretch] = kept - kept_before
        voltage_row += inputs.length
    return posts[:kept], evidence[:written]
