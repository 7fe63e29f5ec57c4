from unittest import mock

import numpy as np
import pytest

from benchmarks.plain_learning import plain_learning
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.methods.nrl import NrlOptions, prepare
from reservoir_cli.methods.nrl.kernels import Lessons, learn_visited
from reservoir_cli.methods.nrl.learner import Learner
from tests import networks
from tests.helpers import problem, shipped, solve, value
from tests.methods.test_ndp import DROUGHT
from tests.methods.test_nsdp import SEASONS

PAPER = {"updates": "visited", "decisions": "grid"}


def knezevo(**settings):
    return shipped("knezevo", evaluation={"scenarios": 2, "years": 5}, **settings)


def cases():
    yield knezevo(), {"state": "tributary", "classes": 2, "points": 1, "years": 10}
    yield problem(networks.multipurpose(1, size=2, convex=False)), {"years": 20}
    yield problem(networks.multipurpose(2, size=2), inflow_known=False), {"years": 20}


@pytest.mark.parametrize("updates", ["all", "visited"])
def test_it_learns_the_optimum_worked_by_hand(updates):
    options = {"updates": updates, "decisions": "grid", "episodes": 3000}
    solution, found = solve(problem(DROUGHT), "nrl", levels=7, **options)
    assert found.value == solution.diagnostics["learning_curve"].values[-1] == -12
    assert value(problem(SEASONS), "nrl", levels=9, **options) == -6


def test_visited_updates_equal_the_plain_learner():
    for case, options in cases():
        learner = prepare(case, NrlOptions(levels=5, updates="visited", **options), Context())
        random, count = np.random.default_rng(0), 150
        lessons = Lessons(
            random.integers(options["years"], size=count),
            *random.random((2, count)),
            random.integers(learner.grid.size, size=count),
            random.random((count, case.time.periods, 3)),
        )
        plain, change = {}, np.empty(count)
        learn_visited(learner.moves, learner.years, lessons, learner.values, learner.q, change)
        assert change == pytest.approx(plain_learning(learner, lessons, plain))
        ours = {tuple(key): learner.q[*key] for key in np.argwhere(~np.isnan(learner.q)).tolist()}
        assert ours == pytest.approx(plain)


def test_updates_of_all_storages_equal_a_plain_loop():
    case, options = next(cases())
    learner = prepare(case, NrlOptions(levels=5, **options), Context())
    moves, years, values = learner.moves, learner.years, learner.values.copy()
    visits, order = np.zeros(values.shape[:2]), np.arange(12) % 10
    for year in order:
        for t in reversed(range(52)):
            state, first = years.state[year, t], moves.first[t, years.pattern[year, t]]
            own = slice(first[0], first[-1])
            ahead = np.interp(moves.position[own, 0], range(5), values[t, years.case[year, t]])
            best = np.maximum.reduceat(moves.reward[own] + ahead, first[:-1] - first[0])
            visits[t, state] += 1
            rate = max(0.3, 1 / visits[t, state])
            values[t - 1, state] += rate * (best - best[-1] - values[t - 1, state])
    learner.learn(order, np.full(12, 0.3), np.zeros(12), Context().random())
    assert learner.values == pytest.approx(values, abs=1e-3)


def test_the_schedules_are_the_papers():
    options = {"learning_rate": 0.8, "exploration": 0.8, "exploration_halving": 2}
    with mock.patch.object(Learner, "learn", autospec=True, side_effect=Learner.learn) as learn:
        solve(problem(SEASONS), "nrl", episodes=6, **PAPER, **options)
    year, rate, exploration = np.hstack([call.args[1:4] for call in learn.call_args_list])
    assert sorted(year[:3]) == sorted(year[3:]) == [0, 1, 2]
    assert rate == pytest.approx(0.8 * np.arange(6, 0, -1) / 6)
    assert exploration.tolist() == [0.8, 0.8, 0.4, 0.4, 0.2, 0.2]


@pytest.mark.parametrize("updates", ["all", "visited"])
def test_it_stops_when_a_pass_teaches_little(updates):
    options = {"levels": 9, "episodes": 30_000, "threshold": 1e-3, "updates": updates}
    solution = solve(problem(SEASONS), "nrl", **options)[0]
    episodes = solution.details["episodes"]
    assert 3 < episodes < 15_000 and episodes % 3 == 0
    assert solution.diagnostics["episodes"].values[-1] == episodes


@pytest.mark.parametrize(("state", "count"), [("storage", 1), ("inflow", 3), ("tributary", 9)])
def test_three_choices_of_state(state, count):
    options = {"levels": 6, "classes": 3, "years": 20, "episodes": 50, "state": state}
    q = solve(knezevo(), "nrl", **PAPER, **options)[0].policy.arrays()["q"]
    assert q.values.shape[:3] == (52, count, 6)


def test_where_nothing_was_tried_it_still_serves_the_demand():
    case = problem(DROUGHT, reservoirs__lake={"capacity": 1000, "initial": 500})
    solution, found = solve(case, "nrl", levels=1001, episodes=1, **PAPER)
    assert solution.details["visited_share"] == pytest.approx(1 / 1001)
    assert found.value == 0


def test_a_seed_fixes_the_result_and_another_changes_it():
    options = {"levels": 9, "episodes": 40, **PAPER}
    first, again, other = (
        solve(problem(SEASONS), "nrl", s, **options)[0].policy.q for s in (1, 1, 2)
    )
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


def test_it_learns_as_good_a_policy_as_nsdp_plans():
    case, options = knezevo(), {"levels": 23, "years": 45}
    solution, found = solve(case, "nrl", **options)
    curve = solution.diagnostics["learning_update"].values
    assert len(curve) == 40 and curve[-1] < 0.1 * curve[0]
    assert found.value == pytest.approx(value(case, "nsdp", **options), rel=0.1)


def test_a_discount_that_is_not_the_problems_is_stated():
    method = find_method("nrl")
    for options, stated in (({}, False), ({"discount": 0.5}, True), ({"updates": "visited"}, True)):
        notes = assess(method, problem(SEASONS), method.options(**options)).approximations
        assert any("discount" in note for note in notes) == stated
