"""A paper's tables: our figures, computed from results, beside the printed ones.

Each module here has `tables(results, printed)`. The printed figures are data, in
configs/printed/NAME.yaml.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.shipped import shipped
from reservoir_cli.spec.document import load
from reservoir_cli.store.reader import Result


def paper_names() -> list[str]:
    return sorted(path.stem for path in (shipped("configs") / "printed").glob("*.yaml"))


def paper_tables(name: str, results: Sequence[Result]) -> list[Table]:
    name = name.casefold()
    if name not in paper_names():
        raise InputError(f"unknown paper '{name}'; {suggest(name, paper_names())}")
    printed = load(shipped("configs") / "printed" / f"{name}.yaml").data
    tables: list[Table] = import_module(f"{__name__}.{name}").tables(results, printed)
    if not (tables := [table for table in tables if table.rows]):
        raise InputError(
            f"none of these results belongs to the tables of '{name}'; {printed['how']}"
        )
    for table in tables:  # so that the tables can be told apart in one CSV or JSON list
        table.columns = [Column("table"), *table.columns]
        table.rows = [{"table": table.title, **row} for row in table.rows]
    tables[-1].notes.append(f"Printed figures: {printed['source']}")
    return tables
