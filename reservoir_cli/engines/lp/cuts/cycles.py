"""Cuts for a year that repeats, and the bound that they give where it is discounted."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats, packed
from reservoir_cli.engines.lp.cuts.kernels import most_telling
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
_SPREAD_EVERY, _NEW_EVERY = 4, 3  # of the trials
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
    shares = np.square((0.5 + _GOLDEN * np.arange(count)[:, None, None] * pace) % 1)
    stocks = np.repeat(low + shares[..., :-1] * (high - low), len(passes.seasons), 1)
    return np.dstack([stocks, (0.1 + 2 * shares[..., -1:]) * np.roll(plan.usual, -1, 0)])


def train_cyclic(passes: Passes, limits: Limits, context: Context, proves: bool) -> Training:
    """Relative value iteration on cuts. Each sweep adds a cycle to the horizon, so its cuts replace
    the last sweep's. It stops when, with all its cuts, a sweep hardly changes a cycle's gain.

    A policy strays to where its cuts are poor. So each sweep also tries the states of one more
    simulated cycle, and hands on those at which a cut mattered most.
    """
    random, sizes = context.random(), trials_by_sweep(limits)
    spread = _spread_trials(passes, -(-limits.cuts // _SPREAD_EVERY))
    kept, paths, stopped = spread[:0], None, "limit"
    gains: list[float] = []
    _sweep(passes, spread[:_FIRST_TRIALS], 0, 0)
    for sweep, size in enumerate(sizes):
        context.progress("sweeps", sum(sizes[:sweep]), sum(sizes))
        fixed, count = spread[: -(-size // _SPREAD_EVERY)], -(-size // _NEW_EVERY)
        after = paths and _next_starts(passes, paths, count, random)
        paths = passes.forward(random, np.zeros(count, bool), after)
        trials = np.concatenate([fixed, kept, paths.ends])
        room = min(max(size - len(fixed) - count, 0), len(trials) - len(fixed))
        rises, kept = _sweep(passes, trials, len(fixed), room)
        gains.append(float(np.median(rises)))
        near = limits.tolerance * abs(gains[-1]) + passes.rounding
        if sweep > 1 and size == sizes[-1] and np.ptp(gains[-3:]) <= near:
            stopped = "stall"
            break
    assert paths is not None
    proves &= can_bound(passes.problem) and not paths.violates.any()
    bound = _endless_bound(passes, trials, limits) if proves else None
    return Training(np.array(gains), stopped, bound)


def _next_starts(passes: Passes, paths: Paths, count: int, random: np.random.Generator) -> Paths:
    """Half of the paths go on for good. The others move up a place each year, and the first start
    again, so that the years after the problem's own start have their cuts too."""
    place, fresh = np.arange(count), -(-count // 16)
    after = paths.take((place - fresh * (2 * place < count)) % len(paths.state))
    after.ends[:fresh, -1] = passes.start
    after.state[:fresh] = random.choice(
        len(passes.chain.states), fresh, p=passes.chain.initial_state
    )
    return after


def _sweep(passes: Passes, trials: Floats, fixed: int, room: int) -> tuple[Floats, Floats]:
    """Go back through one cycle. Returns what it added to the values at its end, and so many of the
    trials, after the `fixed` ones, as there is `room` for."""
    last, kept = len(passes.seasons) - 1, np.empty((room, *trials.shape[1:]))
    for t in (*reversed(range(last)), last):
        at = packed(trials[:, t])
        found, after = passes.cuts_at(t, at)
        kept[:, t] = at[most_telling(found, at, fixed, room)]
        if t == last:  # only differences matter, and the level would grow without end
            rises = after - np.nan_to_num(passes.cuts[t].lowest(at)[1], posinf=0.0)
            found[..., -1] -= after.mean()
        _replace(passes, t, at, found)
    return rises, kept


def _replace(passes: Passes, t: int, states: Floats, cuts: Floats) -> None:
    passes.cuts[t].clear()
    passes.cuts[t].add(cuts)
    passes.cuts[t].keep(states, len(states))


def can_bound(problem: Problem) -> bool:
    return problem.time.discount < 1 and not problem.features.keys() & MAY_SINK


def _endless_bound(passes: Passes, trials: Floats, limits: Limits) -> float | None:
    """The cuts' level is arbitrary. But if a sweep raises them nowhere by more than d, they lie
    above the true values once they are raised by d / (1 - a cycle's discount) (MacQueen 1966).

    That is tight only once the cuts have settled, so these sweeps keep to the same trials.
    """
    problem, last, discount = passes.problem, len(passes.seasons) - 1, passes.problem.time.discount
    most = problem.spans[1].sum() + np.maximum(passes.plan.extremes[1], 0.0).sum(axis=1).max()
    most = (most + np.nansum(problem.memory.initial)) * (1 + len(problem.memory))
    spans, bounds = _spans(problem, np.full(problem.size, most)), [np.inf]
    for _ in range(limits.iterations):
        for t in reversed(range(last)):
            _replace(passes, t, trials[:, t], passes.cuts_at(t, trials[:, t])[0])
        (new, after), old = passes.cuts_at(last, trials[:, last]), passes.cuts[last]
        rise = max(_greatest_rise(own, old.of(k), spans) for k, own in enumerate(new))
        bounds.append(passes.start_value() + discount**last * rise / (1 - discount ** (last + 1)))
        new[..., -1] -= after.mean()
        _replace(passes, last, trials[:, last], new)
        if min(bounds[:-3], default=np.inf) - min(bounds) <= limits.tolerance * abs(bounds[-1]):
            break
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
