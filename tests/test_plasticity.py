"""The learning rule against its statistics, and against the paper's first experiment."""

import numpy as np
import pytest
from support import FULL, HOSTS

import nmem
from nmem import SynapseState

SIDE = 100


def after_pairings(backend, pre, post, repeats=1, **rule):
    """The states of many synapses that all see one pre and one post time in each cycle."""
    code = nmem.CyclicCode(SIDE, SIDE, cycle=60.0)
    settings = {"w_init": 1e-6, "w_max": 2e-6, "t_delay": 1.0, "window": 25.0, "gated": False}
    net = nmem.Network().add(key=nmem.Input(code), teacher=nmem.Teacher(code))
    net.add(cells=nmem.LIFPopulation(SIDE)).connect("teacher", "cells")
    net.connect("key", "cells", nmem.CyclicSTDPSynapse(**settings | rule))
    key, data = (code.pattern(range(SIDE), [time] * SIDE) for time in (pre, post))
    net.lower(backend).run({"key": key, "teacher": data}, repeats)
    return net.synapses("cells")


@pytest.mark.parametrize("backend", HOSTS)
@pytest.mark.parametrize("interval", [1.0, 5.0, 10.0, 20.0])
def test_pairings_are_counted_with_chance_exp_of_minus_interval_over_tau(backend, interval):
    rule = {
        "tau_pot": 9.6,
        "tau_dep": 11.0,
        "pot_threshold": 1,
        "dep_threshold": 1,
        "depression": True,
    }
    causal = after_pairings(backend, 5.0, 4.0 + interval, **rule) == SynapseState.POTENTIATED
    acausal = after_pairings(backend, 6.0 + interval, 5.0, **rule) == SynapseState.DEPRESSED
    assert causal.mean() == pytest.approx(np.exp(-interval / 9.6), abs=0.015)
    assert acausal.mean() == pytest.approx(np.exp(-interval / 11.0), abs=0.015)


def test_a_threshold_of_five_takes_six_pairings():
    rule = {"tau_pot": 1e4, "pot_threshold": 5.0}
    assert not after_pairings("numba", 5.0, 5.0, 5, **rule).any()
    assert after_pairings("numba", 5.0, 5.0, 6, **rule).mean() > 0.99


def test_a_neuron_near_threshold_locks_synapses_only_if_the_rule_says_so():
    rule = {"tau_pot": 1e4, "pot_threshold": 1, "v_diff": 100.0}
    assert not after_pairings("numba", 5.0, 5.0, **rule).any()
    locked = after_pairings("numba", 5.0, 5.0, lock_unchanged=True, **rule)
    assert (locked == SynapseState.LOCKED_POT).mean() > 0.99


def test_the_paper_preset_has_the_weights_of_table_1():
    weights = nmem.preset("paper").synapse.weights
    assert weights == pytest.approx([0.07, 0.1393, 0.035, 0.07, 0.07, 0.07])


def test_with_the_paper_preset_one_neuron_learns_to_fire_at_18_ms():
    one, times, counts = nmem.CyclicCode(1, 1), [], []
    for seed, key in enumerate(FULL.random_patterns(100, seed=5)):
        memory = nmem.AssociativeMemory(FULL, one, "paper", seed)
        memory.store(key, one.pattern([0], [18.0]))
        third_cycle = memory.recall(key).spikes.times - 70
        times += third_cycle[third_cycle >= 0][:1].tolist()
        counts.append(np.bincount(memory.synapses()[:, 0], minlength=6)[1:])
    assert len(times) >= 90
    assert np.median(times) == pytest.approx(17.5, abs=0.5)
    assert np.mean(abs(np.array(times) - 18) <= 3) > 0.8
    assert np.mean(counts, axis=0) == pytest.approx([21, 24, 7, 7, 11], abs=3)
