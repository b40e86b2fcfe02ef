"""One tile through one stretch: from event to event, integrating in between."""

from typing import Any

import numpy as np

from nmem.backends.constants import Membrane
from nmem.backends.numba import neurons, plasticity, weights
from nmem.backends.numba.layout import (
    BLOCK,
    EXC,
    LONG_AGO,
    PLASTIC,
    REFRACTORY_UNTIL,
    TAUGHT_UNTIL,
    Saved,
    V,
    at,
)
from nmem.backends.numba.plasticity import Workspace
from nmem.backends.numba.simd import LANES, inner, splat, store
from nmem.backends.state import ACCUMULATORS, CHANNEL, NEURON, PROJECTION

_LONGEST_STRIDE = 16  # steps; bounds the work of putting a sweep's spikes in order


@inner
def rest(work: Workspace, cell: Membrane) -> None:
    tile = work.tile
    tile.state[:] = 0
    for index in range(tile.blocks):
        store(tile.state, index * BLOCK + V, splat(cell.v_rest))
        store(tile.state, index * BLOCK + REFRACTORY_UNTIL, splat(LONG_AGO))
        store(tile.state, index * BLOCK + TAUGHT_UNTIL, splat(LONG_AGO))
    for lane in range(len(tile.neurons), tile.width):  # spare lanes never wake
        tile.state[at(lane) + V] = np.nan
    totals = tile.totals[0]
    totals["conductance"] = totals["taught_until"] = totals["silenced"] = totals["released"] = 0
    totals["sent"] = totals["all_taught_until"] = 0
    totals["inhibited"], totals["waiting"][:] = False, -1
    for projection in work.projections:
        totals["inhibited"] |= projection["inhibitory"]
    tile.latest[:] = -1
    tile.last_post[:] = LONG_AGO
    tile.touched[:] = False


@inner
def resume(work: Workspace, saved: Saved, evidence: np.ndarray) -> None:
    """Load the tile's share of a saved state."""
    tile, start, totals = work.tile, work.inputs.start, work.tile.totals[0]
    lane: Any
    for lane, neuron in enumerate(tile.neurons):
        here = at(lane)
        tile.state[here + V] = saved.v[neuron]
        if saved.refractory_until[neuron] > start:
            neurons.make_refractory(tile, lane, saved.refractory_until[neuron] - start)
        tile.state[here + TAUGHT_UNTIL] = max(saved.taught_until[neuron] - start, LONG_AGO)
        for row in range(4):
            tile.state[here + EXC + row * LANES] = saved.conductances[row, neuron]
        conductance = saved.conductances[0, neuron] + saved.conductances[1, neuron]
        totals["conductance"] = max(totals["conductance"], conductance)
        totals["taught_until"] = max(totals["taught_until"], saved.taught_until[neuron] - start)
        for index in range(len(work.projections)):
            step = max(saved.last_post[index, neuron] - start, LONG_AGO)
            plasticity.open_post_window(work, index, lane, step)
            tile.last_gap[index, lane] = saved.last_gap[index, neuron]
    for row in range(len(evidence)):
        lane = np.int64(tile.lane_of[evidence[row, NEURON]])
        slot = work.inputs.slot_of[evidence[row, PROJECTION], evidence[row, CHANNEL]]
        plasticity.touch(tile, lane)
        for machine in range(3):
            tile.evidence[lane, slot, machine] = evidence[row, ACCUMULATORS + machine]
    sent = 0
    for post in saved.in_flight:
        if tile.lane_of[post["neuron"]] >= 0:
            tile.posts[sent] = post
            tile.posts[sent]["step"] -= start
            tile.posts[sent]["neuron"] = tile.lane_of[post["neuron"]]
            sent += 1
    totals["sent"] = sent


@inner
def suspend(work: Workspace, cell: Membrane, saved: Saved, evidence: np.ndarray) -> int:
    """The reverse of `resume`. Returns the number of rows written to `evidence`."""
    tile, inputs, rows = work.tile, work.inputs, 0
    start, stop = inputs.start, inputs.start + inputs.length
    for lane, neuron in enumerate(tile.neurons):
        here = at(lane)
        saved.v[neuron] = neurons.voltage(tile, cell, lane)
        saved.refractory_until[neuron] = start + int(tile.state[here + REFRACTORY_UNTIL])
        saved.taught_until[neuron] = start + int(tile.state[here + TAUGHT_UNTIL])
        for row in range(4):
            saved.conductances[row, neuron] = tile.state[here + EXC + row * LANES]
        for index in range(len(work.projections)):
            if tile.last_post[index, lane] >= 0:
                saved.last_post[index, neuron] = start + int(tile.last_post[index, lane])
                saved.last_gap[index, neuron] = tile.last_gap[index, lane]
        for slot in range(len(inputs.channel) if tile.touched[lane] else 0):
            held = tile.evidence[lane, slot]
            if max(held[0], held[1], held[2]) > stop:
                evidence[rows, PROJECTION] = inputs.projection[slot]
                evidence[rows, CHANNEL], evidence[rows, NEURON] = inputs.channel[slot], neuron
                for machine in range(3):
                    evidence[rows, ACCUMULATORS + machine] = held[machine]
                rows += 1
    return rows


@inner
def _learns(work: Workspace, index: int) -> bool:
    return work.mode != 0 and work.projections[index]["kind"] == PLASTIC


@inner
def _begin(work: Workspace, sent: int) -> int:
    """Set the cursors past what happened before the stretch. Returns the number of lessons."""
    tile, inputs, count = work.tile, work.inputs, len(work.projections)
    for index in range(count):
        event, seen = inputs.segments[index], 0
        while event < inputs.segments[index + 1] and inputs.steps[event] < 0:
            plasticity.open_pre_window(work, index, event)
            event += 1
        while seen < sent and tile.posts[seen]["step"] + work.projections[index]["delay"] < 0:
            seen += 1
        tile.cursors[index, 0], tile.cursors[index, 1] = event, seen
    lessons = 0
    for event in range(inputs.segments[count], inputs.segments[count + 1]):
        tile.lessons[lessons] = event
        lessons += tile.lane_of[inputs.slots[event]] >= 0
    return lessons


@inner
def _play_inputs(work: Workspace, cell: Membrane, step: int) -> int:
    """Deliver this step's spikes. Returns the step of the next."""
    tile, inputs, upcoming = work.tile, work.inputs, work.inputs.length
    for index in range(len(work.projections)):
        event, stop = tile.cursors[index, 0], inputs.segments[index + 1]
        while event < stop and inputs.steps[event] == step:
            projection, slot = work.projections[index], inputs.slots[event]
            may_change = work.mode != 0 and projection["depression"]  # by this very spike
            neurons.deliver(tile, cell, projection, slot, step, may_change)
            if _learns(work, index):
                plasticity.pre_spike(work, index, event, step)
            elif (
                projection["kind"] == PLASTIC and event - inputs.segments[index] < inputs.delivered
            ):
                weights.fetch_for_next_tile(tile, projection, inputs.channel[slot] * work.size)
            event += 1
        tile.cursors[index, 0] = event
        if event < stop:
            upcoming = min(upcoming, inputs.steps[event])
    return upcoming


@inner
def _play_posts(work: Workspace, stop: int, sent: int) -> None:
    """Show the synapses what reached them before `stop`.

    This can wait for the end of a sweep, since a changed weight acts only with the next input.
    """
    tile = work.tile
    for index in range(len(work.projections)):
        if _learns(work, index):
            seen, delay = tile.cursors[index, 1], work.projections[index]["delay"]
            while seen < sent and tile.posts[seen]["step"] + delay < stop:
                post = tile.posts[seen]
                plasticity.post_arrives(work, index, post, post["step"] + delay)
                seen += 1
            tile.cursors[index, 1] = seen


@inner
def simulate(work: Workspace, cell: Membrane, watch: np.ndarray, voltage: np.ndarray) -> int:
    """Returns the number of posts sent."""
    tile, inputs, totals = work.tile, work.inputs, work.tile.totals[0]
    lessons, lesson = _begin(work, totals["sent"]), 0
    stride = 1 if len(watch) else min(_LONGEST_STRIDE, cell.refractory)
    step = next_input = np.int64(0)
    while step < inputs.length:
        if step == next_input:
            next_input = _play_inputs(work, cell, step)
        next_waking = neurons.release(tile, cell, step)
        while lesson < lessons and inputs.steps[tile.lessons[lesson]] == step:
            lane = np.int64(tile.lane_of[inputs.slots[tile.lessons[lesson]]])
            neurons.teach(tile, cell, lane, step)
            lesson += 1
        stop = min(step + stride, next_input, next_waking)
        if lesson < lessons:
            stop = min(stop, inputs.steps[tile.lessons[lesson]])
        neurons.integrate(tile, cell, step, stop)
        step = stop
        for column, neuron in enumerate(watch):
            lane = np.int64(tile.lane_of[neuron])
            if lane >= 0:
                voltage[step - 1, column] = neurons.voltage(tile, cell, lane) + cell.e_exc
        if work.mode:
            _play_posts(work, step, totals["sent"])
    return totals["sent"]
