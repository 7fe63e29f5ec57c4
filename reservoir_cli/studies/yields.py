"""The yield of a storage at a reliability, and the storage for a yield."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.engines.search.optimiser import bisect
from reservoir_cli.engines.search.parametric.parameters import mean_inflow
from reservoir_cli.engines.search.parametric.rule import RulePolicy, Rules
from reservoir_cli.engines.search.parametric.search import Scorer
from reservoir_cli.engines.search.parametric.tuning import PsoOptions, find_rule, with_margin
from reservoir_cli.engines.search.targets import unreliable
from reservoir_cli.engines.search.training import training_scenarios, warn_if_short
from reservoir_cli.errors import InfeasibleError, InputError, suggest
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.experiments.config import Config
from reservoir_cli.experiments.suitability import Limits, require_fit
from reservoir_cli.inflows.checks import fit_warnings
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import LEAVES, Problem, Reservoir
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet
from reservoir_cli.model.yields import Reliable, ReliableYield, periods_in_year, years_in
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Document
from reservoir_cli.spec.quantities import FLOW, Quantities
from reservoir_cli.studies.intervals import doubt_of

USUAL_RELIABILITY = 0.95
_SMALLEST, _LARGEST = 1e-9, 1e6  # factors on a storage


@dataclass(frozen=True)
class Question:
    reliability: str | None = None  # None is the file's, or else the usual one
    basis: str | None = None
    demands: Sequence[str] = ()
    target: str | None = None  # a volume a year, or a rate; None asks for the yield
    reservoir: str | None = None  # the one to resize; None is all in proportion
    repeat: bool = False


@dataclass(frozen=True)
class Answer:
    problem: Problem  # with the storage that the answer has
    goal: ReliableYield
    target: float
    inflow: float  # a year
    years: float
    reached: float  # on the inflows that gave the answer
    checked: dict[str, Any] | None  # the goal's metrics on other inflows, where there are any
    # Of the yield, or of the storage for it; an end is None where no storage is enough.
    interval: tuple[float, float | None] | None = None


def _posed(config: Config, question: Question) -> Config:
    """With the goal `yield` and, if there is no demand, a steady one on the last reservoirs."""
    problem = config.define().problem
    stated = problem.goal if isinstance(problem.goal, Reliable) else None
    scaled = stated.demands if isinstance(stated, ReliableYield) else ()
    goal = {
        "kind": "yield",
        "measure": "target",
        "reliability": question.reliability
        or (stated.reliability if stated else USUAL_RELIABILITY),
        "basis": question.basis or (stated.basis if stated else "years"),
        "demands": list(question.demands) or [problem.demands[d].name for d in scaled] or None,
    }
    settings: dict[str, Any] = {"goal": goal}
    if not problem.demands:
        # A river that only fills an off-stream lake is no part of that lake's yield.
        ends = [r for r in problem.reservoirs if r.to == LEAVES]
        intakes = {problem.names[t.source] for t in problem.transfers}
        outlets = [r.name for r in ends if r.stores or r.name not in intakes]
        outlets = outlets or [r.name for r in ends]
        is_dated = problem.units.volume and problem.time.step
        amount = f"1 {problem.units.volume}/day" if is_dated and problem.time.step != "year" else 1
        settings["demands"] = {"yield": {"from": outlets, "amount": amount}}
    return config.with_settings(settings, ("reso yield", None))


def _annual_volume(problem: Problem, written: str) -> float:
    report, year = (
        Report(Document({}, "--target", Path())),
        Time(1, cyclic=True, step="year", month=problem.time.month),
    )
    volume = float(Quantities(report, year, problem.units).by_row(written, FLOW, ())[0])
    report.finish()
    if volume <= 0:
        raise InputError("--target must be above 0; give a volume a year, or a rate")
    return volume


def _twice(problem: Problem, scenarios: Scenarios) -> Scenarios:
    """The whole years of a record, and then the same again."""
    line, whole = scenarios.timeline, scenarios.timeline.year >= 0
    if problem.inflows.model != "record" or not problem.time.cyclic or not whole.any():
        raise InputError("--repeat needs a record of a year or more, and a cyclic horizon")
    index = np.tile(np.flatnonzero(whole), 2)
    year = np.concatenate([line.year[whole], line.year[whole] + line.year.max() + 1])
    twice = Timeline(line.season[index], line.row[:, index], year)
    return Scenarios(twice, scenarios.inflow[:, index], scenarios.weight)


def _extended(curve: Curve | None) -> Curve | None:
    if curve is None or curve.knots < 2:
        return curve
    last = np.maximum(curve.slope[:, -2:-1], 0)
    return replace(curve, slope=np.hstack([curve.slope[:, :-1], last]))


def _dead_storage(problem: Problem, i: int) -> float:
    """What lies below the minimum, or below an intake's sill."""
    return max([problem.reservoirs[i].span[0], *(d.sills.get(i, 0.0) for d in problem.demands)])


def resized(problem: Problem, chosen: Sequence[int], factor: float) -> Problem:
    """Their storage above the dead storage, times `factor`. Every storage that governs them moves
    with it. The valley, its leaks and its intakes stay as they are."""

    def moved(i: int, storage: Any) -> Any:
        above = np.maximum(storage - _dead_storage(problem, i), 0)
        return storage + (factor - 1) * above

    def node(i: int, own: Reservoir) -> Reservoir:
        curves = {name: getattr(own, name) for name in ("spillway", "min_curve", "max_curve")}
        changes: dict[str, Any] = {
            name: c and Curve.through(moved(i, c.x), c.y) for name, c in curves.items()
        }
        changes |= {name: moved(i, getattr(own, name)) for name in ("low", "high", "required")}
        return replace(
            own,
            capacity=float(moved(i, own.capacity)),
            initial=float(moved(i, own.initial)),
            area=_extended(own.area),
            leakage=_extended(own.leakage),
            guide=own.guide and replace(own.guide, storage=moved(i, own.guide.storage)),
            **changes,
        )

    nodes = (node(i, r) if i in chosen else r for i, r in enumerate(problem.reservoirs))
    return replace(problem, reservoirs=tuple(nodes))


def _resizable(problem: Problem, name: str | None) -> list[int]:
    if name is not None and name not in problem.names:
        raise InputError(f"--reservoir: unknown '{name}'; {suggest(name, problem.names)}")
    sizes = [
        r.name == (name or r.name) and r.span[1] > _dead_storage(problem, i)
        for i, r in enumerate(problem.reservoirs)
    ]
    if not any(sizes):
        raise InputError("there is no storage to resize; give a reservoir any capacity above 0")
    return np.flatnonzero(sizes).tolist()


def _least_storage(
    problem: Problem, chosen: list[int], rule: Rules, scenarios: Scenarios, precision: float = 1e-8
) -> tuple[float, Problem]:
    sized = partial(resized, problem, chosen)

    def is_enough(factor: float) -> bool:
        return not Scorer(sized(factor), scenarios)(rule).excess[0]

    low, high = _SMALLEST, 1.0
    if is_enough(low):
        return low, sized(low)
    while not is_enough(high):
        low, high = high, 2 * high
        if high > _LARGEST:
            raise InfeasibleError(
                "infeasible: no storage gives this yield at this reliability; lower either, or "
                "look at the losses, the release limits, the licences, the transfers and "
                "what is in "
                "store or in transit at the start"
            )
    high = bisect(is_enough, high, low, precision)
    return high, sized(high)


def _storage_for(
    problem: Problem,
    target: float,
    chosen: list[int],
    scenarios: Scenarios,
    options: PsoOptions,
    context: Context,
) -> tuple[Problem, Rules]:
    """Size for the space rule; then tune the rule to that size, and size again."""

    def rule_for(sized: Problem, options: PsoOptions) -> Rules:
        return replace(
            find_rule(sized, scenarios, options, context).rule, target=np.array([target])
        )

    rule = rule_for(problem, options.model_copy(update={"form": "space"}))
    factor, sized = _least_storage(problem, chosen, rule, scenarios)
    if len(problem.storing) > 1 and options.form != "space":
        tuned = rule_for(sized, options)
        smaller, better = _least_storage(problem, chosen, tuned, scenarios)
        if smaller < factor or options.form == "symmetric":
            return better, tuned
    return sized, rule


def _yield_on(problem: Problem, rule: Rules, scenarios: Scenarios) -> float:
    scorer = Scorer(problem, scenarios)

    def is_kept(target: float) -> bool:
        return not scorer(replace(rule, target=np.array([target]))).excess[0]

    low = high = float(rule.target[0])
    while is_kept(high) and high < _LARGEST * rule.target[0]:
        low, high = high, 1.4 * high
    while low == high or not is_kept(low):
        if (low := low / 1.4) < 1e-3 * rule.target[0]:
            return 0.0
    return bisect(is_kept, low, high, 0.005)


def _storage_on(problem: Problem, chosen: list[int], rule: Rules, scenarios: Scenarios) -> float:
    """As a share of the problem's own."""
    try:
        return _least_storage(problem, chosen, rule, scenarios, 0.01)[0]
    except InfeasibleError:
        return np.inf


def answer(
    config: Config, question: Question, changes: Mapping[str, Any], context: Context
) -> Answer:
    job = _posed(config, question).job("pso", changes)
    problem, options = job.definition.problem, job.options
    assert isinstance(options, PsoOptions)
    for notice in job.definition.notices:
        context.notice(notice)
    require_fit(job, Limits())
    for warning in fit_warnings(problem.inflows, problem.names):
        context.notice(warning)
    scenario_set = training_scenarios(problem, options, context)
    warn_if_short(problem, scenario_set, context)
    scenarios, goal = scenario_set.all(), problem.goal
    assert isinstance(goal, ReliableYield)
    run, years = years_in(problem.time, scenario_set.timeline), scenario_set.count
    inflow = float(mean_inflow(scenarios).sum()) * periods_in_year(problem.time)
    doubt = None
    if scenario_set.kind != "exact":
        is_record = isinstance(problem.inflows, Record) and options.train_on == "training"
        doubt = doubt_of(
            problem, problem.inflows.training(0, 0) if is_record else scenarios, context
        )
    as_run = partial(_twice, problem) if question.repeat else lambda own: own
    scenarios = as_run(scenarios)
    strict = with_margin(problem, scenario_set, options.confidence)
    if question.target is None:
        rule = find_rule(strict, scenarios, options, context).rule
    else:
        target, chosen = (
            _annual_volume(problem, question.target),
            _resizable(problem, question.reservoir),
        )
        scaled = (problem.demands[d] for d in goal.demands)
        consumed = min(demand.used_up / (1 - demand.loss) for demand in scaled)
        if problem.time.cyclic and target * consumed * goal.reliability > inflow:
            raise InfeasibleError(
                f"infeasible: no storage sustains {target:g} a year from a mean inflow of "
                f"{inflow:.6g}{', with the losses on the way' * (consumed > 1)}; lower --target"
            )
        strict, rule = _storage_for(strict, target, chosen, scenarios, options, context)
    problem, target = replace(strict, goal=goal), float(rule.target[0])
    policy = RulePolicy(problem, rule)
    own = evaluate(problem, policy, ScenarioSet.of(scenario_set.kind, scenarios))
    reached = own.metrics["goal"]["reliability"]
    if reached < goal.reliability - 1e-9:
        raise unreliable(problem, reached, "the best rule found")
    if own.first_violation:
        context.notice(f"the rule violates a hard limit, first {own.first_violation}")
    drawn = problem.initial.sum() - own.metrics["end_storage"]
    supplied = target * years_in(problem.time, scenarios.timeline)
    if problem.time.cyclic and drawn > 0.02 * supplied:
        remedy = "start emptier" if question.repeat else "add --repeat"
        remedy = remedy if problem.inflows.model == "record" else "raise evaluation.years"
        context.notice(
            f"{drawn / supplied:.0%} of this yield is the water stored at the start; {remedy}"
        )
    evaluated = problem.inflows.evaluation(problem.sampling, context.seed)
    is_other = not np.array_equal(evaluated.batch(0, 1).inflow, scenario_set.batch(0, 1).inflow)
    checked = evaluate(problem, policy, evaluated).metrics["goal"] if is_other else None
    interval = None
    if doubt is not None and question.target is None:
        interval = doubt.interval(target, lambda own: _yield_on(strict, rule, as_run(own)), context)
    elif doubt is not None:  # only the storage that was resized is in doubt
        active = sum(problem.reservoirs[i].capacity - _dead_storage(problem, i) for i in chosen)
        rest = sum(reservoir.capacity for reservoir in problem.reservoirs) - active
        ends = doubt.interval(
            active, lambda own: _storage_on(strict, chosen, rule, as_run(own)), context
        )
        if ends is not None and active > 1e-7 * target:
            interval = rest + ends[0], ends[1] and rest + ends[1]
    return Answer(problem, goal, target, inflow, years * run, reached, checked, interval)
