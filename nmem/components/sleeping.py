"""Sleeping synapses: long-term learning that knows no order."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.rules import Lesson, Mode
from nmem.components.scoring import ScoringSynapse
from nmem.core import checks
from nmem.core.guard import uninterrupted
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError
from nmem.learnt import ridge
from nmem.learnt.counts import (
    LESSONS,
    PRESSURE,
    SLEPT_AT,
    SQUARES,
    UNASKED,
    Counts,
    Key,
    count_together,
)
from nmem.learnt.store import Store

Pair = tuple[Key, np.ndarray]  # with the neurons that are taught

# A lesson adds one to the pressure to sleep. In a batch, where nobody waits for an answer after
# each, it adds more, and so does forgetting.
_BATCH, _IN_A_BATCH, _FOR_FORGETTING = 16, 20, 100

# A pair is recalled well if its neurons score `_ENOUGH`, and `_MARGIN` more than any other.
# Otherwise a correction takes them to `_HIGH`, and the others down to `_LOW`.
_ENOUGH, _MARGIN, _HIGH, _LOW = 0.55, 0.2, 0.9, 0.2
_CORRECTED_CHANNELS = 192


@saveable
@attrs.frozen(kw_only=True, getstate_setstate=False)
class SleepingSynapse(ScoringSynapse):
    """All-to-all synapses that count while they are taught, and take their weights from a *sleep*.

    Each lesson adds to two counts: how often two channels spiked ``together``, and how often a
    channel was ``paired`` with a taught neuron. Phases play no part. A sleep solves::

        (together + ridge * N) @ shares = paired

    where N is the number of spikes in a key. This is ridge regression, done by ordinary numerical
    code on the host, and its result is the same in whatever order the lessons came. The shares of a
    key's spikes add up to each neuron's *score*. They are scaled so that a stored key gives its own
    neurons a score of 1 on average, and a weight is ``w_balance + w_score * share``.

    The synapses sleep when they are next asked, once enough has been taught. Until then, a
    pair that is recalled badly corrects the weights of its own key, so that it counts at once.

    :param ridge: the larger it is, the less closely single examples are fitted.
    :param replaces: whether a lesson first takes back whatever its key was taught before.
    """

    ridge: float = checks.positive(0.25)
    replaces: bool = checks.field(checks.flag, default=False)

    forgets = True

    def new_store(self, channels: int, neurons: int, fanout: Fanout | None) -> Store:
        if fanout is not None:
            raise InvalidValueError("SleepingSynapse connects all to all only")
        return Counts.blank(channels, neurons, self.w_balance)

    def weight_rows(self, store: Store, channels: np.ndarray | slice) -> np.ndarray:
        assert isinstance(store, Counts)
        arrays = store.arrays
        if store.is_in_lesson:
            return arrays["weights"][channels]
        if _is_tired(store):
            self._solve(store)
            if (latest := arrays["latest_key"].nonzero()[0]).size:
                key = Key(latest, arrays["latest_key"][latest])
                self._make_good(store, key, arrays["latest_taught"][0].nonzero()[0])
        arrays["totals"][UNASKED] = 0
        return arrays["weights"][channels]

    def set_weights(self, store: Store, weights: np.ndarray) -> None:
        """They last until the next sleep."""
        self.sleep(store)
        super().set_weights(store, weights)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in ({"replaces": False} | state).items():  # an old pickle lacks it
            object.__setattr__(self, name, value)

    def learn(self, store: Store, lesson: Lesson) -> None:
        self.learn_many(store, [lesson])

    def learn_many(
        self, store: Store, lessons: list[Lesson], count: Callable[..., None] = count_together
    ) -> None:
        """:meth:`learn` for lessons of one mode. A backend may bring a faster way to `count`."""
        assert isinstance(store, Counts)
        arrays, totals = store.arrays, store.arrays["totals"]
        pairs = [
            (Key.of(each.key.channels), np.unique(each.teacher.channels))
            for each in lessons
            if each.key.size and each.teacher.size and each.mode != Mode.REHEARSE
        ]
        if pairs and lessons[0].mode == Mode.FORGET:
            for key, neurons in pairs:
                if store.times_taught(key)[neurons].all():
                    self._forget(store, key, neurons, count)
        elif pairs:
            store.require_room([key for key, _ in pairs])
            if self.replaces:
                pairs = self._in_place_of_earlier(store, pairs, count)
            _count(store, pairs, 1, count)
            totals[UNASKED] += len(pairs)
            totals[PRESSURE] += len(pairs) * (_IN_A_BATCH if totals[UNASKED] >= _BATCH else 1)
            for key, neurons in () if _is_tired(store) else pairs:
                self._make_good(store, key, neurons)
            # A sleep that is now due may outvote this pair, which must still be recalled next.
            _clear_latest(store)
            key, neurons = pairs[-1]
            arrays["latest_key"][key.channels] = key.spikes
            arrays["latest_taught"][0, neurons] = True

    def _in_place_of_earlier(self, store: Counts, pairs: list[Pair], count: Callable) -> list[Pair]:
        """Forget what these keys had, and give the last pair of each."""
        latest = list({key.checksum(): (key, neurons) for key, neurons in pairs}.values())
        for key, _ in latest:
            while len(neurons := store.times_taught(key).nonzero()[0]):
                self._forget(store, key, neurons, count)
        return latest

    def sleep(self, store: Store) -> None:
        """Take the weights from the counts now, unless they are up to date."""
        assert isinstance(store, Counts)
        if store.arrays["totals"][PRESSURE]:
            self._solve(store)
        _clear_latest(store)

    def _solve(self, store: Counts) -> None:
        """Nothing is changed until the end, so Ctrl-C loses nothing."""
        arrays, totals, used = store.arrays, store.arrays["totals"], store.used()
        neurons, weights = arrays["taught"][0].nonzero()[0], np.zeros((0, 0))
        if len(used):
            paired = arrays["paired"][np.ix_(used, neurons)]
            shares = ridge.solve(
                arrays["together"], used, paired, self._ridge(store), int(totals[LESSONS])
            )
            mean_score = float(np.einsum("ij,ij->", shares, paired) / arrays["taught"].sum())
            shares *= self.w_score / mean_score
            shares += self.w_balance
            weights = shares.clip(0, self.w_max, out=shares)
        with uninterrupted():
            arrays["weights"][:] = self.w_balance
            arrays["weights"][np.ix_(used, neurons)] = weights
            totals[PRESSURE], totals[SLEPT_AT] = 0, totals[LESSONS]

    def _ridge(self, store: Counts) -> float:
        totals = store.arrays["totals"]
        return self.ridge * max(1.0, float(totals[SQUARES] / max(1, totals[LESSONS])))

    def _scores(self, store: Counts, key: Key) -> np.ndarray:
        shares = store.arrays["weights"].take(key.channels, axis=0) - np.float32(self.w_balance)
        return key.spikes.astype(np.float32) @ shares / np.float32(self.w_score)

    def _make_good(self, store: Counts, key: Key, neurons: np.ndarray) -> None:
        scores = self._scores(store, key)
        own, rivals = scores[neurons], scores.copy()
        rivals[neurons] = 0
        if own.mean() < max(_ENOUGH, rivals.max() + _MARGIN):
            wanted = np.minimum(scores, _LOW)
            wanted[neurons] = np.maximum(own, _HIGH)
            self._correct(store, key, wanted - scores)

    def _forget(self, store: Counts, key: Key, neurons: np.ndarray, count: Callable) -> None:
        arrays = store.arrays
        _count(store, [(key, neurons)], -1, count)
        _clear_latest(store)
        arrays["totals"][PRESSURE] += _FOR_FORGETTING
        arrays["weights"][key.channels[store.uses(key.channels) == 0]] = self.w_balance
        changes = np.zeros(store.shape[1], np.float32)
        changes[neurons] = -self._scores(store, key)[neurons].clip(0)
        self._correct(store, key, changes)
        arrays["weights"][:, neurons[arrays["taught"][0, neurons] == 0]] = self.w_balance

    def _correct(self, store: Counts, key: Key, changes: np.ndarray) -> None:
        """Change this key's scores by the step that least changes those of all the stored keys.

        It is a small sleep, among the rarest of the key's channels.
        """
        uses, weights = store.uses(key.channels), store.arrays["weights"]
        rarest = np.sort(np.argsort(uses, kind="stable")[np.sum(uses == 0) :][:_CORRECTED_CHANNELS])
        if len(rarest):
            channels, spikes = key.channels[rarest], key.spikes[rarest].astype(np.float32)
            step = ridge.by_cholesky(store.arrays["together"], channels, spikes, self._ridge(store))
            place = np.ix_(channels, changes.nonzero()[0])
            steps = np.outer(step * (self.w_score / (step @ spikes)), changes[changes != 0])
            weights[place] = (weights[place] + steps).clip(0, self.w_max)


def _is_tired(store: Counts) -> bool:
    """Sleeps grow rarer as the lessons double, until they cost little beside the lessons."""
    totals = store.arrays["totals"]
    return bool(totals[PRESSURE] > min(totals[SLEPT_AT], store.channels // 2))


def _clear_latest(store: Counts) -> None:
    store.arrays["latest_key"][:] = store.arrays["latest_taught"][:] = 0


def _count(store: Counts, pairs: list[Pair], sign: int, count: Callable) -> None:
    arrays = store.arrays
    count(arrays["together"], [key for key, _ in pairs], sign)
    for key, neurons in pairs:
        arrays["paired"][key.channels[:, None], neurons] += sign * key.spikes[:, None]
        arrays["taught"][0, neurons] += sign
        arrays["totals"][SQUARES] += sign * int(key.spikes @ key.spikes)
        store.note_checksums(key, neurons, sign)
    arrays["totals"][LESSONS] += sign * len(pairs)
