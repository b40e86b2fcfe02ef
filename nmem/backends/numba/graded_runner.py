"""Handing graded synapses' lessons to compiled code, a range of neurons to each thread."""

from itertools import accumulate, pairwise

import numpy as np

from nmem.backends.numba import graded
from nmem.backends.numba.addresses import Addresses
from nmem.backends.plan import Projection
from nmem.components.graded import MOST_USES, GradedSynapse, timing_of
from nmem.components.rules import Lesson
from nmem.core import checks, threads
from nmem.core.compiling import compiled

_WORK_PER_THREAD = 20_000  # neurons times lessons


class GradedLearner:
    def __init__(self, projection: Projection) -> None:
        assert isinstance(projection.synapse, GradedSynapse) and projection.matrix
        self._rule, self._store = projection.synapse, projection.matrix
        self._roots, self._addresses = self._rule.roots(), Addresses()
        arrays, size, address = self._store.arrays, self._store.shape[1], self._addresses.to_write
        self._pointers = (
            address(arrays["packed"], np.uint16, self._store.shape),
            address(arrays["neurons"], np.uint8, (3, size)),
            address(self._store.potentiated, np.int64, (size,)),
        )
        checks.indices("the uses of graded synapses", arrays["uses"], MOST_USES + 1)

    def __call__(self, lessons: list[Lesson]) -> None:
        if not lessons:
            return
        arrays, size = self._store.arrays, self._store.shape[1]
        phases, channels = zip(*(part for each in lessons for part in (each.key, each.teacher)))
        batch = graded.Lessons(
            mode=int(lessons[0].mode),
            cycles=np.array([each.cycle for each in lessons]),
            edges=np.array([0, *accumulate(map(len, phases))]),
            phases=np.concatenate(phases),
            channels=np.concatenate(channels),
        )
        count = max(1, min(threads.thread_count(), size * len(lessons) // _WORK_PER_THREAD))
        copies = [
            graded.Synapses(*self._pointers, size, arrays["uses"].copy(), arrays["halvings"].copy())
            for _ in range(count)
        ]
        rule, learn = self._constants(lessons[0]), compiled(graded.learn, "graded synapses")
        ranges = pairwise(size * part // count for part in range(count + 1))
        threads.in_parallel(learn, [(rule, own, batch, *ends) for own, ends in zip(copies, ranges)])
        arrays["uses"][:], arrays["halvings"][:] = copies[0].uses, copies[0].halvings

    def _constants(self, lesson: Lesson) -> graded.Rule:
        rule = self._rule
        return graded.Rule(
            timing=timing_of(rule, lesson.period, lesson.dt),
            roots=self._roots,
            w_count=np.float32(rule.w_count),
            w_step=np.float32(rule.w_step),
            w_balance=np.float32(rule.w_balance),
            enough=np.float32(1 + rule.margin_taught),
            too_much=np.float32(1 - rule.margin_untaught),
            patience=rule.patience,
            period=lesson.period,
            key=np.uint64(lesson.random_key),
            first_neuron=lesson.first_neuron,
        )
