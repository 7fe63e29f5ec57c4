"""What a section's keys mean, from the docstrings of its fields.

Pydantic can read these too, but only as each class is made, which would slow every command's start.
"""

from __future__ import annotations

import ast
import contextlib
import inspect
import textwrap
from itertools import pairwise
from typing import Any

from pydantic import BaseModel


def descriptions(section: type[BaseModel]) -> dict[str, str]:
    """By key, as it is written in a file."""
    found: dict[str, str] = {}
    for kind in reversed(section.__mro__[: section.__mro__.index(BaseModel)]):
        with contextlib.suppress(OSError, TypeError, SyntaxError):  # it has no source to read
            found |= _docstrings(kind)
    return {
        field.alias or name: field.description or found.get(name, "")
        for name, field in section.model_fields.items()
    }


def add_descriptions(schema: dict[str, Any], section: type[BaseModel]) -> None:
    for key, text in descriptions(section).items():
        if text and key in schema["properties"]:
            schema["properties"][key]["description"] = text


def _docstrings(kind: type) -> dict[str, str]:
    found = {}
    match ast.parse(textwrap.dedent(inspect.getsource(kind))).body:
        case [ast.ClassDef(body=body)]:
            for pair in pairwise([*body, None]):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = inspect.cleandoc(text)
                    case ast.AnnAssign(ast.Name(name)), _:
                        found[name] = ""
    return found
