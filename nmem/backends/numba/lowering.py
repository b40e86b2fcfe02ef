"""Choosing the compiled code for each part of a plan."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from nmem.backends import schedule
from nmem.backends.host import Cells, HostExecutor
from nmem.backends.lowerings import Lowerings
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.protocol import Executor
from nmem.backends.teaching import Learner, Ticker, plain_learner
from nmem.components.graded import GradedSynapse
from nmem.components.rules import CycleRule
from nmem.components.sleeping import SleepingSynapse
from nmem.errors import BackendError


def lower(plan: Plan, screening: bool = True) -> Executor:
    if numba.config.DISABLE_JIT:
        raise BackendError('NUMBA_DISABLE_JIT is set, so use backend="reference"')
    return HostExecutor(
        plan, partial(_cells, screening), schedule.with_loops_fused, _learner, _ticker
    )


def lower_unscreened(plan: Plan) -> Executor:
    return lower(plan, screening=False)


def _cells(screening: bool, nodes: list[Node], feedback: list[schedule.Edge]) -> Cells:
    from nmem.backends.numba.cells import CompiledCells

    return CompiledCells(nodes, feedback, screening)


_LEARNERS: Lowerings[Callable[[Projection], Learner]] = Lowerings("numba")
_LEARNERS.register(CycleRule, calls="all")(plain_learner)


def _learner(projection: Projection) -> Learner:
    return _LEARNERS.require(projection.synapse, projection.name)(projection)


@_LEARNERS.register(GradedSynapse)
def _graded(projection: Projection) -> Learner:
    from nmem.backends.numba.graded_runner import GradedLearner

    return GradedLearner(projection)


@_LEARNERS.register(SleepingSynapse)
def _sleeping(projection: Projection) -> Learner:
    from nmem.backends.numba.counting import count_together

    rule: Any = projection.synapse
    return partial(rule.learn_many, projection.matrix, count=count_together)


def _ticker(projection: Projection, duration: float) -> Ticker:
    from nmem.backends.numba import ticking

    return ticking.ticker(projection, duration)
