from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from reservoir_cli.atomic import replacing
from reservoir_cli.cli.terminal import say, text_output, warn


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"


def report(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result files, or folders of them.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="The page.")
    ] = Path("report.html"),
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each picture in this folder too.")
    ] = None,
    figure_format: Annotated[
        FigureFormat, typer.Option(case_sensitive=False, help="Of those files.")
    ] = FigureFormat.png,
) -> None:
    """Write one HTML page with verdict, pictures and tables."""
    from reservoir_cli.experiments.runner import file_stem
    from reservoir_cli.reporting.comparison import gather
    from reservoir_cli.reporting.pictures.canvas import Picture
    from reservoir_cli.reporting.report import make_page

    def keep(number: int, picture: Picture) -> None:
        if figures is not None:
            with replacing(
                figures / f"{number:02}-{file_stem(picture.name)}.{figure_format}"
            ) as draft:
                draft.write_bytes(picture.saved(figure_format))

    found = gather(results, warn)
    with text_output(output) as stream:
        stream.write(make_page(found, title, warn, keep))
    say(f"wrote {output}" + (f", and its pictures in {figures}" if figures else ""))
