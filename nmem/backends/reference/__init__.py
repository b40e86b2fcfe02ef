"""The model in plain Python and NumPy, one step at a time: slow, and the oracle for the others."""

from nmem.backends.host import HostExecutor
from nmem.backends.plan import Plan
from nmem.backends.protocol import Executor
from nmem.backends.reference.population import ReferenceCells


def lower(plan: Plan) -> Executor:
    return HostExecutor(plan, lambda nodes, feedback: ReferenceCells(*nodes))
