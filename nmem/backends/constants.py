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

# With conductances held for a step, V moves (1 - exp(-r)) / r of its slope, where r is their sum
# times dt / cm. To third order that is 1 - r / 2 + r² / 6. Holding conductances times SCALE turns
# it into (rate - VERTEX)² + OFFSET, which takes one multiplication.
SCALE = 6 ** (-1 / 3)
VERTEX, OFFSET = np.float32(1.5 * SCALE), np.float32(3.75 * SCALE**2)

# Above this rate, the series gives way to a stable quotient.
STIFF = np.float32(0.5 * SCALE)


class Membrane(NamedTuple):
    """Conductances are held times SCALE dt / cm, as their mean over the coming step.

    Voltages are measured from `e_exc`, where excitation has no pull to compute.
    """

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
    leak = np.float32(SCALE * dt / cell.tau_m)
    return Membrane(
        decays=decays.astype(np.float32),
        gains=(SCALE * peaks * taus * (1 - decays) / cell.cm).astype(np.float32),
        leak=leak,
        leak_pull=leak * np.float32(cell.v_rest - cell.e_exc),
        e_exc=np.float32(cell.e_exc),
        e_inh=np.float32(cell.e_inh - cell.e_exc),
        v_rest=np.float32(cell.v_rest - cell.e_exc),
        v_reset=np.float32(cell.v_reset - cell.e_exc),
        v_thresh=np.float32(cell.v_thresh - cell.e_exc),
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
