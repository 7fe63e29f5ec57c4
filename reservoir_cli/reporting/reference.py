"""The keys of a section of the file format, from its schema."""

from __future__ import annotations

import json
import typing

from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.spec.checking import Section


def keys_table(title: str, section: type[Section], heading: str = "key") -> Table:
    rows = []
    for name, field in section.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        shown = (
            ""
            if isinstance(default, Section) or default in (None, "", {}, [])
            else json.dumps(default).strip('"')
        )
        kinds = (field.annotation, *typing.get_args(field.annotation))
        choices = [
            c
            for kind in kinds
            if typing.get_origin(kind) is typing.Literal
            for c in typing.get_args(kind)
        ]
        text = " ".join((field.description or "").split())
        if choices:
            listed = (" " if "," in choices else ", ").join(map(str, choices))
            text = f"{text} One of: {listed}.".strip()
        rows.append(
            {
                "key": field.alias or name,
                "default": "required" if field.is_required() else shown,
                "meaning": text,
            }
        )
    columns = [Column("key", heading), Column("default", "default"), Column("meaning", "meaning")]
    return Table(title, columns, rows, [] if rows else [f"It has no {heading}s."])
