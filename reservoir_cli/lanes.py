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
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes = Any  # in annotations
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


def _kinds(*given: Any) -> list[Any]:
    return [kind if kind == _lanes else types.float64 for kind in given]


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A binary operation on lanes, of which either side may be a float."""

    @intrinsic
    def apply(context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_spread(builder, value) for value in values))

        return result(*_kinds(a, b)), generate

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


def _power(builder: Any, x: Any, y: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.pow.v{WIDTH}f64")
    return builder.call(function, [x, y])


def _define(symbol: Any, emit: Callable[..., Any]) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values, signature.args, _kinds(*signature.args), strict=True)
        return emit(builder, *(_spread(builder, context.cast(builder, *side)) for side in sides))

    type_callable(symbol)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)
    for sides in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *sides)(generate)


for _name, _emit in (
    ("add", ir.IRBuilder.fadd),
    ("sub", ir.IRBuilder.fsub),
    ("mul", ir.IRBuilder.fmul),
    ("truediv", ir.IRBuilder.fdiv),
    ("pow", _power),
):
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name}"), _emit)


@intrinsic
def where_above(context: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where x is above y, and `otherwise` elsewhere. Any may be a float."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, then, otherwise = (_spread(builder, value) for value in values)
        return builder.select(builder.fcmp_ordered(">", x, y), then, otherwise)

    return _lanes(*_kinds(x, y, then, otherwise)), generate


@intrinsic
def lane(context: Any, value: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_lanes, types.intp), generate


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
