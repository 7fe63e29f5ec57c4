from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plain_rule import plain_rule
from reservoir_cli.engines.search.parametric.parameters import point_of, season_of_period, shares_at
from reservoir_cli.engines.search.parametric.reserves import find_reserve
from reservoir_cli.engines.search.parametric.rule import RulePolicy
from reservoir_cli.engines.search.parametric.search import Search
from reservoir_cli.engines.search.parametric.tuning import PsoOptions, space_of
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.methods.pso import Parametric
from reservoir_cli.store.reader import Result
from tests import networks
from tests.helpers import ROOT, imbalance, problem, reso, scenario_set, shipped, solve, trace, value

QUICK = {"generations": 8, "population": 10, "starts": 1}


def random_rule(system, seed, targets=(1.0, 1.0)):
    space = space_of(system, PsoOptions())
    search = Search(space, scenario_set(system).all())
    search.targets = targets
    return search, search.rules(np.random.default_rng(seed).random((1, len(space))))


def with_lines(system, a, b):
    rule = random_rule(system, 0)[1]
    a, b = (np.tile(np.array(shares, float), (1, rule.a.shape[1], 1)) for shares in (a, b))
    return RulePolicy(system, replace(rule, a=a, b=b, trigger=0 * rule.trigger, rate=0 * rule.rate))


def one_period(reservoirs, demands, **more):
    inflows = {"model": "record", "values": {next(iter(reservoirs)): [0]}}
    spec = {"time": {"periods": 1}, "reservoirs": reservoirs, "demands": demands}
    return problem(spec | {"inflows": inflows} | more)


@pytest.mark.parametrize("seed", range(5))
def test_two_reservoirs_follow_the_plain_loop(seed):
    system = shipped("twin-yield", evaluation__years=60)
    _, rule = random_rule(system, seed, (200, 320))
    policy = RulePolicy(system, rule)
    found = trace(policy.problem, policy)
    storage, supply = plain_rule(
        found.scenarios.inflow[0],
        policy.problem.demands[0].amount[:12],
        [(rule.a[0, month // 6, 0], rule.b[0, month // 6, 0]) for month in range(12)],
        (150, 300),
        (75, 150),
        ((1, 0.01), (0, 0)),
    )
    np.testing.assert_allclose(found.flows.storage[0], storage, atol=1e-7)
    np.testing.assert_allclose(found.flows.supply[0, :, 0], supply, atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_targets_keep_their_bounds_and_their_sum(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 7))
    capacity, (a, b) = random.uniform(10, 100, size), random.dirichlet(np.full(size, 0.4), 2)
    start = capacity * random.random(size)
    total = start.sum() * random.random()
    nodes = {f"r{i}": {"capacity": capacity[i], "initial": start[i]} for i in range(size)}
    system = one_period(nodes, {"town": {"from": list(nodes), "amount": start.sum() - total}})

    def targets(position):
        return np.clip(capacity - a * capacity.sum() + np.maximum(b, 1e-9) * position, 0, start)

    low, high = -1e13, 1e13
    for _ in range(200):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if targets(middle).sum() < total else (low, middle)
    found = trace(system, with_lines(system, a, b)).flows.storage[0, 0]
    np.testing.assert_allclose(found, targets(low), atol=1e-6)


def test_the_sum_is_kept_when_every_target_is_on_a_bound():
    nodes = {name: {"capacity": 10, "initial": 10} for name in "abc"}
    system = one_period(nodes, {"town": {"from": list(nodes), "amount": 26}})
    # The lines ask for 10, 10 and -16, and only the last of them has a slope.
    found = trace(system, with_lines(system, [0, 0, 1], [0, 0, 1])).flows
    assert found.storage[0, 0] == pytest.approx([2, 2, 0])


def test_reservoirs_in_series_meet_their_targets_above_the_dead_storage():
    nodes = {
        "a": {"capacity": 110, "minimum": 10, "initial": 110, "to": "b"},
        "b": {"capacity": 100, "initial": 20},
    }
    system = one_period(nodes, {"town": {"from": "b", "amount": 20}})
    found = trace(system, with_lines(system, [0.5, 0.5], [0.3, 0.7])).flows
    assert found.storage[0, 0] == pytest.approx([10 + 30, 70])


def test_a_conduit_outranks_the_targets():
    nodes = {name: {"capacity": 100, "initial": 100} for name in "ab"}
    system = one_period(nodes, {"town": {"from": ["a", "b"], "amount": 40, "conduits": {"b": 5}}})
    found = trace(system, with_lines(system, [0.5, 0.5], [0.5, 0.5])).flows
    assert found.storage[0, 0] == pytest.approx([65, 95])


def test_a_reservoir_serves_its_own_demand_and_its_part_of_a_shared_one():
    nodes = {name: {"capacity": 100, "initial": 100} for name in "ab"}
    demands = {"farm": {"from": "a", "amount": 10}, "town": {"from": ["a", "b"], "amount": 50}}
    system = one_period(nodes, demands)
    found = trace(system, with_lines(system, [0.5, 0.5], [0.5, 0.5])).flows
    assert found.supply[0, 0] == pytest.approx([10, 50])
    assert found.storage[0, 0] == pytest.approx([70, 70])


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_the_search_sees_what_the_simulator_does(seed, known):
    spec = networks.multipurpose(seed, size=2 + seed % 4, convex=seed % 2 == 0)
    if seed % 3 == 0 and "energy" in spec["rewards"]:
        spec["rewards"]["energy_target"] = {"target": 60}
    system = problem(spec, inflow_known=known)
    search, rule = random_rule(system, seed)
    policy = RulePolicy(system, rule)
    expected = evaluate(system, policy, scenario_set(system)).value
    assert search.scorer(rule).value[0] == pytest.approx(expected, rel=1e-9)
    planned = trace(system, policy)
    policy.plan = lambda scenarios: None
    np.testing.assert_array_equal(trace(system, policy).flows.storage, planned.flows.storage)
    assert imbalance(system, planned) < 1e-9


@pytest.mark.parametrize("kind", ["yield", "cost", "firm-energy"])
@pytest.mark.parametrize("seed", range(8))
def test_it_sees_the_same_under_each_goal(seed, kind):
    spec = networks.multipurpose(seed, size=4, convex=seed % 2 == 0)
    spec["goal"] = {"kind": kind} | ({} if kind == "firm-energy" else {"reliability": 0.5})
    system = problem(spec)
    search, rule = random_rule(system, seed, (50, 300))
    found, scores = (
        evaluate(system, RulePolicy(system, rule), scenario_set(system)),
        search.scorer(rule),
    )
    assert scores.value[0] == pytest.approx(-found.value if kind == "cost" else found.value)
    assert scores.reliability[0] == pytest.approx(found.metrics["goal"].get("reliability", 1))


@pytest.mark.parametrize("seed", range(40))
def test_it_meets_the_demands_whenever_the_standard_policy_does(seed):
    spec = networks.multipurpose(seed, size=4, periods=1, convex=seed % 2 == 0)
    system = problem(spec, goal={"kind": "cost", "reliability": 1})

    def is_met(policy):
        found = trace(system, policy)
        return (found.flows.supply >= found.demand(system) * (1 - 1e-9)).all(axis=(1, 2))

    assert (
        is_met(RulePolicy(system, random_rule(system, seed)[1])) >= is_met(StandardPolicy(system))
    ).all()


def test_the_energy_target_is_met_exactly_while_there_is_water():
    system = shipped("twin-energy", evaluation__years=30, reservoirs__r1__turbine__head_at="mean")
    policy = RulePolicy(system, random_rule(system, 1, (48, 48))[1])
    flows = trace(policy.problem, policy).flows
    storage, energy = flows.storage[0], flows.system_energy[0, :, 0]
    inside = (storage.sum(axis=1) > 100) & (storage < [149.9, 299.9]).all(axis=1)
    assert inside.sum() > 50
    np.testing.assert_allclose(energy[inside], 4, rtol=1e-9)


def test_shares_and_seasons():
    shares = np.array([0.1, 0.0, 0.6, 0.3])
    np.testing.assert_allclose(shares_at(point_of(shares)), shares, atol=1e-12)
    drawn = shares_at(np.random.default_rng(0).random((20_000, 3)))
    np.testing.assert_allclose(drawn.mean(axis=0), 0.25, atol=0.01)
    assert season_of_period(6, 2).tolist() == [0, 0, 0, 1, 1, 1]
    assert season_of_period(6, [5, 2]).tolist() == [1, 0, 0, 0, 1, 1]
    assert season_of_period(1, 2).tolist() == [0]
    assert (
        "seasons"
        in assess(Parametric(), shipped("twin-yield"), PsoOptions(seasons=[1, 13])).refusal
    )


def test_each_form_has_its_parameters_and_more_of_them_do_better():
    system, found = shipped("twin-yield", evaluation__years=16), {}
    for form in ("symmetric", "space", "homogeneous", "full"):
        found[form] = solve(system, "pso", form=form, train_on="evaluation", starts=1)
        assert found[form][1].metrics["annual_reliability"] >= 0.9375
    assert [s.details["parameters"] for s, _ in found.values()] == [1, 1, 3, 5]
    assert found["symmetric"][0].details["b"]["r1"] == pytest.approx([1 / 3] * 2, abs=1e-4)
    assert found["space"][0].details["a"]["r1"] == pytest.approx([0.372] * 2, abs=0.04)
    assert found["symmetric"][1].value < found["homogeneous"][1].value < found["full"][1].value


def test_the_cheaper_reservoir_is_drawn_first():
    nodes = {name: {"capacity": 100, "initial": 100} for name in "ab"}
    system = one_period(
        nodes,
        {"town": {"from": ["a", "b"], "amount": 120}},
        rewards={"conveyance": {"town": {"a": 1, "b": 3}}},
        goal={"kind": "cost", "reliability": 1},
    )
    assert value(system, "pso") == pytest.approx(100 * 1 + 20 * 3)


def test_a_reliability_out_of_reach_is_an_error():
    with pytest.raises(InfeasibleError, match="short of 93"):
        solve(shipped("twin-cost", demands__supply__amount=30), "pso", years=50, **QUICK)


def test_hedging_spreads_a_shortage():
    system = problem("""
        time: {periods: 2}
        reservoirs: {dam: {capacity: 10, initial: 10}}
        demands: {town: {from: dam, amount: 10}}
        inflows: {model: record, values: {dam: [0, 0]}}
    """)
    assert value(system, "pso") == pytest.approx(-2 * 0.5**2, abs=1e-3)
    assert value(system, "pso", hedging_seasons=0) == pytest.approx(-1)


def test_water_is_kept_for_the_better_price():
    system = problem("""
        time: {periods: 3}
        reservoirs: {dam: {capacity: 10, initial: 10, turbine: {capacity: 6, productivity: 1}}}
        rewards: {energy: [2, 1, 3]}
        inflows: {model: record, values: {dam: [0, 0, 0]}}
    """)
    assert value(system, "pso") == pytest.approx(4 * 2 + 6 * 3, rel=1e-3)


def test_it_hedges_well_on_a_real_record(shared):
    assert -12 < value(problem(shared / "examples" / "supply.yaml"), "pso") < -5.97


def test_a_system_without_storage_has_the_yield_of_its_driest_period():
    system = problem("""
        time: {step: year, horizon: cyclic}
        reservoirs: {weir: {capacity: 0}}
        demands: {town: {from: weir, amount: 1}}
        goal: {kind: yield, reliability: 75%, measure: target}
        inflows: {model: record, values: {weir: [4, 1, 3, 9]}}
    """)
    assert value(system, "pso") == pytest.approx(3)


def test_fresh_inflows_bear_out_the_reliability_and_confidence_adds_a_margin():
    system = shipped("twin-yield", evaluation__scenarios=60)
    plain, safe = (
        solve(system, "pso", form="space", **more) for more in ({}, {"confidence": 0.99})
    )
    low, high = plain[1].metrics["goal"]["reliability_interval"]
    assert low < plain[1].metrics["annual_reliability"] < high < low + 0.04
    # The tuning and the evaluating each have a standard error of about half a point.
    assert plain[1].metrics["annual_reliability"] == pytest.approx(0.9375, abs=0.02)
    assert plain[0].details["training_reliability"] == pytest.approx(0.9375, abs=2e-4)
    # 2.33 standard errors of a share of 6.25% in some 5,800 years.
    assert safe[0].details["training_reliability"] == pytest.approx(0.9449, abs=5e-4)


@pytest.mark.parametrize(("years", "warns"), [(100, True), (None, False)])
def test_a_short_series_gets_a_warning(years, warns):
    heard, options = [], PsoOptions(form="space", years=years)
    Parametric().solve(shipped("twin-yield"), options, Context(notice=heard.append))
    assert any("5,762 years" in notice for notice in heard) == warns


def test_threads_do_not_change_the_rule():
    found = []
    for count in (1, 3):
        set_threads(count)
        try:
            found.append(
                solve(shipped("twin-energy"), "pso", years=100, **QUICK)[0].policy.arrays()
            )
        finally:
            set_threads(None)
    for name, array in found[0].items():
        np.testing.assert_array_equal(array.values, found[1][name].values)


def test_one_period_can_be_asked_for_alone():
    system = shipped("twin-yield", evaluation__years=2)
    policy = solve(system, "pso", years=50, **QUICK)[0].policy
    simulator = Simulator(policy.problem)
    whole = simulator.run(policy, scenario_set(system).all())
    seen = simulator._observe(whole, whole.scenarios.rows, 9)
    seen = replace(seen, past_inflow=seen.past_inflow[:, :0], past_season=seen.past_season[:0])
    alone = simulator.once(policy, seen, seen.inflow)
    np.testing.assert_array_equal(alone.storage[:, 0], whole.flows.storage[:, 9])


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "pso") for name in ("twin-yield", "twin-cost", "twin-energy", "series4")),
        *(
            (name, method)
            for name in ("twin-yield", "twin-energy")
            for method in ("equivalent", "sop", "foresight")
        ),
    ],
)
def test_a_result_replays_and_exports(here, name, method):
    words = ["--set", "evaluation.years=4"] if name != "series4" else []
    if method in ("pso", "equivalent"):
        words += ["--option", "years=40", "--option", "generations=3"]
    file = ROOT / "problems" / f"{name}.yaml"
    first = reso("solve", file, "-m", method, "-o", "a.h5", "--json", *words).json
    again = reso("simulate", "a.h5", "--json").json
    assert again["value"] == pytest.approx(first["value"], rel=1e-12)
    assert reso("export", "a.h5", "--what", "policy").out.count("\n") > 12
    assert "gives no water values" in reso("export", "a.h5", "--what", "water-values").err
    if name != "series4":
        assert reso("inflows", file, "--csv", "--generate", 5, "--seed", 7, "-o", "b.csv").code == 0
        other = reso("simulate", "a.h5", "--inflows", "b.csv", "--json").json
        assert other["value"] != first["value"]
        targets = [run["metrics"]["goal"].get("annual_target") for run in (first, other)]
        assert targets[1] == pytest.approx(targets[0])


def test_the_reserve_makes_up_for_the_leakage_of_the_reserve_itself():
    lake = {"capacity": 100, "initial": 90, "final": 54, "leakage": "10%"}
    system = problem(
        {
            "time": {"periods": 3},
            "reservoirs": {"lake": lake},
            "demands": {"town": {"from": "lake", "amount": 30}},
            "inflows": {"model": "record", "values": {"lake": [0, 6, 0]}},
        }
    )
    # 60 leaks to 54, and the inflow of 6 makes up for the leakage before that.
    reserve = find_reserve(system, scenario_set(system).all())
    assert reserve[:, 0] == pytest.approx([60, 60, 54], rel=1e-12)
    policy = solve(system, "pso", **QUICK)[0].policy
    assert trace(system, policy).flows.storage[0, -1, 0] >= 54 - 1e-9


def dry_spell(**settings):
    """A target of 10 a period. A unit makes 1 in an empty lake, and 2 in a full one."""
    plant = {"capacity": 20, "productivity": {"storage": [0, 10], "value": [1, 2]}}
    spec = {
        "time": {"periods": 4},
        "reservoirs": {"dam": {"capacity": 10, "initial": 0, "turbine": plant}},
        "rewards": {"energy_target": {"target": 10}},
        "inflows": {"model": "record", "values": {"dam": [5, 4, 4, 2]}},
    }
    return problem(spec, reservoirs__dam__turbine__head_at="start", **settings)


def plain_flows(system, method="pso", **options):
    policy = solve(system, method, hedging_seasons=0, **options)[0].policy
    return trace(policy.problem, policy).flows


@pytest.mark.parametrize("method", ["pso", "equivalent"])
def test_holding_back_regains_the_head(method):
    emptied = plain_flows(dry_spell(), method)
    assert emptied.system_energy[0, :, 0] == pytest.approx([5, 4, 4, 2])
    # The first 5 are kept. Then 9 at a productivity of 1.5 can make 10, which takes 20/3. The 19/3
    # of the third period could make only 7.8, and the 25/3 of the fourth make 10 at 49/30.
    held = plain_flows(dry_spell(), method, hold_back=True)
    assert held.system_energy[0, :, 0] == pytest.approx([0, 10, 0, 10], abs=1e-7)
    assert held.storage[0, :, 0] == pytest.approx([5, 7 / 3, 19 / 3, 25 / 3 - 300 / 49])


@pytest.mark.parametrize(
    "owed",
    [{"demands": {"town": {"from": "dam", "amount": 2}}}, {"reservoirs__dam__release": {"min": 2}}],
)
def test_holding_back_still_releases_what_is_owed(owed):
    assert plain_flows(dry_spell(**owed), hold_back=True).storage[0, 0, 0] == pytest.approx(3)


def test_holding_back_sends_through_the_plant_what_a_full_lake_cannot_keep():
    system = dry_spell(reservoirs__dam__initial=8, reservoirs__dam__turbine__capacity=4)
    flows = plain_flows(system, hold_back=True)
    assert (flows.release[0, 0, 0], flows.storage[0, 0, 0]) == pytest.approx((3, 10))


def test_holding_back_counts_on_no_inflow_that_it_has_not_seen():
    flows = plain_flows(dry_spell(inflow_known=False), hold_back=True)
    assert flows.storage[0, :3, 0] == pytest.approx([5, 9, 13 - 10 / 1.9])


def test_holding_back_keeps_the_water_of_a_cascade_with_a_travel_time():
    sea = {"reservoirs__sea": {"capacity": 0}, "reservoirs__dam__to": "sea"}
    town = {"town": {"from": "sea", "amount": [0, 1, 0, 0]}}
    system = dry_spell(**sea, reservoirs__dam__delay=1, demands=town)
    assert plain_flows(system, hold_back=True).storage[0, 0, 0] == pytest.approx(4)


@pytest.mark.parametrize("goal", [None, "firm-energy"])
@pytest.mark.parametrize("known", [True, False])
def test_a_search_that_holds_back_sees_what_the_simulator_does(goal, known):
    changed = 0
    for seed in range(10):
        spec = networks.multipurpose(seed, size=2 + seed % 4, convex=seed % 2 == 0)
        if "energy" not in spec["rewards"]:
            continue
        spec["rewards"]["energy_target"] = {"target": 150}
        system = problem(spec | ({"goal": {"kind": goal}} if goal else {}), inflow_known=known)
        plain, rule = random_rule(system, seed, (300, 900))
        search = Search(space_of(system, PsoOptions(hold_back=True)), scenario_set(system).all())
        policy = RulePolicy(system, rule, holds_back=True)
        expected = evaluate(system, policy, scenario_set(system)).value
        assert search.scorer(rule).value[0] == pytest.approx(expected, rel=1e-9)
        planned = trace(policy.problem, policy)
        policy.plan = lambda scenarios: None
        stepped = trace(policy.problem, policy)
        np.testing.assert_array_equal(stepped.flows.storage, planned.flows.storage)
        assert imbalance(policy.problem, planned) < 1e-9
        changed += plain.scorer(rule).value[0] != pytest.approx(expected)
    assert changed > 2


@pytest.mark.parametrize("method", ["pso", "equivalent"])
def test_a_result_that_holds_back_replays_and_advises_so(here, method):
    file = ROOT / "problems" / "twin-energy.yaml"
    words = ["-m", method, "--set", "evaluation.years=30", "--json", "--option", "years=40"]
    words += ["--option", "generations=3"]
    held = reso("solve", file, *words, "--option", "hold_back=true", "-o", "held.h5").json
    assert reso("simulate", "held.h5", "--json").json["value"] == pytest.approx(held["value"])
    energy = Result("held.h5").trace("energy").sum(axis=2)
    target = held["metrics"]["goal"]["annual_target"] / 12
    assert (energy == 0).any()
    assert (energy[energy > 1e-9] >= target * (1 - 1e-6)).all()
    if method == "pso":
        reso("solve", file, *words, "-o", "plain.h5")
        low = ["--period", 9, "--storage", "r1=3", "--storage", "r2=5", "--json"]
        low += ["--inflow", "r1=0", "--inflow", "r2=0"]
        for name, release in (("held.h5", 0), ("plain.h5", 5)):
            advice = reso("advise", name, *low).json["reservoirs"]
            assert advice["r2"]["release"] == pytest.approx(release)


def test_the_points_of_a_front_hold_back():
    system, options = dry_spell(), PsoOptions(hold_back=True, form="symmetric")
    family = Parametric().family(system, options, Context())
    point = family.starts[0]
    chosen = options.model_dump() | family.options_at(point)
    assert family.measure(point[None]).value[0] == pytest.approx(-20)
    assert value(system, "pso", **chosen) == pytest.approx(-20)


@pytest.mark.parametrize(
    ("name", "method", "words"),
    [
        ("twin-yield", "pso", "hold_back has no effect"),
        ("twin-yield", "equivalent", "hold_back has no effect"),
        ("two-buses", "pso", "takes the load as its energy target"),
    ],
)
def test_holding_back_says_where_there_is_no_energy_target(name, method, words):
    method = find_method(method)
    for holds in (False, True):
        fit = assess(method, shipped(name), method.options(hold_back=holds))
        assert any(words in note for note in fit.approximations) == holds
