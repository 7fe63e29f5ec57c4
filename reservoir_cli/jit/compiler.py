"""Kernels: functions that are compiled at their first call, or taken from the cache."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable
from enum import IntFlag
from typing import Any, TypeVar, cast

from reservoir_cli.jit import ahead, clock
from reservoir_cli.jit.cache import Entry
from reservoir_cli.jit.loading import MachineCode, load
from reservoir_cli.jit.signatures import Signature, described, signature_of, unset_flags

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()
_may_leave_out = True


class Kernel:
    __qualname__: str

    def __init__(self, function: Any, allocates: bool = False, is_inlined: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.function, self.allocates, self.is_inlined = function, allocates, is_inlined
        self.flag = 0
        self._ready: dict[Signature, Callable[..., Any]] = {}
        self._loaded: dict[str, tuple[int, Callable[..., Any]]] = {}

    def __call__(self, *arguments: Any) -> Any:
        signature = signature_of(arguments)
        if (ready := self._ready.get(signature)) is None:
            if ahead.is_noted(self, signature):
                return None
            with clock.paused(), _lock:
                ready = self._ready[signature] = self._prepare(signature)
        return ready(*arguments)

    def __repr__(self) -> str:
        return f"<kernel {self.__module__}.{self.__qualname__}>"

    def __reduce__(self) -> str:
        return self.__qualname__

    @property
    def _numba_type_(self) -> Any:
        from reservoir_cli.jit.backend.lowering import callee_type

        return callee_type(self)

    def _prepare(self, signature: Signature) -> Callable[..., Any]:
        types, unused = described(signature), _unused(signature)
        left_out, ready = self._loaded.get(types, (unused, None))
        if ready is None or left_out & ~unused:
            code = self.code_for(signature, unused & left_out)
            assert code is not None
            ready = load(self.__qualname__, code)
            self._loaded[types] = code.left_out, ready
        return ready

    def code_for(
        self, signature: Signature, unused: int | None = None, wait: bool = True
    ) -> MachineCode | None:
        """From the cache, or into it. Without `wait`, None if another process is compiling it."""
        entry = Entry(self.function, described(signature))
        unused = _unused(signature) if unused is None else unused
        with contextlib.ExitStack() as stack:
            code: MachineCode | None = entry.read()
            if code is None or code.left_out & ~unused:
                clock.announce_compiling()
                if not stack.enter_context(entry.claimed(wait)):
                    return None
                code = entry.read()  # whoever held the lock may have written it
            if code is None or code.left_out & ~unused:
                ahead.start()
                from reservoir_cli.jit.backend.linking import machine_code

                # The new code serves all that the old did, so that two problems never take turns.
                code = machine_code(self, signature, unused & code.left_out if code else unused)
                entry.write(code)
        return code


def _unused(signature: Signature) -> int:
    return unset_flags(signature) if _may_leave_out else 0


def leave_nothing_out() -> None:
    """From now on, compile each kernel for all problems at once, whatever `only_with` allows."""
    global _may_leave_out
    _may_leave_out = False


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
