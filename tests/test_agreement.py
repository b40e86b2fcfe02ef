"""numba against the reference, and against itself, with no tolerance."""

import numpy as np
import pytest
from support import CODE, HOSTS, TINY, joined, noisy_network, pairs

import nmem

LIVELY_PAPER = {
    "w_init": 0.075,
    "w_max": 0.15,
    "pot_threshold": 2.5,
    "dep_threshold": 2.5,
    "v_diff": 8.0,
}


def taught(net, backend, code=TINY, cycles=12, **how):
    sim = net.lower(backend)
    lessons = [{"key": key, "teacher": data} for key, data in zip(*pairs(code, 3))]
    results = [sim.run(lesson, cycles, **how) for lesson in lessons]
    return joined(results, "memory"), net.synapses("memory").tolist()


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [("balanced", {}), ("capacity", {}), ("robust", {}), ("paper", LIVELY_PAPER)],
)
def test_learning_under_noise_gives_the_same_spikes_and_synapses(preset, overrides):
    expected, got = (taught(noisy_network(preset, **overrides), backend) for backend in HOSTS)
    assert got == expected
    assert set(np.ravel(expected[1])) == set(range(6 if preset == "paper" else 2))


def random_network(seed):
    rng = np.random.default_rng(seed)
    net, sizes = noisy_network(seed=seed), {"memory": TINY.m, "jitter": TINY.m, "noise": TINY.m}
    for name in "a", "b":
        sizes[name] = int(rng.integers(1, 40))
        cell = {
            "tau_rise": rng.choice([0, 0.3]),
            "tau_refrac": rng.choice([0.7, 3] if name == "a" else [2, 5]),
        }
        net.add(**{name: nmem.LIFPopulation(sizes[name], v_rest=rng.uniform(-5, 40), **cell)})
        net.probe(name).probe(name, "voltage")
    for target in "a", "b":
        rule = {"gated": False, "depression": True, "lock_unchanged": bool(rng.integers(2))}
        plastic = nmem.CyclicSTDPSynapse(w_init=0.6, t_delay=rng.choice([0, 2.0]), **rule)
        net.connect("jitter", target, plastic)
        for source, size in sizes.items():
            synapse = rng.choice(
                [
                    nmem.StaticSynapse(rng.exponential(0.5, (size, sizes[target]))),
                    nmem.StaticSynapse(rng.choice([0.2, 60.0]), inhibitory=True),
                    nmem.PooledInhibition(0.1, load_gain=1.0),
                    plastic,
                ]
            )
            net.connect(source, target, synapse, delay=round(rng.uniform(2, 20), 1))
    return net.probe("memory")


@pytest.mark.parametrize("seed", range(8))
def test_random_graphs_with_loops_agree(seed):
    (key,), (data,) = pairs(TINY, 1, seed)
    nets = random_network(seed), random_network(seed)
    expected, got = (
        net.lower(backend).run({"key": key, "teacher": data}, 6)
        for net, backend in zip(nets, HOSTS)
    )
    for name in "a", "b":
        assert got[name] == expected[name]
        assert np.array_equal(nets[0].synapses(name), nets[1].synapses(name))
        np.testing.assert_allclose(got.voltage(name), expected.voltage(name), atol=1e-4)


def test_storing_and_forgetting_agree():
    keys, values = pairs(TINY, 3)
    states = []
    for backend in HOSTS:
        memory = nmem.AssociativeMemory(TINY, TINY, backend=backend, repeats=12)
        memory.store_many(keys, values)
        assert memory.forget(keys[1], values[1])
        states.append(memory.synapses())
    assert states[0].any() and np.array_equal(*states)


def test_use_counts_agree_past_what_one_byte_holds():
    code, tables = nmem.CyclicCode(3, 3, cycle=3.0), []
    (key,), (data,) = pairs(code, 1)
    for backend in HOSTS:
        memory = nmem.AssociativeMemory(
            code, code, backend=backend, repeats=6, pot_threshold=3, window=3.0, rated_share=1
        )
        memory.store_many([key] * 70, [data] * 70)
        assert (memory._circuit.uses(key.channels) == 70).all()
        tables.append(memory._circuit.matrix.table.copy())
        assert memory.forget(key, data) and not memory._circuit.matrix.table.any()
    assert np.array_equal(*tables)


def test_simulating_only_the_taught_neurons_changes_nothing():
    lessons = [{"key": key, "teacher": data} for key, data in zip(*pairs(CODE, 10))]
    nets = noisy_network(code=CODE), noisy_network(code=CODE)
    for net, record in zip(nets, (True, False)):
        net.lower().run_many(lessons, 30, record=record)
    assert nets[0].synapses("memory").any()
    assert np.array_equal(*(net.synapses("memory") for net in nets))


@pytest.mark.parametrize("backend", HOSTS)
@pytest.mark.filterwarnings("ignore:a lesson for")
@pytest.mark.parametrize("duration", [0.1, 20.0, 35.0, 87.3])
@pytest.mark.parametrize("as_spikes", [False, True])
def test_feeds_that_skip_the_queues_play_as_queued_ones_do(backend, duration, as_spikes):
    (keys, values), outcomes = pairs(TINY, 3), []
    keys = [key.repeat(2) for key in keys] if as_spikes else keys
    for probed in ["memory"], ["memory", "key", "teacher"]:  # a probed port has a queue
        net = nmem.Network().add(key=nmem.Input(TINY), teacher=nmem.Teacher(TINY))
        net.add(memory=nmem.AssociativeMemory(TINY, TINY, pot_threshold=1.5))
        net.connect("key", "memory").connect("teacher", "memory")
        for name in probed:
            net.probe(name)
        lessons = [{"key": key, "teacher": data} for key, data in zip(keys, values)]
        results = net.lower(backend).run_many([*lessons, {"key": keys[0]}, {}], duration=duration)
        outcomes.append((joined(results, "memory"), net.synapses("memory").tolist()))
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][0] or duration < 1


def test_recalls_shared_between_threads_equal_single_ones():
    (keys, values), nets = pairs(CODE, 70), [noisy_network(code=CODE) for _ in range(2)]
    for net in nets:
        net["memory"].store_many(keys, values)
    together, apart = (net.lower() for net in nets)
    results = together.run_many([{"key": key} for key in keys], 2, learn=False)
    singles = [apart.run_many([{"key": key}], 2, learn=False)[0] for key in keys]
    assert joined(results, "memory") == joined(singles, "memory") != []


def test_an_unrelated_component_changes_nothing():
    crowded = noisy_network().add(a=nmem.PoissonNoiseSource(9, 50.0), b=nmem.LIFPopulation(4))
    crowded.connect("a", "b", nmem.CyclicSTDPSynapse()).connect(
        "b", "b", nmem.StaticSynapse(1), 3.3
    )
    assert taught(crowded, "numba") == taught(noisy_network(), "numba")
