"""`water-values`: cases worked by hand, the optima that it should approach, and its kernel."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.engines.dp.grid import coordinates, interpolate
from reservoir_cli.engines.lp.envelopes import envelope
from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.model.curves import Curve
from tests.helpers import imbalance, problem, shipped, solve, trace, value
from tests.networks import hydropower, multipurpose

# The optima of `lp`, which tests/methods/test_archibald.py checks.
OPTIMA = {"l08": 18_721_867.92, "l17": 18_922_966.53}


@pytest.mark.parametrize("name", OPTIMA)
def test_it_is_near_the_optimum_of_the_large_problems(name):
    built = shipped(name)
    plain, corrected = value(built, "water-values", samples=0), value(built, "water-values")
    assert 0.997 * OPTIMA[name] < plain < corrected <= OPTIMA[name]


@pytest.mark.parametrize("size", [5, 12, 30])
def test_it_is_near_the_optimum_of_random_networks(size):
    built = problem(hydropower(size, size, periods=4, junctions=True))
    optimum = value(built, "lp")
    assert (1 - 0.0075) * optimum < value(built, "water-values") <= optimum * (1 + 1e-9)


def test_with_heads_it_beats_the_optimum_on_the_grid():
    built = shipped("h04")
    assert value(built, "water-values") > value(built, "full", levels=11)


def test_on_a_cycle_it_is_near_full_and_beats_aggregate():
    built = problem(
        hydropower(2, size=3, periods=4, heads=True)
        | {"evaluation": {"scenarios": 20, "years": 10}},
        time={"periods": 4, "horizon": "cyclic"},
        **{f"reservoirs__r{k}__terminal_value": None for k in range(3)},
    )
    ours = value(built, "water-values")
    assert ours > 0.99 * value(built, "full", levels=21)
    assert ours > value(built, "aggregate")


@pytest.mark.parametrize("seed", range(3))
def test_balances_close_with_demands_and_losses(seed):
    built = problem(multipurpose(seed, convex=False))
    solution, found = solve(built, "water-values", levels=5, samples=50)
    assert imbalance(built, trace(built, solution.policy)) < 1e-12
    assert found.value > value(built, "sop")


def test_prices_equal_the_slopes_of_each_subproblems_envelope():
    built, random = problem(hydropower(4, size=6, junctions=True)), np.random.default_rng(0)
    policy = solve(built, "water-values", levels=6, levels_of={"r0": 9})[0].policy
    low, high = np.array([reservoir.span for reservoir in built.reservoirs]).T
    for _ in range(5):
        ends, probabilities = random.uniform(low, high)[None], random.dirichlet([1, 1])[None]
        expected = []
        for sub in policy.parts.subproblems:
            grid, edges = sub.stage.grid, policy.edges[sub.focus]
            at = np.repeat(coordinates(grid, ends), len(edges), axis=0)
            at[:, grid.axis[sub.focus]] = np.arange(len(edges))
            curve = interpolate(grid, probabilities @ sub.values[0], np.zeros(len(edges), int), at)
            hull = envelope(Curve.through(edges - edges[0], curve), np.ptp(edges))
            expected += hull.slope[0, :-1].tolist()
        assert policy.prices(0, probabilities, ends)[0] == approx(expected, abs=1e-9)


def test_it_refuses_an_unknown_inflow_and_a_river_without_storage():
    method = find_method("water-values")
    blind = shipped("h03", inflow_known=False)
    assert "before the inflow" in assess(method, blind, method.options()).refusal
    spec = hydropower(0, size=1)
    spec["reservoirs"]["r0"] = {"capacity": 0, "turbine": {"capacity": 9, "productivity": 1}}
    assert "storage" in assess(method, problem(spec), method.options()).refusal
