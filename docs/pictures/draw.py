"""Draws the plots and diagrams of the manual, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from gymnasium.spaces import Discrete

import nmem
from nmem.components import graded
from nmem.memory.racing import race as racing_of

code = nmem.CyclicCode()
key, data = code.random_patterns(2, seed=4)
memory = nmem.AssociativeMemory(code, code)
memory.store(key, data)


def codes() -> None:
    left, right = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")[1]
    nmem.plots.raster(key.repeat(3), ax=left).set_title("a key, three times", loc="left")
    nmem.plots.raster(memory.recall(key), data, right).set_title("answer", loc="left")


def learning() -> None:
    net = nmem.Network().add(memory=memory).probe("memory", "voltage", neurons=data.channels[:3])
    ax = nmem.plots.voltage(net.lower().run({"memory": key}, cycles=2, learn=False), "memory")
    for index, phase in enumerate(data.times[:3]):
        ax.axvline(code.cycle + phase, color=f"C{index}", linestyle=":")
    ax.set_title("Three neurons under the key alone; dotted lines are their taught times")


def race() -> None:
    keys, lines = code.random_patterns(3, seed=5), nmem.CyclicCode(n=1, m=3)
    racing = nmem.LongTermMemory(code, lines)
    racing.store_many(keys, [lines.pattern([neuron], [0.0]) for neuron in range(3)])
    channels = [*dict.fromkeys([*keys[0].channels[:52], *keys[1].channels[:23]])]
    mixed = code.pattern(channels, np.linspace(0, 34, len(channels)).round(1), partial=True)
    parts, urging = racing.parameters, racing_of(code)
    net = nmem.Network().add(key=nmem.Input(code), urge=nmem.Input(nmem.CyclicCode(1, 1)))
    net.add(cells=parts.cells).probe("cells", "voltage").probe("cells")
    net.connect("key", "cells", [nmem.StaticSynapse(racing.weights()), parts.inhibition])
    net.connect("urge", "cells", nmem.StaticSynapse(urging.weight))
    urge = nmem.Spikes(urging.urge.channels, urging.urge.steps * code.dt, 1, 3 * code.cycle)
    ax = nmem.plots.voltage(net.lower().run({"key": mixed.repeat(1), "urge": urge}, 3), "cells")
    ax.axvspan(0, code.cycle, color="0.94", zorder=0)
    ax.set_title("A key (shaded) that is 70% blue's and 30% orange's, then the race")


def rehearsal() -> None:
    small = nmem.CyclicCode(m=800)
    keys, values = small.random_patterns(500, seed=6), small.random_patterns(500, seed=7)
    lasting, (key, data) = nmem.AssociativeMemory(small, small, "lasting"), (keys[0], values[0])
    rule, neuron, due = lasting.parameters.synapse, data.channels[40], data.times[40]
    timing = graded.timing_of(rule, small.steps, small.dt)
    ax = plt.subplots(figsize=(8, 3.2), layout="constrained")[1]
    for passes, label in (1, "after one pass"), (30, "after 30 more"):
        lasting.store_many(keys, values, passes=passes)
        net = lasting.weights()[key.events.channels, neuron, None] - np.float32(rule.w_balance)
        potential = graded._potential(net, key.events.steps, small.steps, timing)
        ax.plot(np.arange(len(potential)) * timing.stride * small.dt, potential, label=label)
    ax.axhline(1, color="0.4", linestyle="--", label="threshold")
    ax.axvline(due, color="0.4", linestyle=":", label="taught time")
    ax.set(xlabel="phase (ms)", ylabel="potential over threshold", xlim=(0, small.cycle))
    ax.set_title("One neuron under one key, in a memory of 500 pairs", loc="left")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def diagram(size: tuple[float, float], boxes: dict, arrows: list[tuple]) -> None:
    """`boxes` gives each text a centre and a colour; an arrow joins two by their first words."""
    ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlim=(0, 10), ylim=(0, 10))
    ax.axis("off")
    drawn = {}
    for text, (x, y, colour) in boxes.items():
        frame = {"boxstyle": "round,pad=0.6", "facecolor": colour, "edgecolor": "0.4"}
        drawn[text.split()[0]] = ax.text(x, y, text, ha="center", va="center", bbox=frame)
    for start, end, label in arrows:
        first, second = drawn[start], drawn[end]
        ends = {"patchA": first.get_bbox_patch(), "patchB": second.get_bbox_patch()}
        style = {"arrowstyle": "-|>", "color": "0.3", **ends}
        ax.annotate("", second.get_position(), first.get_position(), arrowprops=style, zorder=4)
        middle = (sum(pair) / 2 for pair in zip(first.get_position(), second.get_position()))
        ax.annotate(label, tuple(middle), (5, 0), textcoords="offset points", style="italic")


SPIKES, LEARNT, PLAIN = "#dbe9f6", "#fde5c8", "0.95"


def circuit() -> None:
    boxes = {
        "key\n75 of 3,200\nchannels": (0.7, 3.7, SPIKES),
        "plastic synapses\nevery channel to every neuron": (3.4, 5.8, LEARNT),
        "pooled inhibition\nfrom every key spike": (3.4, 1.4, PLAIN),
        "teacher\nthe data pattern": (6.7, 8.7, SPIKES),
        "neurons\none for each\ndata channel": (6.7, 3.7, PLAIN),
        "answer\nwhich fire,\nand when": (9.2, 3.7, SPIKES),
    }
    paths = [("key", "plastic"), ("key", "pooled"), ("plastic", "neurons"), ("pooled", "neurons")]
    arrows = [(*ends, "") for ends in (*paths, ("neurons", "answer"))]
    diagram((9, 3.2), boxes, [*arrows, ("teacher", "neurons", "fires them in a lesson")])


def architecture() -> None:
    boxes = {
        "components\nand encoders": (0.9, 8.6, PLAIN),
        "Network or\nAssociativeMemory": (3.3, 8.6, SPIKES),
        "Plan\nchecked, flat, in steps": (6.5, 8.6, SPIKES),
        "learnt state\nsaved in files": (0.9, 5, LEARNT),
        "HostExecutor\nstages, delays, loops": (4, 5, SPIKES),
        "PyNN lowering\nstock cells and lists": (8.2, 5, SPIKES),
        "reference": (2.2, 1.2, PLAIN),
        "numba": (3.7, 1.2, PLAIN),
        "yours": (5, 1.2, PLAIN),
        "pynn.nest": (6.4, 1.2, PLAIN),
        "spinnaker.model": (8, 1.2, PLAIN),
        "spinnaker": (9.5, 2.4, PLAIN),
    }
    links = {"components": "Network", "Network": "Plan learnt", "Plan": "HostExecutor PyNN"}
    links |= {"HostExecutor": "reference numba yours learnt"}
    links |= {"PyNN": "pynn.nest spinnaker.model spinnaker"}
    diagram((9, 3.6), boxes, [(a, b, "") for a, ends in links.items() for b in ends.split()])


def agent() -> None:
    nmem.Agent(Discrete(4), Discrete(4)).network.draw().figure.set_layout_engine("tight")


if __name__ == "__main__":
    for picture in codes, learning, race, rehearsal, circuit, architecture, agent:
        picture()
        plt.savefig(Path(__file__).with_name(f"{picture.__name__}.png"), dpi=100)
        plt.close()
