"""Reading and setting the plastic synapses of a population, its projections one under another."""

import copy

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem.backends.plan import Node, Projection
from nmem.backends.teaching import count_potentiated
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import LearningRule, Plastic
from nmem.core import checks
from nmem.core.guard import holding, uninterrupted
from nmem.errors import InvalidValueError
from nmem.learnt.store import Store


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


def set_weights(node: Node, given: ArrayLike) -> None:
    """The reverse of :func:`weights`. Entries where there is no synapse are ignored."""
    plastic = [each for each in node.projections if each.matrix]
    heights = [each.source_size for each in plastic]
    name, shape = f"the weights of {node.name!r}", (sum(heights), node.size)
    matrix = checks.finite_array(name, given)
    if matrix.shape not in ((), shape):
        raise InvalidValueError(
            f"{name} must be a number, or have shape {shape}, got {matrix.shape}"
        )
    if isinstance(node.component, LIFPopulation):
        checks.real(f"{name}, which are conductances,", matrix.min(), 0)
    blocks = np.split(np.broadcast_to(matrix, shape), np.cumsum(heights)[:-1])
    with holding(store.lock for store in node.matrices), uninterrupted():
        drafts = [_with_weights(*each) for each in zip(plastic, blocks)]
        for projection, draft in zip(plastic, drafts):
            assert projection.matrix
            projection.matrix.overwrite(draft)


def _with_weights(projection: Projection, block: np.ndarray) -> Store:
    """A copy of its store, so that a refusal changes nothing."""
    rule, fanout, store = projection.synapse, projection.fanout, copy.deepcopy(projection.matrix)
    assert isinstance(rule, Plastic) and store
    if fanout is not None:
        block = block[fanout.channels % len(block), fanout.neurons][None]
    rule.set_weights(store, block)
    if isinstance(rule, LearningRule) and "values" in store.arrays:
        count_potentiated(attrs.evolve(projection, matrix=store))
    return store


def _stacked(matrices: list[np.ndarray]) -> np.ndarray:
    return matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
