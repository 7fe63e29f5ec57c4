"""What the programs cost, for the methods' estimates and for choosing a bound."""

from __future__ import annotations

import numpy as np

from reservoir_cli.engines.inflow_state import ChainOptions, chain_shape
from reservoir_cli.engines.lp.cuts.options import SDDPOptions
from reservoir_cli.engines.lp.cuts.training import Limits
from reservoir_cli.engines.lp.support import CONVEX, KINKED
from reservoir_cli.evaluation.method import Estimate
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Penalty, Problem

_PATIENCE = 60.0  # seconds on one core that the default limits of SDDP may take


def program_size(problem: Problem) -> tuple[int, int]:
    """About how many rows and columns one period has."""
    curved = sum(
        isinstance(term.function, Penalty) and term.function.exponent > 1 for term in problem.terms
    )
    turbines = [r.turbine for r in problem.reservoirs if r.turbine]
    heads = sum(not t.productivity.is_constant for t in turbines)
    rows = problem.size + len(problem.terms) + len(problem.links) + heads
    works = len(problem.memory) + len(problem.transfers)
    rows += works + 3 * sum(reservoir.is_regulated for reservoir in problem.reservoirs)
    return rows, 2 * works + 3 * problem.size + len(turbines) + 2 * len(
        problem.terms
    ) + 60 * curved + heads


def _width(problem: Problem) -> int:
    return problem.size + len(problem.links) + len(problem.transfers) + len(problem.memory) // 2


def decisions_to_evaluate(problem: Problem) -> tuple[float, float]:
    """How many distinct decisions an evaluation asks for, and in how many calls."""
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    periods, batch = len(scenario_set.timeline), scenario_set.batch_size(problem.size)
    decisions = scenario_set.count * (
        min(periods, 1.5) if scenario_set.kind == "exact" else periods
    )
    return float(decisions), float(periods * -(-scenario_set.count // batch))


def tree_cost(problem: Problem, options: ChainOptions) -> Estimate:
    if isinstance(problem.inflows, Markov):
        nodes = float(problem.inflows.tree_sizes().sum())
    else:
        branches = chain_shape(problem, options)[1]
        depth = np.arange(1, problem.time.periods + 1)
        nodes = float(np.exp(np.minimum(depth * np.log(branches), 400)).sum())
    cells = min(nodes, 1e150) * (_width(problem) + 1)
    rounds = 10 if problem.features.keys() & {uses.curved_losses, *KINKED} else 1
    if uses.curved_penalties in problem.features:  # its chords settle slowly on a large tree
        rounds = max(rounds, int(min(nodes / 1000, 30)))
    count = f"{nodes:,.0f}" if nodes < 1e15 else f"over 1e{np.log10(nodes):.0f}"
    return Estimate(rounds * 4e-6 * cells**1.3, 6000 * cells, f"a scenario tree of {count} nodes")


def foresight_cost(problem: Problem, max_rounds: int) -> Estimate:
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    length = len(scenario_set.timeline)
    cells, rows = length * _width(problem), length * program_size(problem)[0]
    if CONVEX.bounds(problem):  # a cycle's bound takes another, and kinks may take more
        programs = 1.5 ** (problem.time.cyclic + bool(problem.features.keys() & KINKED))
    else:  # successive programs, of which a small problem needs few
        programs = min(0.9 * (length * len(problem.storing)) ** 0.38, 5, max_rounds)
    each = 3.5e-5 if uses.curved_penalties in problem.features else 2.7e-5
    return Estimate(
        scenario_set.count * max(programs, 1) * each * rows * max(1, rows / 1000) ** 0.3,
        cells * (8000 + 64 * scenario_set.count),
        f"{scenario_set.count:,} scenarios of {length:,} periods",
        stored=24.0 * cells * scenario_set.count,
    )


def seconds_per_path(problem: Problem, options: SDDPOptions) -> float:
    """To go forward once, and to solve every outcome on the way back."""
    rows, columns = program_size(problem)
    solves = problem.time.periods * (chain_shape(problem, options)[2] + 1)
    return solves * (3e-5 + 1e-7 * columns + 1e-6 * rows * len(problem.storing) ** 0.5)


def limits_of(problem: Problem, options: SDDPOptions) -> Limits:
    paths = _PATIENCE / seconds_per_path(problem, options)
    if problem.time.cyclic:
        iterations = options.max_iterations or 20
        cuts = options.max_cuts or int(np.clip(paths / 14, 15, 60))
    else:
        iterations = options.max_iterations or int(np.clip(paths, 50, 1000))
        cuts = options.max_cuts or 300
    return Limits(iterations, cuts, options.tolerance)
