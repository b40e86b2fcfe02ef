"""An agent learns to balance Gymnasium's CartPole, with a memory as its only learner.

It remembers, for each state, the push that was not followed by a fall. The same agent is also run
with a table of every lesson in the memory's place, in which the nearest states vote.
"""

from functools import partial

import gymnasium
import numpy as np
from common import arguments, panels, save_picture

import nmem

TYPICAL = np.array([3.0, 1.5, 0.08, 0.5])  # sizes of position, speed, angle and spin
DOOMED = 10  # steps before a fall, whose pushes are taken to have been wrong
MOST_LESSONS = 60  # from one episode


class SpikingTable:
    def __init__(self, seed: int) -> None:
        code, actions = nmem.CyclicCode(n=50, m=800), nmem.CyclicCode(n=20, m=100)
        eye = nmem.encoders.RowEncoder(code, seed, mean=np.zeros(4), scale=TYPICAL)
        self.memory = nmem.ValueMemory(eye, decoder=nmem.LabelEncoder(actions, seed), seed=seed)

    def store(self, states: list, pushes: list[int]) -> None:
        self.memory.store_many(states, pushes, passes=1)

    def recall(self, state: np.ndarray) -> int | None:
        return self.memory.recall(state)


class NearestTable:
    def __init__(self, seed: int, voters: int = 1) -> None:
        self.states, self.pushes, self.voters = np.zeros((0, 4)), [], voters

    def store(self, states: list, pushes: list[int]) -> None:
        self.states, self.pushes = np.vstack([self.states, states / TYPICAL]), self.pushes + pushes

    def recall(self, state: np.ndarray) -> int | None:
        distances = ((self.states - state / TYPICAL) ** 2).sum(axis=1)
        votes = [self.pushes[each] for each in np.argsort(distances)[: self.voters]]
        return round(np.mean(votes)) if votes else None


def life(table: SpikingTable | NearestTable, seed: int, episodes: int) -> list[int]:
    world, rng, lengths = gymnasium.make("CartPole-v1"), np.random.default_rng(seed), []
    for _ in range(episodes):
        state, _ = world.reset(seed=int(rng.integers(2**31)))
        trail, fell, timed_out = [], False, False
        while not (fell or timed_out):
            push = table.recall(state)
            trail.append((state, int(rng.integers(2)) if push is None else push))
            state, _, fell, timed_out, _ = world.step(trail[-1][1])
        lengths.append(len(trail))
        if fell:
            lessons = trail[:-DOOMED][-MOST_LESSONS:]
            lessons += [(state, 1 - push) for state, push in trail[-DOOMED:]]
            table.store([state for state, _ in lessons], [push for _, push in lessons])
    return lengths


args, panel = arguments(__doc__, agents=10, episodes=40), panels(size=(8, 4))
tables = {"spiking memory": SpikingTable, "nearest state": NearestTable}
for name, kind in (tables | {"vote of the nearest": partial(NearestTable, voters=15)}).items():
    seeds = range(args.seed * args.agents, (args.seed + 1) * args.agents)
    steps = np.array([life(kind(seed), seed, args.episodes) for seed in seeds])
    error = steps.mean(axis=1).std() / max(1, args.agents - 1) ** 0.5
    print(f"{name}: {steps.mean():.0f} ± {error:.0f} steps an episode")
    episodes = np.arange(1, args.episodes + 1)
    panel.plot(episodes, steps.mean(axis=0), label=name)
    panel.fill_between(episodes, *np.percentile(steps, [25, 75], axis=0), alpha=0.15)
panel.axhline(22, color="grey", linestyle=":", label="random pushes")
panel.set(xlabel="episode", ylabel=f"steps: mean and quartiles of {args.agents} seeds")
panel.set(xlim=(1, args.episodes), ylim=(0, 510))
panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
save_picture(args.out, "cartpole")
