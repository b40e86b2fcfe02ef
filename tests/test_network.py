import networkx
import numpy as np
import pytest
from support import CODE, TINY, holds, noisy_network, pairs, trained

import nmem
from nmem.errors import BackendError, GraphError, InvalidTypeError, InvalidValueError

PLASTIC = nmem.CyclicSTDPSynapse()


def parts():
    net = nmem.Network().add(key=nmem.Input(TINY), eye=nmem.CyclicNofMEncoder(TINY))
    net.add(cells=nmem.LIFPopulation(30), more=nmem.LIFPopulation(30), teacher=nmem.Teacher(TINY))
    return net.add(noise=nmem.PoissonNoiseSource(7, 1.0))


@pytest.mark.parametrize(
    ("source", "target", "how", "cause"),
    [
        ("key", "cells", {}, "needs via="),
        ("teacher", "cells", {}, "120 channels where 30"),
        ("key", "noise", {}, "takes no spikes"),
        ("key", "eye", {}, "takes no spikes"),
        ("key", "teacher", {"via": PLASTIC}, "only an edge into a population"),
        ("key", "cells", {"via": nmem.StaticSynapse(np.ones((2, 2)))}, r"shape \(2, 2\)"),
        ("key", "cells", {"via": PLASTIC, "delay": 0.05}, "whole number of steps"),
        ("cells", "cells", {"via": PLASTIC}, "needs a delay"),
        ("key", "nowhere", {}, "no node 'nowhere'"),
    ],
)
def test_a_bad_edge_is_named_by_both_ends(source, target, how, cause):
    with pytest.raises(GraphError, match=f"'{source}' -> '{target}'.*{cause}"):
        parts().connect(source, target, **how).lower("reference")


def test_sources_that_share_a_matrix_must_have_one_size():
    with pytest.raises(GraphError, match="'noise' -> 'cells'.*7 channels where 120"):
        parts().connect(["key", "noise"], "cells", PLASTIC).lower()


def test_nodes_are_checked_as_they_are_added():
    with pytest.raises(GraphError, match="already has"):
        parts().add(key=nmem.Input(TINY))
    with pytest.raises(InvalidTypeError, match="FunctionStage"):
        parts().add(function=len)
    with pytest.raises(GraphError, match="one clock"):
        parts().add(other=nmem.Input(CODE)).lower()


def test_the_graph_is_a_networkx_graph():
    graph = noisy_network().graph
    assert networkx.shortest_path(graph, "key", "memory") == ["key", "jitter", "memory"]
    assert isinstance(graph.nodes["noise"]["component"], nmem.PoissonNoiseSource)


def test_a_bad_input_leaves_the_simulation_as_it_was():
    sim = noisy_network().lower()
    with pytest.raises(InvalidValueError, match="'kye' is not an input"):
        sim.run({"kye": TINY.random_patterns(1)[0]})
    with pytest.raises(InvalidValueError, match="pattern of the 50-of-1000"):
        sim.run({"key": CODE.random_patterns(1)[0]})
    assert sim.time == 0 and sim.step().duration == TINY.cycle


def test_jitter_loses_no_spike_at_the_edges_of_a_cycle():
    code = nmem.CyclicCode(400, 400)
    key = code.pattern(range(400), [0.0, 34.9] * 200)
    net = nmem.Network().add(key=nmem.Input(code), jitter=nmem.JitterStage(1.0))
    moved = net.connect("key", "jitter").lower().run({"key": key}, 3)["jitter"]
    shifts = (moved.times - key.times[moved.channels] + 17.5) % 35 - 17.5
    assert len(moved) == 1200
    assert (shifts.mean(), shifts.std()) == pytest.approx((0, 1), abs=0.08)


def test_a_memory_wired_by_hand_learns():
    parameters, (keys, values) = nmem.preset("balanced", CODE), pairs(CODE, 5)
    net = nmem.Network().add(
        key=nmem.Input(CODE), teacher=nmem.Teacher(CODE), cells=parameters.cells
    )
    net.connect("key", "cells", [parameters.synapse, parameters.inhibition])
    sim = net.connect("teacher", "cells").lower()
    sim.run_many([{"key": key, "teacher": data} for key, data in zip(keys, values)], 30)
    results = sim.run_many([{"key": key} for key in keys], 3, learn=False)
    assert holds(nmem.score([result["cells"] for result in results], values), 0.9)


def test_learning_is_switched_for_each_memory():
    (key,), (data,) = pairs(TINY, 1)
    net = noisy_network().add(other=nmem.AssociativeMemory(TINY, TINY))
    sim = net.connect("key", "other").connect("teacher", "other").lower()
    sim.run({"key": key, "teacher": data}, 30, learn=False)
    assert not net["other"].synapses().any()
    sim.run({"key": key, "teacher": data}, 30, learn="other")
    assert net["other"].synapses().any() and not net["memory"].synapses().any()
    sim.run({"key": key, "teacher": data}, 30, learn=False, forget="other")
    assert not net["other"].synapses().any()


def test_a_sub_network_is_reused_by_copying_it():
    memory, keys, values = trained(CODE, 3)
    block = nmem.Network(input="blur", output="memory").add(
        blur=nmem.JitterStage(0.2), memory=memory
    )
    block.connect("blur", "memory")
    net = nmem.Network().add(key=nmem.Input(CODE), left=block, right=block.copy())
    result = net.connect("key", ["left", "right"]).lower().run({"key": keys[0]}, 3, learn=False)
    assert holds(nmem.score([result["left"], result["right.memory"]], [values[0]] * 2), 0.9)
    assert result["left.blur"] != result["right.blur"]
    with pytest.raises(GraphError, match="would share learnt"):
        net.add(again=block).connect("key", "again").lower()


def test_a_failing_stage_stops_the_run_until_it_is_reset():
    replies = iter([3, None])
    net = parts().add(bad=nmem.FunctionStage(lambda spikes: next(replies)))
    sim = net.connect("key", "bad").lower()
    with pytest.raises(InvalidTypeError, match="stage 'bad' must return"):
        sim.step()
    with pytest.raises(BackendError, match="reset"):
        sim.step()
    sim.reset()
    assert len(sim.step()["bad"]) == 0


def test_what_was_not_probed_says_how_to_probe_it():
    with pytest.raises(InvalidValueError, match=r"probe\('memory', 'voltage'\)"):
        noisy_network().lower().step().voltage("memory")


def test_a_backend_can_be_registered(stored):
    memory, keys, _ = stored
    plans = []

    def spy(plan):
        plans.append(plan)
        return nmem.backends.get("numba")(plan)

    nmem.backends.register("spy", spy)
    assert memory.recall(keys[0], backend="spy").spikes == memory.recall(keys[0]).spikes
    assert len(plans) == 1
    with pytest.raises(InvalidValueError, match="unknown backend 'nmba'.*numba"):
        memory.recall(keys[0], backend="nmba")
