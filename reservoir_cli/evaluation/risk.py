"""Measuring the goal `mean-variance`: what was achieved, beside what a schedule promised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.risk import MeanVariance
from reservoir_cli.model.scenarios import ScenarioSet

KEPT = 1e-6  # a storage keeps a limit if it is within this share of a typical volume


@dataclass(frozen=True)
class Promise:
    """What a method's own model expects of its policy."""

    mean: float
    deviation: float
    reliability: Floats  # (chance limits,) in the worst period


class Committed(Policy):
    """A policy that fixes its releases in advance, gives them as its `plan`, and promises."""

    promise: Promise | None = None


class RiskMeter:
    def __init__(self, problem: Problem, policy: Policy, scenario_set: ScenarioSet) -> None:
        assert isinstance(problem.goal, MeanVariance)
        self.problem, self.policy, self.scenario_set = problem, policy, scenario_set
        self.limits = problem.goal.limits
        self.kept = np.zeros((len(self.limits), problem.time.periods))
        self.totals = Distribution()
        self.origin: float | None = (
            None  # squares are taken about a total, so that they do not cancel
        )
        self.squares = 0.0

    def add(self, trace: Trace) -> Floats:
        weight, slack = trace.scenarios.weight, KEPT * self.problem.volume_scale
        self.origin = float(trace.total[0]) if self.origin is None else self.origin
        self.squares += float(np.sum(weight * (trace.total - self.origin) ** 2))
        self.totals.add(trace.total.copy(), weight)
        for k, limit in enumerate(self.limits):
            storage = self._unforced(trace, limit.reservoir)
            within = (storage >= limit.low - slack) & (storage <= limit.high + slack)
            self.kept[k] += np.einsum("n,nt->t", weight, within)
        return trace.total

    def _unforced(self, trace: Trace, i: int) -> Floats:
        """(n, T): the end storage, had a fixed release not been overruled by a full or an empty
        reservoir. Without this a limit at the reservoir's own could never be seen to fail."""
        flows, reservoir = trace.flows, self.problem.reservoirs[i]
        end = flows.storage[..., i]
        if not isinstance(self.policy, Committed):
            return end
        plan, rows = self.policy.plan(trace.scenarios), trace.scenarios.rows
        assert plan is not None and plan.release is not None
        wanted = plan.release[..., i].clip(reservoir.release_min[rows], reservoir.release_max[rows])
        outflow = flows.release[..., i] + flows.spill[..., i]
        if reservoir.spillway is not None:
            start = np.column_stack([np.full(len(end), reservoir.initial), end[:, :-1]])
            outflow = outflow - reservoir.spillway(0.5 * (start + end), rows)
        return np.asarray(end + outflow - wanted)

    def finish(
        self, mean: float, error: float | None
    ) -> tuple[float, float | None, dict[str, Any]]:
        count, listed = self.scenario_set.count, self.scenario_set.kind == "exact"
        variance = max(self.squares - (mean - (self.origin or 0.0)) ** 2, 0.0)
        deviation = np.sqrt(variance * (1 if listed else count / max(count - 1, 1)))
        found: dict[str, Any] = {
            "mean": {"achieved": mean},
            "deviation": {"achieved": float(deviation)},
            "cvar05": self.totals.cvar(0.05),
        }
        promise = self.policy.promise if isinstance(self.policy, Committed) else None
        if promise is not None:
            found["mean"]["promised"] = promise.mean
            found["deviation"]["promised"] = promise.deviation
        violated = []
        for k, limit in enumerate(self.limits):
            achieved, required = min(float(self.kept[k].min()), 1.0), limit.reliability
            found[limit.name] = {"achieved": achieved}
            if promise is not None:
                found[limit.name]["promised"] = float(promise.reliability[k])
            found[limit.name]["required"] = required
            # A miss that two standard errors of the sample explain is not held against a policy.
            luck = 0.0 if listed else 2 * np.sqrt(required * (1 - required) / count)
            if achieved < required - luck - 1e-9:
                violated.append(f"'{limit.name}' holds with {achieved:.3f}, not {required:g}")
        if self.limits:
            found["chance_limits"] = f"{len(violated)} missed" if violated else "kept"
        if violated:
            found["notice"] = f"this policy violates a chance limit: {'; '.join(violated)}"
        return mean, error, found


def meter(problem: Problem, policy: Policy, scenario_set: ScenarioSet) -> RiskMeter:
    return RiskMeter(problem, policy, scenario_set)
