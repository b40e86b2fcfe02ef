"""The short set that `make ends` also runs on the oldest and newest Python and libraries."""

import attrs
import numpy as np
import pandas as pd
import pytest
from support import HOSTS, TINY, pairs, tone, trained

import nmem
from nmem.cli import main
from nmem.estimators import MemoryClassifier

pytestmark = pytest.mark.portable

rng = np.random.default_rng(0)
KEYS = {
    "rows": [{"size": 1.5, "hue": "red"}, {"size": 90, "hue": "tan"}],
    "vectors": rng.normal(size=(2, 200)),
    "text": ["a wet morning", "naïve café"],
    "images": [np.eye(20), np.pad(np.ones((6, 20)), ((7, 7), (0, 0)))],
    "sounds": [(tone(pitch), 8000) for pitch in (150, 900)],
    "events": [
        {name: rng.integers(top, size=300) for name, top in zip("xytp", (side, 34, 9999, 2))}
        for side in (10, 34)
    ],
    "series": [np.sin(rate * np.arange(90)) for rate in (0.1, 2.0)],
    "spikes": [[[10, 20], [80]], [[80, 90], [10]]],
}


@pytest.mark.parametrize("kind", KEYS)
def test_each_sense_goes_from_one_value_to_its_answer(kind, tmp_path):
    memory = nmem.ValueMemory(kind=kind)
    for value, key in enumerate(KEYS[kind]):
        memory.store(key, value)
    memory.save(tmp_path / "m.nmem")
    assert [*map(nmem.load(tmp_path / "m.nmem").recall, KEYS[kind])] == [0, 1]


@pytest.mark.parametrize("preset", ["balanced", "lasting", "onchip"])
def test_each_rule_compiles_and_learns(preset):
    memory, keys, _ = trained(nmem.CyclicCode(n=50, m=1000), 3, preset)
    assert all(len(answer.spikes) for answer in memory.recall_many(keys, best_guess=True))


@attrs.frozen
class Tabled(nmem.LIFPopulation):
    """Its look-up has no formula, so numba compiles its methods."""

    boosts: tuple = (0.0, 0.1, 0.3)

    def step(self, cell, dt):
        super().step(cell, dt)
        cell.v += self.boosts[min(max(int(cell.v / 20), 0), 2)]


@attrs.frozen
class Biased(nmem.LIFPopulation):
    def step(self, cell, dt):
        super().step(cell, dt)
        cell.v += 0.1


@pytest.mark.parametrize("model", [Tabled, Biased])
def test_a_users_neuron_compiles(model):
    net = nmem.Network().add(key=nmem.Input(TINY), cells=model(3))
    net.connect("key", "cells", nmem.StaticSynapse(1.5))
    key = pairs(TINY, 1)[0][0].repeat(3)
    expected, got = (net.lower(backend).run({"key": key})["cells"] for backend in HOSTS)
    assert got == expected and len(got)


def test_the_classifier_takes_a_frame():
    table = pd.DataFrame(KEYS["rows"])
    assert MemoryClassifier().fit(table, ["a", "b"]).predict(table).tolist() == ["a", "b"]


def test_the_command_line_stores_recalls_and_draws(tmp_path, capsys):
    table, memory = tmp_path / "t.csv", str(tmp_path / "m.nmem")
    table.write_text("x,y,label\n1.5,2,small\n9,8.5,large\n")
    assert main(["store", memory, str(table)]) == main(["recall", memory, str(table)]) == 0
    assert "2 of 2 answers match" in capsys.readouterr().err
    assert main(["plot", memory, "--out", str(tmp_path / "m.png")]) == 0
    assert main(["store", "--no-such-flag"]) == 2
    assert main(["store", "--help"]) == 0
