"""What every backend that executes must do. `LACKS` lists what one cannot, and why."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import HOSTS, TINY, holds, joined, needs_nest, noisy_network, pairs, trained

import nmem

LACKS = {
    "pynn.nest": {
        "learning": "PyNN has no cyclic STDP and no teacher input",
        "rise": "IF_cond_exp has no rise time",
        "host loops": "a stage runs on the host, which cannot take part in a PyNN run",
    }
}
STRONG = nmem.StaticSynapse(400.0, one_to_one=True)
BRIEF = {"tau_exc": 0.1, "tau_refrac": 1.0}


@pytest.fixture(params=[*HOSTS, pytest.param("pynn.nest", marks=needs_nest)])
def backend(request):
    return request.param


def requires(backend, feature):
    if reason := LACKS.get(backend, {}).get(feature):
        pytest.skip(f"{backend}: {reason}")


def fed(size, synapse=STRONG, delay=0.0, **cell):
    net = nmem.Network().add(key=nmem.Input(nmem.CyclicCode(1, size)))
    return net.add(cells=nmem.LIFPopulation(size, **cell)).connect("key", "cells", synapse, delay)


def test_times_on_and_off_the_grid_reach_the_nearest_step(backend):
    on, off = np.arange(1000) * 0.1, np.arange(13) * 100 / 13
    spikes = nmem.Spikes(np.arange(1013), [*on, *off], 1013, 100)
    fired = fed(1013, **BRIEF).lower(backend).run({"key": spikes})["cells"]
    times = fired.times[np.argsort(fired.channels)]
    assert times.tolist() == [*np.round(on, 1), *np.round(off, 1)]


def test_two_spikes_in_one_step_both_count_and_a_silent_channel_stays_silent(backend):
    net = fed(3, nmem.StaticSynapse(0.5, one_to_one=True)).probe("cells", "voltage")
    result = net.lower(backend).run({"key": nmem.Spikes([0, 1, 1], [1, 1, 1.04], 3, 10)})
    once, twice, silent = result.voltage("cells").max(axis=0)
    assert twice == pytest.approx(2 * once, rel=0.02)
    assert once > 1 and silent == pytest.approx(0, abs=1e-9)


def test_no_input_gives_empty_trains(backend):
    result = fed(3).lower(backend).run(cycles=1)
    assert len(result["cells"]) == len(result["key"]) == 0
    assert result["cells"].duration == 35


@pytest.mark.parametrize("rise", [0.0, 0.2])
def test_the_neuron_follows_its_equation(backend, rise):
    if rise:
        requires(backend, "rise")
    cell = {"tau_m": 15.0, "tau_rise": rise, "tau_exc": 3.0, "tau_inh": 2.0, "v_rest": -5.0}
    cell |= {"e_exc": 240.0, "e_inh": -200.0}
    excite, inhibit = np.array([1.0, 2.5, 2.6, 9.0, 14.0]), np.array([4.0, 12.0])
    net = fed(1, nmem.StaticSynapse(0.7), **cell).add(brake=nmem.Input(nmem.CyclicCode(1, 1)))
    net.connect("brake", "cells", nmem.StaticSynapse(0.9, inhibitory=True)).probe(
        "cells", "voltage"
    )
    trains = {"key": excite, "brake": inhibit}
    inputs = {name: nmem.Spikes(0 * times, times, 1, 30) for name, times in trains.items()}
    simulated = net.lower(backend).run(inputs).voltage("cells")[:, 0]

    def shape(age, fall):
        return np.exp(-age / fall) - (np.exp(-age / rise) if rise else 0)

    peaks = {fall: shape(np.linspace(0, 5, 5001), fall).max() for fall in (3.0, 2.0)}

    def slope(t, v):
        exc = 0.7 * shape(t - excite[excite <= t], 3.0).sum() / peaks[3.0]
        inh = 0.9 * shape(t - inhibit[inhibit <= t], 2.0).sum() / peaks[2.0]
        return (-5 - v) / 15 + (exc * (240 - v) + inh * (-200 - v)) / 30

    times = np.linspace(0.1, 30, 300)
    exact = solve_ivp(slope, (0, 30), [-5.0], t_eval=times, max_step=0.02, rtol=1e-8).y[0]
    assert exact.max() > 20
    assert abs(simulated - exact).max() < 0.02


def test_a_neuron_stays_at_reset_while_refractory(backend):
    net = fed(1, nmem.StaticSynapse(400.0), tau_exc=1000.0, tau_refrac=2.0)
    fired = net.lower(backend).run({"key": nmem.Spikes([0], [1.0], 1, 10)})["cells"]
    assert fired.times.tolist() == [1, 3, 5, 7, 9]


def test_fan_in_fan_out_and_delays(backend):
    net = fed(2, delay=1.5, **BRIEF)
    net.add(near=nmem.LIFPopulation(2, **BRIEF), far=nmem.LIFPopulation(2, **BRIEF))
    net.connect("cells", "near", STRONG).connect(["cells", "near"], "far", STRONG, [3.0, 40.0])
    result = net.lower(backend).run({"key": nmem.Spikes([1], [2.0], 2, 70)})
    assert joined([result], "near") == [(3.5, 1)]
    assert joined([result], "far") == [(6.5, 1), (43.5, 1)]


def test_a_loop_with_a_delay_goes_round_and_carries_on_in_the_next_run(backend):
    net = fed(3, **BRIEF)
    net.connect("cells", "cells", nmem.StaticSynapse(400 * np.roll(np.eye(3), 1, axis=1)), 4.0)
    sim = net.lower(backend)
    results = [sim.run({"key": nmem.Spikes([0], [1.0], 3, 7)}), sim.run(duration=7)]
    assert joined(results, "cells") == [(1, 0), (5, 1), (9, 2), (13, 0)]


def test_a_stage_after_neurons_answers_a_cycle_late(backend):
    def mirrored(spikes):
        return nmem.Spikes(2 - spikes.channels, spikes.times, 3, spikes.duration)

    net = fed(3, **BRIEF).add(mirror=nmem.FunctionStage(mirrored))
    net.add(after=nmem.LIFPopulation(3, **BRIEF)).connect("cells", "mirror")
    result = (
        net.connect("mirror", "after", STRONG)
        .lower(backend)
        .run({"key": nmem.Spikes([0], [2.0], 3, 70)})
    )
    assert joined([result], "after") == [(37, 2)]


def test_a_loop_can_pass_through_a_stage(backend):
    requires(backend, "host loops")
    net = fed(1, **BRIEF).add(echo=nmem.FunctionStage(lambda spikes: spikes))
    net.connect("cells", "echo").connect("echo", "cells", STRONG, delay=5.0)
    result = net.lower(backend).run({"key": nmem.Spikes([0], [2.0], 1, 105)})
    assert result["cells"].times.tolist() == [2, 42, 82]


def test_noise_has_its_rate_and_drives_neurons(backend):
    net = nmem.Network(1).add(noise=nmem.PoissonNoiseSource(200, 10.0))
    net.add(cells=nmem.LIFPopulation(200, **BRIEF)).connect("noise", "cells", STRONG)
    result = net.lower(backend).run(duration=500)
    noise, fired = set(joined([result], "noise")), set(joined([result], "cells"))
    assert len(noise) == pytest.approx(1000, abs=120)
    assert len(noise & fired) > 0.97 * len(noise)


def test_a_memory_recalls_the_spikes_that_it_does_on_numba(backend):
    memory, keys, values = trained(TINY, 3)
    answers = memory.recall_many(keys, backend=backend)
    assert holds(nmem.score(answers, values), 0.7)
    for answer, expected in zip(answers, memory.recall_many(keys)):
        assert answer.spikes == expected.spikes


def test_spikes_pass_straight_from_one_memory_to_the_next(backend):
    code = nmem.CyclicCode(n=50, m=600)
    first, keys, middles = trained(code, 3)
    second, values = nmem.AssociativeMemory(code, code), code.random_patterns(3, seed=9)
    second.store_many(middles, values)
    net = nmem.Network().add(first=first, second=second).connect("first", "second")
    results = net.lower(backend).run_many([{"first": key} for key in keys], 3, learn=False)
    assert holds(nmem.score([result["second"] for result in results], values), 0.85)


def test_a_teacher_fires_a_neuron_unless_it_is_refractory(backend):
    requires(backend, "learning")
    net = fed(1, tau_refrac=5.0).add(teacher=nmem.Teacher(nmem.CyclicCode(1, 1)))
    lessons = nmem.Spikes([0] * 4, [0.0, 0.0, 4.9, 5.0], 1, 10)
    result = net.connect("teacher", "cells").lower(backend).run({"teacher": lessons})
    assert result["cells"].times.tolist() == [0, 5]
    assert result.taught("cells").all() and result.gaps("cells")[0] == 60


def test_a_synapse_is_up_to_date_just_after_the_deciding_post_spike(backend):
    requires(backend, "learning")
    one = nmem.CyclicCode(1, 1, cycle=10.0)
    rule = nmem.CyclicSTDPSynapse(tau_pot=1e4, pot_threshold=2.25, t_delay=1.0)
    net = nmem.Network().add(key=nmem.Input(one), teacher=nmem.Teacher(one))
    net.add(cells=nmem.LIFPopulation(1, **BRIEF)).connect("key", "cells", rule).connect(
        "teacher", "cells"
    )
    sim = net.probe("cells", "synapses").lower(backend)
    inputs = {"key": one.pattern([0], [1.0]), "teacher": one.pattern([0], [3.0])}
    assert sim.run(inputs, duration=24).synapses("cells").item() == nmem.SynapseState.FREE
    assert sim.run(duration=0.1).synapses("cells").item() == nmem.SynapseState.POTENTIATED


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_one_long_run_equals_four_short_ones(backend, preset):
    requires(backend, "learning")
    (key,), (data,) = pairs(TINY, 1)
    outcomes = []
    for durations in [100], [25] * 4:
        net = noisy_network(preset)
        sim = net.lower(backend)
        results = [sim.run({"key": key, "teacher": data}, duration=each) for each in durations]
        outcomes.append((joined(results, "memory"), net.synapses("memory").tolist()))
    assert outcomes[0] == outcomes[1]
    assert np.any(outcomes[0][1])
