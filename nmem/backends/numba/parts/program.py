"""A part's formulas as a list of operations, and their machine code. Numbers are kept as data."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import codegen, config
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import user_cache_dir

from nmem.core import code_cache
from nmem.core.formulas import Term
from nmem.core.guard import uninterrupted

FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

_loaded: dict[str, Any] = {}


class Program:
    """Each operation is a name and its operands' indices, or "number" or "row" and a place.

    An `exact` program is rounded just as it is written. Others may fuse a product with a sum.
    """

    def __init__(
        self, formulas: dict[Any, Term | float], single: bool, exact: bool = False
    ) -> None:
        self.single, self.exact = single, exact
        self.operations: list[tuple] = []
        self.numbers: list[float] = []
        self.rows: list[np.ndarray] = []  # of numbers with a value for each neuron
        self._indices: dict[int, int] = {}
        self.outputs = {name: self._listed(each) for name, each in formulas.items()}

    def _listed(self, term: Term | float) -> int:
        operation: tuple
        # In a user's part, two parameters may be one object by chance.
        if id(term) in self._indices and (isinstance(term, Term) or self.exact):
            return self._indices[id(term)]
        if not isinstance(term, Term):
            operation = "number", len(self.numbers)
            self.numbers.append(term)
        elif term.known is not None:
            operation = "row", len(self.rows)
            self.rows.append(term.known)
        else:
            operation = term.name, *map(self._listed, term.operands)
        self._indices[id(term)] = len(self.operations)
        self.operations.append(operation)
        return len(self.operations) - 1

    def inputs(self, index: int) -> set[str]:
        """The unknowns that an operation depends on."""
        found: list[set[str]] = []
        for name, *operands in self.operations[: index + 1]:
            own = () if name in ("number", "row") else (found[each] for each in operands)
            found.append(set().union(*own) if operands else {name})
        return found[index]

    def data(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.array([*self.numbers, 0], np.float32 if self.single else np.float64)

    def compiled(self, write: Callable[..., ir.Module], *details: Any) -> Callable[[str], int]:
        """The address of each function of ``write(self, *details)``, by name.

        Nothing is written or compiled if this process or the disk has the same program.
        """
        own = write.__qualname__, details, self.operations, self.outputs, self.single, self.exact
        digest = hashlib.sha256(f"{own}{_compiler()}".encode()).hexdigest()[:32]
        with uninterrupted(brief=False), global_compiler_lock:
            if digest not in _loaded:
                _loaded[digest] = _engine(lambda: write(self, *details), digest)
            return _loaded[digest].get_function_address


@cache
def _compiler() -> str:
    """All else that the machine code depends on."""
    sources = [*Path(__file__).parent.glob("*.py"), Path(__file__).parents[1] / "layout.py"]
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in sorted(sources))).hexdigest()
    return f"{digest}{config.CPU_NAME}{FEATURES}{binding.llvm_version_info}"


def _engine(module: Callable[[], ir.Module], digest: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        cpu=config.CPU_NAME or binding.get_host_cpu_name(), features=FEATURES, opt=3, jit=True
    )
    folder = Path(config.CACHE_DIR or user_cache_dir("nmem", appauthor=False))
    path = folder / f"part-{digest}.o"
    code = code_cache.read(path)
    if not code:
        code = machine.emit_object(optimised(machine, module()))
        code_cache.write(path, code)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def optimised(machine: Any, written: ir.Module) -> Any:
    module, options = binding.parse_assembly(str(written)), binding.PipelineTuningOptions(2)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module
