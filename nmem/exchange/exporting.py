"""A trained memory as a NIR graph."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nmem.backends.membrane import is_plain_lif
from nmem.backends.routing import played
from nmem.components.neurons import LIFPopulation, peak_factor, per_neuron
from nmem.core import extras, limits
from nmem.errors import InvalidTypeError, InvalidValueError
from nmem.graph.planning import make_plan
from nmem.memory import racing, trials
from nmem.memory.associative import AssociativeMemory

_CYCLES = 3
# Tuned on random pairs, with `balanced` at half of its rated load.
_DRIVING_LEVEL = 0.4  # of the way to threshold, where a conductance becomes a current
_SELF_INHIBITION = 8.0  # thresholds; it stands in for the refractory period


def to_nir(memory: Any) -> Any:
    """What a memory has learnt, as a ``nir.NIRGraph`` from its key's channels to its neurons.

    `memory` is an :class:`~nmem.AssociativeMemory`, a :class:`~nmem.LongTermMemory`, or a
    :class:`~nmem.ValueMemory` or classifier that holds one. A long-term memory's graph has one more
    input channel, for its urge. :func:`to_frames` makes the input. It needs the ``nir`` extra.
    """
    nir, memory = extras.require("nir", "nir"), _exportable(memory)
    cell, dt = _cells_of(memory), memory.key_code.dt
    with memory.lock:
        charges, leak = _charges_and_leak(memory, cell)
    # With these shares lost in a step, an importer's Euler steps decay as the equation does.
    current_lost, voltage_lost = -np.expm1(-dt / cell.tau_exc), -np.expm1(-dt * leak)
    ones = np.ones(cell.size, np.float32)
    neurons = nir.CubaLIF(
        tau_syn=ones * float(dt / 1000 / current_lost),
        tau_mem=ones * float(dt / 1000 / voltage_lost),
        w_in=ones / float(current_lost),
        r=ones / float(voltage_lost),
        v_leak=np.zeros_like(ones),
        v_threshold=ones,
    )
    if memory.timed:  # a loop must be a subgraph, or snnTorch wires it wrongly
        brake = nir.Linear(np.diag(ones * float(-_SELF_INHIBITION * current_lost)))
        edges = [("input", "lif"), ("lif", "brake"), ("brake", "lif"), ("lif", "output")]
        neurons = _graph(nir, cell.size, cell.size, {"lif": neurons, "brake": brake}, edges)
    synapses = nir.Linear(np.ascontiguousarray(charges.T * current_lost, np.float32))
    edges = [("input", "synapses"), ("synapses", "cells"), ("cells", "output")]
    graph = _graph(nir, len(charges), cell.size, {"synapses": synapses, "cells": neurons}, edges)
    graph.metadata = {"dt": dt / 1000, "steps_in_a_cycle": memory.key_code.steps}
    return graph


def to_frames(memory: Any, keys: Iterable[Any]) -> np.ndarray:
    """The input with which the graph of :func:`to_nir` recalls these patterns.

    It holds spike counts, by (step, key, input channel). A short-term memory answers in the second
    of the three cycles. In a long-term memory, the neuron that fires first wins.
    """
    memory = _exportable(memory)
    code = memory.key_code
    asked = [memory.question(key, _CYCLES) for key in trials.signals("key", keys, code)]
    shape = max((each.steps for each in asked), default=0), len(asked), code.m + (not memory.timed)
    limits.require_memory("these frames", np.prod(shape, dtype=float))
    frames = np.zeros(shape, np.uint8)
    for index, question in enumerate(asked):
        for name, feed in question.feeds.items():
            steps, channels = played(feed, range(question.steps))
            np.add.at(frames[:, index], (steps, channels + code.m * (name == "urge")), 1)
    return frames


def _exportable(given: Any) -> AssociativeMemory:
    memory = getattr(given, "memory_", getattr(given, "memory", given))
    if memory is None:
        raise InvalidValueError("nothing has been stored, so there is nothing to export")
    if not isinstance(memory, AssociativeMemory):
        raise InvalidTypeError(f"only a memory can be exported, got a {type(given).__name__}")
    return memory


def _cells_of(memory: AssociativeMemory) -> LIFPopulation:
    for name, part in memory.circuit_wiring().nodes.items():
        if name not in ("key", "teacher", "urge", "fold", "cells"):
            raise InvalidValueError(
                f"cannot export the node {name!r}: NIR has no {type(part).__name__}"
            )
    cell = memory.parameters.cells
    if not (isinstance(cell, LIFPopulation) and is_plain_lif(cell)) or per_neuron(cell):
        raise InvalidValueError(
            f"cannot export the node 'cells', a {type(cell).__name__}: only a LIFPopulation whose "
            "neurons are all alike has a twin in NIR"
        )
    return cell


def _charges_and_leak(memory: AssociativeMemory, cell: LIFPopulation) -> tuple[np.ndarray, float]:
    """What each spike brings each neuron, in thresholds; and the share that leaks in a ms."""
    code, node = memory.key_code, make_plan(memory.circuit_wiring()).nodes["cells"]
    pooled = node.pooled_weights(memory.parameters.inhibition)[0, node.load()]
    opened, shut = (_area(cell, fall) for fall in (cell.tau_exc, cell.tau_inh))
    excitation, inhibition = memory.weights() * opened, pooled * shut
    gap = cell.v_thresh - cell.v_rest
    level = cell.v_rest + _DRIVING_LEVEL * gap
    up, down = ((reversal - level) / (cell.cm * gap) for reversal in (cell.e_exc, cell.e_inh))
    charges = excitation * up + inhibition * down
    if not memory.timed:
        urge = np.full(cell.size, racing.race(code).weight * opened * up, np.float32)
        return np.vstack([charges, urge]), 1 / cell.tau_m
    # A key that plays on holds conductances open, through which the neuron leaks faster.
    shunt = code.n / code.cycle * float(excitation.mean() + inhibition.mean()) / cell.cm
    return charges, 1 / cell.tau_m + shunt


def _area(cell: LIFPopulation, fall: float) -> float:
    """Under the conductance of a spike of weight 1 (ms)."""
    return float(peak_factor(cell.tau_rise, fall) * (fall - cell.tau_rise))


def _graph(nir: Any, inputs: int, outputs: int, nodes: dict, edges: list) -> Any:
    ends = {"input": nir.Input(np.array([inputs])), "output": nir.Output(np.array([outputs]))}
    return nir.NIRGraph(ends | nodes, edges)
