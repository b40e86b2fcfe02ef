"""``nmem watch``, on logs as people keep them."""

import datetime
import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nmem
from nmem.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["log.csv", "-"], ids=["file", "pipe"])
def watch(request, capsys, monkeypatch):
    """Gives the exit code, each reading, and what was told."""

    def run(text, *options):
        Path("log.csv").write_text(text, "utf-8")
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        code = main(["watch", request.param, "--json", "--threshold", "0", *options])
        out, told = capsys.readouterr()
        return code, pd.DataFrame(map(json.loads, out.splitlines())), told

    return run


def log(values, step=datetime.timedelta(hours=1)):
    times = (datetime.datetime(2024, 3, 1) + step * i for i in range(999))
    return "time,level\n" + "".join(f"{when},{value}\n" for when, value in zip(times, values))


def test_it_prints_its_alarms_with_their_reasons_and_draws(capsys):
    Path("log.csv").write_text(log([*(50 + 10 * np.sin(np.arange(240) * np.pi / 10)), "", 120]))
    assert main(["watch", "log.csv", "--plot", "log.png"]) == 0
    alarm = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[-1]
    assert (alarm["time"], alarm["level"]) == ("2024-03-11 01:00:00", 120)
    assert alarm["reason"].startswith("expected about") and Path("log.png").exists()


@pytest.mark.parametrize(
    ("cells", "options", "last"),
    [
        (["20240130", "20240131"], [], "2024-01-31 00:00"),
        (["20240130101500", "20240130101600"], [], "2024-01-30 10:16"),
        (["24-01-30", "24-01-31", "24-02-01"], [], "2024-02-01"),
        (["24-01-10"], ["--year-first"], "2024-01-10"),
        (["Thu 01/02/2024"], ["--day-first"], "2024-02-01"),
        (["01/03/2024", "02/03/2024", "03/03/2024"], [], "2024-03-03"),
        (["12/01/2024 9:00 PM", "12/02/2024 9:05 PM"], [], "2024-12-02 21:05"),
        ([f"01/{m % 12 + 1:02}/{2022 + m // 12}" for m in range(15)], [], "2023-03-01"),
        (["1.3.24 10:00", "1.3.24 10:30"], [], "2024-03-01 10:30"),
        (["Feb 28 10:00:00", "Feb 29 10:00:00"], [], "-02-29 10:00"),
        (["[10/Oct/2024:13:55:36 +0000]"], [], "2024-10-10 13:55:36"),
        (["Mon Mar  4 10:00:00 UTC 2024"], [], "2024-03-04 10:00"),
        (['"March 4, 2024 10:00"'], [], "2024-03-04 10:00"),
        (["2024-03-01T10:00:00.5+01:00"], [], "2024-03-01 10:00:00.5"),
        (["2024-01", "2024-02"], [], "2024-02-01"),
        (["41821", "41821.020833"], [], "2014-07-01 00:30"),
        (["1709287200000", "1709287260000"], [], "2024-03-01 10:01"),
    ],
)
def test_dates_are_read_as_they_were_meant(watch, cells, options, last):
    code, rows, _ = watch("time,level\n" + "".join(f"{cell},2.5\n" for cell in cells), *options)
    assert code == 0 and len(rows) == len(cells) and last in rows["time"].iloc[-1]


@pytest.mark.parametrize(
    "cells", [["01/07/2014 00:00", "01/07/2014 00:30"], [f"01/0{m}/2024" for m in range(1, 10)]]
)
def test_the_order_of_a_date_is_not_guessed(watch, cells):
    code, _, told = watch("date,level\n" + "".join(f"{cell},1\n" for cell in cells))
    assert code == 2 and "--day-first" in told


def test_a_date_that_breaks_the_format_is_named(watch):
    _, rows, told = watch("date,n\n11/01/2024,1\n12/01/2024,2\n13/01/2024,3\n", "--month-first")
    assert rows["n"].tolist() == [1, 2] and "line 4: '13/01/2024' is not a time" in told


@pytest.mark.parametrize(
    ("text", "when"),
    [
        ("time,x\nUTC,m/s\n2024-03-01 10:00,2.5\n", "2024-03-01 10:00"),
        ("timestamp,x\ndatetime,float\nT,\n2024-03-01 10:00,2.5\n", "2024-03-01 10:00"),
        ('"TOA5","a","b"\n"TIMESTAMP","x"\n"TS","Deg C"\n"","Avg"\n"2024-03-01",2.5\n', "2024-03"),
        ("Site,North mast\ntime,x\n2024-03-01 10:00,2.5\n", "2024-03-01 10:00"),
        ("firmware,time,x\n2.4.10,2024-03-01 10:00,2.5\n", "2024-03-01 10:00"),
        ("day;hour;x\n01.03.2024;10:00;2,5 °C\n", "2024-03-01 10:00"),
        ("time,x\n2024-03-01 09:00,\n2024-03-01 10:00,２．５\n```", "2024-03-01 10:00"),
        ("x\n1.2 s\n2 s\n2500 ms\n", "None"),
        ("x\n$1.5\n$2.5\n", "None"),
        ("2024-03-01 10:00,2.5\n", "2024-03-01 10:00"),
    ],
)
def test_columns_are_known_by_what_they_hold(watch, text, when):
    code, rows, told = watch(text)
    assert code == 0 and "passed over" not in told
    assert rows.iloc[-1, 3] == 2.5 and str(rows["time"].iloc[-1]).startswith(when)


def test_durations_are_readings_and_not_a_clock(watch):
    _, rows, _ = watch("time,bytes\n" + "".join(f"{120 + i % 7},500\n" for i in range(30)))
    assert rows["time column"].max() == 126 and rows["time"].isna().all()


def test_bad_lines_are_named_and_passed_over(watch):
    lines = log([1, 2, "unavailable", "4,4", '"5', "6 kg", 7, 8, 9, 10]).splitlines()
    lines[7] = "\0\0\0" + lines[7][9:]
    code, rows, told = watch("\n".join(lines))
    assert code == 0 and rows["level"].tolist() == [1, 2, 5, 8, 9, 10]
    assert all(f"line {number}:" in told for number in (4, 5, 7, 8))
    assert watch("time,level\n2024-03-01,high\n")[0] == 2


def test_store_reads_the_same_units_and_rows_of_header(capsys):
    rows = "".join(f"{size} cm,{2 * size},{'ab'[size > 5]}\n" for size in (1, 2, 3, 8, 9, 10))
    Path("t.csv").write_text("width,mass,label\ncm,kg,\nfloat,float,string\n" + rows)
    assert main(["store", "t.nmem", "t.csv"]) == 0
    assert nmem.ValueMemory.load("t.nmem").recall({"width": 8.5, "mass": 17}) == "b"


def test_a_state_is_checked_first_and_then_resumed(watch):
    code, rows, told = watch(log(range(5)), "--state", "missing/s.nmem")
    assert code == 2 and rows.empty and "cannot write" in told
    assert watch(log(range(5)), "--state", "s.nmem", "--keep-alarms")[0] == 0
    assert watch(log(range(5)), "--state", "s.nmem")[0] == 0
    resumed = nmem.Predictor.load("s.nmem")
    assert resumed.keep_alarms and ">10</td>" in resumed._repr_html_()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_live_watch_notices_silence_and_loses_nothing_when_it_is_stopped(name):
    number, every = getattr(signal, name), "0.1" if name == "SIGKILL" else "600"
    command = [sys.executable, "-m", "nmem", "watch", "--json", "--state", "s.nmem"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup too
    with subprocess.Popen([*command, "--save-every", every], **pipes) as watch:
        text = log(np.arange(60) % 5, datetime.timedelta(seconds=0.3))
        print(text.replace(":00,", ":00.000000,"), file=watch.stdin, flush=True)
        assert any("no reading for" in line for line in watch.stdout)
        while name == "SIGKILL" and not Path("s.nmem").exists():
            time.sleep(0.05)
        watch.send_signal(number)
        assert watch.wait(30) == -number
    assert ">60</td>" in nmem.Predictor.load("s.nmem")._repr_html_()
