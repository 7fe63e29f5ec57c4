"""From a kernel's Python to LLVM's intermediate code, which is cached for each helper.

Numba would optimise every function with all its callees, and make machine code of it. Each step of
a chain of calls would so pay for the whole physics again. Here a function's code only names its
callees, and `linking.py` puts them together once.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args, get_origin

import llvmlite.binding as llvm
from numba import typeof, types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from reservoir_cli.jit.backend import vectors  # noqa: F401  its operators must be registered
from reservoir_cli.jit.backend.references import full_name
from reservoir_cli.jit.cache import Entry
from reservoir_cli.jit.compiler import Kernel

_left_out = 0  # the flags whose helpers the kernel being compiled does without


class Lowered(NamedTuple):
    descriptor: Any  # how to call it
    modules: dict[str, bytes]  # its bitcode and that of all its callees, by symbol


class Library(JITCodeLibrary):
    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.callees: dict[str, bytes] = {}

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # The entry from Python is long, and only unpacks the arguments.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only tidy them, since they are optimised once they are linked."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


@contextlib.contextmanager
def leaving_out(flags: int) -> Iterator[None]:
    global _left_out
    before, _left_out = _left_out, flags
    try:
        yield
    finally:
        _left_out = before


def lower(kernel: Kernel, arguments: tuple[Any, ...], for_python: bool) -> tuple[Any, Any]:
    """Numba's result, and an LLVM module of the function with what it uses of numba's own."""
    flags = compiler.Flags()
    flags.nrt, flags.forceinline = kernel.allocates, kernel.is_inlined
    flags.no_cpython_wrapper = not for_python
    flags.no_compile = flags.no_cfunc_wrapper = flags.release_gil = True
    flags.error_model = "numpy"
    library = Library(kernel.__qualname__)
    contexts = cpu_target.typing_context, cpu_target.target_context
    result = compiler.compile_extra(*contexts, kernel.function, arguments, None, flags, {}, library)
    module = library._final_module
    for used in dict.fromkeys(library._linking_libraries):
        module.link_in(used._get_module_for_linking(), preserve=True)
    return result, module


def export_only(module: Any, names: dict[str, str]) -> None:
    """Rename these symbols and hide the rest, whose names are unique in this process only."""
    for symbol in (*module.functions, *module.global_variables):
        if (name := symbol.name) in names:
            symbol.name, symbol.linkage = names[name], "external"
        elif not symbol.is_declaration and not name.startswith("llvm."):
            symbol.linkage = "internal"


@functools.cache
def _lowered(kernel: Kernel, arguments: tuple[Any, ...], left_out: int) -> Lowered:
    entry = Entry(kernel.function, "helper", str(left_out), *map(full_name, arguments))
    with entry.claimed():
        found: Lowered | None = entry.read()
        if found is None:
            result, module = lower(kernel, arguments, for_python=False)
            export_only(module, {result.fndesc.mangled_name: entry.name})
            descriptor = copy.copy(result.fndesc)
            descriptor.mangled_name = entry.name
            descriptor.typemap = descriptor.calltypes = None
            found = Lowered(descriptor, result.library.callees | {entry.name: module.as_bitcode()})
            entry.write(found)
    return found


def type_of(made: Any) -> Any:
    """Of an intrinsic."""
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(made)


def callee_type(kernel: Kernel) -> Any:
    """What a kernel is to another that calls it."""
    return _callee_type(kernel, _left_out)


@functools.cache
def _callee_type(kernel: Kernel, left_out: int) -> Any:
    parameters = inspect.signature(kernel.function)
    failures: dict[Any, Exception] = {}  # numba tries again, at each step of a chain of calls

    def call(context: Any, *given: Any, **named: Any) -> Any:
        bound = parameters.bind(*given, **named).arguments
        # Numba would compile a callee once more for each constant that is passed to it.
        arguments = tuple(
            types.unliteral(bound[name]) if name in bound else typeof(parameter.default)
            for name, parameter in parameters.parameters.items()
        )
        if kernel.flag & left_out:
            return _never_called(kernel, arguments)
        if arguments in failures:
            raise failures[arguments]
        try:
            descriptor, modules = _lowered(kernel, arguments, left_out)
        except TypingError as error:
            failures[arguments] = error
            raise

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.active_code_library.callees.update(modules)
            return context.call_internal(builder, descriptor, signature, values)

        return descriptor.restype(*arguments), generate

    first = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_ONLY)
    signature = parameters.replace(parameters=[first, *parameters.parameters.values()])
    vars(call).update(__signature__=signature)
    call.__name__ = kernel.__qualname__
    return type_of(intrinsic(call))


def _never_called(kernel: Kernel, arguments: tuple[Any, ...]) -> Any:
    """In the place of a helper that is left out. If it is reached after all, the run fails."""
    stated = inspect.get_annotations(kernel.function, eval_str=True)["return"]
    returned = types.none if stated is None else types.float64
    if get_origin(stated) is tuple:
        returned = types.UniTuple(types.float64, len(get_args(stated)))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        message = f"{kernel.__qualname__} was reached without the flag of its only_with"
        context.call_conv.return_user_exc(builder, AssertionError, (message,))
        builder.position_at_end(builder.append_basic_block("unreached"))
        return context.get_constant_null(returned)

    return returned(*arguments), generate
