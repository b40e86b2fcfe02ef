"""Series, spike recordings, the predictor and ``nmem watch``."""

import datetime
import io
import json
import logging
import sys
from pathlib import Path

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


def log(values):
    times = (datetime.datetime(2024, 3, 1) + datetime.timedelta(hours=i) for i in range(999))
    return "time,level\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values))


@pytest.mark.parametrize("piped", [False, True])
def test_watch_prints_its_alarms_and_draws(piped, capsys, monkeypatch):
    Path("log.csv").write_text(text := log([*rhythm(240), "", 120]))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert main(["watch", "-" if piped else "log.csv", "--plot", "log.png"]) == 0
    alarm = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[-1]
    assert (alarm["time"], alarm["level"]) == ("2024-03-11 01:00:00", 120)
    assert Path("log.png").exists()


def test_watch_resumes_and_names_the_line_of_text(capsys):
    Path("first.csv").write_text(log(rhythm(40)))
    Path("next.csv").write_text(log([50, 51, 52, "broken"]))
    assert main(["watch", "first.csv", "--state", "s.nmem", "--json", "--threshold", "0"]) == 0
    assert json.loads(capsys.readouterr().out.splitlines()[39])["reading"] == 40
    assert main(["watch", "next.csv", "--state", "s.nmem"]) == 2
    assert "line 5" in capsys.readouterr().err


@pytest.mark.parametrize(
    "rows",
    ["2014-07-01 00:00,\n2014-07-01 00:30,2.5", "41821,\n41821.020833,２．５\n```"],
    ids=["a first gap", "a spreadsheet's days"],
)
def test_watch_reads_what_was_meant(rows, capsys):
    Path("log.csv").write_text(f"time,level\n{rows}\n", "utf-8")
    assert main(["watch", "log.csv", "--json", "--threshold", "0"]) == 0
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (last["time"], last["level"]) == ("2014-07-01 00:30:00", 2.5)


def test_watch_does_not_guess_the_order_of_a_date(capsys):
    Path("log.csv").write_text("time,level\n01/07/2014 00:00,1\n01/07/2014 00:30,2\n")
    assert main(["watch", "log.csv"]) == 2 and "--day-first" in capsys.readouterr().err
