"""Recall, teachers and learning."""

import numpy as np
import pytest

import nmem
from nmem.conformance.support import (
    BRIEF,
    TINY,
    Suite,
    fed,
    holds,
    joined,
    noisy_network,
    pairs,
    trained,
)


class Memories(Suite):
    def test_a_memory_recalls_as_well_as_it_does_on_numba(self) -> None:
        memory, keys, values = trained(nmem.CyclicCode(n=50, m=600), 10)
        ours, theirs = (
            nmem.score(memory.recall_many(keys, backend=on), values)
            for on in (self.backend, "numba")
        )
        assert holds(theirs, 0.9)
        assert ours.recall == pytest.approx(theirs.recall, abs=0.02)
        assert ours.precision == pytest.approx(theirs.precision, abs=0.02)

    def test_a_memory_recalls_the_spikes_that_it_does_on_numba(self) -> None:
        self.requires("exact arithmetic")
        memory, keys, values = trained(TINY, 3)
        answers = memory.recall_many(keys, backend=self.backend)
        assert holds(nmem.score(answers, values), 0.7)
        for answer, expected in zip(answers, memory.recall_many(keys)):
            assert answer.spikes == expected.spikes

    def test_spikes_pass_straight_from_one_memory_to_the_next(self) -> None:
        code = nmem.CyclicCode(n=50, m=600)
        first, keys, middles = trained(code, 3)
        second, values = nmem.AssociativeMemory(code, code), code.random_patterns(3, seed=9)
        second.store_many(middles, values)
        net = nmem.Network().add(first=first, second=second).connect("first", "second")
        results = net.lower(self.backend).run_many([{"first": key} for key in keys], 3, learn=False)
        assert holds(nmem.score([result["second"] for result in results], values), 0.85)

    def test_a_teacher_fires_a_neuron_unless_it_is_refractory(self) -> None:
        self.requires("learning")
        net = fed(1, tau_refrac=5.0).add(teacher=nmem.Teacher(nmem.CyclicCode(1, 1)))
        lessons = nmem.Spikes([0] * 4, [0.0, 0.0, 4.9, 5.0], 1, 10)
        result = net.connect("teacher", "cells").lower(self.backend).run({"teacher": lessons})
        assert result["cells"].times.tolist() == [0, 5]
        assert result.taught("cells").all() and result.gaps("cells")[0] == 60

    def test_a_synapse_is_up_to_date_just_after_the_deciding_post_spike(self) -> None:
        self.requires("learning")
        one = nmem.CyclicCode(1, 1, cycle=10.0)
        rule = nmem.CyclicSTDPSynapse(tau_pot=1e4, pot_threshold=2.25, t_delay=1.0)
        net = nmem.Network().add(key=nmem.Input(one), teacher=nmem.Teacher(one))
        net.add(cells=nmem.LIFPopulation(1, **BRIEF)).connect("key", "cells", rule).connect(
            "teacher", "cells"
        )
        sim = net.probe("cells", "synapses").lower(self.backend)
        inputs = {"key": one.pattern([0], [1.0]), "teacher": one.pattern([0], [3.0])}
        assert sim.run(inputs, duration=24).synapses("cells").item() == nmem.SynapseState.FREE
        assert sim.run(duration=0.1).synapses("cells").item() == nmem.SynapseState.POTENTIATED

    @pytest.mark.parametrize("preset", ["balanced", "paper"])
    def test_one_long_run_equals_four_short_ones(self, preset: str) -> None:
        self.requires("learning")
        (key,), (data,) = pairs(TINY, 1)
        outcomes = []
        for durations in [100], [25] * 4:
            net = noisy_network(preset)
            sim = net.lower(self.backend)
            results = [sim.run({"key": key, "teacher": data}, duration=each) for each in durations]
            outcomes.append((joined(results, "memory"), net.synapses("memory").tolist()))
        assert outcomes[0] == outcomes[1]
        assert np.any(outcomes[0][1])

    def test_an_onchip_memory_learns_here_and_recalls_anywhere(self) -> None:
        self.requires("recurrent rule")
        code = nmem.CyclicCode(m=600)
        (keys, values), memory = pairs(code, 1), nmem.AssociativeMemory(code, code, "onchip")
        memory.store_many(keys, values, backend=self.backend)
        assert holds(nmem.score(memory.recall_many(keys), values), 0.8)
