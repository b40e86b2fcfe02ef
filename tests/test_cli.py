import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image
from sklearn.datasets import load_iris
from support import CODE, needs_spinnaker, noisy_network, pairs, tone

import nmem
from nmem.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, expected=0):
        code, printed = main(line.split()), capsys.readouterr()
        assert code == expected, printed.err
        if expected > 1:
            assert printed.out == "" and printed.err.count("\n") == 1, printed
            return printed.err
        return json.loads(printed.out) if "--json" in line else printed.out

    return command


def write_spikes(name, patterns):
    rows = [
        f"p{i},{c},{t}"
        for i, each in enumerate(patterns)
        for c, t in zip(each.channels, each.times)
    ]
    Path(name).write_text("\n".join(["pattern,channel,time", *rows]))


@pytest.fixture
def iris(run):
    data = load_iris()
    rows = [",".join([*map(str, x), data.target_names[y]]) for x, y in zip(data.data, data.target)]
    for name, part in ("train.csv", rows[::2]), ("test.csv", rows[1::2]):
        Path(name).write_text("\n".join(["a,b,c,d,species", *part]))
    assert run("store iris.nmem train.csv --label species --json")["stored"] == 75
    return data.target_names[data.target[1::2]]


def test_a_feature_table_is_stored_recalled_and_forgotten(run, iris):
    rows = list(csv.DictReader(run("recall iris.nmem test.csv --best-guess").splitlines()))
    assert np.mean([row["label"] == name for row, name in zip(rows, iris)]) > 0.9
    facts = run("info iris.nmem --json")
    assert (facts["pairs"], facts["labels"]) == (75, ["setosa", "versicolor", "virginica"])
    assert run("forget iris.nmem train.csv --label species --json")["forgotten"] > 0
    assert not any(row["familiar"] for row in run("recall iris.nmem test.csv --json"))
    run("forget iris.nmem train.csv --label species", expected=1)


def test_spike_tables_go_in_and_come_out(run):
    keys, values = pairs(CODE, 5)
    write_spikes("keys.csv", keys)
    write_spikes("data.csv", values)
    run("store m.nmem keys.csv --data data.csv --n 50 --m 1000 --seed 4")
    assert all(row["familiar"] for row in run("recall m.nmem keys.csv --spikes out.csv --json"))
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    recalled = {int(row["channel"]) for row in rows if row["pattern"] == "p0"}
    assert len(recalled & set(values[0].channels)) >= 45
    expected = nmem.AssociativeMemory(CODE, CODE, seed=4)
    expected.store_many(keys, values)
    assert np.array_equal(nmem.AssociativeMemory.load("m.nmem").synapses(), expected.synapses())


@pytest.mark.parametrize("suffix", ["wav", "png"])
def test_a_folder_is_labelled_by_its_sub_folders(run, suffix):
    for index, name in enumerate(["high", "low", "middle"]):
        path = Path("things", name, f"take.{suffix}")
        path.parent.mkdir(parents=True)
        if suffix == "wav":
            soundfile.write(path, tone(150 * 1.6**index), 8000)
        else:
            Image.fromarray(
                np.random.default_rng(index).integers(256, size=(9, 9), dtype="u1")
            ).save(path)
    run("store m.nmem things")
    assert [row["label"] for row in run("recall m.nmem things --json")] == ["high", "low", "middle"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("recall absent.nmem test.csv", "absent.nmem: No such file"),
        ("recall test.csv iris.nmem", "test.csv is not an nmem file"),
        ("store train.csv test.csv", "train.csv is not an nmem file"),
        ("store iris.nmem absent.csv", "absent.csv: No such file"),
        ("store iris.nmem test.csv", "no 'label' column"),
        ("store iris.nmem test.csv --label species --preset paper", "already exists with --preset"),
        ("store new.nmem test.csv --label species --n 0", "at least 1"),
        ("store new.nmem test.csv --label species --m 9999999", "GB of memory"),
        ("store no/new.nmem test.csv --label species", "no folder"),
        ("recall iris.nmem test.csv --backend gpu", "unknown backend"),
        ("recall iris.nmem test.csv --spikes iris.nmem", "would destroy"),
        ("recall iris.nmem", "Missing argument"),
        ("plot iris.nmem --out picture.doc", "must end in"),
        ("capacity --loads many", "takes numbers"),
        ("deploy iris.nmem", "--dry-run"),
        ("stor", "No such command"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, iris, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(line, expected=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_plots_are_written(run, iris):
    noisy_network().save("net.nmem")
    for index, subject in enumerate(
        ["iris.nmem", "iris.nmem test.csv --label species", "net.nmem"]
    ):
        run(f"plot {subject} --out {index}.png")
        assert np.asarray(Image.open(f"{index}.png")).std() > 5


def test_the_demo_prints_its_figures(run):
    facts = run("demo --pairs 100 --json")
    assert facts["recall"] > 0.95 and facts["precision"] > 0.95


def test_capacity_writes_a_table_and_a_plot(run):
    rows = run(
        "capacity --n 50 --m 600 --loads 10,400 --pairs 10 --noise 1 --jitter 1 --missing .5 --json"
    )
    assert [row["varied"] for row in rows] == ["pairs", "pairs", "noise", "jitter", "missing"]
    assert rows[0]["precision"] > 0.9 > rows[1]["precision"] and rows[0]["willshaw_recall"] == 1
    assert {path.name for path in Path("out").iterdir()} == {"capacity.csv", "capacity.png"}


def test_reproduce_writes_each_figure_with_its_numbers(run):
    assert run("reproduce --trials 2 --pairs 4 --json")["convergence"][-1]["share_firing"] > 0
    pictures = list(Path("out/paper").glob("*.png"))
    assert len(pictures) == 7 and all(each.with_suffix(".csv").stat().st_size for each in pictures)


def test_doctor_says_what_is_missing(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    rows = {row["name"]: row for row in run("doctor --json")}
    assert (
        rows["numba"]["usable"] and not rows["spinnaker"]["usable"] and rows["spinnaker"]["missing"]
    )


@needs_spinnaker
def test_a_dry_run_reports_and_writes_nothing(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_spikes("keys.csv", pairs(CODE, 5)[0])
    run("store m.nmem keys.csv --n 50 --m 1000")
    report = run("deploy m.nmem --dry-run --json")
    (cells,) = report["populations"]
    assert report["executed"] is False and report["cores"] > 4
    assert cells["relative_error"] < 0.01 and cells["headroom"] >= 1
    assert {path.name for path in tmp_path.iterdir()} == {"keys.csv", "m.nmem"}
