"""Inlets, stages with state, readers, and memories as nodes."""

import attrs
import gymnasium
import networkx
import numpy as np
import pytest
from sklearn.datasets import load_digits

import nmem
from nmem.errors import BackendError, GraphError

CODE, BIT = nmem.CyclicCode(n=60, m=1200), nmem.CyclicCode(n=1, m=1)
HOSTS = "reference", "numba"
KEYS, DATA = CODE.random_patterns(3, seed=1), CODE.random_patterns(3, seed=2)


def controlled():
    stm = nmem.AssociativeMemory(CODE, CODE)
    net = nmem.Network().add(stm=stm, head=stm.reader(), gate=nmem.Gate())
    net.add(lesson=nmem.Teacher(CODE), door=nmem.Input(BIT), done=nmem.Input(BIT))
    net.add(both=nmem.Join("own", "other"))
    net.connect("lesson", "gate").connect("door", "gate.open").connect("gate", "stm")
    net.connect("stm", "both.own").connect("head", "both.other")
    return net.connect("done", "stm.clear").probe("both")


LIFE = [
    *(({"stm": KEYS[i], "lesson": DATA[i], "door": i != 1, "head": KEYS[0]}, 20) for i in range(3)),
    ({}, 2),
    ({"stm": KEYS[2], "head": KEYS[0]}, 4),
    ({}, 2),
    ({"stm": KEYS[1]}, 4),
    ({"done": True}, 2),
    ({"stm": KEYS[2], "head": KEYS[0]}, 4),
]


def listed(spikes, start=0.0):
    return sorted(zip(np.round(spikes.times + start, 1).tolist(), spikes.channels.tolist()))


def share(channels, pattern):
    return np.isin(pattern.channels, channels).mean()


@pytest.fixture(scope="module")
def life():
    sim = controlled().lower()
    return [sim.run(inputs, cycles)["both"] for inputs, cycles in LIFE]


def test_a_gate_stores_a_reader_answers_and_a_spike_clears(life):
    answers, gated_out, cleared = life[4].channels, life[6], life[8]
    assert share(answers, DATA[2]) > 0.9 and share(answers - CODE.m, DATA[0]) > 0.9
    assert len(set(answers)) < 2.2 * CODE.n
    assert len(gated_out) == len(cleared) == 0


@pytest.mark.parametrize("backend", HOSTS)
def test_steps_and_a_saved_run_give_the_same_spikes(life, backend, tmp_path):
    sim = controlled().lower(backend)
    for number, (inputs, cycles) in enumerate(LIFE):
        stepped = []
        for cycle in range(cycles):
            stepped += listed(sim.step(inputs)["both"], cycle * CODE.cycle)
            if (number, cycle) in ((0, 7), (4, 1)):
                sim.save(tmp_path / "run.nmem")
                sim = nmem.Simulation.load(tmp_path / "run.nmem", backend)
        assert stepped == listed(life[number])


def test_the_inlet_forget_takes_back_one_pair():
    stm = nmem.AssociativeMemory(CODE, CODE)
    stm.store_many(KEYS, DATA)
    net = nmem.Network().add(stm=stm, undo=nmem.Input(BIT)).connect("undo", "stm.forget")
    sim = net.lower()
    sim.step({"undo": True})
    sim.run({"stm": KEYS[0], "stm.teacher": DATA[0], "undo": True}, 30)
    assert [stm.recall(key).familiar for key in KEYS] == [False, True, True]


@attrs.frozen
class Paid(nmem.LearningRule):
    def initial(self):
        return {"w": 0.0}

    def on_cycle(self, synapse, duration, modulator):
        synapse.w += modulator


@pytest.mark.parametrize("backend", HOSTS)
def test_spikes_at_a_modulator_pay_in_the_next_cycle(backend):
    net = nmem.Network().add(key=nmem.Input(BIT), pay=nmem.Input(BIT), cells=nmem.LIFPopulation(1))
    net.connect("key", "cells", Paid()).connect("pay", "cells.modulator", nmem.StaticSynapse(0.25))
    sim = net.lower(backend)
    sim.run({"pay": True}, 3)
    assert net.weights("cells").item() == 0.5
    sim.run({}, 3)
    assert net.weights("cells").item() == 0.75


@attrs.frozen
class EveryThird(nmem.Stage):
    def initial(self):
        return {"count": 0}

    def transform(self, spikes, rng, state):
        state.count += 1
        return spikes if state.count % 3 == 0 else None


def test_a_stages_state_belongs_to_the_run(tmp_path):
    net = nmem.Network().add(key=nmem.Input(BIT), third=EveryThird()).connect("key", "third")
    sim, fed = net.lower(), {"key": True}
    assert [len(each["third"]) for each in sim.run_many([fed] * 3, 5)] == [1, 1, 1]
    assert sum(len(sim.run(fed, duration=17.5)["third"]) for _ in range(4)) == 0
    sim.save(tmp_path / "run.nmem")
    assert len(nmem.load(tmp_path / "run.nmem", custom=[EveryThird]).step(fed)["third"]) == 1
    sim.reset()
    assert len(sim.step(fed)["third"]) == 0


def test_a_switch_holds_until_it_is_told():
    net = nmem.Network().add(**{name: nmem.Input(BIT) for name in ("key", "on", "off")})
    net.add(switch=nmem.Switch()).connect("key", "switch")
    sim = net.connect("on", "switch.on").connect("off", "switch.off").lower()
    told = [{}, {"on": True}, {}, {"off": True}, {}]
    assert [len(sim.step({"key": True} | each)["switch"]) for each in told] == [0, 1, 1, 0, 0]


def test_a_binding_is_unlike_its_parts_and_unlike_other_bindings():
    net = nmem.Network().add(a=nmem.Input(CODE), b=nmem.Input(CODE), bind=nmem.Bind())
    sim = net.connect("a", "bind.left").connect("b", "bind.right").lower()
    pairs = [(0, 1), (0, 1), (0, 2), (2, 1), (1, 0)]
    first, again, *others = (sim.step({"a": KEYS[a], "b": KEYS[b]})["bind"] for a, b in pairs)
    assert listed(first) == listed(again) and len(first) == CODE.n
    assert max(share(first.channels, other) for other in [*others, *KEYS]) < 0.2


@pytest.mark.parametrize("space", [None, gymnasium.spaces.Box(0, 16, (8, 8))])
def test_a_value_memory_learns_and_grows_as_a_node(space):
    digits = load_digits()
    order = np.argsort(digits.target[:500], kind="stable")
    images, labels = digits.images[order], digits.target[order].tolist()
    book, plain = nmem.ValueMemory(space=space), nmem.ValueMemory(space=space)
    sim = nmem.Network().add(book=book).lower()
    for image, label in zip(images, labels):
        sim.step({"book.key": image, "book.value": label})
    plain.store_many(images, labels)
    asked, truth = digits.images[-150:], digits.target[-150:]
    named = [sim.run({"book.key": image}, 3, learn=False).value("book") for image in asked]
    assert np.mean(named == truth) >= np.mean(plain.recall_many(asked) == truth) - 0.02 > 0.85
    book.sleep()
    assert book.recall_many(asked) == plain.recall_many(asked)


def test_a_node_grows_past_its_first_neurons_and_its_reader_follows():
    book = nmem.ValueMemory()
    sim = nmem.Network().add(book=book, head=book.reader()).lower()
    keys = np.random.default_rng(0).normal(size=(40, 30))
    for value, key in enumerate(keys):
        sim.step({"book.key": key, "book.value": value})
    result = sim.step({"book.key": keys[3], "head.key": keys[39]}, learn=False)
    assert (result.value("book"), result.value("head")) == (3, 39)


def test_a_predictors_surprise_feeds_a_modulator():
    net = nmem.Network().add(watch=nmem.Predictor(), key=nmem.Input(BIT))
    net.add(cells=nmem.LIFPopulation(1)).connect("key", "cells", Paid())
    sim, twin = net.connect("watch", "cells.modulator").lower(), nmem.Predictor()
    for reading in np.tile([1.0, 2.0, 3.0, 2.0], 60):
        assert sim.step({"watch": reading}).value("watch") == twin.observe(reading)
    calm = net.weights("cells").item()
    sim.step({"watch": 50.0})
    sim.run({}, 2)
    assert net.weights("cells").item() > calm + 10


def test_a_network_goes_through_networkx_and_back(life):
    sim = nmem.Network.from_graph(controlled().graph).lower()
    assert [listed(sim.run(*each)["both"]) for each in LIFE] == [listed(each) for each in life]
    graph = networkx.DiGraph([("key", "cells", {"via": nmem.StaticSynapse(50.0)})])
    components = {"key": nmem.Input(BIT), "cells": nmem.LIFPopulation(2)}
    networkx.set_node_attributes(graph, components, "component")
    assert len(nmem.Network.from_graph(graph).lower().step({"key": True})["cells"]) >= 2


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("door", "gate.shut", "'door' -> 'gate.shut'.*its inlets are open"),
        ("door", "head.clear", "'door' -> 'head.clear'.*its inlets are key, rest"),
        ("door", "both", "'door' -> 'both'.*its inlets are own, other"),
        ("door", "both.own", "'door' -> 'both.own'.*1 channels where 1200"),
        ("both", "gate.open", "loop|channels"),
    ],
)
def test_a_wrong_edge_names_its_ends_and_the_inlets(source, target, words):
    with pytest.raises(GraphError, match=words):
        controlled().connect(source, target).lower()


def test_a_pynn_target_refuses_a_control_by_name():
    with pytest.raises(BackendError, match="clear"):
        controlled().lower("spinnaker.model")


def test_weights_can_be_set_under_a_running_simulation():
    net = nmem.Network().add(key=nmem.Input(BIT), cells=nmem.LIFPopulation(2))
    sim = net.connect("key", "cells", Paid()).lower()
    assert len(sim.step({"key": True})["cells"]) == 0
    net.set_weights("cells", [[0.0, 50.0]])
    assert set(sim.step({"key": True})["cells"].channels) == {1}


def test_a_network_a_memory_and_a_result_show_themselves_in_a_notebook():
    net = controlled()
    assert "<img" in net._repr_html_() and "<table" in net["stm"]._repr_html_()
    assert "<img" in net.lower().step({"lesson": DATA[0]})._repr_html_()
    words = {text.get_text() for text in net.draw().get_legend().get_texts()}
    assert words == {"carries spikes", "teaches", "controls"}


def test_a_key_from_neurons_meets_a_value_from_an_input():
    classes = nmem.CyclicCode(n=1, m=3)
    net = nmem.Network().add(key=nmem.Input(CODE), relay=nmem.LIFPopulation(CODE.m))
    net.add(ltm=nmem.LongTermMemory(CODE, classes)).connect("relay", "ltm")
    sim = net.connect("key", "relay", nmem.StaticSynapse(20.0, one_to_one=True)).lower()
    for value, key in enumerate(KEYS):
        sim.step({"key": key, "ltm.teacher": classes.pattern([value], [0.0])})
    answers = [sim.run({"key": key}, 2).value("ltm") for key in KEYS]
    assert [each.channels[0] for each in answers] == [0, 1, 2]
