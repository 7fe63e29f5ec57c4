"""Cuts for a year that repeats, and the bound that they give where it is discounted."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.passes import Passes, Paths
from reservoir_cli.engines.lp.cuts.training import Limits, Training
from reservoir_cli.engines.lp.program import Scaled
from reservoir_cli.engines.lp.solvers import solve_linear
from reservoir_cli.engines.lp.support import MAY_SINK
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.memory import licence_of
from reservoir_cli.model.problem import Problem

_FIRST_TRIALS = 6
_TRIAL_GROWTH = 1.25
_SPREAD_EVERY = 3
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill a range evenly, however many are taken


def trials_by_sweep(limits: Limits) -> list[int]:
    """How many states get a cut in each season. Early sweeps are rough, and need few."""
    growth = max(_TRIAL_GROWTH, (limits.cuts / _FIRST_TRIALS) ** 0.1)
    factors = growth ** np.minimum(np.arange(limits.iterations), 100)
    return [min(round(_FIRST_TRIALS * factor), limits.cuts) for factor in factors]


def _spans(problem: Problem, flow: Floats) -> Floats:
    """(2, storages and slots): where these lie, if no node lets out more than its `flow`."""
    memory, high = problem.memory, np.zeros(len(problem.memory))
    for reach in memory.reaches:
        high[reach.slots] = flow[reach.node]
    high[list(memory.ramps.values())] = flow[list(memory.ramps)]
    high[list(memory.licences.values())] = [licence_of(problem, d).volume for d in memory.licences]
    return np.hstack([problem.spans[:, problem.storing], [0 * high, high]])


def _spread_trials(passes: Passes, count: int) -> Floats:
    """(count, seasons, state). Simulation seldom reaches the droughts that set the value of water.
    So these are spread over all storages, more densely near the bottom."""
    problem, plan = passes.problem, passes.plan
    low, high = _spans(problem, 2 * np.maximum(problem.inflows.typical, 0.0) @ problem.reaches)
    # The storages move together, and so do the inflows. Each slot has a pace of its own.
    pace = np.append(
        np.ones(len(problem.storing)), np.sqrt(2.5 + np.arange(len(problem.memory) + 1))
    )
    shares = (0.5 + _GOLDEN * np.arange(count)[:, None, None] * pace) % 1
    stocks = np.repeat(low + np.square(shares[..., :-1]) * (high - low), len(passes.seasons), 1)
    return np.dstack([stocks, (0.1 + 2 * np.square(shares[..., -1:])) * np.roll(plan.usual, -1, 0)])


def train_cyclic(passes: Passes, limits: Limits, context: Context, proves: bool) -> Training:
    """Relative value iteration on cuts. Each sweep adds a cycle to the horizon, so its cuts replace
    the last sweep's. It stops when, with all its cuts, a sweep hardly changes a cycle's gain."""
    random, sizes = context.random(), trials_by_sweep(limits)
    trials = np.empty((limits.cuts, len(passes.seasons), len(passes.start)))
    is_spread = np.arange(limits.cuts) % _SPREAD_EVERY == 0
    trials[is_spread] = _spread_trials(passes, int(is_spread.sum()))
    paths: Paths | None = None
    stopped, filled, violates = "limit", 0, False
    gains: list[float] = []
    _sweep(passes, trials[is_spread][:_FIRST_TRIALS])
    for sweep, size in enumerate(sizes):
        context.progress("sweeps", sum(sizes[:sweep]), sum(sizes))
        if len(new := filled + np.flatnonzero(~is_spread[filled:size])):
            after = paths and paths.take(np.arange(len(new)) % len(paths.state))
            paths = passes.forward(random, np.zeros(len(new), bool), after)
            trials[new], violates = paths.ends, bool(paths.violates.any())
        rises, filled = _sweep(passes, trials[:size]), size
        gains.append(float(np.median(rises)))
        near = limits.tolerance * abs(gains[-1]) + passes.rounding
        if sweep > 1 and size == sizes[-1] and np.ptp(gains[-3:]) <= near:
            stopped = "stall"
            break
    proves &= can_bound(passes.problem) and not violates
    bound = _endless_bound(passes, trials[:filled], limits, random) if proves else None
    return Training(np.array(gains), stopped, bound)


def _sweep(passes: Passes, trials: Floats) -> Floats:
    """Go back through one cycle, and return what it added to the values at its end."""
    last = len(passes.seasons) - 1
    for t in reversed(range(last)):
        _replace(passes, t, trials[:, t], passes.cuts_at(t, trials[:, t])[0])
    at, (found, after) = trials[:, last], passes.cuts_at(last, trials[:, last])
    before = np.nan_to_num(passes.cuts[last].lowest(at)[1], posinf=0.0)
    found[..., -1] -= after.mean()  # only differences matter, and the level would grow without end
    _replace(passes, last, at, found)
    return np.asarray(after - before)


def _replace(passes: Passes, t: int, states: Floats, cuts: Floats) -> None:
    passes.cuts[t].clear()
    passes.cuts[t].add(cuts)
    passes.cuts[t].keep(states, len(states))


def can_bound(problem: Problem) -> bool:
    return problem.time.discount < 1 and not problem.features.keys() & MAY_SINK


def _endless_bound(
    passes: Passes, trials: Floats, limits: Limits, random: np.random.Generator
) -> float | None:
    """The cuts' level is arbitrary. But if a sweep raises them nowhere by more than d, they lie
    above the true values once they are raised by d / (1 - a cycle's discount) (MacQueen 1966).

    Cuts that are added to true ones are true, so passes from the start then tighten the bound.
    """
    problem, last = passes.problem, len(passes.seasons) - 1
    discount = problem.time.discount
    most = problem.spans[1].sum() + np.maximum(passes.plan.extremes[1], 0.0).sum(axis=1).max()
    most = (most + np.nansum(problem.memory.initial)) * (1 + len(problem.memory))
    spans = _spans(problem, np.full(problem.size, most))
    for t in reversed(range(last)):
        _replace(passes, t, trials[:, t], passes.cuts_at(t, trials[:, t])[0])
    new, old = passes.cuts_at(last, trials[:, last])[0], passes.cuts[last]
    rise = max(_greatest_rise(own, old.of(k), spans) for k, own in enumerate(new))
    for t, cuts in enumerate(passes.cuts):
        cuts.table[0, :, -1] += discount ** (last - t) * rise / (1 - discount ** (last + 1))
    bounds, paths = [passes.start_value()], None
    for sweep in range(limits.iterations):
        # Paths go on for as long as the discount leaves them any weight, and then start again.
        is_spent = discount ** ((last + 1) * (sweep % 5 + 1)) < 0 or sweep % 5 == 0
        paths = passes.forward(
            random, np.zeros(max(len(trials) // 4, 1), bool), None if is_spent else paths
        )
        for t in (last, *reversed(range(last))):
            passes.improve(t, paths.ends[:, t])
        bounds.append(passes.start_value())
    return passes.bound(min(bounds))


def _greatest_rise(new: Floats, old: Floats, spans: Floats) -> float:
    """The most by which the least of the new cuts passes the least of the old, at any state."""
    from scipy import sparse

    found = -np.inf
    # One new cut alone gives a ceiling for each old one, which spares most of the programs.
    gaps = new[None] - old[:, None]
    ceilings = gaps[..., -1] + np.maximum(gaps[..., :-1] * spans[0], gaps[..., :-1] * spans[1]).sum(
        2
    )
    for k in np.argsort(-ceilings.min(axis=1)):
        if ceilings[k].min() <= found:
            break
        slope, intercept = (
            gaps[k, :, :-1] * (spans[1] - spans[0]),
            gaps[k, :, -1] + gaps[k, :, :-1] @ spans[0],
        )
        size, width = np.abs(slope).max(initial=0.0) or 1.0, slope.shape[1]
        program = Scaled.linear(
            sparse.csc_array(np.column_stack([-slope / size, np.ones(len(slope))])),
            np.full(len(slope), -np.inf),
            (intercept - intercept.min()) / size,
            np.append(np.zeros(width), -np.inf),
            np.append(np.ones(width), np.inf),
            np.append(np.zeros(width), -1.0),
        )
        solved = solve_linear(program)
        assert solved is not None
        # Any mixture of the new cuts gives a true ceiling, and the duals give the lowest.
        mix = np.abs(solved[1]) / np.abs(solved[1]).sum()
        found = max(found, float(mix @ intercept + np.maximum(mix @ slope, 0.0).sum()))
    return found
