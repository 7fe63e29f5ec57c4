"""What the simulator shows a policy, and what it measures."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.distribution import Distribution
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.policy import Decision, Policy
from tests.helpers import Schedule, problem, scenario_set, trace
from tests.networks import hydropower


class Spy(Policy):
    def __init__(self, **targets):
        self.seen, self.decision = [], Decision(**{k: np.array(v) for k, v in targets.items()})

    def decide(self, seen):
        self.seen.append(seen)
        return self.decision

    def arrays(self):
        return {}


@pytest.mark.parametrize("known", [True, False])
def test_a_policy_sees_no_more_than_it_may(known):
    built, spy = problem(hydropower(0), inflow_known=known), Spy(release=1.0)
    inflow = trace(built, spy).scenarios.inflow
    for t, seen in enumerate(spy.seen):
        assert np.array_equal(seen.past_inflow, inflow[:, :t])
        assert np.array_equal(seen.inflow, inflow[:, t]) if known else seen.inflow is None
        assert (seen.pattern is not None) == known


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        ({"storage": 5.0}, "needs the inflow"),
        ({"release": np.nan}, "without a target"),
        ({"release": [1.0, 2.0]}, "shape"),
    ],
)
def test_a_faulty_policy_is_stopped(targets, words):
    with pytest.raises(ResoError, match=words):
        trace(problem(hydropower(0), inflow_known=False), Spy(**targets))


def test_discounting_and_the_expected_terminal_value():
    built = problem("""
        time: {periods: 2, discount: 0.5}
        reservoirs:
          a: {capacity: 10, initial: 10, terminal_value: [{price: {dry: 8, wet: 4}}]}
        rewards: {release: {a: [1, 3]}}
        inflows:
          model: markov
          states: [dry, wet]
          initial: {state: dry}
          patterns: {only: {total: 0, next: {dry: 1/4, wet: 3/4}}}
    """)
    found = evaluate(built, Schedule(2.0), scenario_set(built))
    assert (found.value, found.std_error) == (approx(2 + 0.5 * 6 + 0.25 * 6 * 5), 0)


def test_reliability_as_the_r_package_reservoir_measures_it():
    flows = [10.0] * 24
    flows[2:5], flows[8] = [8, 5, 9], 7
    built = problem(
        {
            "time": {"step": "month"},
            "reservoirs": {"weir": {"capacity": 0}},
            "demands": {"town": {"from": "weir", "amount": 10}},
            "inflows": {"model": "record", "values": {"weir": flows}},
        }
    )
    metrics = evaluate(built, Schedule(0.0), scenario_set(built)).metrics
    expected = {
        "annual_reliability": 0.5,
        "time_reliability": 20 / 24,
        "near_reliability": 20 / 24,
        "volume_reliability": 229 / 240,
    }
    expected |= {"resilience": 0.5, "vulnerability": 0.4, "shortage": 11}
    assert metrics["demands"]["town"] == approx(expected)
    assert {key: metrics[key] for key in expected} == approx(expected)


def test_a_shortage_of_up_to_one_percent_nearly_meets_the_demand():
    spec = {
        "time": {"periods": 4},
        "reservoirs": {"weir": {"capacity": 0}},
        "demands": {"town": {"from": "weir", "amount": 100}},
        "inflows": {"model": "record", "values": {"weir": [100, 99.99, 99, 98.9]}},
    }
    built = problem(spec)
    metrics = evaluate(built, Schedule(0.0), scenario_set(built)).metrics
    assert (metrics["time_reliability"], metrics["near_reliability"]) == (0.25, 0.75)


def test_firm_energy_is_reached_in_95_of_100_periods():
    spec = {
        "time": {"periods": 100},
        "reservoirs": {"a": {"capacity": 0, "turbine": {"productivity": 2}}},
    }
    built = problem(spec | {"inflows": {"model": "record", "values": {"a": list(range(1, 101))}}})
    metrics = evaluate(built, Schedule(0.0), scenario_set(built)).metrics
    assert (metrics["energy"], metrics["firm_energy"]) == (10_100, 10)


def test_quantiles_and_cvar_are_weighted():
    spread = Distribution()
    spread.add(np.array([10.0, 0.0, 4.0]), np.array([0.9, 0.02, 0.08]))
    assert spread.quantiles(0.02, 0.05, 0.5) == [0, 4, 10]
    assert spread.cvar(0.05) == approx(0.03 * 4 / 0.05)


def test_a_long_stream_keeps_its_quantiles():
    spread, values = Distribution(), np.random.default_rng(0).normal(100, 10, (8, 100_000))
    for batch in values:
        spread.add(batch[None], np.ones(1))
    assert spread.quantiles(0.05)[0] == approx(np.quantile(values, 0.05), rel=2e-4)
