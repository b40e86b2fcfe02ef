"""Runs that go on from step to step, on NEST and on SpiNNaker's model and emulator."""

import gc
import pickle
from collections import Counter

import numpy as np
import psutil
import pytest
from support import needs_emulator, needs_nest, trained

import nmem
from nmem.conformance.support import BRIEF, STRONG, fed, joined
from nmem.errors import BackendError, NmemWarning

MODEL, NEST = "spinnaker.model", pytest.param("pynn.nest", marks=needs_nest)
EMULATOR = pytest.param("spinnaker.emulated", marks=needs_emulator)
CODE = nmem.CyclicCode(n=25, m=200)


def spike(channel, time, size=2):
    return nmem.Spikes([channel], [time], size, 35)


def workers():
    children = psutil.Process().children(recursive=True)
    return [each for each in children if "pynn.worker" in " ".join(each.cmdline())]


@pytest.mark.parametrize("backend", [MODEL, NEST, EMULATOR])
def test_a_gate_closes_a_loop_and_a_long_delay_is_relayed(backend):
    """Neuron 199 is on a part-filled core, whose delayed spikes sPyNNaker would send astray."""
    net = fed(200, **BRIEF).add(gate=nmem.Gate(), door=nmem.Input(nmem.CyclicCode(1, 1)))
    net.add(echo=nmem.LIFPopulation(200, **BRIEF)).connect("cells", "echo", STRONG, delay=35.0)
    net.connect("cells", "gate").connect("door", "gate.open").connect("gate", "cells", STRONG, 1.0)
    given = [{"key": spike(199, 2.0, 200), "door": True}, {"door": True}, {}, {}]
    played = []
    for each in "numba", backend:
        with net.lower(each) as sim:
            results = [sim.step(inputs) for inputs in given]
        played.append([joined(results, name) for name in ("cells", "echo")])
    assert played[1] == played[0] and [*map(len, played[0])] == [3, 3] and not workers()


@pytest.mark.parametrize("backend", [MODEL, NEST])
def test_the_last_spikes_of_a_step_come_with_the_next_and_none_is_lost(backend):
    with fed(2, **BRIEF).lower(backend) as sim:
        first = sim.step({"key": nmem.Spikes([0, 1], [0.0, 34.9], 2, 35)})
        second = sim.step({"key": spike(0, 0.1)})
    assert joined([first], "cells") == [(0, 0)]
    assert joined([second], "cells") == [(35, 1), (35.1, 0)]


def test_a_first_run_that_was_played_whole_is_not_reported_twice():
    sim = fed(2, **BRIEF).lower(MODEL)
    results = [sim.run({"key": nmem.Spikes([1], [69.9], 2, 70)}), sim.step(), sim.step()]
    assert joined(results, "cells") == [(69.9, 1)]


@needs_nest
def test_a_simulator_that_dies_says_so_and_the_run_can_go_on():
    memory, keys, _ = trained(CODE, 3)
    net = nmem.Network().add(key=nmem.Input(CODE), memory=memory).connect("key", "memory")
    sim, before = net.lower("pynn.nest"), memory.synapses()
    first = sim.step({"key": keys[0]})["memory"]
    (worker,) = workers()
    sim.step()
    assert workers() == [worker]
    worker.kill()
    with pytest.raises(BackendError, match="pynn.nest failed: the simulator died"):
        sim.step({"key": keys[0]})
    assert not workers() and sim.time == 70 and np.array_equal(memory.synapses(), before)
    assert len(sim.step({"key": keys[0]})["memory"]) == pytest.approx(len(first), abs=2)
    sim.reset()
    assert not workers()
    sim.step()
    del sim
    gc.collect()
    assert not workers()


def test_a_run_takes_up_what_the_host_learns_and_goes_on_in_a_copy():
    memory, (key, data) = nmem.AssociativeMemory(CODE, CODE), CODE.random_patterns(2)
    sim = nmem.Network().add(memory=memory).lower(MODEL)
    assert not len(sim.step({"memory": key})["memory"])
    memory.store(key, data)
    assert len(sim.step({"memory": key})["memory"]) > 20
    copy = pickle.loads(pickle.dumps(sim))
    assert copy.step({"memory": key})["memory"] == sim.step({"memory": key})["memory"]


def test_a_volley_that_comes_later_is_given_room():
    net = fed(100, nmem.StaticSynapse(400.0), tau_exc=0.1).add(after=nmem.LIFPopulation(10))
    sim = net.connect("cells", "after", nmem.StaticSynapse(np.full((100, 10), 0.05))).lower(MODEL)
    assert [len(sim.step(each)["after"]) for each in ({}, {"key": spike(0, 1.0, 100)})] == [0, 10]


@pytest.mark.parametrize("backend", [MODEL, NEST])
def test_a_long_term_memory_answers_in_each_step_and_in_a_batch(backend):
    book, words = nmem.ValueMemory(nmem.LabelEncoder(CODE)), ["ash", "elm", "oak"]
    book.store_many(words, [1, 2, 3])
    with nmem.Network().add(book=book).lower(backend) as sim:
        asked = [{"book.key": word} for word in words]
        assert [sim.step(each, learn=False).value("book") for each in asked] == [1, 2, 3]
        assert [each.value("book") for each in sim.run_many(asked, 2, learn=False)] == [1, 2, 3]


@pytest.mark.parametrize("cycles", [1, 2])
@pytest.mark.parametrize("source", ["key", "cells"])
def test_a_teacher_that_teaches_nothing_still_fires_its_neurons(source, cycles):
    net = fed(2, **BRIEF).add(bind=nmem.Teacher(nmem.CyclicCode(1, 2)))
    net.add(pupil=nmem.LIFPopulation(2, **BRIEF), after=nmem.LIFPopulation(2, **BRIEF))
    net.connect(source, "bind").connect("bind", "pupil").connect("pupil", "after", STRONG)
    counts = []
    for backend in "numba", MODEL:
        sim = net.lower(backend)
        results = [sim.run({"key": spike(1, 3.0)}, cycles, learn=False), sim.step(learn=False)]
        counts.append(Counter(c for name in ("pupil", "after") for _, c in joined(results, name)))
    assert counts == [{1: 2}, {1: 2}]


def test_a_weight_that_the_conductances_round_away_is_named():
    net = fed(1, nmem.StaticSynapse(0.001)).add(brake=nmem.Input(nmem.CyclicCode(1, 1)))
    net.connect("brake", "cells", nmem.StaticSynapse(6.0, inhibitory=True))
    with pytest.warns(NmemWarning, match="key -> cells has a weight of 0.001 µS.*lost to rounding"):
        net.lower(MODEL).step({"key": spike(0, 1.0, 1)})
