"""A neuron and a learning rule of your own, in a network and in a memory."""

import math
from typing import Any

import attrs
from common import arguments, panels, save_picture

import nmem


@attrs.frozen
class AdaptiveNeuron(nmem.NeuronModel):
    """Each spike raises the threshold by `jump` (mV), which then fades over `tau_theta` (ms)."""

    v_thresh: float = 60.0
    jump: float = 15.0
    tau_theta: float = 20.0
    tau_refrac: float = 8.0
    single_precision = True

    def initial(self) -> dict[str, float]:
        return {"v": 0.0, "theta": 0.0, "g_exc": 0.0, "g_inh": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        if inhibitory:
            cell.g_inh += weight
        else:
            cell.g_exc += weight

    def step(self, cell: Any, dt: float) -> None:
        current = cell.g_exc * (342 - cell.v) + cell.g_inh * (-143 - cell.v)
        if not cell.refractory:
            cell.v += current * (dt / 30) - cell.v * (dt / 4.8)
        cell.g_exc *= 1 - dt / 2.8
        cell.g_inh *= 1 - dt / 1.8
        cell.theta *= 1 - dt / self.tau_theta

    def gap(self, cell: Any) -> float:
        return self.v_thresh + cell.theta - cell.v

    def reset(self, cell: Any) -> None:
        cell.v, cell.theta = 0.0, cell.theta + self.jump


@attrs.frozen
class PairSTDP(nmem.LearningRule):
    """Additive STDP between nearest spikes. Weights are in µS, and times in ms."""

    a_plus: float = 0.12
    a_minus: float = 0.03
    tau: float = 3.0
    w_max: float = 1.5
    t_delay: float = 1.0
    window: float = 7.0

    def initial(self) -> dict[str, float]:
        return {"w": 0.0}

    def on_post(self, synapse: Any, event: nmem.SpikeEvent) -> None:
        if event.taught:  # or every recall would teach as well
            change = self.a_plus * math.exp(-event.since_pre / self.tau)
            synapse.w = min(synapse.w + change, self.w_max)

    def on_pre(self, synapse: Any, event: nmem.SpikeEvent) -> None:
        if event.taught:
            change = self.a_minus * math.exp(-event.since_post / self.tau)
            synapse.w = max(synapse.w - change, 0.0)


def main() -> None:
    args, code = arguments(__doc__), nmem.CyclicCode(n=75, m=800)
    keys, values = (code.random_patterns(20, 2 * args.seed + side) for side in (0, 1))
    memory = nmem.AssociativeMemory(code, code, cells=AdaptiveNeuron(code.m), synapse=PairSTDP())
    memory.store_many(keys, values)
    args.out.mkdir(parents=True, exist_ok=True)
    memory.save(args.out / "own.nmem")
    memory = nmem.AssociativeMemory.load(args.out / "own.nmem", custom=[AdaptiveNeuron, PairSTDP])
    answers = memory.recall_many(keys)
    print(nmem.score(answers, values))

    net = nmem.Network().add(key=nmem.Input(code), cell=AdaptiveNeuron(1, jump=20, tau_theta=150))
    net.connect("key", "cell", nmem.StaticSynapse(0.45)).probe("cell", "voltage")
    driven, recalled = panels(1, 2)
    nmem.plots.voltage(net.lower().run({"key": keys[0]}, cycles=8), "cell", ax=driven)
    driven.set_title("one neuron adapts to a steady input", loc="left")
    nmem.plots.raster(answers[0], values[0], recalled).set_title("a recall", loc="left")
    save_picture(args.out, "own_neuron_and_rule")


if __name__ == "__main__":
    main()
