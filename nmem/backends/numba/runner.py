"""Handing a population's windows to the kernel, and reading back what it did."""

from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from nmem.backends import constants
from nmem.backends.host import HostExecutor, Output, Window
from nmem.backends.numba import layout, threads
from nmem.backends.numba.compiling import compiled_kernel
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.protocol import Executor, Mode
from nmem.backends.routing import played
from nmem.backends.state import ACCUMULATORS, CHANNEL, PROJECTION, SIGNAL, CellState, Traces
from nmem.components.synapses import CyclicSTDPSynapse, PooledInhibition, StaticSynapse
from nmem.core.codes import Pattern
from nmem.core.events import NO_EVENTS, Events, in_order

# In neuron-steps: the least that is worth a thread, and the least that is worth waking one for.
_WORK_PER_THREAD, _LONG_JOB = 250_000, 20_000_000
_GAIN_FROM_GATING = 8  # roughly

_NO_VOLTAGE = np.zeros((0, 0), np.float32)
_SILENT = Output(NO_EVENTS, np.zeros(0, np.float32), _NO_VOLTAGE)


def lower(plan: Plan) -> Executor:
    return HostExecutor(plan, NumbaCells)


def _saved(state: CellState) -> layout.Saved:
    traces = state.traces
    return layout.Saved(
        *(state.v, state.conductances, state.refractory_until, state.taught_until),
        *(traces.last_post, traces.last_cause, traces.evidence, traces.in_flight),
    )


class NumbaCells:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._membrane = constants.membrane(node)
        self._held: list[np.ndarray] = []  # keeps alive what the records point to
        self._records = np.zeros(len(node.projections), layout.PROJECTION)
        for record, projection in zip(self._records, node.projections):
            self._describe(record, projection)
        self._plastic = [index for index, each in enumerate(node.projections) if each.matrix]
        self._gated = bool(self._records["gated"][self._plastic].all())
        self._unused = _saved(CellState.at_rest(node))
        # Compile now, while Ctrl-C can still stop it.
        nothing = Window(range(0), NO_EVENTS, [NO_EVENTS] * len(node.projections), None)
        self.advance([nothing], Mode.FIXED, True, np.zeros(0, np.int64))

    def _address(self, array: np.ndarray) -> int:
        self._held.append(np.ascontiguousarray(array))
        return self._held[-1].ctypes.data

    def _describe(self, record: np.void, projection: Projection) -> None:
        synapse = projection.synapse
        record["channels"] = projection.channels
        if isinstance(synapse, PooledInhibition):
            data = constants.pooled_weights(self._node, synapse)
            record["kind"], record["inhibitory"] = layout.POOLED, True
        elif isinstance(synapse, StaticSynapse):
            data, record["inhibitory"] = synapse.weight, synapse.inhibitory
            spread = layout.DENSE if data.ndim else layout.UNIFORM
            record["kind"] = layout.ONE_TO_ONE if synapse.one_to_one else spread
        else:
            assert isinstance(synapse, CyclicSTDPSynapse) and projection.matrix
            data, record["kind"] = projection.matrix.packed, layout.PLASTIC
            record["potentiated"] = self._address(projection.matrix.potentiated)
            record["first_neuron"] = projection.matrix.first_neuron
            for name, value in constants.rule(projection, self._node.place.dt)._asdict().items():
                record[name] = self._address(value) if isinstance(value, np.ndarray) else value
            for name in ("weights", "v_diff", "gated", "depression", "lock_unchanged"):
                record[name] = getattr(synapse, name)
        record["data"], record["data_size"] = self._address(data), data.size
        record["heaviest"] = (record["weights"] if projection.matrix else data).max()

    def advance(
        self, windows: list[Window], mode: Mode, observed: bool, watch: np.ndarray
    ) -> list[Output]:
        state = windows[0].state
        learning = mode != Mode.FIXED
        if not (observed or learning or state):
            return [_SILENT] * len(windows)
        led = [self._with_history(windows[0], state.traces)] if state and learning else windows
        batch = self._batch(led, mode, observed, watch)
        saved = _saved(state) if state else self._unused
        sent, ends, evidence = _run(layout.Job(self._membrane, self._records, batch, saved))
        if not batch.keep_signals:
            return [_SILENT] * len(windows)
        if state and learning:
            self._update_traces(state.traces, windows[0], sent, evidence)
        return _outputs(sent, ends, batch)

    def _batch(
        self, windows: list[Window], mode: Mode, observed: bool, watch: np.ndarray
    ) -> layout.Batch:
        trains = [train for window in windows for train in (*window.inputs, window.teacher)]
        events = [train._events if isinstance(train, Pattern) else train for train in trains]
        steps, channels = zip(*events)
        lengths = [len(window.span) for window in windows]
        resume = windows[0].state is not None
        return layout.Batch(
            starts=np.array([window.span.start for window in windows]),
            lengths=np.array(lengths),
            segments=np.array([0, *accumulate(map(len, steps))]),
            repeats=np.array([isinstance(train, Pattern) for train in trains]),
            steps=np.concatenate(steps),
            channels=np.concatenate(channels),
            period=self._node.place.period,
            size=self._node.size,
            mode=int(mode),
            only_taught=(self._gated or mode == Mode.FORGET) and not (observed or resume),
            keep_signals=observed or resume,
            resume=resume,
            watch=watch,
            voltage=np.empty((sum(lengths), len(watch)), np.float32),
        )

    def _with_history(self, window: Window, traces: Traces) -> Window:
        """Lead with the last spike of each channel that has a window open or evidence held."""
        inputs = list(window.inputs)
        for index in self._plastic:
            last_pre, rows = traces.last_pre[index], traces.evidence
            relevant = last_pre >= window.span.start - self._records["window"][index]
            relevant[rows[:, CHANNEL][rows[:, PROJECTION] == index]] = True
            past = in_order(last_pre[relevant], np.flatnonzero(relevant))
            present = played(inputs[index], window.span)
            inputs[index] = Events(*map(np.concatenate, zip(past, present)))
        return window._replace(inputs=inputs)

    def _update_traces(
        self, traces: Traces, window: Window, sent: np.ndarray, evidence: np.ndarray
    ) -> None:
        for index in self._plastic:
            steps, channels = played(window.inputs[index], window.span)
            np.maximum.at(traces.last_pre[index], channels, steps)
        traces.evidence = evidence.reshape(-1, ACCUMULATORS + 3)
        since = window.span.stop - self._records["delay"].max()
        waiting = [signals[signals["step"] >= since] for signals in (traces.in_flight, sent)]
        traces.in_flight = np.concatenate(waiting, dtype=SIGNAL)


def _run(job: layout.Job) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    batch = job.batch
    work = batch.size * len(batch.voltage) // (_GAIN_FROM_GATING if batch.only_taught else 1)
    count = max(1, min(threads.thread_count(), work // _WORK_PER_THREAD))
    return threads.team().run(partial(compiled_kernel(), job), count, long=work >= _LONG_JOB)


def _outputs(sent: np.ndarray, ends: np.ndarray, batch: layout.Batch) -> list[Output]:
    fired = sent["fired"].nonzero()[0]
    steps, neurons, gaps = sent["step"][fired], sent["neuron"][fired], sent["gap"][fired]
    cuts = pairwise([0, *fired.searchsorted(ends).tolist()])
    rows = pairwise([0, *accumulate(batch.lengths.tolist())])
    return [
        Output(Events(steps[a:b], neurons[a:b]), gaps[a:b], batch.voltage[top:bottom])
        for (a, b), (top, bottom) in zip(cuts, rows)
    ]
