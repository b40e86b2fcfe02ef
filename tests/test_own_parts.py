"""Users' neurons, rules and connectivity, and subclasses of the built-in ones."""

import sys
import tracemalloc

import attrs
import numpy as np
import pytest
import scipy.sparse
from support import HOSTS, ROOT, TINY, fed, joined, noisy_network, pairs, trained

import nmem
from nmem.errors import BackendError, NmemWarning

sys.path.append(str(ROOT / "examples"))
from own_neuron_and_rule import AdaptiveNeuron, PairSTDP  # noqa: E402

OWN = {"cells": AdaptiveNeuron(TINY.m), "synapse": PairSTDP()}
ONE_SPIKE = {"key": nmem.Spikes([0], [1.0], 1, 20)}


def lessons(net, backend, count=2, cycles=8):
    sim = net.lower(backend)
    results = [sim.run({"key": k, "teacher": v}, cycles) for k, v in zip(*pairs(TINY, count))]
    return joined(results, "memory"), net.weights("memory").tolist()


@pytest.mark.parametrize("options", [OWN, {"preset": "onchip"}, {"preset": "lasting"}])
def test_both_hosts_give_the_same_spikes_and_weights(options):
    expected, got = (lessons(noisy_network(**options), backend) for backend in HOSTS)
    assert got == expected and len(np.unique(expected[1])) > 1


def test_a_lesson_that_nobody_records_teaches_the_same():
    quick, plain = (trained(TINY, 2, "onchip", backend=each)[0] for each in HOSTS)
    assert np.array_equal(quick.weights(), plain.weights()) and quick.weights().any()


def test_a_run_with_own_parts_is_saved_midway_and_goes_on(tmp_path):
    (key,), (data,) = pairs(TINY, 1)
    sim, inputs = noisy_network(**OWN).lower(), {"key": key, "teacher": data}
    sim.run(inputs, duration=50.3)
    sim.save(tmp_path / "run.nmem")
    with pytest.raises(ValueError, match="AdaptiveNeuron|PairSTDP"):
        nmem.Simulation.load(tmp_path / "run.nmem")
    loaded = nmem.Simulation.load(tmp_path / "run.nmem", "reference", [AdaptiveNeuron, PairSTDP])
    assert loaded.run(inputs, 3)["memory"] == sim.run(inputs, 3)["memory"]
    assert np.array_equal(loaded["memory"].weights(), sim["memory"].weights())


@pytest.mark.parametrize("backend", HOSTS)
def test_an_override_of_the_built_in_neuron_runs(backend):
    @attrs.frozen
    class Biased(nmem.LIFPopulation):
        bias: float = 30.0

        def step(self, cell, dt):
            super().step(cell, dt)
            cell.v += 0.0 if cell.refractory else self.bias * dt

    net = nmem.Network(cycle=35, dt=0.1).add(plain=nmem.LIFPopulation(1), biased=Biased(1))
    result = net.lower(backend).run(cycles=1)
    assert (len(result["plain"]), len(result["biased"])) == (0, 3)
    with pytest.raises(BackendError, match="Biased of 'biased', which overrides step"):
        net.lower("spinnaker.model")


@pytest.mark.parametrize("backend", HOSTS)
def test_an_override_of_the_built_in_rule_runs(backend):
    class Unteachable(nmem.CyclicSTDPSynapse):
        def on_post(self, synapse, event):
            pass

    assert not trained(TINY, 1, synapse=Unteachable(), backend=backend)[0].weights().any()


def test_a_subclass_whose_additions_nothing_would_read_is_pointed_out():
    @attrs.frozen
    class Hopeful(nmem.LIFPopulation):
        tau_adapt: float = 100.0

    with pytest.warns(NmemWarning, match="adds tau_adapt but overrides no method"):
        nmem.Network(cycle=35, dt=0.1).add(cells=Hopeful(1)).lower()


def test_a_method_that_numba_cannot_compile_is_refused_by_name():
    class Chatty(nmem.LIFPopulation):
        def reset(self, cell):
            cell.v = float(sys.getsizeof(int(cell.v)))

    with pytest.raises(BackendError, match="cannot compile the Chatty of 'cells'"):
        nmem.Network(cycle=35, dt=0.1).add(cells=Chatty(1)).lower()


def test_an_override_of_a_stage_runs():
    class Silencing(nmem.JitterStage):
        def transform(self, spikes, rng):
            return None

    net = fed(1).add(stage=Silencing(1.0)).connect("key", "stage")
    assert len(net.lower().run(ONE_SPIKE)["stage"]) == 0


@pytest.mark.parametrize("backend", HOSTS)
def test_a_sparse_matrix_acts_as_the_dense_one_does(backend):
    weights = 9 * scipy.sparse.random(TINY.m, 40, 0.2, random_state=1, dtype=np.float32)
    ways = (
        {"via": nmem.StaticSynapse(weights.toarray())},
        {"via": nmem.StaticSynapse(1.0), "connectivity": nmem.SparseConnectivity(weights)},
    )
    fired = []
    for way in ways:
        net = nmem.Network().add(key=nmem.Input(TINY), cells=nmem.LIFPopulation(40))
        sim = net.connect("key", "cells", **way).lower(backend)
        fired.append(sim.run({"key": pairs(TINY, 1)[0][0]}, 3)["cells"])
    assert fired[0] == fired[1] and len(fired[0]) > 20


def test_plastic_synapses_learn_only_where_they_exist(tmp_path):
    wiring, outcomes = nmem.RandomConnectivity(0.3, seed=1), []
    for backend in HOSTS:
        net = nmem.Network().add(key=nmem.Input(TINY), teacher=nmem.Teacher(TINY))
        net.add(memory=nmem.LIFPopulation(TINY.m)).connect("teacher", "memory")
        net.connect("key", "memory", PairSTDP(), connectivity=wiring)
        outcomes.append(lessons(net, backend))
    net.save(tmp_path / "net.nmem")
    weights = nmem.Network.load(tmp_path / "net.nmem", [PairSTDP]).weights("memory")
    assert outcomes[0] == outcomes[1] and weights.tolist() == outcomes[1][1] and weights.any()
    fanout = wiring.fanout(TINY.m, TINY.m)
    weights[fanout.channels, fanout.neurons] = 0
    assert not weights.any()


def test_two_large_sparse_populations_need_no_dense_matrix():
    net = nmem.Network(cycle=35, dt=0.1)
    net.add(first=nmem.LIFPopulation(32_000), second=nmem.LIFPopulation(32_000))
    net.connect("first", "second", nmem.StaticSynapse(1.0), 0, nmem.RandomConnectivity(0.01))
    noisy_network("onchip").lower()  # the compiler's own memory is not counted
    tracemalloc.start()
    net.lower().step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 0.01 * 32_000**2


@pytest.mark.parametrize("drive", [0.3, 0.6])
def test_competition_holds_a_population_near_its_quota(drive):
    code, weights = nmem.CyclicCode(m=200), np.random.default_rng(0).uniform(0, 2, (200, 500))
    net = nmem.Network().add(key=nmem.Input(code), cells=nmem.LIFPopulation(500))
    net.connect("key", "cells", nmem.StaticSynapse(drive * weights**2 / 1.33))
    inputs = {"key": pairs(code, 1)[0][0]}
    free = len(net.lower().run(inputs, 20)["cells"]) / 20
    sim = net.compete("cells", 30).lower()
    sim.run(inputs, 10)
    assert free > 500 and 25 < len(sim.run(inputs, 20)["cells"]) / 20 < 55
