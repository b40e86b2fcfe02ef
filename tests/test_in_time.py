"""Series, spike recordings, the predictor and ``nmem watch``."""

import io
import logging

import numpy as np
import pandas as pd
import pytest

import nmem
from nmem.cli import main
from nmem.estimators import MemoryClassifier

LABELS = np.arange(36) % 3


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def waves(ragged=False):
    """A slow wave, a fast one, and the slow one at another level."""
    rng = np.random.default_rng(0)
    steps = [np.arange(rng.integers(60, 90) if ragged else 80) for _ in LABELS]
    return [
        np.sin(t * [0.2, 0.9, 0.2][y] + rng.uniform(0, 6))
        + 3 * (y == 2)
        + rng.normal(0, 0.1, len(t))
        for t, y in zip(steps, LABELS)
    ]


@pytest.mark.parametrize(
    "series",
    [
        np.array(waves()),
        waves(ragged=True),
        np.stack([waves(), np.zeros((36, 80))], axis=1),
        [pd.DataFrame({"volts": 1e-6 * each, "pascals": 1e5 + each[::-1]}) for each in waves(True)],
    ],
    ids=["rows", "unequal", "channels", "frames"],
)
def test_series_are_told_apart_by_shape_and_by_level(series):
    model = MemoryClassifier(kind="series").partial_fit(series[:1], LABELS[:1])
    assert model.partial_fit(series[1:18], LABELS[1:18]).score(series[18:], LABELS[18:]) == 1


def test_a_window_of_three_axes_is_no_image(caplog):
    with caplog.at_level(logging.WARNING, "nmem"):
        (memory := nmem.ValueMemory()).store(np.random.default_rng(0).normal(size=(100, 3)), "a")
    assert type(memory.encoder) is nmem.encoders.ShapeEncoder and "kind=" in caplog.text


def test_the_command_line_learns_series(capsys):
    table = pd.DataFrame(waves()).add_prefix("t").assign(label=[f"c{y}" for y in LABELS])
    table[:18].to_csv("known.csv", index=False)
    table[18:].to_csv("asked.csv", index=False)
    assert main(["store", "m.nmem", "known.csv", "--kind", "series"]) == 0
    capsys.readouterr()
    assert main(["recall", "m.nmem", "asked.csv"]) == 0
    answers = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert answers["label"].tolist() == table["label"][18:].tolist()


def test_trials_that_differ_only_in_order_are_told_apart_in_either_form():
    rng, units = np.random.default_rng(0), np.arange(40) % 10
    times = rng.uniform(10, 290, 40)
    orders = [rng.permutation(times) for _ in range(3)]
    trials = [nmem.Spikes(units, orders[y] + rng.normal(0, 1, 40), 10, 300) for y in LABELS]
    lists = [[each.times[each.channels == unit] for unit in range(10)] for each in trials[9:]]
    model = MemoryClassifier(kind="spikes").fit(trials[:9], LABELS[:9])
    assert model.score(trials[9:], LABELS[9:]) == model.score(lists, LABELS[9:]) == 1


def rhythm(count):
    return 50 + 10 * np.sin(np.arange(count) * np.pi / 10)


def test_a_rhythm_is_forecast_and_a_break_in_it_surprises():
    watch, values = nmem.Predictor(ahead=3), rhythm(503)
    readings = [*map(watch.observe, values[:500])]
    assert np.mean(abs([each.expected for each in readings[400:]] - values[403:])) < 1
    assert max(each.surprise for each in readings[300:]) < 0.5 < watch.observe(90).surprise


def test_a_saved_predictor_goes_on_alike_and_gaps_and_errors_teach_nothing():
    watch = nmem.Predictor(high={"heat": 70})
    stream = [{"heat": each, "flow": -each} for each in rhythm(60)]
    for index, reading in enumerate(stream[:40]):
        watch.observe(reading, time=600.0 * index)
    watch.save("watch.nmem")
    assert watch.observe({"heat": np.nan, "flow": None}) == (0, None)
    with pytest.raises(TypeError, match="'flow'"):
        watch.observe({"heat": 1.0, "flow": "high"})
    loaded = nmem.Predictor.load("watch.nmem")
    assert [*map(watch.observe, stream[40:])] == [*map(loaded.observe, stream[40:])]
    assert watch.observe({"heat": 70.5}).surprise == 1
