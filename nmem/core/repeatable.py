"""Finding what a method does that compiled code would do differently, and in silence."""

import dis
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from types import CodeType, ModuleType
from typing import Any

from nmem.core.formulas import NoFormula

_RANDOM = "random", "_random", "secrets", "numpy.random", "scipy.stats"


class NotRepeatable(NoFormula):
    """Compiling cannot give what calling would. The message goes on from "it"."""


@cache
def check_code(code: CodeType) -> None:
    for instruction, following in pairwise(instructions(code)):
        changes_outer = (
            instruction.opname == "STORE_DEREF" and instruction.argval in code.co_freevars
        )
        if changes_outer or instruction.opname == "STORE_GLOBAL":
            raise changing(instruction.argval)
        if instruction.opname == "PUSH_EXC_INFO" and following.opname != "WITH_EXCEPT_START":
            raise NotRepeatable(
                "catches an error, where compiled arithmetic gives infinity or NaN and goes on; "
                "test for the case with `if`"
            )


def check_value(name: str, value: Any, names: set[str]) -> None:
    """`value` is named by a method, whose code has all of `names` in it."""
    owner = getattr(value, "__self__", None) or value  # of a bound method
    module = owner.__name__ if isinstance(owner, ModuleType) else type(owner).__module__
    if any(f"{module}.".startswith(f"{each}.") for each in _RANDOM):
        raise NotRepeatable(
            f"takes random numbers from {name}, which no other backend or thread would repeat; "
            "use cell.draw or event.draw, with nmem.draws"
        )
    if module == "time" or isinstance(value, Iterator):
        raise NotRepeatable(f"reads {name}, which changes by itself; keep a variable for it")
    if isinstance(value, ModuleType) and value.__name__ in ("numpy", "scipy"):
        for inner in {"random", "stats"} & names:
            check_value(f"{name}.{inner}", getattr(value, inner, None), set())


def changing(name: str) -> NotRepeatable:
    return NotRepeatable(f"changes {name}, which is not one of its variables; name it in initial()")


@cache
def asks_for_identity(code: CodeType) -> bool:
    """Whether it has a test such as ``x is False``, which a formula's symbols would always fail."""
    return any(
        following.opname == "IS_OP" and isinstance(instruction.argval, bool)
        for instruction, following in pairwise(instructions(code))
    )


@cache
def instructions(code: CodeType) -> list[dis.Instruction]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*dis.get_instructions(code), *(one for each in inner for one in instructions(each))]
