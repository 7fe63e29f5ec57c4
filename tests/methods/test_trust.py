"""Small problems, worked by hand, on which a method could claim or do something false."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.evaluation.claims import check_claims
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.experiments.bounds import sddp_bound
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.runner import run
from reservoir_cli.methods.ssdp.years import reduce
from tests.helpers import definition, problem, reso, solve, trace, value
from tests.referee.checks import Findings, attempt
from tests.referee.problems import draw

PROGRAMS = ["lp", "sddp", "foresight"]
GRIDS = ["full", "aggregate", "water-values", "ssdp", "ndp", "nsdp", "nrl"]


def lake(periods, inflow=0, demand=None, **keys):
    """One reservoir. Keys with __ are settings, and the others are the reservoir's."""
    settings = {key: keys.pop(key) for key in list(keys) if "__" in key}
    spec = {
        "time": {"periods": periods},
        "reservoirs": {"lake": {"capacity": 100} | keys},
        "inflows": {"model": "record", "values": {"lake": inflow}},
    }
    if demand is not None:
        spec["demands"] = {"town": {"from": "lake", "amount": demand, "shortage": {"weight": 1}}}
    return definition(spec, **settings)


def ran(folder, defined, name, bound=False, **options):
    method = find_method(name)
    return run(Job(defined, method, method.options(**options)), folder / f"{name}.h5", bound=bound)


@pytest.mark.parametrize("method", PROGRAMS)
def test_a_leap_day_is_planned_at_its_true_length(method):
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": "month", "periods": 2, "start": "february"},
        "reservoirs": {"lake": {"capacity": 200, "initial": 62}},
        "demands": {"town": {"from": "lake", "amount": "2 hm3/day", "shortage": {"weight": 1}}},
        "rewards": {"supply": {"town": 1}},
        "inflows": {"model": "record", "values": {"lake": [58, 0]}, "start": "2008-02-01"},
    }
    solution, found = solve(problem(spec), method)
    assert (found.value, solution.bound) == pytest.approx((2 * (29 + 31), 120)) and solution.claim


def test_a_level_is_level_below_its_curve(tmp_path):
    """Emptying costs the 4 m twice, and holding at the target costs 20 twice."""
    curve = {"storage": [50, 100], "level": [20, 30]}
    band = {"lake": {"min": {"target": 24, "weight": 2}}}
    defined = lake(2, 0, 45, initial=90, curve=curve, rewards__level=band)
    for method in ("lp", "foresight"):
        result = ran(tmp_path, defined, method)
        assert result.value == pytest.approx(-16) and result.summary.claim
    assert ran(tmp_path, defined, "sop", bound=True).summary.bound == pytest.approx(-16)
    assert ran(tmp_path, defined, "sddp").summary.bound >= -16


def test_a_minimum_that_need_not_be_filled_is_no_hard_limit(tmp_path):
    spec = {
        "time": {"periods": 2},
        "reservoirs": {
            "top": {"capacity": 60, "initial": 30, "to": "low"},
            "low": {"capacity": 60, "initial": 5, "minimum": 40},
        },
        "demands": {"town": {"from": "top", "amount": 15}},
        "inflows": {"model": "record", "values": {"top": [0, 0]}},
    }
    for method in ("sop", *PROGRAMS, "full", "water-values"):
        result = ran(tmp_path, definition(spec), method, bound=True)
        assert (result.value, result.summary.bound) == pytest.approx((0, 0), abs=1e-9), method
    assert any("outside the storage limits" in text for text in result.summary.notices)


def test_a_start_above_the_maximum_spills_at_once():
    river = lake(1, 5, 10, initial=90, maximum=60).problem
    flows = trace(river, solve(river, "lp")[0].policy).flows
    assert (flows.storage.item(), flows.release.item(), flows.spill.item()) == (60, 10, 25)


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e10])
@pytest.mark.parametrize("method", [*PROGRAMS, "water-values"])
def test_a_weight_that_cannot_bind_changes_nothing(method, weight):
    flood = {"lake": {"target": 90, "weight": weight, "exponent": 2}}
    weights = {"weight": [1, 3, 2, 1]}
    defined = lake(4, 0, 25, initial=60, rewards__flood=flood, demands__town__shortage=weights)
    solution, found = solve(defined.problem, method)
    assert found.value == pytest.approx(-40)
    assert solution.bound is None or solution.bound >= -40 - 1e-6
    assert method not in ("lp", "foresight") or solution.claim


@pytest.mark.parametrize("method", ["full", "aggregate"])
def test_a_grid_method_holds_a_demand_back_for_a_better_one(method, tmp_path):
    spec = {
        "time": {"periods": 2},
        "reservoirs": {
            "top": {"capacity": 100, "initial": 40, "to": "low"},
            "low": {"capacity": 100, "initial": 0},
        },
        "demands": {
            "field": {"from": "top", "amount": 20, "shortage": {"weight": 1}},
            "town": {"from": "low", "amount": 15, "shortage": {"weight": 50}},
        },
        "inflows": {"model": "record", "values": {"top": [0, 0]}},
    }
    result = ran(tmp_path, definition(spec), method, levels=21)
    assert result.value == pytest.approx(-30, abs=1e-4)
    again = reservoir_cli.simulate(result, output=tmp_path / "again.h5")
    assert again.value == pytest.approx(result.value)
    nested = find_method("nsdp")
    notes = assess(nested, problem(spec), nested.options()).approximations
    assert any("holds no demand back" in note for note in notes)


@pytest.mark.parametrize(("periods", "discount"), [(50, 0.85), (120, 0.5)])
@pytest.mark.parametrize("method", [*PROGRAMS, *GRIDS, "pso"])
def test_a_distant_final_storage_is_kept_at_any_discount(method, periods, discount):
    river = lake(periods, 0, 10, initial=100, final=70, time__discount=discount).problem
    found = solve(river, method, **({"generations": 5} if method == "pso" else {}))[1]
    best = -10 * (discount ** np.arange(3, periods)).sum()
    assert found.first_violation is None and found.value == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("model", ["record", "markov"])
@pytest.mark.parametrize("method", [*PROGRAMS, *GRIDS, "pso"])
def test_ties_keep_water(method, model):
    plant, paid = {"capacity": 20, "productivity": 1}, [{"up_to": 4, "price": 2}]
    chain = {"model": "markov", "patterns": {"only": {"inflow": {"lake": 9}}}}
    defined = lake(3, 9, initial=40, turbine=plant, rewards__energy=paid)
    river = (
        defined.problem
        if model == "record"
        else problem(defined.document.data | {"inflows": chain})
    )
    solution, found = solve(river, method)
    assert found.value == pytest.approx(24)
    within = 0.5 if method in ("ssdp", "pso", "ndp", "nsdp", "nrl") else 1e-5  # they try steps
    assert trace(river, solution.policy).flows.storage.ravel() == pytest.approx(
        [45, 50, 55], abs=within
    )


@pytest.mark.parametrize("method", [*PROGRAMS, *GRIDS])
def test_ties_do_not_keep_water_that_a_demand_wants(method):
    river = lake(4, 0, 20, initial=40).problem
    supply = trace(river, solve(river, method)[0].policy).flows.supply.ravel()
    assert supply == pytest.approx([20, 20, 0, 0], abs=1e-6)


def test_a_solver_leaves_no_shortage_of_its_own():
    flood = {"lake": {"target": 12, "weight": 1, "exponent": 2}}
    river = lake(6, [8, 8, 30, 30, 8, 8], 8, initial=90, rewards__flood=flood).problem
    assert solve(river, "foresight")[1].metrics["time_reliability"] == 1


def test_a_cyclic_foresight_leaves_what_it_found(tmp_path):
    plant = {"capacity": 50, "productivity": 1}
    defined = lake(
        2, [10] * 4, initial=60, turbine=plant, rewards__energy=1, time__horizon="cyclic"
    )
    result = ran(tmp_path, defined, "foresight")
    assert (result.value, result.metrics["end_storage"]) == pytest.approx((40, 60))
    assert result.summary.claim is None and result.summary.bound == pytest.approx(100)
    assert ran(tmp_path, defined, "sop", bound=True).summary.bound == pytest.approx(100)


def test_a_grid_is_refined_or_its_cost_is_told(tmp_path):
    target = {"target": 7, "weight": [5] * 20 + [20] * 20}
    keys = {"capacity": 320, "initial": 185, "turbine": {"productivity": 1}}
    defined = lake(40, 2.5, **keys, rewards__energy_target=target)
    coarse = ran(tmp_path, defined, "full", levels=21)
    assert coarse.value < -50 and coarse.details["grid_cost"] >= -0.99 * coarse.value
    assert any("grid of 21 levels may cost" in text for text in coarse.summary.notices)
    refined = ran(tmp_path, defined, "full")
    assert refined.details["levels"] > 101 and refined.value > 0.1 * coarse.value
    again = reservoir_cli.simulate(refined, output=tmp_path / "again.h5")
    assert again.value == pytest.approx(refined.value)


def test_a_claim_that_the_simulator_does_not_bear_out_is_dropped():
    river, method, notices = lake(2, 0, 30, initial=40).problem, find_method("lp"), []
    solution, found = solve(river, "lp")
    assert (solution.claim, solution.bound) == ("optimal", pytest.approx(-20))
    loose = check_claims(river, method, replace(solution, bound=-19.0), found, notices.append)
    assert (loose.claim, loose.bound) == (None, -19) and "does not reach" in notices[-1]
    false = check_claims(river, method, replace(solution, bound=-20.001), found, notices.append)
    assert (false.claim, false.bound) == (None, None) and "passes the bound" in notices[-1]


def test_auto_keeps_what_does_best_on_the_training_years_alone(tmp_path):
    flows = np.random.default_rng(4).gamma(1.0, 9.0, 80).tolist()
    keys = {
        "time__horizon": "cyclic",
        "inflows__train": [1, 60],
        "demands__town__shortage__exponent": 2,
    }
    result = ran(tmp_path, lake(2, flows, 8, initial=50, **keys), "auto")
    values = result.details["auto_values"]
    assert values[result.summary.method] == max(values.values()) >= values["sop"]
    other = ran(tmp_path, lake(2, flows[:60] + [0] * 20, 8, initial=50, **keys), "auto")
    assert other.details["auto_values"] == values


def test_a_markov_rate_follows_the_true_length_of_a_period():
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": "month"},
        "reservoirs": {"weir": {"capacity": 0}},
        "demands": {"town": {"from": "weir", "amount": "3 m3/s"}},
        "inflows": {"model": "markov", "patterns": {"only": {"inflow": {"weir": "3 m3/s"}}}},
        "evaluation": {"scenarios": 1, "years": 4},
    }
    metrics = solve(problem(spec), "sop")[1].metrics
    assert metrics["annual_reliability"] == 1
    assert metrics["inflow"] == pytest.approx(3 * 0.0864 * 1461)


@pytest.mark.parametrize("gaps", ["seasonal", "interpolate"])
@pytest.mark.parametrize("part", [{"train": [2001, 2003]}, {"test": [2004, 2005]}])
def test_test_years_fill_no_gap_in_the_training_years(tmp_path, gaps, part):
    (tmp_path / "q.csv").write_text("year,lake\n2001,7\n2002,7\n2003,\n2004,900\n2005,900\n")
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": "year"},
        "reservoirs": {"lake": {"capacity": 10}},
        "inflows": {"model": "record", "file": "q.csv", "gaps": gaps, **part},
    }
    assert problem(spec, tmp_path).inflows.train.inflow.ravel().tolist() == [7, 7, 7]


def test_compare_takes_its_interval_against_the_bound_and_shows_the_share_closed(tmp_path):
    patterns = {
        "dry": {"inflow": {"lake": 1}, "probability": 0.4},
        "wet": {"inflow": {"lake": 30}, "probability": 0.6},
    }
    spec = lake(4, 0, 18, initial=20, demands__town__shortage__exponent=2).document.data
    defined = definition(
        spec
        | {"inflows": {"model": "markov", "patterns": patterns}, "evaluation": {"scenarios": 80}}
    )
    results = {
        name: ran(tmp_path, defined, name, bound=name != "sop") for name in ("sop", "full", "sddp")
    }
    rows = {row["method"]: row for row in reso("compare", tmp_path, "--format", "json").json}
    for name in ("full", "sddp"):
        own = results[name].details
        assert rows[name]["gap_interval_percent"] == pytest.approx(own["gap_interval_percent"])
        closed = (results[name].value - results["sop"].value) / (
            own["bound"] - results["sop"].value
        )
        assert rows[name]["gap_closed_percent"] == pytest.approx(100 * closed)
        assert own["gap_closed_percent"] == pytest.approx(100 * closed)


def test_a_reference_near_zero_gets_no_percentages(tmp_path):
    defined = lake(10, [0] * 10, 10, initial=99, demands__town__shortage__exponent=2)
    for name in ("sop", "lp"):
        ran(tmp_path, defined, name)
    table = reso("compare", tmp_path).out
    assert "closed" in table and "100.0%" in table and "-900" not in table


def test_a_merged_reservoir_has_no_gap_and_is_no_reference(tmp_path):
    spec = lake(2, [4, 4], 15, initial=0).document.data
    spec["reservoirs"] |= {"far": {"capacity": 50, "initial": 50}}
    merged = ran(tmp_path, definition(spec), "equivalent", bound=True)
    assert merged.value == 0 and "gap_percent" not in merged.details
    ran(tmp_path, definition(spec), "sop")
    rows = {row["method"]: row for row in reso("compare", tmp_path, "--format", "json").json}
    assert rows["equivalent"]["gap_percent"] is None and rows["sop"]["reference"] == "sop"


def test_checking_a_grid_adds_nothing_to_the_stored_trajectories(tmp_path):
    spec = {
        "time": {"step": "year"},
        "reservoirs": {"lake": {"capacity": 10}},
        "demands": {"town": {"from": "lake", "amount": 8, "shortage": {"weight": 1}}},
    }
    years = {"values": {"lake": [9, 2, 7, 12, 1]}, "start": "2001-01-01", "train": [2001, 2003]}
    result = ran(tmp_path, definition(spec | {"inflows": {"model": "record", **years}}), "ndp")
    with h5py.File(result.path) as file:
        planned = file["policy/storage"][:]
    assert planned == pytest.approx(result.trace("storage"))


@pytest.mark.parametrize("unit", [1, 0.1, 0.3, 7, 1000 / 3])
def test_of_two_years_that_tie_the_drier_is_the_scenario(unit):
    years, _ = reduce(unit * np.array([2.3, 1.1]), np.array([0.5, 0.5]), 1)
    assert years.tolist() == [1]


def river(reservoirs, demand, periods=2, **more):
    """Without inflow."""
    return definition(
        {
            "time": {"periods": periods},
            "reservoirs": reservoirs,
            "demands": {"town": demand},
            "inflows": {"model": "record", "values": {next(iter(reservoirs)): [0] * periods}},
            **more,
        }
    )


@pytest.mark.parametrize("method", [*PROGRAMS, "water-values"])
def test_stored_water_cannot_pass_a_release_limit_as_spill(method, tmp_path):
    lakes = {
        "up": {"capacity": 100, "initial": 50, "to": "low", "release": {"max": 2}},
        "low": {"capacity": 10, "initial": 6},
    }
    town = {"from": "low", "amount": 10, "shortage": {"weight": 1, "exponent": 2}}
    result = ran(tmp_path, river(lakes, town), method, bound=True)
    assert result.value == pytest.approx(-2 * 5**2, rel=1e-3)
    assert result.summary.bound == pytest.approx(-50, rel=1e-3)


@pytest.mark.parametrize("method", ["sop", "pso", "lp", "sddp", "water-values", "full"])
def test_water_fills_a_low_reservoir_on_its_way_to_a_demand(method, tmp_path):
    lakes = {
        "up": {"capacity": 20, "initial": 20, "to": "low"},
        "low": {"capacity": 20, "initial": 2, "minimum": 5},
    }
    town = {"from": "low", "amount": 4, "shortage": {"weight": 1}}
    result = ran(tmp_path, river(lakes, town), method)
    assert result.value == pytest.approx(0, abs=1e-6)
    assert result.metrics["end_storage"] == pytest.approx(22 - 8)


@pytest.mark.parametrize("method", ["sop", "pso", "foresight"])
def test_a_yield_leaves_the_minimum_release_of_a_junction(method, tmp_path):
    nodes = {
        "lake": {"capacity": 100, "initial": 100, "to": "weir"},
        "weir": {"capacity": 0, "release": {"min": 3}},
    }
    goal = {"kind": "yield", "reliability": 1, "measure": "target"}
    result = ran(tmp_path, river(nodes, {"from": "lake", "amount": 4}, goal=goal), method)
    assert result.value == pytest.approx(100 - 2 * 3)


@pytest.mark.parametrize("method", ["lp", "foresight", "full"])
def test_a_demand_leaves_turbine_water_for_a_minimum_release(method, tmp_path):
    plant = {"capacity": 3, "productivity": 1}
    nodes = {
        "lake": {"capacity": 20, "initial": 10, "to": "weir", "spill_to": None, "turbine": plant},
        "weir": {"capacity": 0, "release": {"min": 1}},
    }
    town = {"from": "lake", "amount": 7, "shortage": {"weight": 1}}
    result = ran(tmp_path, river(nodes, town, periods=1, rewards={"energy": 1}), method)
    assert result.value == pytest.approx(3 - 5)
    assert result.metrics["violation"] == pytest.approx(0, abs=1e-6)


def test_merging_a_reservoir_below_its_minimum_gives_no_bound(tmp_path):
    nodes = {
        "a": {"capacity": 50, "initial": 0, "minimum": 20, "to": "weir"},
        "b": {"capacity": 50, "initial": 50, "to": "weir"},
        "weir": {"capacity": 0},
    }
    goal = {"kind": "yield", "reliability": 1, "measure": "target"}
    defined = river(nodes, {"from": "weir", "amount": 10}, goal=goal)
    merged, real = (ran(tmp_path, defined, name) for name in ("equivalent", "sop"))
    assert (merged.value, real.value) == pytest.approx((30, 50))
    assert not merged.summary.details["bounds_rules"]


@pytest.mark.parametrize(("seed", "method"), [(630, "foresight"), (731, "sddp")])
def test_weights_ten_million_apart_give_a_true_bound_or_none(seed, method):
    findings = Findings()
    solution, found = attempt(problem(draw(seed)), method, findings)
    assert findings.faults == []
    assert solution.bound is None or found.value <= solution.bound


def test_sop_does_not_count_a_spill_twice():
    """The lake must pass 42, of which what is beyond its own demand is called spill."""
    built = problem("""
        time: {periods: 1}
        reservoirs: {lake: {capacity: 80, initial: 70, to: weir}, weir: {capacity: 0}}
        demands:
          near: {from: [lake, weir], amount: 24, shortage: {weight: 1}}
          far: {from: weir, amount: 34, conduits: {weir: 18}, shortage: {weight: 9}}
        inflows: {model: record, values: {lake: [0]}}
    """)
    assert solve(built, "sop")[1].metrics["end_storage"] == approx(28)


@pytest.mark.parametrize("seed", [362, 524, 709])
def test_sddp_s_periods_stay_solvable_with_rain_steep_cuts_and_starts_out_of_range(seed):
    built = problem(draw(seed))
    assert attempt(built, "sddp", findings := Findings()) and not findings.faults
    if seed == 524:
        assert sddp_bound(built, built.inflows, Context())[0].value >= value(built, "sop")
