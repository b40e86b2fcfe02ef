"""An agent learns, from reward alone, to name the card that it saw four steps ago."""

import numpy as np
from common import arguments, panels, save_picture
from tasks import live, task

import nmem

args = arguments(__doc__, steps=7000)
ax = panels(size=(7, 3))
for label, memory in ("with its memory", True), ("with none", False):
    env = task("RepeatPreviousEasy")
    agent = nmem.Agent(env.observation_space, env.action_space, args.seed, memory=memory)
    steps, returns = live(agent, env, args.steps, args.seed).T
    print(
        f"{label}, the last tenth of episodes return {np.array_split(returns, 10)[-1].mean():.2f}"
    )
    ax.plot(steps, returns, label=label, linewidth=1)

ax.set(xlabel="steps", ylabel="return of an episode", title="POPGym's RepeatPreviousEasy")
ax.legend(frameon=False)
save_picture(args.out, "remember")
