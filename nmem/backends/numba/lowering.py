"""Choosing the compiled code for each part of a plan."""

from functools import partial

import numba

from nmem.backends import schedule
from nmem.backends.host import Cells, HostExecutor
from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.protocol import Executor
from nmem.backends.teaching import Learner, plain_learner
from nmem.components.graded import GradedSynapse
from nmem.components.sleeping import SleepingSynapse
from nmem.core import parts
from nmem.errors import BackendError


def lower(plan: Plan, screening: bool = True) -> Executor:
    if numba.config.DISABLE_JIT:
        raise BackendError('NUMBA_DISABLE_JIT is set, so use backend="reference"')
    return HostExecutor(plan, partial(_cells, screening), schedule.with_loops_fused, _learner)


def lower_unscreened(plan: Plan) -> Executor:
    return lower(plan, screening=False)


def _cells(screening: bool, nodes: list[Node], feedback: list[schedule.Edge]) -> Cells:
    from nmem.backends.numba.cells import CompiledCells

    return CompiledCells(nodes, feedback, screening)


def _learner(projection: Projection) -> Learner:
    rule = projection.synapse
    if isinstance(rule, GradedSynapse) and not parts.changes(rule, GradedSynapse):
        from nmem.backends.numba.graded_runner import GradedLearner

        return GradedLearner(projection)
    if isinstance(rule, SleepingSynapse) and not parts.changes(rule, SleepingSynapse):
        from nmem.backends.numba.counting import count_together

        return partial(rule.learn_many, projection.matrix, count=count_together)  # type: ignore[arg-type]
    return plain_learner(projection)
