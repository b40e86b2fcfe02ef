"""Noticing a rule that takes weights below zero, which makes a voltage run away."""

import warnings

import numpy as np

from nmem.backends.plan import Node
from nmem.backends.state import CellState
from nmem.components.neurons import LIFPopulation
from nmem.errors import InvalidValueError, NmemWarning


def refuse_runaway(node: Node, state: CellState) -> None:
    voltage = state.v if len(state.v) else state.variables[:1]
    if not np.isfinite(voltage).all() and (problem := _negative_weights(node)):
        raise InvalidValueError(f"a voltage has run away: {problem}")


def warn_of_negative_weights(node: Node) -> None:
    """For runs from rest, which keep no voltages to look at."""
    if problem := _negative_weights(node):
        warnings.warn(problem, NmemWarning, stacklevel=2)


def _negative_weights(node: Node) -> str | None:
    for projection in node.projections if isinstance(node.component, LIFPopulation) else ():
        rule = type(projection.synapse)
        is_users_own = projection.matrix and not rule.__module__.startswith("nmem.")
        if is_users_own and (lowest := projection.weights().min(initial=0)) < 0:
            return (
                f"{rule.__name__} has taken a weight into {node.name!r} to {lowest:g} µS, and a "
                "conductance cannot be negative. Give the rule a floor, as in max(weight, 0.0)"
            )
    return None
