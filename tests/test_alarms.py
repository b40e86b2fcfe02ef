"""Events that a predictor must notice, and what it says of them."""

import datetime
import pickle

import numpy as np
import pytest

import nmem

START = datetime.datetime(2024, 1, 1)


def swing(count):
    noise = np.random.default_rng(1).normal(0, 0.1, count)
    return 20 + 2 * np.sin(np.arange(count) * np.pi / 25) + noise


def alarms(values, minutes=None, since=250, watch=None):
    """The reason for each alarm, by the number of its reading."""
    watch = watch or nmem.Predictor()
    times = (minutes and START + datetime.timedelta(minutes=minutes * i) for i in range(10**6))
    readings = enumerate(map(watch.observe, values, times))
    return {i: each.reason for i, each in readings if each.surprise >= 0.5 and i >= since}


@pytest.mark.parametrize("wild", [[0], [3], [100, 101, 102], [60, 160, 260]])
def test_wild_readings_do_not_blind_it(wild):
    values = swing(701)
    values[wild], values[700] = [65535, -9999, 1e9][: len(wild)], 28
    assert alarms(values)[700].startswith("expected about 2")


@pytest.mark.parametrize("second", [5000, 0])
def test_a_larger_or_opposite_event_is_not_hidden_by_a_blip(second):
    values = swing(440)
    values[[400, 410]] = 30, second
    assert alarms(values).keys() == {400, 410}


def test_a_lasting_change_raises_one_alarm_or_two():
    values = swing(700)
    values[400:] += 15
    assert min(found := alarms(values)) == 400 and len(found) <= 2


def test_a_meter_that_falls_or_stops():
    used = np.random.default_rng(0).uniform(0.8, 1.2, 700)
    used[500], used[650:] = -8, 0
    found = alarms(5000 + used.cumsum(), since=400)
    assert found.pop(500) == "fell by 8 at once"
    assert min(found) >= 650 and any(each.startswith("unchanged") for each in found.values())


def test_a_sensor_that_sticks_is_told_with_how_long_and_once_more_much_later():
    values = swing(600)
    values[400:] = values[399]
    assert list(alarms(values, minutes=15).values()) == [
        f"unchanged for {hours} hours" for hours in (3, 45)
    ]


def test_a_job_that_stops_is_noticed_above_noise():
    counts = 50.0 * (np.arange(600) % 10 == 0) * (np.arange(600) < 500) + swing(600) / 4
    assert any(each.startswith("near ") for each in alarms(counts, since=500).values())


def test_a_busy_sunday():
    hours = np.arange(5 * 7 * 24)
    is_open = ((hours // 24 % 7 < 5) | (hours >= hours[-24])) & (abs(hours % 24 - 12) < 5)
    found = alarms(10 + 40 * is_open + swing(len(hours)) / 2, minutes=60, since=len(hours) - 168)
    assert list(found.values()) == ["unusual for a Sunday"]


def test_readings_that_fail_to_come():
    values = swing(400)
    values[300:340] = np.nan
    assert [*alarms(values, minutes=30).items()][0] == (303, "no reading for 2 hours")
    assert [*alarms(values).items()][0] == (310, "11 readings in a row are missing")
    watch = nmem.Predictor()
    alarms([{"heat": each, "flow": 1} for each in swing(100)], minutes=1, watch=watch)
    late = watch.observe({"heat": 20, "flow": 1}, START + datetime.timedelta(days=3))
    assert late.reason == "flow: no reading for 3 days"


def test_an_outage_is_got_used_to_unless_it_is_kept_an_alarm():
    values = swing(1300)
    for start in 400, 700, 1000:
        values[start : start + 8] = 0
    assert {700, 1000}.isdisjoint(alarms(values))
    assert alarms(values, watch=nmem.Predictor(keep_alarms=True)).keys() >= {400, 700, 1000}


def test_a_reading_is_still_a_pair_and_keeps_its_reason():
    reading = pickle.loads(pickle.dumps(nmem.Predictor(high=5).observe(7)))
    assert (*reading, reading.reason) == (1, None, "above the limit of 5")
