"""The ``pynn.<simulator>`` backends."""

import importlib

import attrs

from nmem.backends.plan import Plan
from nmem.backends.protocol import Executor
from nmem.backends.pynn import nest_session, script
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout, Session, Slice
from nmem.backends.pynn.process import Isolation
from nmem.core import clock, extras
from nmem.core.events import Events
from nmem.errors import InvalidValueError

_SIMULATORS = ("nest", "neuron", "brian2", "arbor")


@attrs.define
class Simulator:
    module: str
    name: str = attrs.Factory(lambda self: f"pynn.{self.module}", takes_self=True)
    stamp: int = 1
    longest_delay: int | None = None
    safe_delay: int = 1
    learns: bool = False
    longest_pause: int | None = None
    stays_alive: bool = False
    can_rest: bool = False
    rests_in_a_batch: bool = False

    def execute(self, model: Model) -> Readout:
        with Isolation(self.name, files={}) as apart:
            return apart.call(_simulate, self.module, model)

    def open(self, model: Model) -> Session:
        apart = Isolation(self.name, files={})
        apart.start(nest_session.in_slices, model)
        return _NestSession(apart)


@attrs.frozen
class _NestSession:
    apart: Isolation

    def advance(self, given: Slice) -> dict[str, Events]:
        return self.apart.send(given)

    def close(self) -> None:
        self.apart.close()


def lower(plan: Plan, simulator: str) -> Executor:
    if simulator not in _SIMULATORS:
        raise InvalidValueError(f"PyNN has no simulator {simulator!r}; choose from {_SIMULATORS}")
    extras.require_installed("pyNN", "nest")
    extras.require_installed(simulator, "nest" if simulator == "nest" else None)
    is_nest = simulator == "nest"
    target = Simulator(simulator, stays_alive=is_nest, can_rest=is_nest, rests_in_a_batch=is_nest)
    return PyNNExecutor(plan, target)


def _simulate(module: str, model: Model) -> Readout:
    sim, is_nest = importlib.import_module(f"pyNN.{module}"), module == "nest"
    script.set_up(sim, model, nest_session.settings(model) if is_nest else {})
    populations, _ = script.build(sim, model, nest_session.connect if is_nest else None)
    for step in model.rests:
        sim.run_until(clock.span_ms(step, model.dt))
        for label in (label for label, group in model.groups.items() if group.record):
            if model.groups[label].has_neurons:
                nest_session.put_at_rest(model, label, populations[label])
    sim.run_until(clock.span_ms(model.steps, model.dt))
    readout = script.read(model, populations)
    sim.end()
    return readout
