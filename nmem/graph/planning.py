"""Checking a network, and turning it into the plan that backends lower."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from nmem.backends.plan import Link, Node, Plan, Projection, Variable
from nmem.components.inputs import Port, Teacher
from nmem.components.matrix import SynapseMatrix
from nmem.components.neurons import LIFPopulation
from nmem.components.stages import Place, PoissonNoiseSource, Stage
from nmem.components.synapses import CyclicSTDPSynapse, StaticSynapse
from nmem.core import checks, clock, limits, randomness
from nmem.core.codes import CyclicCode
from nmem.errors import GraphError, InvalidValueError
from nmem.graph.wiring import Bundle, Flat, Wiring

_BYTES_PER_NEURON = 200


def make_plan(wiring: Wiring) -> Plan:
    """Raises :class:`GraphError`, naming both ends of a bad edge."""
    return _Planner(wiring).plan()


def _bad_edge(source: str, target: str, problem: object) -> GraphError:
    return GraphError(f"edge {source!r} -> {target!r}: {problem}")


class _Planner:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.flat = wiring, Flat.of(wiring)
        self.components = self.flat.components
        if not self.components:
            raise GraphError("the network has no nodes")
        self.timing = self._timing()
        self.incoming: dict[str, list[Bundle]] = {name: [] for name in self.components}
        for bundle in self.flat.bundles:
            self.incoming[bundle.target].append(bundle)
        self.links = {
            name: [link for bundle in bundles for link in self._links(bundle)]
            for name, bundles in self.incoming.items()
        }
        self.ancestors = {name: self._ancestors(name) for name in self.components}
        self.sizes_in: dict[str, int] = {}
        self.sizes: dict[str, int] = {}
        self.owners: dict[int, str] = {}

    def plan(self) -> Plan:
        order, loop_delay = self._order()
        self._infer_sizes(order)
        limits.require_memory("this network", _BYTES_PER_NEURON * sum(self.sizes.values()))
        for bundle in self.flat.bundles:
            for source in bundle.sources:
                if problem := self._problem(source, bundle):
                    raise _bad_edge(source, bundle.target, problem)
        nodes = {name: self._node(name) for name in order}
        return Plan(
            nodes=nodes,
            dt=self.timing.dt,
            period=self.timing.steps,
            loop_delay=loop_delay,
            aliases=self.flat.outputs,
            entries=self.flat.inputs,
            probes=self._probes(nodes),
        )

    def _timing(self) -> CyclicCode:
        codes = {name: c.code for name, c in self.components.items() if isinstance(c, Port)}
        first, model = next(iter(codes.items()), ("", CyclicCode()))
        cycle, dt = self.wiring.cycle or model.cycle, self.wiring.dt or model.dt
        owner = "the network" if (cycle, dt) != (model.cycle, model.dt) else repr(first)
        for name, code in codes.items():
            if (code.cycle, code.dt) != (cycle, dt):
                raise GraphError(
                    f"{owner} has a cycle of {cycle:g} ms and a step of {dt:g} ms, but {name!r} "
                    f"has {code.cycle:g} and {code.dt:g}; a network keeps one clock"
                )
        return CyclicCode(1, 1, cycle, dt)

    def _links(self, bundle: Bundle) -> tuple[Link, ...]:
        links = []
        for source, delay in zip(bundle.sources, bundle.connection.delays, strict=True):
            try:
                steps = clock.exact_steps("the delay", delay, self.timing.dt)
                links.append(Link(source, checks.whole("the delay", steps, 0, limits.RUN_STEPS)))
            except InvalidValueError as error:
                raise _bad_edge(source, bundle.target, error) from None
        return tuple(links)

    def _ancestors(self, name: str) -> set[str]:
        found: set[str] = set()
        unvisited = [name]
        while unvisited:
            sources = {link.source for link in self.links[unvisited.pop()]} - found
            found |= sources
            unvisited += sources
        return found

    def _order(self) -> tuple[list[str], int | None]:
        sorter: TopologicalSorter[str] = TopologicalSorter()
        loop_delays = []
        for name, links in self.links.items():
            sorter.add(name)
            for source, delay in links:
                if delay and name in self.ancestors[source]:
                    loop_delays.append(delay)
                else:
                    sorter.add(name, source)
        try:
            return list(sorter.static_order()), min(loop_delays, default=None)
        except CycleError as error:
            loop = error.args[1]
            problem = f"the loop {' -> '.join(loop)} needs a delay on one of its edges"
            raise _bad_edge(loop[0], loop[1], problem) from None

    def _infer_sizes(self, order: list[str]) -> None:
        for name, component in self.components.items():
            if not isinstance(component, Stage):
                size = component.code.m if isinstance(component, Port) else component.size
                self.sizes[name] = self.sizes_in[name] = size
        waiting = [name for name in order if name not in self.sizes]
        while waiting:
            fed = [n for n in waiting if any(link.source in self.sizes for link in self.links[n])]
            name = min(waiting, key=lambda n: bool(self.links[n]) and n not in fed)
            known = [self.sizes[source] for source, _ in self.links[name] if source in self.sizes]
            stage = self.components[name]
            assert isinstance(stage, Stage)
            self.sizes_in[name] = stage._input_size() or (known[0] if known else 0)
            size = stage.output_size(self.sizes_in[name])
            if not size:
                raise GraphError(f"stage {name!r} has no input, so its size is unknown")
            self.sizes[name] = checks.whole(f"the size of {name!r}", size, 1, limits.SIZE)
            waiting.remove(name)

    def _problem(self, source: str, bundle: Bundle) -> str | None:
        target, synapse = self.components[bundle.target], bundle.connection.synapse
        size, wanted = self.sizes[source], self.sizes_in[bundle.target]
        if isinstance(target, PoissonNoiseSource) or not getattr(target, "_takes_spikes", True):
            return f"a {type(target).__name__} takes no spikes"
        if not isinstance(target, LIFPopulation):
            if synapse is not None:
                return f"only an edge into a population has synapses, not a {type(target).__name__}"
        elif synapse is None:
            if not isinstance(self.components[source], Teacher):
                return "an edge into a population needs via=<synapse>, or a Teacher as its source"
        elif not (isinstance(synapse, StaticSynapse) and synapse.one_to_one):
            wanted = self.sizes[bundle.sources[0]]
        if size != wanted:
            return f"it carries {size} channels where {wanted} are expected"
        neurons = self.sizes[bundle.target]
        if isinstance(synapse, StaticSynapse):
            shape = (neurons,) if synapse.one_to_one else (size, neurons)
            if synapse.weight.shape not in ((), shape):
                return f"its weights have shape {synapse.weight.shape}, not {shape}"
        matrix = bundle.connection.matrix
        if matrix is not None and matrix.packed.shape != (size, neurons):
            return f"its learnt synapses have shape {matrix.packed.shape}, not {(size, neurons)}"
        return None

    def _node(self, name: str) -> Node:
        direct = [b for b in self.incoming[name] if b.connection.synapse is None]
        projections: list[Projection] = []
        for bundle in self.incoming[name]:
            if bundle.connection.synapse is not None:
                projections.append(self._projection(bundle, projections))
        late = any(
            isinstance(self.components[each], LIFPopulation) or each in self.ancestors[each]
            for each in self.ancestors[name]
        )
        key = randomness.stream(self.wiring.seed, name)
        sizes = self.sizes_in[name], self.sizes[name]
        return Node(
            component=self.components[name],
            place=Place(name, key, self.timing.dt, self.timing.steps, *sizes),
            links=tuple(link for bundle in direct for link in self._links(bundle)),
            projections=tuple(projections),
            ancestors=frozenset(self.ancestors[name]),
            late=late,
        )

    def _projection(self, bundle: Bundle, earlier: list[Projection]) -> Projection:
        connection, channels = bundle.connection, self.sizes[bundle.sources[0]]
        assert connection.synapse is not None
        name = f"{'+'.join(sorted(bundle.sources))} -> {bundle.target}"
        twins = sum(each.name == name and each.matrix is not None for each in earlier)
        if isinstance(connection.synapse, CyclicSTDPSynapse):
            matrix = connection.matrix or SynapseMatrix(channels, self.sizes[bundle.target])
            if (owner := self.owners.setdefault(id(matrix), bundle.target)) != bundle.target:
                raise GraphError(
                    f"{owner!r} and {bundle.target!r} would share learnt synapses; "
                    "add a copy() of the memory or sub-network instead"
                )
            connection.matrix = matrix
        else:
            connection.matrix = None
        key = randomness.stream(self.wiring.seed, name, str(twins))
        links = self._links(bundle)
        return Projection(name, links, channels, connection.synapse, connection.matrix, key)

    def _probes(self, nodes: dict[str, Node]) -> dict[tuple[str, Variable], np.ndarray | None]:
        if not self.wiring.probes:
            return {(name, "spikes"): None for name in nodes}
        probes: dict[tuple[str, Variable], np.ndarray | None] = {}
        for (name, variable), neurons in self.wiring.probes.items():
            node = nodes.get(self.flat.outputs.get(name, name))
            if node is None:
                raise GraphError(f"cannot probe {name!r}: the sub-network has no output")
            if variable == "voltage" and not isinstance(node.component, LIFPopulation):
                raise GraphError(f"cannot probe the voltage of {name!r}: it is not a population")
            if variable == "synapses" and not node.matrices:
                raise GraphError(f"cannot probe the synapses of {name!r}: it has no plastic ones")
            if variable != "spikes":
                chosen = np.arange(node.size) if neurons is None else neurons
                neurons = checks.indices(f"the probed neurons of {name!r}", chosen, node.size)
            probes[node.name, variable] = neurons
        return probes
