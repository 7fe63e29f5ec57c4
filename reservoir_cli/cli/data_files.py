"""`reso inflows` on a data file, and not on a problem."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from reservoir_cli.cli import flags
from reservoir_cli.cli.terminal import note, print_tables, text_output
from reservoir_cli.errors import FaultError, InputError
from reservoir_cli.reporting.escaping import visible

if TYPE_CHECKING:
    from reservoir_cli.studies.intake import Intake

_PROBLEM_KEY = re.compile(
    r"""(^|[{,])\s*["']?(reservoirs|problem|inflows|methods)["']?\s*:"""
    r"""(\s*[{\["]|\s*$| \S+\.ya?ml)""",
    re.IGNORECASE | re.MULTILINE,
)
_WRAPPER = textwrap.TextWrapper(100, "  - ", "    ", break_long_words=False, break_on_hyphens=False)


def is_data_file(file: Path) -> bool:
    """A problem need not end in .yaml, so any other file is told by its content."""
    from reservoir_cli.series.text import decode, map_bytes

    if file.suffix.casefold() in (".yaml", ".yml") or (content := map_bytes(file)) is None:
        return False
    try:
        text = decode(content[: 2**20], file)[0]
    except FaultError:
        return True
    return not _PROBLEM_KEY.search(re.sub(r"\s*\n\s*", "\n", re.sub(r"[^\S\n]+", " ", text)))


def show_data_file(
    file: Path,
    settings: list[str] | None,
    csv: bool,
    form: str,
    output: Path | None,
    needs_problem: bool,
) -> None:
    from reservoir_cli.reporting.surveys import survey_tables
    from reservoir_cli.reporting.tables import Column, Table, render
    from reservoir_cli.series.survey import survey
    from reservoir_cli.studies.intake import examine

    if output is not None and output.exists() and output.samefile(file):
        raise InputError(f"{output} is the file being read; choose another name")
    intake = examine(file, settings=flags.assignments(settings, "--set"))
    if needs_problem:
        reason = f"{file} is a data file, and fitting or drawing inflows needs a problem; make one"
        raise InputError(f"{reason} with\n  {visible(intake.command())}")
    if csv:
        _write_flows(intake, output)
        return
    found = survey(file, intake.options())
    if all(own.series is None for own in found.columns):
        raise FaultError(intake.questions)
    for notice in dict.fromkeys(
        n for own in found.columns if own.series for n in own.series.notices
    ):
        note(notice)
    if form != flags.Format.table:
        rows = [{"line": q.line, "column": q.key, "question": q.reason} for q in intake.questions]
        asked = Table(
            "Questions", [Column(key, key) for key in ("line", "column", "question")], rows
        )
        print_tables([*survey_tables(found), *[asked] * bool(rows)], form, output)
        return
    lines = ["", "reso would ask about:" if intake.questions else "There is nothing to ask."]
    for question in intake.questions:
        parts = (f"line {question.line:,}" if question.line else "", question.key, question.reason)
        lines += _WRAPPER.wrap(visible(": ".join(filter(None, parts))))
    if not intake.is_stuck:
        lines += [intake.advice() if intake.questions else "To start a project, run:"]
        lines += [f"  {visible(intake.command())}"]
    with text_output(output) as stream:
        stream.write(render(survey_tables(found)) + "\n".join(lines) + "\n")


def _write_flows(intake: Intake, output: Path | None) -> None:
    """The inflow as a problem from `reso init` would have it."""
    from reservoir_cli.reporting.columns import write_csv

    if intake.questions or intake.record is None:
        remedy = "answer with --set, as --set inflows.unit=cfs, or start a project with reso init"
        raise InputError("\n".join([*map(str, intake.questions), remedy]))
    span, unit = intake.record.whole, intake.sections["units"]["volume"]
    assert span.edges is not None
    for notice in intake.notices + intake.reading_notices:
        note(notice)
    with text_output(output) as stream:
        write_csv([{"date": span.edges[:-1], f"inflow ({unit})": span.inflow[:, 0]}], stream)
