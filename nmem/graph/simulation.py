"""A lowered network, and its clock."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, Self

import numpy as np

from nmem.backends import registry
from nmem.backends.host import HostExecutor
from nmem.backends.protocol import Executor, Recording, Request, Trial
from nmem.backends.state import RunState
from nmem.backends.teaching import put_at_rest
from nmem.components.inputs import Port
from nmem.components.rules import Mode, Plastic
from nmem.core import checks, clock, limits
from nmem.core.codes import Pattern
from nmem.core.events import Events
from nmem.core.guard import Lock, holding
from nmem.core.saveable import Saveable, saveable
from nmem.core.spikes import Spikes, to_events
from nmem.errors import BackendError, InvalidTypeError, InvalidValueError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph import synapses
from nmem.graph.planning import make_plan_to_run
from nmem.graph.result import Result
from nmem.graph.wiring import Wiring

Inputs = Mapping[str, Any] | None
Which = bool | str | Iterable[str]

_TRIALS_AT_ONCE = 64


@saveable
class Simulation(Saveable):
    """What :meth:`Network.lower` returns. Learning changes the network's own synapses.

    Calls from several threads take turns.
    """

    #: What learning rules are told in a run that names no other. It can be set, and is saved.
    modulator: float = 0.0

    def __init__(self, wiring: Wiring, backend: str | None) -> None:
        self._graph = wiring.snapshot()
        self._plan = make_plan_to_run(self._graph)
        self._backend = backend or "numba"
        self._executor: Executor | None = registry.get(backend)(self._plan) if backend else None
        self._now = RunState()
        self.lock = Lock()
        self._closed = self._broken = False
        self._running = 0  # the process in which a run is under way: a forked child has none

    @property
    def time(self) -> float:
        """The clock, in ms."""
        return clock.span_ms(self._now.step, self._plan.dt)

    def __getitem__(self, name: str) -> Any:
        """The component, memory or sub-network called `name`."""
        if (node := self._graph.find(name)) is None:
            raise InvalidValueError(f"the network has no node {name!r}")
        return node

    def run(
        self,
        inputs: Inputs = None,
        cycles: int | None = None,
        *,
        duration: float | None = None,
        learn: Which = True,
        forget: Which = False,
        record: bool = True,
        modulator: float | None = None,
    ) -> Result:
        """Carry on for `cycles` or `duration` ms; by default, the longest spike train or a cycle.

        :param inputs: by node name, a value for an encoder, or a pattern or spike train. A pattern
            plays in every cycle that begins during the run. A spike train starts now, and what
            is left of it carries into later runs.
        :param learn: True, False, or the memories and populations that learn.
        :param forget: those that instead release the synapses of what they are taught.
        :param record: False turns the probes off.
        :param modulator: what learning rules are told during this run, such as a reward. By
            default it is the simulation's own :attr:`modulator`.
        """
        with self._turn() as executor:
            trial = self._trial(inputs, cycles, duration, self._now.step, record)
            request = Request(self._modes(learn, forget), record, self._level(modulator))
            try:
                recording = executor.run(trial, request, self._now)
            except BackendError:
                raise
            except Exception:
                self._broken = True  # a user's stage failed, with some nodes ahead of others
                raise
            self._after(request)
            return self._result(trial, recording, record)

    def step(
        self,
        inputs: Inputs = None,
        *,
        learn: Which = True,
        forget: Which = False,
        modulator: float | None = None,
    ) -> Result:
        """One cycle of :meth:`run`, for closed loops."""
        return self.run(inputs, 1, learn=learn, forget=forget, modulator=modulator)

    def run_many(
        self,
        trials: Iterable[Inputs],
        cycles: int | None = None,
        *,
        duration: float | None = None,
        learn: Which = True,
        forget: Which = False,
        record: bool = True,
        modulator: float | None = None,
    ) -> list[Result]:
        """:meth:`reset` and :meth:`run` for each of `trials`, then :meth:`reset`, but faster."""
        with self._turn() as executor:
            request = Request(self._modes(learn, forget), record, self._level(modulator))
            start, planned = self._next_cycle(self._now.step), []
            for inputs in trials:
                planned.append(self._trial(inputs, cycles, duration, start, record))
                start = self._next_cycle(start + planned[-1].steps)
            probes_states = record and any(kind == "synapses" for _, kind in self._plan.probes)
            size, results = 1 if probes_states else _TRIALS_AT_ONCE, []
            for first in range(0, len(planned), size):
                batch = planned[first : first + size]
                self._now = RunState(self._next_cycle(batch[-1].start + batch[-1].steps))
                for trial, recording in zip(batch, executor.run_many(batch, request)):
                    results.append(self._result(trial, recording, record))
            self._after(request)
            return results

    def reset(self) -> None:
        """Put every neuron at rest, and drop spikes in flight and rules' short-lived variables.

        The clock moves to the next cycle.
        """
        with holding(self._locks()):
            ended, self._now = self._now, RunState(self._next_cycle(self._now.step))
            self._broken = False
            for node in self._plan.nodes.values():
                for projection in node.projections:
                    put_at_rest(projection)
            if isinstance(self._executor, HostExecutor):
                self._executor.put_at_rest(ended)

    def save(self, path: PathLike) -> None:
        """Save the network and the whole state of the run, spikes in flight included."""
        saving.save(path, self)

    @classmethod
    def load(cls, path: PathLike, backend: str = "numba", custom: Iterable[Callable] = ()) -> Self:
        """Carry on a saved run. See :func:`nmem.load`."""
        simulation = saving.load_as(cls, path, custom, backend)
        simulation._executor = registry.get(backend)(simulation._plan)
        return simulation

    def loaded_for(self, backend: str) -> None:
        registry.can_learn(backend)  # refuses an unknown name
        self._backend = backend

    def close(self) -> None:
        """Release the backend."""
        with self.lock:
            if self._executor is not None:
                self._executor.close()
            self._closed, self._executor = True, None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Simulation of {len(self._plan.nodes)} nodes on {self._backend}, at {self.time:g} ms>"
        )

    def _locks(self) -> list[Lock]:
        stores = (store for node in self._plan.nodes.values() for store in node.matrices)
        return [self.lock, *(store.lock for store in stores)]

    @contextmanager
    def _turn(self) -> Iterator[Executor]:
        with holding(self._locks()):
            if self._closed:
                raise BackendError("this simulation is closed; lower the network again")
            if self._running == os.getpid():
                raise BackendError("a stage cannot run the simulation that it is part of")
            if self._broken:
                raise BackendError("the last run failed part-way; call reset() to go on from rest")
            self._executor = self._executor or registry.get(self._backend)(self._plan)
            self._running = os.getpid()
            try:
                yield self._executor
            finally:
                self._running = 0

    def _level(self, modulator: float | None) -> float:
        return checks.real("the modulator", self.modulator if modulator is None else modulator)

    def _next_cycle(self, step: int) -> int:
        return step + -step % self._plan.period

    def _trial(
        self, inputs: Inputs, cycles: int | None, duration: float | None, start: int, record: bool
    ) -> Trial:
        plan, longest = self._plan, 0
        feeds: dict[str, Pattern | Events] = {}
        if not isinstance(inputs, Mapping | None):
            raise InvalidTypeError(f"inputs must be a dict by node, got {type(inputs).__name__}")
        for name, value in (inputs or {}).items():
            node = plan.nodes.get(plan.entries.get(name, name))
            if node is None or not isinstance(node.component, Port):
                ports = [n for n, each in plan.nodes.items() if isinstance(each.component, Port)]
                raise InvalidValueError(f"{name!r} is not an input of this network; it has {ports}")
            if value is None:
                continue
            signal = node.component.to_signal(name, value)
            if isinstance(signal, Spikes):
                longest = max(longest, clock.covering_steps(signal.duration, plan.dt))
            feeds[node.name] = to_events(signal, plan.dt) if isinstance(signal, Spikes) else signal
        steps = self._steps(cycles, duration) or longest or plan.period
        checks.whole("the number of steps in a run", steps, 1, limits.RUN_STEPS)
        if record:
            watched = [n for (_, kind), n in plan.probes.items() if kind != "synapses"]
            columns = sum(len(neurons) for neurons in watched if neurons is not None)
            limits.require_memory("these probes", 8 * steps * columns)
        return Trial(feeds, start, steps)

    def _steps(self, cycles: int | None, duration: float | None) -> int | None:
        if duration is None:
            return None if cycles is None else checks.whole("cycles", cycles, 1) * self._plan.period
        if cycles is not None:
            raise InvalidValueError("give cycles or duration, not both")
        duration = checks.milliseconds("duration", duration, 0, 1e15, strict=True)
        return clock.exact_steps("duration", duration, self._plan.dt)

    def _modes(self, learn: Which, forget: Which) -> dict[str, Mode]:
        learning = dict.fromkeys(self._plastic(learn), Mode.LEARN)
        forgetting = self._plastic(forget)
        for name in forgetting:
            for rule in (each.synapse for each in self._plan.nodes[name].projections):
                if isinstance(rule, Plastic) and not rule.forgets:
                    raise InvalidValueError(
                        f"{name!r} has a {type(rule).__name__}, which cannot forget"
                    )
        return learning | dict.fromkeys(forgetting, Mode.FORGET)

    def _after(self, request: Request) -> None:
        for composite in self._graph.composites() if request.modes else ():
            composite.after_learning()

    def _plastic(self, which: Which) -> list[str]:
        plastic = [name for name, node in self._plan.nodes.items() if node.matrices]
        if isinstance(which, bool | np.bool_):
            return plastic if which else []
        chosen = []
        for name in [which] if isinstance(which, str) else which:
            inside = [each for each in plastic if f"{each}.".startswith(f"{name}.")]
            if not inside:
                raise InvalidValueError(f"{name!r} has no plastic synapses; these do: {plastic}")
            chosen += inside
        return chosen

    def _result(self, trial: Trial, recording: Recording, record: bool) -> Result:
        states = {
            name: synapses.states(self._plan.nodes[name])[:, neurons]
            for (name, variable), neurons in self._plan.probes.items()
            if record and variable == "synapses"
        }
        return Result(self._plan, trial._replace(feeds={}), recording, states)

    def saved_fields(self) -> dict[str, Any]:
        if self._broken or self._running == os.getpid():
            raise BackendError("a simulation cannot be saved part-way through a run")
        return {"wiring": self._graph, "state": self._now, "modulator": self.modulator}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        simulation = cls(fields["wiring"], None)
        simulation._now = checks.instance("the state", fields["state"], RunState)
        simulation.modulator = fields.get("modulator", 0.0)
        simulation._now.check(simulation._plan)
        return simulation

    def __getstate__(self) -> dict[str, Any]:
        # An executor points at this process's arrays, so a copy lowers the plan again.
        with self.lock:
            return vars(self) | {"_executor": None, "_running": 0, "_now": deepcopy(self._now)}
