"""Passing a named tuple of arrays between kernels as one pointer.

Numba spreads such a tuple over some eighty machine words at every call. Merging every callee into
its caller avoids that, at several times the compile time; a pointer costs neither.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

from reservoir_cli.jit.deferred import deferred

Tables = TypeVar("Tables", bound=tuple[Any, ...])

if TYPE_CHECKING:

    def refer(tables: Tables) -> Tables:
        """Stands for `tables` until the calling kernel returns. They must be that kernel's own
        argument, since a reference keeps nothing alive."""

else:
    refer = deferred("references", "refer")
