"""The water balance, on cases worked by hand and on random networks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.helpers import Schedule, imbalance, problem, scenario_set, trace
from tests.networks import multipurpose


def one_period(reservoirs, inflow, release=0.0, storage=None, **rest):
    spec = {"time": {"periods": 1}, "reservoirs": reservoirs} | rest
    built = problem(spec | {"inflows": {"model": "record", "values": inflow}})
    found = trace(built, Schedule(release, storage))
    assert imbalance(built, found) < 1e-13
    return found.flows._make(part[0, 0] for part in found.flows)


def lake(**keys):
    return {"lake": {"capacity": 100, "initial": 50} | keys}


def test_water_that_does_not_fit_raises_the_release_and_then_spills():
    flows = one_period(lake(release={"max": 30}), {"lake": 70})
    assert (flows.release[0], flows.spill[0], flows.storage[0]) == (20, 0, 100)
    flows = one_period(lake(release={"max": 30}), {"lake": 95})
    assert (flows.release[0], flows.spill[0], flows.storage[0]) == (30, 15, 100)


def test_a_target_is_cut_to_the_limits():
    assert one_period(lake(minimum=40), {"lake": 5}, release=99).release[0] == 15
    assert one_period(lake(release={"min": 8}), {"lake": 5}).release[0] == 8
    assert one_period(lake(release={"max": 10}), {"lake": 5}, storage=0).storage[0] == 45


def test_without_a_maximum_spill_is_what_has_no_use():
    flows = one_period(lake(turbine={"capacity": 20, "productivity": 3}), {"lake": 0}, release=35)
    assert (flows.release[0], flows.spill[0], flows.energy[0]) == (20, 15, 60)


def test_all_that_passes_no_turbine_takes_the_spill_route():
    plant = {"turbine": {"capacity": 20, "productivity": 1}, "release": {"max": 30}}
    nodes = lake(to="x", spill_to="y", **plant) | {"x": {"capacity": 0}, "y": {"capacity": 0}}
    assert one_period(nodes, {"lake": 95}).arrival.tolist() == [0, 20, 25]


def test_hard_limits_that_are_missed_are_counted():
    assert one_period(lake(release={"min": 60}), {"lake": 1}).violation[0] == 9
    assert one_period(lake(final=70), {"lake": 5}, release=9).violation[0] == 15
    assert one_period(lake(release={"max": 5}, spill=False), {"lake": 60}).violation[0] == 5


CURVE = {"storage": [0, 100], "area": [0, 10], "level": [10, 60]}


def test_evaporation_takes_the_mean_of_the_two_areas():
    # end = 50 + 10 - 5 - 2 * (5 + end / 10) / 2
    flows = one_period(lake(curve=CURVE, evaporation=2), {"lake": 10}, release=5)
    assert flows.storage[0] == approx(50 / 1.1)
    assert flows.release[0] == approx(5)


def test_evaporation_at_the_minimum_draws_nothing_from_upstream():
    nodes = lake(minimum=50, curve=CURVE, evaporation=2)
    flows = one_period(nodes | {"above": {"capacity": 9, "to": "lake"}}, {"lake": 0}, [0, 7])
    assert flows.release.tolist() == [0, 0]
    assert flows.storage.tolist() == approx([9, 45 / 1.1])


def test_losses_never_exceed_the_water_that_is_there():
    flows = one_period(lake(initial=3, leakage=8), {"lake": 1}, release=2)
    assert (flows.leakage[0], flows.release[0], flows.storage[0]) == (4, 0, 0)


def test_leakage_as_a_share_and_a_spillway_by_mean_storage():
    assert one_period(lake(leakage="2%"), {"lake": 0}).leakage[0] == approx(1)
    # spill = (50 + end) / 2 - 40, and end = 80 - spill
    flows = one_period(lake(spillway={"storage": [40, 100], "value": [0, 60]}), {"lake": 30})
    assert (flows.storage[0], flows.spill[0]) == approx((190 / 3, 50 / 3))


@pytest.mark.parametrize(("tailwater", "megawatts"), [(100, 4.41), (105, 3.97)])
def test_power_from_head_and_efficiency(tailwater, megawatts):
    plant = {"efficiency": 0.9, "tailwater": tailwater}
    nodes = lake(curve={"storage": [0, 50, 100], "level": [110, 150, 160]}, turbine=plant)
    flows = one_period(
        nodes,
        {"lake": "10 m3/s"},
        0.864,
        units={"volume": "hm3"},
        time={"step": "day", "periods": 1},
    )
    assert flows.energy[0] / 24 == approx(megawatts, abs=0.005)


@pytest.mark.parametrize(
    ("plant", "energy"),
    [
        ({"productivity": {"storage": [0, 100], "value": [1, 3]}}, 20 * 2),
        ({"productivity": {"storage": [0, 100], "value": [1, 3]}, "head_at": "mean"}, 20 * 1.8),
        ({"productivity": {"level": [10, 60], "value": [0, 5]}}, 20 * 2.5),
        ({"productivity": {"head": [0, 50], "value": [0, 5]}, "tailwater": 15}, 20 * 2),
        ({"productivity": {"flow": [0, 40], "value": [4, 2]}}, 20 * 3),
        ({"power": {"flow": [0, 10, 30], "value": [0, 20, 40]}}, 30),
        ({"productivity": 2, "max_power": 25}, 25),
    ],
)
def test_forms_of_turbine(plant, energy):
    flows = one_period(lake(curve=CURVE, turbine=plant), {"lake": 0}, release=20)
    assert flows.energy[0] == approx(energy)


def test_demands_take_their_part_and_the_rest_flows_on():
    nodes = lake(to="sea") | {"sea": {"capacity": 0}}
    demands = {
        "farms": {"from": "lake", "amount": 10, "consumed": "60%"},
        "fish": {"from": "lake", "amount": 4, "consumed": False},
    }
    flows = one_period(nodes, {"lake": 0}, 20, demands=demands)
    assert flows.supply.tolist() == [10, 4]
    assert flows.arrival[1] == approx(14)


def test_every_reward_term():
    nodes = lake(curve=CURVE, release={"max": 30}, turbine={"productivity": 2})
    demands = {"town": {"from": "lake", "amount": 40, "shortage": {"weight": 3, "exponent": 2}}}
    rewards = {
        "energy": [{"up_to": 50, "price": 2}, {"price": 1}],
        "energy_target": {"target": 80, "relative": True},
        "supply": {"town": 5},
        "release": {"lake": 0.5},
        "level": {"lake": {"max": {"target": 57, "exponent": 2}}},
        "storage": {"lake": {"min": {"target": "90%"}}},
        "flood": {"lake": {"target": 35, "weight": 4}},
        "spill": {"lake": 7},
        "conveyance": {"town": {"lake": 0.1}},
    }
    flows = one_period(nodes, {"lake": 90}, demands=demands, rewards=rewards)
    assert flows.reward.tolist() == approx([110, -0.25, -300, 150, 15, -9, 0, -20, -70, -3])


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans(), st.booleans())
def test_the_balance_closes_under_any_targets(seed, size, convex, by_storage):
    built = problem(multipurpose(seed, size, convex=convex))
    targets = np.random.default_rng(seed).uniform(-20, 150, (scenario_set(built).count, 3, size))
    found = trace(built, Schedule(storage=targets) if by_storage else Schedule(targets))
    flows = found.flows
    assert imbalance(built, found) < 1e-12
    assert (
        min(part.min() for part in (flows.storage, flows.release, flows.spill, flows.supply)) >= 0
    )
    assert (flows.supply <= found.demand(built) + 1e-9).all()
    for i, reservoir in enumerate(built.reservoirs):
        assert (flows.storage[..., i] <= reservoir.high).all()
        assert (flows.release[..., i] <= reservoir.release_max).all()
        below = flows.storage[..., i] < reservoir.low - 1e-9
        assert flows.release[..., i][below].max(initial=0) < 1e-9
