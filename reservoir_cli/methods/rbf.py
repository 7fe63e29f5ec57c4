"""`rbf`: direct policy search on radial basis functions, after Giuliani et al. (2016).

    u_k = b_k + sum over j of w_jk * phi(sum over m of ((x_m - c_jm) / r_jm) ** 2)

The inputs x are the storages, the time of year and the inflow. Each reservoir has two outputs u:
the share of its demands that is supplied, and how far it is opened beyond what they need.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Labelled, packed
from reservoir_cli.engines.search.family import Family, Measured, Tunable
from reservoir_cli.engines.search.order_kernels import Basis
from reservoir_cli.engines.search.population import OrderPolicy, Runner, demands_served
from reservoir_cli.engines.search.standard import calls_of
from reservoir_cli.engines.search.training import check_overfitting, training_scenarios
from reservoir_cli.engines.search.tuning import Aim, TuningOptions, read_aim, tune, tuning_estimate
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios
from reservoir_cli.spec.values import Values

_RADII = (0.05, 3.0)  # in units of an input's range


class RbfOptions(TuningOptions):
    bases: int | None = Field(default=None, ge=1, le=100)
    """How many basis functions. Default: one more than there are inputs, and at most 8."""
    parameters: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    """A point to take as it is, with no search: the policy's array `point`."""

    def build(self, values: Values, problem: Problem) -> Aim:
        return read_aim(values, problem, self)


def _basis(problem: Problem, options: RbfOptions) -> Basis:
    time, stores = problem.time, problem.storing[np.argsort(problem.ranks[0][problem.storing])]
    low, high = problem.spans[:, stores]
    part = (time.row_season + 0.5) / time.periods
    season = [0.5 + 0.5 * f(2 * np.pi * part) for f in (np.sin, np.cos)] if time.cyclic else [part]
    season = season * (time.periods > 1)
    running = calls_of(problem).running[:, stores]
    return Basis(
        options.bases or min(len(stores) + len(season) + 2, 8),
        stores,
        packed(low),
        1 / np.where(high > low, high - low, np.inf),
        np.array(np.reshape(season, (-1, time.rows)).T, order="C"),
        4 * abs(float(problem.inflows.typical.sum())) or problem.volume_scale,
        packed(demands_served(problem)[stores]),
        np.array(np.where(np.isfinite(running), running, 0.0), order="C"),
    )


def _sizes(basis: Basis) -> tuple[int, int, int]:
    """Inputs, outputs and parameters."""
    inputs, outputs = len(basis.stores) + basis.season.shape[1] + 1, 2 * len(basis.stores)
    return inputs, outputs, outputs + basis.size * (2 * inputs + outputs)


def _theta(basis: Basis, points: Floats) -> Floats:
    """Biases, centres, inverse radii and weights, from points of the unit cube."""
    (inputs, outputs, _), count = _sizes(basis), len(points)
    centre, radius, weight = np.split(
        points[:, outputs:].reshape(count, basis.size, -1), [inputs, 2 * inputs], 2
    )
    inverse = (_RADII[0] / _RADII[1]) ** radius / _RADII[0]
    # A weight is finest near 0, since a slight cut or a slight opening matters.
    own = np.concatenate(
        [1.4 * centre - 0.2, inverse, 8 * (weight - 0.5) * np.abs(weight - 0.5)], axis=2
    )
    return np.hstack([2 * points[:, :outputs] - 0.5, own.reshape(count, -1)])


@dataclass
class _Bases(Family):
    runner: Runner
    scenarios: Scenarios

    def __post_init__(self) -> None:
        """It starts from meeting every demand: with the plants idle, and with them at capacity."""
        _, outputs, size = _sizes(self.runner.shared.basis)
        self.starts = np.full((2, size), 0.5)
        self.starts[:, 0:outputs:2] = 0.75
        self.starts[:, 1:outputs:2] = 0.25
        self.starts[1, 1:outputs:2] += 0.5 * self.runner.shared.basis.running.any(axis=0)

    def measure(self, points: Floats) -> Measured:
        return self.runner.measure(_theta(self.runner.shared.basis, points), self.scenarios)

    def options_at(self, point: Floats) -> dict[str, Any]:
        return {"parameters": point.tolist(), "objective": None, "limits": {}}


def _policy(problem: Problem, options: RbfOptions, point: Floats) -> OrderPolicy:
    basis = _basis(problem, options)
    if point.shape != (_sizes(basis)[2],):
        raise ValueError("its parameters do not fit the problem")
    stored = {"point": Labelled(point, ("parameter",))}
    return OrderPolicy(Runner(problem, basis), _theta(basis, point[None])[0], stored)


class RadialBasis(Tunable[RbfOptions]):
    name = "rbf"
    summary = "Direct policy search on radial basis functions; for any objectives, and for fronts"
    options = RbfOptions
    feature_table = FeatureTable(
        uses.EVERY,
        approximated={uses.unknown_inflow: "reads the last period's inflow, since {}"}
        | noting("moves water by transfers as sop does: {}", *uses.TRANSFERS)
        | noting("has no input for the last release or the licence used: {}", *uses.MEMORY[1:]),
    )

    def fit(self, problem: Problem, options: RbfOptions) -> Fit:
        if not problem.storing.size:
            return Fit("no reservoir has any storage, so there is nothing to decide")
        size = _sizes(_basis(problem, options))[2]
        if options.parameters is not None and len(options.parameters) != size:
            return Fit(f"it has {size} parameters here, and is given {len(options.parameters)}")
        return Fit()

    def estimate(self, problem: Problem, options: RbfOptions) -> Estimate:
        basis = _basis(problem, options)
        size = _sizes(basis)[2] * (options.parameters is None)
        return tuning_estimate(problem, options, size, Runner(problem, basis).step_seconds())

    def family(self, problem: Problem, options: RbfOptions, context: Context) -> Family:
        scenarios = training_scenarios(problem, options, context).all()
        family = _Bases(Runner(problem, _basis(problem, options)), scenarios)
        family.limits = options.reading(problem).built.limits
        return family

    def solve(self, problem: Problem, options: RbfOptions, context: Context) -> Solution:
        if options.parameters is not None:
            return Solution(_policy(problem, options, np.array(options.parameters)))
        family, aim = self.family(problem, options, context), options.reading(problem).built
        point, details, diagnostics = tune(problem, family, aim, options, context)
        policy = _policy(problem, options, point)
        if aim == Aim(None, {}):
            details |= check_overfitting(problem, options, policy, context)
        return Solution(policy, details, diagnostics)

    def restore(
        self, problem: Problem, options: RbfOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return _policy(problem, options, arrays["point"])
