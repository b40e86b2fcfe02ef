"""Users' parts give the same spikes on both host backends, or are refused by name."""

import itertools
import math
import random
import warnings

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import HOSTS, TINY, joined, pairs

import nmem
from nmem.backends.numba.parts import fallback
from nmem.errors import BackendError, InvalidValueError, NmemWarning

CODE = nmem.CyclicCode(n=4, m=8, cycle=10.0)
KEY = CODE.random_patterns(1)[0]


@attrs.frozen(eq=False)
class Noisy(nmem.NeuronModel):
    tau: float = 5.0
    sigma: float = 1.0
    tau_refrac: float = 1.0

    def initial(self):
        return {"v": 0.0, "current": 0.0}

    def receive(self, cell, weight, inhibitory):
        cell.current += -weight if inhibitory else weight

    def step(self, cell, dt):
        if not cell.refractory:
            cell.v += (cell.current - cell.v / self.tau) * dt + self.noise(cell, dt)
        cell.current *= math.exp(-dt / 2)

    def noise(self, cell, dt):
        return self.sigma * math.sqrt(dt) * nmem.draws.normal(cell.draw)

    def gap(self, cell):
        return 2 - cell.v

    def reset(self, cell):
        cell.v = 0.0


@attrs.frozen(eq=False)
class Looping(Noisy):
    levels: np.ndarray = attrs.Factory(lambda: np.array([0.0, 0.01, 0.03] * 5))

    def step(self, cell, dt):
        super().step(cell, dt)
        while cell.current > 4 * self.tau:
            cell.current /= 2
        if cell.refractory is False and cell.draw < 0.5:
            cell.v += self.levels[int(abs(cell.v)) % 3]


@attrs.frozen(eq=False)
class Traced(nmem.LearningRule):
    first: float = 1.0
    rate: float = 0.1

    short_lived = ("trace",)

    def initial(self):
        return {"w": self.first, "trace": 0.0}

    def on_post(self, synapse, event):
        if nmem.draws.uniform(event.draw, event.step) < 0.7:
            synapse.trace += math.exp(-event.since_pre / 5)

    def on_cycle(self, synapse, duration, modulator):
        synapse.w = min(max(synapse.w + self.rate * modulator * synapse.trace, 0.0), 4.0)
        synapse.trace *= 0.5


@attrs.frozen(eq=False)
class Halving(Traced):
    def on_pre(self, synapse, event):
        while synapse.trace > 1 + self.rate and event.taught is not True:
            synapse.trace /= 2


def random_network(seed):
    rng, sizes = np.random.default_rng(seed), {"key": CODE.m}
    net = nmem.Network(seed).add(key=nmem.Input(CODE))
    for name in "ab":
        size = sizes[name] = int(rng.integers(1, 12))
        models = [
            Noisy(size, tau=rng.uniform(2, 9, size), tau_refrac=rng.uniform(0.1, 3, size)),
            Noisy(size, sigma=rng.uniform(0, 2)),
            Looping(size, tau=rng.uniform(0.5, 9)),
        ]
        net.add(**{name: models[rng.integers(3)]})
    for source, target in itertools.product(sizes, "ab"):
        shape = sizes[source], sizes[target]
        first = rng.uniform(0, 2, shape) if rng.integers(2) else 1.0
        synapses = [
            nmem.StaticSynapse(first, inhibitory=source != "key"),
            Traced(first),
            Halving(first, rate=rng.uniform(0, 0.3)),
        ]
        delay = rng.uniform(0.1, 3, shape) if rng.integers(2) else rng.integers(1, 120) / 10
        sparse = nmem.RandomConnectivity(0.6, seed) if rng.integers(2) else None
        net.connect(
            source,
            target,
            Traced(first) if source == "key" else synapses[rng.integers(3)],
            delay,
            sparse,
        )
    return net


@pytest.mark.portable
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_small_random_networks_of_users_parts_agree(seed):
    outcomes = []
    for backend, pieces in zip(HOSTS, ([60.0], [13.3, 0.1, 46.6])):
        sim = (net := random_network(seed)).lower(backend)
        results = [
            sim.run({"key": KEY.repeat(6)} if not sim.time else {}, duration=each, modulator=1)
            for each in pieces
        ]
        outcomes.append([(joined(results, name), net.weights(name).tolist()) for name in "ab"])
    assert outcomes[0] == outcomes[1]


def voltages(model, backend="numba", seed=0):
    net = nmem.Network(seed, cycle=10, dt=0.1).add(cells=model).probe("cells", "voltage")
    return [each.voltage("cells") for each in net.lower(backend).run_many([{}, {}], 5)]


def test_each_neuron_step_trial_and_seed_has_draws_of_its_own():
    model = Noisy(40, tau=1e9, sigma=0.01)
    first, second = (np.diff(each, axis=0) / (0.01 * 0.1**0.5) for each in voltages(model))
    other = np.diff(voltages(model, seed=1)[0], axis=0)
    assert abs(first.mean()) < 0.03 and abs(first.std() - 1) < 0.03
    shifted = np.roll(first, 1, 0), np.roll(first, 1, 1), second, other
    assert all(abs(np.corrcoef(first.ravel(), each.ravel())[0, 1]) < 0.03 for each in shifted)
    assert np.array_equal(voltages(model, "reference"), voltages(model))


generator, ticks, calls = np.random.default_rng(0), itertools.count(), 0


def counting(self, cell, dt):
    global calls
    calls += 1


def catching(self, cell, dt):
    try:
        return 1 / cell.v
    except ZeroDivisionError:
        return 0.0


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (lambda self, cell, dt: random.gauss(0, 1), "random numbers"),
        (lambda self, cell, dt: 1.0 if np.random.rand() < 0.01 else 0.0, "random numbers"),  # noqa: NPY002
        (lambda self, cell, dt: generator.normal() * int(cell.v), "random numbers"),
        (lambda self, cell, dt: int(cell.v) * other_noise(), "random numbers"),
        (lambda self, cell, dt: next(ticks), "changes by itself"),
        (counting, "changes calls"),
        (catching, "catches an error"),
    ],
)
@pytest.mark.parametrize("base", [Noisy, Looping])
def test_what_compiling_would_change_is_refused_by_name(base, noise, cause):
    with pytest.raises(BackendError, match=f"Wild of 'cells': it .*{cause}"):
        voltages(type("Wild", (base,), {"noise": noise})(2))


def other_noise():
    return random.random()


def test_a_sweep_over_a_parameter_compiles_once():
    voltages(Looping(2))
    compiled = len(fallback._compiled)
    for tau, top in (1.0, 0.1), (2.5, 0.2):
        model = Looping(2, tau=tau, levels=np.linspace(top, 1, 15))
        assert np.array_equal(voltages(model), voltages(model, "reference"))
    assert len(fallback._compiled) == compiled


def learner(rule, cells=None, **how):
    net = nmem.Network().add(key=nmem.Input(CODE), cells=cells or Noisy(3))
    return net.connect("key", "cells", rule, **how)


@pytest.mark.parametrize("backend", HOSTS)
def test_a_reset_clears_short_lived_variables_and_keeps_weights(backend):
    net = learner(Traced())
    sim = net.lower(backend)
    sim.run({"key": KEY}, 3, modulator=1)
    learnt = net.weights("cells")
    sim.reset()
    sim.run({}, 1, learn=False)
    sim.run_many([{"key": KEY}], 2, modulator=0)
    sim.run({}, duration=0.1, modulator=1)
    assert learnt.max() > 1 and np.array_equal(net.weights("cells"), learnt)
    assert not net.wiring.connections[0].matrix.arrays["values"][1].any()


@pytest.mark.parametrize("how", [{}, {"delay": np.arange(24).reshape(8, 3) % 3}])
def test_first_weights_for_each_synapse_are_checked_saved_and_read_back(how, tmp_path):
    first = np.linspace(0.5, 2, 24, dtype=np.float32).reshape(8, 3)
    net = learner(Traced(first), **how)
    assert np.array_equal(net.weights("cells"), first) and not net.synapses("cells").any()
    net.lower().run({"key": KEY}, 3, modulator=1)
    net.save(tmp_path / "net.nmem")
    loaded = nmem.load(tmp_path / "net.nmem", [Traced, Noisy])
    assert np.array_equal(loaded.synapses("cells") == 1, net.weights("cells") > first)
    assert loaded.synapses("cells").any()
    with pytest.raises(
        InvalidValueError, match="first w of Traced must be a number, or have shape"
    ):
        learner(Traced(first.T), **how).lower()


@pytest.mark.parametrize("absent", [0, np.nan, np.inf, -1])
def test_a_delay_where_there_is_no_synapse_does_not_count(absent):
    links, net = np.eye(3, k=1), learner(nmem.StaticSynapse(np.eye(8, 3)), nmem.LIFPopulation(3))
    net.connect("cells", "cells", nmem.StaticSynapse(20 * links), np.where(links, 2.0, absent))
    assert net.lower().step().duration == 10
    assert all((delay == 2).all() for *_, delay in net.graph.edges("cells", "delay"))


def test_probes_take_masks_and_add_up():
    net = learner(nmem.StaticSynapse(np.tile([0.1, 0.2, 0.3], (8, 1))), nmem.LIFPopulation(3))
    every = net.copy().probe("cells", "voltage").lower().step({"key": KEY}).voltage("cells")
    net.probe("cells", "voltage", [False, False, True]).probe("cells", "voltage", [0, 2])
    assert np.array_equal(net.lower().step({"key": KEY}).voltage("cells"), every[:, [2, 0]])
    with pytest.raises(InvalidValueError, match="each of its 3 neurons"):
        net.probe("cells", "voltage", [True, False])


@pytest.mark.parametrize(
    "parts",
    [
        {"rule": nmem.CyclicSTDPSynapse(tau_pot=0.005)},
        {"rule": nmem.StaticSynapse(1.0), "cells": Noisy(3, tau=[0.01, 0.02, 0.03])},
        {"rule": nmem.StaticSynapse(1.0), "delay": np.full((8, 3), 0.002)},
    ],
)
def test_times_in_seconds_are_pointed_out(parts):
    with pytest.warns(NmemWarning, match="seconds"):
        learner(**parts).lower("reference")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("backend", HOSTS)
def test_negative_conductances_are_named(backend):
    class Depressing(nmem.LearningRule):
        def initial(self):
            return {"w": 1.0}

        def on_pre(self, synapse, event):
            synapse.w -= 5

    sim = learner(Depressing(), nmem.LIFPopulation(2)).lower(backend)
    with pytest.warns(NmemWarning, match="Depressing has taken a weight"):
        sim.run_many([{"key": KEY}], 2)
    with pytest.raises(InvalidValueError, match="Depressing has taken a weight"):
        sim.run({"key": KEY}, 40)


def taught_memory():
    net = nmem.Network().add(memory=nmem.AssociativeMemory(TINY, TINY))
    net.add(teacher=nmem.Teacher(TINY)).connect("teacher", "memory")
    return net.lower(), dict(zip(("memory", "teacher"), TINY.random_patterns(2)))


@pytest.mark.parametrize(
    "ending",
    [
        lambda sim: sim.reset(),
        lambda sim: sim.step(),
        lambda sim: sim.step(learn=False),
        lambda sim: sim.step({"teacher": TINY.random_patterns(1, seed=5)[0]}),
    ],
)
def test_a_lesson_that_ends_too_soon_gives_a_warning(ending):
    sim, lesson = taught_memory()
    with warnings.catch_warnings(action="error"):
        for _ in range(12):
            sim.step(lesson)
        ending(sim)
    sim, lesson = taught_memory()
    sim.run(lesson, 5)
    with pytest.warns(NmemWarning, match="lasted 5 cycle.*needs at least"):
        ending(sim)


def test_a_stored_train_that_is_too_short_gives_a_warning():
    (key,), (data,) = pairs(TINY, 1)
    with pytest.warns(NmemWarning, match="lasted 2 cycle"):
        nmem.AssociativeMemory(TINY, TINY).store(key.repeat(2), data.repeat(2))
