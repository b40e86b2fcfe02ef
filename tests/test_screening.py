"""Short cuts that must change no spike and no answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CODE, pairs

import nmem
from nmem.encoders.decoders.label_index import LabelIndex

SMALL = nmem.CyclicCode(n=40, m=400)


def between(low, high):
    return st.floats(low, high)


@settings(max_examples=40)
@given(
    preset=st.sampled_from(["balanced", "capacity", "robust", "lasting"]),
    load=st.integers(1, 120),
    changes=st.fixed_dictionaries(
        {},
        optional={
            "tau_m": between(3.5, 40),
            "tau_exc": between(0.1, 3),
            "tau_inh": between(0.1, 9),
            "tau_refrac": between(0, 12),
            "cm": between(2, 60),
            "v_thresh": between(4, 90),
            "v_reset": between(-20, 3),
            "e_inh": between(-400, 0),
            "w_inh": between(0, 1),
        },
    ),
    noise=st.integers(0, 300),
    cycles=st.integers(1, 5),
    seed=st.integers(0, 99),
)
def test_screening_changes_no_spike_and_no_guess(preset, load, changes, noise, cycles, seed):
    rng, (keys, values) = np.random.default_rng(seed), pairs(SMALL, load + 10, seed)
    memory = nmem.AssociativeMemory(SMALL, SMALL, preset, rated_share=1, **changes)
    memory.store_many(keys[:load], values[:load])
    train = keys[0].repeat(cycles)
    channels = [*train.channels, *rng.integers(SMALL.m, size=noise)]
    times = [*train.times, *rng.uniform(0, train.duration - 0.1, noise)]
    cues = [*keys[-12:], nmem.Spikes(channels, times, SMALL.m, train.duration)]
    for guess in False, True:
        screened, whole = (
            [a.spikes for a in memory.recall_many(cues, cycles, backend=on, best_guess=guess)]
            for on in ("numba", "numba.unscreened")
        )
        assert screened == whole


@pytest.mark.parametrize("kept", [50, 44, 30, 12, 3])
def test_the_index_of_labels_finds_what_counting_would(kept):
    rng, index = np.random.default_rng(kept), LabelIndex(CODE.n, CODE.m)
    rows = np.argsort(rng.random((3000, CODE.m)), axis=1)[:, : CODE.n]
    index.add(rows[:2900])
    index.add(rows[2900:])
    for row in rows[::97]:
        heard = np.union1d(row[:kept], rng.integers(CODE.m, size=6))
        counts = np.isin(rows, heard).sum(axis=1)
        labels, hits = index.best(heard)
        assert hits == counts.max() and labels.tolist() == np.flatnonzero(counts == hits).tolist()
