"""What `risk-qp` takes in time and memory."""

from __future__ import annotations

from reservoir_cli.engines.risk.algebra import Program
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.sample import checking_size, probes, sample_size, searched_size
from reservoir_cli.evaluation.costs import drawing_seconds
from reservoir_cli.evaluation.method import Estimate
from reservoir_cli.model.problem import Problem


def estimate(problem: Problem, options: RiskOptions, program: Program) -> Estimate:
    count = sample_size(problem, options.scenarios)
    cells = count * problem.time.periods * problem.size
    rows = program.width + sum(len(row.centre) for row in program.positive)
    exposed = sum(len(columns) for columns, _ in program.exposures) if count > 1 else 0
    rank = min(exposed, count)
    rounds = options.max_rounds if program.approximated else 1
    plain = 1e-3 + 2e-5 * rows
    risky = plain + 3e-6 * rank * exposed + 4e-10 * rank**2 * exposed if rank else 0.0
    solves = (2 if options.settle else options.points) + (2 * rounds if problem.goal else 0)
    seconds = rounds * (3e-7 * cells + 2 * plain) + solves * risky
    memory = 150.0 * cells + 2e3 * rows + 150.0 * rank * exposed + 64.0 * options.points * rows
    if options.settle:
        more = _settling(problem, options, count)
        seconds, memory = seconds + more[0], memory + more[1]
    stored = 64.0 * options.points * problem.time.periods * problem.size
    size = f"{program.width:,} variables on {count:,} scenarios"
    return Estimate(seconds, memory, size, stored=stored)


def _settling(problem: Problem, options: RiskOptions, count: int) -> tuple[float, float]:
    periods, span = problem.time.periods, problem.time.periods * problem.size
    whole = checking_size(problem, options) if count == options.scenarios else count
    searched = searched_size(problem, options, whole)
    parameters = periods * (len(problem.storing) + len(problem.transfers))
    steps = (50 + 6 * options.points) * (2.2 if options.rule == "affine" else 1.0)
    steps, checks = (steps, 5 + 2 * options.points) if count > 1 else (4, 2)
    step = 3e-3 + 4e-4 * periods + 1.5e-7 * searched * span * probes(problem) + 1e-4 * parameters
    memory = 250.0 * whole * span + 40.0 * searched * (parameters + 4 * probes(problem) ** 2)
    return steps * step + checks * 2.5e-7 * whole * span + drawing_seconds(problem, whole), memory
