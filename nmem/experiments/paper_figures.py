"""A figure for each table of `paper`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nmem.experiments.capacity import Record
from nmem.experiments.paper import TARGET, TOLERANCES, Tables


def _columns(rows: list[Record], **where: Any) -> dict[str, np.ndarray]:
    chosen = [row for row in rows if where.items() <= row.items()]
    numeric = [key for key, value in rows[0].items() if not isinstance(value, str)]
    return {key: np.array([row[key] for row in chosen], float) for key in numeric}


def _pattern_raster(tables: Tables, ax: Any) -> None:
    for kind, colour in ("signal", "C3"), ("noise", "C0"):
        spikes = _columns(tables["pattern_raster"], kind=kind)
        ax.scatter("time_ms", "channel", 8, colour, data=spikes, label=kind)
    ax.vlines([35, 70], 0, 3200, "grey", ":")
    ax.set(title="Three cycles of a 75-of-3,200 pattern", xlabel="time (ms)", ylabel="channel")


def _soma_trace(tables: Tables, ax: Any) -> None:
    trace = _columns(tables["soma_trace"])
    ax.plot("time_ms", "before_mv", data=trace, label="before learning")
    ax.plot("time_ms", "after_mv", data=trace, color="C2", label="after 30 repeats")
    ax.axhline(60, color="grey", linestyle=":", label="threshold")
    ax.axvline(TARGET, color="C1", linestyle=":", label="taught time")
    for state, colour in ("potentiated", "C3"), ("depressed", "C9"):
        times = _columns(tables["soma_inputs"], state=state)["time_ms"]
        ax.scatter(times, np.full(len(times), -3), 25, colour, "^", label=f"{state} input")
    ax.set(title="Soma potential under one key", xlabel="time in the cycle (ms)", ylabel="V (mV)")


def _convergence(tables: Tables, ax: Any) -> None:
    data = _columns(tables["convergence"])
    ax.errorbar("repeats", "mean_ms", "sd_ms", data=data, fmt="o-", label="mean ± s.d.")
    ax.axhline(TARGET, color="C1", linestyle=":", label="taught time")
    ax.plot([], [], color="grey", label="trials that fire (right axis)")
    ax.set(title="Experiment I: convergence", xlabel="repeats", ylabel="unaided spike (ms)")
    share = ax.twinx()
    share.plot("repeats", "share_firing", data=data, color="grey", label="_")
    share.set(ylim=(0, 1.02), ylabel="share of trials")


def _recruitment(tables: Tables, ax: Any) -> None:
    data = _columns(tables["recruitment"])
    for kind in list(data)[1:]:
        ax.plot("repeats", kind, data=data, label=kind.replace("_", " "))
    ax.set(title="Experiment I: recruitment", xlabel="repeats", ylabel="synapses")


def _stdp_curve(tables: Tables, ax: Any) -> None:
    data = _columns(tables["stdp_curve"])
    ax.plot("post_minus_pre_ms", "weight_change", "o-", data=data, label="mean after 30 repeats")
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.set(title="The STDP curve that emerges", xlabel="post minus pre (ms)", ylabel="Δw / w_init")


def _hits_against_load(tables: Tables, ax: Any) -> None:
    for tolerance in TOLERANCES:
        data = _columns(tables["hits_against_load"], tolerance_ms=tolerance)
        ax.plot("patterns", "mean_hits", "o-", data=data, label=f"±{tolerance:g} ms")
    ax.plot("patterns", "possible", ":", data=data, color="grey", label="all")
    ax.plot(30, 124, "k*", markersize=10, label="the paper, ±3 ms")
    ax.set(title="Experiment II", xlabel="patterns on one neuron", ylabel="hits in five cycles")


def _full_size(tables: Tables, ax: Any) -> None:
    for index, preset in enumerate(dict.fromkeys(row["preset"] for row in tables["full_size"])):
        data = _columns(tables["full_size"], preset=preset)
        for measure, style in ("recall", "o-"), ("precision", "s--"):
            label = f"{preset} {measure}"
            ax.plot("pairs", f"{measure}_2ms", style, data=data, color=f"C{index}", label=label)
    ax.set(title="All 3,200 neurons, ±2 ms", xlabel="pairs stored", ylim=(0, 1.03))


FIGURES: dict[str, Callable[[Tables, Any], None]] = {
    "pattern_raster": _pattern_raster,
    "soma_trace": _soma_trace,
    "convergence": _convergence,
    "recruitment": _recruitment,
    "stdp_curve": _stdp_curve,
    "hits_against_load": _hits_against_load,
    "full_size": _full_size,
}
