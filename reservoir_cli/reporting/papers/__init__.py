"""A paper's tables: our figures, computed from results, beside the printed ones.

A paper's module here has `tables(results, printed)`, and its module in `claims` draws verdicts from
those tables. The printed figures are data, in configs/printed/NAME.yaml.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from reservoir_cli.errors import InputError, suggest
from reservoir_cli.reporting.papers.overview import overview
from reservoir_cli.reporting.papers.verdicts import Claim
from reservoir_cli.reporting.tables import Column, Table
from reservoir_cli.shipped import shipped
from reservoir_cli.spec.document import load
from reservoir_cli.store.reader import Result

ALL = "all"  # in place of a paper's name: the claims of every paper


class Runs(NamedTuple):
    """The results that a paper's configs give, as far as they are at hand."""

    results: list[Result]
    expected: int


def paper_names() -> list[str]:
    return sorted(path.stem for path in (shipped("configs") / "printed").glob("*.yaml"))


def printed_figures(name: str) -> dict[str, Any]:
    return dict(load(shipped("configs") / "printed" / f"{name}.yaml").data)


def paper_claims(name: str, tables: Sequence[Table]) -> list[Claim]:
    rows = [{"table": table.title, **row} for table in tables for row in table.rows]
    return list(import_module(f"{__name__}.claims.{name}").claims(rows, printed_figures(name)))


def _own_tables(name: str, results: Sequence[Result]) -> list[Table]:
    tables = import_module(f"{__name__}.{name}").tables(results, printed_figures(name))
    return [table for table in tables if table.rows]


def paper_tables(name: str, results: Sequence[Result]) -> list[Table]:
    name, known = name.casefold(), [*paper_names(), ALL]
    if name not in known:
        raise InputError(f"unknown paper '{name}'; {suggest(name, known)}")
    printed = printed_figures(name)
    if not (tables := _own_tables(name, results)):
        raise InputError(f"these results fill none of the tables of '{name}'; {printed['how']}")
    tables[-1].notes.append(f"Printed figures: {printed['source']}")
    return _told_apart(tables)


def claim_tables(runs: Mapping[str, Runs]) -> list[Table]:
    if not any(own.results for own in runs.values()):
        raise InputError(
            "none of these results belongs to a paper, with the problem and the options of its "
            "configs; run configs/papers/*/*.yaml"
        )
    claims = {
        name: paper_claims(name, _own_tables(name, own.results)) for name, own in runs.items()
    }
    sources = {name: printed_figures(name)["source"] for name in runs}
    counts = {name: (len(own.results), own.expected) for name, own in runs.items()}
    return _told_apart(overview(claims, sources, counts))


def _told_apart(tables: list[Table]) -> list[Table]:
    """So that they can be in one CSV or JSON list."""
    for table in tables:
        table.columns = [Column("table"), *table.columns]
        table.rows = [{"table": table.title, **row} for row in table.rows]
    return tables
