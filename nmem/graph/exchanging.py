"""A network's wiring as a networkx graph, and back."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nmem.errors import GraphError, InvalidTypeError
from nmem.graph.wiring import Connection, Wiring

if TYPE_CHECKING:
    import networkx

SETTINGS = "seed", "input", "output", "cycle", "dt"


class Call(NamedTuple):
    """The arguments of one ``connect``, and the connection whose learnt state it takes over."""

    sources: list[str]
    target: str
    via: Any
    delays: list[Any]
    connectivity: Any
    original: Connection | None


def to_graph(wiring: Wiring) -> "networkx.MultiDiGraph":
    import networkx  # a third of start-up, if it were imported with nmem

    graph = networkx.MultiDiGraph(**{name: getattr(wiring, name) for name in SETTINGS})
    for name, node in wiring.nodes.items():
        graph.add_node(name, component=node, probes=[])
    for (path, variable), neurons in wiring.probes.items():
        name, _, inside = path.partition(".")
        graph.nodes[name]["probes"].append((inside or None, variable, neurons))
    for number, each in enumerate(wiring.connections):
        target, _, inlet = each.target.partition(".")
        for rank, (path, delay) in enumerate(zip(each.sources, each.delays)):
            source, _, outlet = path.partition(".")
            graph.add_edge(
                source,
                target,
                via=each.synapse,
                delay=delay if each.own_delays is None else each.own_delays.copy(),
                connectivity=each.connectivity,
                inlet=inlet or None,
                outlet=outlet or None,
                origin=(number, rank, each),
            )
    return networkx.freeze(graph)


def components_of(graph: Any) -> dict[str, Any]:
    if not (hasattr(graph, "is_directed") and graph.is_directed()):
        raise InvalidTypeError(f"expected a directed networkx graph, got {type(graph).__name__}")
    for name, component in graph.nodes(data="component"):
        if not isinstance(name, str) or component is None:
            raise GraphError(f"node {name!r} needs a name that is text, and a `component`")
    return dict(graph.nodes(data="component"))


def calls_of(graph: Any) -> list[Call]:
    """Edges that came from one call share their synapses again, unless they have been changed."""
    new = (np.inf, 0, None)
    edges = sorted(graph.edges(data=True), key=lambda edge: edge[2].get("origin", new)[:2])
    calls: dict[Any, Call] = {}
    for index, (source, target, data) in enumerate(edges):
        original: Any = data.get("origin", new)[2]
        via, connectivity, delay = data.get("via"), data.get("connectivity"), data.get("delay", 0.0)
        if original and not _is_as_it_was(original, via, connectivity, delay):
            original = None
        end = dotted(target, data.get("inlet"))
        group = (id(original), end) if original else index
        call = calls.setdefault(group, Call([], end, via, [], connectivity, original))
        call.sources.append(dotted(source, data.get("outlet")))
        call.delays.append(delay)
    return list(calls.values())


def _is_as_it_was(original: Connection, via: Any, connectivity: Any, delay: Any) -> bool:
    if via is not original.synapse or connectivity is not original.connectivity:
        return False
    own = original.own_delays
    return np.ndim(delay) == 0 if own is None else np.array_equal(delay, own)


def dotted(name: str, inside: str | None) -> str:
    return f"{name}.{inside}" if inside else name
