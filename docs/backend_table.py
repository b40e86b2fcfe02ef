"""Prints the table of backends.md, by lowering each part. A test keeps the page up to date."""

from collections.abc import Iterator
from typing import Any

import nmem
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout
from nmem.backends.spinnaker.fitting import LONGEST_DELAY

CODE = nmem.CyclicCode(n=4, m=8)
WEIGHT = nmem.StaticSynapse(1.0, one_to_one=True)
TARGETS = {"pynn.nest": (1, None, 1, False), "spinnaker": (0, LONGEST_DELAY, 5, True)}


class Inspector:
    """Stands where a target would, and keeps the names of the groups that it is sent."""

    def __init__(self, name: str) -> None:
        self.name, self.groups = name, set()
        self.longest_pause, self.stays_alive = None, True
        self.can_rest = self.rests_in_a_batch = name == "pynn.nest"
        self.stamp, self.longest_delay, self.safe_delay, self.learns = TARGETS[name]

    def execute(self, model: Model) -> Readout:
        self.groups.update(model.groups)
        return Readout({}, {})

    def open(self, model: Model) -> "Inspector":
        self.execute(model)
        return self

    def advance(self, given: Any) -> dict:
        return {}

    def close(self) -> None:
        pass


def cases() -> Iterator[tuple[str, str, nmem.Network]]:
    """A title, the node to look for on the target, and a network that has it."""

    def net(via: Any = WEIGHT, **parts: Any) -> nmem.Network:
        wired = nmem.Network().add(key=nmem.LabelEncoder(CODE), cells=nmem.LIFPopulation(8))
        return wired.add(**parts).connect("key", "cells", via)

    yield "Encoders and `Input`", "key", net()
    jittered = net(it=nmem.JitterStage(1.0)).connect("key", "it")
    yield "`JitterStage` and other stages", "it", jittered.connect("it", "cells", WEIGHT)
    noisy = net(it=nmem.PoissonNoiseSource(8, 1.0))
    yield "`PoissonNoiseSource`", "it", noisy.connect("it", "cells", WEIGHT)
    yield "`LIFPopulation`, `StaticSynapse`", "cells", net()
    yield "`PooledInhibition`", "cells", net(nmem.PooledInhibition(1.0))
    yield "Any plastic synapse, recalling", "cells", net(nmem.CyclicSTDPSynapse())
    yield "Learning with no teacher", "cells", net(nmem.CyclicSTDPSynapse(gated=False))
    for rule in nmem.CyclicSTDPSynapse(), nmem.preset("lasting").synapse, nmem.RecurrentSynapse():
        taught = net(rule, it=nmem.Teacher(CODE)).connect("key", "it").connect("it", "cells")
        yield f"Teaching a `{type(rule).__name__}`", "cells", taught
    gated = net(it=nmem.Gate()).connect("key", ["it", "it.open"])
    yield "`Gate`, `Switch`, `Join`, `Bind`", "it", gated.connect("it", "cells", WEIGHT)
    cleared = net(nmem.CyclicSTDPSynapse()).connect("key", "cells.clear")
    yield "The inlets `forget`, `clear`, `release`", "cells", cleared
    yield "`CurrentLIF`, `Choice`", "it", net(it=nmem.CurrentLIF(8)).connect("key", "it", WEIGHT)
    competing = net().compete("cells", winners=2)
    yield "`Competition`, and your own neurons", "cells", competing
    for delay in 5.0, 35.0:
        yield f"A loop of {delay:g} ms", "cells", net().connect("cells", "cells", WEIGHT, delay)
    looped = net(it=nmem.JitterStage(1.0)).connect("cells", "it")
    yield "A loop through a stage", "it", looped.connect("it", "cells", WEIGHT, 5.0)


def outcome(network: nmem.Network, node: str, backend: str) -> str:
    if backend not in TARGETS:
        network.lower(backend).run({"key": "a"}, 5, record=False)
        return "runs"
    target = Inspector(backend)
    nmem.backends.register("inspector", lambda plan: PyNNExecutor(plan, target))
    try:
        network.lower("inspector").run({"key": "a"}, 5, record=False)
    except nmem.errors.BackendError:
        return "refused"
    return "target" if node in target.groups else "host"


def table() -> str:
    backends = ["reference", "numba", *TARGETS]
    rows = [["", *(f"`{name}`" for name in backends)], ["---"] * (1 + len(backends))]
    for title, node, network in cases():
        rows.append([title, *(outcome(network, node, name) for name in backends)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(table())
