"""From formulas to machine code, by way of LLVM. Their numbers are given to it as data."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import codegen, config
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import user_cache_dir

from nmem.core.formulas import TESTS, Term

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
FEATURES = (
    config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
)

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
_OF_LLVM = {"absolute": "fabs", "floor": "floor", "ceil": "ceil", "rint": "rint", "sqrt": "sqrt"}
_OF_C = {"power": "pow", "arctan": "atan"}

_loaded: dict[str, Any] = {}


class Program:
    """Functions of 64-bit integers that return a double. The last argument points to `numbers`."""

    def __init__(self) -> None:
        self.module = ir.Module()
        self.numbers: list[float] = []
        self.rows: list[np.ndarray] = []  # of numbers with a value for each neuron
        self._places: dict[Any, int] = {}

    def function(self, name: str, arguments: int) -> tuple[ir.IRBuilder, list[Any]]:
        function = ir.Function(self.module, ir.FunctionType(DOUBLE, [WORD] * (arguments + 1)), name)
        return ir.IRBuilder(function.append_basic_block()), list(function.args[:-1])

    def place(self, key: Any, value: Any) -> int:
        """In `numbers`, or in `rows` if the value is an array."""
        if key not in self._places:
            kept: list = self.rows if isinstance(value, np.ndarray) else self.numbers
            self._places[key] = len(kept)
            kept.append(value)
        return self._places[key]

    def addresses(self) -> dict[str, int]:
        """Compiles the functions, unless this process or the disk has the same ones."""
        text = str(self.module)
        digest = hashlib.sha256(f"{text}{FEATURES}{binding.llvm_version_info}".encode()).hexdigest()
        with global_compiler_lock:
            if digest not in _loaded:
                _loaded[digest] = _engine(text, digest[:32])
            own = (each.name for each in self.module.functions if not each.is_declaration)
            return {name: _loaded[digest].get_function_address(name) for name in own}


def _engine(text: str, digest: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        cpu=config.CPU_NAME or binding.get_host_cpu_name(), features=FEATURES, opt=3, jit=True
    )
    folder = Path(config.CACHE_DIR or user_cache_dir("nmem", appauthor=False))
    path, code = folder / f"part-{digest}.o", b""
    with suppress(OSError):
        held = path.read_bytes()
        code = held[32:] if hashlib.sha256(held[32:]).digest() == held[:32] else b""
    if not code:
        code = compiled_object(machine, text)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(
                hashlib.sha256(code).digest() + code
            )
            draft.replace(path)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def compiled_object(machine: Any, text: str) -> bytes:
    """The code is written as it should run, so it needs no passes before the machine's own."""
    module = binding.parse_assembly(text)
    module.triple = machine.triple
    return machine.emit_object(module)


class Lanes:
    """Works out formulas for `width` neurons at once, or for one with a `width` of 0.

    `given` holds the value of each unknown, by name, and `row` loads one of the program's rows.
    """

    def __init__(
        self, program: Program, builder: ir.IRBuilder, width: int, row: Any = None
    ) -> None:
        self.program, self.builder, self.width, self._row = program, builder, width, row
        self.type = ir.VectorType(DOUBLE, width) if width else DOUBLE
        self.given: dict[str, Any] = {}
        self._values: dict[int, Any] = {}

    def at(self, address: Any, offset: Any = 0, kind: Any = None) -> Any:
        """A pointer to the double so many places after `address`."""
        offset = WORD(8 * offset) if isinstance(offset, int) else self.builder.mul(offset, WORD(8))
        return self.builder.inttoptr(
            self.builder.add(address, offset), (kind or self.type).as_pointer()
        )

    def spread(self, value: Any) -> Any:
        if not self.width:
            return value
        first = self.builder.insert_element(self.type(ir.Undefined), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(
            first, first, ir.VectorType(ir.IntType(32), self.width)(None)
        )

    def number(self, term: Term | float, key: Any) -> Any:
        """`key` names its place in the formulas. The code knows no more of a plain number."""
        value = self._value(term, key)
        is_test = isinstance(term, Term) and term.name in TESTS and term.known is None
        return self.builder.uitofp(value, self.type) if is_test else value

    def test(self, term: Term) -> Any:
        if term.name in TESTS and term.known is None:
            return self._value(term, None)
        return self.builder.fcmp_unordered("!=", self._value(term, None), self.type(None))

    def assume(self, test: Any, value: Any) -> None:
        self._values[id(test)] = value

    def _value(self, term: Term | float, key: Any) -> Any:
        if not isinstance(term, Term):
            table = self.builder.function.args[-1]
            loaded = self.builder.load(self.at(table, self.program.place(key, term), DOUBLE))
            loaded.set_metadata("invariant.load", self.program.module.add_metadata([]))
            return self.spread(loaded)
        if id(term) not in self._values:
            self._values[id(term)] = self._worked_out(term)
        return self._values[id(term)]

    def _worked_out(self, term: Term) -> Any:
        builder, name = self.builder, term.name
        if term.known is not None:
            return self._row(self.program.place(id(term), term.known))
        if not term.operands:
            return self.given[name]
        skipped = int(name == "where")
        operands = [
            self.number(each, (id(term), i)) for i, each in enumerate(term.operands[skipped:])
        ]
        if name == "where":
            return builder.select(self.test(term.operands[0]), *operands)
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(
                *operands, flags=["contract"] * bool(self.width)
            )
        if name in TESTS:
            compare = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
            return compare(_COMPARISONS[name], *operands)
        if name in _OF_LLVM:
            suffix = f"v{self.width}f64" if self.width else "f64"
            return self._called(f"llvm.{_OF_LLVM[name]}.{suffix}", operands)
        if not self.width:
            return self._called(_OF_C.get(name, name), operands)
        result = self.type(ir.Undefined)
        for lane in map(ir.IntType(32), range(self.width)):
            own = [builder.extract_element(each, lane) for each in operands]
            result = builder.insert_element(result, self._called(_OF_C.get(name, name), own), lane)
        return result

    def _called(self, name: str, operands: list[Any]) -> Any:
        module, kinds = self.program.module, [each.type for each in operands]
        function = module.globals.get(name) or ir.Function(
            module, ir.FunctionType(kinds[0], kinds), name
        )
        return self.builder.call(function, operands)
