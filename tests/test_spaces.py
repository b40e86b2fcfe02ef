"""Spaces: declared, inferred, nested, and enforced."""

import json
import logging
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces as gym
from support import python, tone

import nmem
from nmem import spaces
from nmem.cli import main
from nmem.errors import InvalidValueError
from nmem.estimators import MemoryClassifier

ARM = gym.Dict({"angle": gym.Box(-3, 3, (2,)), "grip": gym.Discrete(2)})
DECLARED = {
    "Discrete": gym.Discrete(500, start=-3),
    "MultiDiscrete": gym.MultiDiscrete([3, 4, 5, 6]),
    "MultiBinary": gym.MultiBinary(8),
    "tiny Box": gym.Box(1, 1 + 1e-5, (3,), np.float64),
    "wide tiny Box": gym.Box(1, 1 + 1e-3, (300,)),
    "stack": gym.Box(-np.inf, np.inf, (4, 4)),
    "frames": gym.Box(0, 255, (4, 24, 24), np.uint8),
    "Text": gym.Text(3),
    "Tuple": gym.Tuple([gym.Discrete(32), gym.Discrete(11), gym.Discrete(2)]),
    "Dict": gym.Dict({"arm": ARM, "goal": gym.Text(9), "eye": gym.Box(0, 1, (12, 12, 3))}),
    "Sequence": gym.Sequence(gym.Discrete(9)),
    "OneOf": gym.OneOf([gym.Discrete(40), gym.Box(0, 1, (2,))]),
    "Graph": gym.Graph(gym.Box(0, 1, (2,)), gym.Discrete(3)),
}
rng = np.random.default_rng(0)


def distinct_samples(space, count):
    space.seed(0)
    return [*{pickle.dumps(key): key for key in (space.sample() for _ in range(count))}.values()]


@pytest.mark.parametrize("name", DECLARED)
def test_sampled_keys_are_identified_after_a_save(name, tmp_path):
    keys = distinct_samples(DECLARED[name], 40)
    book = nmem.ValueMemory(space=DECLARED[name], purpose="identify", capacity=256)
    for number, key in enumerate(keys):
        book.store(key, number)
    book.save(tmp_path / "book.nmem")
    loaded = nmem.ValueMemory.load(tmp_path / "book.nmem")
    assert loaded.recall_many(keys) == list(range(len(keys)))
    assert loaded.space == DECLARED[name] and repr(loaded.space) in repr(loaded)


def test_a_file_with_a_space_loads_without_gymnasium(tmp_path, capsys):
    nmem.ValueMemory(space=ARM).save(path := tmp_path / "book.nmem")
    program = "import sys, nmem; sys.modules['gymnasium'] = None; book = nmem.load(sys.argv[1])\n"
    program += "book.store(key := {'angle': [1, 2], 'grip': 0}, 'up'); print(book.recall(key))"
    assert python("-c", program, path).stdout == "up\n"
    assert main(["info", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["space"] == repr(spaces.declare(ARM))


@pytest.mark.parametrize(
    ("space", "fit", "misfit", "reason"),
    [
        (gym.Discrete(4), 1, 4, "got 4: it is out of range"),
        (gym.Discrete(4), 1, 1.5, "whole numbers"),
        (gym.Box(0, 1, (2, 3)), np.ones((2, 3)), np.ones((3, 2)), r"\(2, 3\).*shape \(3, 2\)"),
        (gym.Box(0, 1, (2,)), [1.05, 0], [2, 0], "out of range"),
        (gym.Box(0, 1, (2,)), [1, 0], [np.nan, 0], "NaN"),
        (ARM, {"angle": [0, 0], "grip": 0}, {"angle": [0, 0]}, "lacks the part 'grip'"),
        (ARM, {"angle": [0, 0], "grip": 0}, {"angle": [0, 0], "grip": 0, "x": 1}, "unknown field"),
        (None, np.ones(4), (np.ones(4), {}), r"rows of shape \(4,\), got \(an array.*, \{\}\)"),
        (None, (np.ones(2), "go"), (np.ones(3), "go"), "in its part 0"),
        (None, {"at": np.ones(2)}, "left", "not a dict"),
        (None, "some text", np.ones(3), "that is text, got an array"),
        (None, np.eye(20), "no such file", None),
    ],
)
def test_a_misfit_is_refused_with_both_forms_and_changes_nothing(space, fit, misfit, reason):
    book = nmem.ValueMemory(space=space)
    book.store(fit, "kept")
    with pytest.raises((nmem.errors.NmemError, OSError), match=reason):
        book.store_many([fit, misfit], ["other", "refused"])
    assert book.decoder.labels == ["kept"] and book.memory.usage.pairs == 1


@pytest.mark.parametrize(
    ("key", "inferred"),
    [
        ([1.5, "red", None], "rows"),
        (rng.normal(size=(1, 8)), "rows of shape (1, 8)"),
        (np.eye(4, dtype=int), "rows of shape (4, 4)"),
        (rng.normal(size=48), "vectors of shape (48,)"),
        (rng.random((28, 28, 3)), "images"),
        (np.dstack([rng.random((9, 9, 3)), np.ones((9, 9))]), "images"),
        (rng.random((4, 20, 20)), "frames of shape (4, 20, 20)"),
        (rng.random((2, 20, 20, 3)), "frames of shape (2, 20, 20, 3)"),
        (rng.integers(5, size=(7, 7, 3)), "symbols of shape (7, 7, 3)"),
        (rng.normal(size=(100, 6)), "series of shape (any, 6)"),
        (rng.random((12, 100)) < 0.1, "spikes of shape (12, any)"),
        ([[1.0, 2.0], [3.0]], "spikes"),
        ((tone(200), 8000), "sounds"),
        ((np.ones(2), 3), "(rows of shape (2,), a number or a word)"),
        ({"at": np.ones(2), "goal": "find the key"}, "{at: rows of shape (2,), goal: text, …}"),
    ],
)
def test_what_a_key_is_taken_for(key, inferred):
    assert repr(spaces.infer(key)) == inferred


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        (rng.random((20, 20, 4)), 'kind="images"'),
        (np.sin(np.arange(50) / 9), 'kind="series"'),
        ((np.ones(4), {}), "store the observation alone"),
    ],
)
def test_a_doubtful_inference_says_what_to_declare(key, advice, caplog):
    with caplog.at_level(logging.WARNING, "nmem"):
        spaces.infer(key)
    assert advice in caplog.text


def situation(**changes):
    eye, ear = np.kron(np.eye(4), np.ones((5, 5))), np.sin(np.arange(80) / [[3], [7]])
    return {"eye": eye, "ear": ear, "goal": "open the red door", "way": 1} | changes


def test_each_part_counts_by_its_weight_and_may_be_missing():
    space = spaces.infer(situation())
    changes = {"eye": np.eye(20)[::-1], "ear": np.ones((2, 80)), "goal": "sit", "way": 2}
    for weights, least, most in ({}, 0.5, 0.95), (dict.fromkeys(changes, 1) | {"goal": 9}, 0, 0.99):
        encoder = spaces.encoder_for(spaces.declare(space, weights)).meeting([situation()])
        whole = encoder.encode(situation())
        for name, value in changes.items():
            assert least < whole.overlap(encoder.encode(situation(**{name: value}))) < most
            assert least < whole.overlap(encoder.encode(situation(**{name: None}))) < most
    assert whole.overlap(encoder.encode(situation(goal="sit"))) < 0.3
    result = nmem.Network().add(senses=encoder).lower().step({"senses": situation()})
    assert result["senses"] == whole.repeat(1)


@pytest.mark.parametrize("kind", [Counter, lambda words: dict(Counter(words))])
def test_an_inferred_record_stays_open(kind):
    book = nmem.ValueMemory()
    for message, topic in {"parcel is late": 1, "reset my password": 2, "parcel lost": 1}.items():
        book.store(kind(message.split()), topic)
    book.store({"photo": np.eye(20), "again": 1}, 3)
    asked = [kind(each.split()) for each in ("lost parcel again", "please reset password")]
    assert book.recall_many([*asked, {"photo": np.eye(20)}]) == [1, 2, 3]


def test_parts_can_interact():
    keys = [(a, b) for a in range(3) for b in range(3)]
    model = MemoryClassifier(space=gym.Tuple([gym.Discrete(3)] * 2))
    assert model.fit(keys, [a == b for a, b in keys]).predict([(1, 1), (1, 2)]).tolist() == [1, 0]


@pytest.mark.parametrize("purpose", ["classify", "identify"])
@pytest.mark.parametrize(
    "keys",
    [
        [{"shop": "north", "version": each} for each in ("3.1", "3.10", "3.100")],
        [[0.5, 1_790_000_000_000_000_001 + each] for each in range(5)],
        pd.DataFrame({"order": 2**62 + np.arange(5), "size": 1.5}),
        [{"by": "app", "note": f"from {a} to {b}"} for a, b in ("xy", "yx")],
        [np.eye(4, dtype=int) * tile for tile in (2, 4, 16)],
        np.outer([0.5, 1, 2], rng.uniform(20, 60, 120)),
        [[[start, start + 5.0], [start + 2.0]] for start in (40, 90, 160)],
    ],
)
def test_keys_that_differ_keep_their_own_values(keys, purpose):
    book = nmem.ValueMemory(purpose=purpose)
    book.store_many(keys, range(len(keys)))
    book.memory.sleep()
    assert book.recall_many(keys) == list(range(len(keys)))


@pytest.mark.parametrize("shape", [(4, 30, 30), (2, 30, 30), (30, 30, 4), (4, 30, 30, 3)])
def test_motion_is_seen_in_a_stack(shape):
    stacks, speeds = np.zeros((40, min(shape[0], 4), 30, 30), np.uint8), [-3, 3] * 20
    for stack, speed, (row, column) in zip(stacks, speeds, rng.integers(10, 18, (40, 2))):
        for age, frame in enumerate(stack[::-1]):
            frame[row : row + 3, column - age * speed :][:, :3] = 255
    stacks = np.moveaxis(stacks, 1, -1) if shape[-1] == 4 else stacks
    stacks = stacks[..., None].repeat(3, -1) if len(shape) == 4 else stacks
    assert MemoryClassifier().fit(stacks[:10], speeds[:10]).score(stacks[10:], speeds[10:]) == 1


def test_numbers_are_read_alike_from_text_and_from_categories():
    parcels, weights = nmem.ValueMemory(), ["10", "1.5", "2.25", "18.5", "19.125"]
    for weight in weights:
        parcels.store({"depot": "north", "kg": weight}, float(weight) > 9)
    assert parcels.recall_many([{"depot": "north", "kg": kg} for kg in ("1.9", 18.9)]) == [0, 1]
    beds = pd.DataFrame({"ward": pd.Categorical([11, 12, 13])})
    model = MemoryClassifier().fit(beds, [*"abc"])
    assert model.predict(beds.to_dict("records")).tolist() == [*"abc"]


def test_the_command_line_reads_dates_and_versions_and_a_memory_of_dicts(tmp_path, capsys):
    table, path = tmp_path / "t.csv", str(tmp_path / "m.nmem")
    table.write_text("Day,version,label\n14.03.2024,3.1,old\n14.03.2024,3.10,new\n")
    book = nmem.ValueMemory(purpose="identify")
    book.store_many([{"Day": "14.03.2024", "version": v} for v in ("3.1", "3.10")], ["old", "new"])
    for make in lambda: main(["store", path, str(table)]), lambda: book.save(path):
        make()
        assert main(["recall", path, str(table)]) == 0
        assert "2 of 2 answers match" in capsys.readouterr().err


def test_a_value_may_be_an_array(tmp_path):
    actions = [np.float32([0.5]), np.array([[1, 2]], np.int8), {"push": np.array([np.nan, 1])}]
    book = nmem.ValueMemory()
    for key, action in zip(["left hand", "right foot", "the door"], actions):
        book.store(key, action)
    book.recall("left hand")[0] = 9
    book.save(tmp_path / "book.nmem")
    for each in book, nmem.load(tmp_path / "book.nmem"):
        assert repr(each.recall_many(["left hand", "right foot", "the door"])) == repr(actions)


def test_labels_that_share_their_channels_give_a_warning():
    with pytest.warns(nmem.errors.NmemWarning, match="same channels"):
        nmem.LabelEncoder(nmem.CyclicCode(n=1, m=10)).fit(range(10))


def test_an_unknown_weight_is_refused():
    assert spaces.declare({"arm": ARM}, {"arm.grip": 3}).parts["arm"].weights == {"grip": 3}
    with pytest.raises(InvalidValueError, match="cannot weigh 'leg'"):
        spaces.declare(ARM, {"leg": 2})
