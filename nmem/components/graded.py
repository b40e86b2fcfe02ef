"""Graded synapses: the long-term memory."""

from functools import lru_cache
from typing import NamedTuple

import attrs
import numpy as np

from nmem.components.neurons import peak_factor
from nmem.components.rules import CycleRule, Lesson, Mode
from nmem.core import checks, clock, limits, randomness
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.learnt.store import Store

# A synapse is 16 bits: a count of pairings above a level of correction.
LEVEL_BITS = 6
ONE_PAIRING, TOP_LEVEL, MIDDLE_LEVEL = 2**LEVEL_BITS, 2**LEVEL_BITS - 1, 2 ** (LEVEL_BITS - 1)
MOST_USES = 2 ** (16 - LEVEL_BITS) - 1

# The rows of a neuron's own state.
PATIENCE_TAUGHT, PATIENCE_UNTAUGHT, EVER_TAUGHT = range(3)

# What each random draw is for.
COUNTING, HALVING, ROUNDING = range(3)

NEGLIGIBLE = np.float32(0.02)  # of a level

_LOOKS_A_CYCLE = 35


class Timing(NamedTuple):
    """A rule on a clock, in steps. Potentials are in units of the way to threshold."""

    slow: np.ndarray  # a net µS of weight gives the potential slow - fast, at each age
    fast: np.ndarray
    shape: np.ndarray  # that potential, as levels of correction
    stride: int  # from one look at the potential to the next
    window: int
    tolerance: int
    early: int
    refractory: int


@saveable
@attrs.frozen(kw_only=True)
class GradedSynapse(CycleRule):
    """All-to-all synapses whose weights count pairings, correct errors and go on improving::

        paired = (pairings + prior * prior_paired) / (uses + prior)
        weight = w_count * paired ** 0.25 + w_step * level

    A synapse counts the *uses* of its channel, and the *pairings* in which its neuron was taught
    within `window` after one. Counts do not depend on the order of teaching. Each neuron also sums
    its input, net of `w_balance`, into a potential that no spike resets. If that is short of
    threshold at a taught time, the *levels* step up. If it is near threshold at any other time,
    they step down. Each moves by its own share in the potential, rounded at random.

    A cycle is taken as a ring, in which a neuron is taught once. Wire these synapses beside a
    :class:`PooledInhibition` of `w_balance`, to neurons that match, as the ``lasting`` preset does.

    :param w_count: the weight of a channel that is always paired (µS).
    :param w_step: the weight of each of the 64 levels (µS).
    :param w_balance: the weight that inhibition cancels (µS).
    :param w_fire: the net weight with which one spike would just fire a neuron (µS).
    :param tau_m: the neurons' membrane time constant (ms).
    :param tau_exc: the decay time of their conductances (ms).
    :param tau_refrac: their refractory period (ms).
    :param window: the longest interval that counts as a pairing (ms).
    :param tolerance: how far from its taught time the potential may peak (ms).
    :param early: how long before its taught time a neuron may fire (ms).
    :param prior: uses that are assumed before any is seen.
    :param prior_paired: the share of those that are assumed to be pairings. Above 0, a few examples
        reach further to unseen keys, and a nearly empty memory fires early.
    :param rate: the levels by which the most responsible synapse steps.
    :param margin_taught: how far past threshold a taught neuron must be, as a share of it.
    :param margin_untaught: how far short of it a neuron must stay at other times.
    :param patience: the lessons in a row that may correct a neuron while it stays taught, or
        untaught. This keeps a class that is taught alone from wearing the others away.
    """

    w_count: float = checks.positive()
    w_step: float = checks.non_negative()
    w_balance: float = checks.non_negative()
    w_fire: float = checks.positive()
    tau_m: float = checks.duration(4.3, 1e4)
    tau_exc: float = checks.duration(2.0, 1e4)
    tau_refrac: float = checks.duration(6.6, 1e5, zero=True)
    window: float = checks.duration(5.3, 1e4)
    tolerance: float = checks.duration(1.6, 1e4)
    early: float = checks.duration(1.5, 1e4)
    prior: float = checks.positive(0.4)
    prior_paired: float = checks.non_negative(0.0, 1)
    rate: float = checks.non_negative(1.2, TOP_LEVEL)
    margin_taught: float = checks.non_negative(0.2)
    margin_untaught: float = checks.non_negative(0.13, 1)
    patience: int = checks.field(checks.whole, 0, 255, default=8)

    forgets = True

    def __attrs_post_init__(self) -> None:
        if self.tau_exc > 0.99 * self.tau_m:
            raise InvalidValueError(
                f"GradedSynapse.tau_exc must be below tau_m = {self.tau_m:g}, got {self.tau_exc:g}"
            )

    def initial(self, channels: int, neurons: int) -> dict[str, np.ndarray]:
        limits.require_memory(f"{channels:,} × {neurons:,} graded synapses", 2 * channels * neurons)
        own = np.zeros((3, neurons), np.uint8)
        own[PATIENCE_TAUGHT] = self.patience
        return {
            "packed": np.full((channels, neurons), MIDDLE_LEVEL, np.uint16),
            "uses": np.zeros(channels, np.uint16),
            "halvings": np.zeros(channels, np.uint8),  # after each, half as many uses are counted
            "neurons": own,
        }

    def roots(self) -> np.ndarray:
        """Two rows, indexed by pairings and by uses, whose product is the counted weight."""
        counts = np.arange(MOST_USES + 1)
        pairings, uses = counts + self.prior * self.prior_paired, counts + self.prior
        return np.array([pairings**0.25, self.w_count / uses**0.25], np.float32)

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        packed, roots = store.arrays["packed"][channels], self.roots()
        counted = roots[0, packed >> LEVEL_BITS] * roots[1, store.arrays["uses"][channels], None]
        levels = (packed & TOP_LEVEL).astype(np.float32)
        return np.minimum(counted, np.float32(self.w_count)) + np.float32(self.w_step) * levels

    def uses(self, store: Store, channels: np.ndarray) -> np.ndarray:
        """The pairings that each synapse of these channels has counted."""
        return store.arrays["packed"][channels] >> LEVEL_BITS

    def learn(self, store: Store, lesson: Lesson) -> None:
        timing = timing_of(self, lesson.period, lesson.dt)
        taught, first = np.unique(lesson.teacher.channels, return_index=True)
        due = lesson.teacher.steps[first]
        if lesson.mode != Mode.REHEARSE:
            for phase, channel in zip(*lesson.key):
                paired = taught[(due - phase) % lesson.period <= timing.window]
                _count(store, lesson, int(phase), int(channel), paired)
        if lesson.mode != Mode.FORGET:
            self._correct(store, lesson, timing, taught, due)

    def _correct(
        self, store: Store, lesson: Lesson, timing: Timing, taught: np.ndarray, due: np.ndarray
    ) -> None:
        own, period = store.arrays["neurons"], lesson.period
        net = self.weight_rows(store, lesson.key.channels) - np.float32(self.w_balance)
        potential = _potential(net, lesson.key.steps, period, timing)
        looks = np.arange(0, period, timing.stride)
        lateness = (looks[:, None] - due + period // 2) % period - period // 2
        near, allowed = np.zeros((2, *potential.shape), bool)
        near[:, taught] = abs(lateness) <= timing.tolerance
        allowed[:, taught] = (lateness >= -timing.early) & (lateness <= timing.refractory)
        wanted, stray = np.where(near, potential, -np.inf), np.where(allowed, -np.inf, potential)

        is_taught = np.isin(np.arange(store.shape[1]), taught)
        patient = np.where(is_taught, own[PATIENCE_TAUGHT], own[PATIENCE_UNTAUGHT]) > 0
        up = patient & is_taught & (wanted.max(axis=0) < np.float32(1 + self.margin_taught))
        down = patient & (stray.max(axis=0) > np.float32(1 - self.margin_untaught))
        own[PATIENCE_TAUGHT] = np.where(is_taught, own[PATIENCE_TAUGHT] - patient, self.patience)
        own[PATIENCE_UNTAUGHT] = np.where(is_taught, self.patience, own[PATIENCE_UNTAUGHT] - down)
        own[EVER_TAUGHT] |= is_taught

        wrong, packed = np.flatnonzero(up | down), store.arrays["packed"]
        up_at, down_at = (looks[each[:, wrong].argmax(axis=0)] for each in (wanted, stray))
        for phase, channel in zip(*lesson.key):
            step = timing.shape[(up_at - phase) % period] * up[wrong]
            step -= timing.shape[(down_at - phase) % period] * down[wrong]
            draws = _draws(lesson, ROUNDING, wrong + lesson.first_neuron, channel)
            change = np.where(abs(step) > NEGLIGIBLE, np.floor(step + draws), 0)
            level = packed[channel, wrong] & TOP_LEVEL
            moved = (level + change).clip(0, TOP_LEVEL).astype(np.uint16)
            packed[channel, wrong] += moved - level


@lru_cache(maxsize=64)
def timing_of(rule: GradedSynapse, period: int, dt: float) -> Timing:
    ages, peak = np.arange(period + 1) * dt, peak_factor(rule.tau_exc, rule.tau_m)
    slow, fast = (peak * np.exp(-ages / tau) for tau in (rule.tau_m, rule.tau_exc))
    spans = rule.window, rule.tolerance, rule.early, rule.tau_refrac
    window, tolerance, early, refractory = (clock.nearest_step(span, dt) for span in spans)
    return Timing(
        slow=(slow / rule.w_fire).astype(np.float32),
        fast=(fast / rule.w_fire).astype(np.float32),
        shape=(rule.rate * (slow - fast)).astype(np.float32),
        stride=max(1, min(period // _LOOKS_A_CYCLE, tolerance)),
        window=window,
        tolerance=tolerance,
        early=early,
        refractory=refractory,
    )


def _draws(lesson: Lesson, purpose: int, *counters: np.ndarray | int) -> np.ndarray:
    """Uniform from 0 to 1, with the 24 bits that float32 holds."""
    bits = randomness.bits(lesson.random_key, lesson.cycle, purpose, *counters)
    return (bits >> np.uint64(40)).astype(np.float32) * np.float32(2**-24)


def _count(store: Store, lesson: Lesson, phase: int, channel: int, paired: np.ndarray) -> None:
    """Count one key spike, or take it back."""
    row = store.arrays["packed"][channel]
    uses, halvings = store.arrays["uses"], store.arrays["halvings"]
    if _draws(lesson, COUNTING, phase, channel)[0] >= 0.5 ** int(halvings[channel]):
        return
    if lesson.mode == Mode.FORGET:
        uses[channel] -= uses[channel] > 0
        paired = paired[row[paired] >= ONE_PAIRING]
        row[paired] -= ONE_PAIRING
        freed = paired[row[paired] < ONE_PAIRING]
        row[freed] = np.minimum(row[freed], MIDDLE_LEVEL)
        store.potentiated[freed] -= 1
        return
    if uses[channel] == MOST_USES:
        up = _draws(lesson, HALVING, np.arange(len(row)) + lesson.first_neuron, channel) < 0.5
        before = row >> LEVEL_BITS
        after = (before + up) >> 1
        row -= (before - after) << LEVEL_BITS
        store.potentiated -= (before > 0) & (after == 0)
        uses[channel], halvings[channel] = (MOST_USES + 1) // 2, halvings[channel] + 1
    uses[channel] += 1
    paired = paired[row[paired] >> LEVEL_BITS < MOST_USES]
    store.potentiated[paired] += row[paired] < ONE_PAIRING
    row[paired] += ONE_PAIRING


def _potential(net: np.ndarray, phases: np.ndarray, period: int, timing: Timing) -> np.ndarray:
    """By (look, neuron), under spikes that come in every cycle through these net weights."""
    tables, stride = np.array([timing.slow, timing.fast])[..., None], timing.stride
    sums = np.zeros((2, net.shape[1]), np.float32)
    for phase, weights in zip(phases, net):
        sums += tables[:, period - phase] * weights
    potential = []
    for look in range(0, period, stride):
        potential.append(sums[0] - sums[1])
        sums *= tables[:, stride] / tables[:, 0]
        for spike in np.flatnonzero(phases // stride * stride == look):
            sums += tables[:, look + stride - phases[spike]] * net[spike]
    return np.array(potential)
