"""Graded synapses, the objects built on them, and a memory's account of its own health."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import CODE, FULL, TINY, holds, pairs, trained

import nmem
from nmem.encoders import auto
from nmem.errors import OverloadWarning
from nmem.estimators import MemoryClassifier

DIGITS = load_digits()
KNOWN, ASKED = slice(1200), slice(1200, None)


def rehearsed(keys, values, passes=30):
    memory = nmem.AssociativeMemory(keys[0].code, values[0].code, "lasting")
    memory.store_many(keys, values, passes=passes)
    return memory


def test_rehearsal_holds_more_than_the_short_term_memory_can():
    keys, values = pairs(nmem.CyclicCode(m=1000), 700)
    memory = rehearsed(keys, values)
    assert holds(nmem.score(memory.recall_many(keys), values), 0.9) and memory.usage.pairs == 700


def test_keys_that_differ_in_timing_alone_are_told_apart():
    rng, (keys, values) = np.random.default_rng(0), pairs(FULL, 10)
    keys = [FULL.pattern(keys[0].channels, rng.integers(350, size=75) / 10) for _ in values]
    assert holds(nmem.score(rehearsed(keys, values, 60).recall_many(keys), values), 0.95)


def test_both_hosts_rehearse_and_forget_alike():
    (keys, values), weights = pairs(TINY, 5), []
    for backend in "reference", "numba":
        memory = nmem.AssociativeMemory(TINY, TINY, "lasting", backend=backend, rated_share=1)
        memory.store_many(keys, values, passes=3)
        assert memory.forget(keys[0], values[0])
        weights.append(memory.weights())
    assert np.array_equal(*weights)


def test_a_lasting_pair_is_saved_and_forgotten_and_spares_the_others(tmp_path):
    keys, values = pairs(FULL, 200)
    rehearsed(keys, values, 10).save(tmp_path / "lasting.nmem")
    memory = nmem.AssociativeMemory.load(tmp_path / "lasting.nmem")
    assert all(map(memory.forget, keys[:50], values))
    assert not any(answer.familiar for answer in memory.recall_many(keys[:50]))
    assert holds(nmem.score(memory.recall_many(keys[50:]), values[50:]), 0.9)


@pytest.mark.parametrize("by_class", [False, True])
def test_the_classifier_names_unseen_digits(by_class):
    images, labels = DIGITS.images[KNOWN], DIGITS.target[KNOWN]
    model = MemoryClassifier(auto(FULL, images))
    for part in [labels == digit for digit in range(10)] if by_class else [slice(None)]:
        model.partial_fit(images[part], labels[part])
    assert model.score(DIGITS.images[ASKED], DIGITS.target[ASKED]) > 0.93
    assert model.predict_proba(DIGITS.images[:3]).sum(axis=1) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_classifier_keeps_scikit_learns_rules():
    check_estimator(MemoryClassifier(passes=1))


def test_the_classifier_works_in_a_search_over_processes():
    x, y = load_wine(return_X_y=True, as_frame=True)
    steps = make_pipeline(StandardScaler(), MemoryClassifier(passes=1))
    search = GridSearchCV(steps, {"memoryclassifier__seed": [0, 1]}, cv=2, n_jobs=2).fit(x, y)
    assert search.best_score_ > 0.9


def test_values_go_in_and_come_out_of_one_file(tmp_path):
    rows = pd.DataFrame({"metres": [0.001, 0.002, 0.009, 0.008], "grams": [900, 800, 100, 200]})
    memory = nmem.ValueMemory()
    memory.store_many(rows, ["bolt", "bolt", "wire", "wire"])
    memory.save(tmp_path / "parts.nmem")
    memory = nmem.ValueMemory.load(tmp_path / "parts.nmem")
    assert memory.recall({"grams": 150, "metres": 0.0085}) == "wire"
    assert memory.recall_many(rows[["grams", "metres"]][:2], best_guess=False) == ["bolt"] * 2


@pytest.mark.parametrize(
    ("samples", "chosen"),
    [
        (DIGITS.images[:50], "EdgeEncoder"),
        (DIGITS.data[:50], "EdgeEncoder"),
        (load_wine().data, "RowEncoder"),
        (["one thing", "another"], "SpellingEncoder"),
        ([(np.sin(np.arange(4000) * pitch), 8000) for pitch in (0.2, 0.4)], "AudioEncoder"),
        ([dict.fromkeys("xytp", np.arange(2)), dict.fromkeys("xytp", np.ones(2, int))], "Event"),
    ],
)
def test_auto_says_what_it_chose(samples, chosen, caplog):
    with caplog.at_level("INFO", "nmem"):
        assert len(auto(FULL, samples).encode(samples[0])) == 75
    assert chosen in caplog.text


def test_alike_keys_are_warned_of_and_the_cure_works():
    images, values = DIGITS.data[:400], FULL.random_patterns(400)
    raw, whitened = nmem.CyclicNofMEncoder(FULL).fit(images), auto(FULL, images, "identify")
    memory = nmem.AssociativeMemory(FULL, FULL)
    with pytest.warns(OverloadWarning, match='too alike.*purpose="identify"'):
        memory.store_many(raw.encode_many(images), values)
    assert memory.usage.fullness > 1
    before = nmem.score(memory.recall_many(raw.encode_many(images)), values)
    cured = nmem.AssociativeMemory(FULL, FULL)
    cured.store_many(keys := whitened.encode_many(images), values)
    assert before.precision < 0.25 and holds(nmem.score(cured.recall_many(keys), values), 0.75)


def test_crowded_neurons_are_warned_of_once():
    keys = nmem.CyclicNofMEncoder(CODE).fit(DIGITS.data).encode_many(DIGITS.data)
    values = nmem.LabelEncoder(CODE).encode_many(DIGITS.target)
    memory = nmem.AssociativeMemory(CODE, CODE)
    with pytest.warns(OverloadWarning, match='crowding.*preset="lasting"') as caught:
        for first in range(0, len(keys), 300):
            memory.store_many(keys[first : first + 300], values[first : first + 300])
    assert len(caught) == 1


def test_random_pairs_under_the_rated_load_get_no_advice():
    usage = trained(CODE, 400)[0].usage
    assert 0.6 < usage.fullness < 1 and usage.advice is None


def test_a_memory_that_learns_in_a_network_counts_its_pairs_and_warns():
    memory = nmem.AssociativeMemory(CODE, CODE, rated_share=0.002)
    net = nmem.Network().add(memory=memory, teacher=nmem.Teacher(CODE)).connect("teacher", "memory")
    sim = net.lower()
    with pytest.warns(OverloadWarning):
        for key, data in zip(*pairs(CODE, 8)):
            sim.run({"memory": key, "teacher": data}, 30)
    assert memory.usage.pairs == 8
