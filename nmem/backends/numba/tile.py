"""One tile through one window: from event to event, integrating in between."""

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
from nmem.backends.numba.plasticity import Scene
from nmem.backends.numba.simd import LANES, inner, splat, store
from nmem.backends.state import ACCUMULATORS, CHANNEL, NEURON, PROJECTION

_LONGEST_STRIDE = 16  # steps; bounds the work of putting a sweep's spikes in order


@inner
def rest(scene: Scene, cell: Membrane) -> None:
    tile = scene.tile
    tile.state[:] = 0
    for index in range(tile.blocks):
        store(tile.state, index * BLOCK + V, splat(cell.v_rest))
        store(tile.state, index * BLOCK + REFRACTORY_UNTIL, splat(LONG_AGO))
        store(tile.state, index * BLOCK + TAUGHT_UNTIL, splat(LONG_AGO))
    for lane in range(len(tile.neurons), tile.width):  # spare lanes never wake
        tile.state[at(lane) + V] = np.nan
    marks = tile.marks[0]
    marks["conductance"] = marks["taught_until"] = marks["slept"] = marks["woken"] = 0
    marks["sent"] = marks["all_taught_until"] = 0
    marks["inhibited"], marks["waiting"][:] = False, -1
    for projection in scene.projections:
        marks["inhibited"] |= projection["inhibitory"]
    tile.latest[:] = -1
    tile.last_post[:] = LONG_AGO
    tile.touched[:] = False


@inner
def resume(scene: Scene, saved: Saved, evidence: np.ndarray) -> None:
    """Load the tile's share of a saved state."""
    tile, start, marks = scene.tile, scene.inputs.start, scene.tile.marks[0]
    for lane, neuron in enumerate(tile.neurons):
        here = at(lane)
        tile.state[here + V] = saved.v[neuron]
        if saved.refractory_until[neuron] > start:
            neurons.put_to_sleep(tile, lane, saved.refractory_until[neuron] - start)
        tile.state[here + TAUGHT_UNTIL] = max(saved.taught_until[neuron] - start, LONG_AGO)
        for row in range(4):
            tile.state[here + EXC + row * LANES] = saved.conductances[row, neuron]
        conductance = saved.conductances[0, neuron] + saved.conductances[1, neuron]
        marks["conductance"] = max(marks["conductance"], conductance)
        marks["taught_until"] = max(marks["taught_until"], saved.taught_until[neuron] - start)
        for index in range(len(scene.projections)):
            step = max(saved.last_post[index, neuron] - start, LONG_AGO)
            plasticity.open_post_window(scene, index, lane, step)
            tile.last_cause[index, lane] = saved.last_cause[index, neuron]
    for row in range(len(evidence)):
        lane = tile.lane_of[evidence[row, NEURON]]
        slot = scene.inputs.slot_of[evidence[row, PROJECTION], evidence[row, CHANNEL]]
        plasticity.touch(tile, lane)
        for machine in range(3):
            tile.evidence[lane, slot, machine] = evidence[row, ACCUMULATORS + machine]
    sent = 0
    for signal in saved.in_flight:
        if tile.lane_of[signal["neuron"]] >= 0:
            tile.signals[sent] = signal
            tile.signals[sent]["step"] -= start
            tile.signals[sent]["neuron"] = tile.lane_of[signal["neuron"]]
            sent += 1
    marks["sent"] = sent


@inner
def suspend(scene: Scene, cell: Membrane, saved: Saved, evidence: np.ndarray) -> int:
    """The reverse of `resume`. Returns the number of rows written to `evidence`."""
    tile, inputs, rows = scene.tile, scene.inputs, 0
    start, stop = inputs.start, inputs.start + inputs.length
    for lane, neuron in enumerate(tile.neurons):
        here = at(lane)
        saved.v[neuron] = neurons.voltage(tile, cell, lane)
        saved.refractory_until[neuron] = start + int(tile.state[here + REFRACTORY_UNTIL])
        saved.taught_until[neuron] = start + int(tile.state[here + TAUGHT_UNTIL])
        for row in range(4):
            saved.conductances[row, neuron] = tile.state[here + EXC + row * LANES]
        for index in range(len(scene.projections)):
            if tile.last_post[index, lane] >= 0:
                saved.last_post[index, neuron] = start + int(tile.last_post[index, lane])
                saved.last_cause[index, neuron] = tile.last_cause[index, lane]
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
def _learns(scene: Scene, index: int) -> bool:
    return scene.mode != 0 and scene.projections[index]["kind"] == PLASTIC


@inner
def _begin(scene: Scene, sent: int) -> int:
    """Set the cursors past what happened before the window. Returns the number of lessons."""
    tile, inputs, count = scene.tile, scene.inputs, len(scene.projections)
    for index in range(count):
        event, seen = inputs.segments[index], 0
        while event < inputs.segments[index + 1] and inputs.steps[event] < 0:
            plasticity.open_pre_window(scene, index, event)
            event += 1
        while seen < sent and tile.signals[seen]["step"] + scene.projections[index]["delay"] < 0:
            seen += 1
        tile.cursors[index, 0], tile.cursors[index, 1] = event, seen
    lessons = 0
    for event in range(inputs.segments[count], inputs.segments[count + 1]):
        tile.lessons[lessons] = event
        lessons += tile.lane_of[inputs.slots[event]] >= 0
    return lessons


@inner
def _play_inputs(scene: Scene, cell: Membrane, step: int) -> int:
    """Deliver this step's spikes. Returns the step of the next."""
    tile, inputs, upcoming = scene.tile, scene.inputs, scene.inputs.length
    for index in range(len(scene.projections)):
        event, stop = tile.cursors[index, 0], inputs.segments[index + 1]
        while event < stop and inputs.steps[event] == step:
            projection, slot = scene.projections[index], inputs.slots[event]
            may_change = scene.mode != 0 and projection["depression"]  # by this very spike
            neurons.deliver(tile, cell, projection, slot, step, may_change)
            if _learns(scene, index):
                plasticity.pre_spike(scene, index, event, step)
            elif (
                projection["kind"] == PLASTIC and event - inputs.segments[index] < inputs.delivered
            ):
                weights.fetch_for_next_tile(tile, projection, inputs.channel[slot] * scene.size)
            event += 1
        tile.cursors[index, 0] = event
        if event < stop:
            upcoming = min(upcoming, inputs.steps[event])
    return upcoming


@inner
def _play_signals(scene: Scene, stop: int, sent: int) -> None:
    """Show the synapses what reached them before `stop`.

    This can wait for the end of a sweep, since a changed weight acts only with the next input.
    """
    tile = scene.tile
    for index in range(len(scene.projections)):
        if _learns(scene, index):
            seen, delay = tile.cursors[index, 1], scene.projections[index]["delay"]
            while seen < sent and tile.signals[seen]["step"] + delay < stop:
                signal = tile.signals[seen]
                plasticity.signal_arrives(scene, index, signal, signal["step"] + delay)
                seen += 1
            tile.cursors[index, 1] = seen


@inner
def simulate(scene: Scene, cell: Membrane, watch: np.ndarray, voltage: np.ndarray) -> int:
    """Returns the number of signals sent."""
    tile, inputs, marks = scene.tile, scene.inputs, scene.tile.marks[0]
    lessons, lesson = _begin(scene, marks["sent"]), 0
    stride = 1 if len(watch) else min(_LONGEST_STRIDE, cell.refractory)
    step = next_input = np.int64(0)
    while step < inputs.length:
        if step == next_input:
            next_input = _play_inputs(scene, cell, step)
        next_waking = neurons.wake(tile, cell, step)
        while lesson < lessons and inputs.steps[tile.lessons[lesson]] == step:
            neurons.teach(tile, cell, tile.lane_of[inputs.slots[tile.lessons[lesson]]], step)
            lesson += 1
        stop = min(step + stride, next_input, next_waking)
        if lesson < lessons:
            stop = min(stop, inputs.steps[tile.lessons[lesson]])
        neurons.integrate(tile, cell, step, stop)
        step = stop
        for column, neuron in enumerate(watch):
            lane = tile.lane_of[neuron]
            if lane >= 0:
                voltage[step - 1, column] = neurons.voltage(tile, cell, lane) + cell.e_exc
        if scene.mode:
            _play_signals(scene, step, marks["sent"])
    return marks["sent"]
