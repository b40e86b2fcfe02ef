"""Checking a network, and turning it into the plan that backends lower."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from nmem.backends.plan import BUILT_IN_PROBES, Link, Node, Plan, Projection, Variable
from nmem.components.connectivity import Fanout, OneToOne
from nmem.components.inputs import Port, Teacher
from nmem.components.neurons import NeuronModel, check_model
from nmem.components.rules import Plastic
from nmem.components.stages import Place, PoissonNoiseSource, Stage
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import checks, clock, limits, randomness
from nmem.core.codes import CyclicCode
from nmem.errors import GraphError, InvalidValueError, LimitError
from nmem.graph import delays, units
from nmem.graph.subclasses import warn_of_unused
from nmem.graph.wiring import Bundle, Connection, Flat, Wiring
from nmem.learnt.store import Store
from nmem.learnt.table import SynapseTable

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
    node = plan.nodes.get(plan.aliases.get(name, name))
    known = (
        [*node.variables, *(v for each in node.projections for v in each.variables)] if node else []
    )
    if variable not in known:
        choices = ", ".join(dict.fromkeys([*BUILT_IN_PROBES, *known]))
        raise InvalidValueError(f"a probe of {name!r} records one of {choices}, got {variable!r}")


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
        self.links = {
            name: [link for bundle in bundles for link in self._links(bundle)]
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
            self.sizes_in[name] = stage.accepted_size() or (known[0] if known else 0)
            size = stage.output_size(self.sizes_in[name])
            if not size:
                raise GraphError(f"stage {name!r} has no input, so its size is unknown")
            self.sizes[name] = checks.whole(f"the size of {name!r}", size, 1, limits.SIZE)
            waiting.remove(name)

    def _problem(self, source: str, bundle: Bundle) -> str | None:
        target, synapse = self.components[bundle.target], bundle.connection.synapse
        size, wanted = self.sizes[source], self.sizes_in[bundle.target]
        if isinstance(target, PoissonNoiseSource) or not getattr(target, "takes_spikes", True):
            return f"a {type(target).__name__} takes no spikes"
        if not isinstance(target, NeuronModel):
            if synapse is not None:
                return f"only an edge into a population has synapses, not a {type(target).__name__}"
        elif synapse is None:
            if not isinstance(self.components[source], Teacher):
                return "an edge into a population needs via=<synapse>, or a Teacher as its source"
            wanted = wanted if self.first_neuron is None else size
        else:
            wanted = self.sizes[bundle.sources[0]]
        if size != wanted:
            return f"it carries {size} channels where {wanted} are expected"
        return None

    def _node(self, name: str) -> Node:
        warn_of_unused(component := self.components[name])
        if isinstance(component, NeuronModel):
            check_model(component)
            units.warn_of_seconds(component, self.timing.dt)
        direct = [b for b in self.incoming[name] if b.connection.synapse is None]
        projections: list[Projection] = []
        for bundle in self.incoming[name]:
            if bundle.connection.synapse is not None:
                projections.append(self._projection(bundle, projections))
        late = any(
            isinstance(self.components[each], NeuronModel) or each in self.ancestors[each]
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
            first_neuron=self.first_neuron or 0,
        )

    def _projection(self, bundle: Bundle, earlier: list[Projection]) -> Projection:
        connection, synapse = bundle.connection, bundle.connection.synapse
        assert synapse is not None
        warn_of_unused(synapse)
        units.warn_of_seconds(synapse, self.timing.dt)
        shape = self.sizes[bundle.sources[0]], self.sizes[bundle.target]
        try:
            fanout = _fanout(connection, *shape)
            links, count = self._links(bundle), 1
            if connection.own_delays is not None:
                units.warn_if_too_brief("the longest delay", connection.own_delays, self.timing.dt)
                steps = [link.delay for link in links[: len(links) // len(bundle.sources)]]
                own = clock.to_steps(connection.own_delays, self.timing.dt)
                synapse, fanout = delays.by_delay(synapse, fanout, own, steps, shape)
                shape, count = (len(steps) * shape[0], shape[1]), len(steps)
            store = _store(connection, shape, fanout)
        except LimitError:
            raise
        except InvalidValueError as error:
            raise _bad_edge(bundle.sources[0], bundle.target, error) from None
        if store is not None:
            store = self.stores.setdefault(connection, store)
            if (owner := self.owners.setdefault(id(store), bundle.target)) != bundle.target:
                raise GraphError(
                    f"{owner!r} and {bundle.target!r} would share learnt synapses; "
                    "add a copy() of the memory or sub-network instead"
                )
        name = f"{'+'.join(sorted(bundle.sources))} -> {bundle.target}"
        twins = sum(each.name == name and each.matrix is not None for each in earlier)
        key = randomness.stream(self.wiring.seed, name, str(twins))
        return Projection(
            name, links, shape[0], synapse, store, key, fanout, connection.repeats, count
        )

    def _probes(self, nodes: dict[str, Node]) -> dict[tuple[str, Variable], np.ndarray | None]:
        if not self.wiring.probes:
            return {(name, "spikes"): None for name in nodes}
        probes: dict[tuple[str, Variable], np.ndarray | None] = {}
        for (name, variable), neurons in self.wiring.probes.items():
            node = nodes.get(self.flat.outputs.get(name, name))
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


def _fanout(connection: Connection, channels: int, neurons: int) -> Fanout | None:
    synapse, connectivity = connection.synapse, connection.connectivity
    if isinstance(synapse, StaticSynapse) and synapse.one_to_one:
        if connectivity is not None:
            raise InvalidValueError("give one_to_one or a connectivity, not both")
        connectivity = OneToOne()
    fanout = None if connectivity is None else connectivity.fanout(channels, neurons)
    shapes: list[tuple[int, ...]] = [(channels, neurons)]
    if fanout is not None:
        if isinstance(synapse, PooledInhibition):
            raise InvalidValueError("pooled inhibition reaches every neuron; use a StaticSynapse")
        fanout = _checked(fanout, channels, neurons)
        shapes.insert(0, fanout.neurons.shape)
    if isinstance(synapse, StaticSynapse) and synapse.weight.shape not in ((), *shapes):
        raise InvalidValueError(f"its weights have shape {synapse.weight.shape}, not {shapes[0]}")
    return fanout


def _checked(fanout: Fanout, channels: int, neurons: int) -> Fanout:
    """Compiled code trusts these indices, and a connectivity may be a user's own."""
    starts, targets = np.asarray(fanout.starts, np.int64), np.asarray(fanout.neurons)
    counts = np.diff(starts)
    fits = starts.shape == (channels + 1,) and starts[0] == 0 and counts.min() >= 0
    fits = fits and targets.shape == (starts[-1],) and targets.dtype.kind in "iu"
    fits = fits and targets.min(initial=0) >= 0 and targets.max(initial=0) < neurons
    fits = fits and (fanout.scales is None or np.shape(fanout.scales) == targets.shape)
    if not (fits and np.isin(np.flatnonzero(targets[1:] <= targets[:-1]) + 1, starts).all()):
        raise InvalidValueError("its fanout must give each channel distinct neurons, ascending")
    return Fanout(starts, targets.astype(np.int32, copy=False), fanout.scales)


def _store(connection: Connection, shape: tuple[int, int], fanout: Fanout | None) -> Store | None:
    synapse, store = connection.synapse, connection.matrix
    if not isinstance(synapse, Plastic):
        return None
    if store is None:
        return synapse.new_store(*shape, fanout)
    if store.shape != shape:
        raise InvalidValueError(f"its learnt synapses have shape {store.shape}, not {shape}")
    check_store(store, synapse, fanout)
    return store


def check_store(store: Store, synapse: Plastic, fanout: Fanout | None = None) -> None:
    """Refuse learnt state that `synapse` would not have made."""
    # One neuron is enough to show a built-in layout, and costs no memory.
    is_alike = fanout is None and not isinstance(store, SynapseTable)
    model = synapse.new_store(store.channels, 1 if is_alike else store.shape[1], fanout)
    layouts = [
        {
            name: (
                array.dtype,
                array.shape[:-1],
                array.shape[-1] * (wider if array.ndim > 1 else 1),
            )
            for name, array in each.arrays.items()
        }
        for each, wider in ((store, 1), (model, store.shape[1] // model.shape[1]))
    ]
    if type(store) is not type(model) or layouts[0] != layouts[1]:
        raise InvalidValueError(f"its learnt state is not that of a {type(synapse).__name__}")
