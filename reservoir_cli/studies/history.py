"""The inflows that came before a decision, read from an operator's own record."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.arrays import Ints
from reservoir_cli.errors import InputError
from reservoir_cli.experiments.replay import define_on_series
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.calendar import Timeline
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.store.reader import Result
from reservoir_cli.studies.readings import Question

_REMEMBERED = {"day": 3, "week": 3}  # years, beyond which no policy looks back; else 20


def read_history(
    result: Result, question: Question, season: int, date: str | None, notices: list[str]
) -> Scenarios | None:
    """The periods up to the one that starts on `date`. Later rows are not used."""
    if question.history is None:
        return None
    if question.previous_inflow:
        raise InputError("give --history or --previous-inflow, not both")
    problem, time = result.problem, result.problem.time
    if date is None and time.step is not None:
        raise InputError("--history is read by its dates; give --date in place of --period")
    # A finite horizon's record must hold whole horizons, and today's is not over.
    year = replace(time, periods=time.per_year or 1, cyclic=True, dates=(), lengths=())
    settings = {}
    if date is not None:  # so that a gap in another part of the file does not matter
        days = (
            _REMEMBERED.get(time.step or "", 20) * 366
            if time.cyclic
            else time.row_days[:season].sum()
        )
        first, last = np.datetime64(date) - np.array([max(round(days), 1), 1], "timedelta64[D]")
        settings["inflows.range"] = [str(first), str(last)]
        if not days:
            return Scenarios(time.undated(0), np.empty((1, 0, problem.size)), np.ones(1))
    try:
        read = define_on_series(result, question.history, settings, replace(problem, time=year))
    except InputError as error:
        text = str(error).replace("--inflows", "--history").replace("--set", "--history")
        remedy = (
            "The history is read with the keys of the problem's own record, so lay it out alike."
        )
        raise InputError(f"{text.partition(chr(10) + 'Name its')[0]}\n{remedy}") from None
    notices += [text for text in read.notices if "the record" not in text]
    record = read.problem.inflows
    assert isinstance(record, Record)
    span = record.whole
    if span.edges is not None and date is not None:
        slack = np.timedelta64(3 if time.step == "week" else 0, "D")
        count = int(np.searchsorted(span.edges, np.datetime64(date) + slack, "right")) - 1
        if count < 1 or span.edges[count] < np.datetime64(date) - slack:
            end = span.edges[-1] - np.timedelta64(1, "D")
            raise InputError(
                f"{question.history} runs from {span.edges[0]} to {end}, and so lacks the "
                f"{time.step} before {date}; bring it up to date, or give --previous-inflow"
            )
        span = span.cut(0, count)
    count = len(span) if time.cyclic else min(len(span), season)
    span = span.cut(len(span) - count, len(span))
    seasons: Ints = (season - count + np.arange(count)) % time.periods
    if time.cyclic and span.edges is not None:
        seasons = time.dated(span.edges).season
    line = Timeline(seasons, seasons[None], np.full(count, -1))
    return Scenarios(line, span.inflow[None], np.ones(1))
