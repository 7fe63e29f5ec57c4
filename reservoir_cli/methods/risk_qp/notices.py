"""Notices of where a promise is not to be trusted."""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.inflow_state import record_years
from reservoir_cli.engines.risk.network import Network, goal_of
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.risk import KEPT
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.model.problem import Problem

_FEW_YEARS = 10
_OFTEN = 0.25
_DOUBTFUL = 0.03


def remark_on_sample(
    problem: Problem, options: RiskOptions, sample: Sample, context: Context
) -> None:
    if sample.listed or problem.inflows.is_certain:
        return
    count, remedy = len(sample.weight), "raise the option scenarios"
    if record_years(problem) is not None:
        remedy = "fit a generator with `reso inflows --fit`"
    highest = max((limit.reliability for limit in goal_of(problem).limits), default=0.0)
    vouched = math.floor(1e4 * count / (count + 1)) / 1e4
    if count < _FEW_YEARS:
        context.notice(f"a sample of {count} is small, so the variances are rough; {remedy}")
    elif (options.settle or options.quantiles == "empirical") and highest > count / (count + 1):
        context.notice(
            f"{count} scenarios can vouch for a reliability of {vouched:g} at most, "
            f"not {highest:g}; {remedy}"
        )


def remark_on_single_point(problem: Problem, options: RiskOptions, context: Context) -> None:
    if problem.goal:
        kind = "schedule" if options.rule == "fixed" else "rule"
        context.notice(
            f"no {kind} was found with less variance than the one with the greatest mean, so the "
            "frontier is a single point"
        )


def remark_on_doubt(problem: Problem, doubt: float, context: Context) -> None:
    if problem.goal and doubt > _DOUBTFUL:
        context.notice(
            "a few scenarios cause much of the variance, so the promised deviation has a standard "
            f"error of {doubt:.0%}, and may be too low; more scenarios would tell it better"
        )


def remark_on_ends(
    problem: Problem, sample: Sample, schedules: list[Schedule], context: Context
) -> None:
    """The model takes the scatter of the storage as given, though near a crest or a limit the
    schedule changes it. That can outweigh all the variance that the frontier trades."""
    simulator = Simulator(problem)
    totals = np.column_stack([simulator.run(schedules[k], sample.scenarios).total for k in (0, -1)])
    safest, richest = sample.deviation(totals - sample.mean(totals))
    if safest > richest * (1 + 1e-6):
        context.notice(
            f"when simulated, the first point of the frontier has a deviation of {safest:.3g} and "
            f"the last only {richest:.3g}: the linear model misestimates which is safer here"
        )


def remark_on_limits(network: Network, y: Floats, context: Context) -> None:
    problem, weight = network.problem, network.program.sample.weight
    overruled, slack = np.zeros(len(weight), bool), 100 * KEPT * problem.volume_scale
    for i in problem.storing:
        reservoir, end = problem.reservoirs[i], network.nodes[i].end
        storage = end.at(y) + end.noise
        low, high = reservoir.low[network.rows] - slack, reservoir.high[network.rows] + slack
        overruled |= ((storage < low) | (storage > high)).any(axis=1)
    if (chance := weight[overruled].sum()) > _OFTEN:
        context.notice(
            f"in {chance:.0%} of scenarios a full or an empty reservoir "
            "overrules the schedule, which "
            "its promised mean and deviation leave out; chance limits make that rarer"
        )
