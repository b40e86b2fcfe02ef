"""Backends run graphs. Each is a :class:`Backend`, found by name.

These names are all that a backend of your own needs. :mod:`nmem.conformance` tests it.
"""

from nmem.backends.host import Cells, HostExecutor, Output, Stretch, Task
from nmem.backends.lowerings import Lowerings
from nmem.backends.plan import Inlet, Link, Node, Plan, Projection
from nmem.backends.protocol import Backend, Executor, Recording, Request, Trial
from nmem.backends.registry import get, register
from nmem.backends.routing import played
from nmem.backends.state import CellState, RunState
from nmem.components.rules import Mode
from nmem.components.stages import Place
from nmem.core.events import Events

__all__ = [
    "Backend",
    "CellState",
    "Cells",
    "Events",
    "Executor",
    "HostExecutor",
    "Inlet",
    "Link",
    "Lowerings",
    "Mode",
    "Node",
    "Output",
    "Place",
    "Plan",
    "Projection",
    "Recording",
    "Request",
    "RunState",
    "Stretch",
    "Task",
    "Trial",
    "get",
    "played",
    "register",
]
