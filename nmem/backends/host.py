"""The schedule that `reference` and `numba` share. They differ only in how cells advance."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from nmem.backends.constants import LONGEST_SPAN
from nmem.backends.plan import Node, Plan
from nmem.backends.protocol import Mode, Recording, Request, Trial
from nmem.backends.routing import Queues, Router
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
    teacher: Events
    inputs: list[Events]  # one for each projection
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
        self._router = Router(plan)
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
                self._advance([_Run(trial, span, state.queues, state.cells, recording)], request)
                state.step = span.stop
        return recording

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        if any(trial.steps > self._piece for trial in trials):
            return [self.run(trial, request, RunState(trial.start)) for trial in trials]
        runs = [
            _Run(trial, range(trial.start, trial.start + trial.steps), {}, None, Recording())
            for trial in trials
        ]
        self._advance(runs, request)
        return [run.recording for run in runs]

    def close(self) -> None:
        self._cells.clear()

    def _advance(self, runs: list[_Run], request: Request) -> None:
        for name, node in self._plan.nodes.items():
            if name in self._cells:
                self._advance_population(node, runs, request)
                continue
            for run in runs:
                self._router.run_host_node(node, run.queues, run.trial, run.span)
                if (name, "spikes") in self._plan.probes:
                    seen = self._router.take(run.queues, name, "probe", run.span.stop)
                    if request.record:
                        run.recording.spikes.setdefault(name, []).append(seen)

    def _advance_population(self, node: Node, runs: list[_Run], request: Request) -> None:
        name, router, probes = node.name, self._router, self._plan.probes
        inlets = range(1 + len(node.projections))
        windows = []
        for run in runs:
            teacher, *inputs = (router.take(run.queues, name, i, run.span.stop) for i in inlets)
            state = None if run.cells is None else run.cells[name]
            windows.append(Window(run.span, teacher, inputs, state))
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
