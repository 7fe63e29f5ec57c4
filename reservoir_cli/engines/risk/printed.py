"""Equations 10 to 14 of Loaiciga and Mariño (1986), as printed.

They do not follow from the paper's equations 8 and 9: a release earns nothing from its own energy.
They are here to show what that does to the paper's schedules.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_cli.engines.risk.algebra import Affine
from reservoir_cli.engines.risk.network import Network, goal_of
from reservoir_cli.engines.risk.piecewise import Shape
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Problem, Quantity


def why_not_printed(problem: Problem) -> str | None:
    lake, terms = problem.reservoirs[0], problem.terms
    is_alike = (
        problem.size == 1
        and lake.turbine is not None
        and lake.spillway is not None
        and goal_of(problem).straight_spillways
        and sorted(term.quantity for term in terms) == sorted([Quantity.ENERGY, Quantity.OUTFLOW])
        and all(isinstance(term.function, Curve) for term in terms)
        and not (problem.end_values or problem.demands)
        and problem.time.discount == 1
    )
    if is_alike:
        return None
    return (
        "objective: printed needs the paper's system, which is one reservoir with a turbine and "
        "goal.spillway: line, and no reward but a price of energy and a flood damage"
    )


def add_printed_rewards(network: Network) -> None:
    problem, program, rows = network.problem, network.program, network.rows
    lake, node, sample = problem.reservoirs[0], network.nodes[0], network.program.sample
    assert lake.turbine is not None
    prices = {}
    for term in problem.terms:
        assert isinstance(term.function, Curve)
        shape = Shape.of_curve(term.function, rows, lake.release_min[rows], np.inf)
        prices[term.quantity] = shape.base, shape.slope
    psi, (constant, damage) = prices[Quantity.ENERGY][1], prices[Quantity.OUTFLOW]
    a, b = network.line(0, lake.turbine.productivity, 0.5, "head")
    c, d = network.spillway(0)
    b, d = b / 2, d / 2  # the paper's multiply the sum of two storages
    w = sample.scenarios.inflow[..., 0]
    lag = rows[:, None] - rows  # of the later period behind the earlier one
    b_l = np.where(lag > 0, (1 - d) ** (lag - 1) / (1 + d) ** lag, 0.0)  # eq. 6
    d_t = b * (w + np.roll(w, 1, axis=1)) - 2 * psi * (a * d + b * c)  # eq. 13
    m = b_l.sum(axis=0)  # eq. 14
    q = -d_t @ b_l + damage * (1 - 2 * d * m)  # eqs. 11 and 12; `damage` is -b'
    # K, the reward with no release, is the damage of what then spills.
    storage, spill = np.full(len(w), lake.initial), np.empty(w.shape)
    for t in rows:
        end = (storage * (1 - d[t]) - c[t] + w[:, t]) / (1 + d[t])
        storage, spill[:, t] = end, c[t] + d[t] * (storage + end)
    rest, mean = constant + damage * spill, sample.mean(q)
    noise = (q - mean) * node.target.centre + rest - sample.mean(rest)
    program.gains.append(replace(node.target * mean, noise=noise) + Affine.given(sample.mean(rest)))
    program.exposures.append((node.target.columns[0], (q - mean) * node.target.weights[0]))
