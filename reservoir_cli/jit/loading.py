"""Making a function of a kernel's machine code, without importing numba.

Importing numba and filling its registries takes longer than most runs. The code needs only three
small C modules of numba's, which are loaded here on their own.
"""

from __future__ import annotations

import builtins
import ctypes
import functools
import importlib.util
import pickle
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

ENTRY, ENVIRONMENT, UNPICKLE = "reso_entry", "reso_environment", "reso_unpickle"
_loads = functools.lru_cache(pickle.loads)


class MachineCode(NamedTuple):
    """An object file that defines `ENTRY`, a function of Python's, and `ENVIRONMENT`."""

    object_file: bytes
    constants: list[Any]  # which the environment holds
    needs: list[str]  # the symbols that it does not define
    c_functions: list[str]  # of the C library, for which numba has its own addresses
    left_out: int  # the flags whose helpers it lacks

    def serves(self, unused: int) -> bool:
        """Whether it will do for a call that leaves these flags unset."""
        return not self.left_out & ~unused


def load(name: str, code: MachineCode) -> Callable[..., Any]:
    import llvmlite.binding as llvm

    functions, helpers = _runtime()
    for symbol in code.c_functions:
        llvm.add_symbol(symbol, helpers.c_helpers[symbol])
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.needs)):
        from reservoir_cli.jit.backend.linking import define_symbols

        define_symbols(code.needs)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    environment = functions.Environment({})
    environment.consts.extend(code.constants)
    slot = ctypes.c_void_p.from_address(engine.get_global_value_address(ENVIRONMENT))
    slot.value = id(environment)
    address = engine.get_function_address(ENTRY)
    made: Callable[..., Any] = functions.make_function(
        sys.modules[__name__], name, "", address, environment, (engine,)
    )
    return made


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
def _unpickle(address: int, size: int, _: int) -> Any:
    """For the class of an array that is returned, or of an error. Numba's own imports numba."""
    return _loads(ctypes.string_at(address, size))


@functools.cache
def _runtime() -> tuple[Any, Any]:
    """Tell LLVM the addresses of what kernels call, under the names that numba gives them."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    functions, helpers = _extension("numba._dynfunc"), _extension("numba._helperlib")
    memory = _extension("numba.core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    symbols = {"_Py_NoneStruct": id(None), UNPICKLE: ctypes.cast(_unpickle, ctypes.c_void_p).value}
    for name, address in (functions.c_helpers | helpers.c_helpers).items():
        symbols[f"numba_{name}"] = address
    for name, address in memory.c_helpers.items():
        symbols[name if name.startswith("_") else f"NRT_{name}"] = address
    for name, kind in vars(builtins).items():
        if isinstance(kind, type) and issubclass(kind, BaseException):
            symbols[f"PyExc_{name}"] = id(kind)
    for name, address in symbols.items():
        llvm.add_symbol(name, address)
    return functions, helpers


def _extension(name: str) -> Any:
    """A C module, without the packages that hold it."""
    if "numba" in sys.modules:
        return importlib.import_module(name)
    package = importlib.util.find_spec("numba")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent.joinpath(*name.split(".")[1:-1])
    spec = PathFinder.find_spec(name, [str(folder)])
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # so that a later import binds it in its package
    return module
