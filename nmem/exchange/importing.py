"""A NIR graph as a network.

Each of its spiking nodes becomes a population. The nodes between them have no state, so they are
multiplied out into the weights of edges.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nmem.components.connectivity import SparseConnectivity
from nmem.components.inputs import Input
from nmem.components.synapses import StaticSynapse
from nmem.core import checks, clock, extras, limits
from nmem.core.codes import CyclicCode
from nmem.core.spikes import Spikes
from nmem.errors import GraphError, InvalidTypeError, InvalidValueError, LimitError
from nmem.exchange import reading
from nmem.exchange.neurons import SPIKING, neurons_for
from nmem.graph.network import Network


def from_nir(
    graph: Any,
    step: float = 1e-4,
    *,
    subtract: bool = False,
    dt: float = 0.1,
    cycle: float = 35.0,
) -> Network:
    """A network with the nodes ``input`` and ``output``, from a ``nir.NIRGraph`` or its file.

    Each step of the network is one step of the graph. A spiking node keeps its name, with ``_`` for
    any dot, and its neurons are numbered in the order of its flattened shape. It needs the ``nir``
    extra.

    :param step: the step that the graph was made for, in its own unit of time. No file records it.
    :param subtract: whether a spike subtracts the threshold. Otherwise it resets to ``v_reset``.
    :param dt: the network's step (ms). Give it, and `cycle`, those of any network that it joins.
    """
    nir = extras.require("nir", "nir")
    checks.real("step", step, 0, strict=True)
    checks.flag("subtract", subtract)
    graph = reading.read(Path(graph)) if isinstance(graph, str | os.PathLike) else graph
    if not isinstance(graph, nir.NIRGraph):
        raise InvalidTypeError(f"expected a NIRGraph or its file, got a {type(graph).__name__}")
    flat = _Flattened(graph, step)
    names = _names(flat)
    network = Network(input="input", output="output")
    network.add(input=Input(CyclicCode(1, flat.size(flat.first), cycle, dt)))
    for name in flat.spiking:
        with _naming(name, flat.nodes[name]):
            cells = neurons_for(flat.nodes[name], flat.heard(name).bias, step, subtract)
        network.add(**{names[name]: cells})
    for name in flat.spiking:
        for (source, delay), matrix in flat.heard(name).paths.items():
            closes_loop = flat.order.index(source) >= flat.order.index(name)
            span = clock.span_ms(max(delay, closes_loop), dt)
            _connect(network, names[source], names[name], matrix, span)
    source, delay = flat.final_spikes()
    network.add(output=Input(CyclicCode(1, flat.size(source), cycle, dt)))
    return network.connect(names[source], "output", delay=clock.span_ms(delay, dt))


def from_frames(frames: ArrayLike, dt: float = 0.1) -> Spikes:
    """A spike train from whole counts, by (step, channel...), as NIR's frameworks hold their input.

    >>> from_frames([[0, 1], [2, 0]]).channels
    array([1, 0, 0])
    """
    counts = checks.finite_array("the frames", frames)
    if counts.ndim < 2 or not counts.size or (counts < 0).any() or (counts % 1).any():
        raise InvalidValueError(
            f"frames are whole numbers of spikes by (step, channel...), got shape {counts.shape} "
            f"and values from {counts.min(initial=0):g} to {counts.max(initial=0):g}"
        )
    limits.require_memory("these spikes", 48 * counts.sum())
    counts = counts.reshape(len(counts), -1).astype(np.int64)
    steps, channels = (each.repeat(counts[counts > 0]) for each in counts.nonzero())
    return Spikes(channels, clock.to_ms(steps, dt), counts.shape[1], clock.span_ms(len(counts), dt))


def _connect(network: Network, source: str, target: str, matrix: Any, delay: float) -> None:
    """A weight has no sign in nmem, so the negative ones go on an edge that inhibits."""
    for sign in 1, -1:
        if (weights := (sign * matrix.T).tocsr().maximum(0)).nnz:
            synapse = StaticSynapse(1.0, inhibitory=sign < 0)
            network.connect(source, target, synapse, delay, SparseConnectivity(weights))


def _names(flat: "_Flattened") -> dict[str, str]:
    names = {flat.first: "input"}
    for name in flat.spiking:
        ours = name.replace(".", "_").replace("/", "_") or "_"
        while ours in ("output", *names.values()):
            ours += "_"
        names[name] = ours
    return names


@contextmanager
def _naming(name: str, node: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LimitError, ZeroDivisionError) as error:
        kind = LimitError if isinstance(error, LimitError) else GraphError
        raise kind(f"cannot import the {type(node).__name__} node {name!r}: {error}") from None


class _Signal(NamedTuple):
    """A sum of spikes: a matrix for each source and delay in steps, and a constant."""

    paths: dict[tuple[str, int], Any]
    bias: np.ndarray


class _Flattened:
    """A graph with its subgraphs opened, and what each of its nodes sends."""

    def __init__(self, graph: Any, step: float) -> None:
        import networkx

        self._step, self._wiring = step, networkx.DiGraph()
        self.nodes: dict[str, Any] = {}
        self.first, self._last = self._open(graph, "")
        self.order = list(networkx.dfs_postorder_nodes(self._wiring, self.first))[::-1]
        for name in sorted(self.nodes.keys() - set(self.order)):
            raise GraphError(f"cannot import the node {name!r}: no input reaches it")
        self.spiking = [name for name in self.order if _kind(self.nodes[name]) in SPIKING]
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._sent: dict[str, _Signal] = {}
        self._maps: dict[str, Any] = {}
        for name in self.order:
            with _naming(name, self.nodes[name]):
                self._take_in(name)
        stateless = self._wiring.subgraph(self._maps)
        if not networkx.is_directed_acyclic_graph(stateless):
            name = networkx.find_cycle(stateless)[0][0]
            raise GraphError(f"cannot import the loop through {name!r}: it has no neurons")
        for name in networkx.topological_sort(stateless):
            with _naming(name, self.nodes[name]):
                self._sent[name] = self._mapped(name)

    def _open(self, graph: Any, prefix: str) -> tuple[str, str]:
        """Take in a graph's nodes and edges. Returns the names of its input and its output."""
        ends = {}
        for name, node in graph.nodes.items():
            if _kind(node) == "NIRGraph":
                ends[name] = self._open(node, f"{prefix}{name}.")
            else:
                ends[name] = (prefix + name,) * 2
                self.nodes[prefix + name] = node
                self._wiring.add_node(prefix + name)
        for source, target in graph.edges:
            for name in {source, target} - ends.keys():
                raise GraphError(f"an edge ends at {prefix + name!r}, which is not in the graph")
            self._wiring.add_edge(ends[source][1], ends[target][0])
        if len(graph.inputs) != 1 or len(graph.outputs) != 1:
            raise GraphError(
                f"cannot import {repr(prefix[:-1]) if prefix else 'the graph'}: it needs one Input "
                f"and one Output, and has {list(graph.inputs)} and {list(graph.outputs)}"
            )
        return prefix + next(iter(graph.inputs)), prefix + next(iter(graph.outputs))

    def size(self, name: str) -> int:
        return math.prod(self._shapes[name])

    def _take_in(self, name: str) -> None:
        """Work out a node's shape, from that of a node before it."""
        from scipy import sparse  # slow to import

        from nmem.exchange.linear import map_of

        node = self.nodes[name]
        if name == self.first:
            sides = np.ravel(node.input_type["input"]).tolist()
            shape = tuple(checks.whole("a side of its shape", each, 1) for each in sides)
            checks.whole("its size", math.prod(shape), 1, limits.SIZE)
        else:
            shape = next(self._shapes[n] for n in self._wiring.pred[name] if n in self._shapes)
        if name == self.first or name in self.spiking:
            size = math.prod(shape)
            self._sent[name] = _Signal({(name, 0): sparse.eye_array(size)}, np.zeros(size))
        else:
            self._maps[name] = map_of(node, shape)
            shape = self._maps[name].shape
        self._shapes[name] = shape

    def heard(self, name: str) -> _Signal:
        """The sum of all that reaches a node."""
        wanted = self._maps[name].matrix.shape[1] if name in self._maps else self.size(name)
        paths, bias = dict[tuple[str, int], Any](), np.zeros(wanted)
        for source in self._wiring.pred[name]:
            if self.size(source) != wanted:
                raise InvalidValueError(
                    f"it takes {wanted} inputs, and {source!r} sends {self.size(source)}"
                )
            bias += self._sent[source].bias
            for path, matrix in self._sent[source].paths.items():
                paths[path] = paths[path] + matrix if path in paths else matrix
        return _Signal(paths, bias)

    def _mapped(self, name: str) -> _Signal:
        own, heard = self._maps[name], self.heard(name)
        paths: dict[tuple[str, int], Any] = {}
        for wait, matrix in self._by_delay(name):
            for (source, delay), earlier in heard.paths.items():
                path, product = (source, delay + wait), matrix @ earlier
                paths[path] = paths[path] + product if path in paths else product
        return _Signal(paths, own.matrix @ heard.bias + own.bias)

    def _by_delay(self, name: str) -> Iterator[tuple[int, Any]]:
        """A node's matrix, in one part for each number of steps by which it holds spikes back."""
        from scipy import sparse

        node, matrix = self.nodes[name], self._maps[name].matrix
        if _kind(node) != "Delay":
            yield 0, matrix
            return
        delays = checks.finite_array("its delay", node.delay).ravel()
        waits = np.broadcast_to(np.rint(delays / self._step), self.size(name))
        for wait in np.unique(waits).tolist():
            steps = checks.whole("its delay in steps", int(wait), 0, limits.RUN_STEPS)
            yield steps, sparse.diags_array(1.0 * (waits == wait))

    def final_spikes(self) -> tuple[str, int]:
        """The node whose spikes are the graph's output, and their delay."""
        paths, bias = self._sent[self._last]
        (path, matrix), *others = paths.items()
        is_square = matrix.shape[0] == matrix.shape[1]
        is_plain = is_square and (matrix.diagonal() == 1).all() and abs(matrix).sum() == len(bias)
        if others or bias.any() or not is_plain:
            name = next(iter(self._wiring.pred[self._last]))
            raise GraphError(
                f"cannot import the {_kind(self.nodes[name])} node {name!r}: it ends the graph, "
                "whose output must be the spikes of one node"
            )
        return path


def _kind(node: Any) -> str:
    return type(node).__name__
