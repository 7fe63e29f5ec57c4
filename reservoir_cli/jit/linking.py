"""Compiling a helper only as far as its callers need.

Numba optimises every function with all its callees, and makes machine code of it. Each step of a
chain of calls so pays for the whole physics again. A helper's own machine code never runs, since
each kernel links a copy in. So a helper is kept as LLVM's intermediate code alone.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        whole, rest = self._final_module, self._codegen._create_empty_module(self.name)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        # Numba writes to these as it loads a function, so they must exist as machine code.
        for variable in whole.global_variables:
            if "NumbaEnv" in variable.name:
                slot = ir.GlobalVariable(rest, ir.IntType(8).as_pointer(), variable.name)
                slot.linkage, slot.initializer = "common", slot.value_type(None)
        self._shared_module, self._final_module = whole, llvm.parse_assembly(str(rest))


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
