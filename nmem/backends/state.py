"""Everything a run carries besides its synapses, in a form that belongs to no backend."""

from enum import IntEnum
from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Node, Plan
from nmem.components.neurons import LIFPopulation
from nmem.core import checks
from nmem.core.clock import NEVER
from nmem.core.events import Events
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

# The columns of CellState.evidence. An accumulator is held as the step at which it will be empty.
PROJECTION, CHANNEL, NEURON, ACCUMULATORS = range(4)
POT, DEP, USE = range(3)

# What a neuron tells its synapses: that it fired, that its teacher spiked, or both.
SIGNAL = np.dtype(
    [("step", "i8"), ("neuron", "i8"), ("gap", "f4"), ("fired", "?"), ("teacher", "?")], align=True
)


class Cause(IntEnum):
    """Why a neuron fired, as a synapse sees it."""

    FEED_FORWARD = 0
    TAUGHT_FAR = 1
    TAUGHT_NEAR = 2


@saveable
@attrs.define(eq=False)
class Traces:
    """What the plastic synapses of one population remember of recent spikes."""

    last_pre: np.ndarray  # (projection, channel)
    last_post: np.ndarray  # (projection, neuron): when its last spike reached the synapses
    last_cause: np.ndarray  # (projection, neuron)
    evidence: np.ndarray  # a row for each synapse with something in an accumulator, by neuron
    in_flight: np.ndarray  # signals on their way to the synapses

    @classmethod
    def blank(cls, node: Node) -> "Traces":
        count = len(node.projections)
        channels = max((each.channels for each in node.projections if each.matrix), default=0)
        return cls(
            last_pre=np.full((count, channels), NEVER),
            last_post=np.full((count, node.size), NEVER),
            last_cause=np.zeros((count, node.size), np.uint8),
            evidence=np.zeros((0, ACCUMULATORS + 3), np.int64),
            in_flight=np.zeros(0, SIGNAL),
        )

    def _state(self) -> dict[str, Any]:
        columns = {name: self.in_flight[name] for name in SIGNAL.names or ()}
        return attrs.asdict(self, recurse=False) | {"in_flight": columns}

    @classmethod
    def _restore(cls, in_flight: dict[str, np.ndarray], **arrays: np.ndarray) -> "Traces":
        signals = np.zeros(len(in_flight["step"]), SIGNAL)
        for name, column in in_flight.items():
            signals[name] = column
        return cls(in_flight=signals, **arrays)


@saveable
@attrs.define(eq=False)
class CellState:
    """One population."""

    v: np.ndarray  # this and the next are in the units of constants.Membrane
    conductances: np.ndarray  # rows: excitatory and inhibitory fall, then rise
    refractory_until: np.ndarray
    taught_until: np.ndarray
    mode: int
    traces: Traces

    @classmethod
    def at_rest(cls, node: Node) -> "CellState":
        assert isinstance(node.component, LIFPopulation)
        return cls(
            v=np.full(node.size, node.component.v_rest - node.component.e_exc, np.float32),
            conductances=np.zeros((4, node.size), np.float32),
            refractory_until=np.full(node.size, NEVER),
            taught_until=np.full(node.size, NEVER),
            mode=0,
            traces=Traces.blank(node),
        )


@saveable
@attrs.define(eq=False)
class RunState:
    """A whole simulation at `step`.

    `queues` holds spikes that are emitted and not yet due. A backend that cannot be handed a
    state keeps `history`, the inputs so far, and replays it.
    """

    step: int = 0
    queues: dict[str, Events] = attrs.Factory(dict)
    cells: dict[str, CellState] = attrs.Factory(dict)
    history: list = attrs.Factory(list)

    def check(self, plan: Plan) -> None:
        """Refuse a loaded state that does not fit `plan`: compiled code trusts its indices."""
        checks.whole("the step", self.step)
        for key, events in self.queues.items():
            name, _, inlet = key.rpartition("/")
            node = plan.nodes[name]
            sizes = [node.place.size_in, *(each.channels for each in node.projections)]
            checks.indices(
                key, events.channels, node.size if inlet == "probe" else sizes[int(inlet)]
            )
            # A stage holds what it has heard until the cycle ends.
            held = 0 if isinstance(node.component, LIFPopulation) else plan.period
            in_order = (np.diff(events.steps, prepend=self.step - held) >= 0).all()
            _require(in_order and events.steps.shape == events.channels.shape, key)
        for name, cells in self.cells.items():
            _check_cells(cells, plan.nodes[name], self.step)


def _require(holds: object, name: str) -> None:
    if not holds:
        raise InvalidValueError(f"the saved state of {name!r} does not fit its network")


def _check_cells(cells: CellState, node: Node, step: int) -> None:
    blank, traces = CellState.at_rest(node), cells.traces
    for saved, model in (cells, blank), (traces, blank.traces):
        for got, want in zip(*(attrs.astuple(each, recurse=False) for each in (saved, model))):
            if isinstance(want, np.ndarray):
                shape = want.shape if len(want) else (len(got), *want.shape[1:])
                _require(got.dtype == want.dtype and got.shape == shape, node.name)
    for column, bound in zip(traces.evidence.T, (*traces.last_pre.shape, node.size)):
        checks.indices(node.name, column, bound)
    checks.indices(node.name, traces.in_flight["neuron"], node.size)
    for index in np.unique(traces.evidence[:, PROJECTION]):
        _require(node.projections[index].matrix, node.name)
    _require((np.diff(traces.evidence[:, NEURON]) >= 0).all(), node.name)
    for steps in traces.last_pre, traces.last_post, traces.in_flight["step"]:
        _require((steps < step).all(), node.name)
    for index, projection in enumerate(node.projections):
        _require((traces.last_pre[index, projection.channels :] == NEVER).all(), node.name)
