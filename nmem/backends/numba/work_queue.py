"""A queue on which compiled code posts work, in shares, for other threads to take.

Nothing here needs the interpreter lock, and nothing sleeps. A woken core can take longer to come
up than a recall lasts, and a virtual machine's host often puts it beside the one that woke it.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

from nmem.backends.numba.simd import inner

# A queue is an array of these. Helpers are ranked from 1, and serve while they are within HELPERS.
HELPERS, _FUNCTION, _JOB, _SHARES, _UNTAKEN, _UNFINISHED, _FAILURE, _FIELDS = range(8)

_PATIENCE = 100_000  # looks at an empty queue before a helper leaves: a few hundredths of a second

_give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(_WORD, [_WORD, _WORD])  # (address of the job, share) -> its exception, or 0


def new_queue() -> np.ndarray:
    return np.zeros(_FIELDS, np.int64)


def _field(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic
def _read(typer: Any, queue: Any, field: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_field(context, builder, signature, args), "acquire", 8)

    return types.int64(queue, types.intp), build


def _atomic(operation: str) -> Any:
    @intrinsic
    def apply(typer: Any, queue: Any, field: Any, value: Any) -> Any:
        """Returns what the field held before."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            field = _field(context, builder, signature, args)
            return builder.atomic_rmw(operation, field, args[2], "acq_rel")

        return types.int64(queue, types.intp, types.int64), build

    return apply


_add, _swap = _atomic("add"), _atomic("xchg")


@intrinsic
def _call(typer: Any, function: Any, job: Any, share: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], _TASK.as_pointer()), args[1:])

    return types.int64(types.int64, types.int64, types.int64), build


@intrinsic
def _raise(typer: Any, exception: Any) -> Any:
    """Raise here what a task raised on any thread."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        yes, no = cgutils.true_bit, cgutils.false_bit
        status = callconv.Status(
            code=callconv.RETCODE_USEREXC,
            is_ok=no,
            is_error=yes,
            is_python_exc=no,
            is_none=no,
            is_user_exc=yes,
            is_stop_iteration=no,
            excinfoptr=builder.inttoptr(args[0], callconv.excinfo_ptr_t),
        )
        with builder.if_then(cgutils.is_not_null(builder, args[0])):
            context.call_conv.return_status_propagate(builder, status)

    return types.void(types.int64), build


@intrinsic
def task_of(typer: Any, function: Any, job: Any) -> Any:
    """The addresses that stand for ``function(job, share)``, given a compiled function's own.

    Linking the function in would have it optimised all over again. The job is borrowed on the
    stack, so the caller must hold its parts until the task is done.
    """
    arguments = job, types.int64

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, args))
        entry = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        entry.linkage = "internal"
        inside, (address, share) = ir.IRBuilder(entry.append_basic_block()), entry.args
        code, held = cgutils.unpack_tuple(inside, inside.load(inside.inttoptr(address, place.type)))
        kind = context.call_conv.get_function_type(types.none, arguments).as_pointer()
        callee = inside.inttoptr(code, kind)
        status, _ = context.call_conv.call_function(
            inside, callee, types.none, arguments, (held, share)
        )
        raised = inside.ptrtoint(status.excinfoptr, _WORD)
        inside.ret(inside.select(status.is_error, raised, _WORD(0)))
        addresses = [builder.ptrtoint(each, _WORD) for each in (entry, place)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(types.int64, job), build


@inner
def _do_a_share(queue: np.ndarray) -> bool:
    if _read(queue, _UNTAKEN) <= 0:
        return False
    untaken = _add(queue, _UNTAKEN, -1)
    if untaken <= 0:
        return False
    # The post cannot be taken down while this share is unfinished, so only now is it safe to read.
    exception = _call(queue[_FUNCTION], queue[_JOB], queue[_SHARES] - untaken)
    if exception:
        _swap(queue, _FAILURE, exception)
    _add(queue, _UNFINISHED, -1)
    return True


@inner
def share_out(queue: np.ndarray, task: tuple[int, int], shares: int) -> None:
    """Do every share of a task, with whatever help turns up. Then raise any error."""
    queue[_FUNCTION], queue[_JOB] = task
    queue[_SHARES], queue[_UNFINISHED], queue[_FAILURE] = shares, shares, 0
    _swap(queue, _UNTAKEN, shares)
    while _read(queue, _UNFINISHED):
        if not _do_a_share(queue):
            _give_way()
    _raise(queue[_FAILURE])


def serve(queue: np.ndarray, rank: int) -> None:
    """Take shares until none has been posted for a while."""
    idle = 0
    while idle < _PATIENCE and rank <= _read(queue, HELPERS):
        if _do_a_share(queue):
            idle = 0
        else:
            idle += 1
            _give_way()
