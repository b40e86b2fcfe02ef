"""Reading the plastic synapses of a population, its projections one under another."""

import numpy as np

from nmem.backends.plan import Node
from nmem.components.rules import Plastic
from nmem.core.guard import holding


def states(node: Node) -> np.ndarray:
    """Each :class:`SynapseState`, by (channel, neuron)."""
    with holding(matrix.lock for matrix in node.matrices):
        return _stacked(
            [
                each.as_matrix(each.synapse.states(each.matrix), node.size)
                for each in node.projections
                if isinstance(each.synapse, Plastic) and each.matrix
            ]
        )


def weights(node: Node) -> np.ndarray:
    """Each weight in µS, by (channel, neuron)."""
    with holding(matrix.lock for matrix in node.matrices):
        plastic = [each for each in node.projections if each.matrix]
        return _stacked([each.as_matrix(each.weights(), node.size) for each in plastic])


def _stacked(matrices: list[np.ndarray]) -> np.ndarray:
    return matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
