"""Today's decision, from a stored policy and today's readings."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.errors import InputError, UnfitError, suggest
from reservoir_cli.evaluation import dispatch
from reservoir_cli.evaluation.goals import as_operated
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.evaluation.trace import dispatched
from reservoir_cli.inflows.changes import Change
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model.calendar import to_date
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.series.dates import parse_date
from reservoir_cli.spec.dated import undated_values
from reservoir_cli.spec.quantities import FLOW
from reservoir_cli.store.reader import Result
from reservoir_cli.studies.forecasts import Forecast, check_size, read_forecast
from reservoir_cli.studies.history import read_history
from reservoir_cli.studies.outlook import outlook
from reservoir_cli.studies.readings import Question, Reader, carried_on, read_memory


def _day(question: Question) -> Dates:
    """(1,)"""
    today = datetime.date.today()
    date = (
        (today.year, today.month, today.day)
        if question.date in (None, "today")
        else parse_date(question.date or "")
    )
    if date is None:
        raise InputError(f"--date {question.date} is no clear date; write it as {today}")
    return to_date([date[0] or today.year], date[1], date[2] or 1)


def _locate(
    problem: Problem, question: Question, notices: list[str]
) -> tuple[int, int, str | None]:
    """The season, its row, and the date on which the period starts."""
    time = problem.time
    if question.period is not None:
        if question.date is not None:
            raise InputError("give --date or --period, not both")
        if not 1 <= question.period <= time.periods:
            raise InputError(f"--period must be from 1 to {time.periods}")
        return question.period - 1, question.period - 1, None
    if time.step is None:
        raise InputError(f"this problem has no calendar; give --period, from 1 to {time.periods}")
    day = _day(question)
    if question.date is None:
        notices.append(f"no date is given, so it is today, {day[0]}")
    year = time.year if time.year is not None and not time.cyclic else int(time.water_year(day)[0])
    edges = time.edges(year)
    if not edges[0] <= day[0] < edges[-1]:
        last = edges[-1] - np.timedelta64(1, "D")
        raise InputError(f"{day[0]} is outside the policy's horizon, {edges[0]} to {last}")
    k = int(np.searchsorted(edges, day[0], side="right")) - 1
    season = time.season_of(day) if time.cyclic else np.array([k])
    row = int(time.rows_of(season, edges[k : k + 2])[0])
    if (own := time.dated_row(day[0], int(season[0]))) is not None:
        return int(time.row_season[own]), own, str(time.own_dates[own - time.rows])
    if time.dates:
        notices.append(
            f"the series by date do not reach {edges[k]}, and take {undated_values(problem)}"
        )
    return int(season[0]), row, str(edges[k])


def _choice(flag: str, written: str, names: Sequence[str]) -> int:
    folded = [name.casefold() for name in names]
    if written not in names and written.casefold() not in folded:
        raise InputError(f"{flag} {written} is unknown; {suggest(written, names)}")
    return names.index(written) if written in names else folded.index(written.casefold())


def _observe(
    problem: Problem,
    question: Question,
    season: int,
    row: int,
    date: str | None,
    past: Scenarios | None,
    ensemble: Forecast | None,
    notices: list[str],
) -> tuple[Observation, Floats]:
    """What the policy sees, and the inflow under which its targets are made feasible."""
    time, reader = problem.time, Reader(problem)
    chain = problem.inflows if isinstance(problem.inflows, Markov) else None
    if chain is None and (question.state or question.pattern):
        raise InputError("--state and --pattern are for Markov inflows; give --inflow")
    sites = np.flatnonzero(problem.inflows.sites).tolist()
    storage = reader.read("--storage", question.storage, problem.storing.tolist(), row)
    state = pattern = None
    if chain is not None:
        if question.state is None and len(chain.states) > 1:
            raise InputError(f"--state is required; {suggest('', chain.states)}")
        state = np.array([_choice("--state", question.state or chain.states[0], chain.states)])
        if question.pattern is not None:
            pattern = np.array([_choice("--pattern", question.pattern, chain.patterns)])

    def usual(season: int) -> Floats:
        if chain is not None and state is not None:
            return np.asarray(chain.probability[season, state[0]] @ chain.inflow[season])
        return np.asarray(problem.inflows.normal[season])

    if question.inflow:
        inflow = reader.read("--inflow", question.inflow, sites, row)
    elif chain is not None and pattern is not None:
        inflow = chain.inflow_at(row, pattern[0])
    elif ensemble is not None and (ensemble.covers_today or not problem.inflow_known):
        inflow = ensemble.members[:, 0].mean(axis=0)
        notices.append("no --inflow is given, so this period's is the forecast's mean")
    elif problem.inflow_known and sites:
        other = "" if chain is None else f", or --pattern with one of {', '.join(chain.patterns)}"
        raise InputError(
            f"this policy sees the period's inflow before it decides; give --inflow{other}"
        )
    else:
        inflow = usual(season)
        notices.append("spill and end storage are those under the mean inflow")
    if chain is not None and pattern is None:
        pattern = chain.nearest_pattern(season, inflow[None])
        if chain.row_shift is not None and np.ptp(chain.row_shift, axis=1).any():
            nearest = chain.patterns[pattern[0]]
            notices.append(
                f"what varies by pattern is that of '{nearest}', the nearest; see --pattern"
            )
    before = (season - 1) % time.periods
    last_row = time.row_before(row, None if date is None else np.datetime64(date))
    history: Floats = np.empty((1, 0, problem.size))
    seasons: Ints = np.empty(0, np.int64)
    if past is not None:
        history, seasons = past.inflow, past.timeline.season
    elif question.previous_inflow:
        last = reader.read("--previous-inflow", question.previous_inflow, sites, last_row)
        history, seasons = last[None, None], np.array([before])
    forecast = None
    if question.forecast is not None:
        forecast = np.array(
            [
                reader.number(
                    question.forecast, replace(FLOW, per_period=False), ("--forecast",), row
                )
            ]
        )
        reader.report.finish()
    known = problem.inflow_known
    rows: Ints = np.array([row])
    if chain is not None and state is not None and pattern is not None:
        rows = chain.row_of(row, state, pattern)
    seen = Observation(
        season,
        season,
        rows,
        storage[None],
        inflow[None] if known else None,
        history,
        seasons,
        state,
        pattern if known else None,
        forecast=forecast,
        memory=read_memory(reader, question, row, date, notices)[None],
        last_row=np.array([last_row]),
    )
    return seen, inflow


def _with_members(
    problem: Problem,
    kind: str | None,
    seen: Observation,
    inflow: Floats,
    forecast: Forecast | None,
    question: Question,
    notices: list[str],
) -> tuple[Observation, Floats | None]:
    """With the forecast, if the policy decides on some `kind`; and the members of the outlook."""
    uses_one = kind is not None
    if forecast is None:
        if uses_one:
            source = "rests on past years" if kind == "history" else "is the base policy's"
            notices.append(f"no --forecast FILE is given, so this advice {source}")
        return seen, None
    last = seen.past_inflow[0, -1] if len(seen.past_season) else None
    check_size(problem, forecast, seen.season, inflow if question.inflow else last, notices)
    members = forecast.members.copy()
    if problem.inflow_known or question.inflow:
        members[:, 0] = inflow
    if not uses_one:
        notices.append("the forecast gives the outlook alone; only mpc decides on it")
        return seen, members
    return replace(seen, ensemble=[forecast.members]), members


def advise(result: Result, question: Question) -> dict[str, Any]:
    """The object that `reso advise --json` prints."""
    if result.summary.clairvoyant:
        raise UnfitError(
            f"{result.summary.method} needs all future inflows, so it cannot "
            "advise; solve with a method that makes a rule"
        )
    policy = result.policy(Change())
    problem, notices = as_operated(result.problem, policy), list[str]()
    season, row, date = _locate(problem, question, notices)
    past = read_history(result, question, season, date, notices)
    day = None if date is None else _day(question)[0]
    forecast = read_forecast(result, question, season, date, day, notices)
    seen, inflow = _observe(problem, question, season, row, date, past, forecast, notices)
    seen, members = _with_members(
        problem, policy.forecast, seen, inflow, forecast, question, notices
    )
    simulator, row = Simulator(problem), int(seen.row[0])
    decision, flows = simulator.decided(policy, seen, inflow[None])
    after = replace(seen, storage=flows.storage[:, 0], memory=flows.memory[:, 0])
    values = policy.prices_after(seen, after)
    year = problem.time.per_year or problem.time.periods
    if (problem.inflows.model != "markov" or not problem.inflow_known) and len(
        seen.past_season
    ) < year:
        looks_back = partial(_looks_back, simulator, policy, seen, inflow, flows)
        if not len(seen.past_season) and looks_back(1):
            notices.append(
                "the last period's inflow bears on this advice and is "
                "taken as normal; give --previous-inflow, or --history FILE"
            )
        elif len(seen.past_season) and looks_back(year):
            remedy = "give --history FILE" if past is None else "give a longer --history"
            notices.append(f"earlier inflows bear on this advice and are taken as normal; {remedy}")
    reservoirs = {}
    for i in problem.listed:
        entry: dict[str, float | None] = {"storage": seen.storage[0, i], "inflow": inflow[i]}
        entry |= {
            "release": flows.release[0, 0, i],
            "spill": flows.spill[0, 0, i],
            "outflow": flows.release[0, 0, i] + flows.spill[0, 0, i],
            "end_storage": flows.storage[0, 0, i],
        }
        entry = {
            k: 0.0 if v is not None and abs(v) < 1e-10 * problem.volume_scale else v
            for k, v in entry.items()
        }
        if flows.withdrawal.size:
            entry["withdrawal"] = flows.withdrawal[0, 0, i]
        if flows.energy.size:
            entry["energy"] = flows.energy[0, 0, i]
        reservoirs[problem.names[i]] = entry | {
            "water_value": None if values is None else values[0, i]
        }
        if flows.violation.size and flows.violation[0, 0, i] > VIOLATED * problem.volume_scale:
            notices.append(
                f"'{problem.names[i]}' violates a hard limit by {flows.violation[0, 0, i]:.6g}"
            )
    days, works = problem.time.row_days[row], dict[str, Any]()
    if problem.transfers:
        works["transfers"] = {
            t.name: {"taken": taken, "delivered": taken * (1 - t.loss), "energy": taken * t.energy}
            for t, taken in zip(problem.transfers, flows.transfer[0, 0].tolist(), strict=True)
        }
    if problem.power is not None:
        price = np.full(problem.balances, np.nan) if decision.price is None else decision.price
        met = dispatched(problem, flows, seen.row[:, None], np.reshape(price, (1, 1, -1)))
        works["power"] = dispatch.summary(problem.power, dispatch.totals(met, np.ones(1)), 1)
    if len(problem.memory):
        works["memory"] = carried_on(problem, flows.memory[0, 0], row)
    if forecast is not None and members is not None:
        ahead = outlook(problem, policy, seen, members, np.datetime64(date))
        works["outlook"] = {"issued": str(forecast.issued), **ahead}
    return {
        "problem": problem.name,
        "method": result.summary.label,
        "period": season + 1,
        "season": problem.time.season_name(season),
        "date": date,
        "days": days,
        "units": result.summary.units,
        "reservoirs": reservoirs,
        "demands": {
            demand.name: {"amount": demand.amount[row], "supply": flows.supply[0, 0, d]}
            for d, demand in enumerate(problem.demands)
        },
        **works,
        "notices": notices,
    }


def _looks_back(
    simulator: Simulator, policy: Any, seen: Observation, inflow: Floats, flows: Any, length: int
) -> bool:
    """Whether so many dry or wet periods before those seen would change what is released."""
    time, last = simulator.problem.time, seen.season - len(seen.past_season)
    before = np.arange(last - length if time.cyclic else max(last - length, 0), last) % time.periods
    if not len(before):
        return False
    wet = 10 * np.maximum(inflow, simulator.problem.inflows.normal[before])
    for past in (0 * wet, wet):
        longer = replace(
            seen,
            past_inflow=np.concatenate([past[None], seen.past_inflow], axis=1),
            past_season=np.append(before, seen.past_season),
        )
        other = simulator.once(policy, longer, inflow[None])
        for part in ("release", "supply", "transfer"):
            if not np.allclose(getattr(other, part), getattr(flows, part), rtol=1e-6):
                return True
    return False
