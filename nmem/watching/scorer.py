"""A small network that scores keys."""

from functools import cache
from typing import Any

import attrs
import numpy as np

from nmem.backends import Executor, Mode, Request, Trial, registry
from nmem.components.inputs import Input, Teacher
from nmem.components.scoring import ScoringSynapse
from nmem.components.synapses import StaticSynapse
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, merge
from nmem.core.saveable import saveable
from nmem.graph.network import Network
from nmem.graph.planning import make_plan_to_run
from nmem.memory import racing
from nmem.watching.views import CODE

_LINE = attrs.evolve(CODE, n=1, m=1)


@saveable
@attrs.define(eq=False, slots=False)
class Scorer:
    """Neurons that race to threshold under a key, as those of a long-term memory do."""

    network: Network
    _executors: dict[str, Executor] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(
        cls, code: CyclicCode, rule: type[ScoringSynapse], keys: int = 1, **options: Any
    ) -> "Scorer":
        """One neuron, which is taught so many `keys` in each lesson."""
        parts = racing.parameters(code, 1, rule, **options)
        single: Any = parts.synapse
        synapse = attrs.evolve(single, w_score=keys * single.w_score)
        balance = StaticSynapse(np.asarray(single.w_balance), inhibitory=True)
        network = Network().add(key=Input(code), cells=parts.cells, urge=Input(_LINE))
        network.add(teacher=Teacher(_LINE)).connect("teacher", "cells")
        network.connect("key", "cells", via=[synapse, balance])
        network.connect("urge", "cells", via=StaticSynapse(np.asarray(racing.race(CODE).weight)))
        make_plan_to_run(network.probe("cells").wiring)  # which gives it its synapses
        return cls(network)

    def executor(self, backend: str) -> Executor:
        """Used without a simulation, whose checks would double the cost of a reading."""
        if backend not in self._executors:
            self._executors[backend] = registry.get(backend)(make_plan_to_run(self.network.wiring))
        return self._executors[backend]

    def scores(self, keys: list[Events], backend: str) -> np.ndarray:
        """By (key, neuron)."""
        race, size = racing.race(CODE), self.network["cells"].size
        asked = [Trial({"key": key, "urge": race.urge}, 0, len(race.scores)) for key in keys]
        heard = self.executor(backend).run_many(asked, Request({}, True))
        fired = (merge(each.spikes["cells"]) for each in heard)
        return np.array([racing.first_scores(own, race.scores, size) for own in fired])

    def teach(self, keys: list[Events], step: int) -> None:
        """Each key in turn teaches the neuron of that number, at `step` of its cycle."""
        lessons = [
            Trial({"key": key, "teacher": Events(np.array([step]), np.array([i]))}, 0, CODE.steps)
            for i, key in enumerate(keys)
        ]
        self.executor("numba").run_many(lessons, Request({"cells": Mode.LEARN}, False))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.network,)


def in_turn(channels: np.ndarray) -> Events:
    """A key whose channels, which ascend, spike one after another through a cycle."""
    return Events(_even_steps(len(channels)), channels)


@cache
def _even_steps(count: int) -> np.ndarray:
    return np.arange(count) * CODE.steps // count
