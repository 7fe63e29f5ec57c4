"""Replaying policies over a grid of changes, and finding where each first fails."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reservoir_cli.errors import InputError, UnfitError
from reservoir_cli.evaluation.evaluate import evaluate_together
from reservoir_cli.evaluation.method import Context
from reservoir_cli.experiments.replay import replay_scenarios, why_not_scaled
from reservoir_cli.inflows.changes import AXES, Change, Changer
from reservoir_cli.inflows.checks import fit_warnings
from reservoir_cli.progress import Progress, one_way, spans
from reservoir_cli.reporting.stress import Failure, Point, Stressed, StressTest
from reservoir_cli.spec.changes import demand_refusal, with_demand
from reservoir_cli.store.reader import Result
from reservoir_cli.studies.stress.limits import Limit, read_limits

MOST_POINTS = 5000
USUAL_STEPS: dict[str, tuple[float, ...]] = {
    "mean": (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2),
    "variability": (1.0, 1.25, 1.5),
    "drought": (0, 1, 2, 4),
    "demand": (1.0, 1.1, 1.2, 1.4),
}


def _step(axis: str, value: Any, start: Change | None = None) -> Change:
    return replace(start or Change(), **{axis: value})


class _Replayer:
    """One policy, with what it has reached under each change so far."""

    def __init__(self, result: Result, limits: Sequence[Limit], seed: int | None) -> None:
        evaluated = result.evaluated
        if evaluated.change:
            raise InputError(
                f"{result.path} is a replay under {evaluated.change}; name the result that it "
                "was made from"
            )
        self.result, self.problem, self.limits = result, evaluated.problem, limits
        seed = result.summary.seed if seed is None else seed
        scenarios = replay_scenarios(result.problem, self.problem, seed)
        self.changer = Changer(self.problem.time, scenarios, self.problem.size)
        self.points: dict[Change, Point] = {}

    def refusal(self, change: Change) -> str | None:
        reason = demand_refusal(self.problem) if change.demand != 1 else None
        return reason or self.changer.refusal(change)

    def run(self, changes: Iterable[Change], progress: Progress | None = None) -> None:
        wanted = sorted(
            set(changes) - set(self.points), key=lambda c: tuple(vars(c).values())[::-1]
        )
        task, done = f"replaying {self.result.summary.label}", 0
        for demand, group in itertools.groupby(wanted, lambda change: change.demand):
            own, scale = list(group), Change(demand=demand)
            problem, policy = with_demand(self.problem, scale), self.result.policy(scale)
            sets = [self.changer.changed(change) for change in own]
            for change, found in zip(own, evaluate_together(problem, policy, sets), strict=True):
                figures = tuple(limit.measured(found) for limit in self.limits)
                meets = all(map(Limit.holds, self.limits, figures))
                violation = found.metrics.get("violation") or None
                self.points[change] = Point(change, found.value, figures, violation, meets)
                if progress is not None:
                    progress(task, done := done + 1, len(wanted))

    def first_failure(self, axis: str, steps: Sequence[float]) -> Failure:
        """Along one axis, going outward by `steps` from no change; to 1%, or to a year."""
        passed, unit = getattr(Change, axis), 1 if axis == "drought" else 0.01
        failed, farthest = None, steps[-1]
        while len(steps):
            self.run(_step(axis, value) for value in steps)
            for value in steps:
                if not self.points[_step(axis, value)].meets:
                    failed = value
                    break
                passed = value
            if failed is None:
                break
            count = round(abs(failed - passed) / unit) - 1
            between = passed + np.sign(failed - passed) * unit * (1 + np.arange(max(count, 0)))
            # Inflows are replayed together, and each demand needs a run of its own.
            picked = between[len(between) // 2 :][:1] if axis == "demand" else between
            picked = picked[:: 1 + len(picked) // 25]
            steps = [round(v) if axis == "drought" else round(v, 9) for v in picked.tolist()]
        return Failure(axis, farthest, failed)


def _grid(axes: Mapping[str, Sequence[float]], is_stated: bool) -> list[Change]:
    """Every combination of the stated changes; by default, the mean with each other one alone."""
    first, *others = axes
    groups = [list(axes)] if is_stated or not others else [[first, other] for other in others]
    if (
        count := sum(np.prod([len(axes[a]) for a in group], dtype=float) for group in groups)
    ) > MOST_POINTS:
        raise InputError(
            f"{count:,.0f} changes are above the limit of {MOST_POINTS:,}; state fewer"
        )
    points = (
        Change(**dict(zip(group, values, strict=True)))  # type: ignore[arg-type]
        for group in groups
        for values in itertools.product(*(axes[axis] for axis in group))
    )
    return list(dict.fromkeys(points))


def _axes(
    replayers: Sequence[_Replayer], stated: Mapping[str, Sequence[float]], context: Context
) -> dict[str, list[float]]:
    """Each holds the step that changes nothing. A usual step that does not fit is left out."""
    axes = {}
    for axis in (axis for axis in AXES if axis in (stated or USUAL_STEPS)):
        steps = sorted({*(stated or USUAL_STEPS)[axis], getattr(Change, axis)})
        reasons = {
            value: reason
            for value in steps
            for one in replayers
            if (reason := one.refusal(_step(axis, value)))
        }
        if reasons and stated:
            raise UnfitError(f"--{axis}: {next(iter(reasons.values()))}")
        kept = [value for value in steps if value not in reasons]
        if len(kept) > 1 or stated:
            axes[axis] = kept
        else:
            context.notice(f"{axis} is left out: {next(iter(reasons.values()))}")
    return axes


def _with_a_rule(results: Sequence[Result], context: Context) -> list[Result]:
    reasons = list(dict.fromkeys(filter(None, (why_not_scaled(r.summary) for r in results))))
    if not (kept := [result for result in results if not why_not_scaled(result.summary)]):
        raise UnfitError(f"{'; '.join(reasons)}; solve with full, sddp or another method that does")
    for reason in reasons:
        context.notice(f"{reason}, so it is left out")
    return kept


def stress_test(
    results: Sequence[Result],
    stated: Mapping[str, Sequence[float]],
    least: Mapping[str, Any],
    most: Mapping[str, Any],
    seed: int | None,
    context: Context,
) -> StressTest:
    """`stated` has the steps along each axis, and `least` and `most` have the limits by name."""
    results = _with_a_rule(results, context)
    if len({result.summary.units["volume"] for result in results}) > 1:
        raise InputError("these results are in different units; test them apart")
    limits = [read_limits(result.evaluated.problem, least, most) for result in results]
    if len({tuple((limit.name, limit.bound) for limit in own) for own in limits}) > 1:
        raise InputError("these results differ in their goals or limits; state one with --at-least")
    replayers = [_Replayer(result, own, seed) for result, own in zip(results, limits, strict=True)]
    if (
        len({(r.summary.problem_hash, seed is None and r.summary.inflows_hash) for r in results})
        > 1
    ):
        context.notice(
            "these results differ in their problem or inflows; each is tested on its own"
        )
    for warning in fit_warnings(replayers[0].problem.inflows, replayers[0].problem.names):
        context.notice(warning)
    axes = _axes(replayers, stated, context)
    grid, tested = _grid(axes, bool(stated)), []
    for one, span in zip(replayers, spans([1] * len(replayers)), strict=True):
        one.run(grid, one_way(context.progress, *span, share=1.0))
        failures = []
        for axis, steps in axes.items() if one.points[Change()].meets else ():
            own = getattr(Change, axis)
            outward = [s for s in steps[::-1] if s < own], [s for s in steps if s > own]
            failures += [one.first_failure(axis, way) for way in outward if way]
        tested.append(Stressed(one.result, [one.points[change] for change in grid], failures))
    wanted = [(limit.name, limit.bound, limit.is_least, limit.is_share) for limit in limits[0]]
    return StressTest(axes, wanted, tested)
