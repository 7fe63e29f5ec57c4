"""Measuring reliable yield, cost at a reliability, and the benefit of firm energy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.evaluation.goals import Meter
from reservoir_cli.evaluation.metrics import SHORT, VIOLATED
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.model.yields import (
    FirmEnergy,
    Reliable,
    ReliableYield,
    is_shortage,
    periods_in_year,
    target_of,
    years_in,
)

Z95 = 1.959964
ROUNDING = 1e-9  # of a reliability that is a sum of weights
_RUNS = 20  # the trials are cut into at least so many runs, to see how failures cluster


def years_needed(reliability: float, error: float = 0.1) -> float:
    """To know the chance of failure within this share, at 95% confidence (section 5.4)."""
    return math.inf if reliability >= 1 else (Z95 / error) ** 2 * reliability / (1 - reliability)


def wilson(share: float, trials: float) -> list[float]:
    """The 95% score interval of a proportion."""
    pull = Z95**2 / trials
    half = math.sqrt(pull * max(share * (1 - share), 0.0) + pull**2 / 4)
    return [min(max((share + pull / 2 + side * half) / (1 + pull), 0.0), 1.0) for side in (-1, 1)]


def failed_trials(problem: Problem, trace: Trace, trial: Ints) -> Bools:
    """(n, trials): whether some demand fell short in each year or period."""
    short = np.asarray((trace.flows.supply < trace.demand(problem) * (1 - SHORT)).any(axis=2))
    counted = np.flatnonzero(trial >= 0)
    starts = np.flatnonzero(np.diff(trial[counted], prepend=-1))
    return np.logical_or.reduceat(short[:, counted], starts, axis=1)


def firm_benefit(goal: FirmEnergy, energy: Any, firm: Any) -> Any:
    """Equation 18, from all the energy and the part of it that is firm."""
    return goal.secondary_price * energy + (goal.firm_price - goal.secondary_price) * firm


def _storage_gain(problem: Problem, trace: Trace) -> Floats:
    return np.asarray(trace.flows.storage[:, -1].sum(axis=1) - problem.initial.sum())


class ReliabilityMeter:
    def __init__(self, problem: Problem, goal: Reliable, scenario_set: ScenarioSet) -> None:
        self.problem, self.goal, self.scenario_set = problem, goal, scenario_set
        self.years = years_in(problem.time, scenario_set.timeline)
        self.trial = goal.trials(scenario_set.timeline)
        self.trials = int(self.trial.max()) + 1
        self.failed = self.supply = 0.0
        self.runs: list[Floats] = []

    def add(self, trace: Trace) -> Floats:
        problem, goal, weight = self.problem, self.goal, trace.scenarios.weight
        failed = failed_trials(problem, trace, self.trial)
        self.failed += float(weight @ failed.mean(axis=1))
        pieces = min(-(-_RUNS // self.scenario_set.count), self.trials)
        self.runs += [run.mean(axis=1) for run in np.array_split(failed, pieces, axis=1)]
        counted = list(goal.demands) if isinstance(goal, ReliableYield) else slice(None)
        supply = trace.flows.supply[..., counted].sum(axis=(1, 2)) / self.years
        self.supply += float(weight @ supply)
        if not isinstance(goal, ReliableYield):  # equation 17
            costs = [not is_shortage(term) for term in problem.terms]
            return np.asarray(-trace.flows.reward[..., costs].sum(axis=(1, 2)) / self.years)
        if goal.measure == "target":
            return np.full(len(weight), target_of(problem))
        return np.asarray(supply + _storage_gain(problem, trace) / self.years)  # equation 14

    def interval(self, reliability: float) -> list[float] | None:
        """Droughts span years, so the trials count for as many as the runs' spread shows."""
        if self.scenario_set.kind == "exact":
            return None
        runs, trials = np.concatenate(self.runs), float(self.trials * self.scenario_set.count)
        if len(runs) > 1 and runs.var() > 0:
            trials = min(trials, reliability * (1 - reliability) * len(runs) / runs.var(ddof=1))
        elif self.goal.basis == "periods":  # with no failure to go by, trust whole years only
            trials = min(trials, max(self.years, 1.0) * self.scenario_set.count)
        return wilson(reliability, float(trials))

    def finish(
        self, mean: float, error: float | None
    ) -> tuple[float, float | None, dict[str, Any]]:
        goal, reliability = self.goal, max(1 - self.failed, 0.0)
        interval = self.interval(reliability)
        found: dict[str, Any] = {}
        if isinstance(goal, ReliableYield):
            found["annual_target"] = target_of(self.problem)
        found |= {
            "annual_supply": self.supply,
            "reliability": reliability,
            "reliability_interval": interval,
            "required_reliability": goal.reliability,
        }
        if reliability < goal.reliability - ROUNDING:
            verdict = "its value is not comparable with that of a policy which reaches it"
            if interval is not None and interval[1] >= goal.reliability:
                verdict = (
                    f"chance can explain that (95% interval {interval[0]:.2%} to {interval[1]:.2%})"
                )
            found["notice"] = (
                f"on these inflows the demand is met in {reliability:.2%} of {goal.basis}, short "
                f"of the required {goal.reliability:.2%}; {verdict}"
            )
        return mean, error, found


class FirmEnergyMeter:
    def __init__(self, problem: Problem, goal: FirmEnergy, scenario_set: ScenarioSet) -> None:
        self.problem, self.goal = problem, goal
        self.years = years_in(problem.time, scenario_set.timeline)
        self.sums = np.zeros(3)

    def add(self, trace: Trace) -> Floats:
        energy = trace.net_energy(self.problem)
        each = self.goal.target / periods_in_year(self.problem.time)
        met, total = energy >= each * (1 - SHORT), energy.sum(axis=1) / self.years
        parts = [total, met.mean(axis=1), _storage_gain(self.problem, trace)]
        self.sums += np.array(parts) @ trace.scenarios.weight
        return np.asarray(firm_benefit(self.goal, total, each * met.sum(axis=1) / self.years))

    def finish(
        self, mean: float, error: float | None
    ) -> tuple[float, float | None, dict[str, Any]]:
        energy, met, gain = map(float, self.sums)
        found: dict[str, Any] = {
            "annual_target": self.goal.target,
            "annual_energy": energy,
            "periods_on_target": min(met, 1.0),
            "storage_gain": gain,
        }
        if self.goal.keep_storage and gain < -VIOLATED * self.problem.volume_scale:
            amount = f"{-gain:.6g} {self.problem.units.volume}".strip()
            found["notice"] = f"on these inflows the system ends {amount} below where it began"
        return mean, error, found


def meter(problem: Problem, policy: Policy, scenario_set: ScenarioSet) -> Meter:
    goal = problem.goal
    if isinstance(goal, FirmEnergy):
        return FirmEnergyMeter(problem, goal, scenario_set)
    assert isinstance(goal, Reliable)
    return ReliabilityMeter(problem, goal, scenario_set)
