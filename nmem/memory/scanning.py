"""Answering each cycle of a stream, with neurons that carry on from one cycle to the next."""

from collections.abc import Callable
from typing import Any

from nmem.backends.protocol import Trial
from nmem.core import checks, clock
from nmem.core.codes import CyclicCode, check_signal
from nmem.core.events import NO_EVENTS, Events, in_order, merge
from nmem.core.spikes import Spikes
from nmem.errors import InvalidValueError
from nmem.memory.answer import Answer

Player = Callable[[Trial, Any], tuple[Events, Any]]

_CYCLES_AT_ONCE = 256


class Scanner:
    """Takes a live stream in pieces. Make one with :meth:`AssociativeMemory.scanner`."""

    def __init__(self, play_on: Player, key_code: CyclicCode, data_code: CyclicCode) -> None:
        self._play_on, self._key_code, self._data_code = play_on, key_code, data_code
        self._heard_ms, self._answered = 0.0, 0  # the second is in steps
        self._waiting, self._state, self._finished = NO_EVENTS, None, False

    def feed(self, piece: Spikes) -> list[Answer]:
        """An answer for each cycle that `piece` completes. Its times count from its own start."""
        code = self._key_code
        check_signal("the stream", checks.instance("the stream", piece, Spikes), code)
        if self._finished:
            raise InvalidValueError("this scan has finished; make a new scanner")
        steps = clock.to_steps(self._heard_ms + piece.times, code.dt)
        heard_ms = round(self._heard_ms + piece.duration, 9)
        waiting = merge([self._waiting, in_order(steps, piece.channels)])
        return self._answer(waiting, heard_ms, int(heard_ms / code.cycle + 1e-9))

    def finish(self) -> list[Answer]:
        """The answer for a last cycle that was begun and not completed, if there is one."""
        cycles = clock.covering_steps(self._heard_ms, self._key_code.cycle) if self._heard_ms else 0
        answers, self._finished = self._answer(self._waiting, self._heard_ms, cycles), True
        return answers

    def _answer(self, waiting: Events, heard_ms: float, cycles: int) -> list[Answer]:
        period, answers = self._key_code.steps, []
        self._waiting, self._heard_ms = waiting, heard_ms
        while (start := self._answered) < cycles * period:
            stop = min(cycles * period, start + _CYCLES_AT_ONCE * period)
            due, rest = self._waiting.split(stop)
            trial = Trial({"key": due.shifted(-start)}, start, stop - start)
            fired, self._state = self._play_on(trial, self._state)
            self._waiting, self._answered = Events(*(each.copy() for each in rest)), stop
            answers += [
                Answer(
                    self._data_code, fired.between(at, at + period).shifted(-at), period, start=at
                )
                for at in range(start, stop, period)
            ]
        return answers
