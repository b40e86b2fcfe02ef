"""The long-term memory."""

import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import attrs
import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Trial
from nmem.components.inputs import Input
from nmem.components.rules import Mode
from nmem.components.sleeping import SleepingSynapse
from nmem.components.stages import FoldStage
from nmem.components.synapses import StaticSynapse
from nmem.core import checks
from nmem.core.codes import CyclicCode, Pattern, check_signal, first_spikes, from_phases
from nmem.core.events import Events, merge
from nmem.core.guard import uninterrupted
from nmem.core.progress import Progress
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError, OverloadWarning
from nmem.graph.result import Result
from nmem.graph.wiring import Connection, Fed, Wiring
from nmem.learnt.counts import LESSONS, Counts, Key
from nmem.learnt.store import Store
from nmem.memory import footprints, pacing, racing, trials
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.circuit import Circuit, LocalCircuit
from nmem.memory.health import Usage
from nmem.memory.trials import Signal

_MOST_CLASSES = 8192
_PACED: dict[tuple, tuple] = {("key",): ("hurry",), ("teacher",): ("wait",)}


class _RacingCircuit(LocalCircuit):
    """The circuit of a long-term memory. It folds wide keys, and has an input for the urge."""

    def wiring(self, threshold: float = 1.0) -> Wiring:
        wiring, code = super().wiring(threshold), self.key_code
        if self.matrix.channels < code.m:
            wiring.nodes["fold"] = FoldStage(self.matrix.channels)
            for each in wiring.connections:
                each.sources = ("fold",) if each.sources == ("key",) else each.sources
            wiring.connections.append(Connection(("key",), (0.0,), "fold", None))
        wiring.nodes["urge"] = Input(attrs.evolve(code, n=1, m=1))
        urging = StaticSynapse(np.asarray(racing.race(code).weight))
        wiring.connections.append(Connection(("urge",), (0.0,), "cells", urging))
        return wiring


@saveable
class LongTermMemory(AssociativeMemory):
    """Learns which neurons a key should fire, from any number of examples in any order.

    Its synapses are a :class:`SleepingSynapse`. Only the channels of keys and data count, and not
    their phases. A recall lasts three cycles, in which the neurons race to threshold: the better a
    neuron's score for the key, the sooner it fires. ``answer.scores`` reads those times back. Data
    in a code with more channels adds neurons to the memory.

    As a node of a :class:`Network`, it runs the whole race within each cycle, from rest. In the
    next cycle its output is the `n` neurons that won, if their scores are at least 0.2.

    :param capacity: if set, the memory identifies up to this many keys. Each has one value, so
        storing under a key again replaces what it had.
    :param ridge: as for :class:`SleepingSynapse`, and so are `fair` and `horizon`.
    :param levels: for keys that say how much: this many of their channels share each synapse.

    >>> keys, digits = CyclicCode(), CyclicCode(n=1, m=10)
    >>> key, seven = keys.random_patterns(1)[0], digits.pattern([7], [0.0])
    >>> memory = LongTermMemory(keys, digits)
    >>> memory.store(key, seven)
    >>> memory.recall(key).pattern.channels
    array([7])
    """

    capacity: int | None = None
    timed = False
    sleeps = takes_alike_keys = True

    def __init__(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        seed: int = 0,
        *,
        capacity: int | None = None,
        ridge: float = 0.25,
        levels: int = 1,
        fair: bool = False,
        horizon: int | None = None,
        backend: str = "numba",
    ) -> None:
        checks.instance("key_code", key_code, CyclicCode)
        checks.instance("data_code", data_code, CyclicCode)
        options = {"ridge": ridge, "fair": fair, "horizon": horizon}
        parameters = racing.parameters(key_code, data_code.m, SleepingSynapse, **options)
        self._configure(key_code, data_code, "sleeping", parameters, seed, backend)
        self.capacity = None if capacity is None else checks.whole("capacity", capacity, 1)
        rows = -(-key_code.m // checks.whole("levels", levels, 1))
        self._circuit = self._new_circuit(self._rule.new_store(rows, data_code.m, None))

    def _new_circuit(self, store: Store | None = None) -> Circuit:
        rule = attrs.evolve(self._rule, replaces=bool(self.capacity))
        parameters = attrs.evolve(self.parameters, synapse=rule)
        counts = checks.instance("synapses", store, Counts)
        return _RacingCircuit(self.key_code, parameters, self._seed, counts)

    @property
    def wiring(self) -> Wiring:
        wiring, code = self.circuit_wiring(), self.key_code
        for each in wiring.connections:
            each.sources = _PACED.get(each.sources, each.sources)
        stages = {
            "wait": pacing.Wait(),
            "hurry": pacing.Hurry(),
            "starter": pacing.Cue(np.zeros(1, np.int64)),
            "urger": pacing.Cue(racing.sprint(code).urge.steps),
            "winners": pacing.Winners(code, self.data_code.n),
        }
        edges = [("key", "hurry"), ("key", "starter"), ("starter", "cells.rest")]
        edges += [("teacher", "wait"), ("key", "urger"), ("urger", "urge"), ("cells", "winners")]
        wiring.connections += [Connection((start,), (0.0,), end, None) for start, end in edges]
        return attrs.evolve(wiring, nodes=wiring.nodes | stages, output="winners")

    @property
    def revision(self) -> Hashable:
        return self.data_code.m

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        if given.get("teacher") is None:
            return Fed({})
        return Fed({"teacher": self._grown_for([given["teacher"]])[0]})

    def answer_in(self, result: Result, name: str) -> Answer:
        race, fired = racing.sprint(self.key_code), result.last_cycle(name)
        return racing.RaceAnswer(
            self.data_code, fired, len(race.scores), race=race, best_guess=True
        )

    def value_in(self, result: Any, name: str, note: Any) -> Pattern | None:
        answer: Any = self.answer_in(result, name)
        return answer.pattern if answer.scores.max() >= pacing.FAINTEST else None

    @property
    def _rule(self) -> SleepingSynapse:
        return checks.instance("the synapse", self.parameters.synapse, SleepingSynapse)

    @property
    def _counts(self) -> Counts:
        return checks.instance("synapses", self._circuit.matrix, Counts)

    @property
    def usage(self) -> Usage:
        """How full the memory is: its pairs over its `capacity`, or its classes over 8,192."""
        with self.lock:
            pairs, taught = self._pairs, self._counts.arrays["taught"]
        advice, classes = None, int(np.count_nonzero(taught)) // self.data_code.n
        fullness = self._load / self.capacity if self.capacity else classes / _MOST_CLASSES
        if fullness > 1 and self.capacity:
            advice = (
                f"{pairs:,} pairs have outgrown a capacity of {self.capacity:,}: recall will "
                "degrade. Forget some, or make a memory with a larger capacity="
            )
        elif fullness > 1:
            advice = (
                f"{classes:,} values with neurons of their own make the memory large and slow. If "
                'each key has its own value, make it with purpose="identify" and capacity='
            )
        share = len(self._counts.used()) / self._counts.channels
        return Usage(pairs, share, fullness).with_details(lasting=share, advice=advice)

    @property
    def _pairs(self) -> int:
        """A lesson that replaces another adds no pair."""
        return int(self._counts.arrays["totals"][LESSONS]) if self.capacity else self._circuit.pairs

    @property
    def _load(self) -> float:
        """The pairs, of which one that has faded is only a part."""
        return self._counts.mass

    def weights(self) -> np.ndarray:
        """A copy of each weight (µS), by (key channel, neuron)."""
        return super().weights()[np.arange(self.key_code.m) % self._counts.channels]

    def sleep(self) -> None:
        """Solve for the weights at once, so that they depend on the counts alone."""
        with self.lock:
            self._rule.sleep(self._counts)

    @contextmanager
    def batch(self, values: list[Pattern]) -> Iterator[None]:
        with self.lock:
            self.make_room(max((each.code.m for each in values), default=0))
            with self._rule.batch(self._counts, len(values)):
                yield

    def vacated(self) -> list[np.ndarray]:
        with self.lock:
            lately = self._counts.ledger.vacated
            gone = [neurons for neurons in lately if not self._counts.holds_value(neurons)]
            lately.clear()
        return gone

    def store_many(
        self,
        keys: Iterable[Signal],
        values: Iterable[Signal],
        *,
        passes: int = 1,
        backend: str | None = None,
        progress: Progress = None,
    ) -> None:
        """:meth:`store` each pair, after checking them all. Further `passes` would change nothing.

        `progress` and Ctrl-C are as for :meth:`AssociativeMemory.store_many`.
        """
        checks.whole("passes", passes, 1)
        keys, values = self._steady("key", keys, self.key_code), list(values)
        if len(keys) != len(values):
            raise InvalidValueError(f"got {len(keys)} keys and {len(values)} values")
        with self.lock:
            data = self._grown_for(values)
            with self.batch(data):
                super().store_many(keys, data, backend=backend, progress=progress)

    def question(self, key: Signal, cycles: int) -> Trial:
        return racing.race(self.key_code).question(footprints.folded(key, self.key_code))

    def answer(self, question: Trial, fired: Events, best_guess: bool = True) -> Answer:
        race = racing.race(self.key_code)
        return racing.RaceAnswer(
            self.data_code, fired, question.steps, race=race, best_guess=best_guess
        )

    def _answers(self, asked: list[Trial], backend: str, best_guess: bool) -> list[Answer]:
        outputs = self._circuit.play(asked, Mode.FIXED, backend)
        return [self.answer(*each, best_guess) for each in zip(asked, outputs)]

    def forget(
        self, key: Signal, data: Signal | None = None, *, backend: str | None = None
    ) -> bool:
        """Take back a pair, or all the pairs of `key`, however often they were stored.

        Returns False, and changes nothing, if exactly this key has no such pair. Similar keys keep
        their own pairs, and may go on answering for this one.
        """
        (steady,), wanted = self._steady("key", [key], self.key_code), None
        if data is not None:
            wanted = self._data(data).channels
        with self.lock:
            backend = self._learning_backend(backend)
            with uninterrupted():
                return self._take_back(steady, wanted, backend)

    def replace(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """Make `key` recall `data` alone."""
        with self.lock:
            super().replace(key, *self._grown_for([data]), backend=backend)

    def after_learning(self) -> None:
        """Warn, once, if the memory is outgrown."""
        strained = self._load > self.capacity if self.capacity else self._has_many_neurons
        if strained and not self._warned and (advice := self.usage.advice):
            self._warned = True
            warnings.warn(advice, OverloadWarning, stacklevel=4)

    @property
    def _has_many_neurons(self) -> bool:
        return self.data_code.m > _MOST_CLASSES

    def _learning_backend(self, backend: str | None) -> str:
        """Counting is always the host's work, so no warning is due."""
        backend = backend or self._backend
        return super()._learning_backend(
            backend if registry.can_learn(backend, self._rule) else "numba"
        )

    def _play_on(self, backend: str, trial: Trial, state: Any) -> tuple[Events, Any]:
        """Each cycle of a stream is a key of its own."""
        code, heard = self.key_code, trial.feeds["key"]
        assert isinstance(heard, Events)
        starts = range(0, trial.steps, code.steps)
        keys = [first_spikes(code, heard.between(start, start + code.steps)) for start in starts]
        answers = self.recall_many(keys, backend=backend, progress=False)
        fired = [each.pattern.events.shifted(trial.start + at) for each, at in zip(answers, starts)]
        return merge(fired), None

    def _take_back(self, key: Any, neurons: np.ndarray | None, backend: str) -> bool:
        code, times = self.data_code, self._counts.times_taught(self._key(key))
        if neurons is not None:
            least = times[neurons].min() if 0 <= neurons.max(initial=-1) < code.m else 0
            times = least * np.isin(np.arange(code.m), neurons)
        # Each lesson counted the key once, and taught `n` neurons.
        taught, lessons = np.repeat(np.arange(code.m), times), -(-int(times.sum()) // code.n)
        for first in range(lessons):
            data = from_phases(code, own := taught[first::lessons], np.zeros_like(own))
            self._teach(self._lessons([key], [data]), Mode.FORGET, backend, -1)
        return lessons > 0

    def _key(self, key: Any) -> Key:
        return Key.of(key.channels % self._counts.channels)

    def _steady(self, name: str, items: Iterable[Signal], code: CyclicCode) -> list[Pattern]:
        return [footprints.folded(each, code) for each in trials.signals(name, items, code)]

    def _data(self, data: Any) -> Pattern:
        """As a pattern, which may be of a code with another number of channels."""
        code = self.data_code
        if isinstance(data, Pattern) and data.code is not code and data.code != code:
            code = attrs.evolve(code, m=max(code.n, data.code.m))
        return footprints.folded(check_signal("the data", data, code), code)

    def make_room(self, neurons: int) -> None:
        with self.lock:
            if neurons <= self.data_code.m:
                return
            wider = self._counts.widened(neurons)
            cells = attrs.evolve(self.parameters.cells, size=neurons)
            with uninterrupted():
                self._data_code = attrs.evolve(self.data_code, m=neurons)
                self._parameters = attrs.evolve(self.parameters, cells=cells)
                self._circuit = self._new_circuit(wider)

    def _grown_for(self, values: list[Any]) -> list[Pattern]:
        """The values in the data code, once that is as wide as the widest of them."""
        data = [*map(self._data, values)]
        self.make_room(max((each.code.m for each in data), default=0))
        code = self.data_code
        return [
            each if each.code == code else from_phases(code, *each.events[::-1]) for each in data
        ]

    def saved_fields(self) -> dict[str, Any]:
        self._rule.freshen(self._counts, slice(0))  # a sleep that is due is done once, now
        return super().saved_fields() | {"capacity": self.capacity, "pairs": self._pairs}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        capacity = fields.pop("capacity")
        memory = super().from_saved_fields(fields)
        memory.capacity = None if capacity is None else checks.whole("capacity", capacity, 1)
        memory._circuit = memory._new_circuit(memory._counts)
        return memory

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._circuit = self._new_circuit(self._counts)  # in an old pickle, it does not replace

    def _fits(self, matrix: Store) -> bool:
        return matrix.channels <= self.key_code.m and matrix.shape[1] == self.data_code.m
