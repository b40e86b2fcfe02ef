"""The associative memory."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Mode, Trial
from nmem.components.matrix import MAX_USES, SynapseMatrix
from nmem.core import checks, clock, limits
from nmem.core.codes import CyclicCode, Pattern, check_signal
from nmem.core.events import Events
from nmem.core.guard import uninterrupted
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, to_events
from nmem.errors import (
    InvalidTypeError,
    InvalidValueError,
    NmemWarning,
    OverloadWarning,
    StoreInterrupted,
)
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph.wiring import Wiring
from nmem.memory import presets
from nmem.memory.answer import Answer
from nmem.memory.circuit import Circuit, LocalCircuit
from nmem.memory.footprints import Footprints, folded

Signal = Pattern | Spikes
Progress = Callable[[int], object] | None

_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 128
_LOWER_THRESHOLDS = tuple(0.85**rung for rung in range(1, 15))
_HIGHER_THRESHOLDS = tuple(1.12**rung for rung in range(1, 7))


class Usage(NamedTuple):
    """How full a memory is."""

    pairs: int  #: stored and not forgotten, through the memory's own calls
    potentiated: float  #: the share of synapses
    fullness: float  #: that share over the preset's rating; recall degrades past 1


@saveable
class AssociativeMemory:
    """Stores key → data pairs in spiking neurons, one for each channel of `data_code`.

    Any parameter of the preset can be overridden by keyword: see :func:`nmem.preset`. A key is a
    pattern, which is repeated for you, or :class:`Spikes`, which are played as they are. Each
    store and recall starts from rest. Calls from several threads take turns.

    A memory is also a node for a :class:`Network`, where it keeps the same synapses.

    >>> code = CyclicCode()
    >>> key, data, other = code.random_patterns(3)
    >>> memory = AssociativeMemory(code, code)
    >>> memory.store(key, data)
    >>> memory.recall(key).familiar, memory.recall(other).familiar
    (True, False)
    """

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
        registry.can_learn(backend)  # refuses an unknown name
        self._key_code, self._data_code, self._preset = key_code, data_code, preset
        self._parameters, self._seed = parameters, checks.whole("seed", seed)
        self._backend = backend
        self._clock = self._pairs = 0  # the clock keys the randomness of each store
        self._warned = self._said_where = False

    def _new_circuit(self) -> Circuit:
        return self._circuit_around(SynapseMatrix(self.key_code.m, self.data_code.m))

    def _circuit_around(self, matrix: SynapseMatrix) -> LocalCircuit:
        return LocalCircuit(self.key_code, self.parameters, self._seed, matrix)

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
    def usage(self) -> Usage:
        """How full the memory is."""
        with self._lock:
            share = self._circuit.potentiated() / (self.key_code.m * self.data_code.m)
            return Usage(self._pairs, share, share / self.parameters.rated_share)

    def synapses(self) -> np.ndarray:
        """A copy of each :class:`SynapseState`, by (key channel, neuron)."""
        return self._circuit.matrix.states()

    def store(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """Learn that `key` recalls `data`. To change what a key recalls, use :meth:`replace`."""
        self.store_many([key], [data], backend=backend)

    def store_many(
        self,
        keys: Iterable[Signal],
        values: Iterable[Signal],
        *,
        backend: str | None = None,
        progress: Progress = None,
    ) -> None:
        """:meth:`store` each pair in turn, after checking them all.

        `progress` is called with the number of pairs in each batch that is done. Ctrl-C raises
        :class:`~nmem.errors.StoreInterrupted`, and leaves only whole pairs stored.
        """
        lessons, stored = self._lessons(keys, values), 0
        with self._lock:
            try:
                backend = self._learning_backend(backend)
                for batch in _timed_batches(lessons):
                    with uninterrupted():
                        self._teach(batch, Mode.LEARN, backend)
                        stored, self._pairs = stored + len(batch), self._pairs + len(batch)
                    if progress:
                        progress(len(batch))
            except KeyboardInterrupt:
                raise StoreInterrupted(stored, len(lessons)) from None
            self._warn_if_full()

    def recall(
        self, key: Signal, cycles: int = 3, *, backend: str | None = None, best_guess: bool = False
    ) -> Answer:
        """Play a pattern for `cycles`, or a spike train for its duration. Changes nothing.

        With `best_guess`, a key that recalls too little or too much is played again at ever lower
        or higher firing thresholds, until about `n` neurons answer.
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
        trials = [self._trial({"key": key}, cycles) for key in _signals("key", keys, self.key_code)]
        # Setting up another simulator costs more than any batch.
        size = _LARGEST_BATCH if registry.can_learn(backend) else max(1, len(trials))
        answers: list[Answer] = []
        with self._lock:
            for first in range(0, len(trials), size):
                batch = trials[first : first + size]
                plain = self._ask(batch, backend)
                answers += self._guess(batch, plain, backend) if best_guess else plain
                if progress:
                    progress(len(batch))
        return answers

    def forget(
        self, key: Signal, data: Signal | None = None, *, backend: str | None = None
    ) -> bool:
        """Release the synapses of a pair, or of all that `key` recalls, unless others use them.

        Returns False, and changes nothing, if there is no such pair. A key goes on recalling what
        similar keys have stored; only ``forget(key)`` silences it, and weakens those too.
        """
        steady_key = folded(check_signal("the key", key, self.key_code), self.key_code)
        given = None if data is None else check_signal("the data", data, self.data_code)
        # A long train may carry jitter that widened the footprint, so it is replayed as it is.
        long = isinstance(key, Spikes) and key.duration >= 10 * self.key_code.cycle
        forgot = False
        with self._lock:
            backend = self._learning_backend(backend)
            with uninterrupted():
                for held in self._held(steady_key, given, backend):
                    lesson = self._lessons([key if long else steady_key], [held])
                    self._teach(lesson, Mode.FORGET, backend)
                    values = 1 if given else max(1, round(len(held) / self.data_code.n))
                    self._pairs, forgot = max(0, self._pairs - values), True
        return forgot

    def replace(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """Make `key` recall `data` alone."""
        self._lessons([key], [data])  # nothing is forgotten if the new pair is bad
        with self._lock:
            backend = self._learning_backend(backend)
            with uninterrupted():
                self.forget(key, backend=backend)
                self.store(key, data, backend=backend)

    def clear(self) -> None:
        """Forget everything: the memory is as new."""
        with self._lock, uninterrupted():
            self._circuit.clear()
            self._clock, self._pairs, self._warned = 0, 0, False

    def copy(self) -> "AssociativeMemory":
        """An independent memory, in this process, with the same learnt state."""
        with self._lock:
            memory = AssociativeMemory._restore(**deepcopy(self._state()))
        memory._backend = self._backend
        return memory

    def save(self, path: PathLike) -> None:
        """Save the memory, atomically. See :func:`nmem.save`."""
        saving.save(path, self)

    @classmethod
    def load(cls, path: PathLike, *, backend: str = "numba") -> "AssociativeMemory":
        """Open a saved memory. It carries on learning as if it had never been saved."""
        registry.can_learn(backend)
        memory = saving.load_as(AssociativeMemory, path)
        memory._backend = backend
        return memory

    def __repr__(self) -> str:
        key, data, usage = self.key_code, self.data_code, self.usage
        return (
            f"<{type(self).__name__}: {key.n}-of-{key.m} → {data.n}-of-{data.m}, {self.preset}, "
            f"{usage.pairs:,} pairs, {usage.fullness:.0%} full>"
        )

    @property
    def _lock(self) -> Any:
        return self._circuit.lock

    @property
    def _wiring(self) -> Wiring:
        if not isinstance(self._circuit, LocalCircuit):
            raise InvalidTypeError("a sharded memory cannot be a node; use its copy()")
        return self._circuit.wiring()

    def _trial(self, signals: dict[str, Signal], cycles: int) -> Trial:
        code = self.key_code
        feeds: dict[str, Pattern | Events] = {}
        steps = 0
        for name, signal in signals.items():
            if isinstance(signal, Spikes):
                steps = max(steps, clock.covering_steps(signal.duration, code.dt))
            feeds[name] = to_events(signal, code.dt) if isinstance(signal, Spikes) else signal
        steps = steps or cycles * code.steps
        if steps > limits.RUN_STEPS:
            checks.whole("the number of steps in a run", steps, 1, limits.RUN_STEPS)
        return Trial(feeds, 0, steps)

    def _lessons(self, keys: Iterable[Signal], values: Iterable[Signal]) -> list[Trial]:
        keys, values = (
            _signals("key", keys, self.key_code),
            _signals("data", values, self.data_code),
        )
        if len(keys) != len(values):
            raise InvalidValueError(f"got {len(keys)} keys and {len(values)} values")
        repeats = self.parameters.repeats
        return [self._trial({"key": k, "teacher": v}, repeats) for k, v in zip(keys, values)]

    def _learning_backend(self, backend: str | None) -> str:
        backend = backend or self._backend
        if not registry.can_learn(backend):
            if not self._said_where:
                self._said_where = True
                message = f"{backend} has no cyclic STDP: learning runs on the host, with numba"
                warnings.warn(message, NmemWarning, stacklevel=3)
            backend = "numba"
        self._circuit.prepare(backend)
        return backend

    def _teach(self, lessons: list[Trial], mode: Mode, backend: str) -> None:
        trials, start = [], self._clock
        for feeds, _, steps in lessons:
            trials.append(Trial(feeds, start, steps))
            start += steps + -steps % self.key_code.steps
        self._circuit.play(trials, mode, backend)
        self._clock = start

    def _ask(self, trials: list[Trial], backend: str, threshold: float = 1.0) -> list[Answer]:
        outputs = self._circuit.play(trials, Mode.FIXED, backend, threshold)
        return [Answer(self.data_code, out, trial.steps) for out, trial in zip(outputs, trials)]

    def _guess(self, trials: list[Trial], plain: list[Answer], backend: str) -> list[Answer]:
        best, n = list(plain), self.data_code.n
        ladders = (_HIGHER_THRESHOLDS, 0, 1.3 * n), (_LOWER_THRESHOLDS, 0.9 * n, math.inf)
        for thresholds, fewest, most in ladders:
            off = [i for i, answer in enumerate(plain) if not fewest <= len(answer.pattern) <= most]
            for threshold in thresholds:
                if not off:
                    break
                answers = dict(zip(off, self._ask([trials[i] for i in off], backend, threshold)))
                off = [i for i, got in answers.items() if not fewest <= len(got.pattern) <= most]
                for index, got in answers.items():
                    if threshold < 1 or 2 * len(got.pattern) >= n:  # never trade many for none
                        best[index] = attrs.evolve(got, unaided=plain[index])
        return best

    def _held(self, key: Pattern, data: Signal | None, backend: str) -> Iterator[Pattern]:
        """What is to be forgotten under `key`, once for each time that it was stored."""

        def footprints() -> Footprints:
            return Footprints(key, self._circuit.uses(key.channels), self.parameters.synapse)

        if data is not None:
            wanted = folded(data, self.data_code)
            yield from [wanted] * footprints().times_stored(wanted)
            return
        for _ in range(MAX_USES):
            found = footprints().under(self.recall(key, backend=backend).pattern)
            if 2 * len(found) < self.data_code.n:
                return
            yield found

    def _warn_if_full(self) -> None:
        if not self._warned and (usage := self.usage).fullness > 1:
            self._warned = True
            warnings.warn(
                f"the memory is past its rated load, with {usage.pairs:,} pairs: recall will "
                "degrade. Forget some, or use a larger code or the capacity preset",
                OverloadWarning,
                stacklevel=3,
            )

    def _state(self) -> dict[str, Any]:
        return {
            "key_code": self.key_code,
            "data_code": self.data_code,
            "preset": self.preset,
            "parameters": self.parameters,
            "seed": self._seed,
            "matrix": self._circuit.matrix,
            "clock": self._clock,
            "pairs": self._pairs,
            "warned": self._warned,
        }

    @classmethod
    def _restore(
        cls, matrix: SynapseMatrix, clock: int, pairs: int, warned: bool, **settings: Any
    ) -> Self:
        memory = cls.__new__(cls)
        memory._configure(**settings, backend="numba")
        shape = memory.key_code.m, memory.data_code.m
        if matrix.packed.shape != shape or memory.parameters.cells.size != shape[1]:
            raise InvalidValueError("the synapses do not fit the codes")
        memory._clock, memory._pairs = checks.whole("clock", clock), checks.whole("pairs", pairs)
        memory._circuit, memory._warned = memory._circuit_around(matrix), warned
        return memory


def _signals(name: str, items: Iterable[Signal], code: CyclicCode) -> list[Signal]:
    if not isinstance(items, Iterable):
        raise InvalidTypeError(f"expected a list with a {name} for each pair, got {items!r}")
    return [check_signal(f"{name} {index}", item, code) for index, item in enumerate(items)]


def _timed_batches(trials: list[Trial]) -> Iterator[list[Trial]]:
    """Batches that grow as large as they can while each stays short enough for Ctrl-C."""
    first, size = 0, 1
    while first < len(trials):
        began = time.perf_counter()
        yield trials[first : first + size]
        room = _BATCH_SECONDS / max(time.perf_counter() - began, 1e-6)
        first, size = first + size, max(1, min(_LARGEST_BATCH, 8 * size, int(size * room)))
