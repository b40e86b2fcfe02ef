"""The ``pynn.<simulator>`` backends."""

import importlib
from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Plan
from nmem.backends.protocol import Executor
from nmem.backends.pynn import script
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout, Synapses
from nmem.backends.pynn.process import Isolation
from nmem.core import clock, extras, machine
from nmem.errors import InvalidValueError

_SIMULATORS = ("nest", "neuron", "brian2", "arbor")
_NEURONS_A_THREAD = 1500


@attrs.define
class Simulator:
    module: str
    name: str = attrs.Factory(lambda self: f"pynn.{self.module}", takes_self=True)
    stamp: int = 1
    longest_delay: int | None = None
    safe_delay: int = 1
    learns: bool = False
    longest_pause: int | None = None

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
    settings = _nest_settings(model) if module == "nest" else {}
    sim.setup(model.dt, min_delay=model.dt, max_delay=(longest + 1) * model.dt, **settings)
    populations, _ = script.build(sim, model, _connect_in_nest if module == "nest" else None)
    sim.run(clock.span_ms(model.steps, model.dt))
    readout = script.read(model, populations)
    sim.end()
    return readout


def _nest_settings(model: Model) -> dict[str, Any]:
    """NEST's noise depends on the number of its threads, so a noisy model has one."""
    noisy = any(group.kind == "SpikeSourcePoisson" for group in model.groups.values())
    neurons = sum(group.size for group in model.groups.values() if group.has_neurons)
    threads = 1 if noisy else min(machine.cores(), max(1, neurons // _NEURONS_A_THREAD))
    return {"spike_precision": "on_grid", "rng_seed": model.seed, "threads": threads}


def _connect_in_nest(source: Any, target: Any, synapses: Synapses, delay: float) -> None:
    """All at once: PyNN would make a slow call for each neuron."""
    nest = importlib.import_module("nest")
    senders, receivers = (each.all_cells.astype(np.int64) for each in (source, target))
    weights = synapses.weights * (-1000 if synapses.inhibitory else 1000)  # in nS or pA
    values: dict[str, Any] = {"weight": weights, "delay": np.full(len(weights), delay)}
    values["synapse_model"] = "static_synapse"
    nest.Connect(senders[synapses.pre], receivers[synapses.post], "one_to_one", values)
