"""A network as it was wired, and its flattening into plain nodes."""

from collections.abc import Hashable, Iterator
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from nmem.backends.plan import Component, Variable
from nmem.components.connectivity import Connectivity
from nmem.components.inputs import Input, Teacher
from nmem.components.neurons import NeuronModel
from nmem.components.rules import Plastic
from nmem.components.synapses import Synapse
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.errors import GraphError, InvalidValueError
from nmem.graph.inlets import inlets_of
from nmem.learnt.store import Store


@saveable
@attrs.define(eq=False, slots=False)
class Connection:
    """Edges into one node. They share the synapse and, if it is plastic, what it has learnt."""

    sources: tuple[str, ...]
    delays: tuple[float, ...]
    target: str
    synapse: Synapse | None
    matrix: Store | None = None
    connectivity: Connectivity | None = None
    repeats: int = 30  # the cycles for which one pair is taught
    own_delays: np.ndarray | None = None  # one for each synapse (ms), in place of `delays`
    learns: bool = True  # False for a reader of another's `matrix`

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in (
            {"own_delays": None, "learns": True} | state
        ).items():  # for old pickles
            setattr(self, name, value)


class Fed(NamedTuple):
    """What a composite makes of a run's inputs."""

    signals: dict[str, Pattern | Spikes]  #: by the names of its own input nodes
    note: Any = None  #: handed back to :meth:`Composite.value_in`


class Composite:
    """Base of nodes that are made of other nodes, as networks and memories are."""

    #: Whether it learns in :meth:`fed`, with networks of its own.
    is_self_taught: ClassVar[bool] = False

    @property
    def wiring(self) -> "Wiring":
        """The nodes and edges inside. Treat it as read-only."""
        raise NotImplementedError(f"{type(self).__name__} must define wiring")

    @property
    def revision(self) -> Hashable:
        """Changes whenever the node grows. A simulation then takes up its new `wiring`."""
        return None

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        """Turn any of a run's inputs that are not yet spikes into spikes, and grow if need be.

        `given` holds the inputs for its own nodes. Those that it leaves out are played as they are.
        """
        return Fed({})

    def make_room(self, neurons: int) -> None:
        """Grow to have at least so many neurons, if it can. Its teacher has that many channels."""

    def value_in(self, result: Any, name: str, note: Any) -> Any:
        """What the node, which is called `name`, answers in a :class:`Result`."""
        if self.wiring.output is None:
            raise InvalidValueError(f"{name!r} has no output, and so no value")
        return result.value(f"{name}.{self.wiring.output}")

    def after_learning(self) -> None:
        """Called after each run in which the synapses inside may have learnt."""
        for node in self.wiring.composites():
            node.after_learning()


@saveable
@attrs.define(eq=False)
class Wiring:
    """A node is a component, or a :class:`Composite` with a wiring of its own."""

    seed: int = 0
    input: str | None = None
    output: str | None = None
    cycle: float | None = None
    dt: float | None = None
    nodes: dict[str, Any] = attrs.Factory(dict)
    connections: list[Connection] = attrs.Factory(list)
    probes: dict[tuple[str, Variable], np.ndarray | None] = attrs.Factory(dict)

    def find(self, path: str) -> Any:
        """The node at a dotted path such as ``"memory.cells"``, or None."""
        name, _, rest = path.partition(".")
        node: Any = self.nodes.get(name)
        if not rest:
            return node
        return node.wiring.find(rest) if isinstance(node, Composite) else None

    def inlets(self, path: str) -> list[str]:
        """The names that may follow `path` and a dot at the end of an edge."""
        node = self.find(path)
        if not isinstance(node, Composite):
            return [] if node is None else inlets_of(node)
        inner = node.wiring
        ports = [name for name in inner.nodes if isinstance(inner.nodes[name], Input | Teacher)]
        body = inner.population or inner.output
        further = inner.inlets(body) if body else []
        if not all(each.learns for each in inner.connections):  # it is a reader
            further = [name for name in further if name == "rest"]
        return list(dict.fromkeys([*ports, *further]))

    @property
    def population(self) -> str | None:
        """The neurons that stand for the whole: the output, or else a memory's "cells"."""
        names = (self.output, "cells") if self.output else ()
        return next((name for name in names if isinstance(self.nodes.get(name), NeuronModel)), None)

    def walk(self, prefix: str = "") -> Iterator[tuple[str, Composite]]:
        """Each composite at any depth, with its full name."""
        for name, node in self.nodes.items():
            if isinstance(node, Composite):
                yield prefix + name, node
                yield from node.wiring.walk(f"{prefix}{name}.")

    def composites(self) -> list[Composite]:
        return [node for node in self.nodes.values() if isinstance(node, Composite)]

    def contains(self, other: "Wiring") -> bool:
        return self is other or any(each.wiring.contains(other) for each in self.composites())

    def is_like(self, other: "Wiring") -> bool:
        """Whether both have the very same nodes, edges and probes."""
        own, theirs = (
            [*map(id, (*each.nodes.values(), *each.connections, *each.probes.values()))]
            for each in (self, other)
        )
        return own == theirs

    def snapshot(self) -> "Wiring":
        """A copy that later wiring leaves alone. Learnt state stays shared."""
        return attrs.evolve(
            self, nodes=dict(self.nodes), connections=self.connections[:], probes=dict(self.probes)
        )


class Bundle(NamedTuple):
    """A connection, with the full names of the plain nodes at its ends."""

    sources: tuple[str, ...]
    target: str
    connection: Connection
    inlet: str | None = None


@attrs.define
class Flat:
    """Plain nodes by dotted name. `outputs` and `inputs` map composites to their ends.

    `cells` maps those that have one to their population.
    """

    components: dict[str, Component] = attrs.Factory(dict)
    bundles: list[Bundle] = attrs.Factory(list)
    outputs: dict[str, str] = attrs.Factory(dict)
    inputs: dict[str, str] = attrs.Factory(dict)
    cells: dict[str, str] = attrs.Factory(dict)
    _feeders: dict[str, list[str]] = attrs.Factory(dict)

    @classmethod
    def of(cls, wiring: Wiring) -> "Flat":
        flat = cls()
        flat._add(wiring, "")
        return flat

    def _add(self, wiring: Wiring, prefix: str) -> None:
        for name, node in wiring.nodes.items():
            if isinstance(node, Composite):
                self._add_composite(prefix + name, node.wiring)
            else:
                self.components[prefix + name] = node
        for connection in wiring.connections:
            for source in connection.sources:
                self._feeders.setdefault(prefix + connection.target, []).append(prefix + source)
        for connection in wiring.connections:
            target, inlet = self._split(prefix + connection.target)
            ends = [self._ends(prefix + source, target) for source in connection.sources]
            starts, targets = zip(*ends)
            if len(set(targets)) > 1:
                raise GraphError(
                    f"edges {connection.sources} -> {target!r}: connect the teacher and the key "
                    "in separate calls"
                )
            everywhere = inlet in ("clear", "forget") and self._learners(prefix + connection.target)
            for end in everywhere or targets[:1]:
                self.bundles.append(Bundle(starts, end, connection, inlet))

    def _learners(self, inlet: str) -> list[str]:
        """The populations that learn, inside the composite whose inlet this is."""
        inside = inlet.rpartition(".")[0] + "."
        plastic = (each for each in self.bundles if isinstance(each.connection.synapse, Plastic))
        names = (each.target for each in plastic if each.connection.learns)
        return [name for name in dict.fromkeys(names) if name.startswith(inside)]

    def teaches(self, name: str, seen: frozenset[str] = frozenset()) -> bool:
        """Whether a node is a teacher, or a gate or switch that only teachers feed."""
        component = self.components.get(name := self.outputs.get(name, name))
        if not getattr(component, "passes_teaching", False) or name in seen:
            return isinstance(component, Teacher)
        feeders = self._feeders.get(name, [])
        return bool(feeders) and all(self.teaches(each, seen | {name}) for each in feeders)

    def _split(self, path: str) -> tuple[str, str | None]:
        """The node at which an edge ends, and its named inlet if there is one."""
        owner, _, inlet = path.rpartition(".")
        is_composite = any(name.startswith(f"{path}.") for name in self.components)
        if path in self.components or is_composite or not owner:
            return path, None
        return self.cells.get(owner) or self.outputs.get(owner, owner), inlet

    def _add_composite(self, name: str, wiring: Wiring) -> None:
        self._add(wiring, f"{name}.")
        for ends, end in (self.inputs, wiring.input), (self.outputs, wiring.output):
            if end is not None:
                if wiring.find(end) is None:
                    raise GraphError(f"sub-network {name!r} has no node {end!r}")
                ends[name] = ends.get(f"{name}.{end}", f"{name}.{end}")
        if wiring.population:
            self.cells[name] = f"{name}.{wiring.population}"
        elif inner := self.cells.get(f"{name}.{wiring.output}"):
            self.cells[name] = inner

    def _ends(self, source: str, target: str) -> tuple[str, str]:
        start, end = self.outputs.get(source, source), self.inputs.get(target, target)
        if self.teaches(start) and target not in self.components:
            teachers = [
                name
                for name, component in self.components.items()
                if name.startswith(f"{target}.") and isinstance(component, Teacher)
            ]
            end = teachers[0] if len(teachers) == 1 else target
        for name, role in (start, "output"), (end, "input"):
            if name not in self.components:
                raise GraphError(
                    f"edge {source!r} -> {target!r}: sub-network {name!r} has no single {role} "
                    f'for it; name one of its nodes, as in "{name}.node"'
                )
        return start, end
