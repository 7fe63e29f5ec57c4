"""A family of rules that a point of the unit cube chooses from, and the methods that have one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.evaluation.method import Chosen, Context, Method
from reservoir_cli.evaluation.metrics import VIOLATED
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios


@dataclass(frozen=True)
class Measured:
    """(rules, ...) each."""

    value: Floats  # the expected reward
    violated: Floats  # the volume by which hard limits are, as a share of a typical one
    objectives: Floats  # (rules, objectives)


class Family(ABC):
    """It can be pickled, so that a cluster can measure it."""

    starts: Floats  # (rules, parameters) worth trying first
    limits: Mapping[int, float] = MappingProxyType({})  # by objective, the worst that it may be

    @abstractmethod
    def measure(self, points: Floats) -> Measured:
        """On the inflows that it is tuned on."""

    @abstractmethod
    def options_at(self, point: Floats) -> dict[str, Any]:
        """The options under which its method is this one rule, with nothing left to tune."""


class Tunable(Method[Chosen]):
    """A method whose family `reso front` can search."""

    @abstractmethod
    def family(self, problem: Problem, options: Chosen, context: Context) -> Family: ...


def terminal_value(problem: Problem, scenarios: Scenarios, end: Floats) -> Floats:
    """(rules,): expected and discounted, from the end storages (rules, n, reservoirs)."""
    if problem.time.cyclic:
        return np.zeros(len(end))
    probabilities = scenarios.final_probabilities
    left = (problem.terminal_values(end, probabilities.shape[1]) * probabilities).sum(axis=2)
    return np.asarray(
        problem.time.discount ** len(scenarios.timeline) * (left * scenarios.weight).sum(1)
    )


def tuning_discount(problem: Problem) -> float:
    """A record's years count alike, since any of them might have come first."""
    is_one_path = problem.time.cyclic and problem.inflows.model == "record"
    return 1.0 if problem.goal is not None or is_one_path else problem.time.discount


def violated_share(problem: Problem, violated: Floats) -> Floats:
    share = violated / problem.volume_scale
    return np.where(share > VIOLATED, share, 0.0)


def signs_of(problem: Problem) -> Floats:
    """(objectives,): 1 where more is better, and -1 where less is."""
    return np.array([1.0 if objective.maximise else -1.0 for objective in problem.objectives])


def excess_of(
    problem: Problem, limits: Mapping[int, float], found: Measured, first: Measured
) -> Floats:
    """(rules,): how far each is beyond the limits on objectives. The `first` rules set the
    scale."""
    excess, signs = np.zeros(len(found.value)), signs_of(problem)
    for k, limit in limits.items():
        size = abs(limit) or np.abs(first.objectives[:, k]).max() or 1.0
        excess += np.maximum(signs[k] * (limit - found.objectives[:, k]) / size - 1e-12, 0.0)
    return excess


def more_violated(found: Measured, first: Measured) -> Floats:
    """(rules,): by how much more each violates hard limits than the best of the `first` rules."""
    return np.asarray(np.maximum(found.violated - first.violated.min() * (1 + 1e-6), 0.0))
