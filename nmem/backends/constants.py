"""Components' parameters as the per-step numbers that every host backend shares."""

import math
from typing import NamedTuple

import numpy as np

from nmem.backends.plan import Node, Projection
from nmem.components.neurons import LIFPopulation
from nmem.components.synapses import CyclicSTDPSynapse, PooledInhibition
from nmem.core import checks, clock, randomness

LONGEST_SPAN = 2**22  # steps; float32 counts twice this far without rounding

# Added to each conductance every step, so that nothing decays into slow denormal numbers.
FLOOR = np.float32(1e-20)

# Above this rate a step, the series for the membrane update gives way to a stable quotient.
STIFF = np.float32(0.5)


class Membrane(NamedTuple):
    """Conductances are held times dt / cm, as their mean over the coming step."""

    decays: np.ndarray
    gains: np.ndarray  # what 1 µS of weight adds to each conductance
    leak: np.float32
    leak_pull: np.float32
    e_exc: np.float32
    e_inh: np.float32
    v_rest: np.float32
    v_reset: np.float32
    v_thresh: np.float32
    refractory: int
    taught_for: int


class Rule(NamedTuple):
    """One count adds `unit` steps to the time at which an accumulator will be empty."""

    unit: int
    pot_level: int
    dep_level: int
    delay: int
    window: int
    pot_chance: np.ndarray  # of a pairing at each interval in steps, out of 2 ** 32
    dep_chance: np.ndarray
    pot_key: int
    dep_key: int


def peak_factor(rise: float, fall: float) -> float:
    """What scales a difference of exponentials to a peak of one."""
    if rise == 0:
        return 1.0
    peak = math.log(fall / rise) * rise * fall / (fall - rise)
    return 1 / (math.exp(-peak / fall) - math.exp(-peak / rise))


def membrane(node: Node) -> Membrane:
    cell, dt = node.component, node.place.dt
    assert isinstance(cell, LIFPopulation)
    taus = np.array([cell.tau_exc, cell.tau_inh, cell.tau_rise, cell.tau_rise])
    decays = np.array([math.exp(-dt / tau) if tau else 0.0 for tau in taus])
    peaks = np.array([peak_factor(cell.tau_rise, fall) for fall in taus[:2]] * 2)
    refractory = max(1, clock.nearest_step(cell.tau_refrac, dt))
    return Membrane(
        decays=decays.astype(np.float32),
        gains=(peaks * taus * (1 - decays) / cell.cm).astype(np.float32),
        leak=np.float32(dt / cell.tau_m),
        leak_pull=np.float32(dt / cell.tau_m * cell.v_rest),
        e_exc=np.float32(cell.e_exc),
        e_inh=np.float32(cell.e_inh),
        v_rest=np.float32(cell.v_rest),
        v_reset=np.float32(cell.v_reset),
        v_thresh=np.float32(cell.v_thresh),
        refractory=checks.whole("tau_refrac in steps", refractory, 1, LONGEST_SPAN),
        taught_for=node.place.period + node.place.period // 4 + 1,
    )


def rule(projection: Projection, dt: float) -> Rule:
    synapse = projection.synapse
    assert isinstance(synapse, CyclicSTDPSynapse)
    unit = max(1, min(2**50, clock.nearest_step(1000 / synapse.decay, dt)))
    window = checks.whole(
        "window in steps", clock.nearest_step(synapse.window, dt), 0, LONGEST_SPAN
    )
    intervals = np.arange(window + 1) * dt
    return Rule(
        unit=unit,
        pot_level=max(1, round(synapse.pot_threshold * unit)),
        dep_level=max(1, round(synapse.dep_threshold * unit)),
        delay=clock.nearest_step(synapse.t_delay, dt),
        window=window,
        pot_chance=np.round(np.exp(-intervals / synapse.tau_pot) * 2**32).astype(np.uint64),
        dep_chance=np.round(np.exp(-intervals / synapse.tau_dep) * 2**32).astype(np.uint64),
        pot_key=randomness.stream(projection.key, "pot"),
        dep_key=randomness.stream(projection.key, "dep"),
    )


def pooled_weights(node: Node, synapse: PooledInhibition) -> np.ndarray:
    """Untaught and taught weights, indexed by a neuron's number of potentiated synapses."""
    fan_in = sum(len(matrix.packed) for matrix in node.matrices)
    return synapse.weights(np.arange(fan_in + 1) / max(1, fan_in))


def potentiated(node: Node) -> np.ndarray:
    """Each neuron's number of potentiated synapses."""
    return sum((matrix.potentiated for matrix in node.matrices), np.zeros(node.size, np.int64))
