"""Random numbers for the methods of your own neurons and rules.

A *draw* is a number that is uniform from 0 to 1. A neuron's ``step`` finds one in ``cell.draw``,
and a rule's hook in ``event.draw``. Each is a hash of the network's seed, the node's name, the
neuron and the step, so every backend gets the same ones. These functions make more of one draw.

>>> round(uniform(0.25, 0), 3), round(uniform(0.25, 1), 3), round(normal(0.25), 3)
(0.721, 0.171, -0.911)
"""

import math

from nmem.core.formulas import redraw

__all__ = ["normal", "uniform"]


def uniform(draw: float, number: int = 0) -> float:
    """Another draw. Each whole `number` gives an independent one."""
    return redraw(draw, number)


def normal(draw: float, number: int = 0) -> float:
    """A standard normal draw. Each `number` from 0 up gives an independent one."""
    # Negative counters keep these apart from the uniform draws of the same number.
    radius = math.sqrt(-2 * math.log(redraw(draw, -2 * number - 1)))
    return radius * math.cos(2 * math.pi * redraw(draw, -2 * number - 2))
