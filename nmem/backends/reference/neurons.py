"""Neurons: any model through its methods, and the built-in one in the kernel's own arithmetic."""

from typing import Any, Protocol

import numpy as np

from nmem.backends import constants
from nmem.backends.constants import FLOOR, OFFSET, STIFF, VERTEX
from nmem.backends.plan import Node
from nmem.backends.state import CellState
from nmem.components.neurons import NeuronModel, one_by_one
from nmem.core.methods import record_class

Real = np.ndarray | np.float32


class Neurons(Protocol):
    """A population, for the length of one stretch."""

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None: ...

    def step(self, refractory: np.ndarray) -> np.ndarray:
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
        kind = record_class([*self.names, "refractory"])
        self.cells: list[Any] = [kind() for _ in range(node.size)]
        for cell, values in zip(self.cells, state.variables.T.tolist()):
            for name, value in zip([*self.names, "refractory"], [*values, False]):
                setattr(cell, name, value)

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None:
        for neuron in np.flatnonzero(weights):
            self.models[neuron].receive(self.cells[neuron], float(weights[neuron]), inhibitory)

    def step(self, refractory: np.ndarray) -> np.ndarray:
        at_threshold = []
        for model, cell, resting in zip(self.models, self.cells, refractory.tolist()):
            cell.refractory = resting
            model.step(cell, self.dt)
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


def _fma(a: Real, b: Real, c: Real) -> np.ndarray:
    """``a * b + c``, rounded to float32 once, as a processor's fused instruction does."""
    return (np.multiply(a, b, dtype=np.float64) + c).astype(np.float32)


class LIFNeurons:
    """`constants` explains the units and the series."""

    def __init__(self, node: Node, state: CellState) -> None:
        self.cell, self.state = constants.membrane(node), state

    def receive(self, weights: np.ndarray, inhibitory: bool) -> None:
        for row in (1, 3) if inhibitory else (0, 2):
            g = self.state.conductances[row]
            g[:] = _fma(weights, self.cell.gains[row], g)

    def step(self, refractory: np.ndarray) -> np.ndarray:
        cell, v, g, one = self.cell, self.state.v, self.state.conductances, np.float32(1)
        exc, inh = g[0], g[1]
        if cell.gains[2]:
            exc, inh = exc - g[2], inh - g[3]
        rate = exc + inh + cell.leak
        slope = _fma(-rate, v, _fma(inh, cell.e_inh, cell.leak_pull))
        share = _fma(rate - VERTEX, rate - VERTEX, OFFSET)
        if (stiff := rate > STIFF).any():
            series = _fma(rate + VERTEX, rate + VERTEX, OFFSET)
            share = np.where(stiff, one / (one / series + rate), share)
        v[:] = np.where(refractory, v, _fma(slope, share, v))
        rows = slice(4 if cell.gains[2] else 2)
        g[rows] = _fma(g[rows], cell.decays[rows, None], FLOOR)
        return v >= cell.v_thresh

    def gap(self, neuron: int) -> float:
        return self.cell.v_thresh - self.state.v[neuron]

    def reset(self, neuron: int) -> None:
        self.state.v[neuron] = self.cell.v_reset

    def voltage(self, neurons: np.ndarray) -> np.ndarray:
        return self.state.v[neurons] + self.cell.e_exc

    def suspend(self) -> None:
        pass


def neurons_of(node: Node, state: CellState) -> Neurons:
    return (LIFNeurons if constants.is_plain_lif(node.component) else DescribedNeurons)(node, state)
