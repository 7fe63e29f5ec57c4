"""Scarce water is shared over a whole basin, whatever the names and the order in the file."""

from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.helpers import Schedule, problem, solve, trace


def supplies(river, policy):
    supply = trace(river, policy).flows.supply[0]
    return {demand.name: supply[:, d].tolist() for d, demand in enumerate(river.demands)}


def fork(small, large):
    """Two lakes above a confluence. Only the small one can serve the orchard."""
    return problem(
        {
            "time": {"periods": 1},
            "reservoirs": {
                small: {"capacity": 40, "initial": 12, "to": f"{small}_weir"},
                f"{small}_weir": {"capacity": 0, "to": "fork"},
                large: {"capacity": 500, "initial": 400, "to": f"{large}_weir"},
                f"{large}_weir": {"capacity": 0, "to": "fork"},
                "fork": {"capacity": 0},
            },
            "demands": {
                "orchard": {"from": f"{small}_weir", "amount": 8},
                "port": {"from": "fork", "amount": 70},
            },
            "inflows": {"model": "record", "values": {small: [0]}},
        }
    )


@pytest.mark.parametrize("names", [("a", "z"), ("z", "a")])
@pytest.mark.parametrize("method", ["sop", "lp", "foresight", "sddp", "full"])
def test_a_branch_is_not_cut_for_water_that_another_brings(names, method):
    _, found = solve(fork(*names), method)
    assert found.value == 0
    assert found.metrics["reservoirs"][names[0]]["end_storage"] == pytest.approx(4)


@pytest.mark.parametrize("names", list(permutations("abc", 2)))
def test_sources_are_drawn_on_in_the_order_of_from_even_where_demands_disagree(names):
    first, second = names
    river = problem(
        {
            "time": {"periods": 1},
            "reservoirs": {name: {"capacity": 50, "initial": 20} for name in names},
            "demands": {
                "east": {"from": [first, second], "amount": 25},
                "west": {"from": [second, first], "amount": 6},
            },
            "inflows": {"model": "record", "values": {first: [0]}},
        }
    )
    drawn = trace(river, solve(river, "sop")[0].policy).flows.draw[0, 0]
    by_link = {
        (river.names[i], d): amount for (i, d), amount in zip(river.links, drawn, strict=True)
    }
    assert by_link == pytest.approx({(first, 0): 20, (second, 0): 5, (second, 1): 6, (first, 1): 0})


def test_equal_claims_are_cut_in_proportion():
    river = problem(
        {
            "time": {"periods": 1},
            "reservoirs": {"weir": {"capacity": 0}},
            "demands": {"a": {"from": "weir", "amount": 30}, "b": {"from": "weir", "amount": 10}},
            "allocation": "linear",
            "inflows": {"model": "record", "values": {"weir": [20]}},
        },
        demands__a__shortage={"weight": 1},
        demands__b__shortage={"weight": 1},
    )
    assert supplies(river, Schedule(0.0)) == {"a": [15], "b": [5]}


@pytest.mark.parametrize("seed", range(25))
def test_a_tree_of_junctions_gets_the_least_penalty(seed):
    random = np.random.default_rng(seed)
    size, count = 6, 7
    names = [f"n{k}" for k in random.permutation(size)]
    below = [int(random.integers(k + 1, size)) for k in range(size - 1)]
    water, place = random.uniform(0, 12, size), random.integers(size, size=count)
    amount, weight = random.uniform(2, 15, count), random.uniform(0.2, 3, count)
    consumed = random.choice([1, 1, 0.5, 0] if seed % 2 else [1], count)
    nodes = {names[k]: {"capacity": 0, "to": names[to]} for k, to in enumerate(below)}
    demands = {
        f"u{u}": {
            "from": names[place[u]],
            "amount": amount[u],
            "consumed": float(consumed[u]),
            "shortage": {"weight": weight[u], "exponent": 2},
        }
        for u in range(count)
    }
    river = problem(
        {
            "time": {"periods": 1},
            "reservoirs": nodes | {names[-1]: {"capacity": 0}},
            "demands": demands,
            "inflows": {
                "model": "record",
                "values": dict(zip(names, water[:, None].tolist(), strict=True)),
            },
        }
    )
    reaches = np.eye(size)
    for k in reversed(range(size - 1)):
        reaches[k] += reaches[below[k]]
    claims = np.where(place[:, None] == np.arange(size), 1, reaches[place] * consumed[:, None])
    best = minimize(
        lambda x: weight @ (amount - x) ** 2,
        0 * amount,
        jac=lambda x: 2 * weight * (x - amount),
        bounds=[(0, most) for most in amount],
        constraints={"type": "ineq", "fun": lambda x: water @ reaches - x @ claims},
        options={"ftol": 1e-13},
    )
    assert trace(river, Schedule(0.0)).total[0] == pytest.approx(-best.fun, rel=1e-6, abs=1e-6)
