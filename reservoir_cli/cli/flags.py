"""The flags that several commands share."""

from __future__ import annotations

import os
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reservoir_cli.errors import InputError
from reservoir_cli.store.traces import Traces, stated_traces

if TYPE_CHECKING:
    from reservoir_cli.experiments.config import Config


class Format(StrEnum):
    table = "table"
    markdown = "markdown"
    csv = "csv"
    json = "json"
    latex = "latex"


File = Annotated[Path, typer.Argument(metavar="FILE", help="A problem or a config, in YAML.")]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result, in HDF5.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="DOTTED.KEY=VALUE", help="Change a key of the problem; repeatable."
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="Set an option of the method; repeatable."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
Seed = Annotated[
    int | None,
    typer.Option(
        min=0, max=2**63 - 1, metavar="N", show_default=False, help="Fix the random draws."
    ),
]
Threads = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Default: one for each core.")
]
MaxHours = Annotated[
    float, typer.Option(min=0, metavar="HOURS", help="Refuse a run estimated to take longer.")
]
TracesKept = Annotated[
    str | None,
    typer.Option(
        "--traces",
        metavar="N",
        help="Keep the traces of the first N scenarios, or none, or all. Values and metrics are "
        "always those of all.",
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No progress and no notices.")]
TextOutput = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="PATH", help="Default: standard output.")
]
TableFormat = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How tables are written.")
]
ResultOutput = Annotated[
    str | None,  # a Path would lose the slash that marks a new folder
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The result file, or a folder for it. Default: results/.",
    ),
]


def assignments(words: list[str] | None, flag: str) -> dict[str, Any]:
    from reservoir_cli.spec.document import parse_assignment

    return dict(parse_assignment(word, flag) for word in words or [])


def changes(words: list[str]) -> dict[str, str]:
    """Of --scale. A change without a name is that of the mean."""
    found: dict[str, str] = {}
    for word in words:
        for part in re.split(r",(?=\s*[A-Za-z])", word):
            name, _, value = part.rpartition("=")
            if (axis := name.strip().casefold() or "mean") in found:
                raise InputError(f"--scale gives {axis} twice; keep one, or see reso stress")
            found[axis] = value
    return found


def traces(word: str | None) -> Traces | None:
    return stated_traces(word, "--traces")


def read_config(file: Path, settings: list[str] | None) -> Config:
    from reservoir_cli.experiments.config import load_config

    return load_config(file).with_settings(assignments(settings, "--set"))


def result_path(output: str | None, *parts: str) -> Path:
    from reservoir_cli.experiments.config import file_stem

    path = Path(output or "results")
    is_folder = path.is_dir() or path == Path("results") or str(output).endswith(("/", os.sep))
    return path / f"{file_stem(*parts)}.h5" if is_folder else path
