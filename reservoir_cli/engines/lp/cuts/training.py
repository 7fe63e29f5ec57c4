"""How long the passes go on: over a finite horizon, and round a cycle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.passes import Passes, Path
from reservoir_cli.engines.lp.cuts.planes import Cuts
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.evaluation.method import Context
from reservoir_cli.model.memory import licence_of
from reservoir_cli.model.problem import Problem

_FIRST_CHECK = 10
_CHECK_GROWTH = 1.4
_SELECT_EVERY = 25
_MOST_TOGETHER = 6
_FIRST_TRIALS = 6
_TRIAL_GROWTH = 1.25
_SPREAD_EVERY = 3
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill a range evenly, however many are taken


@dataclass(frozen=True)
class Limits:
    iterations: int
    cuts: int
    tolerance: float


@dataclass(frozen=True)
class Training:
    estimates: Floats  # after each iteration: the value from the start, or the gain of a cycle
    stopped: str  # gap, stall or limit
    violates: bool = False  # the last paths violated a hard limit


def train_finite(
    passes: Passes,
    limits: Limits,
    context: Context,
    policy: CutPolicy | None = None,
    achieved: Callable[[], float] | None = None,
) -> Training:
    """At checks that grow apart, stop if `achieved`, the policy's exact value, is within the
    tolerance of the estimate; or if the estimate has all but stopped falling since the last."""
    random, stopped = context.random(), "limit"
    passes.backward(np.tile(passes.start, (1, len(passes.seasons), 1)))
    paths: list[Path] = []
    estimates: list[float] = []
    done, check, checked, selected = 0, _FIRST_CHECK, 1, 0
    while done < limits.iterations:
        # Once the cuts are fair, paths go back several at a time, which spares calls to Python.
        count = min(1 + done // _FIRST_CHECK, _MOST_TOGETHER, min(check, limits.iterations) - done)
        if policy is not None:
            policy.use(passes.all_cuts())
        # A gap closes only once the rare branches have their cuts too. And the policy breaks ties
        # in its own way, so it leads every other path, so that it does not stray where there are no
        # cuts.
        for k in range(done, done + count):
            paths.append(passes.forward(random, None, k % 3 == 2, policy if k % 2 else None))
        passes.backward(np.array([path.ends for path in paths[done:]]))
        estimates += [min([passes.start_value(), *estimates[-1:]])] * count
        done += count
        context.progress("iterations", done, limits.iterations)
        if done >= min(selected + _SELECT_EVERY, limits.iterations):
            _select(passes, np.array([path.ends for path in paths]), limits.cuts)
            selected = done
        if done == check:
            near = limits.tolerance * abs(estimates[-1]) + passes.rounding
            fallen = estimates[checked - 1] - estimates[-1]
            # Measuring the policy is expensive, and in vain while the estimate is still falling
            # fast.
            is_due = fallen <= near or done == _FIRST_CHECK
            if achieved is not None and is_due and estimates[-1] - achieved() <= near:
                stopped = "gap"
                break
            # Where the gap is known to be open, only a standstill is a reason to give up.
            share, least = (1.0, 25) if achieved is None else (0.01, 60)
            violated = [any(p.violates for p in paths[checked:][k::2]) for k in range(2)]
            if done >= least and violated[0] == violated[1] and fallen <= share * near:
                stopped = "stall"
                break
            check, checked = int(_CHECK_GROWTH * done), done
    violates = stopped != "gap" and any(path.violates for path in paths[-max(2, len(paths) // 4) :])
    return Training(np.array(estimates), stopped, violates)


def _select(passes: Passes, visited: Floats, most: int) -> None:
    for t, nodes in enumerate(passes.nodes[:-1]):
        for node in nodes:
            node.keep(node.cuts.select(visited[:, t], most))


def trials_by_sweep(limits: Limits) -> list[int]:
    """How many storages get a cut in each season. Early sweeps are rough, and need few."""
    growth = _TRIAL_GROWTH ** np.minimum(np.arange(limits.iterations), 100)
    return [min(round(_FIRST_TRIALS * factor), limits.cuts) for factor in growth]


def _memory_spans(problem: Problem) -> Floats:
    """(2, slots): where the memory usually lies."""
    memory, usual = problem.memory, 2 * np.maximum(problem.inflows.typical, 0.0) @ problem.reaches
    high = np.zeros(len(memory))
    for reach in memory.reaches:
        high[reach.slots] = usual[reach.node]
    high[list(memory.ramps.values())] = usual[list(memory.ramps)]
    high[list(memory.licences.values())] = [licence_of(problem, d).volume for d in memory.licences]
    return np.array([0 * high, high])


def train_cyclic(passes: Passes, limits: Limits, context: Context) -> Training:
    """Relative value iteration on cuts. Each sweep adds a cycle to the horizon, so its cuts replace
    the last sweep's. It stops when, with all its cuts, a sweep hardly changes a cycle's gain."""
    problem, random, sizes = passes.problem, context.random(), trials_by_sweep(limits)
    low, high = np.hstack([problem.spans[:, problem.storing], _memory_spans(problem)])
    trials = np.empty((limits.cuts, len(passes.seasons), len(low)))
    # Simulation seldom reaches the droughts that set the value of water. So some trials are spread
    # over all storages, more densely near the bottom.
    is_spread = np.arange(limits.cuts) % _SPREAD_EVERY == 0
    # The storages move together, and each slot of the memory at a pace of its own.
    pace = np.append(np.ones(len(problem.storing)), np.sqrt(2.5 + np.arange(len(problem.memory))))
    shares = (0.5 + _GOLDEN * np.arange(is_spread.sum())[:, None] * pace) % 1
    trials[is_spread] = (low + np.square(shares) * (high - low))[:, None]
    path, stopped, filled = None, "limit", 0
    gains: list[float] = []
    _sweep(passes, trials[is_spread][:_FIRST_TRIALS])
    for sweep, size in enumerate(sizes):
        context.progress("sweeps", sum(sizes[:sweep]), sum(sizes))
        for k in filled + np.flatnonzero(~is_spread[filled:size]):
            path = passes.forward(random, path)
            trials[k] = path.ends
        rises, filled = _sweep(passes, trials[:size]), size
        gains.append(float(np.median(rises)))
        near = limits.tolerance * abs(gains[-1]) + passes.rounding
        if sweep > 1 and size == sizes[-1] and np.ptp(gains[-3:]) <= near:
            stopped = "stall"
            break
    return Training(np.array(gains), stopped)


def _sweep(passes: Passes, trials: Floats) -> Floats:
    """Go back through one cycle, and return what it added to the values at its end."""
    last = len(passes.seasons) - 1
    for t in (*reversed(range(last)), last):
        at = trials[:, t]
        nodes, found = passes.nodes[t], passes.cuts(t, at)
        if t == last:  # only differences matter, and the level would grow without end
            before = np.array([n.cuts.value(at) if len(n.cuts) else 0 * at.sum(1) for n in nodes])
            after = np.array([cuts.value(at) for cuts in found])
            found = [Cuts(cuts.intercept - after.mean(), cuts.slope) for cuts in found]
        for node, cuts in zip(nodes, found, strict=True):
            stale, fresh = len(node.cuts), cuts.take(cuts.select(at, len(at)))
            node.add(fresh)
            node.keep(stale + np.arange(len(fresh)))
    return np.asarray(after - before)
