"""A short-term memory for keys that are alike."""

import math
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Trial
from nmem.components.inputs import Input, Teacher
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import Mode
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import checks
from nmem.core.codes import CyclicCode, Pattern, check_signal
from nmem.core.guard import uninterrupted
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.graph.wiring import Connection, Wiring
from nmem.learnt.store import Store
from nmem.memory import footprints, indexing, pacing, trials
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.circuit import Circuit, LocalCircuit
from nmem.memory.health import Usage
from nmem.memory.indexing import TILINGS, Slots
from nmem.memory.presets import Parameters
from nmem.memory.trials import Signal

_REVERSAL = 200.0  # mV; so far away that a spike does much the same at any potential
_CM = 10.0
_THRESHOLD = 4.0  # mV, of an index neuron; low enough for SpiNNaker's numbers
_LEAST_SHARE = 0.3  # of a key's spikes, which must be on time for its neuron to fire at all
_URGE_SHARES, _WIPE_SHARE = (0.03, 0.7), 0.8  # of the cycle
_WIPES = 12  # spikes, each of which takes a neuron most of the way back to rest


def _one_millivolt(code: CyclicCode) -> float:
    """The weight that raises one of `_counters` by 1 mV."""
    return _CM / (_REVERSAL * code.dt)


def _counters(size: int, threshold: float, code: CyclicCode) -> LIFPopulation:
    """Neurons that add up their spikes at once, and hardly leak."""
    times = {"tau_m": 10 * code.cycle, "tau_exc": code.dt, "tau_inh": code.dt}
    volts = {"v_reset": 0.0, "v_thresh": threshold, "e_exc": _REVERSAL, "e_inh": 0.0}
    return LIFPopulation(size, cm=_CM, tau_refrac=5 * code.dt, **times, **volts)


def _parameters(code: CyclicCode) -> Parameters:
    """Of the neurons that play the value."""
    window = max(1, indexing.tap_steps(code.steps) - 1) * code.dt
    rule = CyclicSTDPSynapse.one_shot(_one_millivolt(code), window)
    return Parameters(_counters(code.m, 0.5, code), rule, PooledInhibition(0.0), 1, 1.0)


@attrs.define(eq=False)
class _IndexCircuit(LocalCircuit):
    """The circuit of an episodic memory. Its `matrix` holds the synapses of the values."""

    slots: Slots = attrs.field(default=None)

    def wiring(self, threshold: float = 1.0) -> Wiring:
        code, slots = self.key_code, self.slots
        full = TILINGS * code.n
        unit = _one_millivolt(code) * _THRESHOLD / (full + 1)
        first, stop = (max(1, round(share * code.steps)) for share in _URGE_SHARES)
        lift = (1 - _LEAST_SHARE) * full + 1
        urge = np.arange(first, max(first + 1, min(stop, first + math.ceil(lift))))
        wipe = np.linspace(_WIPE_SHARE * code.steps, 0.95 * code.steps, _WIPES).astype(np.int64)
        nodes = {
            "key": Input(code),
            "teacher": Teacher(attrs.evolve(code, n=1, m=self.parameters.cells.size)),
            "lines": indexing.Lines(),
            "urge": pacing.Cue(urge),
            "wipe": pacing.Cue(wipe),
            "wait": pacing.Wait(),
            "recruit": indexing.Recruit(slots, code.dt),
            "index": _counters(len(slots.checksums), _THRESHOLD, code),
            "winner": indexing.Winner(),
            "taps": indexing.Taps(code.dt),
            "cells": self.parameters.cells,
        }
        edges: list[tuple] = [
            *(("key", end, None) for end in ("lines", "urge", "wipe", "recruit.key")),
            ("lines", "index", CyclicSTDPSynapse.one_shot(unit, code.dt), slots.keys),
            ("urge", "index", StaticSynapse(np.asarray(unit * lift / len(urge)))),
            ("wipe", "index", StaticSynapse(np.asarray(_CM / code.dt), inhibitory=True)),
            ("index", "winner", None),
            ("winner", "taps", None),
            ("taps", "cells", self.parameters.synapse, slots.values),
            *(("teacher", end, None) for end in ("wait", "recruit")),
            *(("recruit", end, None) for end in ("index.teacher", "taps.recruit")),
            ("wait", "cells.teacher", None),
        ]
        connections = [Connection((start,), (0.0,), *rest) for start, *rest in edges]
        probes: Any = {("cells", "spikes"): None}
        return Wiring(self.seed, "key", "cells", None, None, nodes, connections, probes)

    def modes(self, mode: Mode) -> dict[str, Mode]:
        return {"index": mode, "cells": mode}

    def clear(self) -> None:
        for slot in np.flatnonzero(self.slots.in_use).tolist():
            self.slots.release(slot)


@saveable
class EpisodicMemory(AssociativeMemory):
    """Stores each pair in one cycle, however alike the keys are. Nothing needs to be fitted.

    It is a nearest-neighbour table in spikes. Each pair gets an *index neuron*, whose cyclic-STDP
    synapses count the spikes of its key that come on time. The index neurons race, and in the next
    cycle the winner plays its value. A key with under a third of each stored key's spikes recalls
    nothing. Any other recalls the whole value of the nearest.

    Storing exactly the same key again replaces its value. When the memory is full, the oldest pair
    goes. Its calls are those of :class:`AssociativeMemory`, but `best_guess` changes nothing.

    :param capacity: the number of pairs. Each takes 15 bytes for each channel of the two codes.

    >>> code = CyclicCode(n=20, m=400)
    >>> key, old, new = code.random_patterns(3)
    >>> memory = EpisodicMemory(code, code, capacity=50)
    >>> memory.store_many([key, key], [old, new])
    >>> memory.usage.pairs, set(memory.recall(key).pattern.channels) == set(new.channels)
    (1, True)
    """

    takes_alike_keys = True

    def __init__(
        self,
        key_code: CyclicCode,
        data_code: CyclicCode,
        capacity: int = 1300,
        seed: int = 0,
        *,
        backend: str = "numba",
    ) -> None:
        checks.instance("key_code", key_code, CyclicCode)
        checks.instance("data_code", data_code, CyclicCode)
        self._configure(key_code, data_code, "episodic", _parameters(data_code), seed, backend)
        self._slots = Slots.blank(key_code, data_code, checks.whole("capacity", capacity, 1))
        self._circuit = self._new_circuit()

    def _new_circuit(self, store: Store | None = None) -> Circuit:
        parts = self.key_code, self.parameters, self.seed, self._slots.values
        return _IndexCircuit(*parts, slots=self._slots)

    @property
    def capacity(self) -> int:
        """The most pairs that it holds."""
        return len(self._slots.checksums)

    @property
    def usage(self) -> Usage:
        """How full the memory is: its pairs over its `capacity`."""
        with self.lock:
            pairs, values = int(self._slots.in_use.sum()), self._slots.values
            share = float(values.potentiated.sum() / math.prod(values.shape))
        return Usage(pairs, share, pairs / self.capacity).with_details(lasting=share)

    def after_learning(self) -> None:
        """A full memory is in good health, so no warning is ever due."""

    def forget(
        self, key: Signal, data: Signal | None = None, *, backend: str | None = None
    ) -> bool:
        """Free the index neuron of exactly this key. Returns False if there is no such pair."""
        steady = footprints.folded(check_signal("the key", key, self.key_code), self.key_code)
        lines = indexing.lines_of(steady.events, self.key_code.steps).channels
        with self.lock:
            slot = self._slots.find(lines)
            if slot is None or (data is not None and not self._recalls(steady, data)):
                return False
            with uninterrupted():
                self._slots.release(slot)
        return True

    def _recalls(self, key: Pattern, data: Signal) -> bool:
        wanted = footprints.folded(check_signal("the data", data, self.data_code), self.data_code)
        return np.array_equal(self.recall(key, backend="numba").pattern.channels, wanted.channels)

    def replace(self, key: Signal, data: Signal, *, backend: str | None = None) -> None:
        """The same as :meth:`store`."""
        self.store(key, data, backend=backend)

    def set_weights(self, weights: Any) -> None:
        raise InvalidValueError("an episodic memory's weights follow from its pairs")

    def question(self, key: Signal, cycles: int) -> Trial:
        asked = super().question(key, cycles)
        return asked._replace(steps=max(asked.steps, 2 * self.key_code.steps))

    def _answers(self, asked: list[Trial], backend: str, best_guess: bool) -> list[Answer]:
        outputs = self._circuit.play(asked, Mode.FIXED, backend)
        return [self.answer(*each) for each in zip(asked, outputs)]

    def _lessons(self, keys: Iterable[Signal], values: Iterable[Signal]) -> list[Trial]:
        """A spike train is taught as the pattern that it repeats."""
        steady: list[Any] = [
            [footprints.folded(each, code) for each in trials.signals(name, given, code)]
            for name, given, code in (
                ("key", keys, self.key_code),
                ("data", values, self.data_code),
            )
        ]
        return super()._lessons(*steady)

    def _learning_backend(self, backend: str | None) -> str:
        backend = backend or self.backend
        return super()._learning_backend(backend if registry.runs_on_host(backend) else "numba")

    def saved_fields(self) -> dict[str, Any]:
        codes = {"key_code": self.key_code, "data_code": self.data_code}
        return codes | {"seed": self.seed, "slots": self._slots}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        slots = checks.instance("the slots", fields.pop("slots"), Slots)
        memory = cls(capacity=len(slots.checksums), **fields)
        if _shapes(slots) != _shapes(memory._slots):
            raise InvalidValueError("the synapses do not fit the codes")
        memory._slots = slots
        memory._circuit = memory._new_circuit()
        return memory


def _shapes(slots: Slots) -> list[tuple]:
    return [each.shape for each in attrs.astuple(slots, recurse=False)]
