"""Components' durations in whole steps, as every host backend uses them."""

from typing import Any, NamedTuple

import numpy as np

from nmem.backends.plan import Node, Projection
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule
from nmem.core import checks, clock, randomness

_ANY_INTERVAL = 2**62
LONGEST_SPAN = 2**22  # steps; float32 counts twice this far without rounding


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
