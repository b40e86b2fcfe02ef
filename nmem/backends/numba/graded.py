"""Graded synapses' lessons, for a range of neurons. `GradedSynapse.learn` is its oracle."""

from typing import Any, NamedTuple

import numpy as np

from nmem.backends.numba.native import inner, mix, pointer
from nmem.components.graded import (
    COUNTING,
    EVER_TAUGHT,
    HALVING,
    LEVEL_BITS,
    MIDDLE_LEVEL,
    MOST_USES,
    NEGLIGIBLE,
    ONE_PAIRING,
    PATIENCE_TAUGHT,
    PATIENCE_UNTAUGHT,
    ROUNDING,
    TOP_LEVEL,
    Timing,
)
from nmem.components.rules import Mode

_FORGET, _REHEARSE = int(Mode.FORGET), int(Mode.REHEARSE)
_WIDTH = 512  # neurons whose sums stay in the first-level cache


class Rule(NamedTuple):
    timing: Timing
    roots: np.ndarray
    w_count: np.float32
    w_step: np.float32
    w_balance: np.float32
    enough: np.float32  # the potential that a taught neuron must reach
    too_much: np.float32
    patience: int
    period: int
    key: np.uint64
    first_neuron: int


class Synapses(NamedTuple):
    """Every range of neurons has its own copy of `uses` and `halvings`, and they stay alike."""

    packed: int  # an address, as are the next two
    own: int
    potentiated: int
    size: int
    uses: np.ndarray
    halvings: np.ndarray


class Lessons(NamedTuple):
    mode: int
    cycles: np.ndarray
    edges: np.ndarray  # of each lesson's key spikes, then its teacher's
    phases: np.ndarray
    channels: np.ndarray


@inner
def _draw(state: np.uint64) -> np.float32:
    return np.float32(np.int64(state >> np.uint64(40))) * np.float32(2**-24)


@inner
def _age(later: int, phase: int, period: int) -> int:
    return later - phase + period * (later < phase)


@inner
def _halve(rule: Rule, synapses: Synapses, bits: np.uint64, channel: int, neurons: range) -> None:
    row = pointer(synapses.packed + 2 * channel * synapses.size, np.uint16)
    for neuron in neurons:
        before = row[neuron] >> LEVEL_BITS
        after = (before + (_draw(mix(mix(bits, rule.first_neuron + neuron), channel)) < 0.5)) >> 1
        row[neuron] -= (before - after) << LEVEL_BITS
        pointer(synapses.potentiated, np.int64)[neuron] -= before > 0 and after == 0
    synapses.uses[channel] = (MOST_USES + 1) // 2
    synapses.halvings[channel] += 1


@inner
def _count(
    rule: Rule,
    synapses: Synapses,
    channel: int,
    phase: int,
    taught: np.ndarray,
    due: np.ndarray,
    change: int,
) -> None:
    row = pointer(synapses.packed + 2 * channel * synapses.size, np.uint16)
    potentiated = pointer(synapses.potentiated, np.int64)
    synapses.uses[channel] = max(np.int64(synapses.uses[channel]) + change, 0)
    for neuron in taught:
        if _age(due[neuron], phase, rule.period) <= rule.timing.window:
            before = np.int64(row[neuron]) >> LEVEL_BITS
            if 0 <= before + change <= MOST_USES:
                row[neuron] += change * ONE_PAIRING
                potentiated[neuron] += change * (min(before, before + change) == 0)
                if before + change == 0:
                    row[neuron] = min(row[neuron], MIDDLE_LEVEL)


@inner
def _gather(
    rule: Rule, synapses: Synapses, channels: np.ndarray, neurons: np.ndarray, net: np.ndarray
) -> None:
    for spike, channel in enumerate(channels):
        row = pointer(synapses.packed + 2 * channel * synapses.size, np.uint16)
        scale, weights = rule.roots[1, synapses.uses[channel]], net[spike]
        for lane in range(len(neurons)):
            packed = row[neurons[lane]]
            counted = min(rule.roots[0, packed >> LEVEL_BITS] * scale, rule.w_count)
            weights[lane] = counted + rule.w_step * np.float32(packed & TOP_LEVEL) - rule.w_balance


@inner
def _add(sums: np.ndarray, timing: Timing, age: int, weights: np.ndarray, lanes: int) -> None:
    slow, fast, slow_sums, fast_sums = timing.slow[age], timing.fast[age], sums[0], sums[1]
    for lane in range(lanes):
        slow_sums[lane] += slow * weights[lane]
        fast_sums[lane] += fast * weights[lane]


@inner
def _potential(
    rule: Rule,
    net: np.ndarray,
    phases: np.ndarray,
    lanes: int,
    sums: np.ndarray,
    potential: np.ndarray,
) -> None:
    """Leaves each lane's peak in the third row of `sums`."""
    timing, slow_sums, fast_sums, peaks = rule.timing, sums[0], sums[1], sums[2]
    slow_sums[:], fast_sums[:], peaks[:] = 0, 0, -np.inf
    for spike, phase in enumerate(phases):
        _add(sums, timing, rule.period - phase, net[spike], lanes)
    slow = timing.slow[timing.stride] / timing.slow[0]
    fast, spike = timing.fast[timing.stride] / timing.fast[0], 0
    for look in range(len(potential)):
        now, following = potential[look], (look + 1) * timing.stride
        for lane in range(lanes):
            now[lane] = height = slow_sums[lane] - fast_sums[lane]
            peaks[lane] = height if height > peaks[lane] else peaks[lane]
            slow_sums[lane] *= slow
            fast_sums[lane] *= fast
        while spike < len(phases) and phases[spike] < following:
            _add(sums, timing, following - phases[spike], net[spike], lanes)
            spike += 1


@inner
def _errors(rule: Rule, potential: np.ndarray, lane: int, due: int) -> tuple[int, int]:
    """The phases at which a neuron's potential is to go up and down, or -1."""
    timing, half = rule.timing, rule.period // 2
    wanted, stray, up_at, down_at = np.float32(-np.inf), rule.too_much, 0, -1
    for look in range(len(potential)):
        phase, height = look * timing.stride, potential[look, lane]
        lateness = (
            phase
            - due
            + rule.period * ((phase - due < -half) - (phase - due >= rule.period - half))
        )
        if due >= 0 and abs(lateness) <= timing.tolerance and height > wanted:
            wanted, up_at = height, phase
        if height > stray and not (due >= 0 and -timing.early <= lateness <= timing.refractory):
            stray, down_at = height, phase
    return up_at if due >= 0 and wanted < rule.enough else -1, down_at


@inner
def _correct(
    rule: Rule,
    synapses: Synapses,
    bits: np.uint64,
    phases: np.ndarray,
    channels: np.ndarray,
    neuron: int,
    up_at: int,
    down_at: int,
) -> None:
    packed, shape = pointer(synapses.packed, np.uint16), rule.timing.shape
    bits = mix(bits, rule.first_neuron + neuron)
    for spike, phase in enumerate(phases):
        step = shape[_age(up_at, phase, rule.period)] if up_at >= 0 else np.float32(0)
        step -= shape[_age(down_at, phase, rule.period)] if down_at >= 0 else np.float32(0)
        if abs(step) > NEGLIGIBLE:
            place = channels[spike] * synapses.size + neuron
            level: Any = np.int64(packed[place] & TOP_LEVEL)
            change = np.int64(np.floor(step + _draw(mix(bits, channels[spike]))))
            packed[place] += min(max(level + change, 0), TOP_LEVEL) - level


def learn(rule: Rule, synapses: Synapses, lessons: Lessons, first: int, stop: int) -> None:
    size, edges, longest = synapses.size, lessons.edges, 0
    for lesson in range(len(lessons.cycles)):
        longest = max(longest, edges[2 * lesson + 1] - edges[2 * lesson])
    own = pointer(synapses.own, np.uint8)
    net, sums = np.empty((longest, _WIDTH), np.float32), np.empty((3, _WIDTH), np.float32)
    potential = np.empty((-(-rule.period // rule.timing.stride), _WIDTH), np.float32)
    due, taught = np.empty(size, np.int64), np.empty(size, np.uint32)
    patient = np.empty(size + 1, np.uint32)
    due[:] = -1
    for lesson, cycle in enumerate(lessons.cycles):
        key, bits = slice(edges[2 * lesson], edges[2 * lesson + 1]), mix(rule.key, cycle)
        phases, channels, count = lessons.phases[key], lessons.channels[key], 0
        for event in range(edges[2 * lesson + 1], edges[2 * lesson + 2]):
            neuron = lessons.channels[event]
            if first <= neuron < stop and due[neuron] < 0:
                due[neuron], taught[count], count = lessons.phases[event], neuron, count + 1

        for spike in range(0 if lessons.mode == _REHEARSE else len(phases)):
            phase, channel = phases[spike], channels[spike]
            draw = _draw(mix(mix(mix(bits, COUNTING), phase), channel))
            if draw * (1 << np.int64(synapses.halvings[channel])) < 1:
                if lessons.mode != _FORGET and synapses.uses[channel] == MOST_USES:
                    _halve(rule, synapses, mix(bits, HALVING), channel, range(first, stop))
                change = -1 if lessons.mode == _FORGET else 1
                _count(rule, synapses, channel, phase, taught[:count], due, change)

        correctable = 0
        for neuron in range(first, first if lessons.mode == _FORGET else stop):
            role = PATIENCE_TAUGHT if due[neuron] >= 0 else PATIENCE_UNTAUGHT
            patient[correctable] = neuron
            correctable += own[role * size + neuron] > 0
            own[(PATIENCE_TAUGHT + PATIENCE_UNTAUGHT - role) * size + neuron] = rule.patience
            own[EVER_TAUGHT * size + neuron] |= due[neuron] >= 0
        for start in range(0, correctable, _WIDTH):
            neurons = patient[start : min(start + _WIDTH, correctable)]
            _gather(rule, synapses, channels, neurons, net)
            _potential(rule, net, phases, len(neurons), sums, potential)
            for lane in range(len(neurons)):
                neuron = np.int64(neurons[lane])
                if due[neuron] >= 0 or sums[2, lane] > rule.too_much:
                    role = PATIENCE_TAUGHT if due[neuron] >= 0 else PATIENCE_UNTAUGHT
                    own[role * size + neuron] -= 1
                    up_at, down_at = _errors(rule, potential, lane, due[neuron])
                    if max(up_at, down_at) >= 0:
                        rounding = mix(bits, ROUNDING)
                        _correct(rule, synapses, rounding, phases, channels, neuron, up_at, down_at)
        for index in range(count):
            due[taught[index]] = -1
