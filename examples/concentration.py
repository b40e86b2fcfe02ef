"""POPGym's ConcentrationEasy: turn up 52 cards two at a time, and keep each pair of one colour.

This network was wired for that task, and learns nothing from reward. Its memory stores where each
colour was seen. Its choice favours cards that lie face down, and most of all those that the memory
recalls for the colour just turned up.
"""

import gymnasium as gym
import numpy as np
import popgym  # noqa: F401 - it registers its tasks
from common import arguments
from numpy.typing import ArrayLike

import nmem

CARDS, FACE_DOWN = 52, 2
CYCLE = round(0.1 * nmem.Choice.steps_for(CARDS, rehearsals=0), 1)


def code(channels: int) -> nmem.CyclicCode:
    return nmem.CyclicCode(1, channels, CYCLE)


def volley(channels: ArrayLike, size: int) -> nmem.Spikes:
    return nmem.Spikes(channels, np.zeros(np.size(channels)), size, CYCLE)


def network(seed: int, pull: float) -> nmem.Network:
    """`pull` is the weight by which a recalled card draws the choice."""
    weights = nmem.StaticSynapse(np.vstack([20 * np.eye(CARDS), pull * np.eye(CARDS)]))
    net = nmem.Network(seed).add(
        colour=nmem.Input(code(2)),
        hidden=nmem.Input(code(CARDS)),
        turned=nmem.Teacher(code(CARDS)),
        memory=nmem.CurrentLIF(CARDS),
        cues=nmem.Join("hidden", "alike"),
        choice=nmem.Choice(code(2 * CARDS), CARDS, weights, rehearsals=0),
    )
    net.connect("colour", "memory", nmem.CyclicSTDPSynapse.one_shot(2.0, window=0.1))
    net.connect("turned", "memory").connect("memory", "cues.alike")
    return net.connect("hidden", "cues.hidden").connect("cues", "choice").probe("choice")


args = arguments(__doc__, episodes=30)
env = gym.make("popgym-ConcentrationEasy-v0", disable_env_checker=True)
for label, pull in ("with its memory", 10.0), ("with none", 0.0):
    net, total = network(args.seed, pull), 0.0
    sim = net.lower()
    for episode in range(args.episodes):
        table, _ = env.reset(seed=None if episode else args.seed)
        seen, is_over = {}, False
        while not is_over:
            hidden = volley(np.flatnonzero(table == FACE_DOWN), CARDS)
            card = sim.run(seen | {"hidden": hidden}, 2).value("choice") or 0
            table, reward, terminated, truncated, _ = env.step(card)
            seen = {"colour": volley([table[card]], 2), "turned": volley([card], CARDS)}
            total, is_over = total + float(reward), terminated or truncated
        net.clear("memory")
    print(f"{label}, an episode returns {total / args.episodes:.2f}")
