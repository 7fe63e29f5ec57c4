"""A change of the inflows or the demands, as it is written."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from reservoir_cli.errors import InputError, UnfitError, suggest
from reservoir_cli.inflows.changes import AXES, Change
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.yields import ReliableYield, with_demands

_MOST_FACTOR, _MOST_YEARS = 10, 100


def read_step(axis: str, raw: Any, flag: str) -> float:
    """0.8, 80% and -20% are the same factor. A drought is in years."""
    text = str(raw).strip().replace("\u2212", "-")
    found = re.fullmatch(r"([-+]?)(\d+\.?\d*|\.\d+)\s*(%|y|years?)?", text, re.IGNORECASE)
    sign, number, unit = found.groups("") if found else ("", "nan", "")
    value = float(number)
    if axis == "drought":
        if sign == "-" or unit == "%" or not (value <= _MOST_YEARS and value.is_integer()):
            raise InputError(f"{flag}: '{text[:60]}' is no number of years to add; write 2")
        return int(value)
    if unit == "%":
        value = round((100 + float(sign + number) if sign else value) / 100, 12)
    elif sign or unit:
        value = math.nan
    if not (0 <= value <= _MOST_FACTOR) or (axis == "demand" and not value):
        raise InputError(
            f"{flag}: '{text[:60]}' is no factor between 0 and {_MOST_FACTOR}; "
            "write a fall by a fifth as 0.8, 80% or -20%"
        )
    return value


def read_change(raw: Mapping[str, Any], flag: str = "--scale") -> Change:
    steps: dict[str, Any] = {}
    for name, value in raw.items():
        if (axis := str(name).strip().casefold()) not in AXES:
            raise InputError(f"{flag}: unknown '{name}'; {suggest(axis, AXES)}")
        steps[axis] = read_step(axis, value, f"{flag} {axis}")
    return Change(**steps)


def demand_refusal(problem: Problem) -> str | None:
    if not problem.demands and problem.power is None:
        return "the problem has no demand to change"
    if problem.power and not all(bus.prices.size for bus in problem.power.buses):
        return "a load can be changed only where power.lost_load prices what is not met"
    if isinstance(problem.goal, ReliableYield):
        return "under the goal yield the policy has chosen its own demand, which cannot be changed"
    return None


def with_demand(problem: Problem, change: Change) -> Problem:
    if change.demand == 1:
        return problem
    if (reason := demand_refusal(problem)) is not None:
        raise UnfitError(reason)
    problem = with_demands(problem, range(len(problem.demands)), change.demand)
    if problem.power is None:
        return problem
    power = problem.power.with_load(change.demand)
    terms = (
        replace(t, function=power.merit_curve(), power=power) if t.power else t
        for t in problem.terms
    )
    return replace(problem, terms=tuple(terms))
