"""The experiments of Davidson, Furber and Rhodes (2020), with ``preset="paper"`` unchanged.

Each returns tables, by name, as lists of rows.
"""

import numpy as np

from nmem.components.inputs import Input, Teacher
from nmem.components.stages import PoissonNoiseSource
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.core import randomness
from nmem.core.codes import CyclicCode, Pattern
from nmem.experiments.capacity import Record
from nmem.graph.network import Network
from nmem.learnt.store import SynapseState
from nmem.memory.associative import AssociativeMemory
from nmem.memory.presets import NAMES
from nmem.metrics import score

Tables = dict[str, list[Record]]

KEY, ONE_NEURON = CyclicCode(), CyclicCode(n=1, m=1)
TARGET = 18.0  # ms
REPEATS = 30
TOLERANCES = (0.5, 1.0, 2.0, 3.0, 5.0, 7.0)


def _one_neuron(seed: int, backend: str) -> tuple[AssociativeMemory, Network]:
    memory = AssociativeMemory(KEY, ONE_NEURON, "paper", seed, backend=backend)
    net = Network(seed).add(memory=memory, teacher=Teacher(ONE_NEURON))
    return memory, net.connect("teacher", "memory").probe("memory")


def _taught_at(time: float) -> Pattern:
    return ONE_NEURON.pattern([0], [time])


def _trial_seeds(seed: int, trials: int) -> list[int]:
    return randomness.below(2**31, randomness.stream(seed, "trials"), np.arange(trials)).tolist()


def pattern_raster(seed: int, backend: str) -> Tables:
    """Three cycles of a key, the last two with noise."""
    net = Network(seed).add(signal=Input(KEY), noise=PoissonNoiseSource(KEY.m, rate=0.25))
    result = net.lower(backend).run({"signal": KEY.random_patterns(1, seed)[0]}, cycles=3)
    rows = [
        {"kind": kind, "channel": channel, "time_ms": time}
        for kind in ("signal", "noise")
        for channel, time in zip(result[kind].channels.tolist(), result[kind].times.tolist())
        if kind == "signal" or time >= KEY.cycle
    ]
    return {"pattern_raster": rows}


def soma_trace(seed: int, backend: str) -> Tables:
    """One neuron's voltage in the third cycle of a key, before and after learning."""
    (memory, net), (key,) = _one_neuron(seed, backend), KEY.random_patterns(1, seed)
    sim = net.probe("memory", "voltage").lower(backend)

    def trace() -> list[float]:
        (result,) = sim.run_many([{"memory": key}], cycles=3, learn=False)
        return result.voltage("memory")[-KEY.steps :, 0].tolist()

    before = trace()
    memory.store(key, _taught_at(TARGET))
    voltages = [
        {
            "time_ms": round((step + 1) * KEY.dt, 1),
            "before_mv": round(a, 3),
            "after_mv": round(b, 3),
        }
        for step, (a, b) in enumerate(zip(before, trace()))
    ]
    inputs = [
        {"time_ms": time, "state": SynapseState(state).name.lower()}
        for time, state in zip(key.times.tolist(), memory.synapses()[key.channels, 0])
    ]
    return {"soma_trace": voltages, "soma_inputs": inputs}


def single_association(seed: int, backend: str, trials: int) -> Tables:
    """Experiment I. After each repeat, the key is played alone and its third cycle is read."""
    fired, counts = np.full((trials, REPEATS), np.nan), np.zeros((REPEATS, len(SynapseState)))
    intervals, changes = [], []
    for trial, own_seed in enumerate(_trial_seeds(seed, trials)):
        (memory, net), (key,) = _one_neuron(own_seed, backend), KEY.random_patterns(1, own_seed)
        sim = net.lower(backend)
        for repeat in range(REPEATS):
            sim.step({"memory": key, "teacher": _taught_at(TARGET)})
            phases = memory.recall(key, cycles=4).spikes.times - 2 * KEY.cycle
            fired[trial, repeat] = min(phases[(phases >= 0) & (phases < KEY.cycle)], default=np.nan)
            counts[repeat] += np.bincount(memory.synapses()[:, 0], minlength=len(SynapseState))
        assert isinstance(memory.parameters.synapse, CyclicSTDPSynapse)
        weights = memory.parameters.synapse.weights
        intervals.append(TARGET - key.times)
        changes.append(weights[memory.synapses()[key.channels, 0]] / weights[0] - 1)
    recruitment = [
        {"repeats": repeat + 1} | {s.name.lower(): row[s] / trials for s in SynapseState if s}
        for repeat, row in enumerate(counts)
    ]
    return {
        "convergence": [_convergence(repeat + 1, times) for repeat, times in enumerate(fired.T)],
        "recruitment": recruitment,
        "stdp_curve": _stdp_curve(np.concatenate(intervals), np.concatenate(changes)),
    }


def _convergence(repeats: int, times: np.ndarray) -> Record:
    fired = times[~np.isnan(times)]
    return {
        "repeats": repeats,
        "share_firing": len(fired) / len(times),
        "mean_ms": round(float(fired.mean()), 2) if len(fired) else None,
        "sd_ms": round(float(fired.std()), 2) if len(fired) else None,
    }


def _stdp_curve(intervals: np.ndarray, changes: np.ndarray) -> list[Record]:
    bins = np.floor(intervals)
    return [
        {
            "post_minus_pre_ms": float(low) + 0.5,
            "weight_change": round(float(changes[bins == low].mean()), 4),
            "synapses": int((bins == low).sum()),
        }
        for low in np.unique(bins)
    ]


def many_associations(seed: int, backend: str, trials: int) -> Tables:
    """Experiment II. Keys follow each other with no pause, and each is recalled for five cycles."""
    loads = range(5, 31, 5)
    hits = np.zeros((trials, len(loads), len(TOLERANCES)))
    for trial, own_seed in enumerate(_trial_seeds(seed, trials)):
        _, net = _one_neuron(own_seed, backend)
        teaching, testing = net.lower(backend), net.lower(backend)
        keys = KEY.random_patterns(loads[-1], own_seed)
        values = ONE_NEURON.random_patterns(loads[-1], own_seed + 1)
        for index, load in enumerate(loads):
            for key, value in list(zip(keys, values))[load - loads.step : load]:
                teaching.run({"memory": key, "teacher": value}, REPEATS, record=False)
            testing.reset()
            played = [testing.run({"memory": key}, 5, learn=False) for key in keys[:load]]
            spikes = np.concatenate(
                [[np.inf], *(each.start + each["memory"].times for each in played)]
            )
            starts = [each.start + value.times[0] for each, value in zip(played, values)]
            due = np.add.outer(starts, KEY.cycle * np.arange(5)).ravel()
            errors = abs(due[:, None] - spikes).min(axis=1)
            hits[trial, index] = [(errors <= tolerance + 1e-6).sum() for tolerance in TOLERANCES]
    rows = [
        {
            "patterns": load,
            "tolerance_ms": tolerance,
            "possible": 5 * load,
            "mean_hits": round(float(hits[:, i, j].mean()), 2),
            "sd_hits": round(float(hits[:, i, j].std()), 2),
        }
        for i, load in enumerate(loads)
        for j, tolerance in enumerate(TOLERANCES)
    ]
    return {"hits_against_load": rows}


def full_size(seed: int, backend: str, pairs: int) -> Tables:
    """What the paper extrapolated: all 3,200 neurons, with our presets beside it."""
    patterns, rows = KEY.random_patterns(2 * pairs, seed), []
    keys, values = patterns[::2], patterns[1::2]
    loads = sorted({max(1, round(pairs * share)) for share in (1 / 30, 1 / 10, 1 / 3, 2 / 3, 1)})
    for preset in NAMES:
        memory = AssociativeMemory(KEY, KEY, preset, seed, backend=backend, rated_share=1)
        for stored, load in zip([0, *loads], loads):
            memory.store_many(keys[stored:load], values[stored:load])
            answers = memory.recall_many(keys[:load])
            row: Record = {"preset": preset, "pairs": load}
            for tolerance in (2, 3):
                result = score(answers, values[:load], tolerance)
                row[f"recall_{tolerance}ms"] = round(result.recall, 4)
                row[f"precision_{tolerance}ms"] = round(result.precision, 4)
            rows.append(row | {"locked": round(float((memory.synapses() > 0).mean()), 4)})
    return {"full_size": rows}
