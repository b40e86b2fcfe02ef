"""The short-term memory for keys that are alike."""

import copy
import pickle

import numpy as np
import pytest
from sklearn.datasets import load_digits

import nmem

CODE, BIT = nmem.CyclicCode(n=30, m=400), nmem.CyclicCode(n=1, m=1)
KEYS, DATA = CODE.random_patterns(6, seed=1), CODE.random_patterns(6, seed=2)


def holding(count, capacity=8):
    memory = nmem.EpisodicMemory(CODE, CODE, capacity)
    memory.store_many(KEYS[:count], DATA[:count])
    return memory


def which(pattern):
    """The number of the value, or None."""
    sets = [set(each.channels) for each in DATA]
    return sets.index(set(pattern.channels)) if pattern and len(pattern) else None


def recalled(memory, **options):
    return [which(each.pattern) for each in memory.recall_many(KEYS, **options)]


def test_digits_taught_class_by_class_come_back_on_time_with_nothing_fitted():
    digits, code = load_digits(), nmem.CyclicCode()
    images = digits.data[np.argsort(digits.target[:300], kind="stable")]
    eye, values = nmem.CyclicNofMEncoder(code), code.random_patterns(300)
    memory = nmem.EpisodicMemory(code, code, capacity=300)
    memory.store_many(eye.encode_many(images), values)
    noisy = images + np.random.default_rng(0).normal(0, 1, images.shape)
    result = nmem.score(memory.recall_many(eye.encode_many(noisy)), values)
    assert min(result.recall, result.precision) > 0.95


def test_a_key_stored_again_is_replaced_and_the_oldest_pair_goes():
    memory = holding(3, capacity=3)
    memory.store(KEYS[0], DATA[5])
    assert recalled(memory) == [5, 1, 2, None, None, None]
    memory.store(KEYS[3], DATA[3])
    assert recalled(memory) == [5, None, 2, 3, None, None] and memory.usage.pairs == 3


def test_forgetting_is_exact():
    memory, without = holding(3), holding(2)
    assert not memory.forget(KEYS[4]) and not memory.forget(KEYS[2], DATA[0])
    assert memory.forget(KEYS[2], DATA[2])
    assert np.array_equal(memory.weights(), without.weights())
    memory.clear()
    assert recalled(memory) == [None] * 6 and memory.usage.pairs == 0


def test_a_saved_or_copied_memory_goes_on_by_itself(tmp_path):
    memory = holding(2, capacity=2)
    memory.save(tmp_path / "m.nmem")
    loaded = nmem.EpisodicMemory.load(tmp_path / "m.nmem")
    for twin in loaded, copy.deepcopy(memory), pickle.loads(pickle.dumps(memory)):
        twin.store(KEYS[2], DATA[2])
        assert recalled(twin)[:3] == [None, 1, 2]
    assert recalled(memory)[:3] == [0, 1, None]


@pytest.mark.parametrize("backend", ["reference", "spinnaker.model"])
def test_it_recalls_on_other_backends(backend):
    assert recalled(holding(4), backend=backend) == [0, 1, 2, 3, None, None]


def test_as_a_node_it_learns_in_a_step_and_has_readers_and_inlets():
    stm = nmem.EpisodicMemory(CODE, CODE, capacity=8)
    net = nmem.Network().add(stm=stm, head=stm.reader(), undo=nmem.Input(BIT), done=nmem.Input(BIT))
    sim = net.connect("undo", "stm.forget").connect("done", "stm.clear").lower()
    for key, data in zip(KEYS[:3], DATA):
        sim.step({"stm": key, "stm.teacher": data})
    sim.step({"stm": KEYS[0], "stm.teacher": DATA[5]}, learn=False)
    result = sim.run({"stm": KEYS[0], "head": KEYS[2]}, 2)
    assert (which(result.value("stm")), which(result.value("head"))) == (0, 2)
    sim.step({"undo": True})
    sim.step({"stm": KEYS[1], "stm.teacher": DATA[1]})
    assert recalled(stm)[:3] == [0, None, 2]
    sim.step({"done": True})
    assert stm.usage.pairs == 0 and not stm.weights().any()


def test_a_scan_answers_a_cycle_after_the_key():
    answers = holding(2).scan(KEYS[1].repeat(3))
    assert [which(each.pattern) for each in answers] == [None, 1, 1]


def test_a_value_memory_can_be_built_on_it():
    book = nmem.ValueMemory(nmem.LabelEncoder(CODE), nmem.EpisodicMemory(CODE, CODE, 8))
    book.store_many("aba", [1, 2, 3])
    assert book.recall_many("abc") == [3, 2, None]


@pytest.mark.parametrize("code", [nmem.CyclicCode(4, 20), nmem.CyclicCode(200, 900, 20.0, 0.5)])
def test_other_codes(code):
    keys, values = code.random_patterns(3, seed=1), code.random_patterns(3, seed=2)
    memory = nmem.EpisodicMemory(code, code, 4)
    memory.store_many(keys, values)
    assert nmem.score(memory.recall_many(keys), values).recall == 1
