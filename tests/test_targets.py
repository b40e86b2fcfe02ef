"""PyNN and SpiNNaker. Only NEST executes; sPyNNaker maps on its virtual board."""

import importlib.util

import numpy as np
import pytest
from support import CODE, TINY, holds, needs_nest, needs_spinnaker, noisy_network, pairs, trained

import nmem
from nmem.backends.spinnaker import config
from nmem.deploy import dry_run
from nmem.errors import BackendError, MissingExtraError, NmemWarning


def into_cells(synapse, size=2, n=1):
    net = nmem.Network().add(
        key=nmem.Input(nmem.CyclicCode(n, size)), cells=nmem.LIFPopulation(size)
    )
    return net.connect("key", "cells", synapse)


@needs_nest
def test_a_memory_on_a_target_learns_on_the_host_and_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (keys, values), memory = pairs(CODE, 3), nmem.AssociativeMemory(CODE, CODE, backend="pynn.nest")
    with pytest.warns(NmemWarning, match="learning runs on the host"):
        memory.store_many(keys, values)
    assert holds(nmem.score(memory.recall_many(keys), values), 0.9)
    assert not list(tmp_path.iterdir())


@needs_nest
def test_a_missing_rise_time_is_made_up_for():
    memory, keys, values = trained(CODE, 5, tau_rise=0.2)
    host, target = (
        nmem.score(memory.recall_many(keys, backend=b), values) for b in ("numba", "pynn.nest")
    )
    assert (target.recall, target.precision) == pytest.approx(
        (host.recall, host.precision), abs=0.03
    )


@needs_nest
def test_a_stage_that_is_sent_nothing_runs_on_a_target():
    net = into_cells(nmem.StaticSynapse(1.0)).add(
        blur=nmem.JitterStage(1), after=nmem.LIFPopulation(2)
    )
    net.connect("cells", "blur").connect("blur", "after", nmem.StaticSynapse(np.eye(2)))
    assert len(net.lower("pynn.nest").step()["after"]) == 0


@needs_nest
def test_what_a_target_lacks_is_refused_with_the_way_round():
    (key,), (data,) = pairs(TINY, 1)
    with pytest.raises(BackendError, match="'memory.cells' is being taught; train on numba"):
        noisy_network().lower("pynn.nest").run({"key": key, "teacher": data})
    with pytest.raises(BackendError, match="'memory.cells' would learn.*learn=False"):
        noisy_network("paper").lower("pynn.nest").run({"key": key})
    looped = noisy_network().add(blur=nmem.JitterStage(1)).connect("memory", "blur")
    with pytest.raises(BackendError, match="loop through .* a voltage is probed"):
        looped.connect("blur", "memory", delay=1.0).probe("memory", "voltage").lower("pynn.nest")


@needs_spinnaker
def test_two_chained_memories_with_noise_map():
    net = nmem.Network().add(first=trained(CODE, 5)[0], second=trained(CODE, 3)[0])
    net.add(noise=nmem.PoissonNoiseSource(CODE.m, 0.25)).connect("noise", "first")
    report = {each.name: each for each in dry_run(net.connect("first", "second")).populations}
    for name in "first", "second":
        cells = report[f"{name}.cells"]
        assert cells.relative_error < 0.01 and cells.weights_lost == 0
        assert cells.synapses < CODE.m**2 / 10


@needs_spinnaker
def test_a_memory_behind_a_host_stage_is_mapped_with_its_synapses():
    second = trained(TINY, 3)[0]
    net = nmem.Network().add(first=trained(TINY, 3)[0], blur=nmem.JitterStage(0.1), second=second)
    report = dry_run(net.connect("first", "blur").connect("blur", "second"))
    assert report.populations[-1].synapses > np.count_nonzero(second.synapses())


@needs_spinnaker
def test_a_weight_lost_in_quantising_is_reported():
    (cells,) = dry_run(into_cells(nmem.StaticSynapse([[0.00002, 0.075], [0, 0.075]]))).populations
    assert cells.synapses == 3
    assert 0.01 < cells.relative_error <= 1 and 0 < cells.weight_error <= 0.00002


@needs_spinnaker
def test_past_the_boards_limits_is_refused_before_mapping(monkeypatch):
    monkeypatch.setattr(config, "real_board", lambda: config.VIRTUAL)
    net = into_cells(nmem.StaticSynapse(1.0, one_to_one=True), size=200)
    with pytest.raises(BackendError, match="'cells/input 0' sends 200 spikes in one step"):
        net.lower("spinnaker").run({"key": nmem.Spikes(range(200), np.ones(200), 200, 10)})


@needs_spinnaker
@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (None, "no SpiNNaker board"),
        ("[Machine]\nvirtual_board = True\nversion = 5\n", "executes nothing"),
    ],
)
def test_a_recall_needs_a_real_board(config, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "XDG_CONFIG_HOME", "XDG_CONFIG_DIRS":
        monkeypatch.setenv(name, str(tmp_path))
    if config:
        (tmp_path / ".spynnaker.cfg").write_text(config)
    memory, keys, _ = trained(TINY, 1)
    with pytest.raises(BackendError, match=cause):
        memory.recall(keys[0], backend="spinnaker")
    assert [path.read_text() for path in tmp_path.iterdir()] == [config] * bool(config)


@pytest.mark.parametrize(("backend", "extra"), [("spinnaker", "spinnaker"), ("pynn.nest", "nest")])
def test_a_missing_extra_says_how_to_install_it(backend, extra, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match=rf'pip install "\.\[{extra}\]"'):
        noisy_network().lower(backend)
