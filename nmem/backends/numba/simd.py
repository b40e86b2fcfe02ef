"""A vector of float32 lanes as a numba type.

Explicit vectors do not depend on what the auto-vectoriser decides.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

from nmem.backends.numba.linking import ForLinking
from nmem.core.randomness import INCREMENT, MULTIPLIERS

# Several registers wide, so that one computes while another waits for its last result. At 48 lanes,
# one vector holds half of a 75-spike lesson. LLVM would take a single vector of that width apart.
_AVX512 = "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features())
_REGISTERS, _WIDTH = (3, 16) if _AVX512 else (2, 8)
LANES = _REGISTERS * _WIDTH

# For code that allocates nothing: without reference counting, passing arrays around is free.
_INTERNAL = {
    "pipeline_class": ForLinking,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
inner = njit(_nrt=False, forceinline=True, **_INTERNAL)
separate = njit(_nrt=False, **_INTERNAL)  # large enough to be worth a call
allocating = njit(**_INTERNAL)
merged = njit(inline="always", **_INTERNAL)  # into its one caller, which saves optimising it twice

_REGISTER = ir.VectorType(ir.FloatType(), _WIDTH)
_FLOATS = ir.ArrayType(_REGISTER, _REGISTERS)
_FLAGS = ir.ArrayType(ir.VectorType(ir.IntType(1), _WIDTH), _REGISTERS)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


class _Mask(types.Type):
    def __init__(self) -> None:
        super().__init__(f"bool{LANES}")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))
vector, mask = _Vector(), _Mask()


def _registers(builder: Any, value: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, value, _REGISTERS)


def _lanewise(emit: Callable) -> Callable:
    """Builds an operation on vectors from ``emit(builder, ...)``, which works on registers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = zip(*(_registers(builder, value) for value in args))
        return cgutils.pack_array(builder, [emit(builder, *each) for each in operands])

    return build


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    kind, data = signature.args[0], args[0]
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, data).data
    first = builder.bitcast(builder.gep(data, [args[1]]), _REGISTER.as_pointer())
    return [cgutils.gep(builder, first, index) for index in range(_REGISTERS)]


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """A vector from a flat index of a contiguous array, or of a pointer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _addresses(context, builder, signature, args)
        return cgutils.pack_array(builder, [builder.load(each, align=4) for each in addresses])

    return vector(array, types.intp), build


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        addresses = _addresses(context, builder, signature, args)
        for register, address in zip(_registers(builder, args[2]), addresses):
            builder.store(register, address, align=4)

    return types.void(array, types.intp, vector), build


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(_REGISTER, ir.Undefined)
        first = builder.insert_element(blank, args[0], ir.IntType(32)(0))
        filled = builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), _WIDTH)(None))
        return cgutils.pack_array(builder, [filled] * _REGISTERS)

    return vector(types.float32), build


@intrinsic
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once wherever the processor can."""

    def emit(builder: Any, *operands: Any) -> Any:
        kind, name = ir.FunctionType(_REGISTER, [_REGISTER] * 3), f"llvm.fmuladd.v{_WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return vector(vector, vector, vector), _lanewise(emit)


@intrinsic
def scalar_fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f32")
        return builder.call(function, args)

    return types.float32(types.float32, types.float32, types.float32), build


@intrinsic
def larger(typer: Any, a: Any, b: Any) -> Any:
    """`a` where it is the larger, and otherwise `b`."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return vector(vector, vector), _lanewise(emit)


@intrinsic
def where(typer: Any, condition: Any, yes: Any, no: Any) -> Any:
    return vector(mask, vector, vector), _lanewise(ir.IRBuilder.select)


@intrinsic
def bits(typer: Any, condition: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        number = word(0)
        for index, flags in enumerate(_registers(builder, args[0])):
            part = builder.zext(builder.bitcast(flags, ir.IntType(_WIDTH)), word)
            number = builder.or_(number, builder.shl(part, word(index * _WIDTH)))
        return number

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
    kind = types.CPointer(dtype.dtype)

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


@inner
def mix(state: np.uint64, counter: int) -> np.uint64:
    """One round of `randomness.bits`."""
    state = state + np.uint64(counter) * INCREMENT
    state = (state ^ (state >> np.uint64(30))) * MULTIPLIERS[0]
    state = (state ^ (state >> np.uint64(27))) * MULTIPLIERS[1]
    return state ^ (state >> np.uint64(31))


def _define_operator(function: Callable, result: Any, emit: Callable) -> None:
    @intrinsic
    def apply(typer: Any, a: Any, b: Any) -> Any:
        return result(vector, vector), _lanewise(emit)

    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if a == b == vector else None
    )


_define_operator(operator.add, vector, ir.IRBuilder.fadd)
_define_operator(operator.sub, vector, ir.IRBuilder.fsub)
_define_operator(operator.mul, vector, ir.IRBuilder.fmul)
_define_operator(operator.truediv, vector, ir.IRBuilder.fdiv)
_define_operator(operator.gt, mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define_operator(operator.ge, mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))


@intrinsic
def _negate(typer: Any, value: Any) -> Any:
    return vector(vector), _lanewise(ir.IRBuilder.fneg)


overload(operator.neg, jit_options={"forceinline": True})(
    lambda a: (lambda a: _negate(a)) if a == vector else None
)
