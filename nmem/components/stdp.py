"""Cyclic STDP: the short-term memory of Davidson, Furber and Rhodes (2020)."""

import math
from typing import Any, Self

import attrs
import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core import checks
from nmem.core.clock import nearest_step
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.learnt.fading import MOST_USES_SEEN
from nmem.learnt.matrix import MAX_USES, STATE_MASK, SynapseMatrix
from nmem.learnt.store import Store, SynapseState

_FREE, _POTENTIATED, _DEPRESSED, _LOCKED_POT, _LOCKED_DEP, _LOCKED_FFWD = map(int, SynapseState)


@saveable
@attrs.frozen(kw_only=True)
class CyclicSTDPSynapse(LearningRule):
    """Excitatory synapses that learn a pair at once, and then lock.

    A pre spike followed `d` ms later by a post spike is counted with chance ``exp(-d / tau_pot)``;
    post then pre, with ``exp(-d / tau_dep)``. Each count goes to a leaky accumulator. When one
    reaches its threshold, a free synapse locks. Its weight changes only if the last post spike was
    taught, with the neuron more than `v_diff` short of threshold::

        potentiated = w_init + a_plus (w_max - w_init)
        depressed   = w_init - a_minus (w_init - w_min)

    The defaults are those of the ``balanced`` preset for the default code. ``numba`` has tuned code
    for this class, and compiles the methods of a subclass that overrides any.

    :param w_init: the weight of a free synapse (µS).
    :param w_max: the upper bound on weights (µS).
    :param w_min: the lower bound (µS).
    :param a_plus: the share of the way to `w_max` that potentiation goes.
    :param a_minus: the share of the way to `w_min` that depression goes.
    :param tau_pot: the mean length of a pre spike's window (ms).
    :param tau_dep: the mean length of a post spike's window (ms).
    :param pot_threshold: the counts that potentiate.
    :param dep_threshold: the counts that depress.
    :param decay: what each accumulator loses (counts a second).
    :param v_diff: how near threshold a neuron must be to need no more synapses (mV).
    :param t_delay: how late a synapse sees its neuron's spike (ms).
    :param window: the longest interval that can count as a pairing (ms). It also decides which
        synapses a pair uses, and so which ones forgetting releases.
    :param gated: only a neuron that is being taught learns.
    :param depression: whether the post-then-pre machine runs.
    :param lock_unchanged: whether a synapse locks when its weight is left unchanged.
    :param horizon: if set, a synapse is freed once about this many pairs have not used it.
    :param consolidation: the number of uses after which it keeps its weight, and no longer fades.
    """

    w_init: float = checks.non_negative(0.0)
    w_max: float = checks.non_negative(1.33)
    w_min: float = checks.non_negative(0.0)
    a_plus: float = checks.non_negative(1.0, 1)
    a_minus: float = checks.non_negative(0.5, 1)
    tau_pot: float = checks.duration(4.87, 1e4)
    tau_dep: float = checks.duration(11.0, 1e4)
    pot_threshold: float = checks.positive(4.6, 100)
    dep_threshold: float = checks.positive(5.0, 100)
    decay: float = checks.positive(1.0)
    v_diff: float = checks.non_negative(1.84)
    t_delay: float = checks.duration(1.32, 1e4, zero=True)
    window: float = checks.duration(6.18, 1e4)
    gated: bool = checks.field(checks.flag, default=True)
    depression: bool = checks.field(checks.flag, default=False)
    lock_unchanged: bool = checks.field(checks.flag, default=False)
    horizon: int | None = checks.field(checks.whole, 1, default=None)
    consolidation: int = checks.field(checks.whole, 2, MOST_USES_SEEN, default=6)

    forgets = True
    timers = ("pot", "dep", "use")  # an accumulator is held as the step at which it will be empty

    def __attrs_post_init__(self) -> None:
        if not self.w_min <= self.w_init <= self.w_max:
            raise InvalidValueError(
                "CyclicSTDPSynapse needs w_min <= w_init <= w_max, "
                f"got {self.w_min:g}, {self.w_init:g} and {self.w_max:g}"
            )

    @classmethod
    def one_shot(cls, weight: float, window: float) -> Self:
        """Synapses that take this `weight` from one spike, if a teacher follows within `window` ms.

        They suit keys of one spike each, such as those of :class:`TimeCells`.
        """
        certain: dict[str, Any] = {"pot_threshold": 1.0, "tau_pot": 1e4, "v_diff": 0.0}
        return cls(w_max=weight, window=window, t_delay=0.0, decay=100.0, **certain)

    @property
    def weights(self) -> np.ndarray:
        """The weight in each :class:`SynapseState`, so ``weights[states]`` gives a matrix."""
        potentiated = self.w_init + self.a_plus * (self.w_max - self.w_init)
        depressed = self.w_init - self.a_minus * (self.w_init - self.w_min)
        return np.array([self.w_init, potentiated, depressed, *[self.w_init] * 3], np.float32)

    @property
    def shortest_lesson(self) -> int:
        """A cycle gives one count at most, and only a few synapses get one in every cycle."""
        return math.ceil(self.pot_threshold) + 1 if self.pot_threshold > 1 else 1

    def initial(self) -> dict[str, float]:
        return {"state": _FREE, "uses": 0}

    def weight(self, synapse: Any) -> float:
        plain, potentiated, depressed, *_ = self.weights
        if synapse.state == _POTENTIATED:
            return potentiated
        return depressed if synapse.state == _DEPRESSED else plain

    def is_potentiated(self, synapse: Any, first_weight: float) -> bool:
        return synapse.state == _POTENTIATED

    def on_pre(self, synapse: Any, event: SpikeEvent) -> None:
        waiting = self.depression and event.since_post <= event.since_pre
        if waiting and self._pairs(synapse, event, event.since_post / self.tau_dep):
            synapse.dep = self._counted(synapse.dep, self.dep_threshold, event)
            if not synapse.dep:
                self._lock(synapse, event, _DEPRESSED, _LOCKED_DEP)

    def on_post(self, synapse: Any, event: SpikeEvent) -> None:
        waiting = event.since_pre < event.since_post
        if waiting and self._pairs(synapse, event, event.since_pre / self.tau_pot):
            synapse.pot = self._counted(synapse.pot, self.pot_threshold, event)
            if not synapse.pot:
                self._lock(synapse, event, _POTENTIATED, _LOCKED_POT)

    def on_teacher(self, synapse: Any, event: SpikeEvent) -> None:
        # This accumulator stays full while a presentation lasts, so a pair counts once.
        unit = count_steps(self.decay, event.dt)
        full, before = level_steps(self.pot_threshold, unit), max(synapse.use - event.step, 0)
        synapse.use = event.step + unit + (full if before + unit >= full else before)
        if before < full <= before + unit:
            synapse.uses = min(max(synapse.uses + (-1 if event.forgetting else 1), 0), MAX_USES)
            if not synapse.uses:
                synapse.state = _FREE

    def _pairs(self, synapse: Any, event: SpikeEvent, taus: float) -> bool:
        learning = not event.forgetting and (event.taught or not self.gated)
        return learning and synapse.state == _FREE and event.draw < math.exp(-taus)

    def _counted(self, empty_at: float, threshold: float, event: SpikeEvent) -> float:
        """An accumulator after one more count, or 0 if that fills it."""
        unit = count_steps(self.decay, event.dt)
        later = max(empty_at, event.step) + unit
        return later if later - event.step < level_steps(threshold, unit) else 0.0

    def _lock(self, synapse: Any, event: SpikeEvent, changed: int, unchanged: int) -> None:
        if event.gap > self.v_diff:
            synapse.state = changed
        elif self.lock_unchanged:
            synapse.state = _LOCKED_FFWD if math.isnan(event.gap) else unchanged

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        if fanout is None and self.initial() == CyclicSTDPSynapse.initial(self):
            return SynapseMatrix.blank(channels, neurons, fading=self.horizon is not None)
        if self.horizon is not None:
            raise InvalidValueError("a horizon needs all-to-all synapses with the built-in state")
        return super().new_store(channels, neurons, fanout)

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        if not isinstance(store, SynapseMatrix):
            return super().weight_rows(store, channels)
        if type(self).weight is CyclicSTDPSynapse.weight:
            return self.weights[store.packed[channels] & STATE_MASK]
        rows = np.arange(store.channels)[channels]
        values = np.array([store.packed[rows] & STATE_MASK, store.uses(rows)])
        return super().weight_rows(Store(0, {"values": values}, np.zeros(0)), slice(None))

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        """Each must be that of a free, a potentiated or a depressed synapse."""
        levels = self.weights[:3]
        fits = np.isclose(weights[..., None], levels)
        if type(self).weight is not CyclicSTDPSynapse.weight or not fits.any(axis=-1).all():
            raise InvalidValueError(
                f"a {type(self).__name__} has only the weights {np.unique(levels)} µS"
            )
        changed = ~np.isclose(self.weight_rows(store, slice(None)), weights)
        states = np.where(changed, fits.argmax(axis=-1), self.states(store))
        if isinstance(store, SynapseMatrix):
            store.packed[:] = store.packed & ~np.uint8(STATE_MASK) | states.astype(np.uint8)
            store.potentiated[:] = (states == _POTENTIATED).sum(axis=0)
        else:
            store.arrays["values"][[*self.initial()].index("state")] = states

    def states(self, store: Store) -> np.ndarray:
        if isinstance(store, SynapseMatrix):
            return store.packed & np.uint8(STATE_MASK)
        return store.arrays["values"][[*self.initial()].index("state")].astype(np.uint8)

    def uses(self, store: Store, channels: np.ndarray) -> np.ndarray:
        """How many stored pairs use each synapse of these channels."""
        if isinstance(store, SynapseMatrix):
            return store.uses(channels)
        return store.arrays["values"][[*self.initial()].index("uses"), channels].astype(np.uint16)


def count_steps(decay: float, dt: float) -> int:
    """The steps in which an accumulator loses one count."""
    return max(1, min(2**50, nearest_step(1000 / decay, dt)))


def level_steps(threshold: float, unit: int) -> int:
    """An accumulator's threshold, as the steps that it would take to drain."""
    return max(1, round(threshold * unit))
