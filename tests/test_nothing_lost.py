"""What was learnt survives threads, forks, Ctrl-C, saving and a bad compile cache."""

import collections
import copy
import enum
import os
import pickle
import signal
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from support import CODE, noisy_network, python

import nmem
from nmem.cli import main
from nmem.core import code_cache, guard, machine
from nmem.encoders.fittable import whitening
from nmem.errors import InvalidTypeError, LimitError
from nmem.estimators import MemoryClassifier
from nmem.files import container
from nmem.learnt import counts, ridge
from nmem.tables.writing import to_csv

ROWS = np.random.default_rng(0).normal(size=(60, 8)) * 3


def test_threads_that_teach_ask_copy_and_save_lose_nothing(tmp_path):
    model, values = MemoryClassifier().fit(ROWS[:1], [0]), nmem.ValueMemory(kind="rows")

    def work(index):
        model.partial_fit(ROWS[[index]], [index]).predict(ROWS[[index]])
        values.store(ROWS[index], index)
        if index % 15 == 0:
            values.save(tmp_path / "values.nmem")
            assert copy.deepcopy(values).recall(ROWS[index]) == index
            assert pickle.loads(pickle.dumps(model)).predict(ROWS[[index]]) == [index]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(1, 60)))
    assert model.predict(ROWS).tolist() == list(range(60))
    assert values.recall_many(ROWS[1:]) == list(range(1, 60))


def test_holding_locks_in_any_order_cannot_deadlock():
    first, second = guard.Lock(), guard.Lock()

    def nested():
        for _ in range(3000):
            with second, first:
                pass

    (thread := threading.Thread(target=nested, daemon=True)).start()
    for _ in range(3000):
        with guard.holding([first, second]):
            pass
    thread.join(30)
    assert not thread.is_alive()


def in_a_child(check):
    if not (child := os.fork()):
        try:
            os._exit(not check())
        finally:
            traceback.print_exc()
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_finds_only_whole_changes():
    memory, sim, done = nmem.ValueMemory(kind="rows"), noisy_network().lower(), threading.Event()

    def keep_learning():
        while not done.is_set():
            memory.store_many(ROWS, ["a"] * len(ROWS))
            sim.run(cycles=3)

    def is_whole():
        held = memory.memory._counts
        lessons, spikes = held.arrays["totals"][counts.LESSONS], held.uses(np.arange(4096)).sum()
        return spikes == 256 * lessons == 256 * held.pairs and sim.step().duration > 0

    memory.store(ROWS[0], "a")
    (thread := threading.Thread(target=keep_learning)).start()
    try:
        assert all(in_a_child(is_whole) for _ in range(12))
    finally:
        done.set()
        thread.join()


def test_ctrl_c_while_the_command_saves_waits_for_the_save(tmp_path, monkeypatch, capsys):
    def interrupted(*arguments, write=container.write):
        signal.raise_signal(signal.SIGINT)
        write(*arguments)

    (tmp_path / "t.csv").write_text("x,label\n1.5,a\n9.5,b\n")
    monkeypatch.setattr(container, "write", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert main(["store", str(tmp_path / "m.nmem"), str(tmp_path / "t.csv")]) == 130
    signal.signal(signal.SIGINT, before)
    assert nmem.ValueMemory.load(tmp_path / "m.nmem").recall([9.5]) == "b"
    assert "was saved first" in capsys.readouterr().err


def test_a_fit_that_fails_changes_nothing(monkeypatch):
    encoder = nmem.encoders.RowEncoder(CODE, components=2).fit(ROWS)
    before = encoder.encode(ROWS[0])
    monkeypatch.setattr(whitening, "evening", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        encoder.fit(ROWS + 50)
    assert encoder.encode(ROWS[0]) == before


@pytest.mark.parametrize("damage", [b"", b"x" * 9, bytes(4096)])
def test_damaged_compiled_code_is_never_read(damage, tmp_path):
    code_cache.write(path := tmp_path / "new" / "code", b"whole" * 999)
    assert code_cache.read(path) == b"whole" * 999
    path.write_bytes(path.read_bytes()[: 40 * bool(damage)] + damage)
    assert code_cache.read(path) is None
    code_cache.write(path / "below a file", b"lost")


def test_a_damaged_or_full_cache_costs_a_compilation(tmp_path):
    program = "import nmem; nmem.encoders.ShapeEncoder(nmem.CyclicCode(8, 64)).encode([1, 2, 3])"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}}
    python("-c", program, **options)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damaged := path.read_bytes()[:3000])
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); "
    python("-B", "-c", full + program, **options)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [damaged]


class Nose(nmem.CyclicNofMEncoder):
    def __init__(self, code, gain=1.0, **rest):
        super().__init__(code, **rest)
        self.gain = gain

    def features(self, value):
        return np.log1p(self.gain * np.asarray(value))


class Strict(Nose):
    def __init__(self, gain):
        super().__init__(CODE, gain)


@attrs.define(eq=False)
class Converted(nmem.CyclicNofMEncoder):
    gain: float = attrs.field(default=1.0, converter=lambda percent: percent / 100)
    features = Nose.features


class Noted(nmem.ValueMemory):
    def __init__(self, *parts, **named):
        super().__init__(*parts, **named)
        self.note = None


@pytest.mark.parametrize("nose", [Nose(CODE, 500.0), Strict(500.0), Converted(CODE, gain=5e4)])
def test_a_users_attributes_come_back(nose, tmp_path):
    memory = Noted(nose)
    memory.note = {"rooms": {"hall"}}
    memory.save(tmp_path / "m.nmem")
    loaded = Noted.load(tmp_path / "m.nmem", [type(nose)])
    assert loaded.encoder.gain == 500 and loaded.note == memory.note


@pytest.mark.parametrize(
    "gain", [lambda: 2, object(), np.ma.masked_less([1, 2], 2), collections.defaultdict(int)]
)
def test_an_attribute_that_cannot_be_kept_is_named(gain, tmp_path):
    with pytest.raises(InvalidTypeError, match="Nose.gain: cannot save"):
        Nose(CODE, gain).save(tmp_path / "nose.nmem")
    assert not [*tmp_path.iterdir()]


class Mood(enum.IntEnum):
    CALM = 1


def test_types_come_back_as_they_were(tmp_path):
    arrays = [np.arange(6).reshape(2, 3).T.astype(t) for t in ("i1", "u8", "f2", ">i4", "c8", "U3")]
    nmem.save(tmp_path / "x.nmem", [Mood.CALM, frozenset([2]), *arrays])
    mood, numbers, *loaded = nmem.load(tmp_path / "x.nmem")
    assert mood is Mood.CALM and numbers == frozenset([2])
    assert [(a.dtype, a.tolist()) for a in loaded] == [(a.dtype, a.tolist()) for a in arrays]


def test_users_text_stays_text(tmp_path, capsys):
    (tmp_path / "t.csv").write_text('x\x1b[1m,label\n1.5,\x1b[31mred\n9.5,"two\nlines\x9b"\n')
    for command in "store", "recall", "info":
        main([command, str(tmp_path / "m.nmem"), *[str(tmp_path / "t.csv")] * (command != "info")])
    said = "".join(capsys.readouterr())
    assert "\\x1b[31mred" in said and not {"\x1b", "\x9b"} & set(said)
    assert to_csv([{"=sum(a)": "=1"}]) == "'=sum(a)\n'=1\n"


def test_what_others_use_of_a_container_is_not_free(tmp_path, monkeypatch):
    files = {"max": "1000000", "current": "950000", "stat": "anon 9\ninactive_file 100000\n"}
    for name, text in files.items():
        (tmp_path / f"memory.{name}").write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    assert machine.free_memory() == 150_000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_counts():
    program = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n"
    program += "from nmem.core import machine; print(machine.free_memory())"
    assert int(python("-c", program).stdout) < 2**32


@pytest.mark.parametrize("kind", ["images", "sounds"])
def test_an_array_past_the_limit_is_refused_before_it_is_copied(kind):
    key = np.broadcast_to(np.uint8(1), (2**15, 2**14) if kind == "images" else 2**29)
    with pytest.raises(LimitError, match="limited to 268,435,456"):
        nmem.ValueMemory(kind=kind).store(key if kind == "images" else (key, 8000), "big")


def test_weights_stay_accurate_among_large_counts():
    rng = np.random.default_rng(0)
    keys = rng.poisson(rng.uniform(0, 8, 300), (40, 300))
    together, targets = 25_000 * keys.T @ keys, 25_000 * keys.T @ np.eye(40, 3)
    triangle, penalty = together[np.tril_indices(300)].astype(np.int32), 0.01 * (keys**2).sum() / 40
    weights = ridge.solve(triangle, np.arange(300), targets, penalty, 10**6)
    exact = np.linalg.solve(together + penalty * np.eye(300), targets)
    assert np.linalg.norm(weights - exact) < 1e-4 * np.linalg.norm(exact)


def test_counts_stop_at_their_limit(monkeypatch):
    memory = nmem.ValueMemory()
    monkeypatch.setattr(counts, "_LARGEST_COUNT", 3)
    memory.store_many(["again"] * 3, [1] * 3)
    with pytest.raises(LimitError, match="after 3 lessons"):
        memory.store("again", 1)
    assert memory.memory.usage.pairs == 3


def test_equal_labels_of_two_types_are_one_class():
    model = MemoryClassifier().partial_fit(ROWS[:2], [0, 1]).partial_fit(ROWS[2:4], [1.0, 2.0])
    assert model.predict(ROWS[:4]).tolist() == [0, 1, 1, 2] and len(model.labels_.labels) == 3
