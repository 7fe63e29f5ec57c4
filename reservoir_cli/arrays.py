"""Names for array types, and the labelled array that results are made of."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
Records = Any  # a structured array, whose fields numba reads as attributes


@dataclass(frozen=True)
class Labelled:
    """An array with named dimensions and a unit, as it is stored in a result."""

    values: NDArray[Any]
    dims: tuple[str, ...]
    unit: str = ""

    def __post_init__(self) -> None:
        if self.values.ndim != len(self.dims):
            raise ValueError(f"{self.values.ndim} dimensions, but the names {self.dims}")


def packed(array: NDArray[Any]) -> NDArray[Any]:
    """Contiguous and writable. Numba would compile a kernel again for any other layout."""
    return np.require(array, requirements=("C", "W"))


def fingerprint(*arrays: NDArray[Any]) -> str:
    """A short hash of arrays' shapes and contents."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:16]
