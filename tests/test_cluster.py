import os
import signal

import numpy as np
import pytest
from support import CODE, pairs, trained

import nmem
from nmem.cluster import ShardedMemory, sweep
from nmem.cluster.connection import connected
from nmem.errors import BackendError


@pytest.fixture(scope="module")
def client():
    with connected(None, workers=2) as opened:
        yield opened


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_two_worker_processes_give_the_spikes_of_one(client, preset, tmp_path):
    whole, keys, values = trained(CODE, 6, preset, rated_share=1)
    with ShardedMemory(CODE, CODE, preset, client=client, rated_share=1) as sharded:
        sharded.store_many(keys, values)
        assert sharded.forget(keys[0], values[0]) == whole.forget(keys[0], values[0])
        assert np.array_equal(sharded.synapses(), whole.synapses())
        sharded.save(tmp_path / "memory.nmem")
    with ShardedMemory.load(tmp_path / "memory.nmem", client=client) as loaded:
        ours, theirs = (
            [a.spikes for a in each.recall_many(keys, best_guess=True)] for each in (loaded, whole)
        )
    assert ours == theirs and len(ours[1]) > 0
    assert nmem.AssociativeMemory.load(tmp_path / "memory.nmem").usage == whole.usage


def test_a_sweep_covers_the_grid(client):
    results = sweep(pow, {"base": [2, 3], "exp": [1, 2]}, client=client)
    assert [result for _, result in results] == [2, 4, 3, 9]
    assert results[1][0] == {"base": 2, "exp": 2}


def test_a_lost_worker_is_an_error_and_never_half_an_answer():
    (key,), (data,) = pairs(CODE, 1)
    with ShardedMemory(CODE, CODE) as memory:
        memory.store(key, data)
        processes = memory._circuit._client.run(os.getpid)
        assert all(address.startswith("tcp://127.0.0.1:") for address in processes)
        os.kill(min(processes.values()), signal.SIGKILL)
        for _ in range(2):
            with pytest.raises(BackendError, match="a worker was lost"):
                memory.recall(key)
