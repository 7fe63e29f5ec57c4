from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note, print_json, print_tables
from reservoir_cli.errors import InputError
from reservoir_cli.reporting.escaping import visible


def show(
    file: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A result; or a problem or config.")
    ],
    yaml: Annotated[
        bool, typer.Option("--yaml", help="Print the problem as it was solved.")
    ] = False,
    form: flags.TableFormat = flags.Format.table,
    json: flags.Json = False,
) -> None:
    """Sum up a result or a problem."""
    from reservoir_cli.reporting.summaries import (
        as_json,
        problem_tables,
        result_tables,
        stated_rule,
    )
    from reservoir_cli.store.reader import Result

    if file.suffix.casefold() in (".yaml", ".yml"):
        definition = flags.read_config(file, None).define()
        for notice in definition.notices:
            note(notice)
        if yaml:
            print(definition.document.text(), end="")
        else:
            print_tables(problem_tables(definition.problem), "json" if json else form)
        return
    result = Result(file)
    if yaml:
        print("\n".join(map(visible, result.yaml.split("\n"))), end="")
    elif json or form == "json":
        print_json(as_json(result))
    elif form == "csv":
        raise InputError("a summary is several tables; `reso export` writes CSV")
    else:
        print_tables(result_tables(result), form)
        if (rule := stated_rule(result)) and form == "table":
            print(f"\n# The rule\n{rule}")
