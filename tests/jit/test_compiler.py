"""Kernels take what numba's would, and compile no more than a call needs."""

import pickle
from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np
import pytest

from reservoir_cli.errors import ResoError
from reservoir_cli.jit import cache, loading
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.jit.compiler import Kernel, helper, inlined, leaf, only_with
from reservoir_cli.jit.references import refer
from reservoir_cli.jit.signatures import described, signature_of
from reservoir_cli.jit.simd import where
from tests.jit.test_cache import root  # noqa: F401


class Extra(IntFlag):
    SQUARE = auto()
    PAIR = auto()


class Given(NamedTuple):
    x: float
    extras: Extra


@only_with(Extra.SQUARE)
@helper
def square(x: float) -> float:
    return x * x


@only_with(Extra.PAIR)
@inlined
def pair(x: float) -> tuple[float, float]:
    return x, 1.0


@leaf
def pick(given, which):
    x = refer(given).x
    if which == 2:
        return pair(x)[1]
    return square(x) if which else x


@inlined
def scaled(x, by=2.0, plus=0.0):
    return x * by + plus


@leaf
def total(values, first=0):
    found = 0.0
    for k in range(first, len(values)):
        found += scaled(values[k], plus=1.0)
    return found


@pytest.mark.usefixtures("root")
def test_helpers_are_left_out_until_a_problem_needs_one(monkeypatch):
    monkeypatch.delenv("RESO_COMPILE_ALL")
    compiled = []

    def anew(extras, which):
        """As a new process would."""
        return Kernel(pick.function)(Given(3.0, extras), which)

    with clock_without_compiling(lambda: compiled.append(1)):
        assert anew(Extra(0), 0) == 3
        with pytest.raises(AssertionError, match="square was reached without the flag"):
            anew(Extra(0), 1)
        assert len(compiled) == 1
        assert not list(cache.cache_root().glob("*/square*"))
        assert anew(Extra.SQUARE, 1) == 9
        assert anew(Extra.PAIR, 2) == 1
        assert anew(Extra(0), 0) == 3
        assert len(compiled) == 2


def test_defaults_keywords_and_layouts():
    values = np.arange(6.0)
    assert total(values) == 36
    assert total(values, first=np.int64(5)) == 11
    assert total(values[::2]) == 15
    assert total(np.broadcast_to(1.0, 4)) == 12
    assert total(values.astype(np.int32)) == 36
    assert scaled(1.0) == 2
    assert pickle.loads(pickle.dumps(total)) is total


def test_closures_do_not_share_their_code():
    def adding(amount):
        return leaf(lambda x: x + amount)

    assert (adding(1)(1), adding(2)(1)) == (2, 3)


def test_a_signature_tells_apart_all_that_changes_the_code():
    one, other = (NamedTuple("Same", [(name, int) for name in names]) for names in ("ab", "ba"))
    array = np.zeros((2, 2))
    different = [1, 1.0, True, None, np.int32(1), (1, 1), one(1, 1), other(1, 1), Extra(0)]
    different += [array, array.T, array[0], array.astype(int), np.broadcast_to(array, (2, 2))]
    different += [np.zeros(1, [(name, "f8")]) for name in "ab"]
    assert len({described(signature_of(value)) for value in different}) == len(different)
    for a, b in ((1, np.int64(2)), (array, array[:1]), (Extra(0), Extra.PAIR)):
        assert described(signature_of(a)) == described(signature_of(b))


def test_an_intrinsic_is_for_kernels_only():
    with pytest.raises(TypeError, match="where can be called only in a kernel"):
        where(True, 1, 2)


def test_a_symbol_that_nothing_defines_is_an_error_and_no_crash():
    with pytest.raises(ResoError, match="calls no_such_function"):
        loading.load("broken", loading.MachineCode(b"", [], ["no_such_function"], [], 0))
