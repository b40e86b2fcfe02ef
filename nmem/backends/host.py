"""The schedule that `reference` and `numba` share. They differ only in how cells advance."""

from collections.abc import Callable, Sequence, Set
from typing import NamedTuple, Protocol

import numpy as np

from nmem.backends.constants import LONGEST_SPAN
from nmem.backends.plan import Node, Plan
from nmem.backends.protocol import Mode, Recording, Request, Trial
from nmem.backends.routing import Queues, Router, Train, direct_ports, fed
from nmem.backends.state import CellState, RunState, Traces
from nmem.components.neurons import LIFPopulation
from nmem.core.events import Events
from nmem.core.guard import uninterrupted
from nmem.errors import BackendError

# Long runs go in pieces, which bounds their memory and the wait for Ctrl-C.
_PIECE_CYCLES = 32


class Window(NamedTuple):
    """A population's input over `span`. With no `state`, it starts at rest and is thrown away."""

    span: range
    teacher: Train
    inputs: Sequence[Train]  # one for each projection
    state: CellState | None


class Output(NamedTuple):
    spikes: Events
    gaps: np.ndarray
    voltage: np.ndarray  # (step, watched neuron)


class Cells(Protocol):
    def advance(
        self, windows: list[Window], mode: Mode, observed: bool, watch: np.ndarray
    ) -> list[Output]:
        """Simulate the windows in order. Unless `observed`, only their learning matters."""


class _Run(NamedTuple):
    trial: Trial
    span: range
    queues: Queues
    cells: dict[str, CellState] | None
    recording: Recording


class HostExecutor:
    """Runs one node at a time, each as far ahead as the loops allow."""

    def __init__(self, plan: Plan, cells: Callable[[Node], Cells]) -> None:
        self._plan = plan
        self._router, self._direct = Router(plan), direct_ports(plan)
        self._piece = min(
            _PIECE_CYCLES * plan.period, plan.loop_delay or LONGEST_SPAN, LONGEST_SPAN
        )
        self._cells = {
            name: cells(node)
            for name, node in plan.nodes.items()
            if isinstance(node.component, LIFPopulation)
        }

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        if state.history:
            raise BackendError("a run begun on PyNN cannot go on here; call reset() first")
        recording = Recording()
        for name in self._cells:
            node, mode = self._plan.nodes[name], request.modes.get(name, Mode.FIXED)
            if name not in state.cells:
                state.cells[name] = CellState.at_rest(node)
            if state.cells[name].mode != mode:
                state.cells[name].mode, state.cells[name].traces = int(mode), Traces.blank(node)
        stop = trial.start + trial.steps
        for start in range(trial.start, stop, self._piece):
            span = range(start, min(start + self._piece, stop))
            with uninterrupted():
                run = _Run(trial, span, state.queues, state.cells, recording)
                self._advance([run], request, direct=set())
                state.step = span.stop
        return recording

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        if any(trial.steps > self._piece for trial in trials):
            return [self.run(trial, request, RunState(trial.start)) for trial in trials]
        runs = [
            _Run(trial, range(trial.start, trial.start + trial.steps), {}, None, Recording())
            for trial in trials
        ]
        self._advance(runs, request, self._direct)
        return [run.recording for run in runs]

    def close(self) -> None:
        self._cells.clear()

    def _advance(self, runs: list[_Run], request: Request, direct: Set[str]) -> None:
        """The feeds of `direct` ports skip the queues, so their patterns stay one cycle long."""
        for name, node in self._plan.nodes.items():
            if name in self._cells:
                self._advance_population(node, self._windows(node, runs, direct), runs, request)
            elif name not in direct:
                self._advance_host_node(node, runs, request)

    def _advance_host_node(self, node: Node, runs: list[_Run], request: Request) -> None:
        for run in runs:
            self._router.run_host_node(node, run.queues, run.trial, run.span)
            if (node.name, "spikes") in self._plan.probes:
                seen = self._router.take(run.queues, node.name, "probe", run.span.stop)
                if request.record:
                    run.recording.spikes.setdefault(node.name, []).append(seen)

    def _windows(self, node: Node, runs: list[_Run], direct: Set[str]) -> list[Window]:
        name, take = node.name, self._router.take
        inlets: list[list[Train]] = []
        for index, links in enumerate(node.inlets):
            if links and links[0].source in direct:
                inlets.append([fed(run.trial, links[0].source) for run in runs])
            else:
                inlets.append([take(run.queues, name, index, run.span.stop) for run in runs])
        return [
            Window(run.span, trains[0], trains[1:], None if run.cells is None else run.cells[name])
            for run, trains in zip(runs, zip(*inlets))
        ]

    def _advance_population(
        self, node: Node, windows: list[Window], runs: list[_Run], request: Request
    ) -> None:
        name, router, probes = node.name, self._router, self._plan.probes
        probed = request.record and (name, "spikes") in probes
        watch = probes.get((name, "voltage")) if request.record else None
        observed = probed or watch is not None or router.feeds_another(name)
        outputs = self._cells[name].advance(
            windows,
            request.modes.get(name, Mode.FIXED),
            observed,
            np.zeros(0, np.int64) if watch is None else watch,
        )
        for run, output in zip(runs, outputs):
            router.send(run.queues, name, output.spikes)
            if probed:
                run.recording.spikes.setdefault(name, []).append(output.spikes)
                run.recording.gaps.setdefault(name, []).append(output.gaps)
            if watch is not None:
                run.recording.voltage.setdefault(name, []).append(output.voltage)
