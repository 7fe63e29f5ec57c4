"""Published hydrothermal cases, and series that vary with the Markov outcome."""

import json

import numpy as np
import pytest
from pytest import approx

from benchmarks.national import NewZealand, brazil
from reservoir_cli.errors import FaultError
from reservoir_cli.store.reader import Result
from tests.helpers import ROOT, problem, reso, solve, value

# From the tutorials of SDDP.jl, whose costs are 8,072.917 and 119.167.
RANDOM_PRICE = """
    time: {periods: 3}
    reservoirs:
      lake: {capacity: 200, initial: 200, turbine: {productivity: 1, capacity: 150}}
    power:
      load: 150
      thermal:
        plant:
          cost: {by_pattern: {low: [75, 150, 225], mid: [50, 100, 150], high: [37.5, 75, 112.5]}}
    inflows:
      model: markov
      states: [wet, dry]
      initial: {state: wet}
      patterns:
        low:
          inflow: {lake: 0}
          probability: {wet: 1/6, dry: 1/2}
          next: &next {wet: {wet: 0.75, dry: 0.25}, dry: {wet: 0.25, dry: 0.75}}
        mid: {inflow: {lake: 50}, probability: 1/3, next: *next}
        high: {inflow: {lake: 100}, probability: {wet: 1/2, dry: 1/6}, next: *next}
"""
RANDOM_LOAD = """
    time: {periods: 1, horizon: cyclic, discount: 0.9}
    reservoirs: {lake: {capacity: 15, minimum: 5, initial: 10, turbine: {productivity: 1}}}
    power:
      load: {by_pattern: {dry: 7.5, normal: 5, wet: 2.5}}
      thermal: {plant: {cost: 1}}
    rewards: {spill: {lake: 10}}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {lake: 0}, probability: 1/3}
        normal: {inflow: {lake: 5}, probability: 1/3}
        wet: {inflow: {lake: 10}, probability: 1/3}
"""
# The price is 2 now. Later it is 1 or 5, and that is known a period before: 0.5 * 2 + 0.5 * 5.
FORETOLD = """
    time: {periods: 2}
    reservoirs: {lake: {capacity: 1, initial: 1, turbine: {capacity: 1, productivity: 1}}}
    rewards: {energy: {by_state: {low: [2, 1], high: [2, 5]}}}
    inflows:
      model: markov
      states: [low, high]
      initial: {state: {low: 0.5, high: 0.5}}
      patterns: {none: {inflow: {lake: 0}, next: {low: low, high: high}}}
"""


@pytest.mark.parametrize("method", ["lp", "sddp", "full", "aggregate", "water-values"])
def test_random_prices(method):
    assert value(problem(RANDOM_PRICE), method) == approx(-8072.917, rel=1e-6)


@pytest.mark.parametrize(("method", "known"), [("lp", True), ("sddp", True), ("full", False)])
def test_a_state_foretells_a_price(method, known):
    assert value(problem(FORETOLD, inflow_known=known), method) == approx(3.5)


def test_the_usual_rows_hold_the_mean_by_each_seasons_probabilities():
    cost = problem(RANDOM_PRICE).power.thermal[0].cost
    wet, dry = np.array([[1, 2, 3], [3, 2, 1]]) / 6 @ [1.5, 1, 0.75]
    assert cost[:2] == approx([50 * wet, 100 * (0.75 * wet + 0.25 * dry)])


def test_series_by_pattern_and_by_state_nest():
    amount = {"by_state": {"wet": 1, "dry": {"by_pattern": {"low": 2, "mid": 3, "high": 4}}}}
    built = problem(RANDOM_PRICE, demands={"town": {"from": "lake", "amount": amount}})
    drawn = built.inflows.evaluation(built.sampling, 0).all()
    assert built.demands[0].amount[drawn.rows] == approx(
        np.where(drawn.state, 2 + drawn.pattern, 1)
    )


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"inflow_known": False}, "needs inflow_known: true"),
        ({"power__load": {"by_state": {"wet": 1}}}, "has nothing for the state 'dry'"),
        ({"power__load": {"by_pattern": {"lw": 1}}}, "did you mean 'low'"),
        ({"reservoirs__lake__minimum": {"by_state": {"wet": 1, "dry": 2}}}, "serves only prices"),
    ],
)
def test_a_series_by_outcome_is_checked(settings, said):
    with pytest.raises(FaultError, match=said):
        problem(RANDOM_PRICE, **settings)


def test_a_discounted_cycle_has_a_bound():
    solution, found = solve(
        problem(RANDOM_LOAD, evaluation={"scenarios": 2000, "years": 80}), "sddp"
    )
    assert -119.1667 <= solution.bound == approx(-119.167, rel=2e-4)
    assert found.value == approx(solution.bound, abs=3 * found.std_error)


@pytest.mark.parametrize(("sweeps", "cuts"), [(1, 2), (2, 6), (5, 20)])
def test_that_bound_holds_however_rough_the_cuts_are(sweeps, cuts):
    solution, _ = solve(problem(RANDOM_LOAD), "sddp", max_iterations=sweeps, max_cuts=cuts)
    assert solution.details["endless_bound"] >= -119.1667


def test_the_worst_case_plans_for_no_inflow_at_all():
    """The 200 in store save the two most expensive periods 150 and 50, and the rest is bought."""
    solution, _ = solve(problem(RANDOM_PRICE), "sddp", cvar_weight=1, cvar_share=0)
    assert solution.details["estimate"] == approx(-(150 * 75 + 100 * 150))


def test_advice_and_a_replay_know_the_pattern(here):
    (here / "p.yaml").write_text(RANDOM_PRICE.replace("\n    ", "\n"))
    (here / "flows.csv").write_text("lake\n0\n50\n100\n")
    assert reso("solve", "p.yaml", "-m", "sddp", "-o", "r.h5").code == 0
    words = "advise", "r.h5", "--period", "3", "--state", "wet", "--storage", "0", "--json"
    assert reso(*words, "--pattern", "high").json["power"]["mean_price"] == approx(112.5)
    nearest = reso(*words, "--inflow", "10").json
    assert nearest["power"]["mean_price"] == approx(225)
    assert "'low', the nearest" in nearest["notices"][0]
    assert "takes its mean" in reso("simulate", "r.h5", "--inflows", "flows.csv").err


def test_the_example_is_shown_exported_and_drawn(here):
    few = "--set", "evaluation.scenarios=20", "--option", "max_iterations=20"
    assert (
        reso("solve", ROOT / "problems" / "two-buses.yaml", "-m", "sddp", *few, "-o", "r.h5").code
        == 0
    )
    result = Result(here / "r.h5")
    assert result.trace("bus").tolist()[:2] == ["north: peak", "north: base"]
    supplied = sum(result.trace(part).sum() for part in ("hydro", "thermal", "lost_load"))
    assert supplied - 0.03 * result.trace("line_flow").sum() == approx(result.trace("load").sum())
    assert "southward" in reso("show", "r.h5").out
    assert "price: south: peak (kEUR/GWh)" in reso("export", "r.h5").out.split("\n")[0]
    assert reso("report", "r.h5", "-o", "r.html", "--figures", "figures").code == 0
    assert {"dispatch", "prices"} <= {f.stem[3:] for f in (here / "figures").iterdir()}


# Months, years drawn from, and the costs on five buses and on one, by an independent program.
BRAZIL = [
    (1, 83, 245_082.92, 245_082.58),
    (2, 83, 488_205.14, 488_199.26),
    (3, 10, 802_630.83, 802_618.54),
]


@pytest.mark.parametrize(("months", "years", "whole", "one_bus"), BRAZIL)
def test_brazil(shared, months, years, whole, one_bus):
    for cost, is_one in ((whole, False), (one_bus, True)):
        built = problem(brazil(shared / "data" / "brazil", months, years, is_one))
        assert value(built, "lp") == approx(-cost, rel=1e-6)
        solution, found = solve(built, "sddp")
        assert [found.value, solution.bound] == approx([-cost] * 2, rel=2e-4)


@pytest.mark.parametrize("method", ["sddp", pytest.param("lp", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("january", "cost"),
    [((), 767_743.25), ((39717.564, 6632.5141, 15897.183, 2525.2938), 782_309.06)],
)
def test_brazil_on_all_its_years(shared, method, january, cost):
    spec = brazil(shared / "data" / "brazil", 3)
    spec["inflows"]["initial"]["inflow"] |= dict(zip(spec["reservoirs"], january, strict=False))
    solution, found = solve(problem(spec), method)
    assert [found.value, solution.bound] == approx(
        [-cost] * 2, rel=1e-6 if method == "lp" else 2e-4
    )


@pytest.mark.long
def test_brazil_runs_for_ten_years_with_a_gap(shared, here):
    (here / "brazil.yaml").write_text(json.dumps(brazil(shared / "data" / "brazil", 120)))
    details = reso("solve", "brazil.yaml", "-m", "sddp", "--bound", "--json").json["details"]
    assert -15 < details["gap_percent"] < details["gap_interval_percent"] < 4


@pytest.mark.parametrize("method", ["lp", "sddp"])
def test_new_zealand(shared, method):
    """JADE.jl balances the water in each block, and so costs a little more."""
    case = NewZealand(shared / "data" / "new-zealand")
    spec = case.spec()
    assert 128_274_069.5 <= case.offset - value(problem(spec), method) <= 128_312_101.5
    spec["power"]["lines"] = {}
    assert case.offset - value(problem(spec), method) == approx(9_803_982_135.4, rel=1e-3)
