"""What several test files share."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nmem
from nmem.conformance.support import TINY, fed, holds, joined, noisy_network, pairs, trained  # noqa: F401

ROOT = Path(__file__).parents[1]
CODE = nmem.CyclicCode(n=50, m=1000)
FULL = nmem.CyclicCode()
HOSTS = ["reference", "numba"]


def _needs(package, extra):
    absent = importlib.util.find_spec(package) is None and "NMEM_REQUIRE_TARGETS" not in os.environ
    return pytest.mark.skipif(absent, reason=f"needs the {extra} extra")


needs_nest, needs_spinnaker = _needs("nest", "nest"), _needs("spynnaker", "spinnaker")
needs_emulator = _needs("unicorn", "emulator")


def python(*arguments, **options):
    """Run Python in another process, which must succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr[-3000:] + done.stdout[-3000:]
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
