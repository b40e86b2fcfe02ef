"""A memory under noise, jitter and missing spikes."""

from collections.abc import Sequence

import attrs
import numpy as np

from nmem.components.inputs import Input, Teacher
from nmem.components.stages import JitterStage, PoissonNoiseSource
from nmem.core import checks, randomness
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.graph.network import Network
from nmem.memory.associative import AssociativeMemory


@attrs.frozen
class Stress:
    """Noise (Hz a channel) and jitter (ms) in learning and recall; a share missing in recall."""

    noise: float = checks.non_negative(0.0, 1000)
    jitter: float = checks.non_negative(0.0)
    missing: float = checks.non_negative(0.0, 1)


class Rig:
    """A memory that hears its keys through jitter and noise."""

    def __init__(self, memory: AssociativeMemory, stress: Stress, seed: int) -> None:
        self._memory, self._stress, self._seed = memory, stress, seed
        net = Network(seed).add(memory=memory, teacher=Teacher(memory.data_code))
        net.add(key=Input(memory.key_code), jitter=JitterStage(stress.jitter))
        net.add(noise=PoissonNoiseSource(memory.key_code.m, stress.noise))
        net.connect("key", "jitter").connect(["jitter", "noise"], "memory")
        net.connect("teacher", "memory").probe("memory")
        self._sim = net.lower(memory.backend) if stress.noise or stress.jitter else None

    def store(self, keys: Sequence[Pattern], values: Sequence[Pattern]) -> None:
        if self._sim is None:
            self._memory.store_many(keys, values)
        else:
            lessons = ({"key": key, "teacher": value} for key, value in zip(keys, values))
            self._sim.run_many(lessons, self._memory.parameters.repeats, record=False)

    def recall(self, keys: Sequence[Pattern]) -> list[Spikes]:
        cues = [thinned(key, self._stress.missing, self._seed) for key in keys]
        if self._sim is None:
            return [answer.spikes for answer in self._memory.recall_many(cues)]
        results = self._sim.run_many(({"key": cue} for cue in cues), 3, learn=False)
        return [result["memory"] for result in results]


def thinned(key: Pattern, missing: float, seed: int) -> Pattern:
    """`key` without a random share of its spikes."""
    if not missing:
        return key
    draws = randomness.bits(randomness.stream(seed, "missing"), key.channels, key.channels.sum())
    kept = np.argsort(draws)[round(missing * len(key)) :]
    return key.code.pattern(key.channels[kept], key.times[kept], partial=True)
