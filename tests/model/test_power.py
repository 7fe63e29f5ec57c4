"""A load met at the least cost, in cases that are worked by hand."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.inflows.changes import Change
from reservoir_cli.spec.changes import with_demand
from tests.helpers import Schedule, problem, solve, trace, value
from tests.small import METHODS, OPTIONS

# The line is full in both periods. The south then needs 25, and 45 of which 5 are lost.
TWO_BUSES = """
    time: {periods: 2}
    reservoirs:
      lake: {capacity: 100, initial: 60, turbine: {capacity: 80, productivity: 1}}
    power:
      buses:
        north: {load: 10, plants: [lake]}
        south: {load: [50, 70]}
      thermal:
        coal: {bus: south, min: 5, max: 30, cost: 10}
        gas: {bus: south, max: 10, cost: 40}
      lines:
        link: {from: north, to: south, capacity: 25}
      lost_load: 200
    inflows: {model: record, values: {lake: [20, 0]}}
"""
ONE_BUS = """
    time: {periods: 1}
    reservoirs:
      lake: {capacity: 400, initial: 400, turbine: {capacity: 600, productivity: 1}}
    power:
      load: 640
      thermal: {coal: {max: 300, cost: 10}}
      lost_load: 50
    inflows: {model: record, values: {lake: [0]}}
"""
BLOCKS = {
    "power__blocks": {"peak": "40%", "base": "60%"},
    "power__load": {"peak": 400, "base": 240},
}


def dispatched(built, release):
    found = trace(built, Schedule(np.reshape(release, (1, -1, built.size))))
    return found.total[0], found.dispatch._make(part[0] for part in found.dispatch)


@pytest.mark.parametrize("method", ["lp", "sddp", "foresight", "water-values"])
def test_a_full_line_parts_the_prices(method):
    built = problem(TWO_BUSES)
    solution, found = solve(built, method)
    met = trace(built, solution.policy).dispatch
    assert found.value == approx(-(250 + 300 + 400 + 1000))
    assert met.thermal[0] == approx(np.array([[25, 0], [30, 10]]))
    assert met.line_flow[0, :, 0] == approx(25)
    assert met.lost_load[0] == approx(np.array([[0, 0], [0, 5]]))
    # The north has water to spare, so more load there would cost nothing.
    assert met.price[0] == approx(np.array([[0, 10], [0, 200]]), abs=1e-4)
    assert found.metrics["power"]["load_reliability"] == 0.5


def test_water_that_is_scarce_sets_the_price_between_two_units():
    """Each unit of water saves 40 in the second period, and none is left for the coal's 10."""
    loads = {"power__buses__north__load": 0, "power__buses__south__load": [35, 45]}
    built = problem(
        TWO_BUSES,
        reservoirs__lake__initial=0,
        inflows__values__lake=[12, 0],
        time__discount=0.5,
        **loads,
    )
    met = trace(built, solve(built, "lp")[0].policy).dispatch
    assert met.hydro[0, :, 0] == approx([5, 7])
    assert met.price[0, :, 1] == approx([0.5 * 40, 40])
    assert dispatched(built, [5, 7])[1].price[:, 1] == approx([40, 40])  # a rule states none


def test_without_a_limit_on_the_line_it_is_one_bus():
    assert value(problem(TWO_BUSES, power__lines__link__capacity=None), "lp") == approx(-600)


def test_a_line_loses_and_costs_by_what_is_sent():
    built = problem(TWO_BUSES, power__lines__link__loss="20%", power__lines__link__cost=1)
    total, met = dispatched(built, [35, 30])
    assert met.line_flow[:, 0] == approx([25, 20])
    assert total == approx(-(25 + 300) - (20 + 300 + 400 + 14 * 200))


def test_a_block_has_its_share_of_every_capacity():
    assert value(problem(ONE_BUS), "lp") == approx(-2400)
    total, met = dispatched(problem(ONE_BUS, **BLOCKS), [400])
    assert total == approx(-4000)
    assert (met.hydro[0], met.thermal[0]) == (approx([240, 160]), approx([120, 80]))
    assert (met.lost_load[0], met.price[0]) == (approx([40, 0]), approx([50, 10]))


def test_a_power_lasts_as_long_as_its_block():
    days = {"units": {"volume": "hm3"}, "time": {"step": "day", "periods": 1}}
    load = {"peak": "50 MW", "base": ["10 MW"]}
    built = problem(ONE_BUS, **days, **BLOCKS | {"power__load": load})
    assert built.power.buses[0].load[0] == approx([50 * 24 * 0.4, 10 * 24 * 0.6])
    level = problem(ONE_BUS, **days, **BLOCKS | {"power__load": "10 MW"})
    assert level.power.buses[0].load[0] == approx([96, 144])


@pytest.mark.parametrize("first", ["10%", 64])
def test_load_is_lost_tier_by_tier(first):
    tiers = [{"up_to": first, "price": 20}, {"price": 50}]
    total, met = dispatched(problem(ONE_BUS, power__lost_load=tiers), [240])
    assert (total, met.lost_load[0, 0]) == (approx(-3000 - 64 * 20 - 36 * 50), approx(100))


def test_what_must_run_beyond_the_load_is_paid_for_and_curtailed():
    built = problem(ONE_BUS, power__load=100, power__thermal__coal__min=150)
    total, met = dispatched(built, [30])
    assert (total, met.curtailed[0, 0], met.price[0, 0]) == (approx(-1500), approx(80), 0)


def test_energy_without_a_use_pays_for_its_water_as_spill():
    plant = {"capacity": 600, "productivity": 2}
    built = problem(ONE_BUS, rewards={"spill": {"lake": 3}}, reservoirs__lake__turbine=plant)
    assert dispatched(built, [400])[0] == approx(-3 * (400 - 640 / 2))


def test_a_pump_adds_to_the_load_of_the_cheapest_block():
    built = problem(
        ONE_BUS,
        **BLOCKS,
        reservoirs__lake__to="pond",
        reservoirs__pond={"capacity": 100, "initial": 100},
        transfers={
            "pump": {"from": "pond", "to": "lake", "capacity": 50, "minimum": 10, "energy": 2}
        },
    )
    found = trace(built, Schedule([400, 0], transfer=[10]))
    assert found.total[0] == approx(-4000 - 20 * 10)
    assert found.dispatch.thermal[0, 0] == approx([120, 100])


def test_a_plant_on_a_pipeline_feeds_its_bus():
    demand = {"from": "lake", "amount": 10, "turbine": {"productivity": 0.5}}
    built = problem(TWO_BUSES, demands={"town": demand}, power__buses__south__plants="town")
    assert dispatched(built, [35, 35])[0] == approx(-200 - 700)
    assert value(built, "lp") == approx(-900)


@pytest.mark.parametrize("seed", range(10))
def test_the_merit_order_equals_the_program(seed):
    random = np.random.default_rng(seed)
    units = {
        f"u{k}": {"min": low, "max": low + more, "cost": cost}
        for k, (low, more, cost) in enumerate((random.random((6, 3)) * [40, 150, 70]).tolist())
    }
    settings = {"power__thermal": units, "rewards": {"spill": {"lake": 1}}, "power__load": 450}
    curve = problem(ONE_BUS, **settings)
    program = problem(ONE_BUS, **settings, power__blocks={"a": 0.3, "b": 0.7})
    assert curve.power.is_merit_order and not program.power.is_merit_order
    for release in random.uniform(0, 400, 5):
        (total, met), (other, _) = dispatched(curve, [release]), dispatched(program, [release])
        assert total == approx(other)
        assert (met.hydro + met.lost_load).sum() + met.thermal.sum() == approx(450)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "observed"])
def test_every_method_takes_a_network(name):
    built, method = problem(TWO_BUSES), find_method(name)
    options = OPTIONS.get(name, {})
    assert assess(method, built, method.options(**options)).refusal is None
    assert value(built, name, **options) <= -1950 + 1e-6


STORED = """
    time: {periods: 1}
    reservoirs:
      a: {capacity: 10, initial: 10, turbine: {capacity: 4, productivity: 1}}
      b: {capacity: 10, initial: 10, turbine: {capacity: 4, productivity: 2}}
    rewards:
      energy: 4
      stored_energy: [{up_to: 22, price: 5}, {price: 1}]
    inflows: {model: record, values: {a: [0]}}
"""


@pytest.mark.parametrize("method", ["lp", "sddp", "foresight", "full"])
def test_stored_energy_is_valued_as_one_sum(method):
    assert value(problem(STORED), method) == approx(8 * 4 + 22 * 5)


def test_stored_water_counts_for_its_best_way_down():
    assert problem(STORED, reservoirs__a__to="b").stored_energy.rates == approx([3, 2])
    canal = {"canal": {"from": "a", "to": "b", "loss": "25%"}}
    assert problem(STORED, transfers=canal).stored_energy.rates == approx([1.5, 2])


@pytest.mark.parametrize("method", ["lp", "sddp", "full", "risk-qp"])
def test_productivity_may_change_by_period(method):
    built = problem(
        """
        time: {periods: 2}
        reservoirs:
          lake: {capacity: 10, initial: 10, turbine: {max_power: 18, productivity: [1, 3]}}
        rewards: {energy: 1}
        inflows: {model: record, values: {lake: [0, 0]}}
        """
    )
    assert value(built, method) == approx(4 + 18, rel=1e-4)


def test_a_pump_cannot_buy_energy_that_no_one_has():
    built = problem(
        ONE_BUS,
        reservoirs={"up": {"capacity": 100, "initial": 0}, "lake": {"capacity": 100}},
        transfers={"pump": {"from": "lake", "to": "up", "capacity": 50, "energy": 10}},
        demands={"town": {"from": "up", "amount": 50, "shortage": {"weight": 5000}}},
    )
    assert trace(built, solve(built, "lp")[0].policy).flows.transfer.item() == approx(300 / 10)


def test_a_surplus_is_not_burnt_on_a_loop_of_lines():
    lines = {
        a: {"from": a, "to": b, "loss": "5%"} for a, b in (("north", "south"), ("south", "north"))
    }
    built = problem(
        TWO_BUSES, power__lines=lines, power__buses__south__load=5, rewards={"spill": {"lake": 3}}
    )
    total, met = dispatched(built, [80, 0])
    assert (met.line_flow[0], met.curtailed[0, 0]) == (approx([0, 0]), approx(70))
    assert total == approx(-3 * 70 - 50 - (50 + 10 / 0.95 * (10 + 1.001 * 0.05 * 3)))


@pytest.mark.parametrize("method", ["lp", "sddp"])
@pytest.mark.parametrize("capacity", [1e10, 1e20])
def test_a_vast_turbine_is_one_without_a_limit(method, capacity):
    assert value(
        problem(TWO_BUSES, reservoirs__lake__turbine__capacity=capacity), method
    ) == approx(-1950)


def test_a_load_needs_no_plant():
    assert value(problem(ONE_BUS, reservoirs__lake__turbine=None), "lp") == approx(-3000 - 340 * 50)


def test_the_standard_rule_meets_the_load_under_a_cost_goal():
    town = {"town": {"from": "lake", "amount": 1}}
    built = problem(ONE_BUS, demands=town, goal={"kind": "cost", "reliability": 1})
    assert solve(built, "sop")[1].metrics["power"]["lost_load"] == 0


def test_a_change_of_demand_changes_the_load():
    assert value(with_demand(problem(ONE_BUS), Change(demand=1.25)), "lp") == approx(
        -3000 - 100 * 50
    )
