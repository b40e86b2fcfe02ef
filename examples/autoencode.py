"""POPGym's AutoencodeEasy: watch 52 cards, and then name their suits in reverse order.

This network was wired for that task: `Rewind` knows that the order is reversed. Only which action
names which suit is learnt from reward.
"""

from typing import Any

import numpy as np
from common import arguments
from tasks import task

import nmem

CYCLE, MOMENTS = 66.0, 128


class Rewind(nmem.Stage):
    """Counts the cards that are watched, and then plays their moments backwards."""

    def inlets(self) -> dict[str, int | None]:
        return {"play": None}

    def initial(self) -> dict[str, Any]:
        return {"moment": 0}

    def output_size(self, input_size: int) -> int:
        return MOMENTS

    def transform(self, spikes: nmem.Spikes, rng: Any, state: Any, play: nmem.Spikes) -> Any:
        if not len(play):
            state.moment += len(spikes)
            return None
        moment, state.moment = state.moment, state.moment - 1
        return nmem.Spikes([moment], [1.0], MOMENTS, CYCLE)  # after this step's own lesson


def recalled(spikes: nmem.Spikes) -> nmem.Spikes:
    suits = spikes.channels[spikes.times > 0]
    return nmem.Spikes(suits, np.zeros(len(suits)), 4, CYCLE)


def once(channel: int, size: int) -> nmem.Spikes:
    return nmem.Spikes([channel], [0.0], size, CYCLE)


args, env = arguments(__doc__, episodes=30), task("AutoencodeEasy")
suits, bit = nmem.CyclicCode(1, 4, CYCLE), nmem.CyclicCode(1, 1, CYCLE)
net = nmem.Network(args.seed).add(
    card=nmem.Input(suits),
    play=nmem.Input(bit),
    clock=nmem.TimeCells(size=MOMENTS),
    rewind=Rewind(),
    memory=nmem.CurrentLIF(4),
    recalled=nmem.FunctionStage(recalled),
    choice=nmem.Choice(suits, 4, nmem.ThreeFactorSynapse(rate=0.2, decay=0.0)),
)
net.connect("card", ["clock", "rewind", "memory.teacher"]).connect("play", "rewind.play")
net.connect(["clock", "rewind"], "memory", nmem.CyclicSTDPSynapse.one_shot(2.0, window=0.1))
sim = net.connect("memory", "recalled").connect("recalled", "choice").probe("choice").lower()

returns = []
for episode in range(args.episodes):
    (watching, suit), _ = env.reset(seed=None if episode else args.seed)
    rewards, is_over = [0.0], False
    while not is_over:
        inputs = {"card": once(suit, 4), "play": None if watching else once(0, 1)}
        action = sim.run(inputs, 2, modulator=np.sign(rewards[-1])).value("choice")
        (watching, suit), reward, is_over, _, _ = env.step(action or 0)
        rewards.append(float(reward))
    returns.append(sum(rewards))
    net.clear("memory")
    sim.reset()
print(f"the last tenth of episodes return {np.array_split(returns, 10)[-1].mean():.2f}")
