"""Axes to draw on."""

from typing import TYPE_CHECKING

from nmem.core import extras

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (7, 4)) -> "Axes":
    if ax is not None:
        return ax
    pyplot = extras.require("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=size, layout="constrained").subplots()
