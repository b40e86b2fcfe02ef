"""A queue on which compiled code posts calls for other threads to take.

Nothing here needs the interpreter lock, and nothing sleeps. A woken core can take longer to come
up than a recall lasts, and a virtual machine's host often puts it beside the one that woke it.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nmem.backends.numba.native import Ints, call, inner, pointer

# A queue is an array of these. Helpers are ranked from 1, and serve while they are within HELPERS.
HELPERS, _FUNCTION, _ARGUMENTS, _UNTAKEN, _UNFINISHED, FIELDS = range(6)

_PATIENCE = 100_000  # looks at an empty queue before a helper leaves: a few hundredths of a second

_give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


def _atomic(operation: str) -> Any:
    @intrinsic
    def apply(typer: Any, place: Any, value: Any) -> Any:
        """Returns what the place held before."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            word = builder.bitcast(args[0], ir.IntType(64).as_pointer())
            return builder.atomic_rmw(operation, word, args[1], "acq_rel")

        return types.int64(place, types.int64), build

    return apply


fetch_and_add, _swap = _atomic("add"), _atomic("xchg")


@inner
def _take_a_call(queue: Ints) -> bool:
    untaken = fetch_and_add(queue + _UNTAKEN, -1) if queue[_UNTAKEN] > 0 else 0
    if untaken <= 0:
        _give_way()
        return False
    # The post cannot be taken down while this call is unfinished, so only now is it safe to read.
    call(queue[_FUNCTION], (pointer(queue[_ARGUMENTS], np.int64)[untaken - 1],))
    fetch_and_add(queue + _UNFINISHED, -1)
    return True


def share_out(queue: Ints, function: int, arguments: Ints, count: int) -> int:
    """Call `function` with each of the arguments, with whatever help turns up."""
    queue[_FUNCTION], queue[_ARGUMENTS], queue[_UNFINISHED] = function, int(arguments), count
    _swap(queue + _UNTAKEN, count)
    while queue[_UNFINISHED] or fetch_and_add(queue + _UNFINISHED, 0):
        _take_a_call(queue)
    return 0


def serve(queue: Ints, rank: int) -> int:
    """Take calls until none has been posted for a while."""
    idle = 0
    while idle < _PATIENCE and rank <= queue[HELPERS]:
        idle = 0 if _take_a_call(queue) else idle + 1
    return 0
