"""The references of `jit/references.py`, as a type of numba's."""

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

from reservoir_cli.jit.cache import digest


def full_name(kind: Any) -> str:
    """Numba's own name for a type leaves out the fields of named tuples."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    return f"{kind}{getattr(kind, 'fields', '')}{[full_name(part) for part in kind]}"


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # Numba hashes and prints a type's name all the time, so it must be short.
        super().__init__(f"{target.instance_class.__name__}_{digest(full_name(target))}")


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


class _Table(types.Array):
    """An array read through a reference. Its indices are never negative, which halves the work of
    finding an entry."""

    def __init__(self, array: Any) -> None:
        super().__init__(
            array.dtype, array.ndim, array.layout, not array.mutable, f"table({array})"
        )

    @property
    def key(self) -> Any:
        return "table", super().key


register_model(_Table)(models.ArrayModel)


@lower_builtin(operator.getitem, _Table, types.Integer)
@lower_builtin(operator.getitem, _Table, types.UniTuple)
def _read_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, index = signature.args
    if isinstance(signature.return_type, types.Array):  # a view, which numba makes as usual
        plain = types.Array(table.dtype, table.ndim, table.layout, not table.mutable)
        return context.get_function(operator.getitem, signature.return_type(plain, index))(
            builder, values
        )
    given = cgutils.unpack_tuple(builder, values[1]) if table.ndim > 1 else [values[1]]
    place = [
        context.cast(builder, part, getattr(index, "dtype", index), types.intp) for part in given
    ]
    array = context.make_array(table)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, table, array, place, wraparound=False)
    return context.unpack_value(builder, table.dtype, pointer)


def _field_type(kind: _Reference, name: str) -> Any:
    found = dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)
    if isinstance(found, types.BaseNamedTuple):
        return _Reference(found)
    return _Table(found) if isinstance(found, types.Array) else found


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return _field_type(kind, name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    # Code that reads tables loops over a few nodes or knots. Unrolling and vectorising such loops
    # slows both them and the compiler, as does merging rare branches into the common path.
    attributes = builder.function.attributes
    attributes.add("optsize")
    if "alwaysinline" not in attributes:
        attributes.add("noinline")
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    if isinstance(field := _field_type(kind, name), _Reference):
        return place
    return impl_ret_borrowed(context, builder, field, builder.load(place))


@intrinsic
def refer(context: Any, tables: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(tables)(tables), generate
