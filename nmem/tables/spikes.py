"""Spike tables: a row for each spike, with its pattern, channel and time."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nmem.core import clock, limits
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.spikes import Spikes
from nmem.tables.grid import Grid
from nmem.tables.numbers import read_numbers

_COLUMNS = {
    "pattern": re.compile(r"patterns?(?:[ _-]?(?:id|name))?"),
    "channel": re.compile(r"(?:channel|neuron)s?(?:[ _-]?(?:id|index))?"),
    "time": re.compile(r"(?:spike[ _-]?)?(?:times?|t)(?:(?:[ _,/(\[-]| in )+(.*?)[)\]]?)?"),
}
# "æ" is what the micro sign of the DOS code pages reads as.
_MS_IN = {
    1000.0: re.compile(r"s|secs?|seconds?"),
    1.0: re.compile(r"ms|msecs?|milliseconds?"),
    0.001: re.compile(r"[uμæ](?:s|secs?)|microseconds?"),
}
_FEWEST_CYCLES = 10  # in a train that is to be learnt


class Cue(NamedTuple):
    name: str
    signal: Pattern | Spikes
    label: str | None


def is_spike_header(names: list[str]) -> bool:
    return all(any(map(spelling.fullmatch, names)) for spelling in _COLUMNS.values())


def read_spikes(
    grid: Grid, code: CyclicCode, label: str, cycles: int, learning: bool = False
) -> list[Cue]:
    """Each pattern, in order of first appearance.

    Spikes within one cycle are repeated for `cycles`. A longer train is played as it is.
    """
    pattern, channel, time = (_column(grid, name) for name in _COLUMNS)
    channels, times = read_numbers(grid, [channel, time]).T
    times = np.round(times * _unit(grid, time, times, code), 9)
    _check_ranges(grid, channels, times, code)
    labels = grid.text(grid.header.cells.index(label)) if label in grid.header.cells else None
    members = defaultdict(list)
    for index, name in enumerate(grid.text(pattern)):
        members[name].append(index)
        if labels and labels[index] != labels[members[name][0]]:
            raise grid.error(grid.rows[index], f"pattern {name!r} has two different labels")
    cues = []
    for name, rows in members.items():
        last = rows[times[rows].argmax()]
        if learning and code.cycle <= times[last] < (_FEWEST_CYCLES - 1) * code.cycle:
            raise grid.error(
                grid.rows[last],
                f"{times[last]:g} ms is past the cycle of {code.cycle:g} ms, and pattern {name!r} "
                f"is too short to learn as a train, which needs {_FEWEST_CYCLES} cycles",
            )
        signal = _signal(channels[rows], times[rows], code, cycles)
        cues.append(Cue(name, signal, labels[rows[0]] if labels else None))
    return cues


def _column(grid: Grid, role: str) -> int:
    found = [i for i, name in enumerate(grid.header.cells) if _COLUMNS[role].fullmatch(name)]
    if len(found) > 1:
        raise grid.error(grid.header, f"more than one column could be the {role}")
    return found[0]


def _unit(grid: Grid, column: int, times: np.ndarray, code: CyclicCode) -> float:
    """Milliseconds in one unit of the time column."""
    match = _COLUMNS["time"].fullmatch(grid.header.cells[column])
    unit = (match and match[1] or "").strip()
    if not unit and 0 < times.max() <= code.cycle / 1000:
        problem = "the times are so small that they may be seconds; write time (s) or time (ms)"
        raise grid.error(grid.header, problem)
    for factor, spelling in _MS_IN.items():
        if spelling.fullmatch(unit or "ms"):
            return factor
    raise grid.error(grid.header, f"unknown time unit {unit!r}; use s, ms or µs")


def _check_ranges(grid: Grid, channels: np.ndarray, times: np.ndarray, code: CyclicCode) -> None:
    longest = limits.RUN_STEPS * code.dt
    for index in np.flatnonzero((channels < 0) | (channels >= code.m) | (channels % 1 != 0)):
        problem = f"channel {channels[index]:g} is not a whole number from 0 to {code.m - 1}"
        raise grid.error(grid.rows[index], problem)
    for index in np.flatnonzero((times < 0) | (times >= longest)):
        problem = f"the time, {times[index]:g} ms, must be at least 0 and below {longest:g}"
        raise grid.error(grid.rows[index], problem)


def _signal(
    channels: np.ndarray, times: np.ndarray, code: CyclicCode, cycles: int
) -> Pattern | Spikes:
    if times.max() >= code.cycle:
        spanned = clock.covering_steps(times.max() + code.dt, code.cycle)
        return Spikes(channels, times, code.m, spanned * code.cycle)
    if len(set(channels)) == len(channels):
        return code.pattern(channels, times, partial=True)
    limits.require_memory("repeating a pattern", 60 * cycles * len(times))
    repeated = (np.arange(cycles)[:, None] * code.cycle + times).ravel()
    return Spikes(np.tile(channels, cycles), repeated, code.m, cycles * code.cycle)
