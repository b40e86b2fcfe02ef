import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from support import CODE, FULL, TINY, holds, pairs, trained

import nmem
from nmem.errors import InvalidValueError, NmemError, OverloadWarning, StoreInterrupted
from nmem.experiments.capacity import measure
from nmem.experiments.stress import Stress, thinned


@pytest.fixture(scope="module")
def full():
    return trained(FULL, 1260)


def test_a_full_size_memory_holds_1260_pairs_early_and_late(full):
    memory, keys, values = full
    answers = memory.recall_many(keys)
    assert holds(nmem.score(answers, values), 0.95)
    first, last = nmem.score(answers[:100], values[:100]), nmem.score(answers[-100:], values[-100:])
    assert abs(first.recall - last.recall) <= 0.03 and abs(first.precision - last.precision) <= 0.03
    assert np.mean([answer.familiar for answer in answers]) >= 0.99


def test_unseen_keys_are_unfamiliar(full):
    answers = full[0].recall_many(FULL.random_patterns(300, seed=99))
    assert np.mean([answer.familiar for answer in answers]) <= 0.01


@pytest.mark.parametrize(
    ("preset", "load", "stress", "floor"),
    [
        ("balanced", 1260, Stress(noise=0.25, jitter=0.5), 0.9),
        ("balanced", 1260, Stress(missing=0.2), 0.9),
        ("balanced", 3200, Stress(), 0.9),
        ("capacity", 4400, Stress(), 0.9),
        ("robust", 640, Stress(noise=1, jitter=1), 0.85),
    ],
)
def test_presets_hold_their_figures(preset, load, stress, floor):
    (row,) = measure(FULL, preset, [load], stress, seed=7)
    assert min(row["recall"], row["precision"]) >= floor


def test_confidence_falls_with_the_key_and_a_best_guess_still_answers(full):
    memory, keys, values = full
    cues = [thinned(keys[0], missing, seed=0) for missing in (0, 0.35, 0.65)]
    whole, most, little = (answer.confidence for answer in memory.recall_many(cues))
    assert whole > most > little
    names = nmem.LabelEncoder(FULL)
    small = nmem.AssociativeMemory(FULL, FULL)
    small.store_many(keys[:10], names.encode_many(range(10)))
    guess = small.recall(thinned(keys[0], 0.75, seed=0), best_guess=True)
    assert names.decode(guess) == 0 and not guess.familiar


@pytest.mark.parametrize(
    ("key_code", "data_code", "load"),
    [
        (nmem.CyclicCode(32, 800), nmem.CyclicCode(32, 800), 50),
        (nmem.CyclicCode(150, 3000), nmem.CyclicCode(10, 200), 100),
        (nmem.CyclicCode(50, 1500, 15.0), nmem.CyclicCode(30, 700, 15.0), 100),
        (nmem.CyclicCode(75, 1500, 70.0, 0.2), nmem.CyclicCode(30, 700, 70.0, 0.2), 100),
    ],
)
def test_other_codes_work_without_tuning(key_code, data_code, load):
    keys, values = key_code.random_patterns(load, 1), data_code.random_patterns(load, 2)
    memory = nmem.AssociativeMemory(key_code, data_code)
    memory.store_many(keys, values)
    assert holds(nmem.score(memory.recall_many(keys), values), 0.9)


@pytest.mark.parametrize("preset", ["capacity", "robust"])
@pytest.mark.parametrize("n", [50, 150])
def test_the_other_presets_follow_the_code_too(preset, n):
    memory, keys, values = trained(nmem.CyclicCode(n, 2000), 50, preset)
    assert holds(nmem.score(memory.recall_many(keys), values), 0.9)


def test_components_default_to_the_default_preset():
    parameters = nmem.preset()
    assert (parameters.cells, parameters.synapse) == (
        nmem.LIFPopulation(3200),
        nmem.CyclicSTDPSynapse(),
    )


def test_every_parameter_can_be_overridden():
    paper = nmem.preset("paper")
    overrides = attrs.asdict(paper.cells) | attrs.asdict(paper.synapse)
    del overrides["size"]
    ours = nmem.AssociativeMemory(FULL, FULL, **overrides).parameters
    assert (ours.cells, ours.synapse) == (paper.cells, paper.synapse)
    with pytest.raises(InvalidValueError, match="unknown parameter 'tau'"):
        nmem.preset(tau=3)


def test_a_batch_equals_single_calls_and_recall_changes_nothing(stored):
    memory, keys, values = stored
    single = nmem.AssociativeMemory(CODE, CODE)
    for key, data in zip(keys, values):
        single.store(key, data)
        single.recall(key, best_guess=True)
    assert np.array_equal(single.synapses(), memory.synapses())
    assert [single.recall(key).spikes for key in keys] == [
        a.spikes for a in memory.recall_many(keys)
    ]


def test_spike_trains_are_played_as_they_are(stored):
    memory, keys, values = stored
    played = nmem.AssociativeMemory(CODE, CODE)
    played.store_many([key.repeat(30) for key in keys], values)
    assert np.array_equal(played.synapses(), memory.synapses())
    assert played.recall(keys[0].repeat(5)).spikes == memory.recall(keys[0], cycles=5).spikes
    assert not played.recall(nmem.Spikes([], [], CODE.m, 105)).familiar


@pytest.mark.parametrize("phase", [0.0, 34.9])
def test_a_spike_taught_at_the_edge_of_the_cycle_is_recalled(phase):
    memory, key = nmem.AssociativeMemory(FULL, FULL), FULL.random_patterns(1)[0]
    data = FULL.pattern(range(75), [phase] * 75)
    memory.store(key, data)
    assert nmem.score(memory.recall(key), data).recall >= 0.9


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (TINY.random_patterns(1)[0], "pattern of the 24-of-120"),
        (nmem.Spikes([0], [1.0], 5, 35), "size 5; expected 1000"),
        (np.zeros(1000), "use an encoder"),
        (None, "got NoneType"),
    ],
)
def test_bad_input_leaves_the_memory_unchanged(stored, bad, cause):
    memory, keys, values = stored
    before, fresh = memory.synapses(), CODE.random_patterns(1, seed=8)[0]
    for call in (
        lambda: memory.store_many([fresh, bad], values[:2]),
        lambda: memory.store_many([fresh, fresh], [values[0], bad]),
        lambda: memory.replace(keys[0], bad),
        lambda: memory.forget(bad),
        lambda: memory.recall(bad),
    ):
        with pytest.raises(NmemError, match=cause):
            call()
    with pytest.raises(InvalidValueError, match="2 keys and 1 values"):
        memory.store_many([fresh, fresh], values[:1])
    assert np.array_equal(memory.synapses(), before) and memory.usage.pairs == 20


def test_passing_the_rated_load_warns_once():
    memory = nmem.AssociativeMemory(CODE, CODE, rated_share=0.002)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for key, data in zip(*pairs(CODE, 10)):
            memory.store(key, data)
    assert [each.category for each in caught] == [OverloadWarning]
    assert memory.usage.pairs == 10 and memory.usage.fullness > 1


def test_ctrl_c_leaves_whole_pairs_and_says_how_many(monkeypatch):
    (keys, values), memory = pairs(CODE, 100), nmem.AssociativeMemory(CODE, CODE)
    teach = memory._teach

    def interrupted_in_the_second_batch(*arguments):
        if memory.usage.pairs:
            os.kill(os.getpid(), signal.SIGINT)
        teach(*arguments)

    monkeypatch.setattr(memory, "_teach", interrupted_in_the_second_batch)
    with pytest.raises(StoreInterrupted, match="of 100 pairs are stored") as caught:
        memory.store_many(keys, values)
    count, expected = caught.value.stored, nmem.AssociativeMemory(CODE, CODE)
    expected.store_many(keys[:count], values[:count])
    assert 1 < count == memory.usage.pairs < 100
    assert np.array_equal(memory.synapses(), expected.synapses())


def test_threads_take_turns():
    (keys, values), memory = pairs(CODE, 40), nmem.AssociativeMemory(CODE, CODE)

    def store_and_recall(key, data):
        memory.store(key, data)
        return memory.recall(key)

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(store_and_recall, keys, values))
    assert holds(nmem.score(answers, values), 0.9) and memory.usage.pairs == 40
    assert memory.usage.potentiated == (memory.synapses() == 1).mean()
