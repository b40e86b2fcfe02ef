"""An agent in a Gymnasium grid world remembers the way, and relearns it when the goal moves."""

import gymnasium
import numpy as np
from common import arguments, panels, save_picture

import nmem

EPISODES = 10  # in each world
WORLDS = ["SFFF", "FFFF", "FFFF", "FFFG"], ["SFFG", "FFFF", "FFFF", "FFFF"]


class Agent:
    """Recalls an action for each place, and wanders where it recalls none."""

    def __init__(self, seed: int, amnesic: bool) -> None:
        code = nmem.CyclicCode(n=50, m=800)
        self.memory = nmem.AssociativeMemory(code, code, seed=seed)
        self.places, self.actions = nmem.LabelEncoder(code, seed), nmem.LabelEncoder(code, seed + 1)
        self.rng, self.amnesic = np.random.default_rng(seed), amnesic

    def act(self, place: int, been_here: bool) -> int:
        key = self.places.encode(place)
        if self.amnesic:
            self.memory.clear()
        answer = self.memory.recall(key)
        if answer.familiar and not been_here:
            return self.actions.decode(answer)
        if answer.familiar:  # the remembered way led in a circle
            self.memory.forget(key)
        return int(self.rng.integers(4))

    def episode(self, world: gymnasium.Env) -> int:
        (place, _), trail = world.reset(seed=0), {}
        for steps in range(1, 101):
            trail[place] = self.act(place, place in trail)  # only the last exit from each counts
            place, _, arrived, _, _ = world.step(trail[place])
            if arrived:
                for visited, action in trail.items():
                    self.memory.replace(self.places.encode(visited), self.actions.encode(action))
                return steps
        return steps


def life(agent: Agent) -> list[int]:
    worlds = [gymnasium.make("FrozenLake-v1", desc=rows, is_slippery=False) for rows in WORLDS]
    return [agent.episode(world) for world in worlds for _ in range(EPISODES)]


args, panel = arguments(__doc__, agents=20), panels(size=(8, 4))
for name, amnesic in ("with memory", False), ("cleared at every step", True):
    seeds = range(args.seed * args.agents, (args.seed + 1) * args.agents)
    steps = np.mean([life(Agent(seed, amnesic)) for seed in seeds], axis=0)
    before, after = steps[EPISODES - 3 : EPISODES].mean(), steps[-3:].mean()
    print(f"{name}: {before:.1f} steps, {steps[EPISODES]:.1f} as the goal moves, then {after:.1f}")
    panel.plot(range(1, len(steps) + 1), steps, "o-", label=name)
panel.axvline(EPISODES + 0.5, color="grey", linestyle=":", label="the goal moves")
panel.set(
    xlabel="episode", ylabel=f"steps to the goal, mean of {args.agents} seeds", ylim=(0, None)
)
panel.set_xticks(range(2, 2 * EPISODES + 1, 2))
panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
save_picture(args.out, "agent")
