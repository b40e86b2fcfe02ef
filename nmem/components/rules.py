"""The bases of synapses that learn: at each spike, or once a cycle."""

import math
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.synapses import Synapse
from nmem.core import arrays, limits, methods
from nmem.core.events import Events
from nmem.errors import InvalidValueError
from nmem.learnt.store import Store, SynapseState
from nmem.learnt.table import SynapseTable

MOST_TIMERS = 3
FIRST_WEIGHT = "_first_weight"  # a variable of synapses whose first weights differ


class Mode(IntEnum):
    """What is broadcast to a population's synapses. Only a cycle rule is told to rehearse."""

    FIXED = 0
    LEARN = 1
    FORGET = 2
    REHEARSE = 3


class Plastic(Synapse):
    """What the two kinds of rule share. Their synapses are excitatory."""

    forgets: ClassVar[bool] = False  #: whether the rule can undo a lesson when it is told to

    @property
    def gated(self) -> bool:
        """Whether nothing is learnt without a teacher."""
        return False

    @property
    def shortest_lesson(self) -> int:
        """The fewest cycles from which a pair can be recalled. A shorter lesson gives a warning."""
        return 1

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        """The state of synapses that have learnt nothing."""
        raise NotImplementedError

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        """The weights (µS) of these channels' synapses, by (channel, neuron)."""
        raise NotImplementedError

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        """Make these the weights (µS). They are laid out as :meth:`weight_rows` gives them."""
        raise InvalidValueError(
            f"the weights of a {type(self).__name__} follow from what it has learnt, and cannot "
            "be set; a rule of your own can define set_weights"
        )

    def states(self, store: Store) -> np.ndarray:
        """Each :class:`~nmem.SynapseState`, laid out as the weights are."""
        weights, first = self.weight_rows(store, slice(None)), self._first_weights(store)
        raised, lowered = weights > first, weights < first
        return raised * np.uint8(SynapseState.POTENTIATED) + lowered * np.uint8(
            SynapseState.DEPRESSED
        )

    def _first_weights(self, store: Store) -> np.ndarray:
        return self.weight_rows(self.new_store(*store.shape, None), slice(None))


class SpikeEvent(NamedTuple):
    """What a synapse can see when a spike reaches it."""

    step: int  #: the simulation's clock
    dt: float  #: the length of a step (ms)
    since_pre: float  #: since the previous presynaptic spike (ms), or infinity
    since_post: float  #: since the neuron's previous spike arrived here (ms), or infinity
    gap: float  #: how far from firing the teacher found the neuron at its latest spike (mV), or NaN
    taught: bool  #: whether the neuron's teacher has spiked in the last cycle and a quarter
    forgetting: bool  #: whether the broadcast says to forget
    draw: float  #: uniform from 0 to 1, and fixed by the spike that opened the interval
    modulator: float = 0.0  #: a number that the run broadcasts to all synapses, such as reward


class LearningRule(Plastic):
    """Base of rules that act at each spike. A subclass is an attrs class of its parameters.

    Each method describes one synapse, whose state is the attributes of `synapse`: those that
    :meth:`initial` names, which are kept as float32, and any `timers`. `event` is a
    :class:`SpikeEvent`. ``reference`` calls the methods and ``numba`` compiles them.
    """

    #: Up to three variables that each hold a step, and are 0 at rest. One that has passed may be 0.
    timers: ClassVar[tuple[str, ...]] = ()
    #: Variables that go back to their first values whenever the neurons are put at rest.
    short_lived: ClassVar[tuple[str, ...]] = ()

    @property
    def t_delay(self) -> float:
        """How late a synapse sees its neuron's spike (ms). Declare it as a field to set it."""
        return 0.0

    @property
    def window(self) -> float | None:
        """If set (ms), a method is called only this soon after a spike from the other side."""
        return None

    def initial(self) -> dict[str, Any]:
        """Each variable, with its first value: a number, or a matrix by (channel, neuron)."""
        raise NotImplementedError(f"{type(self).__name__} must define initial()")

    def weight(self, synapse: Any) -> float:
        """The synapse's weight (µS)."""
        return synapse.w

    def on_pre(self, synapse: Any, event: SpikeEvent) -> None:
        """A presynaptic spike has just been passed on to the neuron."""

    def on_post(self, synapse: Any, event: SpikeEvent) -> None:
        """The neuron's spike arrives."""

    def on_teacher(self, synapse: Any, event: SpikeEvent) -> None:
        """The teacher's spike arrives, whether or not it fired the neuron."""

    def on_cycle(self, synapse: Any, duration: float, modulator: float) -> None:
        """A cycle of `duration` ms has ended. It is called for every synapse, spikes or no spikes.

        `modulator` is its mean over that cycle. The timers cannot be used here.
        """

    def is_potentiated(self, synapse: Any, first_weight: float) -> bool:
        """Whether the synapse counts toward its neuron's load."""
        return self.weight(synapse) > first_weight

    def first_weight(self) -> Any:
        """The weight of a synapse that has learnt nothing (µS), or an array if those differ."""
        first = {name: np.float32(value) for name, value in self.initial().items()}
        if not any(map(np.ndim, first.values())):
            return self.weight(SimpleNamespace(**{name: float(first[name]) for name in first}))
        spread = dict(zip(first, np.broadcast_arrays(*first.values())))
        return methods.on_arrays(self, "weight", spread)[1].astype(np.float32)

    def _first_weights(self, store: Store) -> np.ndarray:
        own = FIRST_WEIGHT in first_state(self)
        return store.arrays["values"][-1] if own else np.asarray(self.first_weight(), np.float32)

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        if len(self.timers) > MOST_TIMERS:
            raise InvalidValueError(f"{type(self).__name__} has more than {MOST_TIMERS} timers")
        for name in {*self.short_lived} - self.initial().keys():
            raise InvalidValueError(f"{type(self).__name__}.short_lived names no variable {name!r}")
        first = first_values(self, channels, neurons, fanout)
        shape = (channels, neurons) if fanout is None else (1, len(fanout.neurons))
        limits.require_memory(
            f"{type(self).__name__}'s synapses", 4 * len(first) * math.prod(shape)
        )
        values = np.empty((len(first), *shape), np.float32)
        for row, value in zip(values, first.values()):
            row[:] = value
        return SynapseTable.blank(channels, neurons, {"values": values})

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        if type(self).weight is not LearningRule.weight or "w" not in self.initial():
            super().set_weights(store, weights)
        else:
            store.arrays["values"][[*self.initial()].index("w")] = weights

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        state = dict(zip(self.initial(), store.arrays["values"][:, channels]))
        if type(self).weight is LearningRule.weight and "w" in state:
            return state["w"].astype(np.float32)
        return methods.on_arrays(self, "weight", state)[1].astype(np.float32)


def first_state(rule: LearningRule) -> dict[str, Any]:
    """All the variables that a store keeps for `rule`, with their first values."""
    first = rule.initial()
    return (
        first | {FIRST_WEIGHT: rule.first_weight()} if any(map(np.ndim, first.values())) else first
    )


def first_values(
    rule: LearningRule, channels: int, neurons: int, fanout: Fanout | None
) -> dict[str, np.ndarray]:
    """:func:`first_state`, checked, and laid out to fit a store's arrays."""
    for name, value in rule.initial().items():
        what = f"the first {name} of {type(rule).__name__}"
        if np.isnan(arrays.numbers(what, value)).any() and np.ndim(value):
            raise InvalidValueError(f"{what} must not be NaN")
        # With a delay for each synapse, there is a copy of the channels for each delay.
        rows, columns = (1, 1, *np.shape(value))[-2:]
        fits = rows in (1, channels) or (fanout is not None and channels % rows == 0)
        if np.ndim(value) > 2 or not fits or columns not in (1, neurons):
            raise InvalidValueError(
                f"{what} must be a number, or have shape {(channels, neurons)}, got "
                f"{np.shape(value)}"
            )
    first = {name: np.atleast_2d(np.float32(value)) for name, value in first_state(rule).items()}
    if fanout is None:
        return first
    return {
        name: each[fanout.channels % len(each), fanout.neurons % each.shape[1]]
        if each.size > 1
        else each
        for name, each in first.items()
    }


class Lesson(NamedTuple):
    """One cycle in which a teacher spiked. Spikes are timed in steps from the cycle's start."""

    key: Events
    teacher: Events  #: its channels are the store's own neurons
    mode: Mode
    cycle: int  #: the cycle's number on the simulation's clock
    period: int  #: steps in a cycle
    dt: float  #: the length of a step (ms)
    random_key: int  #: fixed by the network's seed and the edge's name
    first_neuron: int  #: where a shard's neurons begin in the whole population
    modulator: float = 0.0  #: as in :class:`SpikeEvent`, when the cycle ended


class CycleRule(Plastic):
    """Base of all-to-all rules that act at the end of each cycle in which a teacher spiked.

    A subclass is an attrs class that defines :meth:`initial`, :meth:`weight_rows` and
    :meth:`learn`, in NumPy. They find the rule's state in ``store.arrays``.
    """

    @property
    def gated(self) -> bool:
        return True

    def initial(self, channels: int, neurons: int) -> dict[str, np.ndarray]:
        """The state's arrays. One axis runs over channels; of several, the last is neurons."""
        raise NotImplementedError(f"{type(self).__name__} must define initial()")

    def learn(self, store: Store, lesson: Lesson) -> None:
        """Change the arrays in place."""
        raise NotImplementedError(f"{type(self).__name__} must define learn()")

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        if fanout is not None:
            raise InvalidValueError(f"{type(self).__name__} connects all to all only")
        return SynapseTable.blank(channels, neurons, self.initial(channels, neurons))
