"""Probes of any state variable, which every host backend gets by running in short pieces."""

from typing import NamedTuple

import numpy as np

from nmem.backends.plan import BUILT_IN_PROBES, Node, Plan
from nmem.backends.protocol import Recording
from nmem.backends.state import RunState


class StateProbe(NamedTuple):
    node: Node
    variable: str
    neurons: np.ndarray

    @property
    def of_neurons(self) -> bool:
        """Then it samples after each step. A probe of synapses does after each cycle."""
        return self.variable in self.node.variables

    def sample(self, state: RunState, recording: Recording, last: bool) -> None:
        node, variable = self.node, self.variable
        if self.of_neurons:
            values = state.cells[node.name].read(node)[variable]
        elif last or state.step % node.place.period == 0:
            own = (each for each in node.projections if variable in each.variables)
            values = np.concatenate(
                [each.as_matrix(each.state(variable), node.size) for each in own]
            )
        else:
            return
        recording.states.setdefault((node.name, variable), []).append(values[..., self.neurons])


def state_probes(plan: Plan) -> list[StateProbe]:
    return [
        StateProbe(plan.nodes[name], variable, neurons)
        for (name, variable), neurons in plan.probes.items()
        if variable not in BUILT_IN_PROBES and neurons is not None
    ]
