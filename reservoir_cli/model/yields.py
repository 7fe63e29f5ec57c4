"""The goals of Koutsoyiannis and Economou (2003): reliable yield, least cost, firm energy.

Under the first and the last, a method chooses an annual *target* as well as an operation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.errors import UnfitError
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.problem import Goal, Penalty, Problem, Quantity, Term

Basis = Literal["years", "periods"]
_DAYS_IN_YEAR = 365.25


@dataclass(frozen=True)
class Reliable(Goal):
    """Every demand is to be met in full in a share of the years, or of the periods."""

    reliability: float
    basis: Basis

    def trials(self, line: Timeline) -> Ints:
        """(T,): the year or period that each period is counted in; -1 for none."""
        if self.basis == "periods":
            return np.arange(len(line))
        # A horizon shorter than a year counts as one.
        return line.year if line.year.max() >= 0 else np.zeros(len(line), np.int64)


@dataclass(frozen=True)
class ReliableYield(Reliable):
    kind = "yield"
    demands: tuple[int, ...]  # these are scaled by one factor, and the others stay as stated
    measure: Literal["release", "target"] = "release"


@dataclass(frozen=True)
class LeastCost(Reliable):
    kind = "cost"
    maximise = False


@dataclass(frozen=True)
class FirmEnergy(Goal):
    kind = "firm-energy"
    firm_price: float
    secondary_price: float
    keep_storage: bool = True
    target: float = 0.0  # a year


KINDS = (ReliableYield.kind, LeastCost.kind, FirmEnergy.kind)


def has_target(problem: Problem) -> bool:
    return isinstance(problem.goal, ReliableYield | FirmEnergy)


def periods_in_year(time: Time) -> float:
    """Without a calendar, the cycle or the horizon stands for the year."""
    return _DAYS_IN_YEAR if time.step == "day" else time.per_year or time.periods


def years_in(time: Time, line: Timeline) -> float:
    if time.step == "week" and line.edges is not None:  # a record's weeks may all have seven days
        return float((line.edges[-1] - line.edges[0]).astype(int)) / _DAYS_IN_YEAR
    return len(line) / periods_in_year(time)


def annual(problem: Problem, by_row: Floats) -> float:
    """A mean year's total. For a series by date, that of the years which are learnt from."""
    time = problem.time
    if not time.dates or np.array_equal(by_row, by_row[time.usual_row]):
        return float(by_row[: time.periods].mean() * periods_in_year(time))
    try:
        years = problem.inflows.training(0, 1)
    except UnfitError:  # the record is shorter than a year
        years = problem.inflows.evaluation(problem.sampling, 0).all()
    return float(years.weight @ by_row[years.rows].sum(axis=1)) / years_in(time, years.timeline)


def target_of(problem: Problem) -> float:
    goal = problem.goal
    if isinstance(goal, FirmEnergy):
        return goal.target
    assert isinstance(goal, ReliableYield)
    return sum(annual(problem, problem.demands[d].amount) for d in goal.demands)


def target_unit(problem: Problem) -> str:
    if not has_target(problem):
        return ""
    return problem.units.energy if isinstance(problem.goal, FirmEnergy) else problem.units.volume


def is_shortage(term: Term) -> bool:
    return term.quantity == Quantity.SUPPLY and term.name.startswith("shortage: ")


def is_energy_target(term: Term) -> bool:
    return term.quantity == Quantity.ENERGY and term.name == "energy target"


def aims_at_energy(problem: Problem) -> bool:
    """Whether a rule runs the plants for a target or for a load."""
    return problem.power is not None or any(map(is_energy_target, problem.terms))


def with_target(problem: Problem, target: float) -> Problem:
    """The problem whose demands, or whose energy target, come to `target` a year."""
    goal, time = problem.goal, problem.time
    if isinstance(goal, FirmEnergy):
        each = np.full(time.rows, target / periods_in_year(time))
        aim = Term("energy target", Quantity.ENERGY, 0, Penalty(each, 0 * each, 1.0, False))
        others = (term for term in problem.terms if not is_energy_target(term))
        return replace(problem, goal=replace(goal, target=target), terms=(aim, *others))
    assert isinstance(goal, ReliableYield)
    # A shortage of the same share costs the same.
    return with_demands(problem, goal.demands, target / target_of(problem), by_share=True)


def with_demands(
    problem: Problem, chosen: Iterable[int], factor: float, by_share: bool = False
) -> Problem:
    """With these demands times `factor`."""
    demands, terms = list(problem.demands), []
    of_shortage = {objective.name for objective in problem.objectives if objective.of == "shortage"}
    for d in chosen:
        own = demands[d]
        weight = own.weight / factor**own.exponent if by_share or own.is_relative else own.weight
        demands[d] = replace(own, amount=own.amount * factor, weight=weight)
    for term in problem.terms:
        if is_shortage(term):
            own = demands[term.index]
            term = replace(term, function=Penalty(own.amount, own.weight, own.exponent, False))
        elif term.objective in of_shortage and isinstance(penalty := term.function, Penalty):
            more = demands[term.index].amount - problem.demands[term.index].amount
            target = np.maximum(penalty.target + more, 0.0)
            term = replace(term, function=replace(penalty, target=target))
        terms.append(term)
    return replace(problem, demands=tuple(demands), terms=tuple(terms))
