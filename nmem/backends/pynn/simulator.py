"""The ``pynn.<simulator>`` backends."""

import importlib

import attrs

from nmem.backends.protocol import Executor
from nmem.backends.pynn import script
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout
from nmem.backends.pynn.process import Isolation
from nmem.core import clock, extras
from nmem.errors import InvalidValueError
from nmem.graph.plan import Plan

_SIMULATORS = ("nest", "neuron", "brian2", "arbor")


@attrs.define
class Simulator:
    module: str
    name: str = attrs.Factory(lambda self: f"pynn.{self.module}", takes_self=True)
    stamp: int = 1
    longest_delay: int | None = None
    safe_delay: int = 1
    learns: bool = False

    def execute(self, model: Model) -> Readout:
        with Isolation(self.name, files={}) as apart:
            return apart.call(_simulate, self.module, model)


def lower(plan: Plan, simulator: str) -> Executor:
    if simulator not in _SIMULATORS:
        raise InvalidValueError(f"PyNN has no simulator {simulator!r}; choose from {_SIMULATORS}")
    extras.require_installed("pyNN", "nest")
    extras.require_installed(simulator, "nest" if simulator == "nest" else None)
    return PyNNExecutor(plan, Simulator(simulator))


def _simulate(module: str, model: Model) -> Readout:
    sim = importlib.import_module(f"pyNN.{module}")
    longest = max((each.delay for each in model.synapses), default=1)
    settings = {"spike_precision": "on_grid", "rng_seed": model.seed} if module == "nest" else {}
    sim.setup(model.dt, min_delay=model.dt, max_delay=(longest + 1) * model.dt, **settings)
    populations, _ = script.build(sim, model)
    sim.run(clock.span_ms(model.steps, model.dt))
    readout = script.read(model, populations)
    sim.end()
    return readout
