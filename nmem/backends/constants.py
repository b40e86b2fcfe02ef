"""Components' parameters as the per-step numbers that every host backend shares."""

import math
from typing import Any, NamedTuple

import numpy as np

from nmem.backends.plan import Node, Projection
from nmem.components.neurons import LIFPopulation, NeuronModel, peak_factor, per_neuron
from nmem.components.rules import LearningRule
from nmem.core import checks, clock, parts, randomness

LIF_CALLS = ("with_threshold",)  # may be overridden under tuned code, which never imitates it
_ANY_INTERVAL = 2**62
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


class CellTiming(NamedTuple):
    refractory: Any  # one for all, or an array
    taught_for: int


class RuleTiming(NamedTuple):
    delay: int
    window: int
    pot_key: int  # for the draws of intervals that a pre spike opens
    dep_key: int


def cell_timing(node: Node) -> CellTiming:
    assert isinstance(node.component, NeuronModel)
    steps = np.maximum(1, clock.to_steps(np.asarray(node.component.tau_refrac), node.place.dt))
    checks.whole("tau_refrac in steps", steps.max(), 1, LONGEST_SPAN)
    return CellTiming(
        refractory=steps if steps.ndim else int(steps),
        taught_for=node.place.period + node.place.period // 4 + 1,
    )


def is_plain_lif(component: object) -> bool:
    """Whether host backends hold these neurons' state in the units of :class:`Membrane`."""
    plain = isinstance(component, LIFPopulation) and not per_neuron(component)
    return plain and not parts.changes(component, LIFPopulation, LIF_CALLS)


def membrane(node: Node) -> Membrane:
    cell, dt = node.component, node.place.dt
    assert isinstance(cell, LIFPopulation)
    taus = np.array([cell.tau_exc, cell.tau_inh, cell.tau_rise, cell.tau_rise])
    decays = np.array([math.exp(-dt / tau) if tau else 0.0 for tau in taus])
    peaks = np.array([peak_factor(cell.tau_rise, fall) for fall in taus[:2]] * 2)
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
        **cell_timing(node)._asdict(),
    )


def rule_timing(projection: Projection, dt: float) -> RuleTiming:
    rule = projection.synapse
    assert isinstance(rule, LearningRule)
    window = _ANY_INTERVAL
    if rule.window is not None:
        window = checks.whole(
            "window in steps", clock.nearest_step(rule.window, dt), 0, LONGEST_SPAN
        )
    return RuleTiming(
        delay=checks.whole(
            "t_delay in steps", clock.nearest_step(rule.t_delay, dt), 0, LONGEST_SPAN
        ),
        window=window,
        pot_key=randomness.stream(projection.key, "pot"),
        dep_key=randomness.stream(projection.key, "dep"),
    )
