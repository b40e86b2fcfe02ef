"""A backend that recalls: LIF neurons in float64 NumPy, with weights that do not change."""

import numpy as np

import nmem
from nmem import backends

NEURONS: backends.Lowerings[type["ToyCells"]] = backends.Lowerings("toy")


@NEURONS.register(nmem.LIFPopulation)
class ToyCells:
    def __init__(self, node: backends.Node) -> None:
        self.node, self.cell, self.dt = node, node.component, node.place.dt
        if self.cell.tau_rise:
            raise nmem.errors.BackendError(f"toy has no rise time, and {node.name!r} has one")

    def advance(self, tasks: list[backends.Task]) -> list[list[backends.Output]]:
        (task,) = tasks
        if any(backends.played(each.teacher, each.span).size for each in task.stretches):
            raise nmem.errors.BackendError(f"toy has no teacher input for {self.node.name!r}")
        return [[self._simulate(stretch, task.watch) for stretch in task.stretches]]

    def _arriving(self, stretch: backends.Stretch) -> np.ndarray:
        """Conductance (µS) by step, excitatory or inhibitory, and neuron."""
        arriving = np.zeros((len(stretch.span), 2, self.node.size))
        for projection, train in zip(self.node.projections, stretch.inputs):
            weights = np.zeros((projection.channels, self.node.size))
            channels, neurons, values = self.node.synapse_list(projection)
            weights[channels, neurons] = values
            for step, channel in zip(*backends.played(train, stretch.span)):
                arriving[step - stretch.span.start, int(projection.inhibitory)] += weights[channel]
        return arriving

    def _simulate(self, stretch: backends.Stretch, watch: np.ndarray) -> backends.Output:
        cell, state = self.cell, stretch.state or backends.CellState.at_rest(self.node)
        variables, taus = state.read(self.node), np.array([[cell.tau_exc], [cell.tau_inh]])
        v, g = variables["v"], np.array([variables["g_exc"], variables["g_inh"]])
        kept, fired, voltage = np.exp(-self.dt / taus), [], []
        for step, arriving in zip(stretch.span, self._arriving(stretch)):
            exc, inh = (g + arriving) * (1 - kept) * taus / cell.cm
            leak, free = self.dt / cell.tau_m, state.refractory_until <= step
            goal = (leak * cell.v_rest + exc * cell.e_exc + inh * cell.e_inh) / (leak + exc + inh)
            v = np.where(free, goal + (v - goal) * np.exp(-(leak + exc + inh)), v)
            g, firing = (g + arriving) * kept, v >= cell.v_thresh
            v[firing] = cell.v_reset
            state.refractory_until[firing] = step + round(cell.tau_refrac / self.dt)
            fired.append(firing)
            voltage.append(v[watch])
        state.write(self.node, variables | {"v": v, "g_exc": g[0], "g_inh": g[1]})
        spikes = backends.Events(*np.nonzero(fired)).shifted(stretch.span.start)
        return backends.Output(spikes, np.full(spikes.size, np.nan), np.array(voltage))


def lower(plan: backends.Plan) -> backends.Executor:
    return backends.HostExecutor(
        plan, lambda nodes, _: NEURONS.require(nodes[0].component, nodes[0].name)(nodes[0])
    )


lower.learns = False  # a memory then learns on numba, and says so
