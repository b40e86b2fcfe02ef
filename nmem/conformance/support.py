"""What the tests share."""

from collections.abc import Iterable
from typing import Any, ClassVar

import pytest

import nmem

FEATURES = "exact arithmetic", "host loops", "learning", "long delays", "recurrent rule", "rise"

TINY = nmem.CyclicCode(n=24, m=120, cycle=12.0)
STRONG = nmem.StaticSynapse(400.0, one_to_one=True)
BRIEF: dict[str, Any] = {"tau_exc": 0.1, "tau_refrac": 1.0}  # each strong spike fires once

Patterns = list[nmem.Pattern]


class Suite:
    backend: ClassVar[str]
    lacks: ClassVar[dict[str, str]] = {}

    def requires(self, feature: str) -> None:
        if feature in self.lacks:
            pytest.skip(f"{self.backend} lacks {feature}: {self.lacks[feature]}")

    def test_each_lack_is_a_known_feature_with_a_reason(self) -> None:
        assert set(self.lacks) <= set(FEATURES) and all(self.lacks.values())


def fed(size: int, synapse: Any = STRONG, delay: float = 0.0, **cell: Any) -> nmem.Network:
    net = nmem.Network().add(key=nmem.Input(nmem.CyclicCode(1, size)))
    return net.add(cells=nmem.LIFPopulation(size, **cell)).connect("key", "cells", synapse, delay)


def pairs(code: nmem.CyclicCode, count: int, seed: int = 7) -> tuple[Patterns, Patterns]:
    patterns = code.random_patterns(2 * count, seed)
    return patterns[::2], patterns[1::2]


def trained(
    code: nmem.CyclicCode, count: int, preset: str = "balanced", **overrides: Any
) -> tuple[nmem.AssociativeMemory, Patterns, Patterns]:
    memory = nmem.AssociativeMemory(code, code, preset, **overrides)
    keys, values = pairs(code, count)
    memory.store_many(keys, values)
    return memory, keys, values


def holds(result: nmem.metrics.Score, floor: float) -> bool:
    return result.recall >= floor and result.precision >= floor


def noisy_network(
    preset: str = "balanced", code: nmem.CyclicCode = TINY, seed: int = 3, **overrides: Any
) -> nmem.Network:
    """A key through jitter and noise into a memory, with a teacher. Every node is recorded."""
    overrides.setdefault("rated_share", 1)
    net = nmem.Network(seed).add(key=nmem.Input(code), teacher=nmem.Teacher(code))
    net.add(jitter=nmem.JitterStage(0.3), noise=nmem.PoissonNoiseSource(code.m, 3.0))
    net.add(memory=nmem.AssociativeMemory(code, code, preset, **overrides))
    net.connect("key", "jitter").connect(["jitter", "noise"], "memory")
    return net.connect("teacher", "memory")


def joined(results: Iterable[nmem.Result], name: str) -> list[tuple[float, int]]:
    """The (time, channel) of each spike of consecutive runs."""
    return [
        (round(result.start + time, 6), channel)
        for result in results
        for time, channel in zip(result[name].times.tolist(), result[name].channels.tolist())
    ]
