from __future__ import annotations

import json
from typing import Annotated

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import text_output


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the reference of all keys instead.")
    ] = False,
    output: flags.TextOutput = None,
) -> None:
    """Print the JSON Schema of the YAML files, for editors."""
    from reservoir_cli.reporting.reference import json_schema, reference_page

    with text_output(output) as stream:
        stream.write(reference_page() if markdown else json.dumps(json_schema(), indent=2) + "\n")
