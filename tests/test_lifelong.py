"""A long-term memory over a life: no pause, fading, rare classes, thresholds and forgetting."""

import pickle
import zlib

import numpy as np
import pytest
from sklearn.datasets import load_digits
from support import HOSTS, ROOT, pairs

import nmem
from nmem.errors import InvalidValueError
from nmem.estimators import MemoryClassifier
from nmem.learnt import ridge

KEYS, LINES = nmem.CyclicCode(n=40, m=600), nmem.CyclicCode(n=1, m=5)
X, Y = load_digits(return_X_y=True)


def line(number):
    return LINES.pattern([number % 5], [0.0])


def one_by_one(memory, keys, first=0):
    for index, key in enumerate(keys, first):
        memory.store(key, line(index))
    return memory


def test_after_the_first_lessons_nothing_is_solved_and_little_is_lost(monkeypatch):
    order, model = np.argsort(Y[:600], kind="stable"), MemoryClassifier()
    for count, row in enumerate(order):
        if count == 20:
            monkeypatch.setattr(ridge, "solve", None)
        model.partial_fit(X[[row]], Y[[row]])
        assert count % 25 or model.predict(X[[row]]) == Y[row]
    awake = model.score(X[600:], Y[600:])
    monkeypatch.undo()
    assert awake > model.sleep().score(X[600:], Y[600:]) - 0.025 > 0.9


@pytest.mark.parametrize("horizon", [None, 7])
def test_learning_goes_on_alike_on_each_host_and_after_a_save(horizon, tmp_path):
    keys, options = pairs(KEYS, 60)[0], {"fair": True, "horizon": horizon}
    whole = one_by_one(nmem.LongTermMemory(KEYS, LINES, backend=HOSTS[0], **options), keys)
    one_by_one(nmem.LongTermMemory(KEYS, LINES, **options), keys[:40]).save(tmp_path / "m")
    resumed = one_by_one(nmem.load(tmp_path / "m"), keys[40:], 40)
    assert np.array_equal(resumed.weights(), whole.weights())


def test_a_lesson_halves_over_each_horizon_however_long_the_life():
    keys, horizon = pairs(KEYS, 400)[0], 4
    memory = one_by_one(nmem.LongTermMemory(KEYS, LINES, horizon=horizon), keys)
    assert memory.forget(keys[-3]) and not memory.forget(keys[0])
    memory.sleep()
    rows, targets = np.zeros((400, KEYS.m)), np.eye(5)[np.arange(400) % 5]
    for row, key in zip(rows, keys):
        row[key.channels] = 1
    weights = 0.5 ** (np.arange(400)[::-1] / horizon) * (np.arange(400) != 397)
    weighed, rule = rows.T * weights, memory.parameters.synapse
    shares = np.linalg.solve(weighed @ rows + 0.25 * KEYS.n * np.eye(KEYS.m), weighed @ targets)
    shares *= (weights @ targets).clip(max=1)  # the gain of a neuron with less than one lesson
    shares /= np.average((rows @ shares)[targets > 0], weights=weights)
    wanted = (rule.w_balance + rule.w_score * shares).clip(0, rule.w_max)
    assert memory.weights() == pytest.approx(wanted, abs=2e-3 * rule.w_score)


def test_with_a_horizon_a_classifier_follows_a_change_of_labels():
    scores = []
    for horizon in None, 30:
        model = MemoryClassifier(horizon=horizon).fit(X[:500], Y[:500])
        model.partial_fit(X[800:950], (Y[800:950] + 1) % 10)
        scores.append(model.score(X[1000:], (Y[1000:] + 1) % 10))
    assert scores[0] < 0.5 and scores[1] > 0.75


@pytest.mark.parametrize("purpose", ["classify", "identify"])
def test_a_value_that_is_not_taught_again_fades_away(purpose):
    book = nmem.ValueMemory(purpose=purpose, horizon=5)
    book.store("an old address in the country", "old")
    for number in range(60):
        book.store(f"parcel {number} is due", number % 3)
    assert book.recall_many(["an old address in the country", "parcel 59 is due"]) == [None, 2]
    with pytest.raises(InvalidValueError, match="horizon"):
        nmem.ValueMemory(memory=book.memory, horizon=6)


def test_a_class_of_three_examples_is_heard_beside_common_ones():
    rows = np.r_[np.flatnonzero(Y[:1200] != 4), np.flatnonzero(Y == 4)[:3]]
    right = MemoryClassifier().fit(X[rows], Y[rows]).predict(X[1200:]) == Y[1200:]
    assert right[Y[1200:] == 4].mean() > 0.7 and right[Y[1200:] != 4].mean() > 0.9


def test_the_threshold_parts_values_from_none_and_can_be_moved(tmp_path):
    images, reader = X.reshape(-1, 8, 8), nmem.ValueMemory()
    reader.store_many(images[:500], Y[:500])
    asked = [*images[:50], *np.random.default_rng(0).uniform(0, 16, (100, 8, 8))]
    values, confidences = zip(*reader.match_many(asked))
    assert [each is None for each in values] == [each < 0.3 for each in confidences]
    assert values.count(None) >= 90 and min(confidences) > 0 and max(confidences) < 1
    for threshold in 0.0, 0.9:
        reader.threshold = threshold
        reader.save(tmp_path / "reader")
        values = nmem.ValueMemory.load(tmp_path / "reader").recall_many(asked)
        assert [each is None for each in values] == [each < threshold for each in confidences]
    with pytest.raises(InvalidValueError, match="threshold"):
        reader.threshold = 2


def test_a_pair_is_forgotten_however_often_it_was_stored_and_no_other_is():
    keys, values = pairs(KEYS, 3000)
    memory = nmem.LongTermMemory(KEYS, KEYS)
    memory.store_many([*keys, *keys[:1] * 299], [*values, *values[:1] * 299])
    assert not any(map(memory.forget, KEYS.random_patterns(50, seed=9)))
    assert memory.forget(keys[0], values[0]) and memory.usage.pairs == 2999


@pytest.mark.parametrize("purpose", ["classify", "identify"])
def test_a_value_goes_with_its_last_pair_and_its_neurons_are_used_again(purpose, tmp_path):
    book = nmem.ValueMemory(purpose=purpose, capacity=50 if purpose == "identify" else None)
    book.store_many(["Ada Lovelace", "Charles Babbage", "Kurt Gödel"], ["London", "London", "Brno"])
    assert book.forget("Ada Lovelace") and book.decoder.labels == ["London", "Brno"]
    assert book.forget("Charles Babbage")
    book.save(tmp_path / "book")
    assert b"London" not in zlib.decompress((tmp_path / "book").read_bytes()[56:])
    neurons = book.memory.data_code.m
    for each in nmem.ValueMemory.load(tmp_path / "book"), pickle.loads(pickle.dumps(book)):
        for turn in range(40):
            each.replace("the kettle", f"status {turn}")
        assert each.recall_many(["Kurt Gödel", "the kettle"]) == ["Brno", "status 39"]
        assert len(each.decoder.labels) == 2 and each.memory.data_code.m == neurons


def test_an_old_file_keeps_its_confidence_and_learns_and_forgets_on():
    book = nmem.load(ROOT / "tests/data/version-3.nmem")["values"]
    assert not book.decoder.plain and book.decoder.faintest == 0.18
    for number in range(30):
        book.store(f"parcel {number} is due", "parcel")
    assert book.recall_many(["a wet morning", "dry"]) == [("wet", 1), 2.5]
    assert book.forget("dry") and not book.forget("dry") and 2.5 not in book.decoder.labels


def test_timed_values_are_identified_by_an_episodic_memory():
    scale = nmem.encoders.ScalarEncoder(nmem.CyclicCode(), high=10)
    book = nmem.ValueMemory(decoder=scale, purpose="identify", capacity=60)
    book.store_many(X[:50], Y[:50])
    assert isinstance(book.memory, nmem.EpisodicMemory)
    assert book.recall_many(X[:50]) == pytest.approx(Y[:50], abs=0.3)
