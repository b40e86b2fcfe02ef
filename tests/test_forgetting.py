import numpy as np
import pytest
from sklearn.datasets import load_digits
from support import CODE, FULL, holds, pairs, trained

import nmem


@pytest.mark.parametrize("by_key", [False, True])
def test_forgetting_spares_other_pairs(by_key):
    memory, keys, values = trained(FULL, 600)
    for key, data in zip(keys[:200], values):
        assert memory.forget(key, None if by_key else data)
    assert not any(answer.familiar for answer in memory.recall_many(keys[:200]))
    assert holds(nmem.score(memory.recall_many(keys[200:]), values[200:]), 0.95)
    assert memory.usage.pairs == 400


def test_forgetting_every_pair_frees_every_synapse(stored):
    memory, keys, values = stored
    assert all(map(memory.forget, keys, values))
    assert not memory.synapses().any() and memory.usage == (0, 0, 0)


def test_forgetting_what_is_not_there_changes_nothing(stored):
    memory, keys, values = stored
    memory.forget(keys[0], values[0])
    before = memory.synapses()
    assert not memory.forget(keys[0], values[0])
    assert not memory.forget(keys[1], values[2])
    assert not memory.forget(CODE.random_patterns(1, seed=50)[0])
    assert np.array_equal(memory.synapses(), before)


@pytest.mark.filterwarnings("ignore::nmem.errors.OverloadWarning")
@pytest.mark.parametrize("again", [1, 30, 31, 70, 600])
def test_a_pair_stored_many_times_is_forgotten_in_one_call(stored, again):
    memory, keys, values = stored
    memory.store_many([keys[0]] * again, [values[0]] * again)
    assert memory.forget(keys[0], values[0])
    assert not memory.recall(keys[0]).familiar
    assert holds(nmem.score(memory.recall_many(keys[1:]), values[1:]), 0.9)


@pytest.mark.filterwarnings("ignore::nmem.errors.OverloadWarning")
def test_a_class_of_similar_keys_is_forgotten_and_its_neighbour_is_kept():
    images, labels = load_digits(return_X_y=True)
    eye, names = nmem.CyclicNofMEncoder(FULL).fit(images), nmem.LabelEncoder(FULL)
    threes, eights = (eye.encode_many(images[labels == digit]) for digit in (3, 8))
    memory = nmem.AssociativeMemory(FULL, FULL)
    memory.store_many(threes + eights, names.encode_many([3] * len(threes) + [8] * len(eights)))
    assert all(memory.forget(key, names.encode(3)) for key in threes)
    assert 3 not in map(names.decode, memory.recall_many(threes))
    assert {names.decode(answer) for answer in memory.recall_many(eights)} == {8}


def test_replacing_leaves_the_new_value_alone_under_the_key(stored):
    memory, keys, _ = stored
    for data in CODE.random_patterns(10, seed=50):
        memory.replace(keys[0], data)
        assert holds(nmem.score(memory.recall(keys[0]), data), 0.85)
    assert memory.usage.pairs == 20


def test_a_cleared_memory_is_as_new(stored):
    memory, keys, values = stored
    before = memory.synapses()
    memory.clear()
    assert memory.usage == (0, 0, 0) and not memory.recall(keys[0]).familiar
    memory.store_many(keys, values)
    assert np.array_equal(memory.synapses(), before)


def test_a_stream_does_not_silt_the_memory_up():
    (keys, values), memory = pairs(CODE, 1000), nmem.AssociativeMemory(CODE, CODE)
    for index, pair in enumerate(zip(keys, values)):
        memory.store(*pair)
        if index >= 100:
            memory.forget(keys[index - 100], values[index - 100])
    assert holds(nmem.score(memory.recall_many(keys[-100:]), values[-100:]), 0.9)
    assert np.mean([answer.familiar for answer in memory.recall_many(keys[:-100])]) <= 0.01
