"""From a kernel and its helpers to one optimised object file."""

from __future__ import annotations

from enum import IntFlag
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.intrinsics import INTR_MATH
from numba.core.registry import cpu_target

from reservoir_cli.collector import without_collecting
from reservoir_cli.errors import ResoError
from reservoir_cli.jit.backend.lowering import export_only, leaving_out, lower
from reservoir_cli.jit.compiler import Kernel
from reservoir_cli.jit.loading import ENTRY, ENVIRONMENT, UNPICKLE, MachineCode
from reservoir_cli.jit.signatures import CONTIGUOUS, WRITABLE, Signature, is_tuple


def machine_code(kernel: Kernel, signature: Signature, left_out: int) -> MachineCode:
    with global_compiler_lock, without_collecting(), leaving_out(left_out):
        result, module = _optimised(kernel, signature)
        object_file = result.library.codegen._tm.emit_object(module)
    symbols = (*module.functions, *module.global_variables)
    needs = [s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")]
    constants = list(result.environment.consts)
    return MachineCode(object_file, constants, needs, sorted(INTR_MATH), left_out)


def define_symbols(names: list[str]) -> None:
    """Those that only all of numba provides, such as Intel's vector functions."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()
    # LLVM would end the process.
    if missing := [name for name in names if not llvm.address_of_symbol(name)]:
        raise ResoError(f"a kernel calls {', '.join(missing)}, which this numba does not provide")


def assembly(kernel: Kernel, signature: Signature) -> str:
    """To see what a kernel has become."""
    with global_compiler_lock:
        result, module = _optimised(kernel, signature)
        return str(result.library.codegen._tm.emit_assembly(module))


def _optimised(kernel: Kernel, signature: Signature) -> tuple[Any, Any]:
    result, module = lower(kernel, tuple(map(_numba_type, signature[1:])), for_python=True)
    for bitcode in result.library.callees.values():
        module.link_in(llvm.parse_bitcode(bitcode))
    names = {
        result.fndesc.llvm_cpython_wrapper_name: ENTRY,
        result.fndesc.env_name: ENVIRONMENT,
        "numba_unpickle": UNPICKLE,
    }
    export_only(module, names)
    if kernel.allocates:  # numba's two rounds remove most of the counting of references
        result.library._optimize_final_module()
    else:
        passes, builder = result.library.codegen._module_pass_manager()
        passes.run(module, builder)
    module.verify()
    if any(variable.name.startswith("numba.dynamic") for variable in module.global_variables):
        raise TypeError(f"{kernel.__qualname__} reads a large global array; pass it as an argument")
    return result, module


def _numba_type(signature: Signature) -> Any:
    if is_tuple(signature):
        return types.BaseTuple.from_types([*map(_numba_type, signature[1:])], signature[0])
    if isinstance(signature, tuple):
        dtype, dimensions, flags = signature
        layout = "C" if flags & CONTIGUOUS else "A"
        return types.Array(numba.from_dtype(dtype), dimensions, layout, not flags & WRITABLE)
    if signature is None:
        return types.none
    return types.int64 if isinstance(signature, IntFlag) else numba.from_dtype(signature)
