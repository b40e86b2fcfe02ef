"""The agent, and the parts that it is made of."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium import spaces

import nmem
from nmem.errors import InvalidTypeError, InvalidValueError

BIT = nmem.CyclicCode(n=1, m=1, cycle=70.0)
FOUR = spaces.Discrete(4)


def echo(agent, episodes, seed=0, clear=False, **options):
    """Each step pays for naming the last step's card. Returns the share that were named."""
    rng, right = np.random.default_rng(seed), []
    for _ in range(episodes):
        cards = rng.integers(4, size=12)
        action = agent.step(cards[0], **options)
        for step in range(1, 12):
            is_right = step > 1 and action == 3 - cards[step - 2]
            right += [is_right] if step > 1 else []
            if clear:
                agent.clear_memory()
            action = agent.step(cards[step], float(is_right), step == 11, **options)
        assert action is None
    return np.mean(right)


@pytest.fixture(scope="module")
def trained():
    agent = nmem.Agent(FOUR, FOUR)
    echo(agent, 200)
    return agent


def test_an_agent_learns_to_use_its_memory_and_needs_it(trained):
    assert echo(copy.deepcopy(trained), 20, seed=1, learn=False) > 0.85
    assert echo(copy.deepcopy(trained), 20, seed=1, clear=True, learn=False) < 0.4


def test_with_no_memory_it_stays_at_chance():
    agent = nmem.Agent(FOUR, FOUR, memory=False)
    echo(agent, 100)
    assert echo(agent, 20, seed=1) < 0.4


def test_its_memory_answers_for_the_first_step_and_the_last_64_of_a_long_episode():
    agent, cards = nmem.Agent(FOUR, FOUR), np.random.default_rng(0).integers(4, size=300)
    agent.network.probe("memory")
    for card in cards:
        agent.step(card)
    assert agent.result["memory"].channels.tolist() == [cards[-1], cards[0], *cards[-2:-66:-1]]
    agent.step(0, truncated=True)
    assert not agent.network.weights("memory").any()


def actions(agent, count):
    return [agent.step(step % 3, reward=step % 5 - 2.0) for step in range(count)]


def test_a_saved_or_copied_agent_goes_on_alike(tmp_path):
    agent = nmem.Agent(FOUR, FOUR, seed=3)
    actions(agent, 30)
    agent.save(tmp_path / "agent.nmem")
    twins = nmem.Agent.load(tmp_path / "agent.nmem"), pickle.loads(pickle.dumps(agent))
    expected = actions(agent, 60)
    for twin in twins:
        assert actions(twin, 60) == expected
        assert np.array_equal(twin.network.weights("choice"), agent.network.weights("choice"))
    assert len(set(expected)) > 1


@pytest.mark.parametrize(
    "given",
    [
        (1, float("nan")),
        (1, np.inf),
        (1, None),
        (1, "one"),
        (4,),
        (1.5,),
        (None,),
        ([1, 2],),
        ("a",),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(given):
    agent, twin = nmem.Agent(FOUR, FOUR), nmem.Agent(FOUR, FOUR)
    assert actions(agent, 5) == actions(twin, 5)
    with pytest.raises((InvalidValueError, InvalidTypeError), match=r"reward|observation"):
        agent.step(*given)
    assert actions(agent, 20) == actions(twin, 20)


@pytest.mark.parametrize(
    "space",
    [
        spaces.Discrete(1000, start=-5),
        spaces.MultiBinary((3, 4)),
        spaces.Box(-np.inf, np.inf, (3,)),
        spaces.Box(0, 255, (16, 16, 3), np.uint8),
        spaces.Box(0, 9, (2,), np.int64),
        spaces.Text(8),
        spaces.Sequence(FOUR),
        spaces.OneOf([FOUR, spaces.Box(0, 1, (2,))]),
        spaces.Graph(spaces.Box(0, 1, (2,)), FOUR),
        spaces.Dict(a=spaces.Tuple([FOUR, spaces.Box(0, 1, ())]), b=spaces.MultiDiscrete([2, 3])),
    ],
    ids=lambda space: type(space).__name__,
)
def test_any_observation_space(space):
    acts = spaces.MultiDiscrete([2, 3], start=[1, -1])
    agent = nmem.Agent(space, acts)
    space.seed(0)
    assert all(acts.contains(agent.step(space.sample(), 1.0)) for _ in range(5))


def test_other_actions_are_refused_by_name():
    with pytest.raises(InvalidTypeError, match="got a Box"):
        nmem.Agent(FOUR, spaces.Box(0, 1, (2,)))


def test_both_hosts_run_an_agents_network_alike():
    runs = []
    for backend in "reference", "numba":
        net = nmem.Agent(spaces.Discrete(2), spaces.Discrete(2)).network
        sim = net.lower(backend)
        results = [sim.run({"observation": i % 2, "reward": i % 3}, 2) for i in range(6)]
        runs.append(([each["choice.cells"] for each in results], net.weights("choice")))
    assert runs[0][0] == runs[1][0]
    assert np.allclose(runs[0][1], runs[1][1], atol=1e-6) and runs[0][1].any()


@pytest.mark.parametrize(
    ("drives", "shares"),
    [([0, 0, 0], [1 / 3] * 3), ([0, 1, 0], [0.21, 0.58, 0.21]), ([14, 0, 24], [0, 0, 1])],
)
def test_a_choice_has_one_winner_whose_chance_follows_its_drive(drives, shares):
    choice = nmem.Choice(BIT, 3, nmem.StaticSynapse([drives]), rehearsals=0)
    result = nmem.Network().add(act=choice).lower().run({"act": True}, 1001)
    assert len(result["act.cells"]) == 1001
    assert result["act"].channels.tolist() == result["act.cells"].channels[:-1].tolist()
    assert np.bincount(result["act"].channels, minlength=3) / 1000 == pytest.approx(
        shares, abs=0.05
    )


def test_a_late_reward_gives_a_three_factor_synapse_its_sign():
    for reward in 1.0, -1.0:
        net = nmem.Network().add(key=nmem.Input(BIT), cells=nmem.CurrentLIF(2))
        net.connect("key", "cells", [nmem.StaticSynapse([[2.0, 0.0]]), nmem.ThreeFactorSynapse()])
        sim = net.lower()
        sim.step({"key": True})
        sim.run({}, 2)
        sim.step(modulator=reward)
        assert net.weights("cells")[0] == pytest.approx([reward * 0.01 * 0.8, 0])


def test_a_critic_comes_to_expect_a_reward_and_reports_its_absence():
    code = nmem.CyclicCode(n=1, m=2)
    net = nmem.Network().add(state=nmem.Input(code), pay=nmem.NumberInput(), end=nmem.Input(code))
    net.add(critic=nmem.Critic(2)).connect("state", "critic").connect("pay", "critic.reward")
    sim = net.connect("end", "critic.end").lower()

    def news(reward):
        sim.step({"state": True})
        last = {"state": code.pattern([1], [0.0]), "pay": reward, "end": True}
        return sim.step(last)["critic"].channels[0] / 100 - 3

    errors = [news(2.5) for _ in range(60)]
    assert errors[0] == 1 and 0 <= errors[-1] < 0.05 and news(0.0) < -2


def test_a_choice_takes_a_cue_whose_spikes_are_spread_over_the_cycle():
    code = nmem.CyclicCode(n=5, m=50, cycle=70.0)
    sim = nmem.Network().add(act=nmem.Choice(code, [3, 2])).lower()
    result = sim.step({"act": code.random_patterns(1)[0]})
    assert len(result["act.cells"]) == 2 * 4 and len(result.value("act")) == 2


def test_an_edit_acts_from_the_next_step():
    agent = nmem.Agent(FOUR, FOUR)
    agent.step(1)
    agent.network.add(wipe=nmem.Input(agent.network["end"].code)).connect("wipe", "memory.clear")
    assert agent.network.weights("memory").any()
    agent.step(2, True, 0, 0, inputs={"wipe": True})
    assert not agent.network.weights("memory").any()


def test_each_observation_has_features_of_its_own():
    features = []
    for card in range(4):
        agent = nmem.Agent(FOUR, FOUR)
        agent.network.probe("context")
        agent.step(card)
        features += agent.result["context"].channels[:3].tolist()
    assert len(set(features)) == 12
