"""The steps of a stretch, in the order that `reference` takes them, from one event to the next."""

import numpy as np

from nmem.backends.numba import layout, tiles, traces, trains
from nmem.backends.numba.layout import LONGEST_STRIDE, NEURON_BITS, Inlet, Job, Tile, push
from nmem.backends.numba.native import Ints, call, inner, lowest_bit, measure
from nmem.backends.numba.parts.emitting import LANES
from nmem.core.clock import NEVER

_SMALLEST_SINGLE = 1e-30  # below this, a decaying float32 would soon become slow to compute with


@inner
def _send(tile: Tile, step: int, neuron: int, gap: float, fired: int, teacher: int) -> None:
    """Posts are kept in order of step and neuron."""
    job, post = tile.job, push(tile.posts)
    order = (job.elapsed[job.stretch] + step - job.start) << NEURON_BITS | neuron
    while int(post) > int(tile.posts.items + tile.first_post) and (post + -1).order > order:
        last = post + -1
        post.step, post.neuron, post.order = last.step, last.neuron, last.order
        post.gap, post.fired, post.teacher = last.gap, last.fired, last.teacher
        post = last
    post.step, post.neuron, post.order = step, neuron, order
    post.gap, post.fired, post.teacher = gap, fired, teacher


@inner
def _deliver(tile: Tile, inlet: Inlet, channel: int, step: int) -> None:
    if inlet.starts:
        tiles.catch_up(tile)
        first, stop = tiles.sparse_places(inlet, channel)
        if first < stop:
            call(inlet.weigh, (inlet, channel, first, tile.counting, stop - first, inlet.row))
        for place in range(first, stop):
            lane, weight = tile.lane_of[inlet.targets[place]], inlet.row + (place - first)
            if lane >= 0:
                state, kind = tile.singles, inlet.inhibitory
                call(tile.receive, (state, tile.width, lane, weight, kind, tile.numbers))
    else:
        row = tiles.row_for(inlet, channel, step)
        tile.waiting[tile.waiting_count] = int(row) + inlet.inhibitory
        tile.waiting_count += 1
        if not inlet.cached | inlet.pooled or tile.waiting_count == layout.MOST_WAITING:
            tiles.catch_up(tile)
    if inlet.rule:
        call(inlet.rule.pre_spike, (inlet, channel, step))


@inner
def _teach(tile: Tile, neuron: int, step: int) -> None:
    lane, since_start = tile.lane_of[neuron], step - tile.job.start
    if tile.taught_until[neuron] != step + tile.taught_for:  # or it is a second spike in one step
        tiles.catch_up(tile)
        tile.taught_until[neuron] = step + tile.taught_for
        tiles.pool_again(tile, lane, step)
        gap = measure(tile.gap, (tile.singles, tile.width, lane, tile.numbers))
        fired = call(tile.reset, (tile.singles, tile.width, lane, since_start, tile.numbers))
        _send(tile, step, neuron, np.float64(np.float32(gap)), fired, np.int64(1))


@inner
def _integrate(tile: Tile, start: int, stop: int) -> None:
    job, words = tile.job, (tile.width + 63) >> 6
    if tiles.advance(tile, start - job.start, stop - job.start):
        for step in range(start, stop):
            fired = tile.fired + (step - start) * words
            for word in range(words):
                while fired[word]:
                    neuron = tile.neurons[64 * word + lowest_bit(fired[word])]
                    fired[word] &= fired[word] - 1
                    _send(tile, step, neuron, np.nan, np.int64(1), np.int64(0))
    for column in range(tile.watched):
        lane, row = tile.lane_of[tile.watch[column]], job.elapsed[job.stretch] + start - job.start
        if lane >= 0:
            v = tiles.read_state(tile, tile.v_row * tile.width + lane)
            tile.voltage[row * tile.watched + column] = v + tile.v_offset
    if tile.underflows and start >> 8 != stop >> 8:
        singles = tile.singles
        for place in range(tile.variables * tile.width):
            singles[place] = 0 if abs(singles[place]) < _SMALLEST_SINGLE else singles[place]


@inner
def _run(tile: Tile, step: int, stop: int) -> None:
    teacher = tile.inlets + (tile.inlet_count - 1)
    for index in range(tile.inlet_count):
        trains.peek(tile.inlets + index)
    while step < stop:
        until = min(stop, step + (1 if tile.watched else LONGEST_STRIDE))
        for index in range(tile.inlet_count):
            inlet, teaches = tile.inlets + index, index == tile.inlet_count - 1
            while inlet.due < until:
                if teaches and tile.lane_of[teacher.channel] < 0:
                    pass  # it is another tile's
                elif inlet.due > step:
                    until = inlet.due
                    break
                elif teaches:
                    _teach(tile, inlet.channel, step)
                else:
                    _deliver(tile, inlet, inlet.channel, step)
                trains.take(inlet)
        _integrate(tile, step, until)
        # Posts can wait for the end of a stride, since a changed weight acts only with an input.
        for index in range(tile.inlet_count if tile.mode else 0):
            inlet = tile.inlets + index
            if bool(inlet.rule) and traces.is_post_due(inlet, until):
                call(inlet.rule.posts_arrive, (inlet, until))
        step = until


@inner
def _begin(tile: Tile, neurons: Ints, count: int) -> None:
    tiles.seat(tile, neurons, count)
    for lane in range(count):
        tile.lane_of[neurons[lane]] = lane
    for row in range(tile.state_rows):
        tiles.write_state(tile, row, tile.source + row * max(1, tile.spread), tile.spread)
    for lane in range(tile.width if tile.clock_row else 0):
        tile.doubles[tile.clock_row * tile.width + lane] = tile.job.start
    for place in range(tile.variables * tile.width + count, (tile.variables + 1) * tile.width):
        if tile.single:  # spare lanes never wake
            tile.singles[place] = np.inf
        else:
            tile.doubles[place] = np.inf
    if not tile.job.keep_posts:
        tile.posts.count = 0
    tile.first_post = tile.posts.count
    for index in range(tile.flying):
        post = tile.in_flight + index
        if tile.lane_of[post.neuron] >= 0:
            _send(tile, post.step, post.neuron, post.gap, post.fired, post.teacher)


@inner
def _end(tile: Tile) -> None:
    for lane in range(tile.count):
        neuron = tile.neurons[lane]
        tile.lane_of[neuron] = -1
        if not tile.resumed:
            tile.taught_until[neuron] = NEVER
        for row in range(tile.variables + 1 if tile.resumed else 0):
            tile.source[row * tile.size + neuron] = tiles.read_state(tile, row * tile.width + lane)


@inner
def _simulate(job: Job, neurons: Ints, count: int) -> None:
    """These neurons of the first population, with the whole of any others."""
    for number in range(job.tile_count):
        tile = job.tiles + number
        _begin(tile, tile.counting if number else neurons, tile.size if number else count)
    for number in range(job.inlet_count):
        inlet = job.tiles.inlets + number
        trains.rewind(inlet)
        if inlet.rule:
            call(inlet.rule.begin, (inlet,))
    lead = job.lead if job.lead else max(job.stop - job.start, 1)
    for step in range(job.start, job.stop, lead):
        job.horizon = min(step + lead, job.stop)
        for number in range(job.tile_count):
            _run(job.tiles + number, step, job.horizon)
    for number in range(job.tile_count):
        _end(job.tiles + number)


@inner
def _choose_neurons(job: Job, tile: Tile, first: int, stop: int) -> int:
    """Those that could fire or learn."""
    screen, scores, least = tile.screen, tile.marks, float(tile.only_taught)
    teacher = job.trains + ((job.stretch + 1) * job.inlet_count - 1)
    spikes = range(teacher[0], teacher[1] if tile.only_taught else 0)
    if screen:
        scores, least = screen.ceilings + job.stretch * tile.size, screen.height
        if screen.find:
            call(screen.find, (tile, scores, first, stop))
    for spike in spikes:
        tile.marks[job.channels[spike]] = 1
    count = tiles.choose(tile, scores, least, first, stop)
    for spike in spikes:
        tile.marks[job.channels[spike]] = 0
    return count


def work(job: Job, share: int) -> int:
    tile, group, part = job.tiles, share // job.parts, share % job.parts
    blocks = layout.rounded_up(tile.size) // LANES
    first = blocks * part // job.parts * LANES
    stop = min(blocks * (part + 1) // job.parts * LANES, tile.size)
    stretches, groups = job.stretches, job.groups
    for stretch in range(stretches * group // groups, stretches * (group + 1) // groups):
        job.stretch, job.start = stretch, job.starts[stretch]
        job.stop = job.start + job.elapsed[stretch + 1] - job.elapsed[stretch]
        count = _choose_neurons(job, tile, first, stop)
        lanes = tiles.lanes_for(tile, count)
        for offset in range(0, count, lanes):
            _simulate(job, tile.chosen + offset, min(lanes, count - offset))
    return 0
