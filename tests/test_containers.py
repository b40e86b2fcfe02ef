"""Every encoder gives one pattern for one value, whatever holds it. Times keep their units."""

import datetime

import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import quantities
import scipy.sparse
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import CODE

import nmem
from nmem import convert, encoders
from nmem.errors import NmemError


class Tensor:
    """As PyTorch's: it converts to NumPy, and is not an array."""

    def __init__(self, values):
        self.values, self.shape = values, values.shape

    def __array__(self, dtype=None, copy=None):
        return self.values

    def __len__(self):
        return len(self.values)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


ANY_SHAPE = [
    np.ndarray.tolist,
    np.asfortranarray,
    np.ma.masked_array,
    read_only,
    Tensor,
    lambda values: values.repeat(2, axis=-1)[..., ::2],
    lambda values: values[::-1].copy()[::-1],
    *(lambda values, kind=kind: values.astype(kind) for kind in ("u1", "i2", "f2", ">f4", object)),
]
TABLES = [pd.DataFrame, pl.DataFrame, scipy.sparse.csr_matrix, scipy.sparse.coo_array, np.asmatrix]
ROWS = nmem.CyclicNofMEncoder, encoders.PointEncoder, encoders.RowEncoder
SENSES = [
    *((kind(CODE), (7,)) for kind in ROWS),
    (encoders.RowEncoder(CODE, components=4), (7,)),
    (encoders.ImageEncoder(CODE), (9, 11)),
    (encoders.ImageEncoder(CODE, colour=True), (9, 11, 3)),
    (encoders.EdgeEncoder(CODE), (9, 11)),
    (encoders.TimeSeriesEncoder(CODE), (30, 2)),
    (encoders.AudioEncoder(CODE, rate=8000), (300,)),
    (encoders.ScalarEncoder(CODE, high=255), ()),
    (nmem.LabelEncoder(CODE), ()),
    (encoders.SequenceEncoder(CODE), (4,)),
]


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize(("encoder", "shape"), SENSES, ids=lambda each: type(each).__name__)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_the_same_values_in_any_container_give_the_same_patterns(encoder, shape, seed):
    values = np.random.default_rng(seed).integers(0, 200, (6, *shape)).astype(float)
    expected = [*map(encoder.fit(values).encode, values)]
    for holding in ANY_SHAPE + TABLES * (len(shape) == 1):
        assert encoder.fit(holding(values)).encode_many(holding(values)) == expected, holding
    encoder.fit(values)
    for holding in ANY_SHAPE + TABLES[:2] * (len(shape) == 2) if shape else [np.float32, np.uint8]:
        assert encoder.encode(holding(values[0])) == expected[0], holding


@pytest.mark.parametrize(("encoder", "shape"), SENSES, ids=lambda each: type(each).__name__)
@pytest.mark.parametrize("fault", ["masked", "NaN", "complex", "nothing"])
def test_what_cannot_be_a_value_is_refused(encoder, shape, fault):
    values = np.random.default_rng(0).uniform(0, 200, (6, *shape))
    spoilt = {
        "masked": np.ma.masked_greater(values, np.median(values)),
        "NaN": np.where(values > np.median(values), np.nan, values),
        "complex": values + 1j,
        "nothing": [None],
    }
    with pytest.raises(NmemError):
        encoder.fit(values).encode_many(spoilt[fault])


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_named_columns_go_by_name(kind, frame):
    table = frame(dict(zip("abc", np.random.default_rng(0).normal(size=(3, 20)))))
    encoder = kind(CODE).fit(table)
    assert encoder.encode_many(table[["c", "a", "b"]]) == encoder.encode_many(table.to_numpy())
    with pytest.raises(NmemError, match="missing.*'c'"):
        encoder.encode_many(table[["a", "b"]])


@pytest.mark.parametrize(
    "kind", [encoders.TextEncoder, encoders.SpellingEncoder, nmem.LabelEncoder]
)
@pytest.mark.parametrize("holding", [np.array, pd.Series, pl.Series, tuple, iter, pd.DataFrame])
def test_text_comes_in_any_column(kind, holding):
    texts = ["a wet morning", "naïve café"]
    assert kind(CODE).encode_many(holding(texts)) == [*map(kind(CODE).encode, texts)]


def test_a_frame_of_records_is_its_rows():
    fields = {"room": nmem.LabelEncoder(CODE), "hour": encoders.ScalarEncoder(CODE, high=24)}
    rows = [{"room": "hall", "hour": 9.0}, {"room": "attic", "hour": 23.5}]
    encoder = encoders.RecordEncoder(CODE, fields=fields)
    for frame in pd.DataFrame, pl.DataFrame:
        assert encoder.encode_many(frame(rows)) == [*map(encoder.encode, rows)]


def test_an_image_may_have_its_colours_first():
    image, eye = np.random.default_rng(0).random((20, 24, 3)), encoders.ImageEncoder(CODE)
    assert eye.encode(np.moveaxis(image, 2, 0)) == eye.encode(image)


@pytest.mark.parametrize(
    "times",
    [
        [0.0015, 0.02] * quantities.s,
        pint.Quantity([1500, 20_000], "us"),
        np.array([1500, 20_000], "m8[us]"),
        pd.to_timedelta([1.5, 20], "ms"),
        [datetime.timedelta(milliseconds=each) for each in (1.5, 20)],
    ],
)
def test_times_with_units_are_converted(times):
    expected = nmem.Spikes([0, 0], [1.5, 20], 1, 35)
    assert nmem.Spikes([0, 0], times, 1, 0.035 * quantities.s) == expected
    assert convert.from_spike_times([times], 35) == expected


def test_bare_seconds_and_running_clocks_are_not_stored():
    key, data = CODE.random_patterns(2)
    with pytest.raises(NmemError, match="seconds"):
        CODE.pattern(key.channels, key.times / 1000)
    memory = nmem.AssociativeMemory(CODE, CODE)
    with pytest.raises(NmemError, match="running clock"):
        memory.store(nmem.Spikes(key.channels, key.times + 7000, CODE.m, 7035), data)
    assert memory.usage.pairs == 0


def test_neo_trains_go_to_their_source_index():
    trains = convert.to_neo(nmem.Spikes([7, 2], [1.0, 2.0], 9, 10))
    assert convert.from_neo([trains[7], trains[2]]).channels.tolist() == [7, 2]
