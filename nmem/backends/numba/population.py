"""A population as the engine sees it: the fields that last from one call to the next."""

from typing import Any

import numpy as np

from nmem.backends.host import Task
from nmem.backends.membrane import Membrane, is_plain_lif, membrane
from nmem.backends.numba import inlets
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.parts import lowered
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.plan import Node
from nmem.backends.schedule import Edge
from nmem.backends.timing import cell_timing
from nmem.components.rules import LearningRule, Mode


class Population:
    """`tile`, `inlets` and `rules` hold fields for those structs, and a few notes for Python."""

    def __init__(self, node: Node, feedback: list[Edge]) -> None:
        self.looped = {int(edge.inlet) - 1 for edge in feedback if edge.target == node.name}
        self.node, self.addresses = node, Addresses()
        model: Any = membrane(node) if is_plain_lif(node.component) else node.component
        self.inlets = [inlets.describe(node, each, self.addresses) for each in node.projections]
        self.inlets.append({})  # the teacher's
        self.rules: dict[int, Fields] = {}
        self.tile, parameters = lowered.neurons(model, node, self.addresses)
        initial, timing = model.initial(), cell_timing(node)
        rows = np.broadcast_arrays(*initial.values(), 0, timing.refractory, *parameters)
        self.rest = np.array(rows, float).reshape(len(rows), -1)  # a column, or one for each neuron
        self.tile |= {
            "size": node.size,
            "first_neuron": node.first_neuron,
            "taught_for": timing.taught_for,
            "inlet_count": len(self.inlets),
            "variables": len(initial),
            "state_rows": len(rows),
            "v_row": [*initial, "v"].index("v"),
            "v_offset": model.e_exc if isinstance(model, Membrane) else 0.0,
        }
        self.from_rest = {
            "source": self.addresses.to_read(self.rest, np.float64),
            "spread": node.size if self.rest.shape[1] > 1 else 0,
            "numbers": self.tile.get("numbers", 0),
            "resumed": False,
            "flying": 0,
        }

    def load(self) -> np.ndarray:
        """As `Node.load`, but a lone projection's own counts and not a copy."""
        stores = self.node.matrices
        return stores[0].potentiated if len(stores) == 1 else self.node.load()

    def prepare_to_learn(self) -> bool:
        """Rules are compiled only once they are needed. Returns whether they just were."""
        if self.rules:
            return False
        self.rules = {
            index: inlets.describe_learning(self.node, each, self.addresses)
            for index, each in enumerate(self.node.projections)
            if isinstance(each.synapse, LearningRule)
        }
        return True

    def only_taught(self, task: Task) -> bool:
        """Whether the neurons that the teacher leaves alone can be left out."""
        if task.observed or task.stretches[0].state:
            return False
        forgetting = task.mode == Mode.FORGET
        return all(each["gated"] or (forgetting and each["tuned"]) for each in self.rules.values())
