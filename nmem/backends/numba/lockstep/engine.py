"""The steps of a stretch, in the order that `reference` takes them."""

from typing import Any

import numpy as np

from nmem.backends.numba.lockstep import lif, synapses
from nmem.backends.numba.lockstep.layout import (
    BLOCK,
    DENSE,
    EVENT,
    MOST_STEPS,
    PACKED,
    POOLED,
    SPARSE,
    TABLE,
    TEACHER,
    Job,
    Scratch,
    call,
)
from nmem.backends.numba.simd import allocating, inner, pointer, separate
from nmem.backends.state import ACCUMULATORS, POST_EVENT
from nmem.components.rules import MOST_TIMERS
from nmem.learnt.matrix import STATE_MASK


@inner
def _locate(population: np.void, neuron: int) -> tuple[int, int]:
    """The address of a neuron's block, and its lane there."""
    block, lane = divmod(neuron - population["first"], BLOCK)
    return np.int64(population["state"]) + block * population["block_bytes"], lane


@separate
def _receive(population: np.void, neuron: int, count: int, weights: int, inhibitory: int) -> None:
    block, lane = _locate(population, neuron)
    if population["receive"]:
        call(
            population["receive"],
            (block, lane, count, weights, inhibitory, population["constants"]),
        )
    else:
        lif.receive(block, population["constants"], lane, count, weights, inhibitory)


@inner
def _refresh_pooled(population: np.void, inlet: np.void, step: int) -> None:
    table, row = pointer(inlet["table"], np.float32), pointer(inlet["weights"], np.float32)
    load = pointer(population["load"], np.int64)
    taught_until = pointer(population["taught_until"], np.int64)
    inlet["good_until"] = 2**62
    for neuron in range(population["first"], population["stop"]):
        taught = taught_until[neuron] > step
        row[neuron] = table[
            taught * inlet["field_size"] + min(max(load[neuron], 0), inlet["field_size"] - 1)
        ]
        if taught:
            inlet["good_until"] = min(inlet["good_until"], taught_until[neuron])


@inner
def _learnt_weight(
    population: np.void, inlet: np.void, channel: int, neuron: int, place: int, synapse: np.ndarray
) -> float:
    synapses.read(population, inlet, channel, neuron, place, synapse)
    return call(inlet["weight"], (np.int64(synapse.ctypes.data), inlet["weight_numbers"]))


@separate
def _deliver(
    population: np.void, inlet: np.void, channel: int, step: int, scratch: Scratch
) -> None:
    kind, row, inhibitory = inlet["kind"], scratch.row, inlet["inhibitory"]
    weights, buffer = np.int64(inlet["weights"]), np.int64(row.ctypes.data)
    plain = np.int64(0)
    if kind == TABLE and inlet["plain"]:
        plain = np.int64(inlet["table"]) + 4 * (inlet["plain"] - 1) * inlet["field_size"]
    if inlet["starts"]:
        for place in synapses.places_of(population, inlet, channel):
            neuron = np.int64(pointer(inlet["neurons"], np.int32)[place])
            if kind == SPARSE:
                row[0] = pointer(weights, np.float32)[place * inlet["stride"]]
            elif plain:
                row[0] = pointer(plain, np.float32)[place]
            else:
                row[0] = _learnt_weight(population, inlet, channel, neuron, place, scratch.synapse)
            _receive(population, neuron, np.int64(1), buffer, inhibitory)
        return
    if kind == POOLED and inlet["good_until"] <= step:
        _refresh_pooled(population, inlet, step)
    line = pointer(inlet["row_of"], np.int64)[channel] if inlet["row_of"] else channel
    for first in range(population["first"], population["stop"], BLOCK):
        count, place = min(BLOCK, population["stop"] - first), channel * population["size"] + first
        source = buffer
        if kind in (DENSE, POOLED):
            source = weights + 4 * (line * inlet["stride"] + first)
        elif plain:
            source = plain + 4 * place
        elif kind == PACKED and not inlet["weight"]:  # without a table, so that it vectorises
            states = pointer(np.int64(inlet["table"]) + place, np.uint8)
            levels = pointer(weights, np.float32)
            plain, high, low = levels[0], levels[1], levels[2]
            for lane in range(count):
                state = np.uint8(states[lane] & STATE_MASK)
                row[lane] = high if state == 1 else low if state == 2 else plain
        else:
            for lane in range(count):
                row[lane] = _learnt_weight(
                    population, inlet, channel, first + lane, place + lane, scratch.synapse
                )
        _receive(population, first, count, source, inhibitory)


@inner
def _insert(arriving: np.ndarray, count: int, channel: int) -> int:
    place = count
    while place and arriving[place - 1] > channel:
        arriving[place] = arriving[place - 1]
        place -= 1
    arriving[place] = channel
    return count + 1


@inner
def _arrivals(job: Job, index: int, step: int, logs: np.ndarray, arriving: np.ndarray) -> int:
    """List the channels that spike at an inlet in this step, in order. Returns their number."""
    inlet = job.inlets[index]
    count: Any = np.int64(0)
    while (
        inlet["cursor"] < inlet["events"]
        and pointer(inlet["steps"], np.int64)[inlet["cursor"]] <= step
    ):
        count = _insert(arriving, count, pointer(inlet["sources"], np.int64)[inlet["cursor"]])
        inlet["cursor"] += 1
    for edge in job.feedback:
        log, sent = logs[edge["source"]], job.populations[edge["source"]]["sent"]
        while edge["inlet"] == index and edge["cursor"] < sent:
            post = log[edge["cursor"]]
            if post["step"] + edge["delay"] > step:
                break
            edge["cursor"] += 1
            if post["fired"] and post["step"] >= job.start:  # earlier ones come from outside
                count = _insert(arriving, count, post["neuron"] + edge["offset"])
    return count


@inner
def _log(population: np.void, log: np.ndarray, neuron: int, step: int, teacher: bool) -> np.void:
    until, post = pointer(population["refractory_until"], np.int64), log[population["sent"]]
    post["step"], post["neuron"], post["gap"] = step, neuron, np.nan
    post["fired"], post["teacher"] = until[neuron] <= step, teacher
    population["sent"] += 1
    if post["fired"]:
        until[neuron] = step + pointer(population["refractory"], np.int64)[neuron]
    return post


@separate
def _post(
    population: np.void, log: np.ndarray, neuron: int, step: int, start: int, teacher: bool
) -> None:
    """A teacher spikes, or a built-in neuron fires by itself."""
    (block, lane), constants = _locate(population, neuron), population["constants"]
    post = _log(population, log, neuron, step, teacher)
    if teacher:
        pointer(population["taught_until"], np.int64)[neuron] = step + population["taught_for"]
        own = population["gap"]
        post["gap"] = (
            call(own, (block, lane, constants)) if own else lif.gap(block, constants, lane)
        )
    if post["fired"]:
        until = pointer(population["refractory_until"], np.int64)[neuron] - start
        if population["reset"]:
            call(population["reset"], (block, lane, until, constants))
        else:
            lif.reset(block, constants, lane, until)


@inner
def _quiet_until(job: Job, step: int) -> int:
    """A lone population that only runs can be advanced right up to its next input."""
    population, stop = job.populations[0], min(step + MOST_STEPS, job.stop)
    if (
        len(job.feedback)
        or population["mode"]
        or population["watched"]
        or not population["advance"]
    ):
        return step + 1
    for inlet in job.inlets:
        if inlet["cursor"] < inlet["events"]:
            stop = min(stop, pointer(inlet["steps"], np.int64)[inlet["cursor"]])
    return stop


@separate
def _integrate(
    population: np.void, log: np.ndarray, step: int, stop: int, start: int, lanes: np.ndarray
) -> None:
    constants, described = population["constants"], population["advance"]
    for first in range(population["first"], population["stop"], BLOCK):
        block, count = _locate(population, first)[0], min(BLOCK, population["stop"] - first)
        if described:
            fired = np.int64(lanes.ctypes.data)
            found = call(described, (block, count, step - start, stop - start, fired, constants))
            for spike in lanes[: int(found)]:
                _log(
                    population, log, first + spike % BLOCK, start + spike // BLOCK, np.bool_(False)
                )
        else:
            for lane in lanes[: lif.advance(block, constants, count, step - start, lanes)]:
                _post(population, log, first + lane, step, start, np.bool_(False))
    voltage, watched = pointer(population["voltage"], np.float32), population["watched"]
    for column in range(watched):
        neuron = pointer(population["watch"], np.int64)[column]
        if population["first"] <= neuron < population["stop"]:
            block, lane = _locate(population, neuron)
            own = pointer(block, np.float64)[population["v_row"] * BLOCK + lane] if described else 0
            voltage[(step - start) * watched + column] = (
                own if described else lif.voltage(block, constants, lane)
            )


@inner
def _spoil_pooled(job: Job, population: np.void) -> None:
    for index in range(population["first_inlet"], population["stop_inlet"]):
        job.inlets[index]["good_until"] = -1


@allocating
def _with_room(logs: np.ndarray, room: int) -> np.ndarray:
    larger = np.empty((len(logs), 2 * room), POST_EVENT)
    for number in range(len(logs)):
        for place in range(logs.shape[1]):
            larger[number, place] = logs[number, place]
    return larger


def advance(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Returns each population's post events, and the evidence left."""
    populations, inlets, taken = job.populations, job.inlets, 0
    scratch = Scratch(
        row=np.empty(BLOCK, np.float32),
        lanes=np.empty(MOST_STEPS * BLOCK + 1, np.int64),
        arriving=np.empty(job.most_arriving, np.int64),
        synapse=np.empty(job.most_fields + MOST_TIMERS, np.float64),
        event=np.empty(1, EVENT),
    )
    logs, arriving = np.empty((len(populations), len(job.in_flight)), POST_EVENT), scratch.arriving
    for number, population in enumerate(populations):
        for place in range(population["sent"]):
            logs[number, place], taken = job.in_flight[taken], taken + 1
    timers = {(np.int64(-1), np.int64(-1), np.int64(-1)): (np.int64(0), np.int64(0), np.int64(0))}
    for row in job.evidence:
        timers[row[0], row[1], row[2]] = row[3], row[4], row[5]

    step = stop = job.start
    most_posts = 2 if len(job.feedback) else 1 + MOST_STEPS  # of a neuron, in one turn
    scratch.event[0]["modulator"] = job.modulator
    while (step := stop) < job.stop:
        scratch.event[0]["step"], scratch.event[0]["dt"] = step, job.dt
        for number in range(len(populations)):
            population = populations[number]
            room = population["sent"] + most_posts * (population["stop"] - population["first"])
            if room > logs.shape[1]:
                logs = _with_room(logs, room)
            for index in range(population["first_inlet"], population["stop_inlet"]):
                inlet = inlets[index]
                for rank in range(_arrivals(job, index, step, logs, arriving)):
                    channel, changed = arriving[rank], False
                    if inlet["kind"] != TEACHER:
                        if not population["idle"]:
                            _deliver(population, inlet, channel, step, scratch)
                        if inlet["last_pre"]:
                            changed = synapses.pre_spike(
                                job, population, index, channel, scratch, timers
                            )
                    elif population["first"] <= channel < population["stop"]:
                        changed = rank == 0 or channel != arriving[rank - 1]
                        if changed:
                            _post(
                                population, logs[number], channel, step, job.start, np.bool_(True)
                            )
                    if changed:
                        _spoil_pooled(job, population)
            stop = _quiet_until(job, step)
            if not population["idle"]:
                _integrate(population, logs[number], step, stop, job.start, scratch.lanes)
            for index in range(population["first_inlet"], population["stop_inlet"]):
                inlet = inlets[index]
                while inlet["last_pre"] and inlet["seen"] < population["sent"]:
                    post = logs[number, inlet["seen"]]
                    if post["step"] + inlet["delay"] > step:
                        break
                    inlet["seen"] += 1
                    if post["step"] + inlet["delay"] == step and synapses.post_arrives(
                        job, population, index, post, scratch, timers
                    ):
                        _spoil_pooled(job, population)

    evidence, rows = np.empty((len(timers), ACCUMULATORS + MOST_TIMERS), np.int64), 0
    for synapse, running in timers.items():
        for column, value in enumerate(synapse + running):
            evidence[rows, column] = value
        rows += int(max(running) > job.stop)
    return logs, evidence[:rows]
