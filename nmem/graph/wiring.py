"""A network as it was wired, and its flattening into plain nodes."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.backends.plan import Component, Variable
from nmem.components.connectivity import Connectivity
from nmem.components.inputs import Teacher
from nmem.components.synapses import Synapse
from nmem.core.saveable import saveable
from nmem.errors import GraphError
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in ({"own_delays": None} | state).items():  # an old pickle lacks it
            setattr(self, name, value)


class Composite:
    """Base of nodes that are made of other nodes, as networks and memories are."""

    @property
    def wiring(self) -> "Wiring":
        """The nodes and edges inside. Treat it as read-only."""
        raise NotImplementedError(f"{type(self).__name__} must define wiring")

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

    def composites(self) -> list[Composite]:
        return [node for node in self.nodes.values() if isinstance(node, Composite)]

    def contains(self, other: "Wiring") -> bool:
        return self is other or any(each.wiring.contains(other) for each in self.composites())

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


@attrs.define
class Flat:
    """Plain nodes by dotted name. `outputs` and `inputs` map composites to their ends."""

    components: dict[str, Component] = attrs.Factory(dict)
    bundles: list[Bundle] = attrs.Factory(list)
    outputs: dict[str, str] = attrs.Factory(dict)
    inputs: dict[str, str] = attrs.Factory(dict)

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
            target = prefix + connection.target
            ends = [self._ends(prefix + source, target) for source in connection.sources]
            starts, targets = zip(*ends)
            if len(set(targets)) > 1:
                raise GraphError(
                    f"edges {connection.sources} -> {target!r}: connect the teacher and the key "
                    "in separate calls"
                )
            self.bundles.append(Bundle(starts, targets[0], connection))

    def _add_composite(self, name: str, wiring: Wiring) -> None:
        self._add(wiring, f"{name}.")
        for ends, end in (self.inputs, wiring.input), (self.outputs, wiring.output):
            if end is not None:
                if wiring.find(end) is None:
                    raise GraphError(f"sub-network {name!r} has no node {end!r}")
                ends[name] = ends.get(f"{name}.{end}", f"{name}.{end}")

    def _ends(self, source: str, target: str) -> tuple[str, str]:
        start, end = self.outputs.get(source, source), self.inputs.get(target, target)
        if isinstance(self.components.get(start), Teacher) and target not in self.components:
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
