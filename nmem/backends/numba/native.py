"""What the engine needs beyond plain numba: C's structs, pointers and calls through an address.

Code that handles only these has no arrays to count references to, and compiles quickly.
"""

import ctypes
import operator
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import extending, from_dtype, njit, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing import templates

from nmem.core.compiling import dispatcher_of, version_of
from nmem.core.randomness import INCREMENT, MULTIPLIERS

NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
inner = njit(_nrt=False, forceinline=True, **NOT_FOR_PYTHON)

# Pointers to numbers. Python sets such a field to an address, and compiled code indexes it.
Bytes = Annotated[Any, "uint8"]
Shorts = Annotated[Any, "uint16"]
Indices = Annotated[Any, "int32"]
Ints = Annotated[Any, "int64"]
Floats = Annotated[Any, "float32"]
Doubles = Annotated[Any, "float64"]

_NUMBERS = int, float, np.uint64, np.float32
_IN_C = {int: ctypes.c_int64, float: ctypes.c_double, np.float32: ctypes.c_float}
_BYTE, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)


class Pointer(types.Type):
    """To numbers or structs. ``p + n`` moves on by n of them, and ``p.field`` reads the first."""

    def __init__(self, target: str) -> None:
        super().__init__(f"{target}*")
        self.target = target

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer) else None


class Struct:
    """Base of records that Python and compiled code share.

    A field that is annotated with a struct is a pointer to one, or to the first of several.
    """

    by_name: ClassVar[dict[str, Any]] = {}
    in_c: ClassVar[Any]  # the same fields, for ctypes

    def __init_subclass__(cls) -> None:
        fields = [(name, _IN_C.get(kind, ctypes.c_uint64)) for name, kind in cls.fields().items()]
        cls.in_c = type(cls.__name__, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})
        cls.by_name[cls.__name__] = cls

    @classmethod
    def fields(cls) -> dict[str, Any]:
        return cls.__annotations__

    def __add__(self, count: int) -> Any: ...  # in compiled code alone


def type_of(annotation: Any) -> Any:
    if annotation in _NUMBERS:
        return from_dtype(np.dtype(annotation))
    if hasattr(annotation, "__metadata__"):
        return Pointer(annotation.__metadata__[0])
    return Pointer(getattr(annotation, "__name__", annotation))


def _number_at(context: Any, builder: Any, kind: Pointer, base: Any, index: Any) -> Any:
    number = context.get_data_type(from_dtype(np.dtype(kind.target)))
    return builder.gep(builder.bitcast(base, number.as_pointer()), [index], inbounds=True)


def _field(context: Any, builder: Any, kind: Pointer, base: Any, name: str) -> Any:
    struct = Struct.by_name[kind.target]
    place = builder.gep(base, [_WORD(getattr(struct.in_c, name).offset)], inbounds=True)
    field = context.get_data_type(type_of(struct.fields()[name]))
    return builder.bitcast(place, field.as_pointer())


extending.register_model(Pointer)(extending.models.OpaqueModel)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Pointer

    def generic_resolve(self, kind: Pointer, name: str) -> Any:
        return type_of(Struct.by_name[kind.target].fields()[name])


@extending.lower_getattr_generic(Pointer)
def _get(context: Any, builder: Any, kind: Pointer, base: Any, name: str) -> Any:
    return builder.load(_field(context, builder, kind, base, name))


@extending.lower_setattr_generic(Pointer)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    builder.store(args[1], _field(context, builder, signature.args[0], args[0], name))


@extending.lower_cast(types.Integer, Pointer)
def _from_address(context: Any, builder: Any, given: Any, wanted: Any, address: Any) -> Any:
    return builder.inttoptr(address, _BYTE)


def _defines(function: Any, signature_for: Callable, arguments: int) -> Callable:
    """Gives `function` a meaning where the first of its `arguments` is a pointer."""

    class Template(templates.AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return signature_for(args[0]) if args and isinstance(args[0], Pointer) else None

    templates.infer_global(function)(Template)
    return extending.lower_builtin(function, Pointer, *[types.Any] * (arguments - 1))


def _held(kind: Pointer) -> Any:
    return from_dtype(np.dtype(kind.target))


@_defines(operator.getitem, lambda kind: _held(kind)(kind, types.int64), 2)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_number_at(context, builder, signature.args[0], *args))


@_defines(operator.setitem, lambda kind: types.void(kind, types.int64, _held(kind)), 3)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], _number_at(context, builder, signature.args[0], *args[:2]))


@_defines(operator.add, lambda kind: kind(kind, types.int64), 2)
def _moved(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    struct = Struct.by_name.get(target := signature.args[0].target)
    size = ctypes.sizeof(struct.in_c) if struct else np.dtype(target).itemsize
    return builder.gep(args[0], [builder.mul(args[1], _WORD(size))])


@_defines(int, lambda kind: types.int64(kind), 1)
def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ptrtoint(args[0], _WORD)


@_defines(bool, lambda kind: types.boolean(kind), 1)
def _is_set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.is_not_null(builder, args[0])


def _caller(returned: Any) -> Any:
    @extending.intrinsic
    def call(typer: Any, address: Any, arguments: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[1])
            kind = ir.FunctionType(context.get_value_type(returned), [v.type for v in values])
            return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

        return returned(types.int64, arguments), build

    return call


#: ``call(address, arguments)`` calls a C function that returns an integer, and `measure` a double.
call, measure = _caller(types.int64), _caller(types.float64)


@extending.intrinsic
def lowest_bit(typer: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(*args, cgutils.true_bit)

    return types.int64(types.int64), build


@extending.intrinsic
def prefetch(typer: Any, place: Any) -> Any:
    """Start to load a cache line."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_BYTE, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [args[0], flag(0), flag(3), flag(1)])

    return types.void(place), build


@extending.intrinsic
def pointer(typer: Any, address: Any, dtype: Any) -> Any:
    kind = Pointer(str(dtype.dtype))
    return kind(kind, dtype), lambda context, builder, signature, args: args[0]


@inner
def mix(state: np.uint64, counter: int) -> np.uint64:
    """One round of `randomness.bits`."""
    state = state + np.uint64(counter) * INCREMENT
    state = (state ^ (state >> np.uint64(30))) * MULTIPLIERS[0]
    state = (state ^ (state >> np.uint64(27))) * MULTIPLIERS[1]
    return state ^ (state >> np.uint64(31))


@cache
def in_c(function: Callable, what: str = "") -> Any:
    """:func:`c_function` for one of this package's own."""
    return c_function(function, version_of(function), what, _nrt=False)


def c_function(function: Callable, version: str | None, what: str = "", **options: bool) -> Any:
    """`function` as a C function with the types of its annotations, and with an `address`."""
    *arguments, result = map(type_of, function.__annotations__.values())
    dispatcher = dispatcher_of(function, what, version, no_cpython_wrapper=True, **options)
    dispatcher.compile(result(*arguments))
    (code,) = dispatcher.overloads.values()
    address = code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name)
    callable_: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * len(arguments))(address)
    callable_.address, callable_.code = address, code
    return callable_
