import numpy as np
import pytest

from reservoir_cli.engines.dp.nested.classes import classify, k_means
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from tests import networks
from tests.helpers import Schedule, problem, shipped, solve, value

SEASONS = """
    time: {periods: 2, horizon: cyclic}
    reservoirs: {lake: {capacity: 8, initial: 0}}
    demands: {town: {from: lake, amount: 5, shortage: {weight: 1, exponent: 2}}}
    inflows: {model: record, values: {lake: [8, 0, 8, 0, 8, 0]}}
"""


def test_a_wet_season_is_shared_with_a_dry_one():
    solution, found = solve(problem(SEASONS), "nsdp", levels=9, decisions="grid")
    assert solution.details["reward_per_cycle"] == pytest.approx(-2)
    assert (found.value, solution.details["converged"]) == (-6, True)


def test_a_cycle_that_has_not_settled_says_so():
    method, heard = find_method("nsdp"), []
    options = method.options(levels=8, years=30, max_sweeps=2)
    solution = method.solve(shipped("knezevo"), options, Context(notice=heard.append))
    assert "max_sweeps" in heard[0] and not solution.details["converged"]
    first, second = solution.diagnostics["convergence"].values
    assert second < first


def test_k_means_finds_clusters_of_any_size_over_two_sites():
    sample = np.array([[1.0, 1]] * 6 + [[1, 100]] * 2 + [[400, 1]] * 3)
    centres = k_means(sample, 4)
    assert centres[:3] == pytest.approx(np.array([[1, 1], [1, 100], [400, 1]]))
    assert classify(centres[None], np.array([[0.0, 0], [2, 90], [1e6, 0]])).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("smoothing", "stays"), [(0, 1.0), (1, 3.5 / 4)])
def test_transitions_are_counted_and_smoothed(smoothing, stays):
    case = problem(SEASONS, inflows__values__lake=[1, 1] * 3 + [9, 9] * 3)
    chain = solve(case, "nsdp", classes=2, points=1, smoothing=smoothing)[0].policy.hydrology.chain
    assert chain.inflow[1].ravel().tolist() == pytest.approx([1, 9])
    assert chain.probability[1] == pytest.approx(np.where(np.eye(2), stays, 1 - stays))


def test_k_means_classes_are_used_only_on_request():
    method = find_method("nsdp")
    for options, said in (({}, "fitted Markov model"), ({"classes": 4}, "in 4 K-means classes")):
        fit = assess(method, shipped("knezevo"), method.options(**options))
        assert said in fit.approximations[0]


def test_a_short_record_is_warned_of_and_loses_no_year():
    flows = np.random.default_rng(0).gamma(2, 2, (6, 2))
    method, heard = find_method("nsdp"), []
    case = problem(SEASONS, inflows__values__lake=flows.ravel().tolist())
    chain = method.solve(
        case, method.options(classes=5), Context(notice=heard.append)
    ).policy.hydrology.chain
    assert "6 years of record are few" in heard[0]
    assert chain.probability.sum(axis=2) == pytest.approx(1)
    kept = chain.inflow[0, chain.probability[0, 0] > 0, 0]
    assert np.sort(kept) == pytest.approx(np.sort(flows[:, 0]))


@pytest.mark.parametrize("seed", range(6))
def test_on_the_grid_it_equals_full(seed):
    case = problem(networks.hydropower(seed, size=1 + seed % 3, heads=True, junctions=True))
    options = {"levels": 5, "decisions": "grid"}
    assert value(case, "nsdp", **options) == pytest.approx(value(case, "full", **options))


def test_the_table_of_moves_equals_a_recursion_through_the_simulator():
    time = {"step": "week", "horizon": "cyclic", "start": "january", "discount": 0.6}
    case = shipped("knezevo", time=time, reservoirs__knezevo__evaporation=0)
    levels = [2000, 3600, 3900, 5000, 22000]
    options = {"storages": {"knezevo": levels}, "decisions": "grid", "years": 20, "tolerance": 1e-9}
    policy = solve(case, "nsdp", classes=2, points=2, **options)[0].policy
    chain, storages, simulator = policy.hydrology.chain, policy.grid.storages, Simulator(case)
    start, end = np.indices((7, 7)).reshape(2, -1)

    class Move(Schedule):
        def decide(self, seen):
            return self.plan(None)

    for t in (1, 30):
        best = []
        for pattern, inflow in enumerate(chain.inflow[t]):
            seen = Observation(t, t, np.full(49, t), storages[start], None, None, None)
            flows = simulator.once(Move(storage=storages[end]), seen, np.tile(inflow, (49, 1)))
            value = flows.reward.sum(axis=(1, 2)) + 0.6 * policy.values[t, pattern // 2, end]
            reached = flows.storage[:, 0, 0] == storages[end, 0]
            best.append(np.where(reached, value, -np.inf).reshape(7, 7).max(axis=1))
        assert policy.values[t - 1] == pytest.approx(chain.probability[t] @ best)
