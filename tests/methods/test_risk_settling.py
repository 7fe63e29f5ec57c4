"""risk-qp on the simulator: its derivatives, its promises, and the affine rule."""

import csv
import io
import re

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.engines.risk.conditions import quantiles
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.methods.risk_qp.feasibility import feasible_frontier
from reservoir_cli.store.reader import Result
from tests import networks
from tests.helpers import problem, reso, shipped, solve, value
from tests.methods.test_risk import CASCADE, PRINTED, frontier, one_period

WORKS = """
    time: {periods: 4, discount: 0.9}
    inflow_known: false
    reservoirs:
      upper:
        capacity: 400
        initial: 200
        to: lower
        delay: 0.4
        release: {ramp: 60}
        spillway: {storage: [150, 400], value: [0, 50]}
        turbine: {productivity: {storage: [0, 400], value: [1, 3]}, head_at: mean}
        terminal_value: 3
      lower:
        capacity: 500
        initial: 250
        turbine: {productivity: {storage: [0, 500], value: [1, 2]}}
        terminal_value: 1.4
    transfers: {canal: {from: upper, to: lower, capacity: 9, loss: 10%}}
    rewards: {energy: [1, 1.3, 0.8, 1.1]}
    goal:
      kind: mean-variance
      limits:
        upper: {min: {storage: 120, reliability: 0.8}}
        lower: {final: {min: 150, max: 330, reliability: 0.7, joint: true}}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {upper: 20, lower: 10}, probability: 0.6}
        wet: {inflow: {upper: 73, lower: 31}, probability: 0.4}
"""


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("rule", ["fixed", "affine"])
def test_the_chained_derivatives_are_those_of_whole_runs(rule, known):
    case = problem(WORKS, inflow_known=known)
    descent = feasible_frontier(case, RiskOptions(rule=rule), Context())[0].descent
    parameters, random = descent.parameters, np.random.default_rng(0)
    gains = random.uniform(0.05, 0.2, 2 * parameters.gains)
    vector = np.append([30, 45, 4] * random.uniform(0.8, 1.2, (4, 3)), gains) / parameters.unit
    trial, found = descent.measured(vector)
    slopes = descent.derivatives(trial, found, np.full(len(vector), 1e-6))
    for p, step in enumerate(1e-6 * np.eye(len(vector))):
        (up, above), (down, below) = (descent.measured(vector + s) for s in (step, -step))
        expected = (up.trace.total - down.trace.total) / 2e-6
        assert slopes.total[:, p] == approx(expected, rel=1e-3, abs=1e-2)
        assert slopes.condition[:, p] == approx((above.value - below.value) / 2e-6, abs=1e-2)


def test_quantiles_by_hand():
    excess = np.array([[5.0, 1, 3, 2, 4]] * 3)
    even = quantiles(excess, np.full(5, 0.2), np.array([0.6, 0.61, 1]))
    assert even.value.tolist() == [3, 4, 5]
    weight = np.array([0, 0.5, 0.1, 0.3, 0.1])
    assert quantiles(excess, weight, np.array([0.5, 0.8, 1])).value.tolist() == [1, 2, 5]
    # The band from 0.35 to 0.65 lies half on the first outcome, and half on the second.
    assert quantiles(excess[:1], weight, np.array([0.5]), smooth=True).value == approx([1.5])


def test_a_chance_limit_counts_the_scenarios_whatever_the_linear_model_assumes():
    case = one_period({"min": 50, "reliability": "80%"}, range(10))
    solution, found = solve(case, "risk-qp", risk_aversion=0, points=2)
    assert solution.policy.release[0, 0] == approx(52, abs=1e-2)
    assert found.metrics["goal"]["final min: a"]["achieved"] == approx(0.8)


def test_a_limit_that_only_the_linear_model_cannot_keep():
    """Both outcomes fit the window, but a normal storage with their deviation would not."""
    case = one_period({"min": 50, "max": 72, "reliability": 0.99})
    with pytest.raises(InfeasibleError, match=r"in the linear model .* set settle: true"):
        solve(case, "risk-qp", settle=False, points=2)
    solution, found = solve(case, "risk-qp", points=2, point=2)
    assert solution.policy.release[0, 0] == approx(50, abs=1e-2)
    assert found.metrics["goal"]["chance_limits"] == "kept"


def test_an_affine_rule_keeps_a_window_that_no_schedule_can():
    """The inflow is known, and 0 or 20. Only passing 18 of the 20 on fits a window of 2."""
    case = one_period({"min": 50, "max": 52, "reliability": 0.9})
    with pytest.raises(InfeasibleError, match=r"no fixed schedule .* is 0.5: .* rule=affine"):
        solve(case, "risk-qp", points=2)
    solution, found = solve(case, "risk-qp", rule="affine", points=2, point=2)
    assert found.value == approx((50 * 75 + 70 * 75) / 2, rel=1e-3)
    assert solution.policy.feedback.inflow_gain == approx([1], abs=0.01)
    fit = assess(find_method("risk-qp"), case, RiskOptions(rule="affine", settle=False))
    assert "needs settle: true" in fit.refusal


@pytest.mark.parametrize("rule", ["fixed", "affine"])
@pytest.mark.parametrize("text", [CASCADE, WORKS], ids=["cascade", "works"])
def test_on_a_whole_tree_the_promise_is_exact(text, rule):
    solution, found = solve(problem(text), "risk-qp", rule=rule, points=3, point=2)
    goal = found.metrics["goal"]
    assert goal["chance_limits"] == "kept"
    for figure in (figure for figure in goal.values() if isinstance(figure, dict)):
        assert figure["achieved"] == approx(figure["promised"], rel=1e-9)
    mean, deviation = frontier(solution, "mean", "deviation")
    assert (np.diff(mean) > 0).all()
    assert (np.diff(deviation) > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_settling_never_loses_to_the_linear_model(seed):
    case = problem(networks.multipurpose(seed, convex=False))
    linear = value(case, "risk-qp", settle=False, points=2)
    assert value(case, "risk-qp", points=2, max_steps=10) >= linear - 1e-9 * abs(linear)


def test_a_required_mean_is_reached_and_an_aversion_beats_every_point():
    case = problem(CASCADE)
    solution, found = solve(case, "risk-qp", points=3, required_mean=2300)
    linear = solve(case, "risk-qp", points=3, required_mean=2300, settle=False)[0].policy.promise
    assert found.value >= 2300 - 1e-3
    assert solution.policy.promise.deviation == approx(linear.deviation, rel=2e-3)
    mean, deviation = frontier(solution, "mean", "deviation")
    promise = solve(case, "risk-qp", points=3, risk_aversion=0.4)[0].policy.promise
    assert promise.mean - 0.2 * promise.deviation**2 >= (mean - 0.2 * deviation**2).max()


def test_the_thread_count_changes_nothing():
    case, found = shipped("shasta", evaluation={"scenarios": 10}), []
    for threads in (1, 2):
        set_threads(threads)
        solution = solve(case, "risk-qp", rule="affine", points=2, scenarios=100, max_steps=6)[0]
        found += frontier(solution, "release")
    set_threads(None)
    np.testing.assert_array_equal(*found)


def test_an_affine_rule_is_stored_exported_and_advises(here):
    (here / "works.yaml").write_text("format: 1\n" + WORKS.replace("\n    ", "\n"))
    words = ("--method", "risk-qp", "--option", "rule=affine", "--option", "points=2")
    first = reso("solve", "works.yaml", *words, "-o", "a.h5", "--json").json
    assert reso("simulate", "a.h5", "-o", "b.h5", "--json").json["metrics"] == first["metrics"]
    row = list(csv.DictReader(io.StringIO(reso("export", "a.h5", "--what", "policy").out)))[2]
    row = {key.removesuffix(": lower"): float(cell) for key, cell in row.items()}
    storage, inflow, release = (
        Result("a.h5").trace(k)[5] for k in ("storage", "inflow", "release")
    )
    by_hand = row["planned release"] + row["storage gain"] * (
        storage[2, 1] - row["usual start storage"]
    )
    by_hand += row["inflow gain"] * (inflow[1].sum() - row["usual last inflow"])
    assert row["storage gain"] and row["inflow gain"]
    assert release[2, 1] == approx(max(by_hand, 0), abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "limits"), [("fixed", {}), pytest.param("affine", PRINTED, marks=pytest.mark.long)]
)
def test_shasta_keeps_its_promise_on_fresh_scenarios(rule, limits):
    goal = solve(shipped("shasta", **limits), "risk-qp", rule=rule, points=2)[1].metrics["goal"]
    assert goal["mean"]["achieved"] == approx(goal["mean"]["promised"], rel=0.03)
    assert goal["chance_limits"] == "kept"


@pytest.mark.long
def test_the_highest_reliability_that_the_search_met_does_solve():
    options, few = {"scenarios": 200, "points": 2}, {"evaluation": {"scenarios": 10}}
    with pytest.raises(InfeasibleError) as caught:
        solve(shipped("shasta", **PRINTED, **few), "risk-qp", **options)
    ceiling = float(re.search(r"the search met is ([\d.]+):", str(caught.value))[1])
    limits = dict.fromkeys(PRINTED, ceiling)
    limits["goal__limits__shasta__min__reliability"] = min(ceiling, 0.9)
    solution = solve(shipped("shasta", **limits, **few), "risk-qp", **options)[0]
    assert ceiling <= solution.policy.promise.reliability.min() < ceiling + 0.04


def steady(lake, limits, flows=(5, 25), **more):
    patterns = {f"p{k}": {"inflow": {"a": w}, "probability": 0.5} for k, w in enumerate(flows)}
    return problem(
        {
            "time": {"periods": 2},
            "reservoirs": {"a": {"capacity": 100, "initial": 50} | lake},
            "goal": {"kind": "mean-variance", "limits": {"a": limits}},
            "inflows": {"model": "markov", "patterns": patterns},
        }
        | more
    )


@pytest.mark.parametrize("settle", [False, True])
@pytest.mark.parametrize(("storage", "released"), [(5, 20), (None, 40)])
def test_a_hard_limit_gives_way_only_to_a_chance_limit_at_the_same_storage(
    settle, storage, released
):
    """The end is 60, 80, 80 or 100 less the first release, and must be 40."""
    limits = {"min": {"storage": storage, "reliability": 0.7}}
    case = steady({"final": 40}, limits, rewards={"release": {"a": [1, -1]}})
    solution = solve(case, "risk-qp", settle=settle, quantiles="empirical", points=2, point=2)[0]
    assert solution.policy.release.sum() == approx(released, abs=0.01)


@pytest.mark.parametrize(
    "use",
    [
        {
            "demands": {
                "town": {"from": "a", "intake": "lake", "amount": 45, "shortage": {"weight": 1}}
            }
        },
        {"demands": {"town": {"from": "a", "amount": 45, "shortage": {"weight": 1}}}},
    ],
    ids=["intake", "release"],
)
def test_a_draw_that_an_empty_lake_cuts_short_fails_a_limit_at_empty(use):
    """The driest scenario has 60 in all, so no more may be planned."""
    case = steady({}, {"min": {"reliability": 0.9}}, **use)
    found = solve(case, "risk-qp", points=2, point=2)[1]
    assert found.value == approx(-30, abs=0.02)


def test_a_window_that_only_an_emptied_lake_keeps():
    """The last inflow alone spans 20, and both together span 40."""
    case = steady({}, {"final": {"min": 3, "max": 27, "reliability": 0.9, "joint": True}})
    assert solve(case, "risk-qp", points=2)[1].metrics["goal"]["chance_limits"] == "kept"


@pytest.mark.parametrize("rule", ["fixed", "affine"])
def test_a_ramp_is_planned_with(rule):
    """Water earns in the second period, which only a release in the first leads up to."""
    lake = {"release": {"ramp": {"up": 10, "down": 10, "initial": 0}}}
    case = steady(lake, {}, (0, 0), rewards={"release": {"a": [-1, 3]}})
    assert value(case, "risk-qp", rule=rule, points=2, point=2) == approx(50, abs=0.01)
    notes = assess(find_method("risk-qp"), case, RiskOptions(settle=False)).approximations
    assert any("plans without the ramp" in note for note in notes)


@pytest.mark.parametrize("seed", range(2))
def test_an_affine_rule_does_no_worse_than_a_schedule_at_either_end(seed):
    case = problem(networks.multipurpose(seed, convex=False) | {"goal": "mean-variance"})
    fixed, affine = (
        solve(case, "risk-qp", rule=rule, points=2, max_steps=8)[0].details
        for rule in ("fixed", "affine")
    )
    assert affine["frontier_means"][1] >= fixed["frontier_means"][1] - 1e-6
    assert affine["frontier_deviations"][0] <= 1.001 * fixed["frontier_deviations"][0]
