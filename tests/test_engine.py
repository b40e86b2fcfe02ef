"""The faster copies against the methods that they stand for, and what a user's part may declare."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TINY, joined, noisy_network, pairs, python

import nmem
from nmem.backends.numba import workspace
from nmem.backends.numba.parts import fallback


class LIFByMethods(nmem.LIFPopulation):
    def reset(self, cell):
        super().reset(cell)


class STDPByMethods(nmem.CyclicSTDPSynapse):
    def on_post(self, synapse, event):
        super().on_post(synapse, event)


class GradedByMethods(nmem.GradedSynapse):
    def learn(self, store, lesson):
        super().learn(store, lesson)


def by_methods(kind, part):
    return kind(**attrs.asdict(part))


def driven(cells, weight=1.5, seed=0):
    """Each neuron gets weights of its own, from none to twice `weight`."""
    weights = np.random.default_rng(seed).uniform(0, weight, (TINY.m, cells.size))
    net = nmem.Network().add(key=nmem.Input(TINY), cells=cells).probe("cells")
    synapses = [
        nmem.StaticSynapse(weights * np.linspace(0, 2, cells.size)),
        nmem.PooledInhibition(0.2),
    ]
    return net.connect("key", "cells", synapses)


@settings(max_examples=25)
@given(
    tau_m=st.floats(2, 30),
    tau_rise=st.sampled_from([0, 0.3]),
    tau_exc=st.floats(0.5, 6),
    tau_inh=st.floats(0.5, 9),
    v_rest=st.floats(-60, 20),
    e_inh=st.floats(-200, -60),
    weight=st.sampled_from([0.5, 3.0, 300.0]),
)
def test_the_built_in_neuron_follows_its_methods(weight, **cell):
    voltages = [
        driven(kind(20, v_thresh=1000, **cell), weight)
        .probe("cells", "voltage")
        .lower()
        .run({"key": pairs(TINY, 1)[0][0]}, 2)
        .voltage("cells")
        for kind in (nmem.LIFPopulation, LIFByMethods)
    ]
    np.testing.assert_allclose(*voltages, atol=0.01 * np.ptp(voltages[0]))


@settings(max_examples=25)
@given(
    rule=st.fixed_dictionaries(
        {
            "w_init": st.sampled_from([0.0, 0.5]),
            "pot_threshold": st.floats(1, 4),
            "dep_threshold": st.floats(1, 4),
            "decay": st.floats(1, 20),
            "v_diff": st.floats(0, 30),
            "t_delay": st.floats(0, 4),
            "window": st.floats(0.5, 40),
            **dict.fromkeys(["gated", "depression", "lock_unchanged"], st.booleans()),
        }
    ),
    seed=st.integers(0, 99),
)
def test_cyclic_stdp_follows_its_methods(rule, seed):
    outcomes, (keys, values) = [], pairs(TINY, 3, seed)
    for kind in nmem.CyclicSTDPSynapse, STDPByMethods:
        net = noisy_network(synapse=kind(**rule), seed=seed)
        sim, memory = net.lower(), net["memory"]
        results = [sim.run({"key": k, "teacher": v}, duration=250.3) for k, v in zip(keys, values)]
        memory.forget(keys[1], values[1])
        outcomes.append((joined(results, "memory"), memory._circuit.matrix.table.tobytes()))
    assert outcomes[0] == outcomes[1] and any(outcomes[0][1])


@settings(max_examples=10)
@given(patience=st.integers(0, 9), count=st.integers(1, 12), seed=st.integers(0, 99))
def test_graded_synapses_follow_their_methods(patience, count, seed):
    tuned = nmem.AssociativeMemory(TINY, TINY, "lasting", patience=patience, rated_share=1)
    rule = by_methods(GradedByMethods, tuned.parameters.synapse)
    plain = nmem.AssociativeMemory(TINY, TINY, "lasting", synapse=rule, rated_share=1)
    for memory in tuned, plain:
        memory.store_many(*pairs(TINY, count, seed), passes=3)
    assert np.array_equal(tuned.weights(), plain.weights()) and np.ptp(tuned.weights())


@attrs.frozen
class Tiring(nmem.LIFPopulation):
    bound: float | None = None

    def initial(self):
        return super().initial() | {"theta": 0.0}

    def gap(self, cell):
        return self.v_thresh + cell.theta - cell.v

    def reset(self, cell):
        cell.v, cell.theta = self.v_reset, cell.theta + 20

    def screening_bound(self):
        return self.bound and nmem.LIFPopulation(self.size, v_thresh=self.bound)


def recalled(cells):
    results = driven(cells).lower().run_many([{"key": key} for key in pairs(TINY, 3)[0]], 3)
    return joined(results, "cells")


def test_a_models_own_bound_screens_it():
    everyone = recalled(Tiring(700))
    assert recalled(Tiring(700, bound=60.0)) == everyone
    assert 0 < len(recalled(Tiring(700, bound=90.0))) < len(everyone)  # too high, so it loses some


def test_single_precision_moves_hardly_a_spike():
    class Exact(Tiring):
        single_precision = False

    single, double = ({*map(tuple, recalled(kind(700)))} for kind in (Tiring, Exact))
    assert len(single & double) > 0.99 * len(single | double)


def test_a_loop_with_more_rows_than_the_cache_holds(monkeypatch):
    monkeypatch.setattr(workspace, "_ROW_FLOATS", 1)
    monkeypatch.setattr(workspace, "_FEWEST_ROWS", 1)
    net = driven(nmem.LIFPopulation(150)).connect(
        "cells",
        "cells",
        nmem.StaticSynapse(np.random.default_rng(1).uniform(0, 0.1, (150, 150))),
        0.7,
    )
    got, expected = (
        net.lower(on).run({"key": pairs(TINY, 1)[0][0]}, 2) for on in ("numba", "reference")
    )
    assert got["cells"] == expected["cells"] and len(np.unique(got["cells"].channels)) > 50


LOOPING = """
import numba.core.compiler, nmem
STEPS = {steps}
class Counting(nmem.LIFPopulation):
    def step(self, cell, dt):
        while cell.v < STEPS[1]:
            cell.v += STEPS[0]
net = nmem.Network(cycle=1, dt=0.1).add(cells=Counting(1)).probe("cells", "voltage")
{prelude}
print(net.lower().run().voltage("cells").max())
"""


def test_a_part_without_formulas_is_compiled_once_and_never_stale(tmp_path):
    forbidden = "numba.core.compiler.compile_extra = None"
    for steps, prelude, expected in ((2, 5), "", 6), ((2, 5), forbidden, 6), ((4, 5), "", 8):
        (tmp_path / "own.py").write_text(LOOPING.format(steps=steps, prelude=prelude))
        assert float(python(tmp_path / "own.py").stdout) == expected


TABLE = np.arange(3.0)


@pytest.mark.parametrize("change", ["field", "table", "helper", "parent"])
def test_a_fingerprint_follows_all_that_the_methods_name(change, monkeypatch):
    def helper(x):
        return TABLE[int(x)]

    class Parent(nmem.LIFPopulation):
        def gap(self, cell):
            return helper(cell.v) - self.v_thresh

    class Child(Parent):
        def gap(self, cell):
            return super().gap(cell)

    part = Child(1)
    before = fallback.fingerprint(part, ["gap"], {})
    assert before is not None and fallback.fingerprint(Child(1), ["gap"], {}) == before
    if change == "field":
        part = Child(1, v_thresh=3.0)
    elif change == "table":
        monkeypatch.setitem(globals(), "TABLE", np.ones(3))
    elif change == "helper":
        helper.__code__ = (lambda x: x).__code__
    else:
        Parent.gap = lambda self, cell: 1.0
    assert fallback.fingerprint(part, ["gap"], {}) not in (before, None)
