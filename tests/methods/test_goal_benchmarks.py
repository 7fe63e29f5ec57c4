"""`equivalent`, `foresight` and `sop` under yield, cost and firm energy."""

import itertools

import numpy as np
import pytest

from reservoir_cli.engines.search.parametric.tuning import SearchOptions
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import assess
from reservoir_cli.methods.equivalent import Equivalent, merged, why_no_bound
from tests import networks
from tests.helpers import ROOT, problem, reso, shipped, solve, value

IRRIGATION = {
    "demands__supply__amount": [0, 0, 0, 0, 0, 5, 10, 20, 23, 22, 15, 5],
    "goal__reliability": 0.94,
}
HIGH = {"inflows__sites__r1__cv": 0.7, "inflows__sites__r2__cv": 0.7}


def dam(inflow, capacity, reliability, **goal):
    return problem(
        {
            "time": {"step": "year", "horizon": "cyclic"},
            "reservoirs": {"dam": {"capacity": capacity, "initial": "100%"}},
            "demands": {"town": {"from": "dam", "amount": 1}},
            "goal": {"kind": "yield", "reliability": reliability, "measure": "target", **goal},
            "inflows": {"model": "record", "values": {"dam": list(inflow)}},
        }
    )


@pytest.mark.parametrize("method", ["pso", "sop", "equivalent", "foresight"])
@pytest.mark.parametrize(("capacity", "firm"), [(7.5, 3.5), (5, 3), (2, 2)])
def test_the_firm_yield_of_loucks_and_van_beek(method, capacity, firm):
    found = solve(dam([1, 3, 3, 5, 8, 6, 7, 2, 1] * 2, capacity, 1), method)[1]
    assert found.value == pytest.approx(firm, rel=1e-7)
    assert found.metrics["annual_reliability"] == 1


@pytest.mark.parametrize(
    ("settings", "target", "release"),
    [
        ({}, 241.3, 239.4),
        (HIGH, 210.7, 208.4),
        (IRRIGATION, 235.4, 232.7),
        (IRRIGATION | HIGH, 205.8, 202.5),
    ],
)
def test_the_equivalent_reservoir_agrees_with_a_separate_simulation(settings, target, release):
    system = shipped("twin-symmetric-yield", evaluation__years=20_000, **settings)
    found = solve(system, "equivalent", train_on="evaluation")[1]
    assert found.metrics["goal"]["annual_target"] == pytest.approx(target, rel=0.02)
    assert found.value == pytest.approx(release, rel=0.02)


@pytest.mark.parametrize(("settings", "benefit"), [({}, 48.3), (HIGH, 45.8)])
def test_so_does_its_energy(settings, benefit):
    system = shipped(
        "twin-symmetric-energy", evaluation__years=5000, goal__keep_storage=False, **settings
    )
    assert value(system, "equivalent", train_on="evaluation") == pytest.approx(benefit, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_equivalent_reservoir_bounds_the_rule(seed):
    system = shipped("twin-symmetric-yield", evaluation__years=30, goal__measure="target")
    rule, whole = (
        value(system, m, seed, train_on="evaluation", starts=1) for m in ("pso", "equivalent")
    )
    assert whole * 0.99 < rule <= whole * (1 + 1e-8)


def test_the_merged_reservoir_is_that_of_table_3():
    whole = merged(shipped("twin-symmetric-energy")).reservoirs[-1]
    assert (whole.capacity, whole.turbine.capacity[0]) == pytest.approx((403.2, 75.3))
    assert whole.leakage(200.0) == pytest.approx(2)
    assert whole.turbine.productivity(403.2 / 8) == pytest.approx(0.0025 * (30 + 30))


def test_it_says_when_it_is_no_bound_and_when_it_cannot_merge():
    assert why_no_bound(shipped("twin-symmetric-yield")) is None
    assert "lose" in why_no_bound(shipped("twin-yield"))
    assert "only a yield" in why_no_bound(shipped("twin-energy"))
    assert "twice" in why_no_bound(shipped("twin-symmetric-yield", demands__supply__consumed=0.5))
    narrow = shipped("twin-symmetric-yield", demands__supply__conduits={"r1": 5})
    assert "water in store" in why_no_bound(narrow)
    assert "productivity" in assess(Equivalent(), shipped("h03"), SearchOptions()).refusal


@pytest.mark.parametrize("seed", range(6))
def test_foresight_chooses_the_best_years_to_fail(seed):
    inflow = np.random.default_rng(seed).gamma(2, 2, 8)

    def largest(failed):
        low, high = 0.0, 100.0
        for _ in range(50):
            target, storage, is_kept = 0.5 * (low + high), 5.0, True
            for year, flow in enumerate(inflow):
                storage = min(storage + flow - target * (year not in failed), 5.0)
                is_kept &= storage >= 0
            low, high = (target, high) if is_kept else (low, target)
        return low

    solution, found = solve(dam(inflow.tolist(), 5, 0.75), "foresight")
    best = max(map(largest, itertools.combinations(range(8), 2)))
    assert (found.value, solution.bound) == pytest.approx((best, best), rel=1e-6)
    assert solution.claim == "bound"
    assert found.metrics["annual_reliability"] >= 0.75


def test_withholding_saves_water_for_the_next_year():
    # A rule spends the reservoir in the dry year. Foresight may give that year up.
    system = dam([0, 3, 3], 4, 0.6)
    assert value(system, "pso") == pytest.approx(3.5)
    assert value(system, "foresight", withhold=False) == pytest.approx(3.5)
    assert value(system, "foresight") == pytest.approx(5)


@pytest.mark.parametrize("name", ["twin-yield", "twin-cost", "twin-energy"])
def test_foresight_beats_the_rule_on_its_series(name):
    system = shipped(name, evaluation__years=16)
    rule = value(system, "pso", train_on="evaluation")
    solution, found = solve(system, "foresight", withhold=False)
    assert solution.details["rule_value"] == pytest.approx(rule)
    assert 0 < (found.value / rule - 1) * (1 if system.goal.maximise else -1) < 0.03
    assert found.notice is None


@pytest.mark.parametrize("kind", ["yield", "cost", "firm-energy"])
@pytest.mark.parametrize("seed", range(4))
def test_foresight_is_never_worse_on_any_network(seed, kind):
    spec = networks.multipurpose(seed, periods=2, convex=seed % 2 == 0)
    spec["goal"] = {"kind": kind} | (
        {"keep_storage": False} if "-" in kind else {"reliability": 0.7}
    )
    system = problem(spec)
    try:
        rule = solve(system, "pso", train_on="evaluation", starts=1, generations=20)[1]
    except InfeasibleError:
        assert kind == "cost"
        return
    solution, found = solve(system, "foresight", max_rounds=10)
    sign = 1 if system.goal.maximise else -1
    assert sign * found.value >= sign * solution.details["rule_value"] - 1e-7
    assert sign * found.value >= sign * rule.value - 1e-7
    assert found.notice is None
    assert solution.bound is None or sign * solution.bound >= sign * found.value - 1e-7


@pytest.mark.parametrize("method", ["pso", "sop", "equivalent", "foresight"])
def test_firm_energy_evens_out_the_flow(method):
    system = problem("""
        time: {periods: 2}
        reservoirs: {dam: {capacity: 10, initial: 4, turbine: {productivity: 2}}}
        goal: firm-energy
        inflows: {model: record, values: {dam: [0, 6]}}
    """)
    found = solve(system, method)[1]
    assert found.value == pytest.approx(12, rel=1e-5)
    assert found.metrics["end_storage"] == pytest.approx(4, rel=1e-5)


def test_the_paper_tables_come_from_results(here):
    config = ROOT / "configs" / "papers" / "koutsoyiannis" / "yield-supply-s-lv.yaml"
    values = {
        method: reso("solve", config, "-m", method, "--json", *more).json["value"]
        for method, more in (
            ("pso", []),
            ("equivalent", []),
            ("foresight", ["--option", "withhold=false"]),
        )
    }
    rows = reso("compare", "results", "--paper", "koutsoyiannis", "--format", "json").json
    assert [rows[0][key] for key in ("four", "equivalent", "foresight")] == list(values.values())
    assert rows[1]["replayed"] == pytest.approx(values["pso"], rel=0.05)
    assert rows[2]["printed"] == "-0.2% to 0"


def test_foresight_gains_on_a_long_series_in_which_a_leaking_lake_often_runs_dry():
    solution, found = solve(
        shipped("twin-yield", evaluation__scenarios=2), "foresight", max_rounds=1, max_nodes=0
    )
    assert found.value > 1.0005 * solution.details["rule_value"]
    assert found.metrics["annual_reliability"] >= 0.9375
