"""What the methods make of outlets, transfers, travel time and licences."""

import numpy as np
import pytest
import yaml
from pytest import approx

from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from tests.helpers import problem, scenario_set, shipped, solve, trace, value
from tests.small import OPTIONS, PLANNERS

OPTIMA = {
    "delay": -3,
    "hands-off": -38,
    "lake-intake": 600,
    "licence": -10,
    "off-stream": -153.5,
    "outlet-curve": -30,
    "plant-target": -5,
    "pumped-storage": 375,
    "ramp": 60,
    "transfer": -29,
}


def example(shared, name, **settings):
    return problem(shared / "examples" / "features" / f"{name}.yaml", **settings)


@pytest.mark.parametrize("method", ["lp", "sddp", "foresight"])
def test_the_examples_reach_their_optima(shared, method):
    cases = [(example(shared, name), best) for name, best in OPTIMA.items()]
    cases.append((example(shared, "lake-intake", demands__town__sill=8), -200))
    for built, best in cases:
        solution, found = solve(built, method)
        assert found.value == approx(best, abs=1e-6) and solution.claim, built.name


def test_the_examples_under_sop(shared):
    expected = {"delay": -3, "outlet-curve": -30, "dated-demand": -120, "hands-off": -38}
    assert {name: value(example(shared, name), "sop") for name in expected} == approx(expected)
    built = example(shared, "guide-curve")
    flows = trace(built, solve(built, "sop")[0].policy).flows
    assert approx(np.array([[20, 20, 10], [10, 8, 6.4]])) == flows.release[0].T


@pytest.mark.parametrize(
    ("pool", "deficit", "peak"), [(False, 0.3413, 209_860), (True, 0.5043, 112_179)]
)
def test_folsom_under_sop(shared, tmp_path, pool, deficit, peak):
    """The figures count the demands by the day of the water year, with the 366th last. A list of
    366 puts 29 February in its place instead, so they are given by date here."""
    spec = yaml.safe_load((shared / "examples" / "folsom-rules.yaml").read_text())["problem"]

    listed = np.loadtxt(shared / "data" / "california" / "folsom-demand-taf.txt")
    years = [np.arange(f"{y}-10-01", f"{y + 1}-10-01", dtype="M8[D]") for y in range(1995, 2016)]
    rows = (f"{day},{listed[k]}\n" for year in years for k, day in enumerate(year))
    (tmp_path / "demand.csv").write_text("date,demand\n" + "".join(rows))
    spec["demands"]["valley"]["amount"] = {"file": str(tmp_path / "demand.csv"), "by_date": True}
    dates = {"1 Oct": 975, "20 Nov": 400, "1 Mar": 400, "19 Apr": 750, "1 Jun": 975}
    if pool:
        spec["reservoirs"]["folsom"]["guide_curve"] = {"storage": {"dates": dates}, "drawdown": 0.2}
    built = problem(spec, shared / "examples")
    found = trace(built, solve(built, "sop")[0].policy)
    assert np.square(found.demand(built) - found.flows.supply).mean() == approx(deficit, abs=0.003)
    outflow = found.flows.release + found.flows.spill
    assert outflow.max() * 43_560_000 / 86_400 == approx(peak, abs=1)


RIVER = """
time: {periods: 6}
reservoirs:
  upper: {capacity: 100, initial: 100, to: middle, delay: 2, in_transit: [0, 0]}
  middle: {capacity: 10, initial: 8, to: weir, delay: 1, in_transit: [4]}
  weir: {capacity: 0}
demands: {town: {from: weir, amount: [4, 4, 4, 6, 7, 8], shortage: {weight: 1}}}
inflows: {model: record, values: {weir: [0, 0, 0, 1, 1, 1]}}
"""


def standard(built):
    return trace(built, solve(built, "sop")[0].policy).flows


def test_sop_releases_ahead_of_two_delays_and_wastes_nothing():
    flows = standard(problem(RIVER))
    assert flows.supply[0, :, 0] == approx([4, 4, 4, 6, 7, 8])
    assert flows.release[0, :, 0] == approx([5, 6, 7, 0, 0, 0])


@pytest.mark.parametrize("delay", [0.1, 0.5, 0.9, 1.3, 2.7])
def test_sop_settles_on_a_steady_release_behind_a_split_delay(delay):
    spec = {
        "time": {"periods": 40},
        "reservoirs": {
            "dam": {"capacity": 999, "initial": 999, "to": "weir", "delay": delay},
            "weir": {"capacity": 0},
        },
        "demands": {"town": {"from": "weir", "amount": 8}},
        "inflows": {"model": "record", "values": {"weir": 3}},
    }
    flows = standard(problem(spec))
    assert flows.supply[0, 3:, 0] == approx(8)
    assert flows.release[0, 25:35, 0] == approx(5, abs=1e-6)


def test_sop_lifts_the_river_over_a_hands_off_flow_by_just_enough():
    built = problem("""
        time: {periods: 1}
        reservoirs:
          dam: {capacity: 100, initial: 100, to: weir}
          weir: {capacity: 0}
          basin: {capacity: 0}
          works: {capacity: 0}
        transfers:
          canal: {from: weir, to: basin, hands_off: 30, share: 50%, loss: 20%}
          pipe: {from: basin, to: works}
        demands: {town: {from: works, amount: 4}}
        inflows: {model: record, values: {weir: [5]}}
    """)
    flows = standard(built)
    assert (flows.supply.item(), flows.release[0, 0, 0]) == approx((4, 35))


def test_sop_meets_each_plant_s_own_target():
    built = problem("""
        time: {periods: 1}
        reservoirs:
          a: {capacity: 10, initial: 10, turbine: {productivity: 2}}
          b: {capacity: 10, initial: 10, to: mill}
          mill: {capacity: 0, turbine: {productivity: 1, capacity: 8}}
        rewards: {plant_target: {a: {target: 5}, mill: {target: 3}}}
        inflows: {model: record, values: {a: [0]}}
    """)
    assert standard(built).release[0, 0] == approx([2.5, 3, 3])


@pytest.mark.parametrize("method", ["sop", "pso"])
def test_a_rule_decides_as_it_plans(method):
    built = shipped("basin")
    policy, scenarios = (
        solve(built, method, **OPTIONS.get(method, {}))[0].policy,
        scenario_set(built).all(),
    )
    planned = Simulator(built).run(policy, scenarios).flows
    policy.plan = lambda scenarios: None
    for mine, theirs in zip(Simulator(built).run(policy, scenarios).flows, planned, strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-9)


@pytest.mark.parametrize("method", PLANNERS)
def test_every_method_plans_with_an_outlet_curve_and_a_guide_curve(method):
    """The late demand is dear, and only a high lake can pass it. The guide curve takes what is kept
    above 60, so the first demand costs nothing."""
    built = problem("""
        time: {periods: 3}
        reservoirs:
          lake:
            capacity: 100
            initial: 80
            guide_curve: [100, 60, 100]
            release: {max: {storage: [0, 100], value: [0, 50]}}
        demands: {town: {from: lake, amount: [15, 30, 30], shortage: {weight: [2, 1, 9]}}}
        inflows: {model: record, values: {lake: [0, 0, 0]}}
    """)
    # It supplies 15, 5 and 30, where sop supplies 15, 30 and 17.5.
    expected = -112.5 if method == "sop" else -25
    assert value(built, method) == approx(
        expected, abs=6 if method in ("pso", "rbf", "equivalent") else 2.5
    )


@pytest.mark.parametrize("method", ["full", "ssdp", "nsdp", "water-values"])
def test_a_method_without_a_memory_says_so_and_proves_nothing(method):
    built, chosen = problem(RIVER), find_method(method)
    notes = assess(chosen, built, chosen.options()).approximations
    assert any("as if water arrived at once" in note for note in notes)
    assert solve(built, method, **OPTIONS[method])[0].claim is None


UNCERTAIN = """
time: {periods: 4}
reservoirs:
  dam: {capacity: 30, initial: 15, to: weir, delay: 1.5, in_transit: 3, release: {ramp: 4}}
  weir: {capacity: 0}
  pond: {capacity: 8, initial: 2}
transfers: {canal: {from: weir, to: pond, capacity: 5, cost: 0.1, loss: 10%}}
demands:
  town: {from: weir, amount: 6, shortage: {weight: [1, 2, 1, 3]}}
  farms: {from: pond, intake: lake, amount: 4, licence: 10, shortage: {weight: [1, 4, 2, 5]}}
inflows:
  model: markov
  patterns:
    dry: {inflow: {dam: 1, weir: 0}, probability: 0.6}
    wet: {inflow: {dam: 6, weir: 5}, probability: 0.4}
"""


def test_sddp_carries_transit_ramp_and_licence_as_lp_does():
    (exact, best), (cut, found) = solve(problem(UNCERTAIN), "lp"), solve(problem(UNCERTAIN), "sddp")
    assert exact.claim == "optimal"
    assert (found.value, cut.bound) == approx((best.value, best.value), rel=2e-4)
    assert best.value > value(problem(UNCERTAIN), "sop") + 1


def test_whole_numbers_settle_a_hands_off_flow_below_a_dam():
    """Two releases of 10 open no canal. One of 20 does, and 8 passes."""
    built = problem("""
        time: {periods: 2}
        reservoirs:
          dam: {capacity: 20, initial: 20, to: weir}
          weir: {capacity: 0}
          works: {capacity: 0}
        transfers: {canal: {from: weir, to: works, hands_off: 12}}
        demands: {town: {from: works, amount: 9, shortage: {weight: [1, 2]}}}
        inflows: {model: record, values: {dam: [0, 0]}}
    """)
    solution, found = solve(built, "lp")
    assert (found.value, solution.claim) == (approx(-11), "optimal")
    cut, reached = solve(built, "sddp")
    assert reached.value <= found.value + 1e-9 <= cut.bound + 2e-9


def test_a_ramp_that_cannot_be_kept_is_a_violation_and_no_refusal():
    built = problem("""
        time: {periods: 2}
        reservoirs: {lake: {capacity: 9, initial: 9, release: {ramp: {down: 1, initial: 8}}}}
        inflows: {model: record, values: {lake: [0, 0]}}
    """)
    solution, found = solve(built, "lp")
    assert solution.claim is None and found.metrics["violation"] == approx(4)


def test_pumping_counts_against_an_energy_target():
    built = problem("""
        time: {periods: 1}
        reservoirs:
          upper: {capacity: 10, initial: 0, to: lower, turbine: {productivity: 1}}
          lower: {capacity: 10, initial: 10}
        transfers: {pump: {from: lower, to: upper, energy: 1.25}}
        rewards: {energy_target: {target: 5}}
        inflows: {model: record, values: {lower: [0]}}
    """)
    assert value(built, "lp") == approx(-5)


def dry(reservoirs, transfers, source, periods=4):
    return problem(f"""
        time: {{periods: {periods}}}
        reservoirs: {reservoirs}
        transfers: {transfers}
        demands: {{town: {{from: {source}, amount: 5, shortage: {{weight: 1}}}}}}
        inflows: {{model: record, values: {{a: 0}}}}
    """)


@pytest.mark.parametrize(("outlet", "moved"), [(9, 0), (2, 3)])
def test_sop_uses_a_bypass_only_for_what_the_outlet_cannot_pass(outlet, moved):
    lake = f"{{capacity: 100, initial: 20, to: weir, release: {{max: {outlet}}}}}"
    flows = standard(
        dry(f"{{a: {lake}, weir: {{capacity: 0}}}}", "{p: {from: a, to: weir}}", "weir")
    )
    assert (flows.supply, flows.transfer) == (approx(5), approx(moved))


@pytest.mark.parametrize("delay", [0, 1])
def test_sop_buys_water_only_when_the_river_has_none(delay):
    lakes = f"""{{a: {{capacity: 12, initial: 12, to: b, delay: {delay}}},
        b: {{capacity: 9, initial: 0}}, far: {{capacity: 99, initial: 99}}}}"""
    flows = standard(dry(lakes, "{p: {from: far, to: b, cost: 1}}", "b"))
    assert flows.transfer[0, :, 0] == approx([5, 0, 0, 3] if delay else [0, 0, 3, 5])


def test_sop_fills_a_lake_a_period_before_a_pump_takes_from_it():
    lakes = """{a: {capacity: 99, initial: 0, to: b}, b: {capacity: 99, initial: 0, to: c},
        c: {capacity: 99, initial: 99}}"""
    flows = standard(dry(lakes, "{cb: {from: c, to: b}, ba: {from: b, to: a}}", "a"))
    assert flows.supply[0, :, 0] == approx([0, 5, 5, 5])


@pytest.mark.parametrize("delays", [(0.5, 0.5), (0.7, 0.4), (1.5, 1.5), (0.5, 1), (0.9, 0.9)])
def test_sop_keeps_a_steady_release_behind_two_split_delays(delays):
    river = f"""{{a: {{capacity: 999, initial: 999, to: b, delay: {delays[0]}, in_transit: 5}},
        b: {{capacity: 0, to: c, delay: {delays[1]}, in_transit: 5}}, c: {{capacity: 0}}}}"""
    flows = standard(dry(river, "{}", "c", 20))
    assert (flows.supply, flows.release[0, :15, 0]) == (approx(5), approx(5))


@pytest.mark.parametrize("method", ["sop", "pso", "rule"])
def test_a_loss_is_allowed_for_where_the_inflow_is_not_known(method):
    built = problem("""
        time: {periods: 3}
        inflow_known: false
        reservoirs: {dam: {capacity: 100, initial: 100, to: gorge}, gorge: {capacity: 0}}
        demands: {town: {from: gorge, amount: 5}}
        inflows: {model: record, negative: keep, values: {gorge: [-3, -3, -3]}}
    """)
    assert value(built, method) == approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["sddp", "water-values"])
def test_water_above_a_guide_curve_costs_nothing(method):
    built = problem("""
        time: {periods: 3}
        reservoirs:
          up: {capacity: 30, initial: 20, to: lake, turbine: {capacity: 5, productivity: 1}}
          lake: {capacity: 40, initial: 38, release: {max: 4}, guide_curve: 30}
        rewards: {energy: 5}
        inflows: {model: record, values: {up: [0, 0, 0]}}
    """)
    assert value(built, method) == approx(75)


def test_risk_qp_plans_past_a_loss_that_empties_a_junction():
    built = problem("""
        time: {periods: 2}
        reservoirs: {weir: {capacity: 0}}
        demands: {town: {from: weir, amount: 5, shortage: {weight: 1}}}
        inflows: {model: record, values: {weir: [-2, 4]}, negative: keep}
    """)
    assert value(built, "risk-qp") == approx(-6, abs=1e-4)


@pytest.mark.parametrize("weight", [3, 30, 2.5e7])
def test_sop_moves_the_least_water_where_demands_share_what_it_brings(weight):
    """The farms take 5 at the weir, so it needs 16 + 5 - 10 whatever the town's weight."""
    built = problem(f"""
        time: {{periods: 1}}
        reservoirs:
          west: {{capacity: 115, initial: 115, to: mouth}}
          east: {{capacity: 64, initial: 28, to: pond}}
          pond: {{capacity: 60, initial: 60, to: mouth}}
          weir: {{capacity: 0, to: mouth}}
          mouth: {{capacity: 0}}
        demands:
          town: {{from: weir, amount: 16, shortage: {{weight: {weight}, exponent: 2}}}}
          farms: {{from: [east, weir, mouth], amount: 5, shortage: {{weight: 1.7, exponent: 1.5}}}}
          mill: {{from: [west, east], amount: 9, consumed: false,
                 shortage: {{weight: 3, exponent: 2}}}}
        transfers: {{pump: {{from: east, to: weir, energy: 1.5}}}}
        rewards: {{energy: 1}}
        inflows: {{model: record, values: {{east: [10], weir: [10], pond: [30], west: [1]}}}}
    """)
    assert standard(built).transfer[0, 0, 0] == approx(11, abs=1e-3)
