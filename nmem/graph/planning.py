"""Checking a network, and turning it into the plan that backends lower."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

import numpy as np

from nmem.backends.plan import BUILT_IN_PROBES, Inlet, Link, Node, Plan, Projection, Variable
from nmem.components.inputs import Input, Port, Teacher
from nmem.components.neurons import NeuronModel, check_model
from nmem.components.stages import Place, Stage, size_of
from nmem.core import checks, clock, limits, randomness
from nmem.core.codes import CyclicCode
from nmem.errors import GraphError, InvalidValueError, LimitError
from nmem.graph import delays, edges, inlets, units
from nmem.graph.subclasses import warn_of_unused
from nmem.graph.wiring import Bundle, Connection, Flat, Wiring
from nmem.learnt.store import Store

_BYTES_PER_NEURON = 200


def make_plan(wiring: Wiring, first_neuron: int | None = None) -> Plan:
    """Check `wiring`, and leave it as it is. A :class:`GraphError` names both ends of a bad edge.

    With `first_neuron`, its population is a shard of a larger one, which its teachers address.
    """
    return _Planner(wiring, first_neuron).plan()


def make_plan_to_run(wiring: Wiring) -> Plan:
    """:func:`make_plan`, after which the wiring owns the synapses that the plan will teach."""
    planner = _Planner(wiring, None)
    plan = planner.plan()
    for connection, store in planner.stores.items():
        connection.matrix = store
    return plan


def check_variable(plan: Plan, name: str, variable: str) -> None:
    node = plan.nodes.get(plan.population(name))
    known = (
        [*node.variables, *(v for each in node.projections for v in each.variables)] if node else []
    )
    if variable not in known:
        choices = ", ".join(dict.fromkeys([*BUILT_IN_PROBES, *known]))
        raise InvalidValueError(f"a probe of {name!r} records one of {choices}, got {variable!r}")


def growing_before(flat: Flat, name: str) -> list[Port]:
    """The inputs whose growth reaches a node, through any other inputs, gates and switches."""
    found, reached = [], [name]
    for each in reached:
        for source in {s for b in flat.bundles if _end(b) == each for s in b.sources} - {*reached}:
            component = flat.components[source]
            if isinstance(component, Port) and component.grows:
                found.append(component)
            elif isinstance(component, Port) or getattr(component, "passes_teaching", False):
                reached.append(source)
    return found


def _is_control(bundle: Bundle, component: object) -> bool:
    return isinstance(component, NeuronModel) and bundle.inlet in inlets.CONTROLS


def _end(bundle: Bundle) -> str:
    return f"{bundle.target}.{bundle.inlet}" if bundle.inlet else bundle.target


def _bad_edge(source: str, target: str, problem: object) -> GraphError:
    return GraphError(f"edge {source!r} -> {target!r}: {problem}")


class _Planner:
    def __init__(self, wiring: Wiring, first_neuron: int | None) -> None:
        self.wiring, self.flat, self.first_neuron = wiring, Flat.of(wiring), first_neuron
        self.components = self.flat.components
        if not self.components:
            raise GraphError("the network has no nodes")
        self.timing = self._timing()
        self.incoming: dict[str, list[Bundle]] = {name: [] for name in self.components}
        for bundle in self.flat.bundles:
            self.incoming[bundle.target].append(bundle)
        self.links = {  # those that set the order of the nodes
            name: [
                link
                for bundle in bundles
                if not _is_control(bundle, self.components[name])
                for link in self._links(bundle)
            ]
            for name, bundles in self.incoming.items()
        }
        self.ancestors = {name: self._ancestors(name) for name in self.components}
        self.sizes_in: dict[str, int] = {}
        self.sizes: dict[str, int] = {}
        self.stores: dict[Connection, Store] = {}
        self.owners: dict[int, str] = {}

    def plan(self) -> Plan:
        order, loop_delay = self._order()
        self._infer_sizes(order)
        limits.require_memory("this network", _BYTES_PER_NEURON * sum(self.sizes.values()))
        for bundle in self.flat.bundles:
            for source in bundle.sources:
                if problem := self._problem(source, bundle):
                    raise _bad_edge(source, _end(bundle), problem)
        nodes = {name: self._node(name) for name in order}
        return Plan(
            nodes=nodes,
            dt=self.timing.dt,
            period=self.timing.steps,
            loop_delay=loop_delay,
            aliases=self.flat.outputs,
            entries=self.flat.inputs,
            probes=self._probes(nodes),
            cells=self.flat.cells,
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
        links, pairs = [], [*zip(bundle.sources, bundle.connection.delays, strict=True)]
        if (own := bundle.connection.own_delays) is not None:
            if own.min(initial=0) < 0 or not own.size:
                raise _bad_edge(bundle.sources[0], bundle.target, "a delay cannot be negative")
            distinct = delays.distinct(own, self.timing.dt)
            return tuple(Link(source, step) for source in bundle.sources for step in distinct)
        for source, delay in pairs:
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
        for reader, writer in self._readers_first():
            sorter.add(writer, reader)
        try:
            return list(sorter.static_order()), min(loop_delays, default=None)
        except CycleError as error:
            loop = error.args[1]
            problem = f"the loop {' -> '.join(loop)} needs a delay on one of its edges"
            raise _bad_edge(loop[0], loop[1], problem) from None

    def _readers_first(self) -> Iterator[tuple[str, str]]:
        """Each reader with the node that teaches its synapses, unless that has to run first."""
        plastic = [each for each in self.flat.bundles if each.connection.matrix]
        writers = {id(b.connection.matrix): b.target for b in plastic if b.connection.learns}
        before = {name: set(found) for name, found in self.ancestors.items()}
        for bundle in plastic:
            reader, writer = bundle.target, writers.get(id(bundle.connection.matrix))
            if writer and not bundle.connection.learns and writer not in before[reader]:
                yield reader, writer
                for name in [each for each in before if writer in (each, *before[each])]:
                    before[name] |= before[reader] | {reader}

    def _infer_sizes(self, order: list[str]) -> None:
        for name, component in self.components.items():
            if not isinstance(component, Stage):
                size = component.code.m if isinstance(component, Port) else component.size
                if isinstance(component, Teacher | Input):
                    size = max([size, *(port.code.m for port in growing_before(self.flat, name))])
                self.sizes[name] = self.sizes_in[name] = size
        waiting = [name for name in order if name not in self.sizes]
        while waiting:
            name = min(waiting, key=self._unknown_inlets)
            self._size_stage(name)
            waiting.remove(name)

    def _known_size(self, name: str, inlet: str | None) -> int:
        sources = (s for each in self.incoming[name] if each.inlet == inlet for s in each.sources)
        return next((self.sizes[source] for source in sources if source in self.sizes), 0)

    def _unknown_inlets(self, name: str) -> tuple[bool, int]:
        """Stages on a loop wait for each other, and the least of them by this goes first."""
        fed = {each.inlet for each in self.incoming[name]}
        unknown = {inlet for inlet in fed if not self._known_size(name, inlet)}
        needs_all = not getattr(self.components[name], "takes_spikes", True)
        return None in unknown or (needs_all and bool(unknown)), len(unknown)

    def _size_stage(self, name: str) -> None:
        stage = self.components[name]
        assert isinstance(stage, Stage)
        inlets.check_names(stage)
        sizes = {
            inlet: size or self._known_size(name, inlet) for inlet, size in stage.inlets().items()
        }
        for inlet in () if stage.takes_spikes else sizes:
            if not sizes[inlet]:
                raise GraphError(f"nothing feeds '{name}.{inlet}', so its size is unknown")
        self.sizes_in[name] = stage.accepted_size() or self._known_size(name, None)
        size = size_of(stage, self.sizes_in[name], sizes)
        if not size:
            raise GraphError(f"stage {name!r} has no input, so its size is unknown")
        self.sizes[name] = checks.whole(f"the size of {name!r}", size, 1, limits.SIZE)

    def _inlet_size(self, name: str, inlet: str) -> int:
        component = self.components[name]
        declared = component.inlets()[inlet] if isinstance(component, Stage) else None
        return declared or self._known_size(name, inlet)

    def _problem(self, source: str, bundle: Bundle) -> str | None:
        target, synapse = self.components[bundle.target], bundle.connection.synapse
        size, wanted = self.sizes[source], self.sizes_in[bundle.target]
        known = inlets.inlets_of(target)
        its_inlets = f"; its inlets are {', '.join(known)}" if known else ""
        if bundle.inlet not in (None, *known):
            return f"a {type(target).__name__} has no such inlet{its_inlets}"
        if bundle.inlet and isinstance(target, Stage):
            wanted = self._inlet_size(bundle.target, bundle.inlet)
        elif bundle.inlet:
            wanted = wanted if bundle.inlet == "teacher" else self.sizes[bundle.sources[0]]
        elif not getattr(target, "takes_spikes", True):
            return f"a {type(target).__name__} takes no spikes{its_inlets}"
        elif not isinstance(target, NeuronModel):
            if synapse is not None:
                return f"only an edge into a population has synapses, not a {type(target).__name__}"
        elif synapse is None:
            if not self.flat.teaches(source):
                return (
                    "an edge into a population needs via=<synapse>, a Teacher as its source, or "
                    f"an inlet as its end{its_inlets}"
                )
            wanted = wanted if self.first_neuron is None else size
        else:
            wanted = self.sizes[bundle.sources[0]]
        is_growing = (
            size < wanted
            and isinstance(target, Teacher | Input)
            and growing_before(self.flat, bundle.target)
        )
        if size != wanted and not is_growing:
            problem = f"it carries {size} channels where {wanted} are expected"
            return problem + its_inlets if bundle.inlet else problem
        return None

    def _node(self, name: str) -> Node:
        warn_of_unused(component := self.components[name])
        if isinstance(component, NeuronModel):
            check_model(component)
            units.warn_of_seconds(component, self.timing.dt)
        direct: list[Bundle] = []
        projections: list[Projection] = []
        for bundle in self.incoming[name]:
            teaches = bundle.inlet == "teacher" and isinstance(component, NeuronModel)
            if bundle.connection.synapse is not None and not bundle.inlet:
                projections.append(self._projection(bundle, projections))
            elif teaches or not bundle.inlet:
                direct.append(bundle)
        key = randomness.stream(self.wiring.seed, name)
        sizes = self.sizes_in[name], self.sizes[name]
        return Node(
            component=self.components[name],
            place=Place(name, key, self.timing.dt, self.timing.steps, *sizes),
            links=tuple(link for bundle in direct for link in self._links(bundle)),
            projections=tuple(projections),
            ancestors=frozenset(self.ancestors[name]),
            late=any(map(self._follows_neurons, self._in_step_with(name))),
            first_neuron=self.first_neuron or 0,
            named=self._named(name, projections),
        )

    def _follows_neurons(self, name: str) -> bool:
        if getattr(self.components[name], "is_prompt", False) and name not in self.ancestors[name]:
            return not all(self._is_known_ahead(link.source) for link in self.links[name])
        return any(
            isinstance(self.components[each], NeuronModel) or each in self.ancestors[each]
            for each in self.ancestors[name]
        )

    def _is_known_ahead(self, name: str) -> bool:
        """Whether a node's spikes for a cycle have all been sent when that cycle begins."""
        component = self.components[name]
        if isinstance(component, Port) and name not in self.ancestors[name]:
            return all(self._is_known_ahead(link.source) for link in self.links[name])
        return isinstance(component, Stage) and name not in self.ancestors[name]

    def _in_step_with(self, name: str) -> list[str]:
        stages = [n for n, each in self.components.items() if getattr(each, "keeps_step", False)]
        owner = name.rpartition(".")[0]
        return [n for n in stages if n.rpartition(".")[0] == owner] if name in stages else [name]

    def _named(self, name: str, projections: list[Projection]) -> tuple[Inlet, ...]:
        component, bundles = self.components[name], [b for b in self.incoming[name] if b.inlet]
        for each in bundles:
            edge = str(each.inlet), self.sizes[each.sources[0]], each.connection.synapse
            if problem := inlets.problem_with(component, *edge, projections):
                raise _bad_edge(each.sources[0], _end(each), problem)
        if not isinstance(component, Stage):
            return tuple(self._of_population(each) for each in bundles if each.inlet != "teacher")
        return tuple(
            Inlet(
                inlet,
                tuple(
                    link for each in bundles if each.inlet == inlet for link in self._links(each)
                ),
                self._inlet_size(name, inlet),
            )
            for inlet in component.inlets()
        )

    def _of_population(self, bundle: Bundle) -> Inlet:
        size = self.sizes[bundle.sources[0]]
        try:
            weights = inlets.modulator_weights(bundle.connection.synapse, size)
        except InvalidValueError as error:
            raise _bad_edge(bundle.sources[0], _end(bundle), error) from None
        is_control = _is_control(bundle, self.components[bundle.target])
        return Inlet(str(bundle.inlet), self._links(bundle), size, is_control, weights)

    def _projection(self, bundle: Bundle, earlier: list[Projection]) -> Projection:
        connection, synapse = bundle.connection, bundle.connection.synapse
        assert synapse is not None
        warn_of_unused(synapse)
        units.warn_of_seconds(synapse, self.timing.dt)
        shape = self.sizes[bundle.sources[0]], self.sizes[bundle.target]
        try:
            fanout = edges.fanout_of(connection, *shape)
            links, count = self._links(bundle), 1
            if connection.own_delays is not None:
                units.warn_if_too_brief("the longest delay", connection.own_delays, self.timing.dt)
                steps = [link.delay for link in links[: len(links) // len(bundle.sources)]]
                own = clock.to_steps(connection.own_delays, self.timing.dt)
                synapse, fanout = delays.by_delay(synapse, fanout, own, steps, shape)
                shape, count = (len(steps) * shape[0], shape[1]), len(steps)
            store = edges.store_of(connection, shape, fanout)
        except LimitError:
            raise
        except InvalidValueError as error:
            raise _bad_edge(bundle.sources[0], bundle.target, error) from None
        if store is not None and connection.learns:
            store = self.stores.setdefault(connection, store)
            if (owner := self.owners.setdefault(id(store), bundle.target)) != bundle.target:
                raise GraphError(
                    f"{owner!r} and {bundle.target!r} would share learnt synapses; "
                    "add a copy() of it instead, or a memory's reader()"
                )
        name = f"{'+'.join(sorted(bundle.sources))} -> {bundle.target}"
        twins = sum(each.name == name and each.matrix is not None for each in earlier)
        key = randomness.stream(self.wiring.seed, name, str(twins))
        return Projection(
            name,
            links,
            shape[0],
            synapse,
            store,
            key,
            fanout,
            connection.repeats,
            count,
            connection.learns,
        )

    def _probes(self, nodes: dict[str, Node]) -> dict[tuple[str, Variable], np.ndarray | None]:
        if not self.wiring.probes:
            return {(name, "spikes"): None for name in nodes}
        probes: dict[tuple[str, Variable], np.ndarray | None] = {}
        for (name, variable), neurons in self.wiring.probes.items():
            output = self.flat.outputs.get(name, name)
            if variable == "spikes" and name in self.flat.cells:  # its value is read from them
                probes[self.flat.cells[name], variable] = None
            node = nodes.get(output if variable == "spikes" else self.flat.cells.get(name, output))
            if node is None:
                raise GraphError(f"cannot probe {name!r}: the sub-network has no output")
            if variable == "voltage" and not isinstance(node.component, NeuronModel):
                raise GraphError(f"cannot probe the voltage of {name!r}: it is not a population")
            if variable == "voltage" and "v" not in getattr(node.component, "initial", dict)():
                raise GraphError(f"cannot probe the voltage of {name!r}: it has no variable v")
            if variable == "synapses" and not node.matrices:
                raise GraphError(f"cannot probe the synapses of {name!r}: it has no plastic ones")
            if variable != "spikes":
                chosen = np.arange(node.size) if neurons is None else neurons
                neurons = checks.indices(f"the probed neurons of {name!r}", chosen, node.size)
            probes[node.name, variable] = neurons
        return probes
