"""What it costs to run a network one step at a time."""

import resource
import sys
from itertools import pairwise
from pathlib import Path

from timing import ratio, show, timed

import nmem

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from tasks import live, task


def chain() -> None:
    code, names = nmem.CyclicCode(n=20, m=200), [f"cells{number}" for number in range(30)]
    net = nmem.Network().add(key=nmem.Input(code))
    net.add(**{name: nmem.LIFPopulation(code.m) for name in names})
    for source, target in pairwise(["key", *names]):
        net.connect(source, target, nmem.StaticSynapse(5.0, one_to_one=True))
    sim, inputs = net.probe(names[-1]).lower(), {"key": code.random_patterns(1)[0]}
    figure = ratio(lambda: [sim.step(inputs) for _ in range(100)], lambda: sim.run(inputs, 100))
    show("100 steps of 30 small populations, over one run", figure)


def agent() -> None:
    env = task("RepeatPreviousEasy")
    learner = nmem.Agent(env.observation_space, env.action_space)
    for steps in 1000, 10_000:
        seconds = timed(lambda steps=steps: live(learner, env, steps, seed=0))
        learner.step(0, truncated=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        show(
            f"an agent's next {steps:,} steps",
            f"{1e3 * seconds / steps:.2f} ms each; {peak:.0f} MB",
        )


if __name__ == "__main__":
    chain()
    agent()
