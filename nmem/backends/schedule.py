"""The order in which nodes run, and which populations go step by step together."""

from collections.abc import Iterator
from typing import NamedTuple

from nmem.backends.plan import Node, Plan
from nmem.components.stages import Stage
from nmem.core.events import Events

# In steps. Above this, a loop costs little when each node runs ahead by the loop's delay.
_SHORT_DELAY = 100


class Edge(NamedTuple):
    source: str
    target: str
    inlet: int | str  # an index into the target's inlets, a `named` one, or "probe"
    delay: int
    offset: int = 0  # added to the channels, where each delay has a copy of them
    is_control: bool = False

    def carried(self, events: Events) -> Events:
        later = events.shifted(self.delay)
        return Events(later.steps, later.channels + self.offset) if self.offset else later


class Schedule(NamedTuple):
    units: list[tuple[str, ...]]  # each a node, or the populations of a short loop
    edges: list[Edge]
    feedback: list[Edge]  # the edges that lie within a unit
    lead: int | None  # how far a unit may run ahead of the next


def named(index: int) -> str:
    return f".{index}"


def node_by_node(plan: Plan) -> Schedule:
    edges = [
        Edge(source, node.name, inlet, delay, _offset(node, inlet, rank))
        for node in plan.nodes.values()
        for inlet, links in enumerate(node.inlets)
        for rank, (source, delay) in enumerate(links)
    ]
    edges += [
        Edge(source, node.name, named(index), delay, is_control=inlet.is_control)
        for node in plan.nodes.values()
        for index, inlet in enumerate(node.named)
        for source, delay in inlet.links
    ]
    edges += [
        Edge(name, name, "probe", 0)
        for name, variable in plan.probes
        if variable == "spikes" and not plan.nodes[name].is_population
    ]
    return Schedule([(name,) for name in plan.nodes], edges, [], plan.loop_delay)


def _offset(node: Node, inlet: int, rank: int) -> int:
    projection = node.projections[inlet - 1] if inlet else None
    return rank % projection.delays * projection.source_size if projection else 0


def with_loops_fused(plan: Plan) -> Schedule:
    """Each short loop of populations becomes one unit, unless a stage has to run within it.

    What a reader sees depends on how a run is cut up, so with one this is as `reference` has it.
    """
    plain = node_by_node(plan)
    if plan.loop_delay is None or plan.loop_delay >= _SHORT_DELAY or plan.shared:
        return plain
    import networkx

    usable = {name for name, node in plan.nodes.items() if not isinstance(node.component, Stage)}
    short = networkx.DiGraph(
        edge[:2]
        for edge in plain.edges
        if edge.delay < _SHORT_DELAY and isinstance(edge.inlet, int) and usable >= set(edge[:2])
    )
    edges = plain.edges
    feedback = []
    unit_of = {name: plain.units[i] for i, name in enumerate(plan.nodes)}
    for loop in networkx.strongly_connected_components(short):
        cells = tuple(
            name for name in plan.nodes if name in loop and plan.nodes[name].is_population
        )
        ports = loop - set(cells)
        among_ports = networkx.DiGraph(
            edge[:2] for edge in edges if edge.inlet != "probe" and ports >= set(edge[:2])
        )
        if cells and networkx.is_directed_acyclic_graph(among_ports):
            edges = [
                onward
                for edge in edges
                for onward in (_past(edge, ports, edges) if edge.source in cells else [edge])
            ]
            feedback += [
                edge
                for edge in edges
                if isinstance(edge.inlet, int) and set(cells) >= set(edge[:2])
            ]
            unit_of |= dict.fromkeys(cells, cells)

    between = [
        (unit_of[edge.source], unit_of[edge.target], edge.delay)
        for edge in edges
        if edge not in feedback and (edge.inlet != "probe" or edge.source != edge.target)
        if not edge.is_control
    ]
    whole, forward, leads = networkx.DiGraph(each[:2] for each in between), networkx.DiGraph(), []
    forward.add_nodes_from(unit_of.values())
    for source, target, delay in between:
        if delay and networkx.has_path(whole, target, source):
            leads.append(delay)
        else:
            forward.add_edge(source, target)
    if not networkx.is_directed_acyclic_graph(forward):
        return plain
    return Schedule(
        [*networkx.topological_sort(forward)], edges, feedback, min(leads, default=None)
    )


def _past(edge: Edge, ports: set[str], edges: list[Edge]) -> Iterator[Edge]:
    """An edge into a port, which only passes spikes on, as edges to what the port feeds."""
    if edge.target not in ports or edge.inlet == "probe":
        yield edge
        return
    for onward in edges:
        if onward.source == edge.target:
            longer = onward._replace(source=edge.source, delay=edge.delay + onward.delay)
            yield from _past(longer, ports, edges)
