"""No policy's exact value exceeds a bound; and what `--bound` reports."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import reservoir_cli
from reservoir_cli.batch.sweeps import expand
from reservoir_cli.engines.lp.envelopes import envelope
from reservoir_cli.errors import ResoError
from reservoir_cli.evaluation.method import Context
from reservoir_cli.experiments.bounds import foresight_bound, sddp_bound, tree_bound
from reservoir_cli.experiments.config import load_config
from reservoir_cli.model.curves import Curve
from tests.helpers import ROOT, Schedule, problem, reso, scenario_set, solve, trace, value
from tests.methods.test_sddp import GAMBLE
from tests.networks import hydropower, multipurpose

SEEDS = st.integers(0, 10**6)


def awkward(seed):
    """A network with losses and heads, and with more that is not concave."""
    spec, random = multipurpose(seed, convex=False), np.random.default_rng([seed, 2])
    for demand in spec["demands"].values():
        demand["shortage"]["exponent"] = float(random.choice([0.5, 1, 1.5, 3]))
    if "energy" in spec["rewards"] and random.random() < 0.3:
        spec["rewards"]["energy"] = [{"up_to": 60, "price": 0.5}, {"price": 0.8}]
    for name, node in spec["reservoirs"].items():
        if not node["capacity"]:
            continue
        if random.random() < 0.3:
            node["terminal_value"] = [{"up_to": "50%", "price": 1}, {"price": 3}]
        if random.random() < 0.5:
            side, exponent = random.choice(["min", "max"]), random.choice([0.5, 1, 2])
            target = {"target": 15, "weight": 0.5, "exponent": float(exponent)}
            spec["rewards"].setdefault("level", {})[name] = {str(side): target}
        if "turbine" in node:
            by_head = {
                "capacity": node["turbine"]["capacity"],
                "efficiency": 0.9,
                "max_power": 2000,
                "tailwater": {"flow": [0, 100], "value": [-5, 3]},
                "head_at": str(random.choice(["start", "mean"])),
            }
            by_flow = {"power": {"flow": [0, 10, 30, 60], "value": [0, 5, 70, 90]}}
            node["turbine"] = [node["turbine"], by_head, by_flow][random.integers(3)]
    return spec | {"units": {"volume": "hm3"}}


@given(SEEDS, st.sampled_from(["heads", "losses", "awkward"]))
@settings(max_examples=15)
def test_no_policy_exceeds_a_bound(seed, kind):
    make = {
        "heads": lambda: hydropower(seed, heads=True, concave=seed % 2),
        "losses": lambda: multipurpose(seed, convex=False),
        "awkward": lambda: awkward(seed),
    }
    built = problem(make[kind]())
    solution, found = solve(built, "sddp", max_iterations=8)
    best = max(found.value, value(built, "full", levels=4), value(built, "sop"))
    tree = tree_bound(built, built.inflows).value
    ahead, slack = foresight_bound(built, scenario_set(built), Context()), 1e-6 * abs(best) + 1e-6
    assert best <= tree + slack
    assert solution.bound is None or best <= solution.bound + slack
    wild = np.random.default_rng(seed).uniform(0, 80, (len(found.total), 3, built.size))
    for total in (solve(built, "foresight")[1].total, trace(built, Schedule(wild)).total):
        assert (total <= ahead.by_scenario + slack).all()


@pytest.mark.parametrize("seed", range(3))
def test_sddp_approaches_the_tree_from_above(seed):
    built = problem(awkward(seed))
    tree, (cuts, _) = tree_bound(built, built.inflows), sddp_bound(built, built.inflows, Context())
    assert tree.value - 1e-6 * abs(tree.value) <= cuts.value == approx(tree.value, rel=0.05)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=6), st.sampled_from([2.5, 9.0, np.inf]))
def test_an_envelope_is_concave_above_its_curve_and_touches_it(prices, top):
    curve = Curve.tiers(np.arange(len(prices)), prices)
    hull, points = envelope(curve, top), np.linspace(0, min(top, 50), 101)
    assert hull.is_concave
    assert (hull(points) - curve(points)).min() == approx(0, abs=1e-12)
    assert top == np.inf or hull(top) == approx(curve(top))


@pytest.mark.long
def test_h17_is_solved_to_within_one_percent(here):
    found = reso("solve", ROOT / "configs" / "h17.yaml", "--bound", "--json").json
    assert "concave relaxation" in found["details"]["bound_source"]
    assert -1 < found["details"]["gap_percent"] < 0
    assert found["details"]["gap_interval_percent"] == 0


@pytest.fixture
def gamble(here):
    (here / "gamble.yaml").write_text(GAMBLE.replace("\n    ", "\n"))
    return here / "gamble.yaml"


def test_the_gap_is_shown_and_compared(gamble):
    ran = reso("solve", gamble, "-m", "sop", "--bound", "-o", "sop.h5")
    assert "-16.67% from the bound 30 by the scenario tree" in ran.out  # sop earns 10 + 15
    row = json.loads(reso("compare", "sop.h5", "--format", "json").out)[0]
    assert row["gap_percent"] == approx(-100 / 6)
    replayed = reservoir_cli.simulate("sop.h5", settings={"evaluation.scenarios": 5})
    assert replayed.summary.bound is None
    assert not {"bound", "bound_source", "gap_percent"} & set(replayed.summary.details)


def test_a_sampled_gap_has_an_interval(gamble):
    config = reservoir_cli.load(gamble, {"evaluation.scenarios": 400})
    summary = reservoir_cli.solve(config, "sop", bound=True).summary
    half = 100 * 1.966 * summary.std_error / 30
    assert summary.details["gap_interval_percent"] == approx(half, rel=1e-3)


def test_a_record_is_bounded_by_foresight_and_never_by_a_fitted_model(gamble):
    gamble.with_name("flows.csv").write_text("lake\n" + "0\n0\n0\n10\n" * 5)
    config = reservoir_cli.load(gamble, {"inflows": {"model": "record", "file": "flows.csv"}})
    assert reservoir_cli.solve(config, "sddp").summary.bound is None
    summary = reservoir_cli.solve(config, "sddp", bound=True).summary
    assert (summary.bound, summary.details["bound_source"]) == (approx(35), "perfect foresight")


def test_a_policy_that_sees_ahead_is_not_held_to_the_tree(gamble):
    heads = {"storage": [0, 10], "value": [0.99, 1]}
    config = reservoir_cli.load(gamble, {"reservoirs.lake.turbine.productivity": heads})
    summary = reservoir_cli.solve(config, "foresight", bound=True).summary
    assert 30 < summary.value <= summary.bound + 1e-9


def test_a_policy_that_misses_a_limit_gets_a_notice_and_no_bound(gamble):
    config = reservoir_cli.load(gamble, {"reservoirs.lake.release": {"min": [0, 5]}})
    summary = reservoir_cli.solve(config, "sop", bound=True).summary
    assert summary.bound is None
    assert any("no bound" in notice for notice in summary.notices)


def test_a_config_asks_for_bounds_and_they_change_the_hash(gamble):
    file = gamble.with_name("config.yaml")
    file.write_text("problem: gamble.yaml\nmethods: [sop]\nbound: true\n")
    assert [job.bound for job in expand(load_config(file))] == [True]
    asked, plain = reservoir_cli.solve(file).summary, reservoir_cli.solve(gamble, "sop").summary
    assert (asked.bound, plain.bound) == (approx(30), None)
    assert asked.run_hash != plain.run_hash


@pytest.mark.parametrize("error", [ResoError("HiGHS stopped without an optimum"), MemoryError()])
def test_a_bound_that_fails_does_not_cost_the_result(here, monkeypatch, error):
    def fail(program):
        raise error

    monkeypatch.setattr("reservoir_cli.experiments.bounds.solve", fail)
    words = "solve", ROOT / "problems" / "h03.yaml", "-m", "sop", "--json"
    ran = reso(*words, "--bound")
    assert (ran.code, "no bound is given, since finding it failed" in ran.err) == (0, True)
    assert ran.json["value"] == reso(*words).json["value"]
