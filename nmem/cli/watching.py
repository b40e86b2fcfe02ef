"""``nmem watch``."""

import json
import math
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nmem import plots
from nmem.cli import options
from nmem.cli.terminal import (
    check_picture,
    new_figure,
    refuse_overwriting,
    save_figure,
    saving_first,
    tell,
    turn_with,
)
from nmem.errors import InvalidValueError
from nmem.tables import readings
from nmem.tables.grid import Dialect
from nmem.tables.readings import Choices, Entry, Readings
from nmem.tables.writing import to_csv
from nmem.watching.predictor import Predictor

ALARM = 0.5

_SETTLING = 20  # readings of a new stream, all of which are new
_MOST_DRAWN = 100_000


def watch(
    source: Annotated[
        Path, Argument(metavar="[READINGS]", help="A table of readings; - or nothing for a pipe.")
    ] = Path("-"),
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
        Path | None, Option(help="Go on from this file if it exists, and save to it at the end.")
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="For dates such as 01/02/2024.")
    ] = None,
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
    how, choices = Dialect(encoding, decimal, sheet), Choices(column or (), time, day_first)
    with turn_with(state), _opened(source, how, choices) as found:
        resumed = state is not None and state.exists()
        predictor = Predictor.load(state) if state and resumed else Predictor(low, high, seed=seed)
        for name, bound in ("low", low), ("high", high):
            if bound not in (None, held := getattr(predictor, name)):
                raise InvalidValueError(f"{state} has --{name} {held}, not {bound}")
        for note in f"watching {', '.join(found.names)}", *found.notes:
            tell(note)
        drawn: deque[tuple[Entry, float, bool]] = deque(maxlen=_MOST_DRAWN if plot else 0)
        count = alarms = 0
        try:
            for count, entry in enumerate(found.entries, 1):
                surprise = predictor.observe(entry.values, entry.time).surprise
                settled = (
                    resumed or count > _SETTLING or not threshold or _outside(entry, predictor)
                )
                if alarm := settled and surprise >= threshold:
                    _print(count, entry, surprise, as_json, first=not alarms)
                    alarms += 1
                drawn.append((entry, surprise if settled else 0.0, alarm))
        finally:
            if state and count:
                with saving_first(state):
                    predictor.save(state)
            if figure and plot and drawn:
                _draw(figure, drawn, found.names, threshold)
                save_figure(figure, plot)
    tell(f"{alarms:,} alarm(s) in {count:,} readings")


@contextmanager
def _opened(source: Path, how: Dialect, choices: Choices) -> Iterator[Readings]:
    if source == Path("-"):
        yield readings.from_pipe(Path("standard input"), sys.stdin.buffer, how, choices)
    elif source.is_file():
        yield readings.from_file(source, how, choices)
    else:
        with source.open("rb") as pipe:
            yield readings.from_pipe(source, pipe, how, choices)


def _outside(entry: Entry, predictor: Predictor) -> bool:
    bounds: Any = predictor.low, predictor.high
    low, high = (b if isinstance(b, float) else math.nan for b in bounds)
    return any(value < low or value > high for value in entry.values.values())


def _print(count: int, entry: Entry, surprise: float, as_json: bool, first: bool) -> None:
    values = {name: None if math.isnan(each) else each for name, each in entry.values.items()}
    own = {
        "reading": count,
        "time": entry.time,
        "surprise": round(surprise, 3),
    }
    row = own | {f"{name} column" if name in own else name: each for name, each in values.items()}
    text = json.dumps(row, default=str) if as_json else to_csv([row]).rstrip("\r\n")
    print(text if as_json or first else text.splitlines()[-1], flush=True)


def _draw(figure: Any, drawn: deque, names: list[str], threshold: float) -> None:
    entries, surprises, alarms = zip(*drawn)
    times = [entry.time and entry.time.replace(tzinfo=None) for entry in entries]
    values = {name: [entry.values[name] for entry in entries] for name in names}
    plots.stream(
        figure, times if all(times) else range(len(times)), values, surprises, alarms, threshold
    )
