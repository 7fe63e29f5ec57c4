"""The file format, described from its schema: for readers, and for editors."""

from __future__ import annotations

import contextlib
import json
import typing
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from pydantic.json_schema import models_json_schema

from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.registry import find_method, method_names
from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.spec import schema
from reservoir_cli.spec.checking import Section
from reservoir_cli.spec.descriptions import descriptions
from reservoir_cli.spec.goals import READERS
from reservoir_cli.spec.schema.files import FileSpec, SeriesSpec
from reservoir_cli.spec.schema.inflows import (
    InitialSpec,
    MarkovSpec,
    ParSpec,
    PatternSpec,
    RecordSpec,
    SiteSpec,
)
from reservoir_cli.spec.schema.power import BusSpec, FleetSpec, LineSpec, PowerSpec, ThermalSpec


def _form(field: Any) -> str:
    if titles := [m.json_schema["title"] for m in field.metadata if hasattr(m, "json_schema")]:
        return str(titles[0])
    kinds = (field.annotation, *typing.get_args(field.annotation))
    if any(typing.get_origin(kind) is typing.Literal for kind in kinds):
        return "word"
    forms = {
        dict: "mapping",
        list: "list",
        bool: "true or false",
        float: "number",
        int: "whole number",
        str: "text",
    }
    return next(
        (forms[k] for kind in kinds if (k := typing.get_origin(kind) or kind) in forms), "mapping"
    )


def keys_table(title: str, section: type[Section], heading: str = "key") -> Table:
    rows, meanings = [], descriptions(section)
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
        text = " ".join(meanings[field.alias or name].split())
        if choices:
            listed = (" " if "," in choices else ", ").join(map(str, choices))
            text = f"{text} One of: {listed}.".strip()
        rows.append(
            {
                "key": field.alias or name,
                "form": _form(field),
                "default": "required" if field.is_required() else shown,
                "meaning": text,
            }
        )
    columns = [Column("key", heading), Column("default", "default"), Column("meaning", "meaning")]
    return Table(title, columns, rows, [] if rows else [f"It has no {heading}s."])


def goal_sections() -> dict[str, type[Section]]:
    return {kind: import_module(module).SECTIONS[kind] for kind, module in READERS.items()}


def json_schema() -> dict[str, Any]:
    """For a file that is either a problem or a config, with the installed methods' options."""
    options = {}
    for name in method_names():
        with contextlib.suppress(ResoError):
            options[name] = find_method(name).options
    goals = goal_sections()
    sections: list[type[Section]] = [
        schema.ProblemSpec,
        schema.ConfigSpec,
        FleetSpec,
        *goals.values(),
        *options.values(),
    ]
    links, whole = models_json_schema(
        [(section, "validation") for section in dict.fromkeys(sections)]
    )
    known = whole["$defs"]

    def link(section: type[Section]) -> dict[str, Any]:
        return links[section, "validation"]

    def widen(section: str, key: str, *forms: dict[str, Any]) -> None:
        entry = known[section]["properties"][key]
        known[section]["properties"][key] = {"description": entry["description"], "anyOf": forms}

    names: dict[str, Any] = {"enum": list(options)}
    by_name = {name: {"anyOf": [link(own), {"type": "null"}]} for name, own in options.items()}
    variant = {"type": "object", "required": ["method"], "properties": {"method": names}}
    listed = {"type": "object", "properties": by_name, "additionalProperties": variant}
    widen("ConfigSpec", "methods", listed, {"type": "array", "items": names}, names)
    units = known["PowerSpec"]["properties"]["thermal"]
    widen("PowerSpec", "thermal", units, link(FleetSpec))
    widen("ConfigSpec", "problem", {"type": "string"}, link(schema.ProblemSpec))
    widen(
        "ProblemSpec",
        "goal",
        {"enum": ["reward", *goals]},
        *map(link, dict.fromkeys(goals.values())),
    )
    # YAML reads a bare year, or a name made of digits, as a number; both are taken as text.
    for section in known.values():
        for entry in section.get("properties", {}).values():
            for form in (entry, *entry.get("anyOf", ()), entry.get("items", {})):
                if form.get("type") == "string" and "enum" not in form and "const" not in form:
                    form["type"] = ["string", "number"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"reso problem or config, format {schema.FORMAT}",
        "anyOf": [link(schema.ProblemSpec), link(schema.ConfigSpec)],
        "$defs": known,
    }


_PLACES: dict[str, type[Section]] = {
    "A problem": schema.ProblemSpec,
    "units": schema.UnitsSpec,
    "time": schema.TimeSpec,
    "reservoirs.NAME": schema.ReservoirSpec,
    "reservoirs.NAME.release": schema.ReleaseSpec,
    "reservoirs.NAME.turbine": schema.TurbineSpec,
    "demands.NAME": schema.DemandSpec,
    "demands.NAME.shortage": schema.PenaltySpec,
    "demands.NAME.turbine": schema.SupplyTurbineSpec,
    "transfers.NAME": schema.TransferSpec,
    "rewards": schema.RewardsSpec,
    "rewards.level.NAME and rewards.storage.NAME": schema.BandSpec,
    "A target": schema.TargetSpec,
    "power": PowerSpec,
    "power.buses.NAME": BusSpec,
    "power.thermal.NAME": ThermalSpec,
    "A table of thermal units": FleetSpec,
    "power.lines.NAME": LineSpec,
    "objectives.NAME": schema.ObjectiveSpec,
    "inflows, with model: markov": MarkovSpec,
    "inflows.initial": InitialSpec,
    "inflows.patterns.NAME": PatternSpec,
    "inflows, with model: record": RecordSpec,
    "A column of a file": SeriesSpec,
    "Any file": FileSpec,
    "inflows, with model: par": ParSpec,
    "inflows.sites.NAME": SiteSpec,
    "evaluation": schema.EvaluationSpec,
}


def _with_inner(title: str, section: type[Section], seen: set[type[Section]]) -> Iterator[Table]:
    """A section's table, and those of the sections within it that have no place of their own."""
    table = keys_table(title, section)
    table.notes = [" ".join((section.__doc__ or "").split())] if section.__doc__ else []
    if section is not FileSpec and issubclass(section, FileSpec):
        table.rows = [row for row in table.rows if row["key"] not in FileSpec.model_fields]
        table.notes.append("It also takes the keys of any file.")
    yield table
    for name, field in section.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section) and kind not in seen:
                seen.add(kind)
                yield from _with_inner(f"{title.split(',')[0]}.{name}", kind, seen)


def reference_page() -> str:
    goals = {f"goal, with kind: {kind}": section for kind, section in goal_sections().items()}
    places = _PLACES | goals | {"A config": schema.ConfigSpec}
    seen, lines = set(places.values()), ["# YAML reference", "", _INTRODUCTION]
    for table in (t for place in places.items() for t in _with_inner(*place, seen)):
        lines += ["", f"## {table.title}", "", *(note + "\n" for note in table.notes)]
        lines += ["| Key | Form | Default | Meaning |", "|---|---|---|---|"]
        for row in table.rows:
            meaning = row["meaning"].replace("|", "\\|")
            lines.append(f"| `{row['key']}` | {row['form']} | {row['default']} | {meaning} |")
    return "\n".join(lines) + "\n"


_INTRODUCTION = """\
Generated by `reso schema --markdown`. [Problems](problems.md) explains the forms *quantity*,
*series*, *curve* and *tiers*. For checks and completion in an editor, save `reso schema -o
reso.schema.json` and begin a file with `# yaml-language-server: $schema=reso.schema.json`."""
