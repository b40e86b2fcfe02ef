"""The associative memory."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from nmem.backends import registry
from nmem.backends.protocol import Trial
from nmem.components.rules import CycleRule, Mode
from nmem.core import checks
from nmem.core.codes import CyclicCode, Pattern, check_signal
from nmem.core.events import Events
from nmem.core.guard import Lock, uninterrupted
from nmem.core.progress import Progress, reported
from nmem.core.saveable import Saveable, saveable
from nmem.core.spikes import Spikes
from nmem.errors import (
    InvalidTypeError,
    InvalidValueError,
    NmemWarning,
    OverloadWarning,
    StoreInterrupted,
)
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph import synapses
from nmem.graph.edges import check_store
from nmem.graph.planning import make_plan
from nmem.graph.result import Result
from nmem.graph.wiring import Composite, Fed, Wiring
from nmem.learnt.store import Store
from nmem.memory import footprints, health, presets, trials
from nmem.memory.answer import Answer
from nmem.memory.asking import Questions, answer_to
from nmem.memory.circuit import Circuit, LocalCircuit
from nmem.memory.health import Usage
from nmem.memory.reader import Reader
from nmem.memory.scanning import Scanner
from nmem.memory.trials import Signal
from nmem.plots import notebook

_RECALLS_AT_ONCE = 256


@saveable
class AssociativeMemory(Composite, Saveable):
    """Stores key → data pairs in spiking neurons, one for each channel of `data_code`.

    A key is a pattern, which is repeated for you, or :class:`Spikes`, which are played as they
    are. Each store and recall starts from rest. Calls from several threads take turns. A memory is
    also a node for a :class:`Network`, where it keeps the same synapses.

    :param preset: ``balanced``, ``capacity``, ``robust``, ``paper``, ``lasting`` or ``onchip``.
    :param overrides: any parameter of the preset, such as ``horizon=1000``, or parts of your own,
        as ``cells=`` and ``synapse=``. See :func:`nmem.preset`.

    >>> code = CyclicCode()
    >>> key, data, other = code.random_patterns(3)
    >>> memory = AssociativeMemory(code, code)
    >>> memory.store(key, data)
    >>> memory.recall(key).familiar, memory.recall(other).familiar
    (True, False)
    """

    #: Whether the phases of its keys and answers count, and not only their channels.
    timed: ClassVar[bool] = True
    #: Whether its weights come from counts, as in :meth:`sleep`. It then needs no rehearsal.
    sleeps: ClassVar[bool] = False
    #: Whether it tells apart keys that no fitted encoder has made unlike.
    takes_alike_keys: ClassVar[bool] = False

    def __init__(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        preset: str = "balanced",
        seed: int = 0,
        *,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        checks.instance("key_code", key_code, CyclicCode)
        checks.instance("data_code", data_code, CyclicCode)
        parameters = presets.preset(preset, key_code, data_code.m, **overrides)
        self._configure(key_code, data_code, preset, parameters, seed, backend)
        self._circuit = self._new_circuit()

    def _configure(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        preset: str,
        parameters: presets.Parameters,
        seed: int,
        backend: str,
    ) -> None:
        if (key_code.cycle, key_code.dt) != (data_code.cycle, data_code.dt):
            raise InvalidValueError(
                f"key and data must share a cycle and a step, got the {key_code} and {data_code}"
            )
        self._key_code, self._data_code, self._preset = key_code, data_code, preset
        self._parameters, self._seed = parameters, checks.whole("seed", seed)
        self.backend = backend
        self._clock = 0  # keys the randomness of each store
        self._warned = self._said_where = False
        self._checked_at = 0  # the pairs held when the memory's health was last looked at

    def _new_circuit(self, store: Store | None = None) -> Circuit:
        store = store or self.parameters.synapse.new_store(self.key_code.m, self.data_code.m, None)
        return LocalCircuit(self.key_code, self.parameters, self._seed, store)

    @property
    def key_code(self) -> CyclicCode:
        """The code of the keys."""
        return self._key_code

    @property
    def data_code(self) -> CyclicCode:
        """The code of what is recalled."""
        return self._data_code

    @property
    def preset(self) -> str:
        """The name of the preset that the parameters came from."""
        return self._preset

    @property
    def seed(self) -> int:
        """What all of the memory's randomness comes from."""
        return self._seed

    @property
    def parameters(self) -> presets.Parameters:
        """The components, with overrides applied."""
        return self._parameters

    @property
    def backend(self) -> str:
        """The backend of a call that names none. It can be set."""
        return self._backend

    @backend.setter
    def backend(self, name: str) -> None:
        registry.can_learn(name)  # refuses an unknown name
        self._backend = name

    @property
    def lock(self) -> Lock:
        """Hold it, in a ``with`` block, to make several calls with no other thread's between."""
        return self._circuit.lock

    @property
    def wiring(self) -> Wiring:
        return self.circuit_wiring()

    def circuit_wiring(self) -> Wiring:
        """Its neurons and synapses, with the inputs that :meth:`question` feeds."""
        if not isinstance(self._circuit, LocalCircuit):
            raise InvalidTypeError("a sharded memory cannot be a node; use its copy()")
        return self._circuit.wiring()

    def reader(self) -> Reader:
        """Another node on the same synapses, which answers keys of its own and never learns."""
        return Reader(self)

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        """Its teacher takes patterns of the data code, whose `n` the node itself does not know."""
        data = given.get("teacher")
        is_data = isinstance(data, Pattern) and data.code == self.data_code
        return Fed({"teacher": given["teacher"]} if is_data else {})

    def answer_in(self, result: Result, name: str) -> Answer:
        """Its answer in the last cycle of a run, in which it or a reader of it is called `name`."""
        return Answer(self.data_code, result.last_cycle(name), self.data_code.steps)

    def value_in(self, result: Any, name: str, note: Any) -> Pattern | None:
        answer = self.answer_in(result, name)
        return answer.pattern if answer.familiar else None

    def sleep(self) -> None:
        """Bring the weights up to date with all that was taught. Here they always are."""

    def batch(self, values: list[Pattern]) -> AbstractContextManager[None]:
        """A ``with`` block in which any number of calls store these values as one batch."""
        return nullcontext()

    def vacated(self) -> list[np.ndarray]:
        """The neurons of each value whose last pair is known to have gone since the last call."""
        return []

    @property
    def usage(self) -> Usage:
        """How full the memory is, and what strains it."""
        with self.lock:
            census, pairs = self._circuit.census(), self._circuit.pairs
        return health.usage(census, pairs, self.parameters, self.key_code, self.data_code)

    def synapses(self) -> np.ndarray:
        """A copy of each :class:`SynapseState`, by (key channel, neuron)."""
        with self.lock:
            return self.parameters.synapse.states(self._circuit.matrix)

    def weights(self) -> np.ndarray:
        """A copy of each weight (µS), by (key channel, neuron)."""
        with self.lock:
            return self.parameters.synapse.weight_rows(self._circuit.matrix, slice(None))

    def set_weights(self, weights: ArrayLike) -> None:
        """Set what :meth:`weights` gives, as far as the rule allows."""
        synapses.set_weights(make_plan(self.circuit_wiring()).nodes["cells"], weights)

    def store(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """Learn that `key` recalls `data`. To change what a key recalls, use :meth:`replace`."""
        self.store_many([key], [data], backend=backend)

    def store_many(
        self,
        keys: Iterable[Signal],
        values: Iterable[Signal],
        *,
        passes: int = 1,
        backend: str | None = None,
        progress: Progress = None,
    ) -> None:
        """:meth:`store` each pair in turn, after checking them all.

        Further `passes` rehearse the pairs in shuffled order, which improves a ``lasting`` memory.
        A long batch shows a bar in a terminal or a notebook. `progress` may also be True, False,
        or a function that is called with the number of lessons in each part that is done. Ctrl-C
        raises :class:`~nmem.errors.StoreInterrupted`, and leaves only whole pairs stored.
        """
        lessons, passes = self._lessons(keys, values), checks.whole("passes", passes, 1)
        again = Mode.REHEARSE if isinstance(self.parameters.synapse, CycleRule) else Mode.LEARN
        stored, batches = 0, trials.Batches()
        with self.lock, reported(progress, "storing", passes * len(lessons)) as advance:
            try:
                backend = self._learning_backend(backend)
                # Setting up another simulator costs more than any batch.
                cut = batches.of if registry.runs_on_host(backend) else lambda each: [each]
                for number in range(passes if lessons else 0):
                    order = trials.shuffled(lessons, self._seed, self._clock) if number else lessons
                    for batch in cut(order):
                        new = 0 if number else len(batch)
                        with uninterrupted(registry.runs_on_host(backend)):
                            self._teach(batch, again if number else Mode.LEARN, backend, new)
                            stored += new
                        advance(len(batch))
                self.after_learning()
            except KeyboardInterrupt:
                raise StoreInterrupted(stored, len(lessons)) from None

    def recall(
        self, key: Signal, cycles: int = 3, *, backend: str | None = None, best_guess: bool = False
    ) -> Answer:
        """Play a pattern for `cycles`, or a spike train for its duration. Changes nothing.

        With `best_guess`, a key that recalls too little or too much gets the answer of the nearest
        lower or higher firing threshold at which about `n` neurons answer.
        """
        return self.recall_many([key], cycles, backend=backend, best_guess=best_guess)[0]

    def recall_many(
        self,
        keys: Iterable[Signal],
        cycles: int = 3,
        *,
        backend: str | None = None,
        best_guess: bool = False,
        progress: Progress = None,
    ) -> list[Answer]:
        """:meth:`recall` for each key. `progress` is as in :meth:`store_many`."""
        cycles, backend = checks.whole("cycles", cycles, 1), backend or self._backend
        asked = [self.question(key, cycles) for key in trials.signals("key", keys, self.key_code)]
        size = _RECALLS_AT_ONCE if registry.runs_on_host(backend) else max(1, len(asked))
        answers: list[Answer] = []
        with self.lock, reported(progress, "recalling", len(asked)) as advance:
            for first in range(0, len(asked), size):
                batch = asked[first : first + size]
                answers += self._answers(batch, backend, best_guess)
                advance(len(batch))
        return answers

    def question(self, key: Signal, cycles: int) -> Trial:
        """What a backend is given to recall `key`, by the nodes of :meth:`circuit_wiring`."""
        return trials.trial({"key": key}, cycles, self.key_code)

    def answer(self, question: Trial, fired: Events) -> Answer:
        """What the spikes of the node "cells" say, in reply to a :meth:`question`."""
        return answer_to(question, fired, self.data_code)

    def _answers(self, asked: list[Trial], backend: str, best_guess: bool) -> list[Answer]:
        questions = Questions(self._circuit, asked, self.data_code, backend)
        return questions.best_guesses() if best_guess else questions.answers()

    @overload
    def scan(self, spikes: Spikes, *, backend: str | None = None) -> list[Answer]: ...

    @overload
    def scan(self, spikes: Iterable[Spikes], *, backend: str | None = None) -> Iterator[Answer]: ...

    def scan(self, spikes: Any, *, backend: str | None = None) -> Any:
        """An :class:`Answer` for each cycle of a spike train of any length. Changes nothing.

        Given an iterable of consecutive pieces, each timed from its own start, it yields the same
        answers as their cycles end. To push pieces in as they come, use :meth:`scanner`.
        """
        if not isinstance(spikes, Spikes | Iterable):
            raise InvalidTypeError(
                f"scan takes Spikes or pieces of them, got {type(spikes).__name__}"
            )
        scanner = self.scanner(backend=backend)
        if isinstance(spikes, Spikes):
            trials.signals("stream", [spikes], self.key_code)
            return scanner.feed(spikes) + scanner.finish()

        def answers() -> Iterator[Answer]:
            for piece in spikes:
                yield from scanner.feed(piece)
            yield from scanner.finish()

        return answers()

    def scanner(self, *, backend: str | None = None) -> Scanner:
        """A scan to feed piece by piece. The memory may go on learning between pieces."""
        return Scanner(
            partial(self._play_on, backend or self._backend), self.key_code, self.data_code
        )

    def forget(
        self, key: Signal, data: Signal | None = None, *, backend: str | None = None
    ) -> bool:
        """Release the synapses of a pair, or of all that `key` recalls, unless others use them.

        Returns False, and changes nothing, if there is no such pair. A key goes on recalling what
        similar keys have stored; only ``forget(key)`` silences it, and weakens those too.
        """
        steady_key = footprints.folded(check_signal("the key", key, self.key_code), self.key_code)
        code = self.data_code
        wanted = (
            None if data is None else footprints.folded(check_signal("the data", data, code), code)
        )
        if not self.parameters.synapse.forgets:
            raise InvalidValueError(
                f"a {type(self.parameters.synapse).__name__} cannot forget one pair; use clear()"
            )
        # A long train may carry jitter that widened the footprint, so it is replayed as it is.
        long = isinstance(key, Spikes) and key.duration >= 10 * self.key_code.cycle
        forgot = False
        with self.lock:
            backend = self._learning_backend(backend)
            search = footprints.Search(
                steady_key,
                self.parameters.synapse,
                uses=partial(self._circuit.uses, steady_key.channels),
                recall=lambda: self.recall(steady_key, backend=backend).pattern,
            )
            with uninterrupted():
                for held in search.all_recalled() if wanted is None else search.each_store(wanted):
                    values = 1 if wanted else max(1, round(len(held) / code.n))
                    lesson = self._lessons([key if long else steady_key], [held])
                    self._teach(lesson, Mode.FORGET, backend, -values)
                    forgot = True
        return forgot

    def replace(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """Make `key` recall `data` alone."""
        self._lessons([key], [data])  # nothing is forgotten if the new pair is bad
        with self.lock:
            backend = self._learning_backend(backend)
            with uninterrupted():
                self.forget(key, backend=backend)
                # Graded synapses learn a pair's timing only by rehearsal.
                passes = getattr(self.parameters.synapse, "patience", 0) + 1
                self.store_many([key], [data], passes=passes, backend=backend)

    def clear(self) -> None:
        """Forget everything: the memory is as new."""
        with self.lock, uninterrupted():
            self._circuit.clear()
            self._clock, self._circuit.pairs, self._checked_at, self._warned = 0, 0, 0, False

    def copy(self) -> "AssociativeMemory":
        """An independent memory, in this process, with the same learnt state."""
        with self.lock:
            return deepcopy(self)

    def save(self, path: PathLike) -> None:
        """Save the memory, atomically. See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(
        cls, path: PathLike, *, backend: str = "numba", custom: Iterable[Callable] = ()
    ) -> "AssociativeMemory":
        """Open a saved memory. It carries on learning as if it had never been saved.

        `custom` lists any classes of your own that it is made of.
        """
        return saving.load_as(AssociativeMemory, path, [cls, *custom], backend)

    def loaded_for(self, backend: str) -> None:
        self.backend = backend

    def after_learning(self) -> None:
        """Warn, once, if the memory is past what it can hold."""
        rated = self.parameters.rated_share * self.key_code.m * self.data_code.m
        with self.lock:
            if self._warned:
                return
            pairs = self._circuit.pairs
            if self._circuit.potentiated() <= rated and not health.is_due(pairs, self._checked_at):
                return
            self._checked_at, advice = pairs, self.usage.advice
            self._warned = advice is not None
        if advice:
            warnings.warn(advice, OverloadWarning, stacklevel=3)

    def __repr__(self) -> str:
        key, data, usage = self.key_code, self.data_code, self.usage
        return (
            f"<{type(self).__name__}: {key.n}-of-{key.m} → {data.n}-of-{data.m}, {self.preset}, "
            f"{usage.pairs:,} pairs, {usage.fullness:.0%} full>"
        )

    def facts(self) -> dict[str, Any]:
        """What a table of the memory shows."""
        usage = self.usage
        return {
            "keys": self.key_code,
            "data": self.data_code,
            "preset": f"{self.preset}, seed {self.seed}",
            "pairs": f"{usage.pairs:,}, {usage.fullness:.0%} of the rated load",
            "health": usage.advice,
        }

    def _repr_html_(self) -> str:
        return notebook.table(type(self).__name__, self.facts())

    def _lessons(self, keys: Iterable[Signal], values: Iterable[Signal]) -> list[Trial]:
        keys = trials.signals("key", keys, self.key_code)
        values = trials.signals("data", values, self.data_code)
        return trials.lessons(keys, values, self.parameters.repeats, self.key_code)

    def _learning_backend(self, backend: str | None) -> str:
        backend, rule = backend or self._backend, self.parameters.synapse
        if not registry.can_learn(backend, rule):
            if not self._said_where:
                self._said_where = True
                message = f"{backend} cannot teach a {type(rule).__name__}"
                warnings.warn(
                    f"{message}: learning runs on the host, with numba", NmemWarning, stacklevel=3
                )
            backend = "numba"
        self._circuit.prepare(backend)
        return backend

    def _teach(self, lessons: list[Trial], mode: Mode, backend: str, new_pairs: int) -> None:
        placed, end = trials.one_after_another(lessons, self._clock, self.key_code.steps)
        pairs = max(0, self._circuit.pairs + new_pairs)
        self._circuit.play(placed, mode, backend)
        self._clock, self._circuit.pairs = end, pairs

    def _play_on(self, backend: str, trial: Trial, state: Any) -> tuple[Events, Any]:
        with self.lock:
            return self._circuit.play_on(trial, backend, state)

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return dict(vars(self))

    def saved_fields(self) -> dict[str, Any]:
        return {
            "key_code": self.key_code,
            "data_code": self.data_code,
            "preset": self.preset,
            "parameters": self.parameters,
            "seed": self._seed,
            "matrix": self._circuit.matrix,
            "clock": self._clock,
            "pairs": self._circuit.pairs,
            "warned": self._warned,
        }

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        memory = cls.__new__(cls)
        memory._restore(**fields)
        return memory

    def _restore(
        self, matrix: Store, clock: int, pairs: int, warned: bool, **settings: Any
    ) -> None:
        self._configure(**settings, backend="numba")
        if not self._fits(matrix) or self.parameters.cells.size != self.data_code.m:
            raise InvalidValueError("the synapses do not fit the codes")
        check_store(matrix, self.parameters.synapse)
        self._clock, self._warned = checks.whole("clock", clock), warned
        self._checked_at = matrix.pairs = checks.whole("pairs", pairs)
        self._circuit = self._new_circuit(matrix)

    def _fits(self, matrix: Store) -> bool:
        return matrix.shape == (self.key_code.m, self.data_code.m)
