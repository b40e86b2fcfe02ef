"""Recalling a batch of keys, and the search through thresholds for a best guess."""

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
_FEWEST, _MOST = 0.9, 1.3  # neurons in an answer that needs no guess, over n
_SAMPLE, _SOMEWHAT_FEWER = 8, 0.8  # keys that show where the others will end; a margin on that


def answer_to(
    trial: Trial, fired: Events, code: CyclicCode, unaided: Answer | None = None
) -> Answer:
    return Answer(code, fired, trial.steps, unaided, isinstance(trial.feeds["key"], Events))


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
        loud = [index for index, answer in enumerate(plain) if answer.neurons > _MOST * n]
        faint = [index for index, answer in enumerate(plain) if answer.neurons < _FEWEST * n]
        best = dict(enumerate(plain)) | self._raised(loud, plain)
        first, rest = faint[:_SAMPLE], faint[_SAMPLE:]
        guesses, candidates = self._lowered(first, plain)
        if self._survey is not None and rest:
            self._look_ahead(rest, _SOMEWHAT_FEWER * float(np.median(candidates)))
        return list((best | guesses | self._lowered(rest, plain)[0]).values())

    def _raised(self, keys: list[int], plain: list[Answer]) -> dict[int, Answer]:
        best: dict[int, Answer] = {}
        n = self._code.n
        for threshold in _HIGHER_THRESHOLDS:
            got = self._replayed(keys, threshold, plain)
            best |= {i: each for i, each in got.items() if 2 * each.neurons >= n}  # never silence
            keys = [index for index in keys if got[index].neurons > _MOST * n]
        return best

    def _lowered(self, keys: list[int], plain: list[Answer]) -> tuple[dict[int, Answer], list[int]]:
        """Also returns how many neurons could have fired, for each key, at its last threshold."""
        best: dict[int, Answer] = {}
        candidates: dict[int, int] = {}
        fewest = _FEWEST * self._code.n
        for threshold in _LOWER_THRESHOLDS:
            candidates |= (could := self._could_fire(keys, threshold))
            last = threshold == _LOWER_THRESHOLDS[-1]
            best |= self._replayed(
                [i for i in keys if last or could[i] >= fewest], threshold, plain
            )
            keys = [index for index in keys if index not in best or best[index].neurons < fewest]
        return best, list(candidates.values())

    def _look_ahead(self, keys: list[int], candidates: float) -> None:
        """Replay each key where it will probably end, and then at the thresholds above.

        This changes no answer. It is quicker than coming down: only the neurons that fire at one
        threshold need be simulated at the next higher.
        """
        starting: dict[float, list[int]] = {}
        for threshold in _LOWER_THRESHOLDS:
            could = self._could_fire(keys, threshold)
            starting[threshold] = [index for index in keys if could[index] >= candidates]
            keys = [index for index in keys if could[index] < candidates]
        keys = []
        for threshold in reversed(_LOWER_THRESHOLDS):
            could = self._could_fire(keys + starting[threshold], threshold)
            keys = [index for index, count in could.items() if count >= _FEWEST * self._code.n]
            self._survey.replay(keys, threshold)

    def _answer(self, trial: Trial, events: Events, unaided: Answer | None = None) -> Answer:
        return answer_to(trial, events, self._code, unaided)

    def _surveyed_answers(self) -> list[Answer]:
        """Where the backend can, this also finds how high each neuron's voltage could go."""
        if isinstance(self._circuit, LocalCircuit):
            executor = self._circuit.executor(self._backend)
            if isinstance(executor, HostExecutor):
                self._survey = executor.survey(self._trials, "cells")
        if self._survey is None:
            return self.answers()
        return [*map(self._answer, self._trials, self._survey.spikes)]

    def _could_fire(self, keys: list[int], threshold: float) -> dict[int, int]:
        if self._survey is None or not keys:
            return dict.fromkeys(keys, self._code.m)
        return dict(zip(keys, self._survey.could_fire(keys, threshold).tolist()))

    def _replayed(
        self, keys: list[int], threshold: float, plain: list[Answer]
    ) -> dict[int, Answer]:
        if not keys:
            return {}
        if self._survey is not None:
            outputs = self._survey.replay(keys, threshold)
        else:
            trials = [self._trials[index] for index in keys]
            outputs = self._circuit.play(trials, Mode.FIXED, self._backend, threshold)
        return {i: self._answer(self._trials[i], each, plain[i]) for i, each in zip(keys, outputs)}
