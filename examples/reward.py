"""An agent learns which of three levers each of six cues calls for, from a reward that comes late.

Each lever has a neuron, and the one that fires most under a cue is pulled. Spike timing leaves a
fading trace in each synapse. When the reward comes, 100 ms later, the trace says which synapses
earned it. The control is the same agent with the reward kept from its synapses.
"""

import math
from typing import Any

import attrs
import numpy as np
from common import arguments, panels, save_picture

import nmem

CODE, CUES, LEVERS = nmem.CyclicCode(n=30, m=400), 6, 3
WAIT = 3  # cycles from the choice to the reward


@attrs.frozen
class RewardSTDP(nmem.LearningRule):
    """Pairings change a synapse's trace, and the modulator turns the trace into weight."""

    w_init: float = 0.9  # µS
    w_max: float = 2.0
    rate: float = 0.15  # µS for a trace of 1 and a modulator of 1, in each cycle
    depression: float = 0.2
    tau: float = 10.0  # ms, of a pairing
    tau_trace: float = 150.0

    def initial(self) -> dict[str, float]:
        return {"w": self.w_init, "trace": 0.0}

    def on_post(self, synapse: Any, event: nmem.SpikeEvent) -> None:
        synapse.trace += math.exp(-event.since_pre / self.tau)

    def on_pre(self, synapse: Any, event: nmem.SpikeEvent) -> None:
        synapse.trace -= self.depression * math.exp(-event.since_post / self.tau)

    def on_cycle(self, synapse: Any, duration: float, modulator: float) -> None:
        synapse.w = min(max(synapse.w + self.rate * modulator * synapse.trace, 0.0), self.w_max)
        synapse.trace *= math.exp(-duration / self.tau_trace)


def agent(seed: int) -> nmem.Simulation:
    net = nmem.Network(seed).add(
        cue=nmem.LabelEncoder(CODE, seed), levers=nmem.LIFPopulation(LEVERS)
    )
    net.connect("cue", "levers", RewardSTDP())
    net.add(whim=nmem.PoissonNoiseSource(LEVERS, rate=150.0))  # so that every lever gets tried
    net.connect("whim", "levers", nmem.StaticSynapse(0.6, one_to_one=True))
    rivalry = nmem.StaticSynapse(40.0 * (1 - np.eye(LEVERS)), inhibitory=True)
    return net.connect("levers", "levers", rivalry, delay=0.1).probe("levers").lower()


def life(seed: int, trials: int, rewarded: bool) -> list[bool]:
    sim, rng, outcomes = agent(seed), np.random.default_rng(seed), []
    right = rng.permutation(CUES) % LEVERS
    for cue in rng.integers(CUES, size=trials):
        spikes = np.bincount(sim.run({"cue": cue}, cycles=2)["levers"].channels, minlength=LEVERS)
        outcomes.append(np.argmax(spikes + rng.random(LEVERS)) == right[cue])
        sim.run(cycles=WAIT)
        sim.step(modulator=rewarded * (1.0 if outcomes[-1] else -0.5))
        sim.run(cycles=8)  # a pause, in which the traces fade
    return outcomes


def main() -> None:
    args, panel = arguments(__doc__, agents=10, trials=120), panels(size=(8, 4))
    seeds = range(args.seed * args.agents, (args.seed + 1) * args.agents)
    for name, rewarded in ("rewarded", True), ("no reward", False):
        outcomes = np.array([life(seed, args.trials, rewarded) for seed in seeds])
        late = outcomes[:, -args.trials // 4 :].mean(axis=1)
        error = late.std() / math.sqrt(max(1, len(late) - 1))
        print(f"{name}: {late.mean():.0%} ± {error:.0%} right at the end; each: {late.round(2)}")
        smooth = np.convolve(outcomes.mean(axis=0), np.ones(10) / 10, "valid")
        panel.plot(np.arange(len(smooth)) + 10, smooth, label=name)
    panel.set(
        xlabel="trial", ylabel=f"share of right pulls, over {args.agents} seeds", ylim=(0, 1.02)
    )
    panel.legend(frameon=False)
    save_picture(args.out, "reward")


if __name__ == "__main__":
    main()
