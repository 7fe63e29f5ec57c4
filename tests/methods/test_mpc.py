"""Looking ahead on ensembles: cases worked by hand, and the two engines against each other."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.engines.dp.moves import known_outlook
from reservoir_cli.errors import FaultError
from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.inflows.skill import Verification, crps
from reservoir_cli.inflows.synthetic_ensembles import Climate
from reservoir_cli.methods.mpc.branches import branch
from reservoir_cli.methods.mpc.ending import at_the_end
from tests.helpers import ROOT, imbalance, problem, reso, scenario_set, shipped, solve, trace, value
from tests.referee.problems import draw
from tests.small import OPTIONS

SMALL = {"base": "full", "base_options": {"classes": 3}, "compare": False}
# It is full. A flood of q tomorrow costs the square of what passes 10, and water is worth 1.
DAM = {
    "time": {"periods": 2},
    "reservoirs": {"lake": {"capacity": 100, "initial": 100, "terminal_value": 1}},
    "rewards": {"flood": {"lake": {"target": 10, "weight": 0.1, "exponent": 2}}},
    "inflows": {"model": "record", "values": {"lake": [0, 0]}},
}


def first_release(built, members, **options):
    policy = solve(built, "mpc", **SMALL, lead=1, **options)[0].policy
    members = np.array(members, float)[..., None]
    now = members[0, :1] if built.inflow_known else None
    past = np.empty((1, 0, 1)), np.empty(0, int)
    seen = Observation(0, 0, np.zeros(1, int), built.initial[None], now, *past, ensemble=[members])
    return policy.decide(seen).release.item()


@pytest.mark.parametrize(("engine", "within"), [("dp", 0.5), ("lp", 3)])
def test_a_hedge_against_one_flood_in_four_worked_by_hand(engine, within):
    members = [[0, 0]] * 3 + [[0, 90]]

    def release(**options):
        return first_release(problem(DAM), members, engine=engine, forecast="perfect", **options)

    # 0.2 (x - 10) + 3/4 = 1/4 * 0.2 (80 - x), so x = 21. The worst quarter alone gives 45.
    assert release() == approx(21, abs=within)
    assert release(cvar_weight=1, cvar_share=0.25) == approx(45, abs=2 * within)
    # The mean of 22.5 needs only what is free.
    assert release(branches=1) == approx(11.25, abs=within)


def test_an_unknown_inflow_is_met_by_one_release_for_all_members():
    spec = DAM | {"inflow_known": False, "time": {"periods": 1}}
    spec |= {"inflows": {"model": "record", "values": {"lake": [0]}}}
    spec["reservoirs"] = {"lake": {"capacity": 100, "initial": 50, "terminal_value": 0.5}}
    spec["rewards"] = {"storage": {"lake": {"max": {"target": 50, "weight": 3}}}}
    # Each unit costs 0.5, and saves 3 in the wet member. That pays for 1 in 4, and not for 1 in 8.
    assert first_release(problem(spec), [[0]] * 3 + [[30]], forecast="perfect") == approx(
        30, abs=0.1
    )
    assert first_release(problem(spec), [[0]] * 7 + [[30]], forecast="perfect") == approx(
        0, abs=0.1
    )


@pytest.mark.parametrize("is_fan", [False, True])
def test_a_tree_keeps_the_mean_and_only_ever_divides(is_fan):
    members = np.random.default_rng(0).gamma(1, 5, (25, 7, 2))
    members[:, 0], members[3, 5] = 4, 500
    tree = branch(members, 25, True, is_fan)
    counts = np.bincount(tree.lead)
    assert counts[0] == 1 and counts[-1] == 25 and (counts[1] == 25) == is_fan
    for lead in range(7):
        own = tree.lead == lead
        assert tree.chance[own] @ tree.inflow[own] == approx(members[:, lead].mean(axis=0))
    assert (tree.parent[tree.node_of[:, 1:]] == tree.node_of[:, :-1]).all()
    assert tree.chance[tree.node_of[3, 1]] == approx(1 / 25)
    assert tree.paths()[tree.node_of[:, -1] - tree.leaves[0]] == approx(tree.inflow[tree.node_of])


def test_the_kernel_gives_the_plain_recursion():
    built = shipped("floods")
    policy = solve(built, "mpc", **SMALL, levels=15)[0].policy
    scenarios, engine = scenario_set(built).all(), policy.engine
    past, members = (np.empty((1, 0, 1)), np.empty(0, int)), policy.forecaster(built, scenarios)(50)
    seen = Observation(50, 50, np.full(1, 50), np.array([[30.0]]), scenarios.inflow[:1, 50], *past)
    tree, seasons = policy._tree(seen := replace(seen, ensemble=members[:1]))
    small = engine.tables.small
    tree = replace(
        tree, inflow=small * np.sinh(0.02 * np.rint(np.arcsinh(tree.inflow / small) / 0.02))
    )
    ahead = engine._ahead(seen, tree, seasons, True)[0]
    plain, zeros = ahead * (tree.lead == tree.lead[-1])[:, None], np.zeros(15, int)
    for node in range(len(plain) - 1, 0, -1):
        listed, outlook = np.tile(tree.inflow[node], (15, 1, 1)), known_outlook(plain[node][None])
        situations = zeros + seasons[tree.lead[node]], engine.grid.storages, listed, zeros
        best = engine.stage.search.best(*situations, outlook).value
        plain[tree.parent[node]] += tree.chance[node] / tree.chance[tree.parent[node]] * best
    assert ahead == approx(plain, abs=1e-4)
    # Leaving out what cannot be reached changes nothing that can.
    assert engine._ahead(seen, tree, seasons, False)[0][0, :5] == approx(ahead[0, :5])


def test_the_engines_agree_and_forecasts_pay():
    built = shipped("floods")
    solution, found = solve(built, "mpc")
    none, best = (solution.details[f"value_{k}_forecasts"] for k in ("without", "with_perfect"))
    assert none == value(built, "full") < found.value < best < value(built, "foresight")
    assert value(built, "mpc", engine="lp", compare=False) == approx(
        found.value, abs=0.1 * (best - none)
    )
    assert value(built, "mpc", skill=1.0, compare=False) == approx(best, abs=0.01 * (best - none))


@pytest.mark.parametrize("seed", range(60))
def test_a_perfect_forecast_of_the_whole_horizon_is_nearly_foresight(seed):
    try:
        built = problem(draw(seed))
    except FaultError:
        return
    mpc = find_method("mpc")
    options = {"forecast": "perfect", "lead": 20, "engine": "lp", "compare": False}
    options |= {"base": "aggregate", "base_options": {"levels": 3, "classes": 2, "points": 1}}
    is_plain = built.inflow_known and not (built.time.cyclic or built.goal or seed % 7 == 3)
    if (
        not is_plain
        or built.inflows.model != "record"
        or assess(mpc, built, mpc.options(**options)).refusal
    ):
        return
    standard = solve(built, "sop")[1]
    if standard.first_violation is None and (known := solve(built, "foresight"))[0].claim:
        solution, found = solve(built, "mpc", **options)
        assert imbalance(built, trace(built, solution.policy)) < 1e-9
        stake = sum(map(abs, known[1].metrics["terms"].values())) + abs(standard.value)
        assert found.first_violation is None and found.value == approx(
            known[1].value, abs=0.01 * stake + 1e-6
        )


def test_nothing_that_is_issued_or_comes_later_reaches_a_decision():
    built = shipped("floods")
    policy, scenarios = solve(built, "mpc", **SMALL)[0].policy, scenario_set(built).all()
    archive, day = built.inflows.ensemble, scenarios.start[1] + np.timedelta64(30, "D")
    later = replace(
        archive, flow=archive.flow * np.where(archive.issued > day, 9, 1)[:, None, None, None]
    )
    other, inflow = (
        replace(built, inflows=replace(built.inflows, ensemble=later)),
        scenarios.inflow.copy(),
    )
    inflow[1, 31:] *= 9
    before = Simulator(built).run(policy, scenarios).flows.release[1]
    after = Simulator(other).run(policy, replace(scenarios, inflow=inflow)).flows.release[1]
    assert (after[:31] == before[:31]).all() and after[31] > before[31]
    # That day's own issue does count.
    today = replace(
        later, flow=archive.flow * np.where(archive.issued == day, 9, 1)[:, None, None, None]
    )
    other = replace(built, inflows=replace(built.inflows, ensemble=today))
    assert Simulator(other).run(policy, scenarios).flows.release[1, 30] > before[30]


def test_days_without_a_forecast_fall_back_and_are_counted(here):
    lines = (ROOT / "problems" / "floods-forecasts.csv").read_text().splitlines()
    (here / "some.csv").write_text("\n".join(lines[:2] + [k for k in lines[2:] if k[9] == "5"]))
    config = reservoir_cli.load(
        ROOT / "problems" / "floods.yaml", {"inflows.ensemble.lake.file": str(here / "some.csv")}
    )
    # Six days of each winter end in a 5. The first four days come before any of them.
    result = reservoir_cli.solve(config, "mpc", options=SMALL, output="a.h5")
    assert result.details["without_forecast"] == 240 - 24
    assert "216 of 240 decisions had no forecast" in result.summary.notices[-1]
    base = reservoir_cli.solve(config, "full", options={"classes": 3, "levels": 101}, output="b.h5")
    assert result.trace("release")[:, :4] == approx(base.trace("release")[:, :4])
    assert "leaves the ensemble forecasts unused" in " ".join(base.summary.notices)
    older = reservoir_cli.solve(config, "mpc", options=SMALL | {"max_age": 2}, output="c.h5")
    assert older.details["without_forecast"] == 240 - 72
    assert reservoir_cli.simulate(older, output="d.h5").value == older.value
    # Perfect forecasts are granted on those days alone.
    few, every = (
        reservoir_cli.solve(own, "mpc", output="e.h5").details["value_with_perfect_forecasts"]
        for own in (config, ROOT / "problems" / "floods.yaml")
    )
    assert few < every - 10


def test_a_made_up_forecast_is_no_policy_that_an_operator_could_follow(here):
    config = ROOT / "problems" / "floods.yaml"
    reservoir_cli.solve(config, "mpc", options=SMALL | {"skill": 1}, output="results/a.h5")
    reservoir_cli.solve(config, "sop", output="results/b.h5")
    assert "mpc knew the inflows in advance" in " ".join(reso("compare", "results").out.split())
    assert reso("report", "results", "-o", "page.html").code == 0
    assert "sop is the one policy here that an operator" in (here / "page.html").read_text()


def test_the_markov_state_moves_along_each_member():
    built = shipped("h03")
    # The wettest of three patterns leads to the second state.
    turns = np.broadcast_to(np.eye(2)[[0, 0, 1]], built.inflows.transition.shape)
    built = replace(built, inflows=replace(built.inflows, transition=turns))
    chain, past = built.inflows, (np.empty((1, 0, built.size)), np.empty(0, int))
    seen = Observation(0, 0, np.zeros(1, int), built.initial[None], None, *past, np.zeros(1, int))
    paths = np.repeat(chain.inflow[0][:, None], 2, axis=1)
    assert at_the_end(built, seen, paths, np.arange(2)).state.tolist() == [0, 0, 1]


@pytest.mark.parametrize("seed", [108, 219])
def test_the_base_decides_where_no_program_can_be_solved(seed):
    built = problem(draw(seed))
    assert imbalance(built, trace(built, solve(built, "mpc", **OPTIONS["mpc"])[0].policy)) < 1e-9


def test_forecasts_change_with_the_inflows_under_a_stress_test():
    built = shipped("floods")
    scenarios, archive = scenario_set(built).all(), built.inflows.ensemble
    wetter = scenarios.scaled(np.full(scenarios.rows.shape, 1.5))
    plain, scaled = (archive.forecaster(s, 0, built.inflows.normal)(7) for s in (scenarios, wetter))
    assert np.array(scaled) == approx(1.5 * np.array(plain))


def test_synthetic_forecasts_have_their_stated_skill_and_the_right_spread():
    site = {"mean": 50, "deviation": 8, "lag1": 0.4}
    built = problem(
        DAM | {"time": {"periods": 40}, "inflows": {"model": "par", "sites": {"lake": site}}}
    )
    past, scenarios = built.inflows.training(0, 400), built.inflows.training(1, 60)
    issue = Climate(built.time, past, 4, True).forecaster(
        scenarios, np.array([1, 0.9, 0.7, 0]), 100, 0
    )
    found = Verification(built.time, past, 4, 1)
    for t in range(36):
        for n, members in enumerate(issue(t)):
            found.add(members, scenarios, n, t)
    measures = {name: own[1:, 0] for name, own in found.measures().items()}
    # The last is what persists of today's inflow.
    assert measures["correlation"] == approx([0.9, 0.7, 0.4**3], abs=0.05)
    assert measures["coverage"] == approx(0.8, abs=0.04) and measures["bias"] == approx(0, abs=0.01)
    assert measures["skill"] == approx(1 - np.sqrt(1 - np.array([0.81, 0.49, 0])), abs=0.04)


def test_the_ranked_probability_score_worked_by_hand():
    # The mean miss is 2, less half of the mean distance between two members, 16 / 9.
    assert crps(np.array([1.0, 3, 5]), np.array(1.0)) == approx(2 - 8 / 9)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("folsom", {"forecast": "mean"}, "no ensemble"),
        ("floods", {"forecast": "synthetic"}, "needs one, as skill"),
        ("basin", {"engine": "dp"}, "a grid holds no ramp"),
    ],
)
def test_refusals(name, options, reason):
    method = find_method("mpc")
    assert reason in assess(method, shipped(name), method.options(**options)).refusal


@pytest.mark.long
def test_folsom_s_winters(shared):
    assert value(problem(shared / "examples" / "folsom-winters.yaml"), "mpc", compare=False) > 440
