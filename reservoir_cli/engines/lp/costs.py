"""What the programs cost, for the methods' estimates and for choosing a bound."""

from __future__ import annotations

import math

import numpy as np

from reservoir_cli.engines.inflow_state import ChainOptions, chain_shape
from reservoir_cli.engines.lp.batches import seconds_per_solve
from reservoir_cli.engines.lp.cuts.cycles import trials_by_sweep
from reservoir_cli.engines.lp.cuts.options import SDDPOptions
from reservoir_cli.engines.lp.cuts.training import Limits
from reservoir_cli.engines.lp.support import CONVEX, KINKED
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL, calls_to_evaluate, distinct_share
from reservoir_cli.evaluation.method import Estimate
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.par import Par
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem

_PATIENCE = 30.0  # seconds on one core that the default limits of SDDP may take
_LAGGED_OUTCOMES = 16


def program_size(problem: Problem) -> tuple[int, int]:
    """About how many rows and columns one period has in the compiled simplex."""
    turbines = [r.turbine for r in problem.reservoirs if r.turbine]
    heads = sum(not t.productivity.is_constant for t in turbines)
    works = len(problem.memory) + len(problem.transfers)
    rows = problem.size + len(problem.terms) + len(problem.links) + heads + works
    rows += 3 * sum(reservoir.is_regulated for reservoir in problem.reservoirs)
    columns = 2 * works + 5 * problem.size + len(turbines) + 2 * len(problem.terms) + heads
    if (power := problem.power) is not None:
        return rows + len(power.balances) + len(power.groups), columns + len(power.columns)
    return rows, columns


def _width(problem: Problem) -> int:
    works = len(problem.links) + len(problem.transfers) + len(problem.memory) // 2
    pieces = sum(c.widths.shape[1] for c in problem.power.columns) if problem.power else 0
    return problem.size + works + pieces // 16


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


def relaxation_cost(problem: Problem) -> Estimate:
    """Of one program for each of the evaluation's scenarios."""
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    length = len(scenario_set.timeline)
    rows = length * program_size(problem)[0]
    each = 3.5e-5 if uses.curved_penalties in problem.features else 2.7e-5
    # Measured: the simplex takes more steps, the more lakes the water passes on its way.
    passed = problem.reaches[np.ix_(problem.storing, problem.storing)].sum()
    each *= max(1.0, min(passed / max(len(problem.storing), 1), length) / 3) ** 1.2
    return Estimate(
        scenario_set.count * each * rows * max(1, rows / 1000) ** 0.3,
        8000.0 * length * _width(problem),
        f"{scenario_set.count:,} scenarios of {length:,} periods",
    )


def foresight_cost(problem: Problem, max_rounds: int) -> Estimate:
    scenario_set = problem.inflows.evaluation(problem.sampling, 0)
    length = len(scenario_set.timeline)
    cells, once = length * _width(problem), relaxation_cost(problem)
    if CONVEX.bounds(problem):  # a cycle's bound takes another, and kinks may take more
        programs = 1.5 ** (problem.time.cyclic + bool(problem.features.keys() & KINKED))
    else:  # successive programs, of which a small problem needs few
        programs = min(0.9 * (length * len(problem.storing)) ** 0.38, 5, max_rounds)
    return Estimate(
        max(programs, 1) * once.seconds,
        once.bytes + 64 * cells * scenario_set.count,
        once.size,
        stored=24.0 * cells * scenario_set.count,
    )


def is_lagged(problem: Problem, options: SDDPOptions) -> bool:
    """Whether the last inflow is part of SDDP's state."""
    if options.inflow_state is not None:
        return options.inflow_state == "last"
    is_classed = options.classes or options.drought_levels
    model = problem.inflows
    return (
        isinstance(model, Par) and bool(model.statistics.autocorrelation.any()) and not is_classed
    )


def outcomes_to_solve(problem: Problem, options: SDDPOptions) -> int:
    """In each period of a backward pass."""
    if is_lagged(problem, options):
        return options.points or _LAGGED_OUTCOMES
    return chain_shape(problem, options)[2]


def seconds_per_path(problem: Problem, options: SDDPOptions) -> float:
    """To go forward once, and to solve every outcome on the way back."""
    size, outcomes = program_size(problem), outcomes_to_solve(problem, options)
    warm, cold = seconds_per_solve(*size, True), seconds_per_solve(*size, False)
    return problem.time.periods * (outcomes * (warm + 4e-7) + 1.5 * cold)


def limits_of(problem: Problem, options: SDDPOptions) -> Limits:
    paths = _PATIENCE / seconds_per_path(problem, options)
    if problem.time.cyclic:
        iterations = options.max_iterations or 20
        cuts = options.max_cuts or int(np.clip(paths / 30, 24, 150))
    else:
        iterations = options.max_iterations or int(np.clip(paths, 50, 3000))
        cuts = options.max_cuts or 1000
    return Limits(iterations, cuts, options.tolerance)


def sddp_cost(problem: Problem, options: SDDPOptions) -> Estimate:
    limits, time = limits_of(problem, options), problem.time
    rows, columns = program_size(problem)
    lagged, outcomes = is_lagged(problem, options), outcomes_to_solve(problem, options)
    state = len(problem.storing) + len(problem.memory)
    state += lagged * int(problem.inflows.sites.sum())
    # Measured: a finite horizon settles later with each reservoir, period and outcome.
    paths = min(limits.iterations, int(30 + state * time.periods * min(outcomes, 60) ** 0.9))
    rounds = 8 * math.log2(1 + paths / 8) + paths / 32
    if time.cyclic:  # measured: the sweeps cost about half of what their trial states suggest
        paths, rounds = sum(trials_by_sweep(limits)) // 2, limits.iterations
    states = 1 if lagged else chain_shape(problem, options)[0]
    calls = calls_to_evaluate(problem)
    cuts, outlooks = min(limits.cuts, paths), states if outcomes > 3 * states else outcomes
    deciding = 1e-6 + seconds_per_solve(rows, columns, False)
    programs = 2 * time.periods * max(time.cases - 1, 1) + min(len(time.dates), calls)
    building = programs * (2e-3 + 1.5e-4 * rows) + 6e-4 * rounds * time.periods
    memory = time.periods * (24 * outlooks * cuts * (state + 1) + 16 * paths * state)
    return Estimate(
        paths * seconds_per_path(problem, options) + building,
        memory + programs * (1e4 + 500 * columns) + 32.0 * rows * columns,
        f"{paths * time.periods * (outcomes + 1):,} programs of about {rows:,} rows",
        per_decision=distinct_share(problem) * deciding,
        per_call=2 * SECONDS_PER_CALL,
        stored=4.0 * time.periods * outlooks * cuts * (state + 1),  # half of the cuts stay
    )
