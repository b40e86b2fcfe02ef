"""Drawing a network."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nmem.components.synapses import PooledInhibition
from nmem.graph.wiring import Flat
from nmem.plots.axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For each kind of edge: its colour, its line and its head. They differ in print without colour too.
_STYLES: dict[str, Any] = {
    "carries spikes": ("#444444", "solid", "-|>"),
    "teaches": ("#009e73", "dashed", "-|>"),
    "inhibits": ("#d55e00", "solid", "-[,widthB=0.35,lengthB=0"),
    "controls": ("#9b4f96", "dotted", "->"),
}
_BACKING = {"fc": "white", "ec": "none", "pad": 1, "alpha": 0.85}


def graph(network: Any, ax: "Axes | None" = None) -> "Axes":
    """A :class:`~nmem.Network`, flowing from left to right, with its inlets named in italics."""
    wiring = network.graph
    places = _layout(wiring)
    columns = 1 + max((x for x, _ in places.values()), default=0)
    height = max((abs(y) for _, y in places.values()), default=0) + 0.7
    ax = axes_or_new(ax, (2.2 * columns, 2.2 * height + 0.3))
    boxes = {}
    for name, component in wiring.nodes(data="component"):
        box = {"boxstyle": "round,pad=0.5", "fc": "#e8f1f8", "ec": "#0072b2"}
        text = f"{name}\n{type(component).__name__}"
        label = ax.text(*places[name], text, ha="center", va="center", size=8, bbox=box)
        boxes[name] = label.get_bbox_patch()
    kinds: set[str] = set()
    for source, target in dict.fromkeys(wiring.edges()):
        by_kind: dict[str, list[dict]] = {}
        for edge in wiring[source][target].values():
            by_kind.setdefault(_kind(network, source, target, edge), []).append(edge)
        for rank, (kind, edges) in enumerate(by_kind.items()):
            ends = {"patchA": boxes[source], "patchB": boxes[target]}
            _arrow(ax, places[source], places[target], kind, edges, rank, ends)
        kinds |= by_kind.keys()
    _legend(ax, kinds)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-height, height))
    ax.set_axis_off()
    return ax


def _kind(network: Any, source: str, target: str, edge: dict[str, Any]) -> str:
    via, inlet, node = edge["via"], edge["inlet"], network[target]
    if inlet in ("teacher", "value") or (
        not inlet and via is None and Flat.of(network.wiring).teaches(source)
    ):
        return "teaches"
    is_stage = hasattr(node, "transform")
    if inlet and (
        node.takes_spikes if is_stage else network.wiring.find(f"{target}.{inlet}") is None
    ):
        return "controls"
    inhibits = isinstance(via, PooledInhibition) or getattr(via, "inhibitory", False)
    return "inhibits" if inhibits else "carries spikes"


def _arrow(
    ax: "Axes", source: Any, target: Any, kind: str, edges: list[dict], rank: int, ends: dict
) -> None:
    start, end = np.array(source, float), np.array(target, float)
    gap = end[0] - start[0]
    bend = (0 if gap == 1 else 0.5 / max(1, abs(gap)) ** 0.5) + 0.35 * rank
    if gap > 1:  # round the outside, and by about as much however long it is
        bend = (0.9 / gap + 0.35 * rank) * (-1 if start[1] + end[1] > 0 else 1)
    if source == target:
        start, end, bend = start + (0.12, 0.17), end + (-0.12, 0.17), 1.5 + rank
    colour, line, head = _STYLES[kind]
    style = {"color": colour, "linestyle": line, "arrowstyle": head, "linewidth": 1.1}
    style |= {"connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", tuple(end), tuple(start), arrowprops=style | ends)
    words = "" if kind == "controls" else "\n".join(filter(None, map(_edge_words, edges)))
    inlets = ", ".join(dict.fromkeys(edge["inlet"] for edge in edges if edge["inlet"]))
    for text, share, slant in (
        (words, 0.45, "normal"),
        (inlets, 0.62 + 0.1 * (abs(gap) > 1), "italic"),
    ):
        if text:
            x, y = _along(start, end, bend, share)
            look: dict[str, Any] = {"color": colour, "style": slant, "bbox": _BACKING}
            ax.text(x, y, text, ha="center", va="center", size=7, **look)


def _along(start: np.ndarray, end: np.ndarray, bend: float, share: float) -> Any:
    """A point on the arc of an arrow. A column is twice as wide on the page as a row is high."""
    across, up = end - start
    control = (start + end) / 2 + bend * np.array([up / 2, -2 * across])
    return (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end


def _legend(ax: "Axes", kinds: set[str]) -> None:
    from matplotlib.lines import Line2D

    if kinds - {"carries spikes"}:
        lines = [
            Line2D([], [], color=colour, linestyle=line, label=kind)
            for kind, (colour, line, _) in _STYLES.items()
            if kind in kinds
        ]
        ax.legend(
            handles=lines,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=4,
            frameon=False,
            fontsize=8,
        )


def _edge_words(edge: dict[str, Any]) -> str:
    kind = "" if edge["via"] is None else type(edge["via"]).__name__.removesuffix("Synapse")
    span = " to ".join(dict.fromkeys(f"{end(edge['delay']):g}" for end in (np.min, np.max)))
    return f"{kind} {span} ms".strip() if np.any(edge["delay"]) else kind


def _layout(wiring: Any) -> dict[str, tuple[int, float]]:
    """Columns in the order of flow. A delayed edge that closes a loop points backwards."""
    import networkx

    forward = networkx.DiGraph()
    forward.add_nodes_from(wiring)
    for source, target, _ in sorted(wiring.edges(data="delay"), key=lambda edge: np.max(edge[2])):
        if not networkx.has_path(forward, target, source):
            forward.add_edge(source, target)
    column = {
        name: x
        for x, names in enumerate(networkx.topological_generations(forward))
        for name in names
    }
    for name in forward:  # a source sits beside the first node that it feeds
        if not forward.in_degree(name):
            column[name] = min((column[after] - 1 for after in forward[name]), default=0)
    places: dict[str, tuple[int, float]] = {}
    for x in set(column.values()):
        names = [name for name in wiring if column[name] == x]
        places |= {name: (x, (len(names) - 1) / 2 - row) for row, name in enumerate(names)}
    return places
