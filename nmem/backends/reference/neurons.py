"""Neurons: any model through its methods, and the built-in one as a `Membrane`."""

from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from nmem.backends.membrane import VARIABLES, is_plain_lif, membrane
from nmem.backends.plan import Node
from nmem.backends.state import CellState
from nmem.components.neurons import NeuronModel, one_by_one
from nmem.core import randomness
from nmem.core.methods import record_class


class Neurons(Protocol):
    """A population, for the length of one stretch."""

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None: ...

    def step(self, refractory: np.ndarray, step: int) -> np.ndarray:
        """Returns which neurons are at threshold."""

    def gap(self, neuron: int) -> float: ...

    def reset(self, neuron: int) -> None: ...

    def voltage(self, neurons: np.ndarray) -> np.ndarray: ...

    def suspend(self) -> None:
        """Bring the state up to date."""


class DescribedNeurons:
    def __init__(self, node: Node, state: CellState) -> None:
        assert isinstance(node.component, NeuronModel)
        self.node, self.dt, self.state = node, node.place.dt, state
        self.models, self.names = one_by_one(node.component), [*node.component.initial()]
        self.keys = node.draw_keys()
        kind = record_class([*{*self.names, "refractory", "draw"}])
        self.cells: list[Any] = [kind() for _ in range(node.size)]
        for cell, values in zip(self.cells, state.variables.T.tolist()):
            for name, value in zip([*self.names, "refractory"], [*values, False]):
                setattr(cell, name, value)

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None:
        for neuron in np.flatnonzero(weights):
            self.models[neuron].receive(self.cells[neuron], float(weights[neuron]), inhibitory)

    def step(self, refractory: np.ndarray, step: int) -> np.ndarray:
        at_threshold, draws = [], randomness.redrawn(self.keys, step).tolist()
        for model, cell, resting, draw in zip(self.models, self.cells, refractory.tolist(), draws):
            cell.refractory = resting
            if "draw" in self.names:  # the model has a variable of that name
                model.step(cell, self.dt)
            else:
                cell.draw = draw
                model.step(cell, self.dt)
                del cell.draw
            at_threshold.append(model.gap(cell) <= 0)
            cell.refractory = False
        return np.array(at_threshold)

    def gap(self, neuron: int) -> float:
        return self.models[neuron].gap(self.cells[neuron])

    def reset(self, neuron: int) -> None:
        self.models[neuron].reset(self.cells[neuron])

    def voltage(self, neurons: np.ndarray) -> np.ndarray:
        return np.array([self.cells[neuron].v for neuron in neurons])

    def suspend(self) -> None:
        self.state.variables[:] = [[getattr(c, name) for c in self.cells] for name in self.names]
        self.state.warn_of_nan(self.node)


class LIFNeurons:
    def __init__(self, node: Node, state: CellState) -> None:
        self.model, self.dt, self.state = membrane(node), node.place.dt, state
        self.cells = SimpleNamespace(**dict(zip(VARIABLES, [state.v, *state.conductances])))

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None:
        self.model.receive(self.cells, weights, inhibitory)

    def step(self, refractory: np.ndarray, step: int) -> np.ndarray:
        self.cells.refractory = refractory
        self.model.step(self.cells, self.dt, stiff=self.model.stiff_gap(self.cells).min() <= 0)
        return self.model.gap(self.cells) <= 0

    def gap(self, neuron: int) -> float:
        return self.model.gap(self.cells)[neuron]

    def reset(self, neuron: int) -> None:
        self.cells.v[neuron] = self.model.v_reset

    def voltage(self, neurons: np.ndarray) -> np.ndarray:
        return self.cells.v[neurons] + self.model.e_exc

    def suspend(self) -> None:
        self.state.v[:], *rows = (getattr(self.cells, name) for name in VARIABLES)
        self.state.conductances[:] = rows


def neurons_of(node: Node, state: CellState) -> Neurons:
    return (LIFNeurons if is_plain_lif(node.component) else DescribedNeurons)(node, state)
