"""The model of the board's arithmetic, and what the lowering does about its limits."""

import attrs
import numpy as np
import pytest
from support import CODE, fed, holds, pairs, trained

import nmem
from nmem.backends.spinnaker import fitting, modelling, target
from nmem.errors import BackendError, NmemWarning

MODEL = "spinnaker.model"
SMALL = nmem.CyclicCode(m=800)


class Unrehearsed(target.ModelBoard):
    """A board given no room for real traffic, and one update a step."""

    def execute(self, model):
        fitted = fitting.fit(model).model
        for label, group in fitted.groups.items():
            if group.has_neurons:
                group.options["n_steps_per_timestep"] = 1
                group.parameters["tau_refrac"] = model.groups[label].parameters["tau_refrac"]
                spikes = np.array([8, 8]) * max(
                    s.weights.max() for s in fitted.synapses if s.target == label
                )
                group.options["max_expected_summed_weight"] = spikes.tolist()
        return modelling.run_model(fitted).readout


nmem.backends.register("unrehearsed", lambda plan: Unrehearsed().executor(plan))


@pytest.mark.parametrize("preset", ["balanced", "capacity", "robust", "paper", "lasting", "onchip"])
def test_every_preset_scores_as_it_does_on_numba(preset):
    memory, keys, values = trained(SMALL, 12, preset, rated_share=1)
    host, board = (
        nmem.score(memory.recall_many(keys, backend=b), values) for b in ("numba", MODEL)
    )
    assert host.recall > 0.5
    assert (board.recall, board.precision) == pytest.approx((host.recall, host.precision), abs=0.02)


def test_a_volley_would_saturate_the_input_and_is_given_room():
    net = fed(100, nmem.StaticSynapse(400.0), tau_exc=0.1).add(after=nmem.LIFPopulation(10))
    net.connect("cells", "after", nmem.StaticSynapse(np.full((100, 10), 0.05)))
    inputs = {"key": nmem.Spikes([0], [1.0], 100, 20)}
    fired = [len(net.lower(on).run(inputs)["after"]) for on in ("numba", "unrehearsed", MODEL)]
    assert fired == [10, 0, 10]


def test_a_coarse_step_would_spoil_recall_and_is_cut_into_updates():
    memory, keys, values = trained(attrs.evolve(SMALL, dt=1.0), 60, "capacity")
    host, coarse, fitted = (
        nmem.score(memory.recall_many(keys, backend=on), values).precision
        for on in ("numba", "unrehearsed", MODEL)
    )
    assert coarse < host - 0.05 and fitted == pytest.approx(host, abs=0.03)


def test_strong_inhibition_would_fire_a_neuron_and_does_not_once_fitted():
    net = fed(1, nmem.StaticSynapse(900.0, inhibitory=True))
    inputs = {"key": nmem.Spikes([0], [1.0], 1, 20)}
    assert len(net.lower("unrehearsed").run(inputs)["cells"]) > 0
    assert len(net.lower(MODEL).run(inputs)["cells"]) == 0


def test_a_tiny_weight_keeps_its_effect():
    net = fed(1, nmem.StaticSynapse(0.0001), e_exc=1e4).probe("cells", "voltage")
    inputs = {"key": nmem.Spikes([0] * 50, [1.0] * 50, 1, 20)}
    host, board = (net.lower(on).run(inputs).voltage("cells").max() for on in ("numba", MODEL))
    assert board == pytest.approx(host, rel=0.03)


def test_weights_that_rounding_spoils_are_reported():
    net = fed(2, nmem.StaticSynapse([[0.000002, 0.75], [0, 0.75]]))
    with pytest.warns(NmemWarning, match="1 were rounded to zero"):
        net.lower(MODEL).run({"key": nmem.Spikes([0], [1.0], 2, 5)})


@pytest.mark.parametrize(
    ("cell", "weight", "cause"),
    [({"tau_refrac": 9e4}, 1, "needs tau_refrac"), ({}, 3000, "too strong"), ({}, 1e5, "updates")],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(cell, weight, cause):
    with pytest.raises(BackendError, match=cause):
        sim = fed(1, nmem.StaticSynapse(weight), **cell).lower(MODEL)
        sim.run({"key": nmem.Spikes([0], [1.0], 1, 5)})


def test_a_step_must_be_whole_microseconds():
    memory = nmem.AssociativeMemory(*[nmem.CyclicCode(5, 50, dt=0.0625)] * 2)
    with pytest.raises(BackendError, match="whole number of microseconds"):
        memory.recall(memory.key_code.random_patterns(1)[0], backend=MODEL)


def test_every_synapse_leaves_a_late_packet_time_to_arrive():
    class Inspecting(target.ModelBoard):
        def execute(self, model):
            delays.extend(each.delay for each in model.synapses)
            return super().execute(model)

    delays = []
    nmem.backends.register("inspecting", lambda plan: Inspecting().executor(plan))
    (first, keys, _), second = trained(CODE, 2), trained(CODE, 2)[0]
    net = nmem.Network().add(first=first, second=second).connect("first", "second")
    net.lower("inspecting").run({"first": keys[0]}, 2, learn=False)
    assert len(delays) == 5 and min(delays) >= 4


def test_what_the_chip_learns_is_saved_recalled_anywhere_and_taught_further(tmp_path):
    keys, values = pairs(SMALL, 24)
    memory = nmem.AssociativeMemory(SMALL, SMALL, "onchip", backend=MODEL)
    memory.store_many(keys[:8], values[:8])
    memory.save(tmp_path / "chip.nmem")
    memory = nmem.AssociativeMemory.load(tmp_path / "chip.nmem")
    memory.store_many(keys[8:16], values[8:16])
    memory.store_many(keys[16:], values[16:], backend=MODEL)
    on_host = trained(SMALL, 24, "onchip")[0].usage
    assert memory.usage.pairs == 24
    assert memory.usage.potentiated == pytest.approx(on_host.potentiated, rel=0.03)
    for backend in "numba", MODEL:
        assert holds(nmem.score(memory.recall_many(keys, backend=backend), values), 0.88)
    with pytest.raises(ValueError, match="cannot forget"):
        memory.forget(keys[0])


def test_a_network_learns_on_the_chip_unless_the_lesson_would_be_misleading():
    (key,), (data,) = pairs(SMALL, 1)
    net = nmem.Network().add(memory=nmem.AssociativeMemory(SMALL, SMALL, "onchip"))
    sim = net.add(teacher=nmem.Teacher(SMALL)).connect("teacher", "memory").lower(MODEL)
    lesson = {"memory": key, "teacher": data}
    with pytest.raises(BackendError, match="record=False"):
        sim.run(lesson, 30)
    with pytest.raises(BackendError, match="at least 3 cycles"):
        sim.run(lesson, 1, record=False)
    sim.run(lesson, 30, record=False)
    assert holds(nmem.score(sim.run({"memory": key}, 3)["memory"], data), 0.8)
    assert net["memory"].usage.pairs == 1
