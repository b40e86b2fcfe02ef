"""Plots. Each takes matplotlib axes, or makes new ones, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nmem.core import checks, clock
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.errors import InvalidValueError
from nmem.learnt.store import SynapseState
from nmem.plots.axes import axes_or_new
from nmem.plots.wiring import graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["graph", "raster", "synapses", "voltage", "weights"]

_STATE_COLOURS = ("#f2f2f2", "#d55e00", "#0072b2", "#e69f00", "#56b4e9", "#009e73")


def raster(recalled: Any, taught: Pattern | None = None, ax: "Axes | None" = None) -> "Axes":
    """An answer, spike train or pattern as dots, inside rings for the `taught` pattern.

    A :class:`~nmem.Result` gives one raster of all its nodes, each in a band of its own.
    """
    if hasattr(recalled, "last_cycle"):
        return _bands(recalled, ax)
    signal = recalled.repeat(1) if isinstance(recalled, Pattern) else recalled
    spikes = checks.instance("what is plotted", getattr(signal, "spikes", signal), Spikes)
    ax = axes_or_new(ax)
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


def _bands(result: Any, ax: "Axes | None") -> "Axes":
    names = list(result)
    ax = axes_or_new(ax, (8, 1 + 0.6 * len(names)))
    for row, name in enumerate(names):
        spikes = result[name]
        heights = row + 0.9 - 0.8 * (spikes.channels + 0.5) / spikes.size
        ax.scatter(
            spikes.times, heights, 14 if len(spikes) < 200 else 2, f"C{row % 10}", linewidths=0
        )
        ax.axhline(row, color="0.85", linewidth=0.6)
    labels = [f"{name} ({result[name].size:,})" for name in names]
    ax.set_yticks(np.arange(len(names)) + 0.5, labels, parse_math=False)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="time (ms)", ylabel="node (channels)")
    ax.set(xlim=(-0.01 * result.duration, result.duration), ylim=(len(names) or 1, 0))
    return ax


def voltage(result: Any, name: str, ax: "Axes | None" = None) -> "Axes":
    """The probed voltages of the population `name` in a result, and its threshold."""
    traces, ax = result.voltage(name), axes_or_new(ax)
    ax.plot(np.linspace(0, result.duration, len(traces) + 1)[1:], traces, linewidth=1)
    if (thresholds := result.threshold(name)) is not None:
        style: dict[str, Any] = {"colors": "0.4", "linestyles": "dashed", "linewidth": 0.8}
        ax.hlines(np.unique(thresholds), 0, result.duration, label="threshold", **style)
    ax.set(xlabel="time (ms)", ylabel="V (mV)", xlim=(0, result.duration))
    return ax


def weights(matrix: Any, ax: "Axes | None" = None) -> "Axes":
    """A memory's weights, or any matrix of them by (channel, neuron), with a scale in µS."""
    matrix = matrix.weights() if hasattr(matrix, "weights") else matrix
    matrix, ax = _require_matrix("weights", np.asarray(matrix)), axes_or_new(ax)
    image = _show(ax, matrix, cmap="viridis")
    ax.figure.colorbar(image, ax=ax, label="weight (µS)")
    return ax


def _require_matrix(name: str, matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim != 2 or not matrix.size:
        raise InvalidValueError(f"{name} must be a matrix, got shape {matrix.shape}")
    return matrix


def _show(ax: "Axes", matrix: np.ndarray, **colours: Any) -> Any:
    # More synapses than this cannot be told apart, and would cost gigabytes to draw.
    down, across = (max(1, length // 800) for length in matrix.shape)
    ax.set(xlabel="neuron", ylabel="key channel")
    return ax.imshow(
        matrix[::down, ::across],
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(-0.5, matrix.shape[1] - 0.5, -0.5, matrix.shape[0] - 0.5),
        **colours,
    )


def synapses(states: Any, ax: "Axes | None" = None) -> "Axes":
    """A memory's synapses, or a matrix of :class:`~nmem.SynapseState`, with each state's share.

    A matrix of any other numbers is taken for :func:`weights`.
    """
    states = states.synapses() if hasattr(states, "synapses") else np.asarray(states)
    _require_matrix("synapse states", states)
    if states.dtype.kind == "f" and not np.isin(states, list(SynapseState)).all():
        return weights(states, ax)
    ax = axes_or_new(ax)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    _show(ax, states, cmap=ListedColormap(_STATE_COLOURS), vmin=-0.5, vmax=len(SynapseState) - 0.5)
    shares = {state: np.count_nonzero(states == int(state)) / states.size for state in SynapseState}
    handles = [
        Patch(fc=_STATE_COLOURS[state], ec="grey", label=f"{state.name.lower()} {share:.1%}")
        for state, share in shares.items()
        if share
    ]
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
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
