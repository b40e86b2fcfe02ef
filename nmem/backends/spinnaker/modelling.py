"""Running a fitted model in the board's arithmetic, with no board.

Every packet arrives, and on time. The cores are infinitely fast.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmem.backends.pynn.model import Group, Model, Readout
from nmem.backends.spinnaker import chip, formats
from nmem.backends.spinnaker.fitting import Traffic
from nmem.backends.spinnaker.formats import ONE, fixed
from nmem.core import clock, limits, randomness
from nmem.core.compiling import compiled
from nmem.core.events import Events, in_order, merge

_NEURON_STEPS_AT_ONCE = 2**27  # Ctrl-C waits for this many
_SPIKES_AT_ONCE = 2**16


class Modelled(NamedTuple):
    readout: Readout
    traffic: Traffic


def run_model(model: Model) -> Modelled:
    cells = [label for label, group in model.groups.items() if group.has_neurons]
    labels = cells + [label for label in model.groups if label not in cells]
    first = dict(zip(labels, accumulate((model.groups[each].size for each in labels), initial=0)))
    populations = np.array(
        [_population(model.groups[each], first[each], model.dt) for each in cells], chip.POPULATION
    )
    spikes = {label: _source(model, label) for label in labels[len(cells) :]}
    sources = merge([Events(own.steps, own.channels + first[at]) for at, own in spikes.items()])
    watched = {at: watch for at in cells if (watch := model.groups[at].watch) is not None}
    watch = np.concatenate([[], *(first[at] + own for at, own in watched.items())]).astype(np.int64)
    plastic = _plastic_rows(model, first)
    fired, voltage = _run(model, populations, first, plastic, sources, watch)

    for label, row in zip(cells, populations):
        own = (fired.channels >= row["first"]) & (fired.channels < row["stop"])
        spikes[label] = Events(fired.steps[own], fired.channels[own] - row["first"])
    columns = np.split(voltage / ONE, np.cumsum([*map(len, watched.values())]), axis=1)
    readout = Readout(
        {label: own for label, own in spikes.items() if model.groups[label].record},
        dict(zip(watched, columns)),
        plastic.weights > 0 if model.plastic else None,
    )
    return Modelled(readout, _traffic(model, spikes, dict(zip(cells, populations))))


def _run(
    model: Model,
    populations: np.ndarray,
    first: dict[str, int],
    plastic: chip.PlasticRows,
    sources: Events,
    watch: np.ndarray,
) -> tuple[Events, np.ndarray]:
    size = int(populations["stop"][-1])
    slots = 1 + max([plastic.delay, *(each.delay for each in model.synapses)])
    neurons = chip.Neurons(
        v=populations["v_rest"].repeat(populations["stop"] - populations["first"]),
        synaptic=np.zeros((2, size), np.int32),
        countdown=np.zeros(size, np.int32),
        fired=np.zeros(size, bool),
        buffers=np.zeros((slots, 2, size), np.int32),
    )
    parts = populations, neurons, _rows(model, first, size), plastic
    voltage = np.zeros((model.steps + 1, len(watch)), np.int32)
    advance, spikes = compiled(chip.advance), np.zeros((2, size + _SPIKES_AT_ONCE), np.int64)
    step, pieces = 0, []
    while step < model.steps:
        span = step, min(model.steps, step + 1 + _NEURON_STEPS_AT_ONCE // size)
        due = tuple(np.array(each) for each in sources.between(*span))
        step, count = advance(span, *parts, due, watch, voltage, spikes)
        pieces.append(spikes[:, :count].copy())
    return in_order(*np.concatenate(pieces, axis=1)), voltage


def _population(group: Group, first: int, dt: float) -> np.ndarray:
    """The constants that a core works out from its parameters when it starts."""
    given = {name: fixed(value) for name, value in group.parameters.items()}
    substeps = group.options["n_steps_per_timestep"]
    step = fixed(dt) // substeps
    taus = np.array([given["tau_syn_E"], given.get("tau_syn_I", 5 * ONE)])
    decays = np.exp(-step / taus)
    row = np.zeros((), chip.POPULATION)
    values = {name: given[name] for name in ("v_rest", "v_reset", "v_thresh")} | {
        "first": first,
        "stop": first + group.size,
        "input_bits": formats.input_bits(group),
        "substeps": substeps,
        "refractory": math.ceil(given["tau_refrac"] / step),
        "resistance": given["tau_m"] * ONE // given["cm"],
        "v_kept": fixed(math.exp(-step / given["tau_m"])),
        "reversal": [given.get("e_rev_E", 0), given.get("e_rev_I", 0)],
        "decay": decays * 2**32,
        "gain": (taus / step * (1 - decays) * 2**32).clip(max=2**32 - 1),
        "shift": [formats.buffer_shift(group, inhibitory) for inhibitory in (False, True)],
    }
    for name, value in values.items():
        row[name] = value
    return row


def _source(model: Model, label: str) -> Events:
    group = model.groups[label]
    if group.kind == "SpikeSourceArray":
        return group.spikes
    mean, key = group.parameters["rate"] * group.size * model.dt / 1000, group.options["seed"]
    steps = np.arange(clock.nearest_step(group.parameters["start"], model.dt), model.steps)
    steps = steps.repeat(randomness.poisson(mean, key, steps) if mean else 0)
    return in_order(steps, randomness.below(group.size, key, steps, np.arange(len(steps))))


def _rows(model: Model, first: dict[str, int], neurons: int) -> chip.Rows:
    columns = [np.zeros((4, 0), np.int32)]
    for each in model.synapses:
        weights = formats.quantised(each.weights, model.groups[each.target], each.inhibitory)
        places = each.inhibitory * neurons + first[each.target] + each.post
        delays = np.full(len(weights), each.delay)
        stored = weights & formats.BUFFER_TOP
        columns.append(np.array([first[each.source] + each.pre, places, delays, stored], np.int32))
    table = np.concatenate(columns, axis=1)
    senders, *synapses = table.take(np.argsort(table[0], kind="stable"), axis=1)
    count = sum(group.size for group in model.groups.values())
    return chip.Rows(senders.searchsorted(np.arange(count + 1)), *synapses)


def _plastic_rows(model: Model, first: dict[str, int]) -> chip.PlasticRows:
    shape, settings, mean_steps = (0, 0), (0, 0, 1, 0, 0, 0), 0.0
    if rule := model.plastic:
        cells = model.groups[rule.target]
        shape, mean_steps = (model.groups[rule.source].size, cells.size), rule.window / model.dt
        settings = (
            *(first[rule.source], first[rule.target], cells.options["neurons_per_core"]),
            *(rule.delay, rule.threshold, int(formats.quantised(rule.w_max, cells, True))),
        )
        limits.require_memory("modelling the plastic synapses", 4 * math.prod(shape))
    return chip.PlasticRows(
        *settings,
        key=np.uint64(model.seed),
        windows=formats.window_table(mean_steps),
        weights=np.zeros(shape, np.uint16),
        counts=np.zeros(shape, np.int16),
        last_pre=np.full(shape[0], -1),
        last_post=np.full(shape[1], -1),
        posts=np.full((shape[1], chip.POSTS_KEPT), -1),
    )


def _traffic(model: Model, spikes: dict[str, Events], populations: dict[str, np.void]) -> Traffic:
    traffic = Traffic(bursts={label: own.largest_burst() for label, own in spikes.items()})
    for label, row in populations.items():
        group = model.groups[label]
        cm = group.parameters["cm"]
        units = [formats.weight_unit(group, each) for each in (False, True)]
        traffic.inputs[label] = row["peak_input"] * units / cm
        traffic.rates[label] = row["peak_conductance"] / ONE / cm if row["input_bits"] else 0
        if row["peak_input"].max() > formats.BUFFER_TOP:
            traffic.clipped.add(label)
        if row["digits"] >= 2**31:
            traffic.overflowed.add(label)
    return traffic
