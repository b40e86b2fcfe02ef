"""A board on which compiled code posts work, in shares, for other threads to take.

Nothing here needs the interpreter lock, and nothing sleeps. A woken core can take longer to come
up than a recall lasts, and a virtual machine's host often puts it beside the one that woke it.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nmem.backends.numba.simd import inner

# A board is an array of these. Helpers are ranked from 1, and serve while they are within HELPERS.
HELPERS, _FUNCTION, _JOB, _SHARES, _UNTAKEN, _UNFINISHED, _FAILURES, _FIELDS = range(8)

_PATIENCE = 100_000  # looks at an empty board before a helper leaves: a few hundredths of a second

_give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(_WORD, [_WORD, _WORD])  # (address of the job, share) -> whether it failed


def new_board() -> np.ndarray:
    return np.zeros(_FIELDS, np.int64)


def _field(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic
def _read(typer: Any, board: Any, field: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_field(context, builder, signature, args), "acquire", 8)

    return types.int64(board, types.intp), build


def _atomic(operation: str) -> Any:
    @intrinsic
    def apply(typer: Any, board: Any, field: Any, value: Any) -> Any:
        """Returns what the field held before."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            field = _field(context, builder, signature, args)
            return builder.atomic_rmw(operation, field, args[2], "acq_rel")

        return types.int64(board, types.intp, types.int64), build

    return apply


_add, _swap = _atomic("add"), _atomic("xchg")


@intrinsic
def _call(typer: Any, function: Any, job: Any, share: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], _TASK.as_pointer()), args[1:])

    return types.int64(types.int64, types.int64, types.int64), build


def task_of(function: Any) -> Callable[[Any], tuple[int, int]]:
    """For compiled code: turns a job into the addresses that stand for ``function(job, share)``.

    The job is borrowed on the stack, so the caller must hold its parts until the task is done.
    """

    @intrinsic
    def task(typer: Any, job: Any) -> Any:
        called = typer.resolve_function_type(types.Dispatcher(function), (job, types.int64), {})

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compiled = function.overloads[called.args]
            context.add_linking_libs([compiled.library])
            place = cgutils.alloca_once_value(builder, args[0])
            entry = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
            entry.linkage = "internal"
            inside, (address, share) = ir.IRBuilder(entry.append_basic_block()), entry.args
            values = inside.load(inside.inttoptr(address, place.type)), share
            status, _ = context.call_internal_no_propagate(inside, compiled.fndesc, called, values)
            inside.ret(inside.zext(status.is_error, _WORD))
            addresses = [builder.ptrtoint(each, _WORD) for each in (entry, place)]
            return context.make_tuple(builder, signature.return_type, addresses)

        return types.UniTuple(types.int64, 2)(job), build

    return task


@inner
def _do_a_share(board: np.ndarray) -> bool:
    if _read(board, _UNTAKEN) <= 0:
        return False
    untaken = _add(board, _UNTAKEN, -1)
    if untaken <= 0:
        return False
    # The post cannot be taken down while this share is unfinished, so only now is it safe to read.
    if _call(board[_FUNCTION], board[_JOB], board[_SHARES] - untaken):
        _add(board, _FAILURES, 1)
    _add(board, _UNFINISHED, -1)
    return True


@inner
def share_out(board: np.ndarray, task: tuple[int, int], shares: int) -> bool:
    """Do every share of a task, with whatever help turns up. Returns whether all succeeded."""
    board[_FUNCTION], board[_JOB] = task
    board[_SHARES], board[_UNFINISHED], board[_FAILURES] = shares, shares, 0
    _swap(board, _UNTAKEN, shares)
    while _read(board, _UNFINISHED):
        if not _do_a_share(board):
            _give_way()
    return not board[_FAILURES]


def serve(board: np.ndarray, rank: int) -> None:
    """Take shares until none has been posted for a while."""
    idle = 0
    while idle < _PATIENCE and rank <= _read(board, HELPERS):
        if _do_a_share(board):
            idle = 0
        else:
            idle += 1
            _give_way()
