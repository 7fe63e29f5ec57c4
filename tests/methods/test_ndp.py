import itertools

import numpy as np
import pytest

from reservoir_cli.errors import InputError
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from tests import networks
from tests.helpers import Schedule, problem, scenario_set, solve, trace, value

DROUGHT = """
    time: {periods: 3}
    reservoirs: {lake: {capacity: 6, initial: 6}}
    demands: {town: {from: lake, amount: 4, shortage: {weight: 1, exponent: 2}}}
    inflows: {model: record, values: {lake: [0, 0, 0]}}
"""


def test_a_drought_is_spread_evenly():
    case = problem(DROUGHT)
    solution, found = solve(case, "ndp", levels=7)
    assert trace(case, solution.policy).flows.storage.ravel().tolist() == [4, 2, 0]
    assert (found.value, solution.details["estimate"], solution.claim) == (-12, -12, "grid")
    # With 4 left for two periods, one unit more saves 4 - 1 and one less costs 9 - 4.
    assert solution.policy.table()["water value: lake"][0] == pytest.approx(4)


def test_an_irregular_grid_is_kept_to():
    case = problem(DROUGHT)
    solution, found = solve(case, "ndp", storages={"lake": [5, 1.5]})
    assert solution.policy.arrays()["storage_1"].values.tolist() == [0, 1.5, 5, 6]
    assert found.value == pytest.approx(-(3**2 + 0.5**2 + 2.5**2))


@pytest.mark.parametrize(
    ("storages", "words"), [({"lak": [1]}, "did you mean 'lake'"), ({"lake": [7]}, "use 0 to 6")]
)
def test_bad_levels_are_explained(storages, words):
    method = find_method("ndp")
    with pytest.raises(InputError, match=words):
        method.estimate(problem(DROUGHT), method.options(storages=storages))


def test_a_required_final_storage_is_saved_for():
    assert value(problem(DROUGHT, reservoirs__lake__final=3), "ndp", levels=7) == -27


def test_a_grid_that_the_outlet_cannot_reach_is_left():
    case = problem(DROUGHT, reservoirs__lake__release={"min": 2, "max": 2})
    found = solve(case, "ndp", levels=2)[1]
    assert (found.value, found.first_violation) == (-12, None)


@pytest.mark.parametrize("seed", range(12))
def test_no_path_on_the_grid_is_better(seed):
    case = problem(networks.multipurpose(seed, size=2, periods=3, convex=seed % 2))
    scenario, random = scenario_set(case).batch(0, 1), np.random.default_rng(seed)
    spans = {case.names[i]: case.reservoirs[i].span for i in case.storing}
    storages = {name: [random.uniform(*span)] for name, span in spans.items()}
    policy = solve(case, "ndp", storages=storages)[0].policy
    paths = np.array(list(itertools.product(policy.grid.storages, repeat=3)))
    tried = Simulator(case).run(Schedule(storage=paths), scenario.take(np.zeros(len(paths), int)))
    on_grid = np.isclose(tried.flows.storage, paths, rtol=0, atol=1e-7).all(axis=(1, 2))
    ours = Simulator(case).run(policy, scenario)
    best = tried.total[on_grid].max(initial=-np.inf)
    estimate = policy.trajectory(scenario).estimate / scenario.weight[0]
    assert estimate >= best - 1e-7
    if np.isclose(ours.flows.storage[0], paths, rtol=0, atol=1e-7).all(axis=(1, 2)).any():
        assert ours.total[0] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_a_fine_grid_comes_close_to_foresight(seed):
    case = problem(networks.multipurpose(seed, size=1, periods=3))
    best = solve(case, "foresight")[1]
    scale = sum(map(abs, best.metrics["terms"].values()))
    assert -1e-6 < (best.value - value(case, "ndp")) / scale < 1e-3
