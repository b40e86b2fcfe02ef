"""Each example runs, prints its figure and draws its picture. The recordings here are synthetic."""

import json
import re
import runpy
import sys

import matplotlib.pyplot as plt
import nir
import numpy as np
import pytest
import soundfile
from support import ROOT, event_bytes, tone


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs an example, and returns what it printed."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments, draws=True):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(ROOT / f"examples/{name}.py", run_name="__main__")
        plt.close("all")
        assert (tmp_path / f"out/{name}.png").exists() == draws
        return capsys.readouterr().out

    return run


def numbers(text, line):
    return [float(each) for each in re.findall(r"\d+(?:\.\d+)?", text.splitlines()[line])]


@pytest.fixture
def recordings(tmp_path):
    rng = np.random.default_rng(0)
    for part, takes in ("train", 4), ("test", 2):
        for digit, take in np.ndindex(4, takes):
            folder = tmp_path / part / str(digit)
            folder.mkdir(parents=True, exist_ok=True)
            pitch = 150 * 1.5**digit * rng.uniform(0.99, 1.01)
            soundfile.write(folder / f"{digit}_voice_{take}.wav", tone(pitch), 8000)
            x, y = rng.normal(7 + 6 * digit, 2, (2, 900)).clip(0, 33).astype(int)
            events = event_bytes(x, y, np.arange(900) * 300, rng.integers(2, size=900))
            (folder / f"{take}.bin").write_bytes(events)
    return tmp_path


def test_digits(example):
    assert numbers(example("digits"), 1)[0] >= 90


@pytest.mark.parametrize("name", ["spoken_digits", "event_digits"])
def test_naming_recordings(example, recordings, name):
    assert "memory 100.0%" in example(name, recordings)


def test_hear_and_see(example, recordings):
    assert "8 of 8" in example("hear_and_see", recordings)


def test_a_folder_with_no_recordings_says_where_to_get_them(example, tmp_path):
    with pytest.raises(SystemExit, match="where to get them"):
        example("spoken_digits", tmp_path)


def test_an_imported_network_makes_keys(example, recordings):
    (recordings / "nir").mkdir()
    (recordings / "n-mnist").mkdir()
    for part in "train", "test":
        (recordings / part).rename(recordings / "n-mnist" / part)
    columns = np.arange(34) == np.arange(2 * 34 * 34)[:, None] % 34
    cells = nir.IF(r=np.ones(68), v_threshold=np.full(68, 8.0))
    nodes = {"input": nir.Input(np.array([len(columns)])), "output": nir.Output(np.array([68]))}
    nodes |= {"9": nir.Linear(1.0 * np.tile(columns, 2).T), "10": cells}
    graph = nir.NIRGraph(nodes, [("input", "9"), ("9", "10"), ("10", "output")])
    nir.write(recordings / "nir/cnn_sinabs.nir", graph)
    assert "behind the network: 100%" in example("imported_retina", recordings)


def test_catch_is_learnt_and_kept_on_the_model_of_spinnaker(example):
    printed = example("catch", "--targets", 2)
    before, host, board = (numbers(printed, line)[0] for line in range(3))
    assert before < 60 and host >= 85 and board >= 0.9 * host


def test_sequence(example):
    assert "50 of 50" in example("sequence")


def test_completion(example):
    assert min(numbers(example("completion"), 0)) > 0.8


def test_own_parts(example):
    assert re.findall(r"is (\w+)", example("own_parts")) == ["red", "green", "blue"]


def test_own_neuron_and_rule(example):
    assert min(numbers(example("own_neuron_and_rule"), 0)) > 0.85


def test_autoencode(example):
    assert numbers(example("autoencode", "--episodes", 10, draws=False), 0)[0] > 0.8


def test_concentration(example):
    printed = example("concentration", "--episodes", 2, draws=False)
    assert numbers(printed, 0)[0] > max(0.7, numbers(printed, 1)[0])


def test_novelty(example):
    caught, faults, false, _ = numbers(example("novelty", "--readings", 1200), 0)
    assert caught >= 0.8 * faults > 0 and false <= 3


def test_remember(example):
    printed = example("remember", "--steps", 3500).splitlines()
    remembering, amnesic = (float(line.split()[-1]) for line in printed[:2])
    assert remembering > 0 > amnesic


def test_reward_teaches_the_agent_and_its_absence_does_not(example):
    printed = example("reward", "--agents", 1, "--seed", 1)
    assert numbers(printed, 0)[0] > numbers(printed, 1)[0] + 15


def test_the_board_check_passes_on_the_model_and_writes_its_report(example, tmp_path):
    printed = example("check_board", "--backend", "spinnaker.model", "--small", draws=False)
    checks = json.loads((tmp_path / "board_report.json").read_text())["checks"]
    assert "they agree" in printed and [each["target"]["recall"] > 0.85 for each in checks] == [
        1,
        1,
    ]


def test_two_senses(example, recordings):
    printed = example("two_senses", recordings, recordings, 4, 4, draws=False)
    assert printed.count("100.0% of 8") == 2
