"""Plots. Each takes matplotlib axes, or makes new ones, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nmem.core import checks, clock, extras
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.errors import InvalidValueError
from nmem.learnt.store import SynapseState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["graph", "raster", "synapses", "voltage"]

_STATE_COLOURS = ("#f2f2f2", "#d55e00", "#0072b2", "#e69f00", "#56b4e9", "#009e73")


def _axes(ax: "Axes | None", size: tuple[float, float] = (7, 4)) -> "Axes":
    if ax is not None:
        return ax
    pyplot = extras.require("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=size, layout="constrained").subplots()


def raster(recalled: Any, taught: Pattern | None = None, ax: "Axes | None" = None) -> "Axes":
    """An answer, spike train or pattern as dots, inside rings for the `taught` pattern."""
    signal = recalled.repeat(1) if isinstance(recalled, Pattern) else recalled
    spikes = checks.instance("what is plotted", getattr(signal, "spikes", signal), Spikes)
    ax = _axes(ax)
    if taught is not None:
        cycle = checks.instance("taught", taught, Pattern).code.cycle
        due = taught.repeat(clock.covering_steps(spikes.duration, cycle))
        ax.scatter(due.times, due.channels, 45, "none", edgecolors="#e69f00", label="taught")
    ax.scatter(spikes.times, spikes.channels, 7, "#0072b2", label="recalled")
    if taught is not None:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    ax.set(xlabel="time (ms)", ylabel="channel")
    ax.set(xlim=(0, spikes.duration), ylim=(-0.5, spikes.size - 0.5))
    return ax


def voltage(result: Any, name: str, ax: "Axes | None" = None) -> "Axes":
    """The probed voltages of the population `name` in a :class:`~nmem.Result`."""
    traces, ax = result.voltage(name), _axes(ax)
    ax.plot(np.linspace(0, result.duration, len(traces) + 1)[1:], traces, linewidth=1)
    ax.set(xlabel="time (ms)", ylabel="V (mV)", xlim=(0, result.duration))
    return ax


def synapses(states: Any, ax: "Axes | None" = None) -> "Axes":
    """A memory's synapses, or a matrix of :class:`~nmem.SynapseState`, with each state's share."""
    states = states.synapses() if hasattr(states, "synapses") else np.asarray(states)
    if states.ndim != 2 or not states.size:
        raise InvalidValueError(f"synapse states must be a matrix, got shape {states.shape}")
    ax = _axes(ax)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    # More synapses than this cannot be told apart, and would cost gigabytes to draw.
    down, across = (max(1, length // 800) for length in states.shape)
    ax.imshow(
        states[::down, ::across],
        ListedColormap(_STATE_COLOURS),
        vmin=-0.5,
        vmax=len(SynapseState) - 0.5,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(-0.5, states.shape[1] - 0.5, -0.5, states.shape[0] - 0.5),
    )
    shares = {state: np.count_nonzero(states == int(state)) / states.size for state in SynapseState}
    handles = [
        Patch(fc=_STATE_COLOURS[state], ec="grey", label=f"{state.name.lower()} {share:.1%}")
        for state, share in shares.items()
        if share
    ]
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel="neuron", ylabel="key channel")
    return ax


def stream(
    figure: Any, times: Any, values: dict[str, Any], surprises: Any, alarms: Any, threshold: float
) -> None:
    """Each named series of readings with its `alarms` ringed, above the surprise of each."""
    heights, times, alarms = [2] * len(values) + [1], np.array(times), np.array(alarms, bool)
    figure.set_figheight(max(figure.get_figheight(), 0.8 * sum(heights)))
    *panels, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for ax, (name, readings) in zip(panels, values.items()):
        ax.plot(times, readings, color="0.3", linewidth=0.5)
        ax.scatter(
            times[alarms], np.array(readings)[alarms], 60, "none", edgecolors="crimson", zorder=3
        )
        ax.set_ylabel(name, parse_math=False)
    below.vlines(times, 0, surprises, np.where(alarms, "crimson", "0.6"), linewidth=0.9)
    below.axhline(threshold, color="crimson", linewidth=0.6, linestyle=":")
    below.set(ylabel="surprise", ylim=(0, 1.02))
    below.margins(x=0.01)


def graph(network: Any, ax: "Axes | None" = None) -> "Axes":
    """A :class:`~nmem.Network`, flowing from left to right."""
    wiring = network.graph
    places = _layout(wiring)
    columns = 1 + max((x for x, _ in places.values()), default=0)
    height = max((abs(y) for _, y in places.values()), default=0) + 0.7
    ax = _axes(ax, (2.2 * columns, 2.2 * height))
    boxes = {}
    for name, component in wiring.nodes(data="component"):
        box = {"boxstyle": "round,pad=0.5", "fc": "#e8f1f8", "ec": "#0072b2"}
        text = f"{name}\n{type(component).__name__}"
        label = ax.text(*places[name], text, ha="center", va="center", size=8, bbox=box)
        boxes[name] = label.get_bbox_patch()
    for source, target in dict.fromkeys(wiring.edges()):
        start, end = np.array(places[source], float), np.array(places[target], float)
        if source == target:
            start, end = start + (0.12, 0.17), end + (-0.12, 0.17)
        bend = 0 if end[0] - start[0] == 1 else 1.5 if source == target else 0.6 / columns**0.5
        arrow = {"arrowstyle": "-|>", "color": "#444444", "connectionstyle": f"arc3,rad={bend}"}
        arrow |= {"patchA": boxes[source], "patchB": boxes[target]}  # type: ignore[dict-item]
        line: Any = ax.annotate("", tuple(end), tuple(start), arrowprops=arrow).arrow_patch
        words = "\n".join(filter(None, map(_edge_words, wiring[source][target].values())))
        apex = 0.5 if not bend else float(end[0] < start[0])
        backing = {"fc": "white", "ec": "none", "pad": 1, "alpha": 0.8}
        where: dict[str, Any] = {"xycoords": line, "textcoords": "offset points", "xytext": (0, 3)}
        ax.annotate(words, (0.5, apex), ha="center", va="bottom", size=7, bbox=backing, **where)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-height, height))
    ax.set_axis_off()
    return ax


def _edge_words(edge: dict[str, Any]) -> str:
    kind = "" if edge["via"] is None else type(edge["via"]).__name__.removesuffix("Synapse")
    return f"{kind} {edge['delay']:g} ms".strip() if edge["delay"] else kind


def _layout(wiring: Any) -> dict[str, tuple[int, float]]:
    """Columns in the order of flow. A delayed edge that closes a loop points backwards."""
    import networkx

    forward = networkx.DiGraph()
    forward.add_nodes_from(wiring)
    for source, target, _ in sorted(wiring.edges(data="delay"), key=lambda edge: edge[2]):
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
