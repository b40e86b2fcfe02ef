import numpy as np
import pytest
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


def test_a_pair_stored_twice_is_forgotten_in_one_call(stored):
    memory, keys, values = stored
    memory.store(keys[0], values[0])
    assert memory.forget(keys[0], values[0])
    assert not memory.recall(keys[0]).familiar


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
