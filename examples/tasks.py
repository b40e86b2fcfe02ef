"""Tasks that need memory, by name, and a loop that lets an agent live in one."""

from typing import Any

import gymnasium as gym
import numpy as np
import popgym  # noqa: F401 - it registers its tasks


class TMaze(gym.Env):
    """A sign at the start says which way to turn at the far end of a blank corridor.

    The right turn gives 1, and the wrong one -1. Walking into a wall costs 1 / length.
    """

    CORRIDOR, JUNCTION, SIGNS = 0, 1, (2, 3)
    FORWARD = 2  # actions 0 and 1 are the turns

    def __init__(self, length: int) -> None:
        self.length = length
        self.observation_space = gym.spaces.Discrete(4)
        self.action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict]:
        super().reset(seed=seed)
        self.goal = int(self.np_random.integers(2))
        self.place = self.steps = 0
        return self.SIGNS[self.goal], {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict]:
        self.steps += 1
        at_junction, goes_on = self.place == self.length, action == self.FORWARD
        if at_junction and not goes_on:
            return self.CORRIDOR, 1.0 if action == self.goal else -1.0, True, False, {}
        reward = -1 / self.length
        if goes_on and not at_junction:
            self.place += 1
            reward = 0.0
        view = self.JUNCTION if self.place == self.length else self.CORRIDOR
        return view, reward, False, self.steps >= 4 * self.length, {}


class Shifted(gym.ActionWrapper):
    """Numbers the actions anew, so that no observation names its own answer."""

    def action(self, action: Any) -> Any:
        space: Any = self.action_space
        return (action + 1) % getattr(space, "nvec", getattr(space, "n", None))


def task(name: str) -> gym.Env:
    """One of POPGym's, such as "RepeatPreviousEasy", or a T-maze, such as "TMaze100"."""
    if name.startswith("TMaze"):
        return Shifted(TMaze(int(name.removeprefix("TMaze"))))
    return Shifted(gym.make(f"popgym-{name}-v0", disable_env_checker=True))


def live(agent: Any, env: gym.Env, steps: int, seed: int) -> np.ndarray:
    """For each whole episode that ends within `steps`: the step at which it did, and its return."""
    episodes, total = [], 0.0
    action = agent.step(env.reset(seed=seed)[0])
    for step in range(1, steps + 1):
        observation, reward, terminated, truncated, _ = env.step(action)
        action = agent.step(observation, reward, terminated, truncated)
        total += float(reward)
        if action is None:
            episodes.append((step, total))
            action, total = agent.step(env.reset()[0]), 0.0
    return np.array(episodes)
