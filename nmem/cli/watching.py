"""``nmem watch``."""

import json
import math
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import attrs
from typer import Argument, Option

from nmem import plots
from nmem.cli import options
from nmem.cli.keeping import Keeper, check_writable
from nmem.cli.terminal import (
    check_picture,
    new_figure,
    refuse_overwriting,
    save_figure,
    tell,
    turn_with,
)
from nmem.errors import FileError, InvalidValueError
from nmem.tables import readings
from nmem.tables.grid import Dialect
from nmem.tables.readings import Choices, Entry, OnBad, Readings
from nmem.tables.writing import to_csv
from nmem.watching.lookout import ALARM, SETTLING
from nmem.watching.predictor import Predictor, Reading

_MOST_DRAWN = 100_000
_PIPE = Path("-")


def watch(
    source: Annotated[
        Path, Argument(metavar="[READINGS]", help="A table of readings; - or nothing for a pipe.")
    ] = _PIPE,
    column: Annotated[
        list[str] | None, Option(help="A column to watch; by default, all that hold numbers.")
    ] = None,
    time: Annotated[str | None, Option(help="The column of times, if it is in doubt.")] = None,
    threshold: Annotated[
        float,
        Option(min=0, max=1, help="The surprise that raises an alarm; 0 prints every reading."),
    ] = ALARM,
    low: Annotated[float | None, Option(help="A reading below this is an alarm.")] = None,
    high: Annotated[float | None, Option(help="A reading above this is an alarm.")] = None,
    plot: Annotated[
        Path | None, Option(help="At the end, draw the stream and its surprises in this file.")
    ] = None,
    state: Annotated[
        Path | None, Option(help="Go on from this file if it exists, and keep it up to date.")
    ] = None,
    save_every: Annotated[float, Option(min=0, help="Seconds between saves of --state.")] = 60.0,
    keep_alarms: Annotated[
        bool | None,
        Option(
            "--keep-alarms/--learn-alarms",
            help="Whether an event stays an alarm however often it comes, or is got used to.",
        ),
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="For dates such as 01/02/2024.")
    ] = None,
    year_first: Annotated[bool, Option("--year-first", help="For dates such as 24-01-30.")] = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    seed: options.Seed = 0,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON for each alarm.")] = False,
) -> None:
    """Watch a stream of readings, and print each surprising one as it comes.

    Example: tail -f sensor.csv | nmem watch
    """
    refuse_overwriting(plot, source, state)
    refuse_overwriting(state, source)
    figure = plot and new_figure(11, 4.5)
    if plot:
        check_picture(plot)
    for output in filter(None, (state, plot)):
        check_writable(output)
    order = "ymd" if year_first else {True: "dmy", False: "mdy", None: None}[day_first]
    how, choices = Dialect(encoding, decimal, sheet), Choices(column or (), time, order)
    with turn_with(state):
        predictor = _predictor(state, low, high, seed)
        predictor.keep_alarms = predictor.keep_alarms if keep_alarms is None else keep_alarms
        vigil = _Vigil(predictor, threshold, as_json, deque(maxlen=_MOST_DRAWN if plot else 0))
        with (
            _opened(source, how, choices, vigil.pass_over) as found,
            Keeper(state, predictor.save, save_every) as keeper,
        ):
            for note in f"watching {', '.join(found.names)}", *found.notes:
                tell(note)
            try:
                vigil.follow(found.entries, keeper)
            finally:
                if figure and plot and vigil.drawn:
                    _draw(figure, vigil.drawn, found.names, threshold)
                    save_figure(figure, plot)
    if vigil.bad_lines and vigil.latest is None:
        raise FileError(f"no line of {'the pipe' if source == _PIPE else source} could be read")
    bad = f"; {vigil.bad_lines:,} bad line(s)" if vigil.bad_lines else ""
    tell(f"{vigil.alarms:,} alarm(s) in {vigil.count:,} readings{bad}")


def _predictor(state: Path | None, low: float | None, high: float | None, seed: int) -> Predictor:
    if state is None or not state.exists():
        return Predictor(low, high, seed=seed)
    predictor = Predictor.load(state)
    for name, bound in ("low", low), ("high", high):
        if bound not in (None, held := getattr(predictor, name)):
            raise InvalidValueError(f"{state} has --{name} {held}, not {bound}")
    return predictor


@attrs.define
class _Vigil:
    """Judges the entries of a log in turn, and prints their alarms."""

    predictor: Predictor
    threshold: float
    as_json: bool
    drawn: deque[tuple[Entry, float, bool]]
    is_new: bool = attrs.Factory(lambda self: not self.predictor.networks, takes_self=True)
    count: int = 0
    alarms: int = 0
    bad_lines: int = 0
    latest: tuple[Entry, float] | None = None  # with when it came

    def pass_over(self, problem: FileError) -> None:
        self.bad_lines += 1
        tell(f"passed over {problem}")

    def follow(self, entries: Iterator[Entry | None], keeper: Keeper) -> None:
        for entry in entries:
            if entry is None:
                self._mind_the_silence()
            else:
                keeper.has_news = keeper.has_news or not entry.is_bad
                self._judge(entry)
            if keeper.is_stopped:
                return
            keeper.save_if_due()

    def _judge(self, entry: Entry) -> None:
        self.count += 1
        self.latest = self.latest if entry.is_bad else (entry, monotonic())
        reading = self.predictor.observe(entry.values, entry.time)
        is_settled = not self.is_new or self.count > SETTLING
        counts = is_settled or not self.threshold or _outside(entry, self.predictor)
        is_alarm = counts and reading.surprise >= self.threshold
        if is_alarm and (reading.surprise or not entry.is_bad):
            self._print(entry, reading)
        if not entry.is_bad:
            self.drawn.append((entry, reading.surprise if counts else 0.0, is_alarm))

    def _mind_the_silence(self) -> None:
        """While a pipe is quiet, the log's own clock is taken to run on."""
        if self.latest is None or (time := self.latest[0].time) is None:
            return
        last, came_at = self.latest
        waited = timedelta(seconds=round(monotonic() - came_at, 3))
        gap = Entry(time + waited, dict.fromkeys(last.values, math.nan))
        reading = self.predictor.observe(gap.values, gap.time)
        if reading.surprise and reading.surprise >= self.threshold:
            self._print(gap, reading)

    def _print(self, entry: Entry, reading: Reading) -> None:
        own = {"reading": self.count, "time": entry.time, "surprise": round(reading.surprise, 3)}
        row: dict[str, Any] = dict(own)
        for name, value in entry.values.items():
            row[f"{name} column" if name in own else name] = None if math.isnan(value) else value
        row["why" if "reason" in row else "reason"] = reading.reason
        text = json.dumps(row, default=str) if self.as_json else to_csv([row]).rstrip("\r\n")
        print(text if self.as_json or not self.alarms else text.splitlines()[-1], flush=True)
        self.alarms += 1


@contextmanager
def _opened(source: Path, how: Dialect, choices: Choices, on_bad: OnBad) -> Iterator[Readings]:
    if source == _PIPE:
        yield readings.from_pipe(Path("standard input"), sys.stdin.buffer, how, choices, on_bad)
    elif source.is_file():
        yield readings.from_file(source, how, choices, on_bad)
    else:
        with source.open("rb", buffering=0) as pipe:
            yield readings.from_pipe(source, pipe, how, choices, on_bad)


def _outside(entry: Entry, predictor: Predictor) -> bool:
    bounds: Any = predictor.low, predictor.high
    low, high = (b if isinstance(b, float) else math.nan for b in bounds)
    return any(value < low or value > high for value in entry.values.values())


def _draw(figure: Any, drawn: deque, names: list[str], threshold: float) -> None:
    entries, surprises, alarms = zip(*drawn)
    times = [entry.time and entry.time.replace(tzinfo=None) for entry in entries]
    values = {name: [entry.values[name] for entry in entries] for name in names}
    plots.stream(
        figure, times if all(times) else range(len(times)), values, surprises, alarms, threshold
    )
