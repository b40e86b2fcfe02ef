"""Handing a population's windows to the kernel, and reading back what it did."""

from itertools import accumulate, pairwise

import numpy as np

from nmem.backends import constants
from nmem.backends.host import HostExecutor, Output, Window
from nmem.backends.numba import layout, threads
from nmem.backends.numba.compiling import compiled_kernel
from nmem.backends.numba.simd import LANES
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.protocol import Executor, Mode, Recording, Request, Trial
from nmem.backends.state import ACCUMULATORS, CHANNEL, PROJECTION, SIGNAL, CellState, Traces
from nmem.components.stages import JitterStage, PoissonNoiseSource, Stage
from nmem.components.synapses import CyclicSTDPSynapse, PooledInhibition, StaticSynapse
from nmem.core.events import NO_EVENTS, Events, in_order

# With fewer neuron-steps than this for each, waking another thread costs more than it saves.
_WORK_PER_THREAD = 250_000
_SHARES_PER_THREAD = 4
_PURE_STAGES = JitterStage, PoissonNoiseSource

_NO_VOLTAGE = np.zeros((0, 0), np.float32)
_SILENT = Output(NO_EVENTS, np.zeros(0, np.float32), _NO_VOLTAGE)


def lower(plan: Plan) -> Executor:
    return NumbaExecutor(plan, NumbaCells)


class NumbaExecutor(HostExecutor):
    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        """Trials that learn nothing are independent, so each thread can take whole ones.

        One thread's Python then overlaps another's kernel. A user's stage stays on one thread.
        """
        run, shares = super().run_many, _SHARES_PER_THREAD * threads.thread_count()
        parts = [node.component for node in self._plan.nodes.values()]
        custom = any(isinstance(part, Stage) and type(part) not in _PURE_STAGES for part in parts)
        alone = shares == _SHARES_PER_THREAD or len(trials) < 4 * shares
        if alone or custom or any(request.modes.values()):
            return run(trials, request)
        edges = pairwise(len(trials) * index // shares for index in range(shares + 1))
        done = threads.share_out(lambda span: run(trials[slice(*span)], request), list(edges))
        return [recording for share in done for recording in share]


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
        played = [self._with_history(windows[0], state.traces)] if state and learning else windows
        batch = self._batch(played, mode, observed, watch)
        saved = _saved(state) if state else self._unused
        jobs = [
            (self._membrane, self._records, batch, saved, first, stop)
            for first, stop in self._shares(sum(len(window.span) for window in windows))
        ]
        signals, counts, evidence = zip(*threads.run_all(compiled_kernel(), jobs))
        if not batch.keep_signals:
            return [_SILENT] * len(windows)
        sent = _in_order(signals, counts, batch)
        if state and learning:
            self._update_traces(state.traces, windows[0], sent, np.concatenate(evidence))
        return _outputs(sent, np.sum(counts, axis=0), batch)

    def _batch(
        self, windows: list[Window], mode: Mode, observed: bool, watch: np.ndarray
    ) -> layout.Batch:
        trains = [train for window in windows for train in (*window.inputs, window.teacher)]
        lengths = [len(window.span) for window in windows]
        resume = windows[0].state is not None
        return layout.Batch(
            starts=np.array([window.span.start for window in windows]),
            lengths=np.array(lengths),
            segments=np.array([0, *accumulate(len(train.steps) for train in trains)]),
            steps=np.concatenate([train.steps for train in trains]),
            channels=np.concatenate([train.channels for train in trains]),
            size=self._node.size,
            mode=int(mode),
            only_taught=(self._gated or mode == Mode.FORGET) and not (observed or resume),
            keep_signals=observed or resume,
            resume=resume,
            watch=watch,
            voltage=np.empty((sum(lengths), len(watch)), np.float32),
        )

    def _shares(self, steps: int) -> list[tuple[int, int]]:
        size = self._node.size
        blocks = -(-size // LANES)
        count = max(1, min(threads.thread_count(), blocks, size * steps // _WORK_PER_THREAD))
        return list(pairwise(min(size, blocks * i // count * LANES) for i in range(count + 1)))

    def _with_history(self, window: Window, traces: Traces) -> Window:
        """Lead with the last spike of each channel that has a window open or evidence held."""
        inputs = list(window.inputs)
        for index in self._plastic:
            last_pre, rows = traces.last_pre[index], traces.evidence
            relevant = last_pre >= window.span.start - self._records["window"][index]
            relevant[rows[:, CHANNEL][rows[:, PROJECTION] == index]] = True
            past = in_order(last_pre[relevant], np.flatnonzero(relevant))
            inputs[index] = Events(*map(np.concatenate, zip(past, inputs[index])))
        return window._replace(inputs=inputs)

    def _update_traces(
        self, traces: Traces, window: Window, sent: np.ndarray, evidence: np.ndarray
    ) -> None:
        for index in self._plastic:
            steps, channels = window.inputs[index]
            np.maximum.at(traces.last_pre[index], channels, steps)
        traces.evidence = evidence.reshape(-1, ACCUMULATORS + 3)
        since = window.span.stop - self._records["delay"].max()
        waiting = [signals[signals["step"] >= since] for signals in (traces.in_flight, sent)]
        traces.in_flight = np.concatenate(waiting, dtype=SIGNAL)


def _in_order(signals: tuple, counts: tuple, batch: layout.Batch) -> np.ndarray:
    """All threads' signals, by window, step and neuron."""
    # Joining and indexing records is far slower than doing so as plain bytes.
    raw = np.concatenate([each.view(f"V{SIGNAL.itemsize}") for each in signals])
    joined = raw.view(SIGNAL)
    origins = batch.lengths.cumsum() - batch.lengths - batch.starts
    steps = joined["step"] + np.concatenate([origins.repeat(each) for each in counts])
    return raw.take(np.argsort(steps * batch.size + joined["neuron"])).view(SIGNAL)


def _outputs(sent: np.ndarray, counts: np.ndarray, batch: layout.Batch) -> list[Output]:
    fired = sent["fired"].nonzero()[0]
    steps, neurons, gaps = sent["step"][fired], sent["neuron"][fired], sent["gap"][fired]
    cuts = pairwise([0, *fired.searchsorted(counts.cumsum()).tolist()])
    rows = pairwise([0, *accumulate(batch.lengths.tolist())])
    return [
        Output(Events(steps[a:b], neurons[a:b]), gaps[a:b], batch.voltage[top:bottom])
        for (a, b), (top, bottom) in zip(cuts, rows)
    ]
