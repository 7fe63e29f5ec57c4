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
    pdf = "pdf"


def report(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result files, or folders of them.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="The page.")
    ] = Path("report.html"),
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Today's rule: a method, a variant or a result file. "
            "By default it is observed, an untuned rule, or sop.",
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each figure in this folder too.")
    ] = None,
    figure_format: Annotated[
        FigureFormat, typer.Option(case_sensitive=False, help="Of those files.")
    ] = FigureFormat.png,
) -> None:
    """Write one HTML page that sets the policies against today's rule."""
    from reservoir_cli.experiments.config import file_stem
    from reservoir_cli.reporting.comparison import gather
    from reservoir_cli.reporting.figures.canvas import PRINT_DPI, Chart
    from reservoir_cli.reporting.report import make_page

    def keep(number: int, chart: Chart) -> None:
        if figures is not None:
            with replacing(
                figures / f"{number:02}-{file_stem(chart.name)}.{figure_format}"
            ) as draft:
                draft.write_bytes(chart.saved(figure_format, PRINT_DPI))

    found = gather(results, warn)
    with text_output(output) as stream:
        stream.write(make_page(found, title, warn, keep if figures else None, baseline))
    say(f"wrote {output}" + (f", and its figures in {figures}" if figures else ""))
