"""Answers of `ssdp` that are known by other means."""

from dataclasses import replace

import numpy as np
import pytest

from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.experiments.config import load_config
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.methods.ssdp.options import SamplingOptions
from reservoir_cli.methods.ssdp.outlook import make_outlook
from reservoir_cli.methods.ssdp.recursion import Recursion
from reservoir_cli.methods.ssdp.stage import Stage
from reservoir_cli.methods.ssdp.years import choose_sample, training_years
from reservoir_cli.model.feature_table import FeatureTable
from reservoir_cli.model.vectorised import VECTORISED
from tests import networks
from tests.helpers import (
    ROOT,
    Schedule,
    imbalance,
    problem,
    scenario_set,
    shipped,
    solve,
    trace,
    value,
)

SMALL = {"levels": 11, "releases": 7, "scenarios": 12, "years": 40, "classes": 3}
RIVER = """
    time: {step: month, horizon: cyclic}
    reservoirs: {lake: {capacity: 150, initial: 100}}
    demands: {town: {from: lake, amount: 45}}
    inflows:
      model: par
      sites: {lake: {mean: [70, 90, 90, 80, 60, 40, 25, 20, 20, 25, 35, 50], cv: 0.5, skew: 1.2,
                     lag1: 0.5}}
    evaluation: {scenarios: 10, years: 30}
"""
# A dry year of 0, 0, 0 and a wet one of 0, 4, 4.
TWO_YEARS = """
    time: {periods: 3}
    inflow_known: false
    reservoirs: {lake: {capacity: 12, initial: 6}}
    demands: {town: {from: lake, amount: 4, shortage: {weight: 1, exponent: 2}}}
    inflows: {model: record, values: {lake: [0, 0, 0, 0, 4, 4]}}
"""


def with_forecast(river, correlation):
    return problem(river, inflows__forecast={"correlation": correlation, "season_end": 12})


def test_a_tiny_case_worked_by_hand():
    # After releases a and b the wet year meets its last period in full, and the dry year has
    # 6 - a - b left. The cost (4-a)^2 + (4-b)^2 + (a+b-2)^2 / 2 is least at a = b = 2.5.
    river = problem(TWO_YEARS)
    solution, found = solve(river, "ssdp", state="none", levels=241, releases=81)
    released = trace(river, solution.policy).flows.release[..., 0]
    np.testing.assert_allclose(released, [[2.5, 2.5, 1], [2.5, 2.5, 4]], atol=0.03)
    assert found.value == pytest.approx(-9, abs=0.01)


def test_weights_tilt_the_tiny_case():
    # With the dry year at 1/4 it pays to ask for all 4 in the second period, and let the dry year
    # run out. The cost (4-a)^2 + (a-2)^2 / 4 + 4 is least at a = 3.6.
    river = problem(TWO_YEARS)
    solution, _ = solve(river, "ssdp", state="none", levels=241, releases=81, weights=[1, 3])
    assert trace(river, solution.policy).flows.release[0, 0, 0] == pytest.approx(3.6, abs=0.03)


@pytest.mark.parametrize(
    ("known", "options", "expected"),
    [
        (True, {}, 5.0),
        (False, {}, 0.0),
        (True, {"use_inflow": False}, 0.0),
        (True, {"target": "storage"}, 5.0),
    ],
)
def test_one_period_at_even_probabilities(known, options, expected):
    # A release earns 1, and drawing on the store costs 3. A blind release of x would earn
    # x - 3x/2, so only an operator who sees the inflow, or steers to a storage, passes it on.
    river = problem(
        """
        time: {periods: 1}
        reservoirs: {lake: {capacity: 30, initial: 10}}
        rewards: {release: {lake: 1}, storage: {lake: {min: {target: 10, weight: 3}}}}
        inflows:
          model: markov
          patterns:
            dry: {inflow: {lake: 0}, probability: 0.5}
            wet: {inflow: {lake: 10}, probability: 0.5}
        """,
        inflow_known=known,
    )
    assert value(river, "ssdp", **options) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_one_scenario_is_deterministic_dp(seed, known):
    random = np.random.default_rng(seed)
    inflow, price = random.integers(0, 9, 8), random.uniform(1, 3, 8)
    best = 1.5 * np.arange(21.0)
    for flow, paid in zip(inflow[::-1], price[::-1], strict=True):
        outflow = np.arange(21)[:, None] + flow - np.arange(21)
        best = np.where(outflow >= 0, paid * np.minimum(outflow, 6) + 0.95 * best, -np.inf).max(1)
    lake = {"capacity": 20, "initial": 7, "terminal_value": 1.5}
    lake["turbine"] = {"capacity": 6, "productivity": 1}
    river = problem(
        {
            "time": {"periods": 8, "discount": 0.95},
            "inflow_known": known,
            "reservoirs": {"lake": lake},
            "rewards": {"energy": [{"price": price.tolist()}]},
            "inflows": {"model": "record", "values": {"lake": inflow.tolist()}},
        }
    )
    assert value(river, "ssdp", levels=21, releases=61) == pytest.approx(best[7], rel=1e-6)


def test_one_storage_of_the_feather_meets_foresight_despite_head_and_evaporation():
    river = load_config(ROOT / "configs/papers/kelman/one-storage.yaml").define().problem
    _, found = solve(river, "ssdp", levels=201)
    assert found.first_violation is None
    assert found.value == pytest.approx(value(river, "foresight"), rel=2e-3)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_whole_markov_tree_comes_close_to_the_optimum(seed, known):
    river = problem(networks.hydropower(seed, size=1) | {"inflow_known": known})
    assert value(river, "ssdp", levels=101, releases=61) == pytest.approx(
        value(river, "full", decisions="interpolated"), rel=1e-3
    )


def slow_sweep(river, stage, sample, outlook, values):
    """Equations 5 to 7 as loops, on the simulator, for one lossless reservoir with a demand."""
    count, levels, states = values.shape
    grid, simulator, after = stage.storages[:, 0], Simulator(river), outlook.closing

    class Release(Schedule):
        def decide(self, seen):
            return self.plan(None)

    for t in reversed(range(river.time.periods)):
        before, amount, flows = np.empty(values.shape), river.demands[0].amount[t], sample.inflow[t]
        mean = np.einsum("vj,jkv->kv", after, values)
        for k, case in np.ndindex(levels, count if stage.seen else 1):
            members = [case] if stage.seen else list(range(count))
            most = grid[k] + flows[members].max()
            useful = min(amount, most)
            targets = [
                *(useful * stage.pool.within),
                *(useful + (most - useful) * stage.pool.beyond),
            ]
            own, evaluated = np.zeros((2, len(targets), len(members), states))
            for c, target in enumerate(targets):
                start, rows = np.full((len(members), 1), grid[k]), np.full(len(members), t)
                seen = Observation(0, t, rows, start, None, None, None)
                came = simulator.once(Release([[target]]), seen, flows[members])
                for m, i in enumerate(members):
                    end = came.storage[m, 0, 0]
                    for result, table in ((own, values[i]), (evaluated, mean)):
                        later = [np.interp(end, grid, column) for column in table.T]
                        later = river.time.discount * outlook.moves[t, :, i] @ later
                        result[c, m] = came.reward[m].sum() + later
            for state in range(states):
                value = (
                    evaluated[:, 0, state]
                    if stage.seen
                    else own[..., state] @ outlook.probabilities[t, state]
                )
                before[members, k, state] = own[np.argmax(value > value.max() - 1e-12), :, state]
        values, after = before, outlook.probabilities[t]
    return values


@pytest.mark.parametrize("classes", [3, 11])
@pytest.mark.parametrize("known", [True, False])
def test_the_kernels_equal_plain_loops(known, classes):
    river = problem(
        RIVER,
        time={"periods": 3, "horizon": "cyclic", "discount": 0.9},
        inflow_known=known,
        inflows__sites__lake__mean=[70, 30, 40],
        inflows__forecast={"correlation": [0.8, 0, 0]},
    )
    options = SamplingOptions(
        levels=5,
        releases=4,
        years=20,
        scenarios=4,
        classes=classes,
        state=["forecast", "flow", "none"],
    )
    years, stage = training_years(river, options, 0), Stage(river, options)
    sample = choose_sample(river, years, options.scenarios)
    outlook = make_outlook(river, options, years, sample, pytest.fail)
    recursion = Recursion(river.time, stage, sample, outlook)
    last = np.random.default_rng(0).uniform(0, 0.3, recursion.shape).cumsum(axis=1)
    expected = slow_sweep(river, stage, sample, outlook, last)
    for _ in range(2):  # the second sweep reads the kept tables
        np.testing.assert_allclose(recursion.sweep(last), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("known", "options"),
    [
        (True, {}),
        (False, {}),
        (False, {"scenarios": 1}),
        (True, {"target": "storage"}),
        (True, {"target": "storage", "scenarios": 1}),
    ],
)
def test_vectorised_walks_equal_walks_one_by_one(known, options, monkeypatch):
    river = shipped("feather", inflow_known=known, evaluation={"scenarios": 2, "years": 2})
    runs = []
    for vectorised in (True, False):
        table = VECTORISED if vectorised else FeatureTable()
        monkeypatch.setattr("reservoir_cli.methods.ssdp.stage.VECTORISED", table)
        solution, found = solve(river, "ssdp", **SMALL | options)
        assert solution.policy.stage.pool.vectorised == vectorised
        runs.append((solution.policy.tables.value, found.total))
    for one, other in zip(*runs, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("known", [True, False])
def test_a_useless_forecast_equals_none(known):
    river = problem(RIVER, inflow_known=known, evaluation__scenarios=2)
    told = replace(river, inflows=problem(RIVER, inflows__forecast={"correlation": 1e-300}).inflows)
    solution, found = solve(told, "ssdp", **SMALL, state="forecast")
    assert solution.details["state"] == "forecast in 12"
    assert found.value == pytest.approx(value(river, "ssdp", **SMALL, state="none"), rel=1e-4)


def test_a_better_forecast_is_worth_more():
    options = SMALL | {"scenarios": 40, "years": 500, "state": "forecast"}
    noise, fair, good = (
        value(with_forecast(RIVER, skill), "ssdp", **options) for skill in (0.001, 0.6, 0.95)
    )
    assert noise < fair < good
    assert noise == pytest.approx(
        value(problem(RIVER), "ssdp", **options | {"state": "none"}), rel=0.02
    )


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("state", ["flow", "backcast", "forecast"])
def test_later_inflows_cannot_change_an_earlier_decision(state, known):
    river = replace(with_forecast(RIVER, 0.8), inflow_known=known)
    policy = solve(river, "ssdp", **SMALL, state=state)[0].policy
    drawn, t = scenario_set(river).batch(0, 3), 30
    inflow, forecast = drawn.inflow.copy(), drawn.forecast.copy()
    inflow[:, t + known :] *= 0.2
    forecast[:, t + 1 :] *= 0.2

    def targets(scenarios):
        asked = []

        class Spy(Schedule):
            def plan(self, scenarios):
                return policy.plan(scenarios)

            def decide(self, seen):
                asked.append(policy.decide(seen))
                return asked[-1]

        Simulator(river).run(Spy(), scenarios)
        return np.array([decision.release for decision in asked])

    first, second = targets(drawn), targets(replace(drawn, inflow=inflow, forecast=forecast))
    np.testing.assert_array_equal(first[: t + 1], second[: t + 1])
    assert (first[t + 1] != second[t + 1]).any()


def test_persistence_makes_water_more_expensive_after_a_dry_year():
    river = problem(
        RIVER, time__step="year", inflows__sites__lake={"mean": 50, "cv": 0.4, "lag1": 0.8}
    )
    options = SMALL | {"state": "none", "years": 500, "use_inflow": False}
    plain, lasting = (solve(river, "ssdp", **options, persistence=p)[0] for p in (False, True))
    assert lasting.details["annual_correlation"] == pytest.approx(0.8, abs=0.05)
    order = np.argsort(plain.policy.tables.inflow[0, :, 0])
    same, by_year = (
        np.ptp(s.policy.tables.value[0, order, :, 0], axis=1) for s in (plain, lasting)
    )
    assert np.ptp(same) < 1e-12
    assert by_year[0] > same[0] > by_year[-1]


def test_water_values_are_the_discounted_price_of_what_is_left():
    river = problem(TWO_YEARS, reservoirs__lake__terminal_value=3, time__discount=0.9)
    policy = solve(river, "ssdp")[0].policy
    seen = Observation(
        2, 2, np.array([2]), np.array([[5.0]]), None, np.zeros((1, 0, 1)), np.zeros(0, int)
    )
    assert policy.water_values(seen)[0, 0] == pytest.approx(2.7)


def test_followers_keep_the_main_fraction():
    river = shipped("feather", inflow_known=True, evaluation={"scenarios": 1, "years": 10})
    storage = trace(river, solve(river, "ssdp", **SMALL)[0].policy).flows.storage[0]
    low, high = np.array([river.reservoirs[i].span for i in river.storing]).T
    fraction = (storage[:, river.storing] - low) / (high - low)
    assert np.ptp(fraction[:, 0]) > 0.3
    # A follower can lag, when its own inflow cannot fill it fast enough.
    assert np.median(np.ptp(fraction, axis=1)) < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_any_network_keeps_its_balance_and_stays_under_the_optimum(seed):
    convex = seed % 2 == 0
    river = problem(networks.multipurpose(seed, convex=convex) | {"inflow_known": seed % 4 < 2})
    solution, found = solve(river, "ssdp", **SMALL)
    assert imbalance(river, trace(river, solution.policy)) < 1e-9
    if convex:
        assert found.value <= value(river, "foresight") + 1e-6


def test_hard_limits_are_kept_by_saving_ahead():
    # Running the plant flat out pays, but the last periods need 3 each and 4 must be left.
    river = problem(
        """
        time: {periods: 4}
        inflow_known: false
        reservoirs:
          lake:
            {capacity: 20, initial: 15, final: 4, release: {min: [0, 0, 3, 3]},
             turbine: {capacity: 10, productivity: 1}}
        rewards: {energy: [{price: [5, 4, 1, 1]}]}
        inflows: {model: record, values: {lake: [0, 0, 0, 0, 2, 2, 2, 2]}}
        """
    )
    solution, found = solve(river, "ssdp", state="none", levels=21)
    assert found.first_violation is None
    assert trace(river, solution.policy).flows.release[0, 0, 0] == pytest.approx(5, abs=0.01)


def test_tables_that_are_not_kept_are_made_again(monkeypatch):
    river = shipped("feather", evaluation={"scenarios": 1, "years": 1})
    kept = solve(river, "ssdp", **SMALL)[0].policy.tables.value
    monkeypatch.setattr("reservoir_cli.methods.ssdp.recursion.KEPT_BYTES", 1e5)  # a few periods
    np.testing.assert_array_equal(solve(river, "ssdp", **SMALL)[0].policy.tables.value, kept)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr("reservoir_cli.methods.ssdp.stage._THREADED_FROM", 0.0)
    river = shipped("feather", evaluation={"scenarios": 4, "years": 2})
    runs = []
    try:
        for count in (1, 5):
            set_threads(count)
            solution, found = solve(river, "ssdp", **SMALL)
            runs.append((solution.policy.tables.value, found.total))
    finally:
        set_threads(None)
    for one, other in zip(*runs, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("split", [{}, {"inflows__train": [1922, 1971]}])
def test_defaults_close_half_the_gap_on_a_real_record(shared, split):
    river = problem(shared / "examples/supply.yaml", **split)
    standard, ours, best = (value(river, name) for name in ("sop", "ssdp", "foresight"))
    assert 0.5 < (ours - standard) / (best - standard) < 1


@pytest.mark.long
def test_the_feather_on_its_real_record(shared):
    third = {"column": "I_NFF029", "scale": 1 / 3}
    columns = {"mountain_meadows": "I_MTMDW", "almanor": "I_ALMNR", "butt_valley": "I_BTVLY"}
    columns |= {"rock_creek": ["I_EBF001", third], "bucks": "I_BUCKS", "grizzly": "I_GZL009"}
    columns |= {"cresta": third, "poe": third}
    file = str(shared / "data/california/rim-inflows-monthly-taf.csv")
    real = shipped("feather", inflows={"model": "record", "file": file, "columns": columns})
    made = shipped("feather", evaluation={"scenarios": 1, "years": 1})
    drawn = made.inflows.training(0, 3000).inflow[0].mean(axis=0)
    np.testing.assert_allclose(drawn, real.inflows.whole.inflow.mean(axis=0), rtol=0.03)

    options = {"levels": 21, "releases": 9, "scenarios": 25}
    own = solve(real, "ssdp", **options)[1]
    # Trained on the generator, and then left without the forecasts that it was promised.
    borrowed = trace(real, solve(made, "ssdp", **options)[0].policy).total[0]
    assert borrowed == pytest.approx(own.value, rel=0.01)
    assert own.value > 0.94 * value(real, "foresight", max_rounds=3)
