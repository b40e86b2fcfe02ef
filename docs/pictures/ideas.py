"""The plots of ideas.md."""

import matplotlib.pyplot as plt

import nmem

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
