"""The nested allocation, through the simulator, against an LP and a QP solver."""

from itertools import pairwise

import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, minimize

from reservoir_cli.evaluation.evaluate import evaluate
from tests.helpers import Schedule, problem, scenario_set, trace

PERIODS = 40


def river(water, users, allocation="penalty"):
    """Junctions in a row with these inflows. A user is (place, amount, weight, consumed, power)."""
    names = [f"n{p}" for p in range(len(water))]
    nodes = {name: {"capacity": 0, "to": below} for name, below in pairwise(names)}
    return {
        "time": {"periods": np.size(water[0])},
        "reservoirs": nodes | {names[-1]: {"capacity": 0}},
        "allocation": allocation,
        "demands": {
            f"u{u}": {
                "from": names[place],
                "amount": amount,
                "consumed": consumed,
                "shortage": {"weight": weight, "exponent": power},
            }
            for u, (place, amount, weight, consumed, power) in enumerate(users)
        },
        "inflows": {
            "model": "record",
            "values": {n: np.atleast_1d(w).tolist() for n, w in zip(names, water, strict=True)},
        },
    }


def shares(water, users, allocation="penalty"):
    """(periods, users)"""
    return trace(problem(river(water, users, allocation)), Schedule(0.0)).flows.supply[0]


@pytest.mark.parametrize(
    ("allocation", "expected"),
    [("linear", [1.92, 2.97, 0]), ("quadratic", [1.905612, 2.984388, 0])],
)
def test_three_users_worked_by_hand(allocation, expected):
    users = [(0, 1.92, 0.95, 1, 2), (0, 3.44, 0.03, 1, 2), (0, 0.13, 0.02, 1, 2)]
    assert shares([4.89], users, allocation)[0] == pytest.approx(expected, abs=1e-6)


def test_weights_change_by_period():
    users = [(0, 4, [2, 1], 1, 1), (0, 4, [1, 2], 1, 1)]
    assert shares([[5, 5]], users).tolist() == [[4, 1], [1, 4]]


def test_a_tributary_serves_its_users_first():
    users = [(0, 4, 1, 1, 1), (1, 4, 9, 1, 1)]
    assert shares([[4, 4], [0, 3]], users).tolist() == [[0, 4], [3, 4]]


def test_a_user_who_returns_the_water_is_not_cut_for_one_below():
    users = [(0, 4, 1, 0, 2), (0, 4, 1, 1, 2), (1, 9, 100, 1, 2)]
    assert shares([5, 0], users)[0] == pytest.approx([4, 0, 5])


def test_a_return_flow_counts_twice():
    """Half of the upper user's water comes back, so its 3 a unit outbid the lower user's 5."""
    assert shares([4, 0], [(0, 4, 3, 0.5, 1), (1, 4, 5, 1, 1)])[0] == pytest.approx([4, 2])


def test_a_user_of_no_weight_gets_what_is_left():
    assert shares([5], [(0, 4, 0, 1, 2), (0, 4, 1, 1, 2)])[0] == pytest.approx([1, 4])


def test_what_flows_past_a_junction_is_not_the_systems_spill():
    case = problem(river([9, 0], [(0, 4, 1, 1, 2), (1, 1, 1, 1, 2)]))
    assert evaluate(case, Schedule(0.0), scenario_set(case)).metrics["spill"] == 0


def random_river(seed, powers):
    """Zeros and ties are frequent, and the unit and the weights span many powers of ten."""
    random = np.random.default_rng(seed)
    places, count = 1 + seed % 4, random.integers(2, 10)
    unit = 10.0 ** random.integers(-3, 7)

    def draw(rows, most):
        values = random.uniform(0, most, (rows, PERIODS))
        values[:, ::3] = values[:, ::3].round()
        return values * (random.random(values.shape) > 0.15)

    water, amount = draw(places, 2 * count / places), draw(count, 5)
    weight = draw(count, 3) * 10.0 ** random.integers(0, 3, (count, 1))
    place, power = random.integers(places, size=count), random.choice(powers, count)
    consumed = random.choice([[1.0], [0.0, 1.0], [0.0, 0.3, 0.8, 1.0]][seed % 3], count)
    scaled = (unit * amount).tolist(), (weight / unit ** power[:, None]).tolist()
    users = list(zip(place, *scaled, consumed.tolist(), power.tolist(), strict=True))
    ours = shares(unit * water, users) / unit
    at = np.arange(places)[:, None]
    claims = np.where(place == at, 1.0, consumed * (place < at))
    for t in range(PERIODS):
        limit = water[:, t].cumsum()
        assert (claims @ ours[t] <= limit + 1e-12).all()
        assert (ours[t] >= 0).all() and (ours[t] <= amount[:, t] + 1e-12).all()
        yield ours[t], claims, limit, amount[:, t], weight[:, t], power


def penalty(share, amount, weight, power):
    return weight @ np.maximum(amount - share, 0) ** power


@pytest.mark.parametrize("seed", range(24))
def test_linear_shares_equal_a_linear_program(seed):
    for ours, claims, limit, amount, weight, _ in random_river(seed, [1.0]):
        best = linprog(-weight, claims, limit, bounds=np.column_stack([0 * amount, amount]))
        assert weight @ ours == pytest.approx(-best.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("powers", [[2.0], [1.0, 2.0]])
@pytest.mark.parametrize("seed", range(24))
def test_quadratic_shares_equal_a_quadratic_program(seed, powers):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    for ours, claims, limit, amount, weight, power in random_river(seed, powers):
        eye, squared = np.eye(len(ours)), power == 2
        best = clarabel.DefaultSolver(
            sparse.csc_matrix(np.diag(2 * weight * squared)),
            -weight * np.where(squared, 2 * amount, 1),
            sparse.csc_matrix(np.vstack([claims, eye, -eye])),
            np.concatenate([limit, amount, 0 * amount]),
            [clarabel.NonnegativeConeT(len(limit) + 2 * len(ours))],
            settings,
        ).solve()
        least = penalty(np.array(best.x), amount, weight, power)
        assert penalty(ours, amount, weight, power) == pytest.approx(least, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_search_improves_on_the_shares_under_other_exponents(seed):
    for ours, claims, limit, amount, weight, power in random_river(seed, [1.0, 1.5, 3.0]):
        best = minimize(
            penalty,
            ours,
            (amount, weight, power),
            "SLSQP",
            bounds=np.column_stack([0 * amount, amount]),
            constraints={"type": "ineq", "fun": lambda x, a=claims, b=limit: b - a @ x},
        )
        if (claims @ best.x <= limit + 1e-9).all():
            assert penalty(ours, amount, weight, power) <= best.fun * (1 + 1e-6) + 1e-5
