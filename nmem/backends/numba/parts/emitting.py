"""Writing a program's operations in LLVM's language, for one neuron or for a vector of them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from nmem.backends.numba.parts.program import FEATURES, Program
from nmem.core.formulas import TESTS
from nmem.core.randomness import INCREMENT, MULTIPLIERS

FLOAT, DOUBLE, WORD = ir.FloatType(), ir.DoubleType(), ir.IntType(64)

# Several registers are advanced side by side, so that one computes while another waits.
_SIDES, _REGISTER_BYTES = (3, 64) if "+avx512f" in FEATURES else (2, 32)
LANES = _SIDES * _REGISTER_BYTES // 4

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
_OF_LLVM = {"absolute": "fabs", "fused": "fmuladd"} | {
    name: name for name in ("floor", "ceil", "rint", "sqrt")
}
_OF_C = {"power": "pow", "arctan": "atan"}


class Function:
    """It takes 64-bit integers, and then the address of the program's numbers."""

    def __init__(
        self, program: Program, module: ir.Module, name: str, arguments: int, returns: Any = WORD
    ) -> None:
        function = ir.Function(module, ir.FunctionType(returns, [WORD] * (arguments + 1)), name)
        self.program, self.builder = program, ir.IRBuilder(function.append_basic_block())
        *self.arguments, numbers = function.args
        self.real, self.bytes = (FLOAT, 4) if program.single else (DOUBLE, 8)
        self.numbers = [self.load(numbers, self.real, i) for i in range(len(program.numbers))]
        self.width = _REGISTER_BYTES // self.bytes
        self.sides = range(0, _SIDES * self.width, self.width)  # each register's first lane

    def at(self, address: Any, kind: Any, index: Any = 0) -> Any:
        """A pointer to a `kind` that begins so many of its elements after `address`."""
        first = self.builder.inttoptr(address, getattr(kind, "element", kind).as_pointer())
        place = self.builder.gep(first, [WORD(index) if isinstance(index, int) else index])
        return self.builder.bitcast(place, kind.as_pointer())

    def load(self, address: Any, kind: Any, index: Any = 0) -> Any:
        return self.builder.load(self.at(address, kind, index), align=4)

    def store(self, value: Any, address: Any, index: Any = 0) -> None:
        self.builder.store(value, self.at(address, value.type, index), align=1)

    def converted(self, value: Any, kind: Any) -> Any:
        """To the other precision or the same, and from one number to a vector of it."""
        builder, element = self.builder, getattr(kind, "element", kind)
        if isinstance(value.type, ir.IntType):
            value = builder.sitofp(value, element)
        if getattr(value.type, "element", value.type) != element:
            target = kind if isinstance(value.type, ir.VectorType) else element
            value = (builder.fpext if element == DOUBLE else builder.fptrunc)(value, target)
        if value.type == kind:
            return value
        first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))

    def called(self, name: str, operands: list[Any]) -> Any:
        module, kinds = self.builder.module, [each.type for each in operands]
        signature = ir.FunctionType(kinds[0], kinds)
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, operands)


class Values:
    """Works out operations, each once. `given` holds the unknowns, and `row` loads a row."""

    def __init__(
        self, function: Function, kind: Any, given: dict[str, Any], row: Callable | None = None
    ) -> None:
        self._function, self._kind, self._given, self._row = function, kind, given, row
        self._values: dict[int, Any] = {}

    def __getitem__(self, output: Any) -> Any:
        return self.number(self._function.program.outputs[output])

    def number(self, index: int) -> Any:
        if index not in self._values:
            self._values[index] = self._worked_out(*self._function.program.operations[index])
        return self._values[index]

    def _worked_out(self, name: str, *indices: int) -> Any:
        function, builder, kind = self._function, self._function.builder, self._kind
        if name == "number":
            return function.converted(function.numbers[indices[0]], kind)
        if name == "row" and self._row:
            return self._row(*indices)
        if not indices:
            return function.converted(self._given[name], kind)
        operands, width = [*map(self.number, indices)], getattr(kind, "count", 0)
        if name == "where":
            test = builder.fcmp_unordered("!=", operands[0], kind(None))
            return builder.select(test, *operands[1:])
        if name == "redraw":
            return _redrawn(builder, *operands)
        if name == "negative":
            return builder.fneg(*operands)
        if name in _ARITHMETIC:
            flags = [] if function.program.exact or not width else ["contract"]
            return getattr(builder, _ARITHMETIC[name])(*operands, flags=flags)
        if name in TESTS:
            compare = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
            return builder.uitofp(compare(_COMPARISONS[name], *operands), kind)
        if name in _OF_LLVM:
            vector = f"v{width}" if width else ""
            return function.called(f"llvm.{_OF_LLVM[name]}.{vector}f{8 * function.bytes}", operands)
        name = _OF_C.get(name, name) + "f" * function.program.single
        result = kind(ir.Undefined) if width else function.called(name, operands)
        for lane in map(ir.IntType(32), range(width)):
            own = [builder.extract_element(each, lane) for each in operands]
            result = builder.insert_element(result, function.called(name, own), lane)
        return result


def _redrawn(builder: Any, draw: Any, counter: Any) -> Any:
    """`randomness.redrawn`, for doubles."""
    lanes = getattr(draw.type, "count", 0)
    words = ir.VectorType(WORD, lanes) if lanes else WORD

    def constant(kind: Any, number: float) -> Any:
        return kind([number] * lanes if lanes else number)

    stride = builder.mul(builder.fptosi(counter, words), constant(words, int(INCREMENT)))
    state = builder.add(builder.bitcast(draw, words), stride)
    for shift, multiplier in zip((30, 27, 31), (*map(int, MULTIPLIERS), 1)):
        state = builder.xor(state, builder.lshr(state, constant(words, shift)))
        state = builder.mul(state, constant(words, multiplier))
    whole = builder.sitofp(builder.lshr(state, constant(words, 12)), draw.type)
    middle = builder.fadd(whole, constant(draw.type, 0.5))
    return builder.fmul(middle, constant(draw.type, 2.0**-52))
