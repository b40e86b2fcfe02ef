"""A compiler for functions that only other compiled code calls.

numba makes machine code of each function, and again within each of its callers. This leaves that to
the outermost caller.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # there is no code to set up

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForLinking(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
