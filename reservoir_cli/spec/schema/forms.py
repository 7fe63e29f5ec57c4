"""The forms that a key's value may take."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from reservoir_cli.spec.document import fold


def form(title: str, *types: str) -> Any:
    return WithJsonSchema({"title": title, "type": list(types)})


def short_for(*keys: str, others: tuple[str, ...] = ()) -> Any:
    """Lets a series stand alone for a section in which it would be the value of these keys."""

    def expand(raw: Any) -> Any:
        is_section = isinstance(raw, dict) and not set(map(fold, raw)).isdisjoint(keys + others)
        return raw if is_section or raw is None else dict.fromkeys(keys, raw)

    return BeforeValidator(expand, json_schema_input_type=Any)


# These take several shapes, which `values.py` reads and explains better than a union could.
Quantity = Annotated[Any, form("quantity", "number", "string")]
Series = Annotated[Any, form("series", "number", "string", "array", "object")]
Curve = Annotated[Any, form("curve", "number", "string", "object")]
Tiers = Annotated[Any, form("tiers", "number", "string", "array", "object")]
Names = Annotated[Any, form("name or list of names", "string", "number", "array")]
Probabilities = Annotated[Any, form("probabilities", "number", "string", "array", "object")]
Range = Annotated[Any, form("[first, last]", "array", "string", "integer")]
Column = Annotated[Any, form("column", "string", "integer", "array", "object", "null")]
SeriesOrCurve = Annotated[Any, form("series or curve", "number", "string", "array", "object")]
Step = Literal["day", "week", "month", "year"]
