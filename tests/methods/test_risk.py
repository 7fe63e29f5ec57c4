"""risk-qp: its linear model, its frontier and its chance limits."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from reservoir_cli.engines.risk.frontier import fit_model, knee
from reservoir_cli.engines.risk.options import RiskOptions
from reservoir_cli.engines.risk.sample import draw
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.spec import document
from tests import networks
from tests.helpers import ROOT, problem, shipped, solve, value

TAF = 1_233_481.83754752  # cubic metres
FLOWING = {"model": "record", "values": {"shasta": [20, 20]}}
PRINTED = {"goal__limits__shasta__max__reliability": 0.99}
PRINTED["goal__limits__shasta__final__reliability"] = 0.99


def plan(case, notices=None, **options):
    context = Context() if notices is None else Context(notice=notices.append)
    return find_method("risk-qp").solve(case, RiskOptions(settle=False, **options), context)


def line(**changes):
    """Shasta as the paper models it."""
    paper = {"goal__spillway": "line", "goal__limits__shasta__max__reliability": 0.95}
    return shipped("shasta", **paper | {"evaluation": {"scenarios": 1000}} | changes)


def frontier(solution, *names):
    return [solution.diagnostics[f"frontier_{name}"].values for name in names]


def by_the_paper(release, inflow, start=3780.0):
    """Equations 2, 3, 8 and 9, a day at a time: each scenario's revenue, storages and spills."""
    storage, revenue, storages, spills = np.full(len(inflow), start), 0.0, [], []
    for u, w in zip(release, inflow.T, strict=True):
        end = (storage * (1 - 0.036) + 274 - u + w) / (1 + 0.036)
        spill = -274 + 0.036 * (storage + end)
        revenue += 50 * (234 + 0.0231 * (storage + end)) * u - (18750 * (u + spill) - 187500)
        storage = end
        storages.append(end)
        spills.append(spill)
    return revenue, np.array(storages).T, np.array(spills).T


@pytest.fixture(scope="module")
def shasta():
    case = line()
    return case, plan(case)


def test_the_frontier_is_the_papers_equations_on_the_training_scenarios(shasta):
    case, solution = shasta
    inflow = case.inflows.training(0, 2000).inflow[..., 0]
    names = ("mean", "deviation", "release", "storage", "storage_high", "spill")
    for mean, deviation, release, stored, high, spilt in zip(
        *frontier(solution, *names), strict=True
    ):
        revenue, storage, spill = by_the_paper(release[:, 0], inflow)
        assert (revenue.mean(), revenue.std(ddof=1)) == pytest.approx((mean, deviation), rel=1e-5)
        assert stored[:, 0] == pytest.approx(storage.mean(axis=0), abs=0.01)
        assert spilt[:, 0] == pytest.approx(spill.mean(axis=0), abs=0.01)
        assert (high - stored)[:, 0] == pytest.approx(1.644854 * storage.std(axis=0, ddof=1))


def test_the_promise_agrees_with_monte_carlo_on_fresh_scenarios():
    case = line()
    policy = plan(case, points=3, quantiles="empirical", scenarios=8000).policy
    fresh = case.inflows.training(7, 8000).inflow[..., 0]
    revenue, storage, _ = by_the_paper(policy.release[:, 0], fresh)
    error = revenue.std() * np.sqrt(2 / 8000)
    assert policy.promise.mean == pytest.approx(revenue.mean(), abs=3 * error)
    assert policy.promise.deviation == pytest.approx(revenue.std(), rel=0.05)
    kept = [storage >= 600, storage <= 4100, storage[:, -1:] >= 3600, storage[:, -1:] <= 4000]
    assert policy.promise.reliability == pytest.approx([k.mean(0).min() for k in kept], abs=0.015)


def test_the_frontier_is_monotone_convex_and_evenly_spaced(shasta):
    mean, deviation, aversion = frontier(shasta[1], "mean", "deviation", "risk_aversion")
    assert np.diff(mean) == pytest.approx(np.ptp(mean) / 20, rel=1e-3)
    assert (np.diff(deviation) > 0).all()
    assert (np.diff(deviation**2, 2) > 0).all()
    assert (np.diff(aversion) < 0).all()


def test_no_risk_aversion_gives_the_greatest_mean(shasta):
    case, solution = shasta
    bold = plan(case, points=2, risk_aversion=0).policy
    assert bold.promise.mean == frontier(solution, "mean")[0].max()
    assert bold.promise.mean > plan(case, points=2, risk_aversion=1e-4).policy.promise.mean
    assert bold.release[[0, -1], 0].tolist() == [50, 10]


@pytest.mark.parametrize("k", [3, 15])
def test_both_forms_and_the_index_pick_the_same_schedule(shasta, k):
    case, solution = shasta
    mean, aversion, release = frontier(solution, "mean", "risk_aversion", "release")
    for choice in ({"point": k + 1}, {"required_mean": mean[k]}, {"risk_aversion": aversion[k]}):
        assert plan(case, **choice).policy.release == pytest.approx(release[k], abs=0.2)


def test_the_default_is_the_knee(shasta):
    assert knee(np.arange(5.0), np.array([1, 1, 1, 1.1, 3])) == 3
    solution = shasta[1]
    assert solution.details["point"] == 1 + knee(*frontier(solution, "mean", "deviation"))
    assert 1 < solution.details["point"] < 21


def test_a_required_mean_beyond_the_frontier(shasta):
    case, solution = shasta
    (mean,) = frontier(solution, "mean")
    assert plan(case, points=2, required_mean=0).policy.promise.mean == mean[0]
    with pytest.raises(InfeasibleError, match=f"the greatest .* is {int(mean[-1]):,}"):
        plan(case, points=2, required_mean=2e7)


@pytest.mark.parametrize("spillway", ["line", "fitted"])
def test_cubic_metres_give_the_same_schedule(spillway):
    data = document.load(ROOT / "problems" / "shasta.yaml").data
    data["goal"]["spillway"], limits = spillway, data["goal"]["limits"]["shasta"]
    limits["final"]["reliability"] = limits["max"]["reliability"] = 0.75
    in_taf = plan(problem(data), points=5, scenarios=300)

    def convert(holder, *keys, by=TAF):
        holder.update({key: (np.array(holder[key]) * by).tolist() for key in keys})

    lake, tiers = data["reservoirs"]["shasta"], data["rewards"]["flood"]["shasta"]
    data["units"]["volume"] = "m3"
    convert(lake, "capacity", "initial")
    convert(lake["spillway"], "storage", "value")
    convert(lake["turbine"]["productivity"], "storage")
    convert(lake["turbine"]["productivity"], "value", by=1 / TAF)
    convert(tiers[0], "up_to")
    convert(tiers[1], "price", by=1 / TAF)
    convert(data["inflows"]["sites"]["shasta"], "mean", "deviation")
    for holder in (lake["release"], limits["final"]):
        convert(holder, "min", "max")
    for side in ("min", "max"):
        convert(limits[side], "storage")
    in_m3 = plan(problem(data), points=5, scenarios=300)
    assert frontier(in_m3, "release")[0] / TAF == pytest.approx(
        *frontier(in_taf, "release"), abs=0.02
    )
    assert frontier(in_m3, "mean")[0] == pytest.approx(*frontier(in_taf, "mean"), rel=1e-6)


@pytest.mark.parametrize("aversion", [0, 2e-2, 0.3])
def test_three_days_agree_with_a_general_solver(aversion):
    inflow = np.random.default_rng(1).gamma(4, 6, (12, 1)) * np.array([1, 1.2, 0.9]) + [[0, 3, 1]]
    final = {"min": 3750, "max": 3900, "reliability": 0.9}
    case = line(
        time={"periods": 3},
        inflows={"model": "record", "values": {"shasta": inflow.ravel().tolist()}},
        goal__limits={"shasta": {"final": final}},
    )

    def utility(release):
        revenue = by_the_paper(release, inflow)[0]
        return (revenue.mean() - aversion / 2 * revenue.var(ddof=1)) / (1e4 + 1e7 * aversion)

    def room(release):
        end = by_the_paper(release, inflow)[1][:, -1]
        margin = norm.ppf(0.9) * end.std(ddof=1)
        return [end.mean() - margin - 3750, 3900 - end.mean() - margin]

    limits = {"type": "ineq", "fun": room}
    best = minimize(
        lambda u: -utility(u), [20] * 3, bounds=[(10, 50)] * 3, constraints=limits, tol=1e-11
    )
    ours = plan(case, points=2, risk_aversion=aversion).policy.release[:, 0]
    assert min(room(ours)) == pytest.approx(0, abs=1e-3)
    assert ours == pytest.approx(best.x, abs=0.05)


def one_period(final, inflows=(0, 20), **more):
    """Energy per volume is the mean storage, and 100 is held at the start."""
    turbine = {"productivity": {"storage": [0, 1000], "value": [0, 1000]}, "head_at": "mean"}
    probabilities = {
        f"p{k}": {"inflow": {"a": w}, "probability": 1 / len(inflows)}
        for k, w in enumerate(inflows)
    }
    return problem(
        {
            "time": {"periods": 1},
            "reservoirs": {"a": {"capacity": 1000, "initial": 100, "turbine": turbine}},
            "rewards": {"energy": 1},
            "goal": {"kind": "mean-variance", "limits": {"a": {"final": final}}},
            "inflows": {"model": "markov", "patterns": probabilities},
        },
        **more,
    )


def test_a_trade_worked_by_hand():
    # The reward is u (100 + (w - u) / 2): its mean is 105 u - u^2 / 2 and its variance 25 u^2.
    case = one_period({"min": 1, "reliability": 0.5})
    solution, found = solve(case, "risk-qp", risk_aversion=0.08, points=2)
    assert solution.policy.release[0, 0] == pytest.approx(105 / (1 + 25 * 0.08), abs=1e-4)
    for figure, expected in (("mean", 105 * 35 - 35**2 / 2), ("deviation", 5 * 35)):
        both = {"achieved": expected, "promised": expected}
        assert found.metrics["goal"][figure] == pytest.approx(both, rel=1e-5)
    assert found.metrics["goal"]["cvar05"] == pytest.approx(35 * (100 - 35 / 2), rel=1e-5)


@pytest.mark.parametrize(
    ("quantiles", "release"), [("normal", 104.5 - 50 - 0.841621 * 8.25**0.5), ("empirical", 52)]
)
def test_a_chance_limit_by_hand(quantiles, release):
    case = one_period({"min": 50, "reliability": "80%"}, range(10))
    solution, found = solve(
        case, "risk-qp", settle=False, quantiles=quantiles, risk_aversion=0, points=2
    )
    assert solution.policy.release[0, 0] == pytest.approx(release, abs=1e-4)
    assert found.metrics["goal"]["final min: a"]["promised"] == pytest.approx(0.8, abs=1e-3)
    assert found.metrics["goal"]["chance_limits"] == ("kept" if release == 52 else "1 missed")


@pytest.mark.parametrize("quantiles", ["normal", "empirical"])
def test_a_joint_window_holds_as_a_whole_and_two_sides_do_not(quantiles):
    window, inflows = (
        {"min": 50, "max": 58, "reliability": 0.8},
        10 + 3 * norm.ppf(np.arange(1, 300) / 300),
    )
    inside = []
    for joint in (False, True):
        case = one_period(window | {"joint": joint}, inflows.tolist())
        policy = plan(case, quantiles=quantiles, risk_aversion=0, points=2).policy
        end = 100 + inflows - policy.release[0, 0]
        inside.append(np.mean((end > 50 - 1e-4) & (end < 58 + 1e-4)))
    assert inside[0] < 0.79
    assert inside[1] == pytest.approx(0.8, abs=2 / 299)  # a scenario at each edge
    assert policy.promise.reliability == pytest.approx([0.8], abs=1 / 299)


def highest(case, **options):
    with pytest.raises(InfeasibleError) as caught:
        plan(case, points=2, **options)
    text = str(caught.value)
    return float(re.search(r"that model can meet is ([\d.]+):", text)[1]), text


@pytest.mark.parametrize("joint", [False, True])
def test_the_highest_reliability_by_hand(joint):
    ceiling, text = highest(one_period({"min": 50, "max": 70, "reliability": 0.99, "joint": joint}))
    assert ceiling == (0.682 if joint else 0.841)  # one deviation to either side
    assert "a deviation of 10," in text


def test_a_conflict_names_the_release_limit_and_no_bystander():
    case = one_period(
        {"min": 90, "max": 500, "reliability": 0.95}, reservoirs__a__release={"min": 15, "max": 80}
    )
    ceiling, text = highest(case)
    assert ceiling == 0.691  # the mean can be held half a deviation above the limit
    assert "'final min: a' at 0.95 cannot be kept together with the minimum release of 'a'." in text


@pytest.mark.parametrize("spillway", ["line", "fitted"])
def test_the_highest_reliability_does_solve(spillway):
    ceiling, _ = highest(line(goal__spillway=spillway, **PRINTED), scenarios=100)
    settings = dict.fromkeys(PRINTED, ceiling)
    settings["goal__limits__shasta__min__reliability"] = min(ceiling, 0.9)
    policy = plan(line(goal__spillway=spillway, **settings), scenarios=100, points=2).policy
    assert policy.promise.reliability.min() == pytest.approx(ceiling, abs=2e-3)


def test_a_fitted_spillway_keeps_its_promises_where_the_line_does_not():
    looser = dict.fromkeys(PRINTED, 0.75) | {"evaluation": {"scenarios": 1000}}
    misses = []
    for spillway in ("fitted", "line"):
        case = line(goal__spillway=spillway, **looser)
        goal = solve(case, "risk-qp", settle=False, points=5, quantiles="empirical")[1].metrics[
            "goal"
        ]
        misses.append(
            [
                abs(goal[k]["achieved"] / goal[k]["promised"] - 1)
                for k in ("mean", "final min: shasta")
            ]
        )
    assert max(misses[0]) < 0.06 < 0.4 < min(misses[1])


def test_a_frontier_that_the_simulator_reverses_is_said_to_be():
    notices = []
    plan(line(), notices, points=2, scenarios=200)
    assert "misestimates which is safer" in notices[0]
    plan(one_period({"min": 50, "reliability": 0.8}), notices, points=2)
    assert len(notices) == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_certain_future_gives_the_linear_programs_optimum(seed):
    case = problem(networks.hydropower(seed, size=4, states=1, patterns=1, junctions=True))
    solution, found = solve(case, "risk-qp")
    assert found.value == pytest.approx(value(case, "lp"), rel=1e-6)
    assert solution.details["promised_mean"] == pytest.approx(found.value, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "best"), [("four-discrete", 401.3), ("four-continuous", 308.2915)]
)
def test_the_classic_optima(name, best):
    found = solve(shipped(name), "risk-qp")[1]
    assert found.value == pytest.approx(best, abs=1e-3)
    assert not found.metrics["violation"]


def test_a_shortage_is_spread_evenly():
    case = problem("""
        time: {periods: 3}
        reservoirs: {a: {capacity: 100, initial: 12}}
        demands: {town: {from: a, amount: 10}}
        inflows: {model: record, values: {a: [3, 3, 3]}}
    """)
    assert plan(case).policy.release[:, 0] == pytest.approx([7, 7, 7], abs=1e-3)


def test_no_water_is_let_go_for_nothing_and_a_limit_that_overrules_is_told():
    case, notices = (
        problem("""
        time: {periods: 3}
        reservoirs: {a: {capacity: 100, initial: 80}}
        demands: {town: {from: a, amount: 10}}
        inflows:
          model: markov
          patterns:
            dry: {inflow: {a: 0}, probability: 0.5}
            wet: {inflow: {a: 50}, probability: 0.5}
    """),
        [],
    )
    release = plan(case, notices).policy.release[:, 0]
    assert (release >= 10).all()
    assert release == pytest.approx([10, 10, 10], abs=0.02)
    assert "of scenarios a full or an empty reservoir" in notices[0]


CASCADE = """
    time: {periods: 4, discount: 0.95}
    reservoirs:
      upper:
        capacity: 1000
        initial: 500
        to: weir
        leakage: 2%
        curve: {storage: [0, 1000], area: [1, 9]}
        evaporation: 0.5
        turbine: {capacity: 90, productivity: {storage: [0, 1000], value: [1, 3]}}
        terminal_value: 3.1
      weir: {capacity: 0, to: lower, turbine: {productivity: 0.5}}
      lower:
        capacity: 1000
        initial: 500
        turbine: {capacity: 150, productivity: {storage: [0, 1000], value: [1, 2]}, head_at: mean}
        terminal_value: 1.2
    demands: {farm: {from: upper, amount: 20, shortage: {weight: 9}}}
    rewards: {energy: [1, 1.3, 0.8, 1.1]}
    goal:
      kind: mean-variance
      limits:
        upper: {min: {storage: 300, reliability: 0.9}}
        lower: {min: {storage: 300, reliability: 0.9}, max: {storage: 700, reliability: 0.9}}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {upper: 20, weir: 5, lower: 10}, probability: 0.6}
        wet: {inflow: {upper: 70, weir: 9, lower: 30}, probability: 0.4}
"""


@pytest.mark.parametrize("point", [1, 3, 5])
def test_a_cascade_achieves_what_it_promises(point):
    goal = solve(
        problem(CASCADE), "risk-qp", settle=False, points=5, point=point, quantiles="empirical"
    )[1].metrics["goal"]
    assert goal["mean"]["achieved"] == pytest.approx(goal["mean"]["promised"], rel=0.02)
    assert goal["deviation"]["achieved"] == pytest.approx(goal["deviation"]["promised"], rel=1e-3)
    assert goal["chance_limits"] == "kept"


@pytest.mark.parametrize("seed", range(8))
def test_any_network_gives_a_monotone_frontier(seed):
    case = problem(networks.multipurpose(seed, convex=False) | {"goal": "mean-variance"})
    mean, deviation = frontier(plan(case, points=5, max_rounds=3), "mean", "deviation")
    assert (np.diff(mean) >= 0).all()
    assert (np.diff(deviation) >= -1e-6 * deviation[0]).all()


def test_an_ordinary_problem_takes_the_greatest_mean_and_says_what_it_assumes():
    case = shipped("h03")
    notes = assess(find_method("risk-qp"), case, RiskOptions(settle=False)).approximations
    assert any("holds the mean storage" in note for note in notes)
    assert any("the head of 'r1'" in note for note in notes)
    solution, found = solve(case, "risk-qp", settle=False, points=3)
    assert solution.details["point"] == 3
    assert found.value == pytest.approx(solution.details["promised_mean"], rel=0.02)


def test_a_required_final_storage_is_kept_in_the_driest_future():
    case = one_period({}, goal="reward", reservoirs__a__final=60)
    solution, found = solve(case, "risk-qp", points=2)
    assert solution.policy.release[0, 0] == pytest.approx(40, abs=1e-4)
    assert not found.metrics["violation"]


@pytest.mark.parametrize(
    "node",
    [
        {"capacity": 0, "turbine": {"capacity": 5, "productivity": 1}},
        {"capacity": 2, "initial": 0, "release": {"max": 5}, "turbine": {"productivity": 1}},
    ],
)
def test_a_river_that_cannot_be_held(node):
    case = one_period({}, (10, 30), goal="reward", reservoirs={"a": node})
    solution, found = solve(case, "risk-qp")
    assert (found.value, solution.details["promised_mean"]) == pytest.approx((5, 5), rel=1e-5)


def test_a_cyclic_horizon_is_refused():
    assert (
        "finite horizon" in assess(find_method("risk-qp"), shipped("folsom"), RiskOptions()).refusal
    )


def test_the_thread_count_changes_nothing():
    found = []
    for threads in (1, 2):
        set_threads(threads)
        found += frontier(plan(line(), points=9, scenarios=200), "release")
    set_threads(None)
    np.testing.assert_array_equal(*found)


@pytest.fixture
def aprils(shared):
    file = shared / "data" / "california" / "shasta-oroville-daily-cfs.csv"
    return {
        "model": "record",
        "file": str(file),
        "columns": {"shasta": "SHA_FNF_CFS"},
        "unit": "cfs",
    }


def test_the_printed_reliabilities_cannot_be_met_on_the_real_aprils(aprils):
    ceiling, text = highest(line(inflows=aprils, **PRINTED))
    assert "deviation of 133.1 TAF, which needs a range of 619.2 TAF, and there is 400 TAF" in text
    assert ceiling == pytest.approx(norm.cdf(200 / 133.1), abs=1e-3)


def test_the_printed_policies_on_the_real_aprils(aprils):
    case = line(inflows=aprils)
    sample = draw(case, 2, 0)
    model, _ = fit_model(case, sample, RiskOptions(), Context())
    printed = document.load(ROOT / "configs" / "printed" / "loaiciga.yaml").data["policies"]
    for policy, millions in zip(printed.values(), (3.1, 5.7), strict=True):
        release = np.clip(np.array(policy["release"]) * 1e7 / TAF, 10, 50)
        point, revenue = (
            model.following(release[:, None]),
            by_the_paper(release, sample.scenarios.inflow[..., 0])[0],
        )
        assert (point.mean, point.deviation) == pytest.approx(
            (revenue.mean(), revenue.std(ddof=1)), rel=1e-5
        )
        assert point.mean / 1e6 == pytest.approx(millions, abs=0.15)


def test_the_generator_keeps_the_persistence_of_the_real_aprils(aprils):
    real = line(inflows=aprils).inflows.training(0, 0).inflow.sum(axis=(1, 2))
    made = line().inflows.training(0, 4000).inflow.sum(axis=(1, 2))
    assert len(real) == 32
    assert made.mean() == pytest.approx(real.mean(), rel=0.03)
    assert made.std() == pytest.approx(real.std(ddof=1), rel=0.1)


def test_equation_11_values_a_release_as_worked_by_hand():
    """On the last day a release only floods. A day earlier it also lowers the lake, by b_1."""
    case = line(time={"periods": 2}, goal__limits={}, inflows=FLOWING)
    options = RiskOptions(objective="printed")
    model, _ = fit_model(case, draw(case, 2, 0), options, Context())
    least, more_first, more_last = (
        model.following(np.array(release)[:, None]).mean
        for release in ([10.0, 10], [11.0, 10], [10.0, 11])
    )
    d_2 = 0.0231 * 40 - 2 * 50 * (234 * 0.036 - 0.0231 * 274)
    assert more_first - least == pytest.approx(-d_2 / 1.036 - 18750 * (1 - 0.072 / 1.036), rel=1e-4)
    assert more_last - least == pytest.approx(-18750, rel=1e-4)


def test_equation_11_is_refused_for_another_system():
    fit = assess(find_method("risk-qp"), problem(CASCADE), RiskOptions(objective="printed"))
    assert "needs the paper's system" in fit.refusal
