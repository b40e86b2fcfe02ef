"""The executor that host backends share. They differ only in how neurons advance."""

import warnings
from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import nullcontext
from typing import Any, NamedTuple, Protocol

import numpy as np

from nmem.backends import schedule, stability
from nmem.backends.controls import Controls
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.probing import state_probes
from nmem.backends.protocol import Recording, Request, Trial
from nmem.backends.routing import Queues, Router, Train, direct_ports, fed, own_part
from nmem.backends.state import CellState, Listening, RunState, Traces
from nmem.backends.teaching import (
    Heard,
    Learner,
    Teaching,
    Ticker,
    plain_learner,
    plain_ticker,
    put_at_rest,
)
from nmem.backends.timing import LONGEST_SPAN
from nmem.components.rules import Mode
from nmem.core.events import NO_EVENTS, Events
from nmem.core.guard import uninterrupted
from nmem.errors import BackendError, NmemWarning

# Long runs go in pieces, which bounds their memory and the wait for Ctrl-C.
_PIECE_CYCLES = 32

NO_WATCH = np.zeros(0, np.int64)


class Stretch(NamedTuple):
    """A population's input over `span`. With no `state`, it starts at rest and is thrown away."""

    span: range
    teacher: Train
    inputs: Sequence[Train]  # one for each projection
    state: CellState | None


class Task(NamedTuple):
    """Stretches to simulate in order. Unless they are `observed`, only their learning matters."""

    stretches: list[Stretch]
    mode: Mode
    observed: bool
    watch: np.ndarray
    modulator: float = 0.0


class Output(NamedTuple):
    """What a population did in one stretch."""

    spikes: Events
    gaps: np.ndarray  #: for each spike: how far from firing its teacher found the neuron, or NaN
    voltage: np.ndarray  #: by (step, watched neuron), in mV


SILENT = Output(NO_EVENTS, np.zeros(0, np.float32), np.zeros((0, 0), np.float32))


class Cells(Protocol):
    """One population, or the populations of a short loop."""

    def advance(self, tasks: list[Task]) -> list[list[Output]]:
        """Takes a task for each population. Returns outputs by population and stretch."""


class _Run(NamedTuple):
    trial: Trial
    span: range
    state: RunState
    is_kept: bool  # if not, the neurons start at rest and are thrown away
    recording: Recording
    counts_pairs: bool = False

    @property
    def queues(self) -> Queues:
        return self.state.queues


def _from_rest(trial: Trial) -> _Run:
    span = range(trial.start, trial.start + trial.steps)
    return _Run(trial, span, RunState(trial.start), False, Recording())


class HostExecutor:
    """An executor that does all but advance neurons: inputs, stages, delays, loops and probes.

    ``cells(nodes, feedback)`` makes the :class:`Cells` of a population. With the default `order`,
    `nodes` holds that one node, and `feedback` is empty.
    """

    def __init__(
        self,
        plan: Plan,
        cells: Callable[[list[Node], list[schedule.Edge]], Cells],
        order: Callable[[Plan], schedule.Schedule] = schedule.node_by_node,
        learner: Callable[[Projection], Learner] = plain_learner,
        ticker: Callable[[Projection, float], Ticker] = plain_ticker,
    ) -> None:
        self._plan, self._schedule = plan, order(plan)
        self._router, self._direct = Router(plan, self._schedule), direct_ports(plan)
        lead = self._schedule.lead or LONGEST_SPAN
        self._piece = min(_PIECE_CYCLES * plan.period, lead, LONGEST_SPAN)
        self._cells = {
            unit: cells(
                [plan.nodes[name] for name in unit],
                [edge for edge in self._schedule.feedback if edge.target in unit],
            )
            for unit in self._schedule.units
            if plan.nodes[unit[0]].is_population
        }
        self._state_probes = state_probes(plan)
        self._teaching = {
            name: Teaching(node, learner, ticker)
            for name, node in plan.nodes.items()
            if node.learns
        }
        self._controls, self._shared = Controls(plan, self._router), plan.shared
        self._served = {name: node.served for name, node in plan.nodes.items() if node.served}

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        if state.history:
            raise BackendError("a run begun on PyNN cannot go on here; call reset() first")
        recording = self._run(trial, request, state, counts_pairs=True)
        self._give_warnings()
        return recording

    def put_at_rest(self, state: RunState) -> None:
        """A run that had reached `state` has been given up, and any lesson in it has ended."""
        for name, cells in state.cells.items():
            if name in self._teaching:
                self._teaching[name].check_lesson(cells.listening.cycles, cells.mode)
        self._give_warnings()

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        recordings = self._run_many(trials, request)
        for name in self._learning(request):
            stability.warn_of_negative_weights(self._plan.nodes[name])
        self._give_warnings()
        return recordings

    def _give_warnings(self) -> None:
        for teaching in self._teaching.values():
            while teaching.warnings:
                warnings.warn(teaching.warnings.pop(), NmemWarning, stacklevel=2)

    def _run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        learning = self._learning(request)
        # A cycle rule's weights then change within a trial, and something depends on them.
        interleaved = any(
            each.ticks
            or each.has_short_lived
            or each.learns_by_cycle
            and (each.learns_by_spike or self._observed(name, request))
            for name, each in learning.items()
        )
        probed = request.record and self._state_probes
        if (
            interleaved
            or probed
            or self._is_steered(request)
            or any(trial.steps > self._piece for trial in trials)
        ):
            return [self._run_from_rest(trial, request) for trial in trials]
        runs = [*map(_from_rest, trials)]
        done = 0
        while done < len(runs):
            ticks = (count for each in learning.values() for count in each.lessons_to_tick())
            count = min(ticks, default=len(runs))
            with uninterrupted() if learning else nullcontext():
                self._advance(runs[done : done + count], request, self._direct)
            done += count
        return [run.recording for run in runs]

    def survey(self, trials: list[Trial], name: str) -> Any:
        """The trials' spikes in a form that replays cheaply at other thresholds, or None.

        `name` is a population that only inputs feed.
        """
        survey = getattr(self._cells.get((name,)), "survey", None)
        if survey is None or any(trial.steps > self._piece for trial in trials):
            return None
        runs = [*map(_from_rest, trials)]
        heard = self._heard(self._plan.nodes[name], runs, self._direct)
        return survey(self._task(name, heard, runs, Request({}, record=True)))

    def close(self) -> None:
        self._cells.clear()

    def _learning(self, request: Request) -> dict[str, Teaching]:
        return {name: each for name, each in self._teaching.items() if request.modes.get(name)}

    def _is_steered(self, request: Request) -> bool:
        """Whether one node can change another's synapses or mode between two cycles."""
        changed = self._shared.union(self._served.values())
        return bool(self._controls.nodes or changed & self._learning(request).keys())

    def _observed(self, name: str, request: Request) -> bool:
        probes = self._plan.probes
        probed = request.record and ((name, "spikes") in probes or (name, "voltage") in probes)
        return probed or self._router.feeds_another(name)

    def _run_from_rest(self, trial: Trial, request: Request) -> Recording:
        state = RunState(trial.start)
        recording = self._run(trial, request, state, counts_pairs=False)
        for name, teaching in self._learning(request).items():
            teaching.end_trial(state.step, request.modes[name], state.cells[name].listening)
            for projection in self._plan.nodes[name].projections:
                put_at_rest(projection)
        return recording

    def _run(
        self, trial: Trial, request: Request, state: RunState, counts_pairs: bool
    ) -> Recording:
        recording = Recording()
        self._set_modes(self._controls.applied(request, state), state)
        for span in self._pieces(trial, request):
            with uninterrupted():
                run = _Run(trial, span, state, True, recording, counts_pairs)
                now = self._controls.applied(request, state)
                if self._controls.nodes:
                    self._set_modes(now, state)
                self._advance([run], now, direct=set())
                state.step = span.stop
                if self._controls.nodes and not span.stop % self._plan.period:
                    self._controls.end_cycle(state)
            for probe in self._state_probes if request.record else ():
                probe.sample(state, recording, last=span.stop == trial.start + trial.steps)
        for name in self._teaching:
            stability.refuse_runaway(self._plan.nodes[name], state.cells[name])
        return recording

    def _set_modes(self, request: Request, state: RunState) -> None:
        for name in (name for unit in self._cells for name in unit):
            node, mode = self._plan.nodes[name], request.modes.get(name, Mode.FIXED)
            if name not in state.cells:
                state.cells[name] = CellState.at_rest(node)
                for projection in node.projections if mode else ():
                    put_at_rest(projection)
            if (cells := state.cells[name]).mode != mode:
                if name in self._teaching:
                    self._teaching[name].check_lesson(cells.listening.cycles, cells.mode)
                cells.mode = int(mode)
                cells.traces = Traces.blank(node)
                cells.listening = Listening()

    def _pieces(self, trial: Trial, request: Request) -> Iterator[range]:
        start, end, period = trial.start, trial.start + trial.steps, self._plan.period
        by_cycle = any(each.acts_between_cycles for each in self._learning(request).values())
        by_cycle = by_cycle or self._is_steered(request)
        probes = self._state_probes if request.record else []
        piece = min([self._piece, *(1 for each in probes if each.of_neurons)])
        while start < end:
            stop = min(
                start + piece, end, start - start % period + period if by_cycle or probes else end
            )
            yield range(start, stop)
            start = stop

    def _advance(self, runs: list[_Run], request: Request, direct: Set[str]) -> None:
        """The feeds of `direct` ports skip the queues, so their patterns stay one cycle long."""
        nodes, router = self._plan.nodes, self._router
        for unit in self._schedule.units:
            if unit in self._cells:
                self._advance_populations(unit, runs, request, direct)
            elif unit[0] not in direct:
                node, mode = nodes[unit[0]], request.modes.get(self._served.get(unit[0], ""))
                for run in runs:
                    where = run.queues, run.state.stages, run.trial, run.span
                    router.run_host_node(node, *where, mode or Mode.FIXED)
        for name, variable in self._plan.probes:
            for run in runs if variable == "spikes" and not nodes[name].is_population else ():
                seen = router.take(run.queues, name, "probe", run.span.stop)
                if request.record:
                    run.recording.spikes.setdefault(name, []).append(seen)

    def _advance_populations(
        self, unit: tuple[str, ...], runs: list[_Run], request: Request, direct: Set[str]
    ) -> None:
        for name in unit if self._controls.nodes else ():
            self._controls.rest_if_asked(self._plan.nodes[name], runs[0].state, runs[0].span.start)
        heard = [self._heard(self._plan.nodes[name], runs, direct) for name in unit]
        learning = {name: each for name, each in self._learning(request).items() if name in unit}
        forgetting = [name for name in learning if request.modes[name] == Mode.FORGET]
        for name in forgetting:
            learning[name].note_uses(heard[unit.index(name)])
        tasks = [self._task(name, own, runs, request) for name, own in zip(unit, heard)]
        if runs[0].is_kept or any(task.observed or task.mode for task in tasks):
            outputs = self._cells[unit].advance(tasks)
            for name, own in zip(unit, outputs):
                self._pass_on(name, own, runs, request)
            if learning:
                self._add_feedback(unit, heard, outputs)
        for name, teaching in learning.items():
            own_input, mode, (run, *_) = heard[unit.index(name)], request.modes[name], runs
            teaching.modulator = request.modulators.get(name, request.modulator)
            if name in forgetting:
                teaching.note_uses(own_input)
            if not run.is_kept:
                teaching.after_trials(own_input, mode)
            else:
                teaching.after_piece(
                    own_input[0], mode, run.state.cells[name].listening, run.counts_pairs
                )

    def _heard(self, node: Node, runs: list[_Run], direct: Set[str]) -> list[Heard]:
        name, take = node.name, self._router.take
        inlets: list[list[Train]] = []
        for index, links in enumerate(node.inlets):
            if links and links[0].source in direct:
                inlets.append([fed(run.trial, links[0].source) for run in runs])
            else:
                inlets.append([take(run.queues, name, index, run.span.stop) for run in runs])
        return [Heard(run.span, trains) for run, *trains in zip(runs, *inlets)]

    def _task(self, name: str, heard: list[Heard], runs: list[_Run], request: Request) -> Task:
        node, teaching = self._plan.nodes[name], self._teaching.get(name)
        mode = request.modes.get(name, Mode.FIXED) if teaching and teaching.learns_by_spike else 0
        state = runs[0].state.cells[name] if runs[0].is_kept else None
        watch = self._plan.probes.get((name, "voltage")) if request.record else None
        return Task(
            [Stretch(span, own_part(node, each[0], span), each[1:], state) for span, each in heard],
            Mode.LEARN if mode == Mode.REHEARSE else Mode(mode),
            self._observed(name, request),
            NO_WATCH if watch is None else watch,
            request.modulators.get(name, request.modulator),
        )

    def _pass_on(
        self, name: str, outputs: list[Output], runs: list[_Run], request: Request
    ) -> None:
        probes = self._plan.probes if request.record else {}
        probed, watched = (name, "spikes") in probes, (name, "voltage") in probes
        for run, output in zip(runs, outputs):
            self._router.send(run.queues, name, output.spikes, run.span.stop)
            if probed:
                run.recording.spikes.setdefault(name, []).append(output.spikes)
                run.recording.gaps.setdefault(name, []).append(output.gaps)
            if watched:
                run.recording.voltage.setdefault(name, []).append(output.voltage)

    def _add_feedback(
        self, unit: tuple[str, ...], heard: list[list[Heard]], outputs: list[list[Output]]
    ) -> None:
        """Complete `heard` with what the unit delivered to itself."""
        for edge in (edge for edge in self._schedule.feedback if edge.target in unit):
            for own, output in zip(
                heard[unit.index(edge.target)], outputs[unit.index(edge.source)]
            ):
                own.add(int(edge.inlet), edge.carried(output.spikes))
