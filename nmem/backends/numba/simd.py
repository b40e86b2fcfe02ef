"""A vector of float32 lanes as a numba type.

Explicit vectors do not depend on what the auto-vectoriser decides.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

# Two registers wide, so that one half computes while the other waits for its last result.
LANE_BITS = 5 if "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features()) else 4
LANES = 1 << LANE_BITS

# For code that allocates nothing: without reference counting, passing arrays around is free.
inner = njit(_nrt=False, forceinline=True, error_model="numpy", no_cpython_wrapper=True)
allocating = njit(error_model="numpy", no_cpython_wrapper=True)

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


class _Mask(types.Type):
    def __init__(self) -> None:
        super().__init__(f"bool{LANES}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))
vector, mask = _Vector(), _Mask()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """A vector from a flat index of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return vector(array, types.intp), build


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, vector), build


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(_FLOATS, ir.Undefined)
        first = builder.insert_element(blank, args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), LANES)(None))

    return vector(types.float32), build


@intrinsic
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once wherever the processor can."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return vector(vector, vector, vector), build


@intrinsic
def where(typer: Any, condition: Any, yes: Any, no: Any) -> Any:
    return vector(mask, vector, vector), lambda context, builder, _, args: builder.select(*args)


@intrinsic
def bits(typer: Any, condition: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), build


@intrinsic
def lowest(typer: Any, number: Any) -> Any:
    """The position of the lowest set bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), build


@intrinsic
def pointer(typer: Any, address: Any, dtype: Any) -> Any:
    """An address as a pointer, which is indexed like a flat array."""
    kind = types.CPointer(dtype.instance_type)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(kind))

    return kind(types.uint64, dtype), build


@intrinsic
def prefetch(typer: Any, address: Any) -> Any:
    """Start loading the cache line at an address."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], byte), flag(0), flag(3), flag(1)])

    return types.void(types.uint64), build


def _define_operator(function: Callable, result: Any, emit: Callable) -> None:
    @intrinsic
    def apply(typer: Any, a: Any, b: Any) -> Any:
        return result(vector, vector), lambda context, builder, _, args: emit(builder, *args)

    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if a == b == vector else None
    )


_define_operator(operator.add, vector, ir.IRBuilder.fadd)
_define_operator(operator.sub, vector, ir.IRBuilder.fsub)
_define_operator(operator.truediv, vector, ir.IRBuilder.fdiv)
_define_operator(operator.gt, mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define_operator(operator.ge, mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))


@intrinsic
def _negate(typer: Any, value: Any) -> Any:
    return vector(vector), lambda context, builder, _, args: builder.fneg(args[0])


overload(operator.neg, jit_options={"forceinline": True})(
    lambda a: (lambda a: _negate(a)) if a == vector else None
)
