"""Copies, other processes, quotas, and commands that race."""

import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from support import CODE, noisy_network, pairs, python, trained

import nmem
from nmem import errors
from nmem.cli import main
from nmem.core import machine

KINDS = [{}, {"horizon": 9}, {"preset": "lasting"}, {"preset": "onchip"}]


def mapped(item, path, mode):
    joblib.dump(item, path)
    return joblib.load(path, mmap_mode=mode)


def taught_further(memory):
    keys, values = pairs(CODE, 3, seed=9)
    memory.store_many(keys, values)
    return [answer.spikes for answer in memory.recall_many(keys)]


@pytest.mark.parametrize("options", KINDS)
def test_a_copy_of_any_kind_learns_alike_and_apart(options, tmp_path):
    memory = trained(CODE, 2, **options)[0]
    copies = [pickle.loads(pickle.dumps(memory)), copy.deepcopy(memory)]
    copies += [mapped(memory, tmp_path / mode, mode) for mode in ("r", "r+", "c")]
    outcomes = [*map(taught_further, copies)]
    assert memory.usage.pairs == joblib.load(tmp_path / "r+").usage.pairs == 2
    assert outcomes == [taught_further(memory)] * len(copies)


def test_a_running_simulation_is_copied_with_its_state(tmp_path):
    inputs = dict(zip(("key", "teacher"), noisy_network()["key"].code.random_patterns(2)))
    sim = noisy_network().lower()
    sim.run(inputs, duration=30.5)
    copies = copy.deepcopy(sim), mapped(sim, tmp_path / "sim", "r")
    assert [each.run(inputs, 9)["memory"] for each in copies] == [sim.run(inputs, 9)["memory"]] * 2


def test_every_public_result_and_error_pickles(stored):
    memory, keys, _ = stored
    answer, result = memory.recall(keys[0]), noisy_network().lower().step()
    assert pickle.loads(pickle.dumps(answer)).pattern == answer.pattern
    assert pickle.loads(pickle.dumps(result))["noise"] == result["noise"]
    assert vars(pickle.loads(pickle.dumps(memory.usage))) == vars(memory.usage)
    for kind in (each for each in vars(errors).values() if isinstance(each, type)):
        error = kind(3, 7) if kind is errors.StoreInterrupted else kind("why")
        assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_workers_of_joblib_store_into_what_they_are_sent():
    memory = trained(CODE, 2)[0]

    def work(own):
        own.store(*own.key_code.random_patterns(2, seed=5))
        return own.usage.pairs

    assert joblib.Parallel(2, max_nbytes=1000)(map(joblib.delayed(work), [memory] * 2)) == [3, 3]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_while_another_thread_recalls_can_recall(stored):
    (memory, keys, _), done = stored, threading.Event()

    def keep_recalling():
        while not done.is_set():
            memory.recall_many(keys * 10)

    (thread := threading.Thread(target=keep_recalling)).start()
    try:
        for _ in range(5):
            child = multiprocessing.get_context("fork").Process(
                target=lambda: os._exit(not memory.recall_many(keys * 10)[0].familiar), daemon=True
            )
            child.start()
            child.join(60)
            assert child.exitcode == 0
    finally:
        done.set()
        thread.join()


def test_with_the_compiler_off_the_error_names_the_reference():
    program = """if True:
        import nmem
        try:
            nmem.Network(cycle=1, dt=1).add(cells=nmem.LIFPopulation(1)).lower()
        except nmem.errors.BackendError as error:
            print(error)
    """
    assert "reference" in python("-c", program, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).stdout


@pytest.mark.parametrize(
    "files",
    [
        {"job/cpu.max": "50000 100000", "memory.max": "1000"},
        {
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1000",
        },
    ],
)
def test_a_containers_quotas_count(files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": "0::/job\n"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert (machine.cores(), machine.free_memory()) == (1, 0)


def test_a_changed_seed_gives_the_same_patterns_after_a_save(tmp_path):
    names = nmem.LabelEncoder(CODE).fit(["cat"])
    names.seed = 5
    names.save(tmp_path / "names.nmem")
    assert nmem.load(tmp_path / "names.nmem").encode("cat") == names.encode("cat")


def test_racing_commands_lose_no_pair(tmp_path):
    """Each process stores ten times, starting with no file."""
    program = "import sys, nmem.cli; sys.exit(max(nmem.cli.main(sys.argv[1:]) for _ in range(10)))"
    racers = []
    for name in "ab":
        rows = np.random.default_rng(ord(name)).random((2, 3))
        (tmp_path / name).write_text(
            "\n".join(["x,y,z,label", *(f"{x},{y},{z},{name}" for x, y, z in rows)])
        )
        command = [
            sys.executable,
            "-c",
            program,
            "store",
            "m.nmem",
            name,
            "--n",
            "50",
            "--m",
            "500",
        ]
        racers.append(subprocess.Popen(command, cwd=tmp_path))
    assert [racer.wait(120) for racer in racers] == [0, 0]
    assert nmem.ValueMemory.load(tmp_path / "m.nmem").memory.usage.pairs == 40
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "m.nmem"]
    assert main(["info", str(tmp_path / "m.nmem")]) == 0
