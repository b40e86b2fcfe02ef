"""The stages of an episodic memory, and the record of which index neuron holds which pair."""

import math
from typing import Any

import attrs
import numpy as np

from nmem.components.rules import Mode
from nmem.components.stages import Place, Stage
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, in_order
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, to_events, trusted
from nmem.learnt.counts import Key
from nmem.learnt.matrix import SynapseMatrix

TILINGS, SPANS = 2, 5  # a key's phase is known by the span that it lies in, in each tiling
TAPS = 10  # a value's phase is known to within one of so many parts of the cycle


def tap_steps(period: int) -> int:
    return math.ceil(period / TAPS)


def lines_of(key: Events, period: int) -> Events:
    """Each spike moves to the start of its cycle, on a line for its channel and span."""
    phases, tilings = key.steps % period, np.arange(TILINGS)[:, None]
    spans = (phases * SPANS * TILINGS // period + tilings) // TILINGS % SPANS
    lines = (key.channels * TILINGS + tilings) * SPANS + spans
    return in_order(np.tile(key.steps - phases, TILINGS), lines.ravel())


@saveable
@attrs.define(eq=False)
class Slots:
    """A slot is an index neuron, with its synapses from the key and its taps to the value.

    `checksums` tell a key that is stored again from a new one. They play no part in any answer.
    """

    keys: SynapseMatrix
    values: SynapseMatrix
    checksums: np.ndarray
    stored_at: np.ndarray

    @classmethod
    def blank(cls, key_code: CyclicCode, data_code: CyclicCode, capacity: int) -> "Slots":
        keys = SynapseMatrix.blank(key_code.m * TILINGS * SPANS, capacity)
        values = SynapseMatrix.blank(capacity * TAPS, data_code.m)
        return cls(keys, values, np.zeros(capacity, np.uint64), np.zeros(capacity, np.int64))

    @property
    def in_use(self) -> np.ndarray:
        return self.keys.potentiated > 0

    def find(self, lines: np.ndarray) -> int | None:
        """The slot of exactly this key."""
        same = self.in_use & (self.checksums == np.uint64(Key.of(lines).checksum()))
        return int(same.argmax()) if same.any() else None

    def take(self, lines: np.ndarray) -> int:
        """An empty slot for this key: its own, or a free one, or else the oldest."""
        if (slot := self.find(lines)) is None:
            slot = int(np.where(self.in_use, self.stored_at, -1).argmin())
        self.release(slot)
        self.checksums[slot] = Key.of(lines).checksum()
        self.stored_at[slot] = self.stored_at.max() + 1
        return slot

    def release(self, slot: int) -> None:
        if self.in_use[slot]:
            self.keys.table[:, slot] = self.keys.potentiated[slot] = self.checksums[slot] = 0
            for tap in range(slot * TAPS, (slot + 1) * TAPS):
                self.values.release(tap)


@attrs.frozen
class Lines(Stage):
    """Turns a key into one volley, in which an index neuron counts the spikes that are on time."""

    keeps_step = ignores_silence = True

    def output_size(self, input_size: int) -> int:
        return input_size * TILINGS * SPANS

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        return lines_of(events, place.period)


@attrs.frozen(eq=False)
class Recruit(Stage):
    """In a lesson, empties a slot for the key at its inlet, and fires that index neuron."""

    slots: Slots
    dt: float

    passes_teaching = keeps_step = ignores_silence = True
    serves = "index"

    def inlets(self) -> dict[str, int | None]:
        return {"key": None}

    def output_size(self, input_size: int) -> int:
        return len(self.slots.checksums)

    def transform(self, spikes: Spikes, rng: Any, key: Spikes, mode: Mode) -> Spikes | None:
        if not (len(spikes) and len(key) and mode):
            return None
        lines = lines_of(to_events(key, self.dt), round(key.duration / self.dt)).channels
        if mode == Mode.FORGET:
            if (slot := self.slots.find(lines)) is not None:
                self.slots.release(slot)
            return None
        slots = np.array([self.slots.take(lines)])
        return trusted(slots, np.zeros(1), self.output_size(0), spikes.duration)


@attrs.frozen
class Winner(Stage):
    """Passes on the first spike of each cycle, as the next begins."""

    ignores_silence = True

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        numbers, first = np.unique(events.steps // place.period, return_index=True)
        return Events(numbers * place.period, events.channels[first])


@attrs.frozen
class Taps(Stage):
    """Plays the taps of one slot, in turn through the cycle.

    For a slot at the inlet ``recruit`` each comes as its part of the cycle begins, ahead of the
    teacher's spikes there. For a winner, each comes in the middle of its part.
    """

    dt: float

    is_prompt = ignores_silence = True

    def inlets(self) -> dict[str, int | None]:
        return {"recruit": None}

    def output_size(self, input_size: int) -> int:
        return input_size * TAPS

    def transform(self, spikes: Spikes, rng: Any, recruit: Spikes) -> Spikes | None:
        if not (len(recruit) or len(spikes)):
            return None
        period = round(spikes.duration / self.dt)
        starts = np.arange(0, period, tap_steps(period))
        middles = np.minimum(starts + tap_steps(period) // 2 - 1, period - 1).clip(0)
        slot, steps = (
            (recruit.channels[0], starts) if len(recruit) else (spikes.channels[0], middles)
        )
        taps = slot * TAPS + np.arange(len(steps))
        return trusted(taps, steps * self.dt, spikes.size * TAPS, spikes.duration)
