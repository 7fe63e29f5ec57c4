"""A planned cut below a demand's `smallest_cut` is not made."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.evaluation.policy import Decision, Policy
from tests.helpers import imbalance, problem, solve, trace, value
from tests.inflows.test_chains import PERSISTENT


class Steady(Policy):
    def __init__(self, **targets):
        self.targets = {name: np.array([part], float) for name, part in targets.items()}

    def decide(self, seen):
        return Decision(**self.targets)

    def arrays(self):
        return {}


def system(reservoirs=None, **demands):
    reservoirs = reservoirs or {"a": {"capacity": 500, "initial": 300}}
    town = {"from": "a", "amount": 100, "smallest_cut": "5%"} | demands.pop("town", {})
    return {
        "time": {"periods": 1},
        "reservoirs": reservoirs,
        "demands": {"town": town, **demands},
        "inflows": {"model": "record", "values": {"a": [0]}},
    }


def run(spec, **targets):
    built = problem(spec)
    found = trace(built, Steady(**targets))
    assert imbalance(built, found) < 1e-12
    return found


@pytest.mark.parametrize(("planned", "supplied"), [(99.9, 100), (95.1, 100), (95, 95), (60, 60)])
def test_only_a_cut_below_the_smallest_is_undone(planned, supplied):
    for targets in ({"release": [planned]}, {"storage": [300 - planned]}):
        found = run(system(), **targets)
        assert (found.flows.supply.item(), found.flows.storage.item()) == approx(
            (supplied, 300 - supplied)
        )
        assert found.total == approx(-((1 - supplied / 100) ** 2))


@pytest.mark.parametrize("limit", [{"initial": 98}, {"release": {"max": 98}}, {"minimum": 202}])
def test_water_that_cannot_be_had_stays_short(limit):
    lake = {"a": {"capacity": 500, "initial": 300} | limit}
    assert run(system(lake), release=[97]).flows.supply.item() == approx(98)


def test_another_demand_keeps_its_cut():
    farm = {
        "from": "a",
        "amount": 100,
        "shortage": {"weight": 0.1, "exponent": 2, "relative": True},
    }
    # Ten times the weight takes a tenth of the shortage: 2 against 20.
    flows = run(system(farm=farm), release=[178]).flows
    assert (*flows.supply.ravel(), flows.release.item()) == approx((80, 100, 180))


def test_a_loss_a_lake_intake_and_a_reservoir_upstream():
    lossy = run(system(town={"loss": "20%"}), release=[122]).flows
    assert (lossy.supply.item(), lossy.release.item()) == approx((100, 125))
    lake = run(system(town={"intake": "lake"}), storage=[190], supply=[97]).flows
    assert (lake.supply.item(), lake.release.item(), lake.storage.item()) == approx((100, 13, 187))
    weir = {"dam": {"capacity": 500, "to": "a"}, "a": {"capacity": 0}}
    assert run(system(weir), release=[97, 0]).flows.release[0, 0, 0] == approx(100)
    blind = run(system(weir) | {"inflow_known": False}, release=[97, 0])
    assert blind.flows.supply.item() == approx(97)


def test_a_canal_brings_what_is_missing():
    spec = system({"dam": {"capacity": 500}, "a": {"capacity": 0}})
    spec["transfers"] = {"canal": {"from": "dam", "to": "a", "loss": "50%"}}
    flows = run(spec, release=[0, 0], transfer=[194]).flows
    assert (flows.supply.item(), flows.transfer.item()) == approx((100, 200))


@pytest.mark.parametrize("method", ["full", "pso"])
def test_a_policy_meets_many_more_years_at_little_cost(method):
    plain = problem(PERSISTENT)
    built = problem(PERSISTENT, demands__town__smallest_cut="2%")
    (_, before), (solution, after) = solve(plain, method), solve(built, method)
    flows = trace(built, solution.policy).flows
    short = 1 - flows.supply / 12
    assert not ((short > 1e-9) & (short < 0.0199) & (flows.storage > 1e-6)).any()
    assert after.metrics["annual_reliability"] > before.metrics["annual_reliability"]
    assert after.value == approx(before.value, rel=0.03)


def test_a_bound_is_left_alone():
    spec = system({"a": {"capacity": 500, "initial": 392}}) | {"time": {"periods": 4}}
    spec["inflows"]["values"]["a"] = [0] * 4
    assert value(problem(spec), "foresight") == approx(-4 * 0.02**2, rel=0.02)
    solution, found = solve(problem(spec), "lp")
    assert found.value < solution.bound and solution.claim is None


@pytest.mark.parametrize("names", ["yz", "zy"])
def test_the_larger_lake_upstream_makes_up_a_cut_whatever_its_name(names):
    small, large = names
    reservoirs = {
        "a": {"capacity": 0},
        small: {"capacity": 200, "initial": 100, "to": "a"},
        large: {"capacity": 500, "initial": 300, "to": "a"},
    }
    built = problem(system(reservoirs))
    release = trace(built, Steady(release=[49, 49, 0])).flows.release[0, 0]
    assert release[[built.names.index(small), built.names.index(large)]] == approx([49, 51])
