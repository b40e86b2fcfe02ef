"""Values, text, tables, saves and polarities, as people bring them."""

import datetime
import enum
import errno
import json
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import CODE

import nmem
from nmem.cli import main, sources
from nmem.core.values import spelling_of, spelt
from nmem.encoders import EventEncoder, PhraseEncoder
from nmem.errors import FileError
from nmem.estimators import MemoryClassifier
from nmem.tables.features import Layout
from nmem.tables.grid import Dialect

WORDS = PhraseEncoder(nmem.CyclicCode(256, 4096))
SIMPLE = st.one_of(
    st.booleans(), st.integers(), st.floats(allow_nan=False), st.text(), st.binary(), st.dates(),
    st.datetimes(), st.timedeltas(), st.uuids(), st.decimals(allow_nan=False), st.fractions(),
)  # fmt: skip


class Colour(enum.IntEnum):
    RED = 1


@given(st.recursive(SIMPLE, lambda inner: st.lists(inner) | st.tuples(inner, st.none())))
def test_a_value_is_written_down_whole(value):
    back = spelt(spelling_of(value))
    assert back == value and type(back) is type(value)


def test_equal_values_of_different_types_stay_apart_and_are_saved(tmp_path):
    values = [1, True, 1.0, "1", Decimal(1), Colour.RED, 2**70 + 1, datetime.date(2024, 2, 29)]
    values += [np.datetime64("2024-02-29T12", "ns"), pd.Timestamp("2024-02-29", tz="Asia/Tokyo")]
    keys, memory = np.eye(len(values)), nmem.ValueMemory(kind="vectors")
    memory.store_many(keys, values)
    memory.save(tmp_path / "values.nmem")
    found = nmem.ValueMemory.load(tmp_path / "values.nmem").recall_many(keys)
    assert [*map(repr, found)] == [*map(repr, values)]


@pytest.mark.parametrize("value", [None, float("nan"), object(), {1, 2}])
def test_a_value_that_would_not_come_back_is_refused_before_any_learning(value):
    memory = nmem.ValueMemory()
    with pytest.raises((ValueError, TypeError), match="value"):
        memory.store_many(["first key", "second key"], ["fine", value])
    assert memory.recall("first key") is None


@given(st.text("abcdeéñöçαβγжщ ", min_size=1), st.integers(0, 10**9))
def test_case_is_ignored_and_a_number_is_not(text, number):
    assert WORDS.encode(text.upper()) == WORDS.encode(f" {text} ")
    assert WORDS.encode(f"{text} {number}").overlap(WORDS.encode(f"{text} {number + 1}")) < 0.85


def test_short_and_foreign_texts_are_found():
    stored = [
        "Zürich",
        "José Núñez",
        "lamp",
        "pear",
        "怎么重置密码",
        "今天天气好吗",
        "room 41",
        "room 42",
    ]
    typed = [
        "zurich",
        "JOSE NUNEZ",
        "lanp",
        "pearr",
        "如何重置密码",
        "今天天气",
        "Room 41",
        "room 42.",
    ]
    memory = nmem.ValueMemory(purpose="identify")
    memory.store_many(stored, range(8))
    assert memory.recall_many(typed) == [*range(8)]


@given(
    st.lists(st.tuples(st.integers(-99, 99), st.text('ab", ', max_size=6)), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_every_row_of_a_mixed_table_is_read(tmp_path_factory, rows, separator):
    frame = pd.DataFrame([(n, f"x{word}y", "a") for n, word in rows], columns=["n", "w", "label"])
    frame.to_csv(path := tmp_path_factory.mktemp("table") / "t.csv", sep=separator, index=False)
    found = sources.read(path, sources.Reading(Dialect(), "label"), CODE, 1, Layout(None, True))
    assert found.values.tolist() == frame[["n", "w"]].to_numpy().tolist()


def test_quote_marks_in_a_tab_separated_file_swallow_no_line(tmp_path, capsys):
    (path := tmp_path / "t.tsv").write_text('text\tlabel\n"so it begins\ta\nand\tb\nit ends"\tc\n')
    assert main(["store", str(tmp_path / "m.nmem"), str(path), "--dry-run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["labels"] == {"a": 1, "b": 1, "c": 1}


def test_a_classifier_takes_text_and_very_wide_sparse_rows():
    rows = scipy.sparse.csr_array((np.ones(3), ([0, 1, 2], [5, 10**6, 10**7])), (3, 2**24))
    for keys in rows, ["red apples", "green pears", "blue plums"]:
        assert MemoryClassifier().fit(keys, [7, 8, 9]).predict(keys).tolist() == [7, 8, 9]


@pytest.mark.parametrize("call", ["os.chmod", "os.fchmod", "os.fsync", "fcntl.flock"])
def test_a_save_needs_no_more_than_the_file_system_has(call, tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))

    pytest.importorskip(call.partition(".")[0])
    nmem.save(tmp_path / "m.nmem", [1])
    monkeypatch.setattr(call, unsupported)
    nmem.save(tmp_path / "m.nmem", [2])
    assert [*map(nmem.load, tmp_path.iterdir())] == [[2]]


@pytest.mark.parametrize("name", ["p", "pol", "polarity", "on"])
@pytest.mark.parametrize("spelling", [(True, False), (1, -1), ("ON", "OFF"), ("+", "-")])
def test_polarity_in_any_spelling(name, spelling):
    x, y, t = np.random.default_rng(0).integers(34, size=(3, 500))
    eye, place = EventEncoder(CODE), {"x": x, "y": y, "t": t}
    expected = eye.encode(place | {"p": (x > 15).astype(int)})
    assert eye.encode(place | {name: np.where(x > 15, *spelling)}) == expected


def test_an_unsupported_format_is_named(tmp_path):
    (tmp_path / "e.aedat").write_bytes(b"#!AER-DAT2.0\r\n" + bytes(80))
    with pytest.raises(FileError, match="AEDAT 2") as caught:
        EventEncoder(CODE).encode(tmp_path / "e.aedat")
    assert "damaged" not in str(caught.value)
