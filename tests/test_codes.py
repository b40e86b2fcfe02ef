import numpy as np
import pytest
from support import FULL

import nmem
from nmem.core import randomness
from nmem.errors import InvalidTypeError, InvalidValueError, LimitError
from nmem.metrics import Score, bits_recalled

THREE = nmem.CyclicCode(n=3, m=10)


def test_the_papers_code_holds_the_bits_of_its_equation():
    assert FULL.bits == pytest.approx(1142.47, abs=0.005)


@pytest.mark.parametrize(("cycle", "steps"), [(150, 1500), (35, 350), (0.3, 3)])
def test_cycles_on_the_grid_are_accepted(cycle, steps):
    assert nmem.CyclicCode(cycle=cycle).steps == steps


def test_a_cycle_off_the_grid_is_refused_naming_the_step():
    with pytest.raises(InvalidValueError, match=r"dt = 0\.1 ms, got 35\.05"):
        nmem.CyclicCode(cycle=35.05)


@pytest.mark.parametrize(
    ("channels", "times", "cause"),
    [
        ([0, 1], [1, 2], "has 3 spikes, got 2"),
        ([0, 1, 10], [1, 2, 3], "from 0 to 9, got 10"),
        ([0, 1, -1], [1, 2, 3], "got -1"),
        ([0, 1, 2.5], [1, 2, 3], "got 2.5"),
        ([0, 1, 1], [1, 2, 3], "distinct"),
        ([0, 1, 2], [1, 2, np.nan], "NaN"),
        ([0, 1, 2], [1, 2, 35], "below 35"),
        ([0, 1, 2], [1, 2], "one length"),
    ],
)
def test_a_bad_pattern_names_its_fault(channels, times, cause):
    with pytest.raises(InvalidValueError, match=cause):
        THREE.pattern(channels, times)


def test_text_is_not_taken_for_numbers():
    with pytest.raises(InvalidTypeError, match="real numbers"):
        THREE.pattern(["0", "1", "2"], [1, 2, 3])


def test_times_go_to_the_nearest_step_and_wrap_at_the_end_of_the_cycle():
    assert THREE.pattern([0, 1, 2], [0.15, 0.249, 34.96]).times.tolist() == [0.2, 0.2, 0.0]


def test_patterns_do_not_share_the_callers_arrays():
    times = np.array([1.0, 2.0, 3.0])
    pattern = THREE.pattern([0, 1, 2], times)
    times[0] = 9
    assert pattern.times[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        pattern.times[0] = 9


def test_the_order_of_spikes_does_not_matter():
    assert nmem.Spikes([0] * 3, [5, 1, 3], 1, 10) == nmem.Spikes([0] * 3, [1, 3, 5], 1, 10)


def test_random_patterns_depend_on_the_seed_alone():
    assert FULL.random_patterns(5, seed=1)[:2] == FULL.random_patterns(2, seed=1)
    assert FULL.random_patterns(1, seed=1) != FULL.random_patterns(1, seed=2)


def test_draws_have_their_distributions():
    counters = np.arange(100_000)
    normal, poisson = randomness.normal(1, counters), randomness.poisson(28.0, 2, counters)
    assert (normal.mean(), normal.std()) == pytest.approx((0, 1), abs=0.01)
    assert (poisson.mean(), poisson.var()) == pytest.approx((28, 28), rel=0.02)


def test_scoring_is_on_the_circle():
    taught = THREE.pattern([0, 1, 2], [0.0, 34.9, 10.0])
    spikes = nmem.Spikes([0, 0, 1, 1, 2], [33.0, 68.0, 36.9, 71.9, 47.1], 10, 105)
    assert nmem.score(spikes, taught) == Score(hits=2, taught=3, fired=3)
    assert nmem.score(spikes, taught, tolerance=3).recall == 1


def test_a_neuron_that_fires_twice_earns_one_hit():
    spikes = nmem.Spikes([0, 0], [39.0, 41.0], 10, 105)
    assert nmem.score(spikes, THREE.pattern([0, 1, 2], [5, 5, 5])) == Score(1, 3, 2)


def test_silence_scores_nothing_and_perfection_scores_every_bit():
    silent = nmem.score(nmem.Spikes([], [], 3200, 105), FULL.random_patterns(1)[0])
    assert (silent.recall, silent.precision, bits_recalled(silent, FULL)) == (0, 0, 0)
    assert bits_recalled(Score(75, 75, 75), FULL, tolerance=0) == pytest.approx(FULL.bits)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: nmem.LIFPopulation(10**9),
        lambda: nmem.PoissonNoiseSource(10, rate=1e9),
        lambda: nmem.AssociativeMemory(*[nmem.CyclicCode(m=10**7)] * 2),
        lambda: nmem.AssociativeMemory(THREE, THREE).recall(THREE.random_patterns(1)[0], 10**12),
        lambda: nmem.Network().add(key=nmem.Input(THREE)).lower().run(cycles=10**12),
        lambda: FULL.random_patterns(10**12),
    ],
)
def test_requests_past_a_limit_are_refused_at_once(request_):
    with pytest.raises(LimitError):
        request_()
