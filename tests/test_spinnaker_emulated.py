"""sPyNNaker's binaries, on emulated cores. `make sweep` tries many more networks."""

import pytest
from support import needs_emulator, trained

import nmem
from nmem.backends.spinnaker import fitting
from nmem.backends.spinnaker.target import EmulatedBoard
from nmem.errors import BackendError, NmemWarning

pytestmark = needs_emulator
CODE = nmem.CyclicCode(n=30, m=128)


def test_the_binaries_recall_as_the_model_does():
    (memory, keys, _), shares = trained(CODE, 2), []
    board = EmulatedBoard(shares.append)
    nmem.backends.register("watched", board.executor)
    real, model = (memory.recall(keys[0], backend=on) for on in ("watched", "spinnaker.model"))
    assert nmem.score([real], [model.pattern], tolerance=0.1).recall > 0.95
    assert len(real.spikes) == pytest.approx(len(model.spikes), abs=2) and len(real.spikes) > 50
    assert all(0 < core.peak < 1 for core in board.reports[0].loads) and shares == sorted(shares)


def test_a_long_loop_fits_its_delay_core_and_late_packets_warn(monkeypatch):
    code = nmem.CyclicCode(n=10, m=256, dt=1.0)
    net = nmem.Network().add(key=nmem.Input(code), cells=nmem.LIFPopulation(code.m))
    each_to_its_own = {"via": nmem.StaticSynapse(40.0), "connectivity": nmem.OneToOne()}
    net.connect("key", "cells", **each_to_its_own)
    net.connect("cells", "cells", delay=150.0, **each_to_its_own)
    nmem.backends.register("late", EmulatedBoard(packet_delay=6).executor)
    with pytest.warns(NmemWarning, match="late"):
        net.lower("late").run({"key": code.random_patterns(1)[0]}, cycles=2)

    monkeypatch.setattr(fitting, "_DELAY_BYTES", 2**20)
    with pytest.raises(BackendError, match=r"Delay extension.*crashed.*allocate.*size \d+ bytes"):
        net.lower("spinnaker.emulated").run({"key": code.random_patterns(1)[0]}, cycles=2)


@pytest.mark.filterwarnings("error::nmem.errors.NmemWarning")
def test_the_dearest_lesson_fits_its_tick_and_teaches_as_the_host_does():
    """A row of synapses costs most when most of its neurons are taught. The step is coarse."""
    codes = nmem.CyclicCode(m=800, dt=1.0), nmem.CyclicCode(n=48, m=64, dt=1.0)
    board, raised = EmulatedBoard(), []
    nmem.backends.register("taught", board.executor)
    for backend in "numba", "taught":
        memory = nmem.AssociativeMemory(*codes, "onchip")
        memory.store(*(code.random_patterns(1)[0] for code in codes), backend=backend)
        raised.append((memory.weights() > 0).sum())
    assert raised[1] == pytest.approx(raised[0], rel=0.1)
    assert max(core.peak for core in board.reports[0].loads) < 1


def test_with_no_board_named_nothing_is_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "XDG_CONFIG_HOME", "XDG_CONFIG_DIRS":
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(BackendError, match="spynnaker.cfg"):
        nmem.Network().add(key=nmem.Input(CODE)).lower("spinnaker")
