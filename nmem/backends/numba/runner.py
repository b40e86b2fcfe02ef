"""Handing a population's stretches to the kernel, and reading back what it did."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from numba import typeof, types

from nmem.backends import constants
from nmem.backends.host import NO_WATCH, SILENT, Output, Stretch, Task
from nmem.backends.numba import layout, projections, sharing, threads
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.compiling import address_of, compiled_for
from nmem.backends.numba.screens import Screens, Survey
from nmem.backends.plan import Node
from nmem.backends.routing import played
from nmem.backends.state import ACCUMULATORS, CHANNEL, POST_EVENT, PROJECTION, CellState, Traces
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import MOST_TIMERS, Mode
from nmem.components.sleeping import SleepingSynapse
from nmem.core import parts
from nmem.core.codes import Pattern
from nmem.core.events import NO_EVENTS, Events, in_order

# In neuron-steps: the least that is worth a thread, and the least that is worth waking one for.
_WORK_PER_THREAD, _LONG_JOB = 250_000, 20_000_000
_GAIN_FROM_GATING = 8  # roughly

_kernel: list[Callable] = []  # once it is compiled


def can_run(node: Node) -> bool:
    return constants.is_plain_lif(node.component) and all(map(projections.fits, node.projections))


def _saved(state: CellState) -> layout.Saved:
    traces = state.traces
    return layout.Saved(
        *(state.v, state.conductances, state.refractory_until, state.taught_until),
        *(traces.last_post, traces.last_gap, traces.evidence, traces.in_flight),
    )


class TunedCells:
    def __init__(self, node: Node, screening: bool) -> None:
        self._node, self._membrane, self._addresses = node, constants.membrane(node), Addresses()
        self._records = projections.describe(node, self._addresses)
        self._plastic = np.flatnonzero(self._records["kind"] == layout.PLASTIC).tolist()
        self._gated = bool(self._records["gated"][self._plastic].all())
        self._sleepers = [
            (each.synapse, each.matrix)
            for each in node.projections
            if isinstance(each.synapse, SleepingSynapse) and each.matrix
        ]
        self._screens = Screens(node, self._membrane, screening)
        self._unused = _saved(CellState.at_rest(node))
        # Compile now, while Ctrl-C can still stop it.
        nothing = Stretch(range(0), NO_EVENTS, [NO_EVENTS] * len(node.projections), None)
        self.advance([Task([nothing], Mode.FIXED, True, NO_WATCH)])

    def advance(self, tasks: list[Task]) -> list[list[Output]]:
        (task,) = tasks
        return [self._advance(task, self._membrane, self._screens.fresh(task))]

    def survey(self, task: Task) -> Survey | None:
        screen = self._screens.fresh(task)
        if not screen.stage or parts.changes(self._node.component, LIFPopulation):
            return None  # a subclass may scale more than the threshold
        return Survey(self._advance, task, self._node, screen)

    def _advance(
        self, task: Task, membrane: constants.Membrane, screen: layout.Screen
    ) -> list[Output]:
        stretch, state = task.stretches[0], task.stretches[0].state
        for rule, store in self._sleepers if len(stretch.span) else ():
            rule.weight_rows(store, slice(0))  # the kernel reads them in place, after any sleep
        if state and task.mode:
            task = task._replace(stretches=[self._with_history(stretch, state.traces)])
        batch, saved = self._batch(task, screen), _saved(state) if state else self._unused
        sent, ends, evidence = _run(layout.Job(membrane, self._records, batch, saved))
        if not batch.keep_posts:
            return [SILENT] * len(task.stretches)
        if state and task.mode:
            self._update_traces(state.traces, stretch, sent, evidence)
        return _outputs(sent, ends, batch)

    def _batch(self, task: Task, screen: layout.Screen) -> layout.Batch:
        stretches, mode, observed, watch, _ = task
        trains = [train for stretch in stretches for train in (*stretch.inputs, stretch.teacher)]
        events = [train.events if isinstance(train, Pattern) else train for train in trains]
        steps, channels = zip(*events)
        lengths = [len(stretch.span) for stretch in stretches]
        resume = stretches[0].state is not None
        return layout.Batch(
            starts=np.array([stretch.span.start for stretch in stretches]),
            lengths=np.array(lengths),
            segments=np.array([0, *accumulate(map(len, steps))]),
            repeats=np.array([isinstance(train, Pattern) for train in trains]),
            steps=np.concatenate(steps),
            channels=np.concatenate(channels),
            period=self._node.place.period,
            size=self._node.size,
            mode=int(mode),
            only_taught=(self._gated or mode == Mode.FORGET) and not (observed or resume),
            keep_posts=observed or resume,
            resume=resume,
            watch=np.array(watch),
            voltage=np.empty((sum(lengths), len(watch)), np.float32),
            screen=screen,
        )

    def _with_history(self, stretch: Stretch, traces: Traces) -> Stretch:
        """Lead with the last spike of each channel that has a window open or evidence held."""
        inputs = list(stretch.inputs)
        for index in self._plastic:
            last_pre, rows = traces.last_pre[index], traces.evidence
            relevant = last_pre >= stretch.span.start - self._records["window"][index]
            relevant[rows[:, CHANNEL][rows[:, PROJECTION] == index]] = True
            past = in_order(last_pre[relevant], np.flatnonzero(relevant))
            present = played(inputs[index], stretch.span)
            inputs[index] = Events(*map(np.concatenate, zip(past, present)))
        return stretch._replace(inputs=inputs)

    def _update_traces(
        self, traces: Traces, stretch: Stretch, sent: np.ndarray, evidence: np.ndarray
    ) -> None:
        for index in self._plastic:
            steps, channels = played(stretch.inputs[index], stretch.span)
            np.maximum.at(traces.last_pre[index], channels, steps)
        traces.evidence = evidence.reshape(-1, ACCUMULATORS + MOST_TIMERS)
        since = stretch.span.stop - self._records["delay"].max()
        waiting = [posts[posts["step"] >= since] for posts in (traces.in_flight, sent)]
        traces.in_flight = np.concatenate(waiting, dtype=POST_EVENT)


def _run(job: layout.Job) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    batch = job.batch
    work = batch.size * len(batch.voltage) // (_GAIN_FROM_GATING if batch.only_taught else 1)
    count = max(1, min(threads.thread_count(), work // _WORK_PER_THREAD))
    if not _kernel:
        _kernel.append(_compiled_for(job))
    return threads.team().run(partial(_kernel[0], job), count, long=work >= _LONG_JOB)


def _compiled_for(job: layout.Job) -> Callable:
    """Every job has this one's types: the entry point refuses any other."""
    kind = typeof(job)
    function = address_of(sharing.do_share, sharing.share_types(kind), "the simulator")
    entry = compiled_for(sharing.advance, (types.int64, kind, types.int64[::1], types.int64))
    return partial(entry, function)


def _outputs(sent: np.ndarray, ends: np.ndarray, batch: layout.Batch) -> list[Output]:
    fired = sent["fired"].nonzero()[0]
    steps, neurons, gaps = sent["step"][fired], sent["neuron"][fired], sent["gap"][fired]
    cuts = pairwise([0, *fired.searchsorted(ends).tolist()])
    rows = pairwise([0, *accumulate(batch.lengths.tolist())])
    return [
        Output(Events(steps[a:b], neurons[a:b]), gaps[a:b], batch.voltage[top:bottom])
        for (a, b), (top, bottom) in zip(cuts, rows)
    ]
