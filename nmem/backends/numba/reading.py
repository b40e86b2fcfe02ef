"""Reading one stretch of a batch, for a range of neurons."""

import numpy as np

from nmem.backends.numba.layout import POOLED, Batch, Inputs
from nmem.backends.numba.simd import allocating, inner


@inner
def _repeat(steps: np.ndarray, slots: np.ndarray, cycle: range, period: int, length: int) -> int:
    """Follow the events of one cycle with the later cycles'. Returns where they end."""
    first, end = cycle.start, cycle.stop
    phases, channels = steps[first:end], slots[first:end]
    for shift in range(period, length, period):
        later_steps, later_slots = steps[end:], slots[end:]
        for index in range(len(phases)):
            later_steps[index], later_slots[index] = phases[index] + shift, channels[index]
        end += len(phases)
    while end > first and steps[end - 1] >= length:
        end -= 1
    return end


@allocating
def read_stretch(
    batch: Batch, projections: np.ndarray, stretch: int, slot_of: np.ndarray, first: int, stop: int
) -> Inputs:
    """Each channel that spikes is given a slot in `slot_of`, which must start blank."""
    count, start, length = len(projections), batch.starts[stretch], batch.lengths[stretch]
    edges = batch.segments[stretch * (count + 1) : (stretch + 1) * (count + 1) + 1]
    repeats = batch.repeats[stretch * (count + 1) : (stretch + 1) * (count + 1)]
    room = 0
    for index in range(count + 1):
        cycles = length // batch.period + 1 if repeats[index] else 1
        room += (edges[index + 1] - edges[index]) * cycles
    owner = np.empty(edges[count] - edges[0] + 2 * count, np.int64)
    channel_of = np.empty(len(owner), np.int64)
    used = delivered = 2 * count
    for past in (False, True):
        delivered = used
        for index in range(count):
            if projections[index]["kind"] == POOLED:
                continue
            for event in range(edges[index], edges[index + 1]):
                channel, earlier = batch.channels[event], batch.steps[event] < start
                if (earlier and not repeats[index]) == past and slot_of[index, channel] < 0:
                    slot_of[index, channel], owner[used], channel_of[used] = used, index, channel
                    used += 1

    segments = np.empty(count + 2, np.int64)
    steps, slots = np.empty(room, np.int64), np.empty(room, np.int64)
    segments[0] = end = 0
    for index in range(count + 1):
        shift = -start % batch.period if repeats[index] else -start
        for event in range(edges[index], edges[index + 1]):
            step, channel = batch.steps[event] + shift, batch.channels[event]
            if index == count and not first <= channel < stop:
                continue
            if index == count:
                steps[end], slots[end] = step, channel
            elif projections[index]["kind"] == POOLED:
                steps[end], slots[end] = step, 2 * index
            else:
                steps[end], slots[end] = step, slot_of[index, channel]
            end += 1
        if repeats[index]:
            end = _repeat(steps, slots, range(segments[index], end), batch.period, length)
        segments[index + 1] = end
    owner, channel_of = owner[:used], channel_of[:used]
    return Inputs(
        start, length, segments, steps[:end], slots[:end], slot_of, owner, channel_of, delivered
    )
