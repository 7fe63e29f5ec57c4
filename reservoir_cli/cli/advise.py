from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note, print_json, print_tables, text_output
from reservoir_cli.errors import InputError


def _each(name: str, text: str) -> Any:
    return typer.Option(
        name, metavar="[NAME=]VALUE", help=f"{text} Repeat it, or separate reservoirs by commas."
    )


def advise(
    file: flags.ResultFile,
    date: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="Any day of the period. Default: today."),
    ] = None,
    period: Annotated[
        int | None, typer.Option(metavar="N", help="Its number, in place of a date.")
    ] = None,
    storage: Annotated[
        list[str] | None, _each("--storage", "Now: a volume, a percentage or a level.")
    ] = None,
    inflow: Annotated[
        list[str] | None, _each("--inflow", "Over the period: a volume or a rate.")
    ] = None,
    previous_inflow: Annotated[
        list[str] | None, _each("--previous-inflow", "Over the period before.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The inflows so far, laid out like the problem's record."
        ),
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The hydrological state, under Markov inflows."),
    ] = None,
    pattern: Annotated[
        str | None, typer.Option(metavar="NAME", help="The Markov pattern, in place of --inflow.")
    ] = None,
    forecast: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]FILE",
            help="Today's ensemble, in one file or one for each site; or a volume, for ssdp.",
        ),
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Of that file's numbers.")
    ] = None,
    max_age: Annotated[
        int | None, typer.Option(min=0, metavar="DAYS", help="Accept a forecast that is so old.")
    ] = None,
    in_transit: Annotated[
        list[str] | None,
        _each("--in-transit", "What arrives from it in this period and in each after, as 3,2."),
    ] = None,
    last_release: Annotated[
        list[str] | None, _each("--last-release", "Over the period before, where there is a ramp.")
    ] = None,
    licence_used: Annotated[
        list[str] | None, _each("--licence-used", "By a demand in this year: a volume or a share.")
    ] = None,
    form: flags.TableFormat = flags.Format.table,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="Also write a page, as advice.html."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Give today's releases and water values, and the outlook under a forecast."""
    from reservoir_cli.reporting.forecasts import outlook_tables
    from reservoir_cli.reporting.summaries import advice_tables
    from reservoir_cli.store.reader import Result
    from reservoir_cli.store.summary import plain
    from reservoir_cli.studies import advice
    from reservoir_cli.studies.readings import Question

    if output is not None and output.suffix.casefold() not in (".html", ".htm"):
        raise InputError(f"{output} is to be a page, so end its name in .html")
    volume, files = _forecasts(forecast or [])
    question = Question(
        date,
        period,
        _readings("--storage", storage),
        _readings("--inflow", inflow),
        _readings("--previous-inflow", previous_inflow),
        state,
        pattern,
        volume,
        _readings("--in-transit", in_transit),
        _readings("--last-release", last_release),
        _readings("--licence-used", licence_used),
        history,
        files,
        unit,
        max_age,
    )
    answer = plain(advice.advise(Result(file), question))
    for notice in answer["notices"]:
        note(notice)
    if output is not None:
        from reservoir_cli.reporting.pages import advice_page

        with text_output(output) as stream:
            stream.write(advice_page(answer))
    if json or form == "json":
        print_json(answer)
    else:
        ahead = outlook_tables(answer) if "outlook" in answer else []
        print_tables(advice_tables(answer) + ahead, form)


def _forecasts(words: list[str]) -> tuple[str | None, dict[str | None, str]]:
    """A season's volume, and the files of ensembles by site."""
    volume, files = None, dict[str | None, str]()
    for word in words:
        is_file = os.path.lexists(word)
        if not is_file and re.fullmatch(
            r"\s*[-+]?[\d.,]+(e[-+]?\d+)?(/\d+)?\s*([^\d\s.*_-][^.]*|1,?000 .*)?", word, re.I
        ):
            volume = word
            continue
        name, _, file = ("", "", word) if is_file or "=" not in word else word.partition("=")
        if (name.strip() or None) in files:
            raise InputError(f"--forecast gives {name or 'a file'} twice; name each, as lake=FILE")
        files[name.strip() or None] = file
    return volume, files


def _readings(flag: str, words: list[str] | None) -> dict[str | None, str]:
    found: dict[str | None, str] = {}
    for word in words or []:
        # A comma parts two readings only where each side has its own equals sign.
        for part in re.findall(
            r"[^=]*=[^=,]*(?:,[\d.\s][^=,]*(?=,))*(?=,[^=]*=)|[^=]*=.*|.+", word
        ) or [""]:
            name, _, value = part.removeprefix(",").rpartition("=")
            if (name.strip() or None) in found:
                raise InputError(f"{flag} gives {name or 'a value'} twice; keep one")
            found[name.strip() or None] = value
    return found
