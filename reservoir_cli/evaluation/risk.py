"""Measuring the goal `mean-variance`: what was achieved, beside what a schedule promised."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.policy import Decision, Policy
from reservoir_cli.evaluation.trace import Flows, Trace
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
    """A policy that asks for its releases whether or not the water is there, and promises."""

    promise: Promise | None = None

    @abstractmethod
    def asked(self, trace: Trace) -> Decision:
        """Its targets in a run, each (n or 1, T, ...)."""


def unforced_storage(
    problem: Problem, i: int, flows: Flows, start: Floats, rows: Ints, asked: Decision
) -> Floats:
    """(n, T): the end storage, had the policy not been overruled by a full or an empty reservoir.
    Without this a limit at the reservoir's own could never be seen to fail.

    `start` (n or 1, reservoirs) is the storage before the first period.
    """
    reservoir, end, slack = (
        problem.reservoirs[i],
        flows.storage[..., i],
        KEPT * problem.volume_scale,
    )
    is_full, is_empty = end >= reservoir.high[rows] - slack, end <= reservoir.low[rows] + slack
    if not (is_full.any() or is_empty.any()):
        return end
    extra = flows.release[..., i] + flows.spill[..., i]
    assert asked.release is not None
    extra -= asked.release[..., i].clip(reservoir.release_min[rows], reservoir.release_max[rows])
    if reservoir.spillway is not None:
        before = np.column_stack([np.broadcast_to(start[:, i], len(end)), end[:, :-1]])
        extra -= reservoir.spillway(0.5 * (before + end), rows)
    extra -= is_empty * _not_withdrawn(problem, i, flows, rows, asked)
    # Elsewhere an outlet, a ramp or a guide curve changed the release, and the storage is real.
    return np.asarray(end + np.where(np.where(extra > 0, is_full, is_empty), extra, 0.0))


def _not_withdrawn(problem: Problem, i: int, flows: Flows, rows: Ints, asked: Decision) -> Floats:
    """(n, T): what a lake's intakes and transfers were to take, and did not."""
    missing = np.zeros(rows.shape)
    for k, (source, d) in enumerate(problem.links):
        if source == i and i in (demand := problem.demands[d]).sills:
            drawn = flows.draw[..., k] if flows.draw.shape[2] else flows.supply[..., d]
            most = np.inf if asked.supply is None else asked.supply[..., k]
            most = np.minimum(most, demand.most_drawn(i)[rows])
            short = (demand.amount[rows] - flows.supply[..., d]) / (1 - demand.loss)
            missing += np.maximum(np.minimum(short, most - drawn), 0.0)
    for k, transfer in enumerate(problem.transfers):
        if transfer.source == i and asked.transfer is not None:
            wanted = asked.transfer[..., k].clip(transfer.minimum[rows], transfer.capacity[rows])
            missing += np.maximum(wanted - flows.transfer[..., k], 0.0)
    return missing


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
        problem, flows, rows = self.problem, trace.flows, trace.scenarios.rows
        asked = self.policy.asked(trace) if isinstance(self.policy, Committed) else None
        for k, limit in enumerate(self.limits):
            i = limit.reservoir
            storage = flows.storage[..., i]
            if asked is not None:
                storage = unforced_storage(problem, i, flows, problem.initial[None], rows, asked)
            within = (storage >= limit.low - slack) & (storage <= limit.high + slack)
            self.kept[k] += np.einsum("n,nt->t", weight, within)
        return trace.total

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
