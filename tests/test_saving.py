import errno
import os
import pickle
import signal
import struct
import time
import zlib

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CODE, HOSTS, ROOT, TINY, holds, joined, noisy_network, pairs, trained

import nmem
from nmem.errors import FileError, InvalidTypeError
from nmem.files import container


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "memory.nmem"
    trained(TINY, 3)[0].save(path)
    return path, path.read_bytes()


@given(
    n=st.integers(1, 20),
    sizes=st.tuples(st.integers(20, 90), st.integers(20, 90)),
    preset=st.sampled_from(["balanced", "capacity", "robust", "paper"]),
    seed=st.integers(0, 2**62),
    cut=st.integers(0, 4),
)
def test_a_loaded_memory_learns_on_as_if_it_had_never_been_saved(
    saved, n, sizes, preset, seed, cut
):
    codes, path = [nmem.CyclicCode(n, m) for m in sizes], saved[0].with_name("round.nmem")
    keys, values = (code.random_patterns(4, seed) for code in codes)
    memory = nmem.AssociativeMemory(*codes, preset, seed, rated_share=1, tau_m=9.0)
    memory.store_many(keys[:cut], values[:cut])
    memory.save(path)
    loaded = nmem.AssociativeMemory.load(path)
    for each in memory, loaded:
        each.store_many(keys[cut:], values[cut:])
        each.forget(keys[0], values[0])
    assert np.array_equal(loaded.synapses(), memory.synapses())
    assert (loaded.usage, loaded.parameters) == (memory.usage, memory.parameters)


@pytest.mark.parametrize("backend", HOSTS)
def test_a_run_saved_with_spikes_in_flight_carries_on_each_time_it_is_loaded(backend, tmp_path):
    (key,), (data,) = pairs(TINY, 1)
    inputs = {"key": key, "teacher": data}
    sim = noisy_network().connect("key", "memory", delay=7.0).lower()
    sim.run(inputs, duration=41.3)
    sim.save(tmp_path / "run.nmem")
    expected = joined([sim.run(inputs, 5)], "memory")
    for _ in range(2):
        loaded = nmem.Simulation.load(tmp_path / "run.nmem", backend)
        assert joined([loaded.run(inputs, 5)], "memory") == expected
        assert np.array_equal(loaded["memory"].synapses(), sim["memory"].synapses())


@given(steps=st.integers(1, 500))
def test_a_run_with_stages_and_loops_can_be_saved_at_any_step(saved, steps):
    (key,), (data,) = pairs(TINY, 1)
    inputs, path = {"key": key.repeat(3), "teacher": data}, saved[0].with_name("loop.nmem")
    net = noisy_network().add(echo=nmem.JitterStage(0.2), tap=nmem.Input(TINY))
    net.connect("memory", ["echo", "tap"]).connect("echo", "memory", delay=5.0)
    sim = net.connect("tap", "teacher", delay=17.0).lower()
    sim.run(inputs, duration=steps / 10)
    sim.save(path)
    expected, got = (each.run(inputs, 3) for each in (sim, nmem.Simulation.load(path)))
    assert all(got[name] == expected[name] for name in ("memory", "echo", "tap"))


@attrs.frozen
class Shift(nmem.Stage):
    by: int

    def transform(self, spikes, rng):
        return nmem.Spikes(
            (spikes.channels + self.by) % spikes.size, spikes.times, spikes.size, spikes.duration
        )


def test_a_users_own_class_is_loaded_only_when_it_is_handed_over(tmp_path):
    path = tmp_path / "net.nmem"
    noisy_network().add(shift=Shift(3)).connect("key", "shift").save(path)
    with pytest.raises(FileError, match=r"custom=\[Shift\]"):
        nmem.load(path)
    assert nmem.Network.load(path, custom=[Shift])["shift"] == Shift(3)
    with pytest.raises(InvalidTypeError, match="lambda"):
        nmem.Network().add(f=nmem.FunctionStage(lambda spikes: None)).save(path)
    assert "shift" in nmem.load(path, [Shift]).graph


def test_a_file_cannot_name_code_to_run(tmp_path):
    for tree in (
        {"class": "os.system", "fields": {}},
        {"custom": "eval", "fields": {}},
        {"function": "exit"},
    ):
        container.write(tmp_path / "crafted.nmem", tree, [])
        with pytest.raises(FileError):
            nmem.load(tmp_path / "crafted.nmem")


@given(data=st.data())
def test_a_cut_or_damaged_copy_says_which_it_is(saved, data):
    path, whole = saved[0].with_name("copy.nmem"), saved[1]
    for bound in 56, len(whole):
        at, changed = data.draw(st.integers(0, bound - 1)), bytearray(whole)
        changed[at] ^= data.draw(st.integers(1, 255))
        for contents, cause in (
            (whole[:at], "truncated"),
            (changed, "damaged"),
            (whole + b"\0", "damaged"),
        ):
            path.write_bytes(contents)
            with pytest.raises(FileError, match=f"is {cause}"):
                nmem.load(path)


@pytest.mark.parametrize(
    "contents", [b"label,x\n" * 20, pickle.dumps([1]), b"\x89PNG\r\n\x1a\n" + bytes(99)]
)
def test_a_foreign_file_says_so(contents, tmp_path):
    (tmp_path / "other").write_bytes(contents)
    with pytest.raises(FileError, match="not an nmem file"):
        nmem.load(tmp_path / "other")


def test_a_newer_file_says_so(saved, tmp_path):
    header = saved[1][:8] + struct.pack("<I", 99) + saved[1][12:52]
    (tmp_path / "newer").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + saved[1][56:])
    with pytest.raises(FileError, match="newer nmem.*version 99"):
        nmem.load(tmp_path / "newer")


def test_a_full_disk_leaves_the_previous_file(saved, monkeypatch, tmp_path):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "memory.nmem").write_bytes(saved[1])
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="memory.nmem"):
        nmem.AssociativeMemory(CODE, CODE).save(tmp_path / "memory.nmem")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [saved[1]]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_saves_killed_at_fifty_random_moments_leave_a_whole_file(tmp_path):
    memories = {count: trained(CODE, count)[0] for count in (30, 60)}
    path = tmp_path / "memory.nmem"
    memories[30].save(path)
    for pause in np.random.default_rng(0).uniform(0, 0.08, 50):
        if not (child := os.fork()):
            try:
                while True:
                    memories[60].save(path)
                    memories[30].save(path)
            finally:
                os._exit(1)
        time.sleep(pause)
        os.kill(child, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
        loaded = nmem.AssociativeMemory.load(path)
        assert np.array_equal(loaded.synapses(), memories[loaded.usage.pairs].synapses())


def test_a_file_of_format_version_1_opens_whole():
    """The file is never to be written again: it stands for what users have saved."""
    kept = nmem.load(ROOT / "tests/data/version-1.nmem")
    memory, keys, values = kept["memory"], kept["keys"], kept["values"]
    answers = memory.recall_many(keys)
    assert memory.usage.pairs == len(keys) and holds(nmem.score(answers, values), 0.8)
    assert [answer.spikes for answer in answers] == kept["answers"]
    for encoder, value, pattern in kept["encoders"]:
        assert encoder.encode(value) == pattern
    assert kept["simulation"].run(kept["inputs"], 3)["cells"] == kept["continued"]


def test_a_file_of_format_version_2_opens_whole():
    kept = nmem.load(ROOT / "tests/data/version-2.nmem")
    for memory, answers, potentiated in kept["memories"]:
        assert [answer.spikes for answer in memory.recall_many(kept["keys"])] == answers
        assert memory.usage.potentiated == potentiated > 0
    for encoder, value, pattern in kept["encoders"]:
        assert encoder.encode(value) == pattern
    assert kept["values"].recall("a wet morning") == "wet"
    assert kept["simulation"].run({"key": kept["keys"][0]}, 3)["cells"] == kept["continued"]


def test_a_file_of_format_version_4_opens_whole():
    kept = nmem.load(ROOT / "tests/data/version-4.nmem")
    assert kept["book"].recall({"room": 2, "note": "a wet morning"}) == "umbrella"
    assert [kept["agent"].step(step % 3, 1.0) for step in range(20)] == kept["actions"]
    memory, key, data = kept["episode"]
    assert nmem.score([memory.recall(key)], [data]).recall == 1 and memory.forget(key)
    assert len(kept["switched"].step({"key": True})["switch"]) == 1


def test_a_file_of_format_version_5_opens_whole():
    kept = nmem.load(ROOT / "tests/data/version-5.nmem")
    book = kept["book"]
    assert book.recall_many(["ash", "elm", "oak"]) == [1, None, 3] and book.forget("oak")
    assert book.decoder.labels == [1] and (book.horizon, book.threshold) == (50, 0.4)
    assert list(kept["predictor"].observe(9.0, 6e4)) == pytest.approx(kept["reading"])
    assert kept["imported"].lower().run({"input": kept["given"]})["output"].times.tolist() == [0.1]


def test_a_file_of_format_version_3_opens_whole():
    kept = nmem.load(ROOT / "tests/data/version-3.nmem")
    for encoder, value, pattern in kept["encoders"]:
        assert encoder.encode(value) == pattern
    assert kept["values"].recall_many(["a wet morning", "dry"]) == [("wet", 1), 2.5]
    assert kept["values"].forget("dry") and kept["values"].recall("dry") is None
    assert list(kept["predictor"].observe(3.0)) == pytest.approx(kept["reading"])
