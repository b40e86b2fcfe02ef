"""Threads change no result, and helpers never hold a process up."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import CODE, joined, noisy_network, pairs, python, trained

from nmem.backends.numba import cells, workspace
from nmem.core import threads

BUSY = """
import os, threading, nmem
code = nmem.CyclicCode()
keys, memory = code.random_patterns(20), nmem.AssociativeMemory(code, code)
memory.store_many(keys, keys)
expected = memory.recall_many(keys)[7].spikes
assert threading.active_count() >= 2
"""


@pytest.fixture
def use_threads(monkeypatch):
    """Shares out every call, however short, between this many threads."""
    monkeypatch.setattr(cells, "_WORK_PER_THREAD", 1)
    return lambda count: monkeypatch.setattr(threads, "thread_count", lambda: count)


def everything(preset):
    """Learning and recall: in batches, singly and carried on, with every kind of probe."""
    keys, values = pairs(CODE, 70)
    net = noisy_network(preset, CODE, rated_share=1)
    memory, sim = net["memory"], net.probe("memory").probe("memory", "voltage", [0, 333]).lower()
    memory.store_many(keys[:5], values[:5])
    memory.forget(keys[1], values[1])
    results = [sim.run({"key": keys[5], "teacher": values[5]}, cycles) for cycles in (3, 17)]
    for count in 1, 3, 70:
        results += sim.run_many([{"key": key} for key in keys[:count]], 2, learn=False)
    voltage = np.concatenate([result.voltage("memory") for result in results])
    return joined(results, "memory"), voltage.tobytes(), memory._circuit.matrix.table.tobytes()


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_any_number_of_threads_gives_the_same(preset, use_threads):
    use_threads(1)
    expected = everything(preset)
    assert expected[0]
    for count in 2, 3, 7:
        use_threads(count)
        assert everything(preset) == expected


def test_callers_who_compete_for_the_helpers_get_their_own_answers(use_threads):
    def answers(count):
        memory, keys, _ = trained(CODE, count)
        return [memory.recall(key).spikes for key in keys]

    use_threads(2)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answers, range(30, 36))) == list(map(answers, range(30, 36)))


def test_running_out_of_memory_on_any_thread_is_reported(use_threads, monkeypatch):
    class Full(workspace.Pile):
        def __init__(self, kind):
            super().__init__(kind)
            self._struct.item_bytes = 2**45  # so that it cannot grow

    use_threads(2)
    memory, keys, values = trained(CODE, 20)
    other = memory.copy()
    with monkeypatch.context() as patch, pytest.raises(MemoryError, match="no memory left"):
        patch.setattr(workspace, "Pile", Full)
        other.recall_many(keys)
    assert other.recall(keys[3]).spikes == memory.recall(keys[3]).spikes


def test_an_error_on_a_helper_is_raised_to_the_caller():
    reached = threading.Event()

    def fail(share):
        reached.set()
        raise KeyError("its own cause")

    with pytest.raises(KeyError, match="its own cause"):
        threads.share_out([lambda share: reached.wait(60), fail], 2)


def test_a_program_can_end_while_helpers_are_busy():
    program = """
def recall_for_ever():
    while True:
        memory.recall_many(keys)
threading.Thread(target=recall_for_ever, daemon=True).start()
print(memory.recall(keys[7]).spikes == expected)
"""
    done = python("-c", BUSY + program, env=os.environ | {"NUMBA_NUM_THREADS": "2"})
    assert done.stdout == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_helpers_of_its_own():
    program = """
if os.fork():
    raise SystemExit(os.wait()[1] != 0)
print(memory.recall_many(keys)[7].spikes == expected, threading.active_count())
"""
    done = python("-c", BUSY + program, env=os.environ | {"NUMBA_NUM_THREADS": "2"})
    assert done.stdout == "True 2\n"
