"""A lowered network, and its clock."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, Self

import numpy as np

from nmem.backends import registry
from nmem.backends.protocol import Executor, Recording, Request, Trial
from nmem.backends.state import RunState
from nmem.backends.teaching import put_at_rest
from nmem.components.rules import Mode, Plastic
from nmem.core import checks, clock, limits
from nmem.core.guard import Lock, holding, uninterrupted
from nmem.core.progress import Progress, reported
from nmem.core.saveable import Saveable, saveable
from nmem.errors import BackendError, InvalidValueError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph import synapses
from nmem.graph.feeding import Feeder, Feeds
from nmem.graph.result import Result
from nmem.graph.wiring import Composite, Wiring

Inputs = Mapping[str, Any] | None
Which = bool | str | Iterable[str]

_TRIALS_AT_ONCE = 64
_REMADE = "_feeder", "_plan", "_executor"


def _listed(which: Which) -> Which:
    """In a form that can be read twice."""
    return which if isinstance(which, bool | np.bool_ | str) else list(which)


@saveable
class Simulation(Saveable):
    """What :meth:`Network.lower` returns. Learning changes the network's own synapses.

    Calls from several threads take turns.
    """

    #: What learning rules are told in a run that names no other. It can be set, and is saved.
    modulator: float = 0.0

    def __init__(self, wiring: Wiring, backend: str | None) -> None:
        self._graph = wiring.snapshot()
        self._feeder = Feeder(self._graph)
        self._plan = self._feeder.plan()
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
        learn, forget = _listed(learn), _listed(forget)
        with self._turn():
            level, steps = self._level(modulator), self._steps(cycles, duration)
            (feeds,) = self._fed([inputs], learn, forget)
            trial = self._trial(feeds, steps, self._now.step, record)
            request = Request(self._modes(learn, forget), record, level)
            executor = self._ready()
            try:
                recording = executor.run(trial, request, self._now)
            except BackendError:
                raise
            except Exception:
                self._broken = True  # a user's stage failed, with some nodes ahead of others
                raise
            self._after(request)
            return self._result(trial, recording, record, feeds)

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
        progress: Progress = None,
    ) -> list[Result]:
        """:meth:`reset` and :meth:`run` for each of `trials`, then :meth:`reset`.

        A long batch shows a bar in a terminal or a notebook. `progress` may also be True, False, or
        a function that is called with the number of trials in each part that is done.
        """
        learn, forget = _listed(learn), _listed(forget)
        with self._turn():
            level, steps = self._level(modulator), self._steps(cycles, duration)
            fed, planned = self._fed(trials, learn, forget), list[Trial]()
            start = self._next_cycle(self._now.step)
            for feeds in fed:
                planned.append(self._trial(feeds, steps, start, record))
                start = self._next_cycle(start + planned[-1].steps)
            request, executor = Request(self._modes(learn, forget), record, level), self._ready()
            probes_states = record and any(kind == "synapses" for _, kind in self._plan.probes)
            size, results = 1 if probes_states else _TRIALS_AT_ONCE, list[Result]()
            with reported(progress, "running", len(planned)) as advance:
                for first in range(0, len(planned), size):
                    batch = planned[first : first + size]
                    self._now = RunState(self._next_cycle(batch[-1].start + batch[-1].steps))
                    for trial, recording in zip(batch, executor.run_many(batch, request)):
                        results.append(self._result(trial, recording, record, fed[len(results)]))
                    advance(len(batch))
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
            if give_up := getattr(self._executor, "put_at_rest", None):
                give_up(ended)

    def follow(self, network: Composite) -> None:
        """Take up the nodes, edges and probes that the lowered `network` has gained since.

        The run goes on. Only a population that has gained synapses is put at rest.
        """
        with self.lock:
            if not self._graph.is_like(network.wiring):
                graph = network.wiring.snapshot()
                self._plan_anew(graph, Feeder(graph))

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
        return [self.lock, *self._feeder.locks, *(store.lock for store in stores)]

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with holding(self._locks()):
            if self._closed:
                raise BackendError("this simulation is closed; lower the network again")
            if self._running == os.getpid():
                raise BackendError("a stage cannot run the simulation that it is part of")
            if self._broken:
                raise BackendError("the last run failed part-way; call reset() to go on from rest")
            self._running = os.getpid()
            try:
                yield
            finally:
                self._running = 0

    def _ready(self) -> Executor:
        self._executor = self._executor or registry.get(self._backend)(self._plan)
        return self._executor

    def _fed(self, trials: Iterable[Inputs], learn: Which, forget: Which) -> list[Feeds]:
        """Each trial's inputs as spikes. A memory that grows on the way is planned anew."""
        self._take_up_growth()
        learning = set(self._chosen(learn)) - set(self._chosen(forget))
        fed = [self._feeder.feeds(self._plan, inputs, learning) for inputs in trials]
        self._take_up_growth()
        return fed

    def _take_up_growth(self) -> None:
        if self._feeder.has_grown():
            self._plan_anew(self._graph, self._feeder)

    def _plan_anew(self, graph: Wiring, feeder: Feeder) -> None:
        with uninterrupted():
            before, self._plan = self._plan, feeder.plan()
            self._graph, self._feeder = graph, feeder
            if self._executor is not None:
                self._executor.close()
            self._executor = None
            self._now.carry_over(before, self._plan)

    def _level(self, modulator: float | None) -> float:
        return checks.real("the modulator", self.modulator if modulator is None else modulator)

    def _next_cycle(self, step: int) -> int:
        return step + -step % self._plan.period

    def _trial(self, feeds: Feeds, steps: int | None, start: int, record: bool) -> Trial:
        plan = self._plan
        steps = steps or feeds.longest or plan.period
        checks.whole("the number of steps in a run", steps, 1, limits.RUN_STEPS)
        if record:
            watched = [n for (_, kind), n in plan.probes.items() if kind != "synapses"]
            columns = sum(len(neurons) for neurons in watched if neurons is not None)
            limits.require_memory("these probes", 8 * steps * columns)
        return Trial(feeds.trains, start, steps)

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
        return [name for name in self._chosen(which) if name in self._plan.nodes]

    def _chosen(self, which: Which) -> list[str]:
        """Populations, and those nodes that learn with networks of their own."""
        plastic = [name for name, node in self._plan.nodes.items() if node.learns]
        plastic += self._feeder.self_taught
        if isinstance(which, bool | np.bool_):
            return plastic if which else []
        chosen = []
        for name in [which] if isinstance(which, str) else which:
            inside = [each for each in plastic if f"{each}.".startswith(f"{name}.")]
            if not inside:
                raise InvalidValueError(f"{name!r} has no plastic synapses; these do: {plastic}")
            chosen += inside
        return chosen

    def _result(self, trial: Trial, recording: Recording, record: bool, feeds: Feeds) -> Result:
        states = {
            name: synapses.states(self._plan.nodes[name])[:, neurons]
            for (name, variable), neurons in self._plan.probes.items()
            if record and variable == "synapses"
        }
        return Result(
            self._plan,
            trial._replace(feeds={}),
            recording,
            states,
            self._feeder.composites,
            feeds.notes,
        )

    def saved_fields(self) -> dict[str, Any]:
        if self._broken or self._running == os.getpid():
            raise BackendError("a simulation cannot be saved part-way through a run")
        self._take_up_growth()
        return {"wiring": self._graph, "state": self._now, "modulator": self.modulator}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        simulation = cls(fields["wiring"], None)
        simulation._now = checks.instance("the state", fields["state"], RunState)
        simulation.modulator = fields.get("modulator", 0.0)
        simulation._now.check(simulation._plan)
        return simulation

    def __getstate__(self) -> dict[str, Any]:
        # An executor points at this process's arrays, so a copy lowers the network again.
        with self.lock:
            self._take_up_growth()
            kept = {name: each for name, each in vars(self).items() if name not in _REMADE}
            return kept | {"_now": deepcopy(self._now), "_running": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._feeder, self._executor = Feeder(self._graph), None
        self._plan = self._feeder.plan()
