"""Keys and data as trials, checked before any is played, and cut into batches."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from nmem.backends.protocol import Trial
from nmem.core import checks, clock, limits, randomness
from nmem.core.codes import CyclicCode, Pattern, check_signal
from nmem.core.events import Events
from nmem.core.spikes import Spikes, refuse_seconds, to_events
from nmem.errors import InvalidTypeError, InvalidValueError

Signal = Pattern | Spikes

_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 512
_FEWEST_CYCLES = 3  # in a train that begins late; no preset that repeats learns from fewer


def signals(name: str, items: Iterable[Signal], code: CyclicCode) -> list[Signal]:
    if not isinstance(items, Iterable):
        raise InvalidTypeError(f"expected a list with a {name} for each pair, got {items!r}")
    checked = list(items)
    for index, item in enumerate(checked):
        if not (isinstance(item, Pattern) and item.code is code):
            check_signal(f"{name} {index}", item, code)
        if isinstance(item, Spikes):
            refuse_seconds(f"{name} {index}", item.channels, item.times, code.dt)
    return checked


def trial(feeds: dict[str, Signal], cycles: int, code: CyclicCode) -> Trial:
    """Patterns play for `cycles`, unless a spike train sets the length."""
    played: dict[str, Pattern | Events] = {}
    steps = 0
    for name, signal in feeds.items():
        if isinstance(signal, Spikes):
            steps = max(steps, clock.covering_steps(signal.duration, code.dt))
        played[name] = to_events(signal, code.dt) if isinstance(signal, Spikes) else signal
    steps = steps or cycles * code.steps
    if steps > limits.RUN_STEPS:
        checks.whole("the number of steps in a run", steps, 1, limits.RUN_STEPS)
    return Trial(played, 0, steps)


def lessons(
    keys: list[Signal], values: list[Signal], repeats: int, code: CyclicCode
) -> list[Trial]:
    if len(keys) != len(values):
        raise InvalidValueError(f"got {len(keys)} keys and {len(values)} values")
    for index, pair in enumerate(zip(keys, values)):
        if isinstance(pair[0], Spikes) or isinstance(pair[1], Spikes):
            _refuse_running_clock(index, pair, min(repeats, _FEWEST_CYCLES), code.cycle)
    return [trial({"key": k, "teacher": v}, repeats, code) for k, v in zip(keys, values)]


def _refuse_running_clock(
    index: int, pair: tuple[Signal, Signal], cycles: int, cycle: float
) -> None:
    """Such a trial would be counted as a pair, and teach nothing."""
    trains = [each.times for each in pair if isinstance(each, Spikes) and len(each)]
    onset = max((times[0] for times in trains), default=0)
    if onset >= 2 * cycle and min(times[-1] for times in trains) - onset <= (cycles - 1) * cycle:
        raise InvalidValueError(
            f"pair {index} begins at {onset:g} ms, and its key and data then repeat together for "
            f"under {cycles} cycle(s). If it is a trial on a running clock, subtract the trial's "
            "start; give one cycle as a pattern"
        )


def one_after_another(trials: list[Trial], start: int, period: int) -> tuple[list[Trial], int]:
    """Each at the start of a cycle, and the step at which the next would begin."""
    placed = []
    for feeds, _, steps in trials:
        placed.append(Trial(feeds, start, steps))
        start += steps + -steps % period
    return placed, start


def shuffled(trials: list[Trial], seed: int, step: int) -> list[Trial]:
    draws = randomness.bits(randomness.stream(seed, "rehearsal"), step, np.arange(len(trials)))
    return [trials[index] for index in np.argsort(draws).tolist()]


class Batches:
    """Batches that grow as large as they can while each stays short enough for Ctrl-C."""

    def __init__(self) -> None:
        self._size = 1

    def of(self, trials: list[Trial]) -> Iterator[list[Trial]]:
        first = 0
        while batch := trials[first : first + self._size]:
            began = time.perf_counter()
            yield batch
            room = _BATCH_SECONDS / max(time.perf_counter() - began, 1e-6)
            self._size = max(1, min(_LARGEST_BATCH, 8 * self._size, int(len(batch) * room)))
            first += len(batch)
