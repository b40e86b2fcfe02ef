"""What several test files share."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nmem

ROOT = Path(__file__).parents[1]
CODE = nmem.CyclicCode(n=50, m=1000)
TINY = nmem.CyclicCode(n=24, m=120, cycle=12.0)
FULL = nmem.CyclicCode()
HOSTS = ["reference", "numba"]


def _needs(package, extra):
    absent = importlib.util.find_spec(package) is None and "NMEM_REQUIRE_TARGETS" not in os.environ
    return pytest.mark.skipif(absent, reason=f"needs the {extra} extra")


needs_nest, needs_spinnaker = _needs("nest", "nest"), _needs("spynnaker", "spinnaker")


def pairs(code, count, seed=7):
    patterns = code.random_patterns(2 * count, seed)
    return patterns[::2], patterns[1::2]


def trained(code, count, preset="balanced", **overrides):
    memory = nmem.AssociativeMemory(code, code, preset, **overrides)
    keys, values = pairs(code, count)
    memory.store_many(keys, values)
    return memory, keys, values


def holds(result, floor):
    return result.recall >= floor and result.precision >= floor


def noisy_network(preset="balanced", code=TINY, seed=3, **overrides):
    """A key through jitter and noise into a memory, with a teacher. Every node is recorded."""
    net = nmem.Network(seed).add(key=nmem.Input(code), teacher=nmem.Teacher(code))
    net.add(jitter=nmem.JitterStage(0.3), noise=nmem.PoissonNoiseSource(code.m, 3.0))
    net.add(memory=nmem.AssociativeMemory(code, code, preset, **{"rated_share": 1} | overrides))
    net.connect("key", "jitter").connect(["jitter", "noise"], "memory")
    return net.connect("teacher", "memory")


def joined(results, name):
    """The (time, channel) of each spike of consecutive runs."""
    return [
        (round(result.start + time, 6), channel)
        for result in results
        for time, channel in zip(result[name].times.tolist(), result[name].channels.tolist())
    ]


def python(*arguments, **options):
    """Run Python in another process, which must succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def tone(pitch, rate=8000, seconds=0.4):
    """A word-like sound: a gliding voice with harmonics, between silences."""
    t = np.arange(round(seconds * rate)) / rate
    phase = 2 * np.pi * pitch * (t + 0.4 * t**2)
    voice = sum(np.sin(k * phase) / k for k in (1, 2, 3)) * np.sin(np.pi * t / seconds) ** 2
    return np.pad(0.4 * voice, rate // 10)


def event_bytes(x, y, t, p):
    """Events in N-MNIST's layout."""
    columns = [x, y, p << 7 | t >> 16, t >> 8 & 255, t & 255]
    return np.column_stack(columns).astype(np.uint8).tobytes()
