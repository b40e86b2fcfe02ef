"""Learning from the first example and in any order: the sleeping synapse and its memories."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, load_wine
from support import HOSTS, pairs

import nmem
from nmem.errors import OverloadWarning
from nmem.estimators import MemoryClassifier
from nmem.learnt import ridge

KEYS, LINES = nmem.CyclicCode(n=40, m=600), nmem.CyclicCode(n=1, m=5)
WORDS = ["anchor", "module", "candle", "dragon", "engine", "forest", "hammer", "island"]


def lessons(count):
    return pairs(KEYS, count)[0], [LINES.pattern([i % 5], [0.0]) for i in range(count)]


def taught(keys, data, **options):
    memory = nmem.LongTermMemory(KEYS, LINES, **options)
    memory.store_many(keys, data)
    memory.sleep()
    return memory


def winners(memory, keys, **options):
    return [each.pattern.channels.tolist() for each in memory.recall_many(keys, **options)]


@pytest.mark.parametrize("count", [30, 900])
def test_a_sleep_is_ridge_regression(count):
    keys, data = lessons(count)
    memory, rows = taught(keys, data), np.zeros((count, KEYS.m))
    for row, key in zip(rows, keys):
        row[key.channels] = 1
    targets, rule = np.eye(5)[np.arange(count) % 5], memory.parameters.synapse
    shares = np.linalg.solve(rows.T @ rows + rule.ridge * KEYS.n * np.eye(KEYS.m), rows.T @ targets)
    shares /= (rows @ shares)[targets > 0].mean()
    weights = (rule.w_balance + rule.w_score * shares).clip(0, rule.w_max)
    assert memory.weights() == pytest.approx(weights, abs=2e-3 * rule.w_score)


def test_the_weights_do_not_depend_on_the_order_or_on_recalls_between():
    (keys, data), piecemeal = lessons(40), nmem.LongTermMemory(KEYS, LINES)
    for index in sorted(range(40), key=lambda index: index % 5):
        piecemeal.store(keys[index], data[index])
        assert winners(piecemeal, [keys[index]]) == [[index % 5]]
    piecemeal.sleep()
    assert np.array_equal(piecemeal.weights(), taught(keys, data).weights())


def test_a_forgotten_pair_leaves_no_trace():
    keys, data = lessons(20)
    memory = taught(keys, data)
    assert not memory.forget(keys[19], data[0])
    assert memory.forget(keys[19], data[19]) and not memory.forget(keys[19])
    assert not memory.recall(keys[19]).familiar
    memory.sleep()
    assert np.array_equal(memory.weights(), taught(keys[:19], data[:19]).weights())


def test_spike_times_give_the_scores_on_every_backend():
    keys, data = lessons(15)
    memory, (reference, numba) = taught(keys, data), HOSTS
    rule, answer = memory.parameters.synapse, memory.recall(keys[3], backend=numba)
    summed = (memory.weights()[keys[3].channels] - rule.w_balance).sum(axis=0) / rule.w_score
    assert answer.scores == pytest.approx(summed.clip(0), abs=0.04)
    assert memory.recall(keys[3], backend=reference).spikes == answer.spikes
    assert winners(memory, keys[:5], backend="spinnaker.model") == [[i] for i in range(5)]
    assert np.array_equal(taught(keys, data, backend=reference).weights(), memory.weights())


def test_the_synapse_learns_in_a_network_of_ones_own():
    (keys, data), parts = lessons(10), nmem.LongTermMemory(KEYS, LINES).parameters
    net = nmem.Network().add(key=nmem.Input(KEYS), teacher=nmem.Teacher(LINES), cells=parts.cells)
    net.connect("key", "cells", [parts.synapse, parts.inhibition]).connect("teacher", "cells")
    sim = net.lower()
    sim.run_many([{"key": key, "teacher": each} for key, each in zip(keys, data)], cycles=1)
    heard = sim.run_many([{"key": key} for key in keys[:5]], cycles=3, learn=False)
    assert [{*each["cells"].channels} for each in heard] == [{i} for i in range(5)]


def test_ctrl_c_in_a_sleep_loses_nothing(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    (keys, data), memory = lessons(40), nmem.LongTermMemory(KEYS, LINES)
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(ridge, "solve", interrupted)
        memory.store_many(keys, data)
    assert np.array_equal(memory.weights(), taught(keys, data).weights())


@pytest.mark.parametrize("load", [load_digits, load_wine])
def test_one_example_and_then_class_by_class_is_as_good_as_a_batch(load):
    x, y = load(return_X_y=True)
    known, labels, model = x[:900:2], y[:900:2], MemoryClassifier()
    model.partial_fit(known[:1], labels[:1])
    for label in np.unique(labels):
        model.partial_fit(known[1:][labels[1:] == label], labels[1:][labels[1:] == label])
    assert model.score(x[1:900:2], y[1:900:2]) > 0.93


def test_rows_mix_units_categories_and_gaps_and_may_bring_new_ones():
    frame = pd.DataFrame({"kg": [4.0, 4.5, None, 30.0], "coat": ["fur", "fur", "scales", None]})
    memory = nmem.ValueMemory()
    memory.store_many(frame, ["cat", "cat", "fish", "dog"])
    memory.store({"coat": "feathers", "kg": 9e4}, "roc")
    asked = [{"kg": 4.2, "coat": "fur"}, {"coat": "scales"}, {"kg": 8e4, "coat": "feathers"}]
    assert memory.recall_many(asked) == ["cat", "fish", "roc"]


@pytest.mark.parametrize("purpose", ["classify", "identify"])
def test_what_is_unknown_or_forgotten_is_none_and_a_copy_learns_on(purpose, tmp_path):
    memory = nmem.ValueMemory(purpose=purpose)
    memory.store_many(WORDS, range(8))
    memory.save(tmp_path / "words.nmem")
    for each in nmem.ValueMemory.load(tmp_path / "words.nmem"), pickle.loads(pickle.dumps(memory)):
        each.replace("anchor", "ship")
        assert each.forget("module")
        assert each.recall_many([*WORDS[:3], "xqzvw"]) == ["ship", None, 2, None]


def test_labels_grow_and_an_outgrown_capacity_names_the_cure():
    rows = np.random.default_rng(0).normal(size=(300, 20))
    classes, few = nmem.ValueMemory(), nmem.ValueMemory(purpose="identify", capacity=20)
    classes.store(rows[0], 0)
    classes.store_many(rows[1:], range(1, 300))
    assert classes.recall_many(rows) == [*range(300)]
    with pytest.warns(OverloadWarning, match="capacity="):
        few.store_many(rows[:30], range(30))


def test_a_refused_batch_or_refit_changes_nothing():
    model = MemoryClassifier().fit([[0.0, 1.0], [5.0, 9.0]], ["low", "high"])
    for call in model.fit, model.partial_fit:
        with pytest.raises(ValueError, match="finite|inf"):
            call([[1.0, 1.0], [np.inf, 2.0]], ["new", "newer"])
    assert model.classes_.tolist() == ["high", "low"] and model.memory_.usage.pairs == 2
