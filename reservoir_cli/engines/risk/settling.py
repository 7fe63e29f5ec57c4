"""The frontier as the simulator finds it. The linear model only gives the search its starts.

The search runs on a thinned sample. The whole sample then corrects it, decides whether the limits
are kept, and gives the promise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.conditions import Conditions, quantiles
from reservoir_cli.engines.risk.descent import Aim, Descent
from reservoir_cli.engines.risk.frontier import Frontier, Point
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.parameters import Parameters
from reservoir_cli.engines.risk.policy import BAND, OUTLOOK, Feedback, Schedule
from reservoir_cli.engines.risk.sample import Sample, searched_size, thinned
from reservoir_cli.engines.risk.starts import as_released, extremes
from reservoir_cli.engines.risk.trials import Derivatives, Trial, run
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.risk import KEPT, Promise
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.model.problem import Problem

# On drawn scenarios, the search aims this many standard errors above each reliability, and a
# schedule passes if it is this many above.
_AIMED, _PASSED = 2.0, 1.5
_ROUNDS = 4  # of searching and correcting
_FAR, _NEAR = 0.5, 0.1  # the first move limits, from the linear model and from a neighbour
_HALVINGS = 6
_OUTRANKS = 1e9


@dataclass(frozen=True)
class _Checked:
    """A vector on the whole sample."""

    vector: Floats
    schedule: Schedule  # with its promise and its outlook
    mean: float
    deviation: float
    doubt: float  # the standard error of the deviation, as a share of it
    aimed: Floats  # (conditions,) the quantiles
    passed: Floats


class SettledFrontier:
    def __init__(
        self, problem: Problem, model: Frontier, sample: Sample, options: RiskOptions
    ) -> None:
        self.problem, self.model, self.sample, self.options = problem, model, sample, options
        self.simulator, self.conditions = Simulator(problem), Conditions(problem)
        self.slack, self.traced = KEPT * problem.volume_scale, list[Point]()
        self._known: dict[bytes, _Checked] = {}
        self.fixed: SettledFrontier | None = None
        if options.rule == "affine":
            as_fixed = options.model_copy(update={"rule": "fixed"})
            self.fixed = SettledFrontier(problem, model, sample, as_fixed)
        ends = self._ends()
        first = run(self.simulator, self.conditions, ends[0], sample)
        usual = Feedback.idle(problem, first.trace) if options.rule == "affine" else None
        flow = np.array([node.unit for node in model.network.nodes])
        self.parameters = Parameters(problem, ends, flow, usual)
        self.rich_starts, self.safe_starts, others = (
            [self.parameters.of(start) for start in starts]
            for starts in (
                as_released(ends[0], first.trace),
                ends[1:],
                extremes(ends[0], first.trace),
            )
        )
        worst = first.excess[self.conditions.is_hard].argmax(axis=1)
        few = thinned(sample, searched_size(problem, options, len(sample.weight)), worst)
        self.is_thinned, self.share = few is not sample, self.conditions.aimed(sample, _AIMED)
        derivatives = Derivatives(self.simulator, self.conditions, self.parameters)
        self.descent = Descent(derivatives, few, self.share, smooth=self.is_thinned or sample.drawn)
        self.allowed = np.zeros(len(self.conditions))
        self.opening = self._opening([self.parameters.of(ends[0]), *self.rich_starts, *others])
        # Hard limits are kept as far as one policy can keep them in every scenario.
        reached = np.maximum(self.opening.passed, 0.0)
        self.allowed = np.where(self.conditions.is_hard & (reached > self.slack), reached, 0.0)
        self.feasible = self._keeps(self.opening, Aim())

    def _ends(self) -> list[Schedule]:
        """The richest schedule so far, and then any safer one. An affine rule starts from the
        settled fixed schedules, so that it does no worse than they."""
        if self.fixed is not None and not self.fixed.feasible:
            return [self.fixed.opening.schedule, self.model.promised(self.model.richest)]
        source = self.fixed or self.model
        safest, richest = source.safest, source.richest
        return [source.promised(point) for point in [richest] + [safest] * (safest is not richest)]

    def _opening(self, starts: list[Floats]) -> _Checked:
        """From the first start that leads to a policy within all limits; else the nearest."""
        best, least = self._checked(starts[0]), np.inf
        for start in starts:
            found = self._search(self._checked(start), Aim(), _FAR)[0]
            if self._keeps(found, Aim()):
                return found
            misses = np.maximum(found.passed - self.slack, 0.0)
            is_hard = self.conditions.is_hard
            # Any miss of a chance limit outranks those of hard limits.
            miss = misses[is_hard].sum() + _OUTRANKS * misses[~is_hard].sum()
            if miss < 0.99 * least:
                best, least = found, miss
        return best

    def _checked(self, vector: Floats) -> _Checked:
        if (key := vector.tobytes()) not in self._known:
            schedule = self.parameters.schedule(vector)
            trial = run(self.simulator, self.conditions, schedule, self.sample)
            shares = self.share, self.conditions.aimed(self.sample, _PASSED)
            found = [quantiles(trial.excess, self.sample.weight, share).value for share in shares]
            shares_of_variance = np.square(trial.noise / (trial.deviation or 1.0))
            doubt = 0.5 * math.sqrt(len(trial.noise) * shares_of_variance.var())
            self._known[key] = _Checked(
                vector, self._with_promise(trial), trial.mean, trial.deviation, doubt, *found
            )
        return self._known[key]

    def _keeps(self, checked: _Checked, aim: Aim) -> bool:
        is_enough = checked.mean >= aim.least_mean - aim.leeway - 1e-7 * abs(checked.mean)
        return is_enough and bool((checked.passed <= self.allowed + self.slack).all())

    def _search(self, start: _Checked, aim: Aim, reach: float) -> tuple[_Checked, float]:
        """The search's last schedule, which may miss a limit, and the price of its mean."""
        here, price, margin, extra = start, 0.0, 0.0 * self.allowed, 0.0
        if aim == Aim() and self._keeps(start, aim):
            return start, price
        for done in range(_ROUNDS):
            trial, found = self.descent.measured(here.vector)
            allowed = self.allowed - (here.aimed - found.value) * self.is_thinned - margin
            least = aim.least_mean - (here.mean - trial.mean) + extra
            corrected = aim if aim == Aim() else replace(aim, least_mean=least)
            # A start from a neighbour is near its end, and so is a correction.
            steps = self.options.max_steps * (1.0 if reach == _FAR else 0.5)
            vector, price = self.descent(here.vector, corrected, allowed, reach, math.ceil(steps))
            here, is_stuck = self._checked(vector), np.array_equal(vector, here.vector)
            if self._keeps(here, aim) or (is_stuck and done):
                break
            if aim != Aim():
                reach = min(reach, _NEAR) / 2
                if done:  # a correction alone has not sufficed
                    margin = margin + np.maximum(here.passed - self.allowed, 0.0)
            extra += 0.5 * max(aim.least_mean - here.mean, 0.0)
        return here, price

    def _best(self, safe: Floats, starts: list[Floats], aim: Aim, reach: float) -> Point:
        """Never worse than `safe`, which keeps the limits and has the mean that is aimed at."""
        best, price = self._checked(safe), np.nan
        for start in map(self._checked, starts):
            if self._keeps(start, aim) and aim.loss(start) < aim.loss(best):
                best = start
            found, own = self._search(start, aim, reach)
            if not self._keeps(found, aim):
                found = self._furthest(best, found.vector, aim)
            if aim.loss(found) < aim.loss(best):
                best, price = found, own
        aversion = 2 / price if price > 0 else np.inf if price == 0 else np.nan
        return Point(best.vector, best.mean, best.deviation, aversion)

    def _furthest(self, good: _Checked, bad: Floats, aim: Aim) -> _Checked:
        """On the way to a vector that misses a limit."""
        for _ in range(_HALVINGS):
            middle = self._checked((good.vector + bad) / 2)
            good, bad = (middle, bad) if self._keeps(middle, aim) else (good, middle.vector)
        return good

    @cached_property
    def richest(self) -> Point:
        start = self.opening.vector
        return replace(
            self._best(start, [start, *self.rich_starts], Aim(on_mean=1), _FAR), aversion=0.0
        )

    @cached_property
    def safest(self) -> Point:
        richest = self.richest
        if len(self.sample.weight) == 1 or richest.deviation <= 1e-9 * abs(richest.mean):
            return richest
        point = self._best(richest.y, [richest.y, *self.safe_starts], Aim(on_variance=1), _FAR)
        if point.deviation > richest.deviation * (1 - 1e-3):
            return richest
        if point.mean >= richest.mean:  # the search is local, and has found a better hill
            self.richest = replace(point, aversion=0.0)
            return self.richest
        return replace(point, aversion=np.inf)

    def _between(self, above: Point, below: Point, mean: float, leeway: float = 0.0) -> Point:
        share = (above.mean - mean) / (above.mean - below.mean)
        start = above.y + share * (below.y - above.y)
        aim = Aim(0, 1, mean, leeway)
        point = self._best(above.y, [start], aim, _NEAR)
        if point.deviation < above.deviation:
            return point
        # The two are so unlike that what lies between them is worse than either.
        starts, fixed = [above.y], self.fixed
        if fixed is not None and fixed.feasible and fixed.safest.mean < mean < fixed.richest.mean:
            schedule = fixed.promised(fixed._between(fixed.richest, fixed.safest, mean, leeway))
            starts.append(self.parameters.of(schedule))
        return self._best(above.y, starts, aim, _FAR)

    def trace(self, count: int, context: Context) -> list[Point]:
        """From the least variance to the greatest mean, at about even steps of the mean."""
        context.progress("settling the frontier", 0, count)
        points = self._spaced(self.safest, count, context)
        lowest = min(points, key=lambda point: point.deviation)
        if lowest.deviation < self.safest.deviation:  # so the points below it were wasted
            self.safest = replace(lowest, aversion=np.inf)
            points = self._spaced(self.safest, count, Context())
        # Where one local optimum beats another on both counts, it takes that one's place.
        self.traced = [
            min((p for p in points if p.mean >= point.mean), key=lambda p: p.deviation)
            for point in reversed(points)
        ]
        return self.traced

    def _spaced(self, safest: Point, count: int, context: Context) -> list[Point]:
        """From the greatest mean down, each from the one before."""
        points = [self.richest]
        means, spacing = np.linspace(self.richest.mean, safest.mean, count, retstep=True)
        for mean in means[1:-1]:
            context.progress("settling the frontier", len(points) + 1, count)
            last = points[-1]
            is_beaten = last.deviation <= safest.deviation or last.mean <= mean
            points.append(last if is_beaten else self._between(last, safest, mean, -spacing / 4))
        return [*points, safest]

    def at_aversion(self, aversion: float) -> Point:
        """After `trace`, as is `at_mean`."""
        on_mean = 1 / max(aversion, 1.0)  # so that a huge aversion does not overflow
        aim = Aim(on_mean, on_mean * aversion / 2)
        start = min(self.traced, key=aim.loss)
        if aversion == 0 or self.traced[0] is self.traced[-1]:
            return start
        linear = self.parameters.of(self.model.schedule(self.model.at_aversion(aversion).y))
        point = self._best(start.y, [start.y, linear], aim, _NEAR)
        return replace(point, aversion=aversion)

    def at_mean(self, mean: float) -> Point:
        points = self.traced
        k = next((k for k, point in enumerate(points) if point.mean >= mean), len(points) - 1)
        if k == 0 or points[k].mean <= mean:
            return points[k]
        return self._between(points[k], points[k - 1], mean)

    def promised(self, point: Point) -> Schedule:
        """Its schedule, with what the whole sample shows of it."""
        return self._checked(point.y).schedule

    def doubt(self, point: Point) -> float:
        """The standard error of its promised deviation, as a share of that."""
        return 0.0 if self.sample.listed else self._checked(point.y).doubt

    def _with_promise(self, trial: Trial) -> Schedule:
        flows, weight, limit = trial.trace.flows, self.sample.weight, self.conditions.limit
        kept = np.einsum("cn,n->c", trial.excess <= self.slack, weight)
        chances = [min(kept[limit == k].min(), 1.0) for k in range(len(self.conditions.chances))]
        storage = flows.storage.reshape(len(weight), -1).T
        bands = (
            quantiles(storage, weight, np.full(len(storage), q)).value for q in (1 - BAND, BAND)
        )
        parts = (
            *(np.einsum("n,nti->ti", weight, part) for part in (flows.spill, flows.storage)),
            *(band.reshape(flows.storage.shape[1:]) for band in bands),
        )
        schedule = replace(
            trial.schedule,
            outlook=dict(zip(OUTLOOK, parts, strict=True)),
            promise=Promise(trial.mean, trial.deviation, np.array(chances)),
        )
        return schedule.centred(trial.trace)

    def conflict(self) -> str:
        """The chance limits that the search left unkept."""
        conditions = self.conditions
        missed = np.unique(conditions.limit[self.opening.passed > self.allowed + self.slack])
        limits = [conditions.chances[k] for k in missed]
        return " and ".join(f"'{limit.name}' at {limit.reliability:g}" for limit in limits)
