"""Running a fitted model in the board's arithmetic, with no board.

Every packet arrives, and on time. The cores are infinitely fast.
"""

import math
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmem.backends.pynn.model import Group, Model, Readout, Slice
from nmem.backends.spinnaker import chip, formats
from nmem.backends.spinnaker.fitting import Traffic
from nmem.backends.spinnaker.formats import ONE, fixed
from nmem.core import clock, limits, randomness
from nmem.core.compiling import compiled
from nmem.core.events import NO_EVENTS, Events, in_order, merge

_NEURON_STEPS_AT_ONCE = 2**27  # Ctrl-C waits for this many
_SPIKES_AT_ONCE = 2**16


class Modelled(NamedTuple):
    readout: Readout
    traffic: Traffic


def run_model(model: Model, slices: Iterable[Slice] = ()) -> Modelled:
    """All at once, or in `slices` if there are any, for the sake of their rests."""
    run = ModelRun(model)
    sources = (label for label, group in model.groups.items() if not group.has_neurons)
    whole = Slice({label: _source(model, label) for label in sources}, model.steps, [])
    parts = [run.advance(each) for each in slices or [whole]]
    spikes = {label: merge([part[label] for part in parts]) for label in parts[0]}
    potentiated = run.plastic.weights > 0 if model.plastic else None
    return Modelled(Readout(spikes, run.voltages(), potentiated), run.traffic())


class ModelRun:
    """A model's neurons and synapses, between slices."""

    def __init__(self, model: Model) -> None:
        self._model, groups = model, model.groups
        self._cells = [label for label, group in groups.items() if group.has_neurons]
        labels = self._cells + [label for label in groups if label not in self._cells]
        first = dict(zip(labels, accumulate((groups[each].size for each in labels), initial=0)))
        rows = [_population(groups[each], first[each], model.dt) for each in self._cells]
        self._first, self._populations = first, np.array(rows, chip.POPULATION)
        self.plastic = _plastic_rows(model, first)
        self._neurons = _at_rest(model, self._populations, self.plastic)
        self._rows = _rows(model, first, len(self._neurons.v))
        self._watched = {at: own for at in self._cells if (own := groups[at].watch) is not None}
        watch = np.concatenate([[], *(first[at] + own for at, own in self._watched.items())])
        self._watch = watch.astype(np.int64)
        self._voltage = np.zeros((model.steps + 1, len(watch)), np.int32)
        self._step, self._bursts = 0, dict.fromkeys(labels, 0)

    def advance(self, given: Slice) -> dict[str, Events]:
        for label in given.resting:
            row = self._populations[self._cells.index(label)]
            own = slice(row["first"], row["stop"])
            self._neurons.v[own], self._neurons.synaptic[:, own] = row["v_rest"], 0
        spikes = {label: given.spikes.get(label, NO_EVENTS) for label in self._first}
        sent = [Events(own.steps, own.channels + self._first[at]) for at, own in spikes.items()]
        fired = self._run(merge(sent), given.stop)
        for label, row in zip(self._cells, self._populations):
            is_own = (fired.channels >= row["first"]) & (fired.channels < row["stop"])
            spikes[label] = Events(fired.steps[is_own], fired.channels[is_own] - row["first"])
        for label, each in spikes.items():
            self._bursts[label] = max(self._bursts[label], each.largest_burst())
        return {label: each for label, each in spikes.items() if self._model.groups[label].record}

    def _run(self, sources: Events, stop: int) -> Events:
        size, advance = len(self._neurons.v), compiled(chip.advance)
        parts = self._populations, self._neurons, self._rows, self.plastic
        spikes, pieces = np.zeros((2, size + _SPIKES_AT_ONCE), np.int64), [np.zeros((2, 0), int)]
        while self._step < stop:
            span = self._step, min(stop, self._step + 1 + _NEURON_STEPS_AT_ONCE // size)
            due = tuple(np.array(each) for each in sources.between(*span))
            self._step, count = advance(span, *parts, due, self._watch, self._voltage, spikes)
            pieces.append(spikes[:, :count].copy())
        return in_order(*np.concatenate(pieces, axis=1))

    def voltages(self) -> dict[str, np.ndarray]:
        ends = np.cumsum([*map(len, self._watched.values())])
        return dict(zip(self._watched, np.split(self._voltage / ONE, ends, axis=1)))

    def traffic(self) -> Traffic:
        return _traffic(self._model, dict(self._bursts), dict(zip(self._cells, self._populations)))


def _at_rest(model: Model, populations: np.ndarray, plastic: chip.PlasticRows) -> chip.Neurons:
    size = int(populations["stop"][-1])
    slots = 1 + max([plastic.delay, *(each.delay for each in model.synapses)])
    return chip.Neurons(
        v=populations["v_rest"].repeat(populations["stop"] - populations["first"]),
        synaptic=np.zeros((2, size), np.int32),
        countdown=np.zeros(size, np.int32),
        fired=np.zeros(size, bool),
        buffers=np.zeros((slots, 2, size), np.int32),
    )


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


def _traffic(model: Model, bursts: dict[str, int], populations: dict[str, np.void]) -> Traffic:
    traffic = Traffic(bursts)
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
