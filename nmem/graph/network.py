"""Wiring components into a graph."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nmem import plots
from nmem.backends import controls, registry
from nmem.backends.plan import BUILT_IN_PROBES, Component, Node, Variable
from nmem.components.competition import Competition
from nmem.components.connectivity import Connectivity
from nmem.components.synapses import PooledInhibition, StaticSynapse, Synapse
from nmem.core import arrays, checks, units
from nmem.core.guard import holding, uninterrupted
from nmem.core.saveable import Saveable, saveable
from nmem.errors import GraphError, InvalidTypeError, InvalidValueError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph import exchanging, synapses
from nmem.graph.delays import of_synapses
from nmem.graph.planning import check_variable, make_plan, make_plan_to_run
from nmem.graph.simulation import Simulation
from nmem.graph.wiring import Composite, Connection, Flat, Wiring
from nmem.plots import notebook

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes


def _listed(items: Any) -> list:
    return list(items) if isinstance(items, list | tuple) else [items]


@saveable
class Network(Composite, Saveable):
    """A graph of named components. It owns what its plastic synapses learn.

    A network can be a node of another: edges into it reach its `input` node, and edges out of it
    leave its `output` node. Any node inside is reached as ``"outer.inner"``. The outermost
    network's seed and probes are the ones that count.

    `cycle` and `dt` (ms) are needed only when no node has a code to take them from.

    >>> import nmem
    >>> code = nmem.CyclicCode(n=5, m=50)
    >>> net = nmem.Network().add(key=nmem.Input(code), jitter=nmem.JitterStage(sd=0.5))
    >>> with net.connect("key", "jitter").lower() as sim:
    ...     sim.run({"key": code.random_patterns(1)[0]}, cycles=2)["jitter"]
    <Spikes: 10 on 50 channels in 70 ms>
    """

    _backend = "numba"

    def __init__(
        self,
        seed: int = 0,
        *,
        input: str | None = None,
        output: str | None = None,
        cycle: float | None = None,
        dt: float | None = None,
    ) -> None:
        cycle, dt = (
            None if value is None else checks.milliseconds(f"Network.{name}", value, 0, strict=True)
            for name, value in (("cycle", cycle), ("dt", dt))
        )
        self._wiring = Wiring(checks.whole("Network.seed", seed), input, output, cycle, dt)

    @property
    def wiring(self) -> Wiring:
        return self._wiring

    def add(self, /, **nodes: Any) -> Self:
        """Add components, encoders, memories or networks, each under its keyword."""
        for name, node in nodes.items():
            if not name or "." in name or "/" in name:
                raise GraphError(f"a node's name cannot be empty or hold '.' or '/', got {name!r}")
            if name in self._wiring.nodes:
                raise GraphError(f"the network already has a node {name!r}")
            if isinstance(node, Composite):
                if node.wiring.contains(self._wiring):
                    raise GraphError(f"node {name!r} would put the network inside itself")
            elif not isinstance(node, Component):
                raise InvalidTypeError(
                    f"node {name!r} must be a component, got {type(node).__name__} "
                    "(wrap a function in FunctionStage; give a synapse to connect as via=)"
                )
        self._wiring.nodes.update(nodes)
        return self

    def connect(
        self,
        source: str | Sequence[str],
        target: str | Sequence[str],
        via: Synapse | Sequence[Synapse] | None = None,
        delay: ArrayLike = 0.0,
        connectivity: Connectivity | None = None,
    ) -> Self:
        """Join every source to every target.

        A target may be a named inlet of a node, as in ``"gate.open"`` or ``"memory.clear"``.
        An edge into a population goes `via` one or more kinds of synapse, which the sources
        share. An edge from a :class:`Teacher` needs none: it teaches the population or memory.
        `connectivity` says which channels the synapses join to which neurons; by default, all to
        all. `delay` is in ms: one for all, one for each source, or one for each synapse, as a
        matrix of shape (channels, neurons).
        """
        delays, own = units.in_ms("the delay", delay), None
        sources, targets = _listed(source), _listed(target)
        edge = f"edge {source!r} -> {target!r}"
        if connectivity is not None:
            checks.instance(f"{edge}: connectivity", connectivity, Connectivity)
            checks.instance(f"{edge}: with a connectivity, via", _listed(via)[0], Synapse)
        if np.ndim(delays) == 2:
            checks.instance(f"{edge}: with a delay for each synapse, via", _listed(via)[0], Synapse)
            own = of_synapses(f"{edge}: the delays", delays, _listed(via), connectivity)
            delays = 0.0
        delays = list(delays) if np.ndim(delays) else [delays]
        if not sources or not targets or via in ([], ()):
            raise GraphError(f"{edge}: a list of sources, targets or synapses cannot be empty")
        for name in sources:
            self._require(name, edge)
        for name in targets:
            self._require_end(name, edge)
        for synapse in _listed(via):
            if not isinstance(synapse, Synapse | None):
                raise InvalidTypeError(f"{edge}: via must be a synapse, got {synapse!r}")
        delays = [checks.milliseconds(f"{edge}: the delay", each, 0, 1e12) for each in delays]
        if len(delays) not in (1, len(sources)):
            raise GraphError(f"{edge}: give one delay, one for each source, or a matrix")
        each_delay = tuple(delays * (len(sources) // len(delays)))
        self._wiring.connections += [
            Connection(
                tuple(sources), each_delay, end, synapse, connectivity=connectivity, own_delays=own
            )
            for end in targets
            for synapse in _listed(via)
        ]
        return self

    def compete(self, name: str, winners: float, weight: float = 0.5) -> Self:
        """Let about `winners` neurons of a population or memory fire in each cycle.

        This adds a :class:`Competition` node, whose spikes each inhibit them all by `weight` (µS).
        """
        self._require(name, "compete")
        plan = make_plan(self._wiring)
        cells, pool = plan.population(name), f"{name.replace('.', '_')}_competition"
        inhibition = PooledInhibition(weight)
        if cells not in plan.nodes or not plan.nodes[cells].is_population:
            raise GraphError(f"compete: {name!r} is not a population or a memory")
        self.add(**{pool: Competition(winners=winners, cycle=plan.period * plan.dt)})
        self.connect(cells, pool, StaticSynapse(1.0))
        return self.connect(pool, cells, inhibition, delay=plan.dt)

    def probe(
        self, name: str, variable: Variable = "spikes", neurons: ArrayLike | None = None
    ) -> Self:
        """Record a node's ``"spikes"``, or the ``"voltage"`` or ``"synapses"`` of some neurons.

        `variable` may also be any state variable of those neurons or of their plastic synapses, or
        ``"weight"``: see :meth:`Result.state`. A network with no probes records all spikes.
        `neurons` are numbers, or a mask. A second probe of one variable adds its neurons.
        """
        self._require(name, "probe")
        checks.instance("what a probe records", variable, str)
        if variable not in BUILT_IN_PROBES:
            check_variable(make_plan(attrs.evolve(self._wiring, probes={})), name, variable)
        if neurons is not None and variable == "spikes":
            raise InvalidValueError("a probe on spikes records the whole node; leave out neurons")
        chosen = None if neurons is None else self._numbered(name, neurons)
        if (name, variable) in self._wiring.probes and chosen is not None:
            earlier = self._wiring.probes[name, variable]
            chosen = (
                None if earlier is None else np.append(earlier, chosen[~np.isin(chosen, earlier)])
            )
        self._wiring.probes[name, variable] = chosen
        return self

    def _numbered(self, name: str, neurons: ArrayLike) -> np.ndarray:
        given = arrays.numbers("neurons", neurons)
        if given.dtype != bool:
            return checks.finite_array("neurons", given, ndim=1)
        flat = Flat.of(self._wiring)
        size = getattr(flat.components.get(flat.cells.get(name, name)), "size", None)
        if given.shape != (size,):
            raise InvalidValueError(
                f"a mask for {name!r} needs an entry for each of its {size} neurons, got shape "
                f"{given.shape}"
            )
        return np.flatnonzero(given)

    def lower(self, backend: str | None = None) -> Simulation:
        """Check the graph and prepare it on `backend`, at rest and at time zero.

        The default is ``numba``, or the backend that the network was loaded for.
        """
        backend = self._backend if backend is None else backend
        return Simulation(self._wiring, checks.instance("backend", backend, str))

    @property
    def graph(self) -> "networkx.MultiDiGraph":
        """The wiring, read-only. Edit its ``copy()``, and give that to :meth:`from_graph`.

        Nodes have a ``component``. Edges have ``via``, ``delay``, ``connectivity``, and the
        ``inlet`` at which they end and the ``outlet`` from which they start, if those are named.
        """
        return exchanging.to_graph(self._wiring)

    @classmethod
    def from_graph(cls, graph: "networkx.DiGraph") -> Self:
        """The network for a networkx graph, whose attributes are those of :attr:`graph`.

        Only each node's ``component`` is required. The network shares the graph's memories, and
        what has been learnt on each edge whose synapses are unchanged.
        """
        components = exchanging.components_of(graph)
        settings = {name: graph.graph[name] for name in exchanging.SETTINGS if name in graph.graph}
        network = cls(**settings).add(**components)
        for sources, target, via, delays, connectivity, original in exchanging.calls_of(graph):
            network.connect(
                sources, target, via, delays[0] if np.ndim(delays[0]) else delays, connectivity
            )
            if original:
                made = network.wiring.connections[-1]
                made.matrix, made.repeats = original.matrix, original.repeats
        for name, probes in graph.nodes(data="probes"):
            for inside, variable, neurons in probes or ():
                network.probe(exchanging.dotted(name, inside), variable, neurons)
        return network

    def synapses(self, name: str) -> np.ndarray:
        """Each :class:`SynapseState` of a population or memory now, by (channel, neuron)."""
        return synapses.states(self._plastic(name))

    def weights(self, name: str) -> np.ndarray:
        """Each plastic weight (µS) of a population or memory now, by (channel, neuron)."""
        return synapses.weights(self._plastic(name))

    def set_weights(self, name: str, weights: ArrayLike) -> None:
        """Set what :meth:`weights` gives. A running simulation goes on with the new weights."""
        self._plastic(name)
        plan = make_plan_to_run(self._wiring)
        synapses.set_weights(plan.nodes[plan.population(name)], weights)

    def clear(self, name: str) -> None:
        """Empty the plastic synapses of a population or memory, as its inlet ``clear`` does."""
        node = self._plastic(name)
        with holding(store.lock for store in node.matrices), uninterrupted():
            controls.clear(node)

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the graph with matplotlib."""
        return plots.graph(self, ax)

    def copy(self) -> Self:
        """An independent network with the same wiring and learnt state."""
        return deepcopy(self)

    def save(self, path: PathLike) -> None:
        """Save the wiring, the encoders and all learnt state. See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(
        cls, path: PathLike, custom: Iterable[Callable] = (), *, backend: str = "numba"
    ) -> Self:
        """Open a saved network. See :func:`nmem.load`."""
        return saving.load_as(cls, path, custom, backend)

    def loaded_for(self, backend: str) -> None:
        registry.can_learn(backend)  # refuses an unknown name
        self._backend = backend

    def __getitem__(self, name: str) -> Any:
        """The component, memory or sub-network called `name`."""
        return self._require(name, "look-up")

    def __repr__(self) -> str:
        lines = [f"{name}: {type(node).__name__}" for name, node in self._wiring.nodes.items()]
        for each in self._wiring.connections:
            via = f" via {type(each.synapse).__name__}" if each.synapse else ""
            delays = each.delays if each.own_delays is None else each.own_delays
            span = " to ".join(dict.fromkeys([f"{np.min(delays):g}", f"{np.max(delays):g}"]))
            delay = f" after {span} ms" if np.any(delays) else ""
            lines.append(f"{', '.join(each.sources)} -> {each.target}{via}{delay}")
        return "\n  ".join([f"<Network, seed {self._wiring.seed}", *lines]) + ">"

    def _plastic(self, name: str) -> Node:
        plan = make_plan(self._wiring)
        node = plan.nodes.get(plan.population(name))
        if node is None or not node.matrices:
            raise InvalidValueError(f"the network has no node {name!r} with plastic synapses")
        return node

    def _require(self, name: str, use: str) -> Any:
        node = self._wiring.find(checks.instance(f"{use}: a node's name", name, str))
        if node is None:
            raise GraphError(f"{use}: there is no node {name!r} among {list(self._wiring.nodes)}")
        return node

    def _require_end(self, path: str, edge: str) -> None:
        owner, _, inlet = checks.instance(f"{edge}: a node's name", path, str).rpartition(".")
        if self._wiring.find(path) is not None or self._wiring.find(owner) is None:
            self._require(path, edge)
        elif inlet not in (known := self._wiring.inlets(owner)):
            has = f"its inlets are {', '.join(known)}" if known else "it has none"
            raise GraphError(f"{edge}: {owner!r} has no inlet {inlet!r}; {has}")

    def _repr_html_(self) -> str:
        return notebook.picture(self.draw, otherwise=repr(self))

    def saved_fields(self) -> dict[str, Any]:
        return {"wiring": self._wiring}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        network = cls.__new__(cls)
        network._wiring = checks.instance("wiring", fields["wiring"], Wiring)
        return network
