"""Spike tables: a row for each spike, with its channel, its time, and the pattern that it is in."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nmem.core import clock, limits
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.spikes import Spikes, refuse_seconds
from nmem.errors import InvalidValueError
from nmem.tables import tidying
from nmem.tables.grid import Grid
from nmem.tables.numbers import read_numbers

_NUMBERED = r"s?(?:[ _.-]?(?:ids?|name|index|idx|no|num|number))?"
_COLUMNS = {
    "pattern": re.compile(rf"(?:pattern|stimulu|stim){_NUMBERED}"),
    "trial": re.compile(rf"(?:trial|sample|epoch|sweep|repeat|repetition){_NUMBERED}"),
    "channel": re.compile(rf"(?:channel|neuron){_NUMBERED}"),
    "unit": re.compile(rf"(?:unit|sender|cell|(?:spike[ _-]?)?cluster){_NUMBERED}|i"),
    "time": re.compile(
        r"(?:spike[ _-]?)?(?:timestamps?|times?|t)(?:(?:[ _,/(\[-]| in )+(.*?)[)\]]?)?"
    ),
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


def _matching(names: list[str], role: str) -> list[int]:
    return [index for index, name in enumerate(names) if _COLUMNS[role].fullmatch(name)]


def is_spike_header(names: list[str], label: str = "label") -> bool:
    """A time and a channel, with a pattern or else with nothing that could be a feature."""
    found = {role: _matching(names, role) for role in _COLUMNS}
    if not (found["time"] and (found["channel"] or found["unit"])):
        return False
    known = {index for each in found.values() for index in each}
    rest = [name for index, name in enumerate(names) if index not in known and name != label]
    named = found["pattern"] or any(names[i].startswith("trial") for i in found["trial"])
    return bool(named) or all(tidying.is_index(name, ["0"]) for name in rest)


def read_spikes(
    grid: Grid, code: CyclicCode, label: str, cycles: int, learning: bool = False
) -> list[Cue]:
    """Each pattern, in order of first appearance.

    Spikes within one cycle are repeated for `cycles`. A longer train is played as it is.
    """
    header, time = grid.header.cells, _column(grid, "time")
    channel = _column(grid, "channel" if _matching(header, "channel") else "unit")
    naming = [_column(grid, role) for role in ("pattern", "trial") if _matching(header, role)]
    naming = [column for column in naming if header[column] != label]
    labelled = [header.index(label)] if label in header else []
    used = {channel, time, *naming, *labelled}
    grid.note_left_out(
        {i: "not part of a spike" for i, name in enumerate(header) if name and i not in used}
    )
    units = tidying.take_units_row(grid, [channel, time])
    tidying.drop_summary_rows(grid, [channel, time], None)
    channels, times = read_numbers(grid, [channel, time]).T
    if header[channel].startswith("sender") and channels.min() >= 1:
        channels -= 1
        grid.notes.append("senders count from 1, as NEST's do: sender 1 is channel 0")
    unit = _unit(grid, time, units.get(time, ""))
    times = np.round(times * (unit or 1), 9)
    _check_channels(grid, channels, code)

    parts = [grid.text(column) for column in naming or labelled] or [[grid.path.stem] * len(times)]
    labels = grid.text(labelled[0]) if labelled else parts[0] if len(parts) > 1 else None
    members = defaultdict(list)
    for index, name in enumerate(map("/".join, zip(*parts))):
        members[name].append(index)
        if labels and labels[index] != labels[members[name][0]]:
            raise grid.error(grid.rows[index], f"pattern {name!r} has two different labels")
    if unit is None:
        _refuse_seconds(grid, channels, times, list(members.values()), code)
    _restart_clocks(grid, times, list(members.values()), code)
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
    found = _matching(grid.header.cells, role)
    if len(found) > 1:
        raise grid.error(grid.header, f"more than one column could be the {role}")
    return found[0]


def _unit(grid: Grid, column: int, below: str) -> float | None:
    """Milliseconds in one unit of the time column, if the header or the row `below` it says."""
    match = _COLUMNS["time"].fullmatch(grid.header.cells[column])
    unit = (match and match[1] or below).strip()
    for factor, spelling in _MS_IN.items():
        if not unit or spelling.fullmatch(unit):
            return factor if unit else None
    raise grid.error(grid.header, f"unknown time unit {unit!r}; use s, ms or µs")


def _refuse_seconds(
    grid: Grid, channels: np.ndarray, times: np.ndarray, patterns: list[list[int]], code: CyclicCode
) -> None:
    try:
        for rows in patterns:
            refuse_seconds("", channels[rows], times[rows] - times[rows].min(), code.dt)
        if not 0 < times.max() <= code.cycle / 1000:
            return
    except InvalidValueError:
        pass
    problem = "the times are so close that they may be seconds; write time (s) or time (ms)"
    raise grid.error(grid.header, problem)


def _restart_clocks(
    grid: Grid, times: np.ndarray, patterns: list[list[int]], code: CyclicCode
) -> None:
    """Bring trials on a running clock back by whole cycles, so that each spike keeps its phase."""
    for index in np.flatnonzero(times < 0):
        raise grid.error(grid.rows[index], f"the time, {times[index]:g} ms, must be at least 0")
    late = [rows for rows in patterns if times[rows].min() >= code.cycle]
    for rows in late:
        own = np.round(times[rows] - times[rows].min() // code.cycle * code.cycle, 6).clip(0)
        times[rows] = np.round(own % code.cycle, 6) if np.ptp(own) < code.cycle else own
    if late:
        grid.notes.append(
            f"{len(late):,} patterns on a running clock were each timed from their first cycle"
        )
    longest = limits.RUN_STEPS * code.dt
    for index in np.flatnonzero(times >= longest):
        raise grid.error(
            grid.rows[index], f"the time, {times[index]:g} ms, must be below {longest:g}"
        )


def _check_channels(grid: Grid, channels: np.ndarray, code: CyclicCode) -> None:
    for index in np.flatnonzero((channels < 0) | (channels >= code.m) | (channels % 1 != 0)):
        problem = f"channel {channels[index]:g} is not a whole number from 0 to {code.m - 1}"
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
