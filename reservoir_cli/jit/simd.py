"""Vectors of doubles, which kernels can hold in registers.

LLVM's own vectoriser gives up on short loops with gathers and running maxima. Vector types say
outright what is meant, and LLVM fits them to whatever SIMD width the machine has.

Arithmetic, comparisons, `min` and `max` take vectors, and `where` and `some` take plain numbers
too. So one function that is written with these compiles for either.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from reservoir_cli.arrays import Records
from reservoir_cli.jit.deferred import deferred

WIDTH = 8  # of the vectors of `load` and `splat`
Number = Any  # in annotations: a float, or a vector of them

where = deferred("vectors", "where")  # (holds, then, otherwise)
some = deferred("vectors", "some")  # (holds)
every = deferred("vectors", "every")  # (holds)
entry = deferred("vectors", "entry")  # (vector, index)
splat = deferred("vectors", "splat")  # (value)
load = deferred("vectors", "load")  # (contiguous array, flat offset)
store = deferred("vectors", "store")  # (contiguous array, flat offset, vector)
vectors = deferred("vectors", "vectors")  # (array from `aligned_zeros`)


def by_form(plain: Callable[..., Any], vectorised: Callable[..., Any]) -> Callable[..., Any]:
    """For kernels: a function that calls the second where its last argument is a vector."""
    return deferred("vectors", "by_form", plain, vectorised)


def aligned_zeros(names: Iterable[str], width: int, *shape: int) -> Records:
    """Records with a vector for each name, each at an address that is a multiple of its size."""
    kind = np.dtype([(name, "f8", width) for name in names], align=True)
    room = np.zeros(math.prod(shape) * kind.itemsize + 8 * width, np.uint8)
    return np.ndarray(shape, kind, room, -room.ctypes.data % (8 * width))
