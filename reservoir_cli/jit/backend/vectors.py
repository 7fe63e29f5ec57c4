"""The vectors of `jit/simd.py`, as a type of numba's and as LLVM's instructions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from reservoir_cli.jit.simd import WIDTH


class Vector(types.Type):
    """Of doubles or, as a comparison gives it, of flags."""

    def __init__(self, width: int, flags: bool = False) -> None:
        self.width, self.flags = width, flags
        self.machine = ir.VectorType(ir.IntType(1) if flags else ir.DoubleType(), width)
        super().__init__(name=f"{'flags' if flags else 'vector'}{width}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        is_like = isinstance(other, types.Boolean if self.flags else (types.Float, types.Integer))
        return Conversion.safe if is_like else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.machine)


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _spread(context: Any, builder: Any, given: Any, kind: Any, value: Any) -> Any:
    value = context.cast(builder, value, given, types.boolean if kind.flags else types.float64)
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(kind.machine, ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, kind.width), None))


def _width(*given: Any) -> int:
    return max((kind.width for kind in given if isinstance(kind, Vector)), default=0)


def _define(
    symbol: Any, emit: Callable[..., Any], takes_flags: bool = False, gives_flags: bool = False
) -> None:
    """A binary operation, of which either side may be a plain number."""

    def typed(a: Any, b: Any) -> Any:
        return Vector(_width(a, b), gives_flags) if _width(a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, sides = (
            Vector(signature.return_type.width, takes_flags),
            zip(values, signature.args, strict=True),
        )
        return emit(builder, *(context.cast(builder, *side, kind) for side in sides))

    type_callable(symbol)(lambda context: typed)
    plain = types.Boolean if takes_flags else types.Number
    for sides in ((Vector, Vector), (Vector, plain), (plain, Vector)):
        lower_builtin(symbol, *sides)(generate)


def _power(builder: Any, x: Any, y: Any) -> Any:
    kind, name = ir.FunctionType(x.type, [x.type, x.type]), f"llvm.pow.v{x.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x, y])


_BUILD = ir.IRBuilder
for _name, _emit in {
    "add": _BUILD.fadd,
    "sub": _BUILD.fsub,
    "mul": _BUILD.fmul,
    "truediv": _BUILD.fdiv,
    "pow": _power,
}.items():
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name}"), _emit)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), lambda b, x, y, s=_sign: b.fcmp_ordered(s, x, y), False, True)
_define(operator.and_, _BUILD.and_, True, True)
_define(operator.or_, _BUILD.or_, True, True)
# These give their second argument where the first is NaN, as the instructions do.
_define(max, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_define(min, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def where(context: Any, holds: Any, then: Any, otherwise: Any) -> Any:
    width = _width(holds, then, otherwise)
    kind = Vector(width) if width else types.float64
    return kind(types.unliteral(holds), kind, kind), lambda _, builder, __, values: builder.select(
        *values
    )


def _reduction(sign: str, bits: int) -> Any:
    @intrinsic
    def reduce(context: Any, holds: Any) -> Any:
        whole = ir.IntType(_width(holds) or 1)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.icmp_unsigned(sign, builder.bitcast(values[0], whole), whole(bits))

        return types.boolean(types.unliteral(holds)), generate

    return reduce


some, every = _reduction("!=", 0), _reduction("==", -1)


def by_form(plain: Any, vectorised: Any) -> Any:
    @intrinsic
    def call(context: Any, *given: Any) -> Any:
        chosen = typeof(vectorised if _width(given[-1]) else plain)
        found = context.resolve_function_type(chosen, given, {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = zip(
                cgutils.unpack_tuple(builder, values[0]), signature.args[0], found.args, strict=True
            )
            return context.get_function(chosen, found)(
                builder, [context.cast(builder, *part) for part in parts]
            )

        return found.return_type(types.StarArgTuple.from_types(given)), generate

    return call


@intrinsic
def entry(context: Any, vector: Any, index: Any) -> Any:
    return types.float64(
        vector, types.intp
    ), lambda _, builder, __, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Vector) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.machine.as_pointer())


@intrinsic
def splat(context: Any, value: Any) -> Any:
    return Vector(WIDTH)(Vector(WIDTH)), lambda _, builder, __, values: values[0]


@intrinsic
def load(context: Any, array: Any, offset: Any) -> Any:
    """From a flat offset into a contiguous array of doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], Vector(WIDTH)), align=8
        )

    return Vector(WIDTH)(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2], _address(context, builder, array, values[0], values[1], vector), align=8
        )
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), generate


class _VectorRecord(types.Record):
    def __init__(self, plain: Any) -> None:
        self._dtype = plain.dtype
        fields = [
            (name, {"type": Vector(part.type.nitems), "offset": part.offset})
            for name, part in plain.fields.items()
        ]
        super().__init__(fields, plain.size, True)

    @property
    def dtype(self) -> Any:
        return self._dtype


register_model(_VectorRecord)(models.RecordModel)


@intrinsic
def vectors(context: Any, array: Any) -> Any:
    """An array from `aligned_zeros`, as records of vectors or, if of one field, as vectors."""
    record = _VectorRecord(array.dtype)
    seen = array.copy(dtype=record if len(record) > 1 else record.members[0][1])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = cgutils.alloca_once_value(builder, values[0])
        return builder.load(builder.bitcast(place, context.get_value_type(seen).as_pointer()))

    return seen(array), generate
