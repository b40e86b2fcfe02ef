"""Synapses whose weights add up to a score, and two simple rules of that kind."""

import attrs
import numpy as np

from nmem.components.rules import CycleRule, Lesson, Mode
from nmem.core import checks, limits
from nmem.core.saveable import saveable
from nmem.learnt.store import Store

_SWEEPS_A_HORIZON = 8


@attrs.frozen(kw_only=True)
class ScoringSynapse(CycleRule):
    """Base of rules that keep their weights in the float32 array ``"weights"``, from 0 to `w_max`.

    A weight is ``w_balance + w_score * share``, and a share may be negative. The shares of a key's
    spikes add up to each neuron's *score*.

    :param w_score: what the weights of a key's spikes add up to, for a score of 1 (µS).
    :param w_balance: the weight of a share of 0 (µS). Cancel it with a :class:`PooledInhibition` of
        the same weight.
    """

    w_score: float = checks.positive()
    w_balance: float = checks.positive()

    @property
    def w_max(self) -> float:
        """The largest weight (µS)."""
        return 2 * self.w_balance

    def initial(self, channels: int, neurons: int) -> dict[str, np.ndarray]:
        limits.require_memory(f"{channels:,} × {neurons:,} synapses", 8 * channels * neurons)
        return {"weights": np.full((channels, neurons), self.w_balance, np.float32)}

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        return store.arrays["weights"][channels]

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        checks.real(f"a weight of a {type(self).__name__}", weights.max(), 0, self.w_max * 1.000001)
        store.arrays["weights"][:] = weights


@saveable
@attrs.frozen(kw_only=True)
class FamiliarSynapse(ScoringSynapse):
    """A neuron's score is the share of a key's spikes that came in its recent lessons.

    A lesson switches on the synapses from its key to the taught neurons.

    :param horizon: the lessons of its neuron after which an unused synapse goes off again.
    """

    horizon: int = checks.field(checks.whole, 1, default=20_000)

    def initial(self, channels: int, neurons: int) -> dict[str, np.ndarray]:
        ages = {"ages": np.zeros((channels, neurons), np.uint8)}
        return super().initial(channels, neurons) | ages | {"lessons": np.zeros((1, neurons), "i8")}

    def learn(self, store: Store, lesson: Lesson) -> None:
        weights, ages, lessons = (store.arrays[name] for name in ("weights", "ages", "lessons"))
        channels, interval = lesson.key.channels, -(-self.horizon // _SWEEPS_A_HORIZON)
        for neuron in set(lesson.teacher.channels.tolist()) if len(channels) else ():
            weights[channels, neuron] = min(
                self.w_max, self.w_balance + self.w_score / len(channels)
            )
            ages[channels, neuron] = 0
            lessons[0, neuron] += 1
            if lessons[0, neuron] % interval == 0:
                ages[:, neuron] = np.minimum(ages[:, neuron], _SWEEPS_A_HORIZON) + 1
                weights[ages[:, neuron] > -(-self.horizon // interval), neuron] = self.w_balance


@saveable
@attrs.frozen(kw_only=True)
class DeltaSynapse(ScoringSynapse):
    """Learns a number by the delta rule. The teacher says the number by when it spikes::

        target = span * (1 - phase / cycle)
        share += rate * (target - score) / (the number of spikes in the key)

    The `score` here is the sum of the key's shares, and is not read from the neuron.

    :param span: the score that a teacher's spike at the start of a cycle asks for.
    :param rate: the share of the error that one lesson removes.
    :param first_share: that of a synapse that has learnt nothing.
    """

    span: float = checks.positive(1.5)
    rate: float = checks.positive(0.4, 1)
    first_share: float = checks.field(checks.real, default=0.0)

    def initial(self, channels: int, neurons: int) -> dict[str, np.ndarray]:
        arrays = super().initial(channels, neurons)
        arrays["weights"] += self.w_score * self.first_share
        return arrays

    def learn(self, store: Store, lesson: Lesson) -> None:
        if lesson.key.size and lesson.mode != Mode.FORGET:
            place = lesson.key.channels[:, None], lesson.teacher.channels
            weights = store.arrays["weights"][place]
            targets = self.w_score * self.span * (1 - lesson.teacher.steps / lesson.period)
            errors = targets - (weights - self.w_balance).sum(axis=0)
            weights += self.rate * errors / len(weights)
            store.arrays["weights"][place] = weights.clip(0, self.w_max)
