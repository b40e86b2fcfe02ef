"""Reading use counts, to tell what can be forgotten without harm to other pairs.

Storing a pair adds a use to each synapse whose key spike falls in the window before a taught
spike. That run of used synapses is the pair's footprint on the neuron.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nmem.core import clock
from nmem.core.codes import CyclicCode, Pattern, from_phases
from nmem.core.spikes import Spikes, to_events
from nmem.learnt.matrix import MAX_USES

_ALIKE = 0.5
_MOST_SYNAPSES = 0.9


def folded(signal: Pattern | Spikes, code: CyclicCode) -> Pattern:
    """The pattern that a spike train repeats: channels that keep a phase through its cycles."""
    if isinstance(signal, Pattern):
        return signal
    steps, channels = to_events(signal, code.dt)
    total = np.zeros(code.m, complex)
    np.add.at(total, channels, np.exp(2j * np.pi * steps / code.steps))
    steady = np.flatnonzero(abs(total) >= 0.5 * signal.duration / code.cycle)
    phases = np.rint(np.angle(total[steady]) / (2 * np.pi) * code.steps).astype(np.int64)
    return from_phases(code, steady, phases % code.steps)


class Search(NamedTuple):
    """What is to be forgotten under `key`. A rule with no use counts is judged by recall alone."""

    key: Pattern
    rule: Any
    uses: Callable[[], np.ndarray]
    recall: Callable[[], Pattern]

    def each_store(self, data: Pattern) -> list[Pattern]:
        """`data`, once for each time that it was stored."""
        if hasattr(self.rule, "uses"):
            return [data] * Footprints(self.key, self.uses(), self.rule).times_stored(data)
        return [data] * (self.recall().overlap(data) >= _ALIKE)

    def all_recalled(self) -> Iterator[Pattern]:
        """What the key recalls now, again and again until it is silent."""
        for _ in range(MAX_USES):
            found = self.recall()
            if hasattr(self.rule, "uses"):
                found = Footprints(self.key, self.uses(), self.rule).under(found)
            if 2 * len(found) < found.code.n:
                return
            yield found


class Footprints:
    """One key's footprints, given the use counts of its channels."""

    def __init__(self, key: Pattern, uses: np.ndarray, synapse: Any) -> None:
        dt = key.code.dt
        self._period, self._uses = key.code.steps, uses
        self._offsets = clock.nearest_step(getattr(synapse, "t_delay", 0), dt) - clock.to_steps(
            key.times, dt
        )
        self._window = clock.nearest_step(synapse.window, dt)
        self._lasting = synapse.consolidation if getattr(synapse, "horizon", None) else np.inf

    def _in_window(self, phases: np.ndarray) -> np.ndarray:
        """By (phase, key spike)."""
        return (phases[:, None] + self._offsets) % self._period <= self._window

    def times_stored(self, data: Pattern) -> int:
        """How often the pair was stored, as far as the counts show."""
        inside = self._in_window(clock.to_steps(data.times, data.code.dt))
        uses = self._uses[:, data.channels].T
        broken = np.count_nonzero((inside & (uses == 0)).any(axis=1))
        if 2 * broken >= np.count_nonzero(inside.any(axis=1)):
            return 0
        # Storing it again raises every count alike. Similar pairs raise them unevenly.
        counts = uses[inside]
        if counts.min() >= self._lasting:  # these also hold the uses of pairs that have faded
            return int(np.quantile(counts, _MOST_SYNAPSES))
        alike = np.mean(counts == counts.min()) > _ALIKE
        return max(1, int(counts.min())) if alike else 1

    def under(self, recalled: Pattern) -> Pattern:
        """The recalled spikes that have a footprint, each moved to the phase that best fits it."""
        code = recalled.code
        phases = np.arange(0, self._period, max(1, self._period // 1000))
        inside = self._in_window(phases).astype(np.float32)
        used = (self._uses[:, recalled.channels] > 0).astype(np.float32)
        distance = (phases[:, None] - clock.to_steps(recalled.times, code.dt)) % self._period
        distance = np.minimum(distance, self._period - distance)
        whole = (inside @ (1 - used) == 0) & (distance <= self._window / 2)
        fit = np.where(whole, inside @ used - distance / self._period, 0)
        found = fit.max(axis=0) > 0
        return from_phases(code, recalled.channels[found], phases[fit.argmax(axis=0)[found]])
