"""The parametric rule's loop against pywr and plain Python, and the time that a search takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import Row, build, fastest, solver, timed
from benchmarks.peers import pywr_two_reservoirs, two_reservoirs
from benchmarks.plain_rule import plain_rule
from reservoir_cli.engines.search.parametric.rule import RulePolicy, Rules
from reservoir_cli.engines.search.parametric.search import Scorer, Search
from reservoir_cli.engines.search.parametric.tuning import PsoOptions, space_of
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Sampling, Scenarios
from reservoir_cli.model.yields import ReliableYield, target_of

_RULES = 20


def _rate(seconds: float) -> str:
    return f"{1 / seconds:,.0f} steps/s"


def _rule(problem: Problem, scenarios: Scenarios, a: float, b: float, target: float) -> Rules:
    search = Search(space_of(problem, PsoOptions()), scenarios)
    lines = {name: np.tile([x, 1 - x], (1, 2, 1)) for name, x in (("a", a), ("b", b))}
    return replace(search.rules(search.starts[:1]), target=np.array([target]), **lines)


def _step_seconds(problem: Problem, scenarios: Scenarios, rule: Rules) -> float:
    scorer, population = Scorer(problem, scenarios), rule.take([0] * _RULES)
    return fastest(lambda: scorer(population), 9) / (_RULES * scenarios.inflow[..., 0].size)


def _against_pywr() -> Row:
    problem = build(two_reservoirs(1, 400))
    problem = replace(problem, goal=ReliableYield(0.95, "years", (0,)))
    scenarios = problem.inflows.evaluation(problem.sampling, 0).all()
    # Keeping the upper reservoir as full as it can be is what pywr's costs ask for.
    rule = _rule(problem, scenarios, 0.0, 0.0, target_of(problem))
    runs = [pywr_two_reservoirs(scenarios.inflow) for _ in range(2)]
    policy = RulePolicy(problem, rule)
    storage = Simulator(policy.problem).run(policy, scenarios).flows.storage
    np.testing.assert_allclose(storage, runs[0][1], atol=1e-5)
    theirs = min(seconds for seconds, _ in runs) / len(scenarios.timeline)
    ours = _step_seconds(problem, scenarios, rule)
    what = "The rule on two reservoirs in series, one core, against pywr"
    return Row(what, _rate(ours), _rate(theirs), theirs / ours, 1000)


def _against_python() -> Row:
    problem = build("twin-yield")
    scenarios = problem.inflows.evaluation(Sampling(years=2000), 0).all()
    rule = _rule(problem, scenarios, 0.8, 0.9, 250.0)
    policy, inflow = RulePolicy(problem, rule), scenarios.inflow[0].tolist()
    demand, leaks = policy.problem.demands[0].amount[:12].tolist(), ((1, 0.01), (0, 0))

    def plain() -> list[tuple[float, float]]:
        return plain_rule(inflow, demand, [(0.8, 0.9)], (150, 300), (75, 150), leaks)[0]

    storage = Simulator(policy.problem).run(policy, scenarios).flows.storage[0]
    np.testing.assert_allclose(storage, plain(), atol=1e-6)
    ours, theirs = _step_seconds(problem, scenarios, rule), fastest(plain) / len(inflow)
    what = "The rule on the paper's leaking pair, one core, against a Python loop for that pair"
    return Row(what, _rate(ours), _rate(theirs), theirs / ours)


def _search(years: int, **options: float) -> Callable[[], object]:
    return solver(build("twin-yield"), "pso", years=years, **options)


def measure() -> Iterator[Row]:
    set_threads(1)
    try:
        yield _against_pywr()
        yield _against_python()
        one = fastest(_search(6000), 1, warm=False)
    finally:
        set_threads(None)
    every = fastest(_search(6000), 1, warm=False)
    what = "Five variables on 6,000 years, all cores against one"
    yield Row(what, timed(every), timed(one), one / every)
    long, short = (fastest(_search(years, generations=15), 2) for years in (6000, 1500))
    what = "Time of 15 generations, 6,000 years against 1,500"
    yield Row(what, timed(long), timed(short), long / short, at_most=4.4)
