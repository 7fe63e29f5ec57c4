"""The types of a call's arguments, found without numba."""

from __future__ import annotations

import functools
import operator
from enum import IntFlag
from typing import Any

import numpy as np

# An array's is (dtype, dimensions, layout), and a tuple's is its class and then its items'.
# A number's is its dtype. None and a flag stand for themselves.
Signature = Any

CONTIGUOUS, WRITABLE = 0x1, 0x400  # as in NumPy's C interface
_LAYOUT = CONTIGUOUS | WRITABLE


def signature_of(value: Any) -> Signature:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num & _LAYOUT
    if isinstance(value, tuple):
        return type(value), *map(signature_of, value)
    if value is None or isinstance(value, IntFlag):
        return value
    return value.dtype if isinstance(value, np.generic) else np.dtype(type(value))


def is_tuple(signature: Signature) -> bool:
    return isinstance(signature, tuple) and isinstance(signature[0], type)


def described(signature: Signature) -> str:
    """The same in every process, and for every value of a flag."""
    if is_tuple(signature):
        kind, *items = signature
        return f"{kind.__name__}{getattr(kind, '_fields', '')}{[*map(described, items)]}"
    return "flag" if isinstance(signature, IntFlag) else str(signature)


def unset_flags(signature: Signature) -> int:
    """The bits that the flags among the arguments leave unset."""
    if is_tuple(signature):
        return functools.reduce(operator.or_, map(unset_flags, signature[1:]), 0)
    return int(~signature) if isinstance(signature, IntFlag) else 0
