"""Parameters for each neuron, delays for each synapse, the modulator, probes and compiling."""

import attrs
import numpy as np
import pytest
from support import HOSTS, python

import nmem
from nmem.backends.numba.parts import program
from nmem.errors import BackendError

CODE = nmem.CyclicCode(n=10, m=20)
FEED = {"key": CODE.random_patterns(1)[0]}
DELAYS = np.random.default_rng(0).integers(0, 60, (20, 4)) / 10


@attrs.frozen
class Rewarded(nmem.LearningRule):
    rate: float = 0.01

    def initial(self):
        return {"w": 5.0, "trace": 0.0}

    def on_post(self, synapse, event):
        synapse.trace += 1.0

    def on_cycle(self, synapse, duration, modulator):
        synapse.w += self.rate * modulator * synapse.trace


def network(synapse=None, threshold=30.0, delay=0.0):
    net = nmem.Network().add(key=nmem.Input(CODE), cells=nmem.LIFPopulation(4, v_thresh=threshold))
    return net.connect("key", "cells", synapse or nmem.StaticSynapse(5.0), delay=delay)


def fired(net, backend="numba"):
    spikes = net.lower(backend).run(FEED, 2)["cells"]
    return [spikes.times[spikes.channels == neuron].round(1).tolist() for neuron in range(4)]


@pytest.mark.parametrize("backend", HOSTS)
def test_each_neuron_fires_as_it_would_with_its_threshold_alone(backend):
    each = [20.0, 30.0, 40.0, 500.0]
    found = fired(network(threshold=each), backend)
    assert found == [fired(network(threshold=one), backend)[0] for one in each]
    assert found[0] and not found[3]


@pytest.mark.parametrize("backend", HOSTS)
def test_each_synapse_has_its_own_delay(backend):
    found = fired(network(delay=np.tile([0, 0.5, 2, 7], (20, 1))), backend)
    assert [times[0] - found[0][0] for times in found] == pytest.approx([0, 0.5, 2, 7])


def test_all_of_it_together_agrees_on_both_hosts_and_saves_midway(tmp_path):
    outcomes = []
    for backend in HOSTS:
        net = network(Rewarded(), [20.0, 30.0, 40.0, 50.0], DELAYS)
        sim = net.probe("cells").probe("cells", "trace").probe("cells", "g_exc")
        sim = sim.probe("cells", "w").lower(backend)
        sim.run(FEED, 2)
        assert (net.weights("cells") == 5).all()
        sim.save(tmp_path / "run.nmem")
        sim = nmem.Simulation.load(tmp_path / "run.nmem", backend=backend, custom=[Rewarded])
        outcomes.append(sim.run(FEED, 2, modulator=-1.0))
        assert outcomes[-1].state("cells", "w")[-1].max() < 5
    assert outcomes[0]["cells"] == outcomes[1]["cells"]
    for name in "trace", "g_exc":
        first, second = (each.state("cells", name) for each in outcomes)
        assert first.any() and first == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(
    ("net", "name"),
    [
        (network(threshold=[20.0, 30.0, 40.0, 50.0]), "v_thresh"),
        (network(delay=DELAYS), "delay"),
        (network().probe("cells", "g_exc"), "g_exc"),
    ],
)
def test_pynn_refuses_by_name(net, name):
    with pytest.raises(BackendError, match=name):
        net.lower("spinnaker.model")


def test_a_changed_parameter_compiles_nothing(monkeypatch):
    network(Rewarded()).lower().run(FEED)
    monkeypatch.setattr(program, "_engine", None)
    net = network(Rewarded(rate=0.5), threshold=25.0)
    net.lower().run(FEED, 2, modulator=1.0)
    assert net.weights("cells").min() > 5


def test_a_second_process_never_runs_a_stale_part(tmp_path):
    script = """
import nmem
def level(): return {}
class Own(nmem.LIFPopulation):
    def step(self, cell, dt): cell.v = level()
sim = nmem.Network(cycle=1, dt=0.1).add(cells=Own(1)).probe("cells", "voltage").lower()
print(sim.run().voltage("cells").max())
"""
    for level in 1.0, 2.0:
        (tmp_path / "own.py").write_text(script.format(level))
        assert float(python(tmp_path / "own.py").stdout) == level
