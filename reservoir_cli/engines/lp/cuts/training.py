"""How long the passes go on over a finite horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.guards import Guards
from reservoir_cli.engines.lp.cuts.passes import Passes
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.evaluation.method import Context
from reservoir_cli.jit.threads import each

_FIRST_CHECK = 10
_CHECK_GROWTH = 1.4
_MOST_TOGETHER = 32


@dataclass(frozen=True)
class Limits:
    iterations: int
    cuts: int
    tolerance: float


@dataclass(frozen=True)
class Training:
    estimates: Floats  # after each iteration: the value from the start, or the gain of a cycle
    stopped: str  # gap, stall or limit
    bound: float | None = None  # on the model that was planned on


def train_finite(
    passes: Passes,
    limits: Limits,
    context: Context,
    guards: Guards | None = None,
    policy: CutPolicy | None = None,
    achieved: Callable[[], float] | None = None,
) -> Training:
    """At checks that grow apart, stop if `achieved`, the policy's exact value, is within the
    tolerance of the estimate; or if the estimate has all but stopped falling since the last.

    A `policy` leads half of the paths, so that it does not stray where there are no cuts.
    """
    random, stopped = context.random(), "limit"
    passes.backward(np.tile(passes.start, (1, len(passes.seasons), 1)))
    visited: list[Floats] = []
    violates: list[bool] = []
    estimates: list[float] = []
    done, check, checked = 0, _FIRST_CHECK, 1
    while done < limits.iterations:
        # Once the cuts are fair, many paths go together, which gives the threads enough to share.
        count = min(1 + done // 8, _MOST_TOGETHER, min(check, limits.iterations) - done)
        number = np.arange(done, done + count)
        is_led = (number % 2 == 1) & (policy is not None)
        ends, violated = np.empty((count, len(passes.seasons), len(passes.start))), is_led.copy()
        for own, leader in ((~is_led, None), (is_led, policy)):
            if own.any():  # a gap closes only once the rare branches have their cuts too
                paths = passes.forward(random, number[own] % 3 == 2, None, leader)
                ends[own], violated[own] = paths.ends, paths.violates
        if guards is not None:
            guards.refine(ends)
        passes.backward(ends)
        visited.append(ends)
        violates += violated.tolist()
        estimates += [min([passes.start_value(), *estimates[-1:]])] * count
        done += count
        context.progress("iterations", done, limits.iterations)
        if done in (check, limits.iterations):
            _select(passes, np.concatenate(visited), limits.cuts)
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
            is_alike = any(violates[checked::2]) == any(violates[checked + 1 :: 2])
            if done >= least and is_alike and fallen <= share * near:
                stopped = "stall"
                break
            check, checked = int(_CHECK_GROWTH * done), done
    # Penalties would be in the estimate, and are in no policy's value.
    is_penalised = stopped != "gap" and any(violates[-max(2, done // 4) :])
    return Training(
        np.array(estimates), stopped, None if is_penalised else passes.bound(estimates[-1])
    )


def _select(passes: Passes, visited: Floats, most: int) -> None:
    def keep(t: int) -> None:
        passes.cuts[t].keep(visited[:, t], most)

    each(keep, range(len(passes.cuts) - 1), threaded=len(visited) > 300)
