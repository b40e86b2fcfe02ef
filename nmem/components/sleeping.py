"""Sleeping synapses: long-term learning that knows no order."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.rules import Lesson, Mode
from nmem.components.scoring import ScoringSynapse
from nmem.core import blas, checks
from nmem.core.guard import uninterrupted
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.learnt import gains, relaxing, ridge
from nmem.learnt.counts import (
    IS_SET_BY_HAND,
    LESSONS,
    SLEEP_IS_DUE,
    SQUARES,
    UNSLEPT,
    Counts,
    Key,
    Pair,
    count_together,
)
from nmem.learnt.store import Store

_FIRST_LESSONS = 20  # among so few, a sleep is as quick as a visit
_SMALL_BATCH, _LARGE_BATCH, _LARGE_SHARE = 4, 2048, 0.25
_VISITS_AFTER = 2  # a batch, for each of its own; tuned on Omniglot, class by class
_NEURONS_A_VISIT = 512

# A pair is recalled well if its neurons score `_ENOUGH`, and a margin more than any other.
# Otherwise a correction takes them up to a high score, and the others down to a low one. It is
# gentle among classes, where a firm one would take over the key's neighbours.
_ENOUGH = 0.55
_FIRM, _GENTLE = (0.2, 0.9, 0.2), (0.1, 0.75, 0.45)  # the margin, the high score and the low one
_MOST_CORRECTIONS = 3  # each moves the gains a little


@saveable
@attrs.frozen(kw_only=True, getstate_setstate=False)
class SleepingSynapse(ScoringSynapse):
    """All-to-all synapses that count while they are taught, and take their weights from the counts.

    Each lesson adds to two counts: how often two channels spiked ``together``, and how often a
    channel was ``paired`` with a taught neuron. Phases play no part. The shares that they seek are
    those of ridge regression, where N is the number of spikes in a key::

        (together + ridge * N) @ shares = paired

    With each lesson, the synapses of a few channels step towards that, and a pair that is recalled
    badly corrects the shares of its own key. A *sleep* solves the equation at once, and its result
    is the same in whatever order the lessons came. All this is ordinary numerical code on the host.

    The shares of a key's spikes, times a neuron's *gain*, add up to its *score*. The gains are such
    that stored keys give their own neurons a score of 1 on average. A weight is
    ``w_balance + w_score * gain * share``.

    :param ridge: the larger it is, the less closely single examples are fitted.
    :param replaces: whether a lesson first takes back whatever its key was taught before.
    :param fair: whether a neuron that has had few lessons gets a higher gain than the others.
    :param horizon: if set, a lesson's weight in the counts halves over this many later ones.
    """

    ridge: float = checks.positive(0.25)
    replaces: bool = checks.field(checks.flag, default=False)
    fair: bool = checks.field(checks.flag, default=False)
    horizon: int | None = checks.field(checks.whole, 1, default=None)

    forgets = True

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        if fanout is not None:
            raise InvalidValueError("SleepingSynapse connects all to all only")
        return Counts.blank(channels, neurons, fading=self.horizon is not None)

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        self.freshen(store, channels)
        return store.arrays["weights"][channels]

    def freshen(self, store: Store, channels: np.ndarray | slice) -> None:
        """Bring these channels' rows of the array ``"weights"`` up to date."""
        assert isinstance(store, Counts)
        arrays = store.arrays
        if arrays["totals"][SLEEP_IS_DUE] and not store.only_counts:  # Ctrl-C stopped a batch
            self._solve(store)
        if arrays["totals"][IS_SET_BY_HAND] and not arrays["fresh"].all():
            self._restore_weights(store)
        is_wanted = np.zeros(store.channels, bool)
        is_wanted[channels] = True
        if len(stale := np.flatnonzero(is_wanted & ~arrays["fresh"])):
            rows = arrays["shares"][stale]
            rows *= (self.w_score * gains.of(store, self.fair)).astype(np.float32)
            rows += self.w_balance
            arrays["weights"][stale] = rows.clip(0, self.w_max, out=rows)
            arrays["fresh"][stale] = True

    def _restore_weights(self, store: Counts) -> None:
        """Weights that were set by hand are kept in ``shares``, but for unused rows and columns."""
        kept, weights = store.arrays["shares"], store.arrays["weights"]
        weights[:] = kept
        weights[~kept.any(axis=1) & (store.uses(np.arange(store.channels)) == 0)] = self.w_balance
        weights[:, ~kept.any(axis=0) & (store.arrays["taught"][0] == 0)] = self.w_balance
        store.arrays["fresh"][:] = True

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        """They last until the next lesson, from which learning goes on."""
        assert isinstance(store, Counts)
        self.sleep(store)
        super().set_weights(store, weights)
        store.set_shares(store.arrays["weights"])
        store.arrays["fresh"][:] = store.arrays["totals"][IS_SET_BY_HAND] = True

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {"replaces": False, "fair": False, "horizon": None}  # in old pickles
        for name, value in (lacking | state).items():
            object.__setattr__(self, name, value)

    def learn(self, store: Store, lesson: Lesson) -> None:
        self.learn_many(store, [lesson])

    def learn_many(
        self, store: Store, lessons: list[Lesson], count: Callable[..., None] = count_together
    ) -> None:
        """:meth:`learn` for lessons of one mode. A backend may bring a faster way to `count`."""
        assert isinstance(store, Counts)
        pairs = [
            (Key.of(each.key.channels), np.unique(each.teacher.channels))
            for each in lessons
            if each.key.size and each.teacher.size and each.mode != Mode.REHEARSE
        ]
        if not pairs:
            return
        if lessons[0].mode == Mode.FORGET:
            for key, neurons in pairs:
                if store.times_taught(key, neurons).all():
                    with blas.one_thread():
                        self._forget(store, key, neurons, count)
                        self._settle(store)
            return
        store.require_room([key for key, _ in pairs])
        if store.only_counts and not self.horizon:
            self._add(store, pairs, count)
            return
        for key, neurons in pairs:
            self._add(store, [(key, neurons)], count)
            if not store.only_counts:
                with blas.one_thread():
                    self._settle(store)
                    self._make_good(store, key, neurons)

    @contextmanager
    def batch(self, store: Store, lessons: int) -> Iterator[None]:
        """A block of so many lessons, between which nobody waits for an answer.

        It ends with a sleep if that is quick beside them, and otherwise with more visits.
        """
        assert isinstance(store, Counts)
        total = lessons + int(store.arrays["totals"][LESSONS])
        if os.getpid() in store.batches or lessons < max(1, min(total, _SMALL_BATCH)):
            yield
            return
        sleeps = total <= ridge.FEW_LESSONS or lessons >= min(_LARGE_BATCH, _LARGE_SHARE * total)
        store.batches[os.getpid()] = sleeps
        try:
            yield
        finally:
            store.batches.clear()
        if sleeps:
            self.sleep(store)
            return
        for _ in range(_VISITS_AFTER * lessons // _lessons_a_visit(store)):
            with uninterrupted(), blas.one_thread():
                relaxing.visit_next(store, self._ridge(store))

    def sleep(self, store: Store) -> None:
        """Take the shares from the counts at once, unless they are up to date."""
        assert isinstance(store, Counts)
        if store.arrays["totals"][UNSLEPT]:
            self._solve(store)

    def _add(self, store: Counts, pairs: list[Pair], count: Callable) -> None:
        self._take_up_weights(store)
        if self.replaces:
            pairs = list({key.checksum(): (key, neurons) for key, neurons in pairs}.values())
            for key, _ in pairs:
                while len(earlier := store.times_taught(key).nonzero()[0]):
                    self._forget(store, key, earlier, count)
        if self.horizon:
            store.age(self.horizon)
        store.add(pairs, count)
        store.arrays["totals"][SLEEP_IS_DUE] |= store.only_counts

    def _take_up_weights(self, store: Counts) -> None:
        """Turn weights that were set by hand into shares, from which learning can go on."""
        totals = store.arrays["totals"]
        if totals[IS_SET_BY_HAND] and not totals[SLEEP_IS_DUE]:
            shares = (self.weight_rows(store, slice(None)) - self.w_balance) / self.w_score
            store.set_shares(shares)
            store.set_shares(shares * relaxing.best_scale(store, self._ridge(store)))
            totals[IS_SET_BY_HAND] = False

    def _settle(self, store: Counts) -> None:
        """The work that goes with each lesson."""
        totals = store.arrays["totals"]
        if totals[LESSONS] <= _FIRST_LESSONS or totals[SLEEP_IS_DUE]:
            self._solve(store)
        elif totals[UNSLEPT] % _lessons_a_visit(store) == 0:
            relaxing.visit_next(store, self._ridge(store))

    def _solve(self, store: Counts) -> None:
        """Nothing is changed until the end, so Ctrl-C loses nothing."""
        arrays, totals, used = store.arrays, store.arrays["totals"], store.used()
        neurons, shares = arrays["taught"][0].nonzero()[0], np.zeros(store.shape, np.float32)
        if len(used) and totals[LESSONS]:
            place = np.ix_(used, neurons)
            counts = arrays["together"], used, arrays["paired"][place]
            with uninterrupted(brief=False):  # a fork would hang the threads of linear algebra
                shares[place] = ridge.solve(*counts, self._ridge(store), int(totals[LESSONS]))
        with uninterrupted():
            store.set_shares(shares)
            totals[[UNSLEPT, SLEEP_IS_DUE, IS_SET_BY_HAND]] = 0

    def _ridge(self, store: Counts) -> float:
        totals = store.arrays["totals"]
        spikes = max(1.0, float(totals[SQUARES] / max(1, totals[LESSONS])))
        return self.ridge * spikes * store.weight

    def _make_good(self, store: Counts, key: Key, neurons: np.ndarray) -> None:
        """A new pair counts at once, however many old ones speak against it."""
        margin, high, low = _FIRM if self.replaces else _GENTLE
        for _ in range(_MOST_CORRECTIONS):
            gain = gains.of(store, self.fair)
            scores = gain * store.scores(key)
            rival = np.delete(scores, neurons).max(initial=0)
            if scores[neurons].mean() >= max(_ENOUGH, rival + margin):
                return
            wanted = np.minimum(scores, low)
            wanted[neurons] = np.maximum(scores[neurons], high)
            changed = np.flatnonzero(wanted != scores)
            self._correct(store, key, changed, (wanted - scores)[changed] / gain[changed])
            store.arrays["totals"][UNSLEPT] = max(1, store.arrays["totals"][UNSLEPT])

    def _forget(self, store: Counts, key: Key, neurons: np.ndarray, count: Callable) -> None:
        self._take_up_weights(store)
        store.take_back(key, neurons, count)
        if store.only_counts:
            return
        shares = store.arrays["shares"]
        unused = key.channels[store.uses(key.channels) <= 0]
        store.shift(unused, None, -shares[unused])
        self._correct(store, key, neurons, -store.scores(key)[neurons].clip(0))
        if not store.holds_value(neurons):
            store.clear_idle(neurons)

    def _correct(self, store: Counts, key: Key, neurons: np.ndarray, changes: np.ndarray) -> None:
        """Change what this key's shares add up to, for these neurons."""
        is_used = store.uses(key.channels) > 0
        if is_used.any():
            known = Key(key.channels[is_used], key.spikes[is_used])
            steps = relaxing.correction(store, known, self._ridge(store))
            store.shift(known.channels, neurons, np.outer(steps, changes).astype(np.float32))


def _lessons_a_visit(store: Counts) -> int:
    """With many neurons, visits are spaced out, so that a lesson costs no more."""
    return -(-store.shape[1] // _NEURONS_A_VISIT)
