"""The stages that let a long-term memory answer in every cycle, as a node of a network."""

from typing import Any

import attrs
import numpy as np

from nmem.components.stages import Place, Stage
from nmem.core.codes import CyclicCode
from nmem.core.events import NO_EVENTS, Events, in_order, merge
from nmem.memory import racing

FAINTEST = 0.2  # the lowest score that a node passes on


def _by_cycle(events: Events, period: int) -> list[tuple[int, Events]]:
    """The start of each cycle that has spikes, and those spikes, timed from it."""
    starts = (np.unique(events.steps // period) * period).tolist()
    return [(start, events.between(start, start + period).shifted(-start)) for start in starts]


@attrs.frozen
class Wait(Stage):
    """Passes a teacher's spikes on, as late as the key is."""

    passes_teaching = keeps_step = True

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        return events


@attrs.frozen
class Hurry(Stage):
    """Plays each channel of a cycle's key once, and early, so that the race fits in after it."""

    keeps_step = True

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        played = []
        for start, key in _by_cycle(events, place.period):
            channels = np.unique(key.channels)
            steps = np.arange(len(channels)) * racing.key_steps(place.period) // len(channels)
            played.append(Events(start + steps, channels))
        return merge(played)


@attrs.frozen
class Cue(Stage):
    """Spikes on one channel, at these `phases` of each cycle in which it hears anything."""

    phases: Any

    keeps_step = True

    def output_size(self, input_size: int) -> int:
        return 1

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        starts = np.unique(events.steps // place.period) * place.period
        steps = (starts[:, None] + self.phases).ravel()
        return Events(steps, np.zeros_like(steps))


@attrs.frozen
class Winners(Stage):
    """Passes on the first spikes of the `n` neurons that fire first in each cycle."""

    key_code: CyclicCode
    n: int

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        scores, passed = racing.sprint(self.key_code).scores, [NO_EVENTS]
        for start, (steps, neurons) in _by_cycle(events, place.period):
            first = np.sort(np.unique(neurons, return_index=True)[1])[: self.n]
            first = first[scores[steps[first]] >= FAINTEST]
            passed.append(in_order(start + steps[first], neurons[first]))
        return merge(passed)
