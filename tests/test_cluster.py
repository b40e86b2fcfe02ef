import asyncio
import os
import signal
import time

import distributed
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


@pytest.mark.parametrize("preset", ["balanced", "paper", "lasting"])
def test_two_worker_processes_give_the_spikes_of_one(client, preset, tmp_path):
    whole, keys, values = trained(CODE, 6, preset, rated_share=1)
    with ShardedMemory(CODE, CODE, preset, client=client, rated_share=1) as sharded:
        sharded.store_many(keys, values)
        assert sharded.forget(keys[0], values[0]) == whole.forget(keys[0], values[0])
        assert np.array_equal(sharded.weights(), whole.weights())
        sharded.save(tmp_path / "memory.nmem")
    with ShardedMemory.load(tmp_path / "memory.nmem", client=client) as loaded:
        ours, theirs = (
            [a.spikes for a in each.recall_many(keys, best_guess=True)] for each in (loaded, whole)
        )
    assert ours == theirs and len(ours[1]) > 0
    assert nmem.AssociativeMemory.load(tmp_path / "memory.nmem").usage == whole.usage


def test_shards_fade_and_scan_as_one_process_does(client):
    whole, keys, values = trained(CODE, 30, horizon=8)
    with ShardedMemory(CODE, CODE, client=client, horizon=8) as sharded:
        sharded.store_many(keys, values)
        assert np.array_equal(sharded.synapses(), whole.synapses())
        assert sharded.usage.fading == whole.usage.fading
        ours, theirs = ([a.spikes for a in m.scan(keys[-1].repeat(3))] for m in (sharded, whole))
    assert ours == theirs and len(ours[1]) > 40


def test_a_passing_error_on_a_worker_loses_nothing(client, tmp_path):
    def fail_once():
        from nmem.memory.circuit import LocalCircuit

        def failing(*arguments):
            LocalCircuit.play = play
            raise MemoryError

        play, LocalCircuit.play = LocalCircuit.play, failing

    (key,), (data,) = pairs(CODE, 1)
    with ShardedMemory(CODE, CODE, client=client) as memory:
        memory.store(key, data)
        client.run(fail_once)
        with pytest.raises(MemoryError):
            memory.recall(key)
        memory.save(tmp_path / "memory.nmem")
    assert nmem.AssociativeMemory.load(tmp_path / "memory.nmem").recall(key).familiar


def test_shards_wait_for_their_workers_and_outlast_an_adaptive_cluster():
    (key,), (data,) = pairs(CODE, 1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        cluster.scale(2)
        with ShardedMemory(CODE, CODE, client=client, workers=2) as memory:
            memory.store(key, data)
            cluster.adapt(minimum=1, maximum=2, interval="50ms", wait_count=1)
            time.sleep(1.5)
            assert len(client.nthreads()) == 2 and memory.recall(key).familiar


def test_a_sweep_covers_the_grid(client):
    results = sweep(pow, {"base": [2, 3], "exp": [1, 2]}, client=client)
    assert [result for _, result in results] == [2, 4, 3, 9]
    assert results[1][0] == {"base": 2, "exp": 2}


def test_an_asynchronous_client_is_refused(client):
    async def attempt():
        options = {"asynchronous": True, "set_as_default": False}
        async with distributed.Client(client.scheduler.address, **options) as other:
            with pytest.raises(ValueError, match="asynchronous client"):
                ShardedMemory(CODE, CODE, client=other)

    asyncio.run(attempt())


def test_a_lost_worker_is_an_error_and_never_half_an_answer(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    (key,), (data,) = pairs(CODE, 1)
    with ShardedMemory(CODE, CODE) as memory:
        memory.store(key, data)
        processes = memory._circuit._client.run(os.getpid)
        assert set(memory._circuit._client.run(os.getenv, "NUMBA_NUM_THREADS").values()) == {"3"}
        assert all(address.startswith("tcp://127.0.0.1:") for address in processes)
        os.kill(min(processes.values()), signal.SIGKILL)
        for _ in range(2):
            with pytest.raises(BackendError, match="a worker was lost"):
                memory.recall(key)
