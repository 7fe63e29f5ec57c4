"""Kernels: functions that are compiled at their first call, or taken from the cache."""

from __future__ import annotations

import functools
import inspect
import os
import threading
from collections.abc import Callable
from enum import IntFlag
from typing import Any, TypeVar, cast

from reservoir_cli.jit import ahead, clock
from reservoir_cli.jit.cache import Entry
from reservoir_cli.jit.loading import MachineCode, load
from reservoir_cli.jit.signatures import Signature, described, signature_of, unset_flags
from reservoir_cli.jit.sources import remember

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()
_COMPILE_ALL = "RESO_COMPILE_ALL"


class Kernel:
    __qualname__: str

    def __init__(self, function: Any, allocates: bool = False, is_inlined: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.function, self.allocates, self.is_inlined = function, allocates, is_inlined
        self.flag = 0
        remember(function.__code__.co_filename)
        self._ready: dict[Signature, Callable[..., Any]] = {}
        self._loaded: dict[str, tuple[MachineCode, Callable[..., Any]]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.function.__code__.co_argcount:
            bound = inspect.signature(self.function).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        signature = signature_of(arguments)
        if (ready := self._ready.get(signature)) is None:
            with clock.paused(), _lock:
                ready = self._ready[signature] = self._prepare(signature)
        return ready(*arguments)

    def __repr__(self) -> str:
        return f"<kernel {self.__module__}.{self.__qualname__}>"

    def __reduce__(self) -> str:
        return self.__qualname__  # by name, as a function is pickled

    @property
    def signatures(self) -> list[Signature]:
        """Of the calls from Python so far."""
        return list(self._ready)

    @property
    def _numba_type_(self) -> Any:
        from reservoir_cli.jit.backend.lowering import callee_type

        return callee_type(self)

    def _prepare(self, signature: Signature) -> Callable[..., Any]:
        types = described(signature)
        unused = 0 if os.environ.get(_COMPILE_ALL) else unset_flags(signature)
        if types not in self._loaded or not self._loaded[types][0].serves(unused):
            # Even without a cache, a kernel's second version is its last.
            if (code := self._code(signature, 0 if types in self._loaded else unused)) is None:
                return lambda *arguments: None
            self._loaded[types] = code, load(self.__qualname__, code)
        return self._loaded[types][1]

    def _code(self, signature: Signature, unused: int) -> MachineCode | None:
        """From the cache, or into it. None if a rehearsal finds another process compiling it."""
        entry = Entry(self.function, described(signature))
        code: MachineCode | None = entry.read()
        if code is not None and code.serves(unused):
            return code
        clock.announce_compiling()
        with entry.claimed(wait=not ahead.is_rehearsing) as is_ours:
            if not is_ours:
                return None
            code = entry.read()  # whoever held the lock may have written it
            if code is None or not code.serves(unused):
                ahead.start()
                from reservoir_cli.jit.backend.linking import machine_code

                code = machine_code(self, signature, _to_leave_out(unused))
                entry.write(code)
        return code


def _to_leave_out(unused: int) -> int:
    """What the cache's first problem does not use, until one comes that needs more; then nothing.

    So no kernel is compiled more than twice, and all kernels share their helpers.
    """
    if not unused:
        return 0
    entry = Entry(_to_leave_out)
    before: int | None = entry.read()
    now = unused if before is None else 0 if before & ~unused else before
    if now != before:
        entry.write(now)
    return now


def leave_nothing_out() -> None:
    """From now on, this process and its children compile each kernel for all problems at once."""
    os.environ[_COMPILE_ALL] = "1"


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays. It releases the GIL."""
    return cast(Function, Kernel(function, allocates=True))


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Kernel(function))


def helper(function: Function) -> Function:
    """A leaf that is meant to be called by other kernels."""
    return leaf(function)


def inlined(function: Function) -> Function:
    """A helper that is always merged into its callers: a short one, or one with many arguments."""
    return cast(Function, Kernel(function, is_inlined=True))


def only_with(flag: IntFlag) -> Callable[[Function], Function]:
    """Marks a helper that is never reached unless `flag` is set among the calling kernel's
    arguments. Where it is not, neither the helper nor its callees are compiled.

    The helper's annotation must say what it returns: None, a float, a `Number` or a tuple of them.
    """

    def mark(helper: Function) -> Function:
        cast(Kernel, helper).flag = int(flag)
        return helper

    return mark
