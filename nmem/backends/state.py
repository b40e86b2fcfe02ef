"""Everything a run carries besides its synapses, in a form that belongs to no backend."""

import operator
import warnings
from typing import Any, Self

import attrs
import numpy as np

from nmem.backends.membrane import is_plain_lif, membrane
from nmem.backends.plan import Node, Plan
from nmem.backends.schedule import named
from nmem.backends.staging import StageState
from nmem.components.neurons import LIFPopulation, NeuronModel, peak_factor
from nmem.components.rules import MOST_TIMERS
from nmem.core import checks
from nmem.core.arrays import owned
from nmem.core.clock import NEVER
from nmem.core.events import Events
from nmem.core.saveable import Saveable, saveable
from nmem.errors import InvalidValueError, NmemWarning

# The columns of Traces.evidence. An accumulator is held as the step at which it will be empty.
PROJECTION, CHANNEL, NEURON, ACCUMULATORS = range(4)
POT, DEP, USE = range(3)

# What a neuron tells its synapses: that it fired, that its teacher spiked, or both.
POST_EVENT = np.dtype(
    [("step", "i8"), ("neuron", "i8"), ("gap", "f4"), ("fired", "?"), ("teacher", "?")], align=True
)


# Format version 1 kept only why a neuron fired: by itself, or taught from far or near threshold.
_GAP_OF_CAUSE = np.array([np.nan, np.inf, 0], np.float32)


class _OwnsArrays:
    """Compiled code writes to these arrays, so a copy that was mapped from a file takes its own."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, owned(value) if isinstance(value, np.ndarray) else value)


@saveable
@attrs.define(eq=False, slots=False)
class Traces(_OwnsArrays, Saveable):
    """What the plastic synapses of one population remember of recent spikes."""

    last_pre: np.ndarray  # (projection, channel)
    last_post: np.ndarray  # (projection, neuron): when its last spike reached the synapses
    last_gap: np.ndarray  # (projection, neuron): that spike's gap
    evidence: np.ndarray  # a row for each synapse with a timer running, by neuron
    in_flight: np.ndarray  # post events on their way to the synapses

    @classmethod
    def blank(cls, node: Node) -> "Traces":
        count = len(node.projections)
        channels = max((each.channels for each in node.projections if each.matrix), default=0)
        return cls(
            last_pre=np.full((count, channels), NEVER),
            last_post=np.full((count, node.size), NEVER),
            last_gap=np.full((count, node.size), np.nan, np.float32),
            evidence=np.zeros((0, ACCUMULATORS + MOST_TIMERS), np.int64),
            in_flight=np.zeros(0, POST_EVENT),
        )

    def saved_fields(self) -> dict[str, Any]:
        columns = {name: self.in_flight[name] for name in POST_EVENT.names or ()}
        return attrs.asdict(self, recurse=False) | {"in_flight": columns}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        if "last_cause" in fields:
            fields["last_gap"] = _GAP_OF_CAUSE[fields.pop("last_cause")]
        in_flight = fields.pop("in_flight")
        posts = np.zeros(len(in_flight["step"]), POST_EVENT)
        for name, column in in_flight.items():
            posts[name] = column
        return cls(in_flight=posts, **fields)


@saveable
@attrs.define(eq=False)
class Listening:
    """What a population that is learning has heard of this cycle, and of the last taught one."""

    held: dict[int, Events] = attrs.Factory(dict)  # by inlet
    cycle: int = NEVER
    cycles: int = 0  # for which that pair has been taught
    teacher: np.ndarray = attrs.Factory(lambda: np.zeros(0, np.int64))
    key: np.ndarray = attrs.Factory(lambda: np.zeros(0, np.int64))
    modulation: float = 0.0  # the modulator, summed over this cycle's steps


@saveable
@attrs.define(eq=False, slots=False)
class CellState(_OwnsArrays):
    """One population between steps. A backend uses :meth:`read` and :meth:`write`, and
    `refractory_until`: the step at which each neuron can fire again."""

    v: np.ndarray  # this and the next are in the units of a Membrane
    conductances: np.ndarray  # rows: excitatory and inhibitory fall, then rise
    refractory_until: np.ndarray
    taught_until: np.ndarray
    mode: int
    traces: Traces
    variables: np.ndarray = attrs.Factory(lambda: np.zeros((0, 0)))  # of other neuron models
    listening: Listening = attrs.Factory(Listening)

    @classmethod
    def at_rest(cls, node: Node) -> "CellState":
        cell, v, variables = node.component, np.zeros(0, np.float32), np.zeros((0, 0))
        assert isinstance(cell, NeuronModel)
        if isinstance(cell, LIFPopulation) and is_plain_lif(cell):
            v = np.full(node.size, cell.v_rest - cell.e_exc, np.float32)
        else:
            variables = np.array(
                [np.broadcast_to(each, node.size) for each in cell.initial().values()], float
            )
        return cls(
            v=v,
            conductances=np.zeros((4, len(v)), np.float32),
            variables=variables,
            refractory_until=np.full(node.size, NEVER),
            taught_until=np.full(node.size, NEVER),
            mode=0,
            traces=Traces.blank(node),
        )

    def put_at_rest(self, node: Node) -> None:
        """The neurons, and what their synapses remember of recent spikes. A lesson goes on."""
        vars(self).update(vars(self.at_rest(node)), mode=self.mode, listening=self.listening)

    def warn_of_nan(self, node: Node) -> None:
        """A neuron whose state is NaN never fires again, which is easily overlooked."""
        model = node.component
        if np.isnan(self.variables).any() and isinstance(model, NeuronModel):
            for (name, first), row in zip(model.initial().items(), self.variables):
                if np.isnan(row).any() and not np.isnan(first).any():
                    message = (
                        f"{name} has become NaN in neuron {np.isnan(row).argmax()} of "
                        f"{node.name!r}; its {type(model).__name__} may be unstable with a "
                        f"step of {node.place.dt:g} ms"
                    )
                    warnings.warn(message, NmemWarning, stacklevel=2)
                    return

    def read(self, node: Node) -> dict[str, np.ndarray]:
        """A copy of each variable that the node's neuron model declares, in the model's units."""
        cell = node.component
        assert isinstance(cell, NeuronModel)
        rows = [*self.variables.copy()]
        if isinstance(cell, LIFPopulation) and is_plain_lif(cell):
            held = _held_per_microsiemens(node, cell)
            rows = [self.v.astype(float) + cell.e_exc, *self.conductances / np.where(held, held, 1)]
        return dict(zip(cell.initial(), rows))

    def write(self, node: Node, variables: dict[str, np.ndarray]) -> None:
        """The reverse of :meth:`read`."""
        cell = node.component
        assert isinstance(cell, NeuronModel)
        rows = np.array([variables[name] for name in cell.initial()])
        if isinstance(cell, LIFPopulation) and is_plain_lif(cell):
            self.v[:] = rows[0] - cell.e_exc
            self.conductances[:] = rows[1:] * _held_per_microsiemens(node, cell)
        else:
            self.variables[:] = rows


def _held_per_microsiemens(node: Node, cell: LIFPopulation) -> np.ndarray:
    peaks = [peak_factor(cell.tau_rise, fall) for fall in (cell.tau_exc, cell.tau_inh)]
    return (membrane(node).gains / (2 * peaks))[:, None]


@saveable
@attrs.define(eq=False, getstate_setstate=False)
class RunState:
    """A whole simulation at `step`.

    `queues` holds spikes that are emitted and not yet due. A backend that cannot be handed a
    state keeps `history`, the inputs so far, and replays it.
    """

    step: int = 0
    queues: dict[str, Events] = attrs.Factory(dict)
    cells: dict[str, CellState] = attrs.Factory(dict)
    history: list = attrs.Factory(list)
    stages: dict[str, StageState] = attrs.Factory(dict)
    #: By population, for this cycle: what its inlets add to the modulator, and whether to forget.
    controls: dict[str, tuple[float, bool]] = attrs.Factory(dict)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(**state)  # type: ignore[misc]  # an old pickle lacks some fields

    def carry_over(self, before: Plan, after: Plan) -> None:
        """Go on under a plan in which some memories have grown. Their neurons are put at rest."""

        def is_alike(name: str) -> bool:
            old, new = before.nodes[name], after.nodes.get(name)
            return new is not None and _layout(old) == _layout(new)

        self.cells = {name: cells for name, cells in self.cells.items() if is_alike(name)}
        kept = {key: key.rpartition("/")[0] for key in self.queues}
        self.queues = {
            key: self.queues[key] for key, name in kept.items() if _has_room(before, after, name)
        }

    def check(self, plan: Plan) -> None:
        """Refuse a loaded state that does not fit `plan`: compiled code trusts its indices."""
        checks.whole("the step", self.step)
        for key, events in self.queues.items():
            name, _, inlet = key.rpartition("/")
            node = plan.nodes[name]
            sizes = [node.place.size_in, *(each.channels for each in node.projections)]
            by_inlet = {str(index): size for index, size in enumerate(sizes)} | {"probe": node.size}
            by_inlet |= {named(index): each.size for index, each in enumerate(node.named)}
            checks.indices(key, events.channels, by_inlet[inlet])
            # A stage or a named inlet holds what it has heard until the cycle ends.
            held = 0 if node.is_population and inlet.isdigit() else plan.period
            in_order = (np.diff(events.steps, prepend=self.step - held) >= 0).all()
            _require(in_order and events.steps.shape == events.channels.shape, key)
        for name, cells in self.cells.items():
            _check_cells(cells, plan.nodes[name], self.step)


def _layout(node: Node) -> list[int]:
    return [node.place.size_in, node.size, *(each.channels for each in node.projections)]


def _has_room(before: Plan, after: Plan, name: str) -> bool:
    """Whether the spikes that are on their way to a node still fit it."""
    if name not in after.nodes:
        return False
    old, new = _layout(before.nodes[name]), _layout(after.nodes[name])
    return len(old) == len(new) and all(map(operator.le, old, new))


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
    for inlet, events in cells.listening.held.items():
        sizes = [node.size, *(each.channels for each in node.projections)]
        checks.indices(node.name, events.channels, sizes[inlet])
        _require(events.steps.shape == events.channels.shape, node.name)
        _require((np.diff(events.steps) >= 0).all(), node.name)
    for index in np.unique(traces.evidence[:, PROJECTION]):
        _require(node.projections[index].matrix, node.name)
    _require((np.diff(traces.evidence[:, NEURON]) >= 0).all(), node.name)
    for steps in traces.last_pre, traces.last_post, traces.in_flight["step"]:
        _require((steps < step).all(), node.name)
    for index, projection in enumerate(node.projections):
        _require((traces.last_pre[index, projection.channels :] == NEVER).all(), node.name)
