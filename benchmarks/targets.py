"""Full-size memories on NEST, the model of SpiNNaker and its virtual board. None is hardware."""

from timing import CODE, both, pairs, show

import nmem
from nmem.deploy import dry_run
from nmem.memory.presets import NAMES

KEYS, VALUES = pairs(2500)


def scored(memory: nmem.AssociativeMemory, backend: str, asked: slice = slice(50)) -> str:
    return both(nmem.score(memory.recall_many(KEYS[asked], backend=backend), VALUES[asked]))


def recalling() -> None:
    for preset in NAMES:
        memory = nmem.AssociativeMemory(CODE, CODE, preset, seed=1, rated_share=1)
        load, passes = 300 if preset == "paper" else 1260, 10 if preset == "lasting" else 1
        memory.store_many(KEYS[:load], VALUES[:load], passes=passes)
        for backend in "numba", "spinnaker.model", *["pynn.nest"] * (preset == "balanced"):
            show(f"{preset}, 50 keys on {backend}", scored(memory, backend))


def learning() -> None:
    memory = nmem.AssociativeMemory(CODE, CODE, "onchip", backend="spinnaker.model", rated_share=1)
    for load in 1260, *range(2100, 2600, 100):
        held = memory.usage.pairs
        memory.store_many(KEYS[held:load], VALUES[held:load])
        show(
            f"onchip, {load:,} pairs on the model",
            scored(memory, memory.backend, slice(0, load, 3)),
        )
        if load == 1260:
            print(dry_run(memory, KEYS[:50], VALUES[:50], pairs=1260), flush=True)


if __name__ == "__main__":
    recalling()
    learning()
