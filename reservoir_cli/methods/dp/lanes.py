"""Eight doubles at a time, as a type that numba kernels can hold in a register.

LLVM's own vectoriser gives up on short loops with gathers and running maxima. Vector types say
outright what is meant, and LLVM fits them to whatever SIMD width the machine has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    """A scalar in every lane; a vector as it is."""
    if value.type == _VECTOR:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A binary operation on lanes, of which either side may be a float."""

    @intrinsic
    def apply(context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_spread(builder, value) for value in values))

        return result(*(side if side == _lanes else types.float64 for side in (a, b))), generate

    return apply


def _any(builder: Any, flags: Any) -> Any:
    return builder.icmp_unsigned(
        "!=", builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
    )


# `higher` and `lower` keep their second argument where the first is NaN, as the instructions do.
higher = _operation(_lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
lower = _operation(_lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
any_above = _operation(types.boolean, lambda b, x, y: _any(b, b.fcmp_ordered(">", x, y)))
# x in the lanes where y is positive, and NaN in the others.
where_positive = _operation(
    _lanes,
    lambda b, x, y: b.select(
        b.fcmp_ordered(">", y, ir.Constant(_VECTOR, None)),
        x,
        ir.Constant(_VECTOR, [float("nan")] * WIDTH),
    ),
)


def _define(symbol: Any, instruction: str) -> None:
    apply = _operation(_lanes, lambda builder, x, y: getattr(builder, instruction)(x, y))

    @overload(symbol, inline="always")
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define(_symbol, _instruction)


@intrinsic
def where_above(context: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """A float in the lanes where x is above y, and the lanes of `otherwise` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, then, otherwise = (_spread(builder, value) for value in values)
        return builder.select(builder.fcmp_ordered(">", x, y), then, otherwise)

    return _lanes(_lanes, _lanes, types.float64, _lanes), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def splat(context: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, _, values: _spread(builder, values[0])


@intrinsic
def load(context: Any, array: Any, offset: Any) -> Any:
    """From a flat offset into a contiguous array of doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate
