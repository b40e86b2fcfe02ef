"""Neurons, fixed synapses, delays and loops."""

from typing import Any

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nmem
from nmem.conformance.support import (
    BRIEF,
    STRONG,
    Suite,
    fed,
    joined,
)


class Deaf(nmem.LIFPopulation):
    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        pass


class Circuits(Suite):
    def test_times_on_and_off_the_grid_reach_the_nearest_step(self) -> None:
        on, off = np.arange(1000) * 0.1, np.arange(13) * 100 / 13
        spikes = nmem.Spikes(np.arange(1013), [*on, *off], 1013, 100)
        fired = fed(1013, **BRIEF).lower(self.backend).run({"key": spikes})["cells"]
        times = fired.times[np.argsort(fired.channels)]
        assert times.tolist() == [*np.round(on, 1), *np.round(off, 1)]

    def test_two_spikes_in_one_step_both_count_and_a_silent_channel_stays_silent(self) -> None:
        net = fed(3, nmem.StaticSynapse(0.5, one_to_one=True)).probe("cells", "voltage")
        result = net.lower(self.backend).run({"key": nmem.Spikes([0, 1, 1], [1, 1, 1.04], 3, 10)})
        once, twice, silent = result.voltage("cells").max(axis=0)
        assert twice == pytest.approx(2 * once, rel=0.02)
        assert once > 1 and silent == pytest.approx(0, abs=1e-9)

    def test_no_input_gives_empty_trains(self) -> None:
        result = fed(3).lower(self.backend).run(cycles=1)
        assert len(result["cells"]) == len(result["key"]) == 0
        assert result["cells"].duration == 35

    @pytest.mark.parametrize("rise", [0.0, 0.2])
    def test_the_neuron_follows_its_equation(self, rise: float) -> None:
        if rise:
            self.requires("rise")
        cell: dict[str, Any] = {
            "tau_m": 15.0,
            "tau_rise": rise,
            "tau_exc": 3.0,
            "tau_inh": 2.0,
            "v_rest": -5.0,
        }
        cell |= {"e_exc": 240.0, "e_inh": -200.0}
        excite, inhibit = np.array([1.0, 2.5, 2.6, 9.0, 14.0]), np.array([4.0, 12.0])
        net = fed(1, nmem.StaticSynapse(0.7), **cell).add(brake=nmem.Input(nmem.CyclicCode(1, 1)))
        net.connect("brake", "cells", nmem.StaticSynapse(0.9, inhibitory=True)).probe(
            "cells", "voltage"
        )
        trains = {"key": excite, "brake": inhibit}
        inputs = {name: nmem.Spikes(0 * times, times, 1, 30) for name, times in trains.items()}
        simulated = net.lower(self.backend).run(inputs).voltage("cells")[:, 0]

        def shape(age: np.ndarray, fall: float) -> np.ndarray:
            return np.exp(-age / fall) - (np.exp(-age / rise) if rise else 0)

        peaks = {fall: shape(np.linspace(0, 5, 5001), fall).max() for fall in (3.0, 2.0)}

        def slope(t: float, v: float) -> float:
            exc = 0.7 * shape(t - excite[excite <= t], 3.0).sum() / peaks[3.0]
            inh = 0.9 * shape(t - inhibit[inhibit <= t], 2.0).sum() / peaks[2.0]
            return (-5 - v) / 15 + (exc * (240 - v) + inh * (-200 - v)) / 30

        times = np.linspace(0.1, 30, 300)
        exact = solve_ivp(slope, (0, 30), [-5.0], t_eval=times, max_step=0.02, rtol=1e-8).y[0]
        assert exact.max() > 20
        assert abs(simulated - exact).max() < (0.3 if "exact arithmetic" in self.lacks else 0.02)

    def test_a_neuron_stays_at_reset_while_refractory(self) -> None:
        net = fed(1, nmem.StaticSynapse(400.0), tau_exc=1000.0, tau_refrac=2.0)
        fired = net.lower(self.backend).run({"key": nmem.Spikes([0], [1.0], 1, 10)})["cells"]
        assert fired.times.tolist() == [1, 3, 5, 7, 9]

    @pytest.mark.parametrize("longest", [25.0, 40.0])
    def test_fan_in_fan_out_and_delays(self, longest: float) -> None:
        if longest > 25:
            self.requires("long delays")
        net = fed(2, delay=1.5, **BRIEF)
        net.add(near=nmem.LIFPopulation(2, **BRIEF), far=nmem.LIFPopulation(2, **BRIEF))
        net.connect("cells", "near", STRONG).connect(
            ["cells", "near"], "far", STRONG, [3.0, longest]
        )
        result = net.lower(self.backend).run({"key": nmem.Spikes([1], [2.0], 2, 70)})
        assert joined([result], "near") == [(3.5, 1)]
        assert joined([result], "far") == [(6.5, 1), (3.5 + longest, 1)]

    def test_a_loop_with_a_delay_goes_round_and_carries_on_in_the_next_run(self) -> None:
        net = fed(3, **BRIEF)
        net.connect("cells", "cells", nmem.StaticSynapse(400 * np.roll(np.eye(3), 1, axis=1)), 4.0)
        sim = net.lower(self.backend)
        results = [sim.run({"key": nmem.Spikes([0], [1.0], 3, 7)}), sim.run(duration=7)]
        assert joined(results, "cells") == [(1, 0), (5, 1), (9, 2), (13, 0)]

    def test_a_stage_after_neurons_answers_a_cycle_late(self) -> None:
        def mirrored(spikes: nmem.Spikes) -> nmem.Spikes:
            return nmem.Spikes(2 - spikes.channels, spikes.times, 3, spikes.duration)

        net = fed(3, **BRIEF).add(mirror=nmem.FunctionStage(mirrored))
        net.add(after=nmem.LIFPopulation(3, **BRIEF)).connect("cells", "mirror")
        result = (
            net.connect("mirror", "after", STRONG)
            .lower(self.backend)
            .run({"key": nmem.Spikes([0], [2.0], 3, 70)})
        )
        assert joined([result], "after") == [(37, 2)]

    def test_a_loop_can_pass_through_a_stage(self) -> None:
        self.requires("host loops")
        net = fed(1, **BRIEF).add(echo=nmem.FunctionStage(lambda spikes: spikes))
        net.connect("cells", "echo").connect("echo", "cells", STRONG, delay=5.0)
        result = net.lower(self.backend).run({"key": nmem.Spikes([0], [2.0], 1, 105)})
        assert result["cells"].times.tolist() == [2, 42, 82]

    def test_noise_has_its_rate_and_drives_neurons(self) -> None:
        net = nmem.Network(1).add(noise=nmem.PoissonNoiseSource(200, 10.0))
        net.add(cells=nmem.LIFPopulation(200, **BRIEF)).connect("noise", "cells", STRONG)
        result = net.lower(self.backend).run(duration=500)
        noise, fired = set(joined([result], "noise")), set(joined([result], "cells"))
        assert len(noise) == pytest.approx(1000, abs=120)
        assert len(noise & fired) > 0.97 * len(noise)

    def test_sparse_synapses_reach_their_own_neurons_alone(self) -> None:
        wiring = nmem.RandomConnectivity(0.05, seed=2)
        net = nmem.Network().add(key=nmem.Input(nmem.CyclicCode(1, 60)))
        net.add(cells=nmem.LIFPopulation(80, **BRIEF))
        net.connect("key", "cells", nmem.StaticSynapse(400.0), connectivity=wiring)
        inputs = {"key": nmem.Spikes(range(60), 1.5 * np.arange(60), 60, 100)}
        ours, oracle = (net.lower(on).run(inputs)["cells"] for on in (self.backend, "reference"))
        assert ours == oracle and 150 < len(ours) < 350

    def test_an_override_is_run_or_refused_by_name(self) -> None:
        net = nmem.Network().add(key=nmem.Input(nmem.CyclicCode(1, 1)), cells=Deaf(1))
        try:
            sim = net.connect("key", "cells", STRONG).lower(self.backend)
        except nmem.errors.BackendError as error:
            assert "Deaf" in str(error)
        else:
            assert not len(sim.run({"key": nmem.Spikes([0], [1.0], 1, 10)})["cells"])
