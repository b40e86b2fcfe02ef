"""sPyNNaker itself, on its virtual board, and on data in its own formats."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import TINY, needs_spinnaker, python, trained

import nmem
from nmem.backends.pynn.model import Readout
from nmem.backends.pynn.process import Isolation
from nmem.backends.spinnaker import config, target
from nmem.deploy import dry_run
from nmem.errors import BackendError, NmemWarning

pytestmark = needs_spinnaker


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """No configuration of this machine's is seen, and reports stay within the test's folder."""
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "XDG_CONFIG_HOME", "XDG_CONFIG_DIRS":
        (tmp_path / name).mkdir()
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("NMEM_REPORTS", str(tmp_path / "reports"))
    return tmp_path


def test_the_learning_network_maps_on_stock_binaries_at_the_users_slower_pace(home):
    (home / "XDG_CONFIG_DIRS/.spynnaker.cfg").write_text("[Machine]\ntimeScaleFactor = 100\n")
    code = nmem.CyclicCode(n=24, m=120, cycle=14.0, dt=0.07)
    report = dry_run(nmem.AssociativeMemory(code, code, "onchip"), pairs=2)
    learning = report.learning
    assert "synapses_stdp_mad_recurrent_dual_fsm_multiplicative.aplx" in learning.binaries
    assert learning.time_scale == 100 and learning.seconds == pytest.approx(2 * 90, rel=0.1)
    assert report.forecast.recall == pytest.approx(report.forecast.host_recall, abs=0.03)
    assert len(list(home.glob("reports/*/log.txt"))) == 2


def test_settings_are_read_as_spynnaker_reads_them(home):
    (home / "HOME/.spynnaker.cfg").write_text("[Machine]\nmachine_spec_file = site.cfg\n")
    (home / "site.cfg").write_text("[Machine]\nvirtual_board = True\ntime_scale_factor = 9\n")
    with pytest.raises(BackendError, match="executes nothing"):
        config.real_board()
    assert (config.time_scale(4), config.time_scale(12)) == (9, 12)
    (home / "spynnaker.cfg").write_text("[Machine]\ntime_scale_factor = 20\n")
    assert config.time_scale(4) == 20
    (home / "XDG_CONFIG_DIRS/.spynnaker.cfg").touch()
    with pytest.raises(BackendError, match="takes one configuration"):
        config.real_board()


def test_a_failure_gives_its_own_cause_and_keeps_the_log_without_the_settings(home, monkeypatch):
    monkeypatch.delenv("NMEM_REPORTS")
    monkeypatch.setattr("tempfile.tempdir", str(home))
    program = "import atexit; atexit.register(print, 'a warning, again'); raise KeyError('cause')"
    with (
        pytest.raises(BackendError, match="KeyError: 'cause'. Its log is in"),
        Isolation("spinnaker", config.VIRTUAL) as apart,
    ):
        apart.call(exec, program)
    assert [path.name for path in home.glob("nmem-*/*")] == ["log.txt"]


def test_a_spoilt_run_warns_with_the_counts(monkeypatch):
    troubles = {"packets lost": 1200, "inputs saturated": 3}
    monkeypatch.setattr(config, "real_board", lambda: config.VIRTUAL)
    monkeypatch.setattr(target.Isolation, "call", lambda *_: (Readout({}, {}), troubles))
    memory, keys, _ = trained(TINY, 1)
    with pytest.warns(NmemWarning, match="1,200 packets lost, 3 inputs saturated.*reports are in"):
        memory.recall(keys[0], backend="spinnaker")


def test_a_boards_spikes_weights_and_counters_are_read_from_spynnakers_formats(home):
    (home / "HOME/.spynnaker.cfg").write_text(config.VIRTUAL[".spynnaker.cfg"])
    python(__file__.replace("test_spinnaker_board", "board_formats"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_reaches_spynnakers_shutdown_and_leaves_no_process(home, number):
    program = """if True:
        import signal, nmem.deploy
        signal.signal(signal.SIGINT, signal.default_int_handler)
        code = nmem.CyclicCode(m=2000)
        net = nmem.Network().add(key=nmem.Input(code), cells=nmem.LIFPopulation(code.m))
        nmem.deploy.dry_run(net.connect("key", "cells", nmem.StaticSynapse([[0.01] * 2000] * 2000)))
    """
    parent = subprocess.Popen([sys.executable, "-c", program], start_new_session=True)

    def log():
        return "".join(path.read_text() for path in home.glob("reports/*/log.txt"))

    while "Starting execution process" not in log():
        assert parent.poll() is None
        time.sleep(0.05)
    (child,) = psutil.Process(parent.pid).children()
    os.killpg(parent.pid, number)  # as a terminal does
    assert parent.wait(60) == -number
    while number == signal.SIGKILL and child.is_running() and child.status() != "zombie":
        time.sleep(0.05)
    assert "sPyNNaker has shut down" in log()
    assert number == signal.SIGKILL or not child.is_running()


def test_headroom_is_that_of_real_traffic():
    net = nmem.Network().add(key=nmem.Input(nmem.CyclicCode(1, 1)), after=nmem.LIFPopulation(10))
    net.add(volley=nmem.LIFPopulation(100, tau_exc=0.1))
    net.connect("key", "volley", nmem.StaticSynapse(400.0))
    net.connect("volley", "after", nmem.StaticSynapse(np.full((100, 10), 0.05)))
    after = dry_run(net).populations[-1]
    assert after.events_per_step == 1000 and 2 <= after.headroom <= 4
