"""Problems with known optima, and small ones worked by hand."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.registry import find_method
from tests import waitaki
from tests.helpers import ROOT, imbalance, problem, shipped, solve, trace, value


@pytest.mark.parametrize(
    ("name", "options"),
    [("lp", {}), ("foresight", {}), ("full", {"levels": 11, "levels_of": {"r4": 16}})],
)
def test_larson(name, options):
    # Some storages of the grid cannot reach the required end, and must not spoil the rest.
    solution, found = solve(shipped("four-discrete"), name, **options)
    assert (found.value, found.metrics["violation"]) == (approx(401.3), 0)
    assert name != "full" or np.isfinite(solution.policy.values).all()


@pytest.mark.parametrize("name", ["lp", "foresight"])
def test_murray_and_yakowitz(name):
    assert value(shipped("four-continuous"), name) == approx(308.2915, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options"), [("lp", {}), ("full", {"levels": 5}), ("aggregate", {"levels": 5})]
)
def test_the_hydrothermal_example_of_sddp_jl(name, options):
    built = problem("""
        time: {periods: 3}
        reservoirs: {lake: {capacity: 200, initial: 200}}
        demands: {load: {from: lake, amount: 150, shortage: {weight: [50, 100, 150]}}}
        inflows:
          model: markov
          patterns:
            none: {total: 0, probability: 1/3}
            some: {total: 50, probability: 1/3}
            much: {total: 100, probability: 1/3}
    """)
    assert value(built, name, **options) == approx(-25_000 / 3)


@pytest.mark.parametrize(
    ("name", "options"), [("lp", {}), ("foresight", {}), ("full", {"levels": 21})]
)
def test_the_valley_example_of_sddp_jl(name, options):
    built = problem("""
        time: {periods: 3}
        reservoirs:
          upper:
            {capacity: 200, initial: 200, to: lower,
             turbine: &plant {power: {flow: [0, 50, 60, 70], value: [0, 55, 65, 70]}}}
          lower: {capacity: 200, initial: 200, turbine: *plant}
        rewards: {energy: [1, 2, 3]}
        inflows: {model: record, values: {upper: 0}}
    """)
    assert value(built, name, **options) == approx(835)


@pytest.mark.parametrize(("demand", "capacity"), [(3.5, 7.5), (3, 5), (2, 2)])
def test_storage_and_yield_of_loucks_and_van_beek(demand, capacity):
    def penalty(capacity):
        spec = {
            "time": {"periods": 9, "horizon": "cyclic"},
            "reservoirs": {"a": {"capacity": capacity}},
        }
        inflows = {"model": "record", "values": {"a": [1, 3, 3, 5, 8, 6, 7, 2, 1] * 3}}
        return value(
            problem(spec, inflows=inflows, demands={"d": {"from": "a", "amount": demand}}), "sop"
        )

    assert penalty(capacity) == 0 > penalty(capacity - 0.01)


COIN = """
    time: {periods: 1}
    reservoirs:
      lake: {capacity: 20, initial: 10, terminal_value: [{up_to: 10, price: 3}, {price: 0}]}
    rewards: {release: {lake: 2}}
    inflows:
      model: markov
      patterns: {dry: {total: 0, probability: 0.5}, wet: {total: 10, probability: 0.5}}
"""


@pytest.mark.parametrize("name", ["full", "aggregate", "lp", "foresight"])
@pytest.mark.parametrize("known", [True, False])
def test_seeing_the_inflow_is_worth_what_it_is_by_hand(name, known):
    # Seen: release the inflow, for 30 or 50. Unseen: each unit up to 10 earns 2 and costs 3 half
    # the time, so release 10, for 20 or 50.
    built, method = problem(COIN, inflow_known=known), find_method(name)
    if name == "lp" and not known:
        assert assess(method, built, method.options()).refusal
    else:
        assert value(built, name) == approx(40 if known or name == "foresight" else 35)


def test_sop_calls_on_upstream_reservoirs_only_for_what_is_missing():
    built = problem("""
        time: {periods: 3}
        reservoirs:
          top: {capacity: 50, initial: 50, to: middle}
          middle: {capacity: 50, initial: 4, to: intake, release: {max: 9}}
          intake: {capacity: 0}
        demands: {town: {from: intake, amount: [5, 10, 14]}}
        inflows: {model: record, values: {intake: 2}}
    """)
    flows = trace(built, solve(built, "sop")[0].policy).flows
    assert flows.supply.ravel() == approx([5, 10, 11])
    assert flows.storage[0, :, :2] == approx(np.array([[50, 1], [43, 0], [34, 0]]))


@pytest.mark.parametrize("name", ["lp", "foresight", "full"])
@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_the_unit_does_not_change_the_decisions(name, exponent):
    def releases(unit, size):
        built = problem(
            {
                "units": {"volume": unit},
                "time": {"periods": 6},
                "reservoirs": {"a": {"capacity": "30 hm3", "initial": "50%"}},
                "demands": {
                    "d": {
                        "from": "a",
                        "amount": "10 hm3",
                        "shortage": {"relative": True, "exponent": exponent},
                    }
                },
                "inflows": {"model": "record", "values": {"a": [2, 0, 45, 1, 0, 0]}, "unit": "hm3"},
            }
        )
        return trace(built, solve(built, name)[0].policy).flows.release.ravel() / size

    assert releases("m3", 1e6) == approx(releases("hm3", 1), abs=1e-5)


@pytest.mark.parametrize("name", ["lp", "foresight", "full", "sop"])
def test_evaporation_at_the_minimum_calls_for_no_release_from_upstream(name):
    built = problem("""
        time: {periods: 2}
        reservoirs:
          above: {capacity: 50, initial: 40, to: lake, terminal_value: 1}
          lake: {capacity: 50, minimum: 10, initial: 10, evaporation: 0.5,
                 curve: {storage: [0, 50], area: [0, 10]}}
        inflows: {model: record, values: {above: 0}}
    """)
    found = trace(built, solve(built, name)[0].policy)
    assert found.flows.release.max() < 1e-9
    assert imbalance(built, found) < 1e-13


def test_a_cyclic_horizon_finds_the_long_run_optimum():
    # Ten units come in the cheap half of each year, and only six can be kept for the expensive
    # half.
    built = problem("""
        time: {periods: 2, horizon: cyclic}
        reservoirs: {a: {capacity: 6, initial: 0, turbine: {productivity: 1}}}
        rewards: {energy: [1, 5]}
        inflows: {model: markov, patterns: {only: {total: [10, 0]}}}
        evaluation: {scenarios: 1, years: 10}
    """)
    solution, found = solve(built, "full", levels=7)
    assert (solution.details["reward_per_cycle"], found.value) == approx((34, 340))


def test_the_supply_example(shared):
    built = problem(shared / "examples" / "supply.yaml")
    assert value(built, "sop") == approx(-23.014153, abs=1e-6)
    solution, found = solve(built, "foresight")
    assert (found.value, solution.claim) == (approx(-5.969890, abs=1e-6), "bound")
    assert -13.436 < value(built, "full", levels=51) < found.value  # R's reservoir package: 13.436


def test_folsom_on_its_real_record_keeps_the_flood_pool(shared):
    file = str(shared / "data" / "california" / "folsom-daily-taf.csv")
    inflows = {
        "model": "record",
        "file": file,
        "columns": {"folsom": "inflow"},
        "train": [1905, 1975],
    }
    built = problem(ROOT / "problems" / "folsom.yaml", inflows=inflows, evaluation={})
    solution, found = solve(built, "full", levels=41)
    assert value(built, "sop") < found.value < value(built, "foresight")
    assert trace(built, solution.policy).flows.storage[0, 1::12].max() == 400


@pytest.mark.long
def test_the_waitaki_cascade_on_its_real_record(shared):
    built = waitaki.on_record(shared, inflows__test=[2005, 2009])
    solution, found = solve(built, "aggregate", levels=4, classes=2, points=2, tolerance=0.01)
    bound = solve(built, "foresight")[0].bound
    assert value(built, "sop") < found.value < bound < 1.06 * found.value
    assert imbalance(built, trace(built, solution.policy)) < 1e-12
