"""A full-size memory on NEST, and on sPyNNaker's virtual board. Nothing here touches hardware."""

import attrs
from timing import CODE, pairs, show

import nmem
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout
from nmem.backends.pynn.simulator import Simulator
from nmem.backends.spinnaker.target import VirtualBoard

KEYS = 50


class QuantisedNest(Simulator):
    """NEST, with the weights that sPyNNaker gives back after mapping the same model."""

    def execute(self, model: Model) -> Readout:
        board = VirtualBoard()
        board.execute(model)
        ((report, quantised),) = board.mapped
        print(report)
        return super().execute(attrs.evolve(model, synapses=quantised.synapses))


if __name__ == "__main__":
    (keys, values), memory = pairs(1260), nmem.AssociativeMemory(CODE, CODE, seed=1)
    memory.store_many(keys, values)
    nmem.backends.register("quantised", lambda plan: PyNNExecutor(plan, QuantisedNest("nest")))
    for backend in "numba", "pynn.nest", "quantised":
        answers = memory.recall_many(keys[:KEYS], backend=backend)
        show(f"{KEYS} keys on {backend}", str(nmem.score(answers, values[:KEYS])))
