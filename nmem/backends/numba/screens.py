"""Deciding when the ceilings of `screening` hold, and what they need."""

from collections.abc import Callable

import numpy as np

from nmem.backends.constants import Membrane, membrane
from nmem.backends.host import Output, Task
from nmem.backends.numba import layout
from nmem.backends.plan import Node
from nmem.components.graded import EVER_TAUGHT, MIDDLE_LEVEL, GradedSynapse
from nmem.components.neurons import LIFPopulation
from nmem.components.synapses import PooledInhibition
from nmem.core.codes import Pattern
from nmem.core.events import Events

_OFF = layout.Screen(layout.NO_SCREEN, 0, -1, 0.0, np.zeros(0, bool), np.zeros((0, 0), np.float32))
_MOST_CEILINGS = 2**26


class Screens:
    def __init__(self, node: Node, membrane: Membrane, wanted: bool) -> None:
        cell, projections = node.component, node.projections
        assert isinstance(cell, LIFPopulation)
        self._node, self._cell, self._membrane = node, cell, membrane
        excitatory = [index for index, each in enumerate(projections) if not each.inhibitory]
        pooled = {
            index: node.pooled_weights(each.synapse)[0]
            for index, each in enumerate(projections)
            if isinstance(each.synapse, PooledInhibition)
        }
        self._excitatory, self._pooled = max(excitatory, default=0), min(pooled, default=-1)
        self._table = pooled.get(self._pooled)
        self._holds = (
            wanted
            and len(excitatory) == 1
            and projections[self._excitatory].fanout is None
            and cell.e_inh <= cell.v_rest < min(cell.e_exc, cell.v_thresh)
            and cell.tau_rise == 0 < membrane.decays[0] < 1
            and all(table.min() >= 0 for table in pooled.values())
        )

    def fresh(self, task: Task) -> layout.Screen:
        """A screen that finds the ceilings, for recalls from rest that record only spikes."""
        stretches, size = task.stretches, self._node.size
        plain = not (task.mode or len(task.watch) or stretches[0].state)
        if not (self._holds and plain) or len(stretches) * size > _MOST_CEILINGS:
            return _OFF
        if any(isinstance(each.teacher, Pattern) or each.teacher.size for each in stretches):
            return _OFF
        least = 0.0 if self._table is None else float(self._table[self._node.load()].min())
        ceilings = np.empty((len(stretches), size), np.float32)
        roles = self._excitatory, self._pooled
        return layout.Screen(layout.FIND_CEILINGS, *roles, least, self._eligible(least), ceilings)

    def _eligible(self, least_pooled: float) -> np.ndarray:
        """A neuron whose graded synapses were never taught is inhibited more than it is excited."""
        cell, gains, projections = self._cell, self._membrane.gains, self._node.projections
        excitatory = projections[self._excitatory]
        rule, store = excitatory.synapse, excitatory.matrix
        if type(rule) is GradedSynapse and store and least_pooled:
            excitation = gains[0] * MIDDLE_LEVEL * rule.w_step * (cell.e_exc - cell.v_rest)
            inhibition = gains[1] * least_pooled * (cell.v_rest - cell.e_inh)
            in_step = excitatory.links == projections[self._pooled].links
            if in_step and cell.tau_exc <= cell.tau_inh and 1.01 * excitation < inhibition:
                return store.arrays["neurons"][EVER_TAUGHT] > 0
        return np.ones(self._node.size, bool)


class Survey:
    """Recalls whose ceilings are kept, since those hold at any threshold.

    Each replay lowers them further: a neuron that stays silent has not reached that threshold.
    """

    def __init__(
        self,
        advance: Callable[[Task, Membrane, layout.Screen], list[Output]],
        task: Task,
        node: Node,
        screen: layout.Screen,
    ) -> None:
        assert isinstance(node.component, LIFPopulation)
        self._advance, self._task, self._screen = advance, task, screen
        self._cell, self._membrane = node.component, membrane(node)
        self._replayed: dict[float, dict[int, Events]] = {}
        self.spikes = [each.spikes for each in advance(task, self._membrane, screen)]

    def could_fire(self, indices: list[int], scale: float) -> np.ndarray:
        """For these stretches, the most neurons that can fire at this scale of threshold."""
        below = self._screen.ceilings[indices] < self._height(self._scaled(scale))
        return below.shape[1] - np.bitwise_count(np.packbits(below, axis=1)).sum(axis=1)

    def replay(self, indices: list[int], scale: float) -> list[Events]:
        known, scaled = self._replayed.setdefault(scale, {}), self._scaled(scale)
        if new := [index for index in indices if index not in known]:
            task = self._task._replace(stretches=[self._task.stretches[index] for index in new])
            ceilings = self._screen.ceilings[new]
            screen = self._screen._replace(stage=layout.USE_CEILINGS, ceilings=ceilings)
            fired = [each.spikes for each in self._advance(task, scaled, screen)]
            known |= zip(new, fired)
            rows = np.arange(len(new)).repeat([each.size for each in fired])
            neurons = np.concatenate([each.channels for each in fired])
            theirs = ceilings[rows, neurons]
            np.minimum(ceilings, np.nextafter(self._height(scaled), -np.inf), out=ceilings)
            ceilings[rows, neurons] = theirs
            self._screen.ceilings[new] = ceilings
        return [known[index] for index in indices]

    def _scaled(self, scale: float) -> Membrane:
        cell = self._cell.with_threshold(scale)
        return self._membrane._replace(v_thresh=np.float32(cell.v_thresh - cell.e_exc))

    @staticmethod
    def _height(cell: Membrane) -> np.float32:
        return cell.v_thresh - cell.v_rest
