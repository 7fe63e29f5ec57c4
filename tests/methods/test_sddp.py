"""`sddp`: cases worked by hand, agreement with `lp` and `full`, and what it may claim."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.engines.lp.cuts.inflow_plan import fit_autoregression
from reservoir_cli.engines.lp.cuts.planes import Cuts
from reservoir_cli.engines.lp.cuts.policy import CutPolicy
from reservoir_cli.engines.lp.cuts.risk import Risk
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.reporting.policy_tables import probe
from tests.helpers import ROOT, problem, shipped, solve, trace, value
from tests.methods.test_water_values import OPTIMA
from tests.networks import hydropower, multipurpose
from tests.waitaki import on_record

# Water sells for 1 now. Later it sells for 3, but the turbine takes only 10, and an inflow of 10
# comes at even probabilities: a unit kept is worth 1.5 on average, and nothing in the wet case.
GAMBLE = """
    time: {periods: 2}
    reservoirs:
      lake: {capacity: 10, initial: 10, turbine: {capacity: 10, productivity: 1}}
    rewards: {energy: [{price: [1, 3]}]}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {lake: [0, 0]}, probability: 0.5}
        wet: {inflow: {lake: [0, 10]}, probability: 0.5}
"""
# Of 10 units, equal shortages in both periods are best: 2 * 3 ** 2.
HEDGE = """
    time: {periods: 2}
    reservoirs: {lake: {capacity: 10, initial: 10}}
    demands: {town: {from: lake, amount: 8, shortage: {weight: 1, exponent: 2}}}
    inflows: {model: markov, patterns: {none: {inflow: {lake: 0}, probability: 1}}}
"""
CYCLE = """
    time: {periods: 2, horizon: cyclic}
    reservoirs:
      lake: {capacity: 6, initial: 0, turbine: {capacity: 20, productivity: 1}}
    rewards: {energy: [{price: [3, 1]}]}
    inflows: {model: markov, patterns: {only: {inflow: {lake: [0, 10]}, probability: 1}}}
    evaluation: {scenarios: 1, years: 5}
"""


def test_it_keeps_water_that_is_worth_more_on_average():
    solution, found = solve(problem(GAMBLE), "sddp")
    assert (found.value, solution.bound, solution.claim) == (approx(30), approx(30), "optimal")


def test_cvar_keeps_water_for_the_dry_case_and_claims_no_bound():
    built = problem(GAMBLE, rewards={"energy": [{"price": [2, 3]}]})
    neutral, wary = (solve(built, "sddp", cvar_weight=w, cvar_share=0.5) for w in (0, 1))
    assert sorted(set(neutral[1].total.round(6))) == [20, 50]
    assert wary[1].total == approx(30)
    assert wary[0].details["estimate"] == approx(30)
    assert wary[0].bound is None


def test_probabilities_for_cvar_give_the_mean_of_the_worst_share():
    probabilities, values = np.array([[0.5, 0.2, 0.3]]), np.array([9.0, 1.0, 4.0])

    def mixed(weight, share, discount=1.0):
        return (Risk(weight, share).averse(discount * probabilities, values[None]) @ values).item()

    assert mixed(1.0, 0.4) == approx(2.5)
    assert mixed(0.5, 0.4, 0.9) == approx(0.9 * (2.5 + 5.9) / 2)
    assert mixed(1.0, 0.0) == 1
    probabilities[0] = 0.5, 0.0, 0.5  # the worst is one that can happen
    assert mixed(1.0, 0.0) == 4


def test_a_squared_shortage_is_hedged_under_a_valid_bound():
    solution, found = solve(problem(HEDGE), "sddp")
    assert 1.01 * -18 < found.value <= -18 <= solution.bound < 0.99 * -18


@pytest.mark.parametrize("discount", [1, 0.9])
def test_a_cycle_carries_water_over_its_end(discount):
    built = problem(CYCLE, time__discount=discount)
    solution, _ = solve(built, "sddp")
    assert trace(built, solution.policy).flows.storage[0, :, 0] == approx([0, 6] * 5)
    assert solution.details.get("reward_per_cycle") == (approx(22) if discount == 1 else None)
    # 4 are sold at once for 1, and 6 in the next period for 3.
    endless = (0.9 * 4 + 0.81 * 18) / (1 - 0.81)
    assert solution.details.get("endless_bound") == (None if discount == 1 else approx(endless))
    assert solution.bound is None  # five years are too few to be set against it


@pytest.mark.parametrize("name", OPTIMA)
def test_policy_and_bound_close_in_on_the_optimum(name):
    solution, found = solve(shipped(name), "sddp")
    assert (1 - 2e-4) * OPTIMA[name] < found.value <= OPTIMA[name] + 0.01
    assert OPTIMA[name] - 0.01 <= solution.bound < (1 + 2e-4) * OPTIMA[name]
    assert solution.details["stopped_by"] == "gap"


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_lp_on_random_networks(seed):
    built = problem(hydropower(seed, size=4, junctions=True))
    solution, found = solve(built, "sddp", tolerance=1e-5)
    assert found.value == approx(value(built, "lp"), rel=1e-5)
    assert solution.bound == approx(found.value, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_however_few_cuts_are_made_or_kept(seed):
    built = problem(multipurpose(seed))
    optimum = solve(built, "lp")[0].bound
    for options in ({"max_iterations": 1}, {"max_iterations": 25, "max_cuts": 1}):
        assert solve(built, "sddp", **options)[0].bound >= optimum - 1e-7 * abs(optimum)


def test_selection_keeps_the_cuts_that_are_lowest_somewhere():
    cuts, visited = Cuts(1, 1, np.empty(0, int)), np.array([[1.0], [3.0]])
    cuts.add(np.array([[[2.0, 0.0], [1.0, 9.0], [0.0, 4.0]]]))
    cuts.keep(visited, 5)
    assert cuts.of(0).tolist() == [[2, 0], [0, 4]]
    cuts.keep(visited, 1)
    assert cuts.of(0).tolist() == [[0, 4]]


def test_a_limit_that_some_scenarios_break_leaves_a_policy_and_no_bound():
    built = problem(GAMBLE, reservoirs__lake__release={"min": [0, 15]})
    solution, found = solve(built, "sddp")
    assert solution.bound is None
    assert trace(built, solution.policy).flows.storage[:, 0, 0] == approx(10)
    assert found.first_violation.startswith("by 5 ")


def test_a_hard_final_storage_is_reached():
    built = problem(GAMBLE, reservoirs__lake__final=4)
    solution, found = solve(built, "sddp")
    assert found.first_violation is None
    assert [found.value, solution.bound] == approx([value(built, "lp")] * 2)


def test_a_river_without_storage_needs_no_decision():
    node = {"capacity": 0, "turbine": {"capacity": 8, "productivity": 1}}
    assert value(problem(GAMBLE, reservoirs__lake=node), "sddp") == approx(12)


def test_the_unit_of_volume_does_not_matter():
    scale = 1e9
    scaled = problem(
        GAMBLE,
        reservoirs__lake={
            "capacity": 10 * scale,
            "initial": 10 * scale,
            "turbine": {"capacity": 10 * scale, "productivity": 1 / scale},
        },
        inflows__patterns__wet__inflow={"lake": [0, 10 * scale]},
    )
    assert value(scaled, "sddp") == approx(30)


@pytest.mark.long
def test_on_the_waitaki_record_it_beats_the_standard_rule_and_claims_no_bound(shared):
    built = on_record(shared)
    solution, found = solve(built, "sddp", classes=3, points=2, max_iterations=4, max_cuts=10)
    assert solution.bound is None
    assert found.value > 1.1 * value(built, "sop")


@pytest.mark.parametrize("name", ["four-discrete", "four-continuous"])
def test_among_many_ties_the_policy_still_reaches_the_final_storages(name):
    built = shipped(name)
    solution, found = solve(built, "sddp")
    assert found.first_violation is None
    assert [found.value, solution.bound] == approx([value(built, "lp")] * 2, rel=1e-4)


# Any penalty is worth risking on twelve dry months in a row, whose chance is one in 1e12.
REFILL = """
    time: {periods: 12}
    reservoirs:
      up: {capacity: 100, initial: 70, final: 60, to: down, turbine: {productivity: 1}}
      down: {capacity: 60, initial: 40, final: 45, turbine: {capacity: 40, productivity: 0.6}}
    rewards: {energy: [{up_to: 20, price: [9, 9, 8, 7, 5, 4, 4, 5, 6, 7, 8, 9]}, {price: 3}]}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {up: 2, down: 1}, probability: 0.1}
        wet: {inflow: {up: 25, down: 8}, probability: 0.9}
"""
SITE = {"cv": 0.7, "skew": 1.4, "lag1": 0.6}
PAR = {"model": "par", "sites": {"up": SITE | {"mean": 15}, "down": SITE | {"mean": 5}}}


def test_final_storages_are_kept_in_the_rarest_scenario():
    built = problem(REFILL)
    solution, found = solve(built, "sddp")
    assert (found.kind, found.first_violation) == ("exact", None)
    assert found.value == approx(solution.bound, rel=1e-3)
    restored = CutPolicy.of_arrays(
        built, {k: a.values for k, a in solution.policy.arrays().items()}
    )
    assert trace(built, restored).total == approx(found.total, rel=1e-12)


@pytest.mark.parametrize("state", ["last", "class"])
def test_final_storages_are_kept_on_inflows_that_it_has_not_seen(state):
    built = problem(REFILL, inflows=PAR)
    _, found = solve(built, "sddp", inflow_state=state, max_iterations=100)
    assert found.first_violation is None


def test_no_water_is_held_back_for_a_drought_that_cannot_be_seen_out():
    notices = []
    built, method = problem(REFILL, reservoirs__up__final=100), find_method("sddp")
    solution = method.solve(built, method.options(), Context(notice=notices.append))
    assert "only charged for, by its probability" in notices[0]
    assert "guard_season" not in solution.policy.arrays()


def test_the_autoregression_keeps_the_mean_and_the_lag_of_its_generator():
    built = problem(REFILL, inflows=PAR)
    plan, random = (
        fit_autoregression(built, built.inflows.training(0, 4000), 16),
        np.random.default_rng(0),
    )
    flows = [np.tile(plan.before, (20_000, 1))]
    for t in range(12):
        flows.append(
            plan.inflow(t, random.choice(16, 20_000, p=plan.chain.probability[t, 0]), flows[-1])
        )
    assert np.min(flows) >= 0
    assert np.mean(flows[1:], axis=(0, 1)) == approx([15, 5], rel=0.05)
    assert np.corrcoef(flows[6][:, 0], flows[7][:, 0])[0, 1] == approx(0.6, abs=0.1)


def test_water_is_worth_less_after_a_wet_month_at_its_own_site():
    town = {name: {"from": name, "amount": amount} for name, amount in (("up", 13), ("down", 4))}
    lakes = {"up": {"capacity": 60, "initial": 30}, "down": {"capacity": 20, "initial": 10}}
    built = problem(
        {"time": {"step": "month"}, "reservoirs": lakes, "demands": town, "inflows": PAR}
    )
    policy = solve(built, "sddp")[0].policy
    seen = next(probe(built, policy, 2)).seen.take(np.zeros(2, int))
    # Both have the same total, which is all that a class knows.
    seen = replace(seen, storage=np.array([[4.0, 10]] * 2), inflow=np.array([[11.0, 8], [1, 18]]))
    assert built.names == ["down", "up"]
    values = policy.water_values(seen)
    assert values[0, 0] < values[1, 0] and values[0, 1] > values[1, 1]
    stored = {name: array.values for name, array in policy.arrays().items()}
    assert np.array_equal(CutPolicy.of_arrays(built, stored).water_values(seen), values)


def test_it_runs_after_highs_has_been_given_other_threads():
    code = (
        "import highspy; from tests.helpers import problem, value; "
        "from tests.methods.test_sddp import GAMBLE; "
        "h = highspy.Highs(); h.setOptionValue('threads', 2); h.addVar(0, 1); h.run(); "
        "from unittest import mock; from tests.methods.test_lookahead import batches, fail; "
        "mock.patch.object(batches, 'solve_runs', fail).start(); "
        "print(round(value(problem(GAMBLE), 'sddp')))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split()[-1:] == ["30"], done.stderr


def test_guards_do_not_count_on_a_pump_that_a_final_storage_stops():
    plant = {"capacity": 40, "productivity": 1}
    built = problem(
        GAMBLE,
        reservoirs={
            "up": {"capacity": 50, "initial": 20, "final": 20, "to": "lake", "turbine": plant},
            "lake": {"capacity": 50, "initial": 10, "final": 10, "turbine": plant},
        },
        transfers={"pump": {"from": "lake", "to": "up", "capacity": 10}},
        rewards={"energy": [10, 1]},
        inflows__patterns__dry__inflow={"up": 2, "lake": 10},
        inflows__patterns__wet__inflow={"up": 20, "lake": 20},
    )
    solution, found = solve(built, "sddp")
    assert found.first_violation is None
    assert found.value <= value(built, "lp") + 1e-6 <= solution.bound + 2e-6


@pytest.mark.parametrize("engine", ["lp", "dp"])
def test_mpc_keeps_the_guards_of_its_base(engine):
    lake = {"up": {"capacity": 100, "initial": 70, "final": 60, "turbine": {"productivity": 1}}}
    river = {"model": "par", "sites": {"up": SITE | {"mean": 15}}}
    built = problem(REFILL, reservoirs=lake, inflows=river, evaluation={"scenarios": 12})
    options = {"lead": 2, "members": 3, "compare": False, "base_options": {"max_iterations": 60}}
    assert solve(built, "mpc", base="sddp", engine=engine, **options)[1].first_violation is None
