"""A part as ``self`` in code that numba compiles: a pointer to the values of its parameters.

Numbers, and arrays and tuples of them, are read through the pointer, so a change to one compiles
nothing. Any other attribute is a constant.
"""

import dis
import inspect
from collections.abc import Callable
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numba import carray, extending, njit, types
from numba.cpython.unsafe.tuple import tuple_setitem

from nmem.backends.numba.native import NOT_FOR_PYTHON, Pointer
from nmem.core import repeatable
from nmem.core.methods import Copies

inline = njit(forceinline=True, **NOT_FOR_PYTHON)

_OPTIONS = {"jit_options": {"forceinline": True, "error_model": "numpy"}, "strict": False}
_DOUBLES = Pointer("float64")


def attributes_of(part: object) -> dict[str, Any]:
    found = {}
    for name in dir(part):
        with suppress(Exception):  # a property that fails matters only if a method uses it
            if not name.startswith("__"):
                found[name] = getattr(part, name)
    return found


class Parameters:
    """The attributes of a part that are data. `layout` is all that compiled code knows of them."""

    def __init__(self, part: object, **more: float) -> None:
        self.values = {
            name: value for name, value in (attributes_of(part) | more).items() if _is_data(value)
        }
        self.layout = {
            name: (type(value).__name__, np.asarray(value).dtype.str, np.shape(value))
            for name, value in self.values.items()
        }

    def words(self) -> tuple[np.ndarray, dict[str, int]]:
        """The bytes of all the values, as doubles, and where each begins among those."""
        data, starts = b"", {}
        for name, value in self.values.items():
            starts[name] = len(data) // 8
            data += np.asarray(value).tobytes()
            data += bytes(-len(data) % 8)
        return np.frombuffer(data + bytes(8), np.float64), starts


def _is_data(value: Any) -> bool:
    if type(value) is tuple:
        return {*map(type, value)} in ({float}, {int})
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "iuf" and value.size > 0
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def self_at(part: object, parameters: Parameters, stand_ins: dict[int, Any]) -> Callable:
    """A compiled function that makes ``self`` from the address of :meth:`Parameters.words`."""
    kind: Any = type("Part", (types.Type,), {})  # a class of its own holds this part's attributes
    extending.register_model(kind)(extending.models.OpaqueModel)
    own_type, copies = kind(type(part).__name__), _CompiledCopies(part, inline, stand_ins, {})
    starts = parameters.words()[1]
    for name, value in (attributes_of(part) | parameters.values).items():
        if name in starts:
            _give_attribute(kind, name, _reader(value, starts[name]))
        elif inspect.ismethod(value) and value.__self__ is part:
            _give_method(kind, name, copies, value.__func__)
        elif isinstance(value, FunctionType):
            _give_method(kind, name, copies, value, static=True)
        else:
            _give_constant(kind, name, value)

    @extending.intrinsic
    def made(typer: Any, address: Any) -> Any:
        return own_type(_DOUBLES), lambda context, builder, signature, args: args[0]

    return made


@extending.intrinsic
def _place(typer: Any, me: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [builder.mul(args[1], args[1].type(8))])

    return types.voidptr(me, types.int64), build


def _reader(value: Any, start: int) -> Callable:
    dtype, shape = np.asarray(value).dtype, np.shape(value)
    if isinstance(value, np.ndarray) and shape:
        return lambda me: carray(_place(me, start), shape, dtype)
    if not shape:
        return lambda me: carray(_place(me, start), 1, dtype)[0]
    blank = (dtype.type(0).item(),) * len(value)

    def read_tuple(me: Any) -> Any:
        filled = blank
        for index, number in enumerate(carray(_place(me, start), shape, dtype)):
            filled = tuple_setitem(filled, index, number)
        return filled

    return read_tuple


def _give_attribute(kind: type, name: str, read: Callable) -> None:
    extending.overload_attribute(kind, name, **_OPTIONS)(lambda me: read)


def _give_constant(kind: type, name: str, value: Any) -> None:
    def reader(me: Any) -> Callable:
        repeatable.check_value(f"self.{name}", value, set())
        return lambda me: value

    extending.overload_attribute(kind, name, **_OPTIONS)(reader)


def _give_method(
    kind: type, name: str, copies: Copies, function: Callable, static: bool = False
) -> None:
    def caller(me: Any, *arguments: Any) -> Callable:
        copy = copies.function(function)
        if static:
            return lambda me, *arguments: copy(*arguments)
        return lambda me, *arguments: copy(me, *arguments)

    extending.overload_method(kind, name, **_OPTIONS)(caller)


class _CompiledCopies(Copies):
    def prepared(self, function: FunctionType, names: dict[str, Any]) -> CodeType:
        """numba cannot read ``super().method(...)``, so it becomes ``method(self, ...)``."""
        code, steps = function.__code__, list(dis.get_instructions(function))
        patched, used = bytearray(code.co_code), list(code.co_names)
        for first, second, _, last, after in zip(*(steps[start:] for start in range(5))):
            if _loads_method_of_super(first, last):
                owner = function.__closure__[code.co_freevars.index("__class__")]  # type: ignore[index]
                inherited = getattr(super(owner.cell_contents, self.part), last.argval)
                used.append(f"super_{last.argval}")
                names[used[-1]] = self.function(inherited.__func__)
                patched[first.offset + 1] = (len(used) - 1) << 1
                filler = ["LOAD_FAST", *["NOP"] * ((after.offset - second.offset) // 2 - 1)]
                patched[second.offset : after.offset] = b"".join(
                    bytes([dis.opmap[name], 0]) for name in filler
                )
        return code.replace(co_code=bytes(patched), co_names=tuple(used))


def _loads_method_of_super(first: dis.Instruction, fourth: dis.Instruction) -> bool:
    """That takes four instructions, of which the last is LOAD_METHOD only in Python 3.11."""
    is_plain_call = fourth.opname == "LOAD_SUPER_ATTR" and (fourth.arg or 0) & 3 == 1
    is_super = (first.opname, first.argval) == ("LOAD_GLOBAL", "super")
    return is_super and (is_plain_call or fourth.opname == "LOAD_METHOD")
