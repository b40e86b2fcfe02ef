"""Recalling a batch of keys, and the search through thresholds for a best guess."""

import math
from typing import Any

import numpy as np

from nmem.backends.host import HostExecutor
from nmem.backends.protocol import Trial
from nmem.components.rules import Mode
from nmem.core.codes import CyclicCode
from nmem.core.events import Events
from nmem.memory.answer import Answer
from nmem.memory.circuit import Circuit, LocalCircuit

_LOWER_THRESHOLDS = tuple(0.85**rung for rung in range(1, 15))
_HIGHER_THRESHOLDS = tuple(1.12**rung for rung in range(1, 7))


class Questions:
    def __init__(
        self, circuit: Circuit, trials: list[Trial], code: CyclicCode, backend: str
    ) -> None:
        self._circuit, self._trials, self._code, self._backend = circuit, trials, code, backend
        self._survey: Any = None

    def answers(self) -> list[Answer]:
        outputs = self._circuit.play(self._trials, Mode.FIXED, self._backend)
        return [*map(self._answer, self._trials, outputs)]

    def best_guesses(self) -> list[Answer]:
        """Each key at the first threshold, on the way up or down, where about n neurons answer."""
        plain, n = self._surveyed_answers(), self._code.n
        best = list(plain)
        ladders = (_HIGHER_THRESHOLDS, 0, 1.3 * n), (_LOWER_THRESHOLDS, 0.9 * n, math.inf)
        for thresholds, fewest, most in ladders:
            off = [i for i, answer in enumerate(plain) if not fewest <= answer.neurons <= most]
            hopeless_above = self._highest_thresholds(off, math.ceil(fewest))
            for threshold in thresholds:
                last = threshold == thresholds[-1]
                tried = [i for i in off if last or threshold <= hopeless_above[i]]
                found = set()
                for index, events in zip(tried, self._replay(tried, threshold)):
                    got = self._answer(self._trials[index], events, plain[index])
                    if threshold < 1 or 2 * got.neurons >= n:  # never trade many for none
                        best[index] = got
                    if fewest <= got.neurons <= most:
                        found.add(index)
                off = [index for index in off if index not in found]
        return best

    def _answer(self, trial: Trial, events: Events, unaided: Answer | None = None) -> Answer:
        return Answer(
            self._code, events, trial.steps, unaided, isinstance(trial.feeds["key"], Events)
        )

    def _surveyed_answers(self) -> list[Answer]:
        """Where the backend can, this also finds how high each neuron's voltage could go."""
        if isinstance(self._circuit, LocalCircuit):
            executor = self._circuit.executor(self._backend)
            if isinstance(executor, HostExecutor):
                self._survey = executor.survey(self._trials, "cells")
        if self._survey is None:
            return self.answers()
        return [*map(self._answer, self._trials, self._survey.spikes)]

    def _highest_thresholds(self, indices: list[int], neurons: int) -> dict[int, float]:
        """For each key, the threshold above which fewer than this many neurons can fire."""
        if self._survey is None or not neurons:
            return dict.fromkeys(indices, np.inf)
        return dict(zip(indices, self._survey.highest_thresholds(indices, neurons).tolist()))

    def _replay(self, indices: list[int], threshold: float) -> list[Events]:
        if not indices:
            return []
        if self._survey is not None:
            return self._survey.replay(indices, threshold)
        trials = [self._trials[index] for index in indices]
        return self._circuit.play(trials, Mode.FIXED, self._backend, threshold)
