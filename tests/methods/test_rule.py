"""Stated rules, tuned rules, measured releases and radial basis functions."""

import numpy as np
import pytest
import yaml
from pytest import approx

from reservoir_cli.errors import FaultError, InfeasibleError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.experiments.config import load_config
from tests.helpers import problem, reso, scenario_set, shipped, solve, trace, value

PAIR = """
units: {volume: hm3}
time: {periods: 3}
reservoirs:
  lake: {capacity: 100, initial: 60, curve: {storage: [0, 100], level: [200, 210]}}
  pond: {capacity: 50, initial: 20}
transfers: {pipe: {from: lake, to: pond, capacity: 9}}
demands:
  town: {from: lake, amount: 10, shortage: {exponent: 2}}
  farms: {from: pond, amount: 4}
objectives:
  kept: {of: storage, at: lake, statistic: min}
  worst: {of: shortage, at: town, statistic: max}
inflows: {model: record, values: {lake: [0, 6, 0]}}
"""


def ruled(entries, **options):
    built = problem(PAIR)
    solution, _ = solve(built, "rule", rules=yaml.safe_load(entries), **options)
    return solution, trace(built, solution.policy).flows


@pytest.mark.parametrize(
    ("entries", "releases"),
    [
        ("{when: {storage: {below: 50}}, supply: 80%}", [10, 10, 8]),
        ("{when: {storage: {below: [70%, 0, 0]}}, supply: 50%}", [5, 10, 10]),
        ("{when: {level: {above: 205.5}}, release: 20}", [20, 10, 10]),
        ("{when: {storage: {at: pond, below: 17}}, supply: {town: 0.3}}", [10, 3, 3]),
        ("{when: {storage: {at: system, below: 70}}, supply: {town: 0}}", [10, 0, 0]),
        ("{when: {inflow: {above: 1}, storage: {above: 45}}, release: 12}", [10, 12, 10]),
        ("{when: {inflow: {above: 1}}, release: 1}, {release: 2}", [2, 1, 2]),
        ("{release: {share: 50%}}", [30, 18, 9]),
        ("{release: {storage: [0, 100], value: [0, 50]}}", [30, 15, 10.5]),
        ("{release: {level: [200, 210], value: [0, 50]}}", [30, 15, 10.5]),
        ("{storage: [40, 50, 203 m]}", [20, 0, 16]),
    ],
)
def test_an_entry(entries, releases):
    flows = ruled(f"{{lake: [{entries}]}}")[1]
    assert (flows.release + flows.spill)[0, :, problem(PAIR).names.index("lake")] == approx(
        releases
    )


def test_a_trigger_starts_a_transfer():
    flows = ruled("{pond: [{when: {storage: {below: 17}}, transfer: {pipe: 20}}]}")[1]
    assert flows.transfer[0, :, 0] == approx([0, 9, 0])


TUNED = "{lake: [{supply: {town: {tune: [0%, 100%]}}}]}"


def test_one_objective_is_tuned_under_a_limit_on_another_and_the_rule_pastes_back():
    solution, flows = ruled(TUNED, objective="kept", limits={"worst": 4})
    assert 6 <= flows.supply.max() <= 6.002
    pasted = yaml.safe_load(solution.details["rule"])["rules"]
    assert "tune" not in str(pasted)
    assert np.array_equal(ruled(yaml.dump(pasted))[1].storage, flows.storage)


@pytest.mark.parametrize(
    "target",
    [
        "{tune: [201 m, 209 m]}",
        "{unit: m, values: {tune: [201, 209]}}",
        "{unit: ft, values: [{tune: [660, 685]}, 200 m, 200 m]}",
        "{tune: [10%, 209 m]}",
    ],
)
def test_a_storage_that_is_tuned_as_a_level_pastes_back(target):
    """The curve bends, so that a level is not linear in the storage."""
    curve = {"storage": [0, 20, 100], "level": [200, 205, 210]}
    built = problem(PAIR, reservoirs__lake__curve=curve)
    rules = yaml.safe_load(f"{{lake: [{{storage: {target}}}]}}")
    method = find_method("rule")
    options, point = method.options(rules=rules), np.array([0.4])
    tuned = method.restore(built, options, {"point": point})
    pasted = method.family(built, options, Context()).options_at(point)["rules"]
    storage = trace(built, tuned).flows.storage
    assert storage == approx(
        trace(built, solve(built, "rule", rules=pasted)[0].policy).flows.storage
    )
    assert 10 < storage[0, 0, built.names.index("lake")] < 60


@pytest.mark.parametrize(
    ("whens", "said"),
    [
        (["{below: 50%}", "{below: 25%}"], "never reached, since entry 1"),
        (["{below: 25%}", "{below: 50%}"], None),
        (["{below: {tune: [0, 50]}}", "{below: 25}"], None),
        (["{above: 50}", "{above: {tune: [60, 70]}, below: 90}"], "never reached"),
        (["{below: 50}", "{below: 25, at: pond}"], None),
        (["{below: 25, above: 50}"], "never holds"),
        (["{below: 50, above: 25}"], None),
    ],
)
def test_an_entry_that_cannot_decide_is_named(whens, said):
    entries = [{"when": {"storage": yaml.safe_load(when)}, "supply": 0} for when in whens]
    notices = find_method("rule").options(rules={"lake": entries}).reading(problem(PAIR)).notices
    assert [said in text for text in notices] == [True] * bool(said)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("order", "supply"), [({"release": 3}, 3), ({"storage": 18}, 10)])
def test_a_call_passes_a_held_storage_but_never_a_set_release(delay, order, supply):
    built = problem(f"""
        time: {{periods: 4}}
        reservoirs:
          upper: {{capacity: 200, initial: 200, to: lake, delay: {delay}}}
          lake: {{capacity: 20, initial: 18}}
        demands: {{town: {{from: lake, amount: 10}}}}
        inflows: {{model: record, values: {{upper: 0}}}}
    """)
    flows = trace(built, solve(built, "rule", rules={"lake": [order]})[0].policy).flows
    assert flows.supply[0, 1:, 0] == approx(supply) and not flows.spill.any()


@pytest.mark.parametrize("known", [True, False])
def test_a_cut_behind_a_transfer_saves_its_water(known):
    built = problem(f"""
        time: {{periods: 3}}
        inflow_known: {known}
        reservoirs: {{lake: {{capacity: 99, initial: 50}}, works: {{capacity: 0}}}}
        transfers: {{pipe: {{from: lake, to: works}}}}
        demands: {{town: {{from: works, amount: 10}}}}
        inflows: {{model: record, values: {{lake: 0}}}}
    """)
    flows = trace(built, solve(built, "rule", rules={"lake": [{"supply": 0.5}]})[0].policy).flows
    assert flows.storage.sum(axis=2)[0] == approx([45, 40, 35]) and flows.supply == approx(5)


YEARS = """
units: {volume: hm3}
time: {step: month, horizon: cyclic}
reservoirs: {lake: {capacity: 10, initial: 0}}
demands: {town: {from: lake, amount: 5}}
objectives:
  short: {of: shortage, statistic: count}
  met: {of: shortage, statistic: reliability}
  peak: {of: outflow, statistic: max}
inflows: {model: record, start: 2001-01-01, values: {lake: FLOWS}, test: [2005, 2005]}
""".replace("FLOWS", str([4] * 60))


def test_a_limit_on_a_count_is_for_the_years_that_are_evaluated():
    rules = yaml.safe_load(TUNED)
    solution, found = solve(
        problem(YEARS), "rule", rules=rules, objective="peak", limits={"short": 12}
    )
    assert solution.details["training_objectives"]["short"] == approx(12)
    assert found.metrics["objectives"]["short"]["value"] == 12


@pytest.mark.parametrize(
    ("limits", "said"), [({"peak": "9 m3/s"}, "above: 9 m3/s"), ({"met": 95}, "at most 1")]
)
def test_a_limit_that_could_be_misread_is_refused(limits, said):
    with pytest.raises(FaultError, match=said):
        solve(problem(YEARS), "rule", limits=limits)


def test_a_limit_that_no_rule_keeps_is_named():
    with pytest.raises(InfeasibleError, match=r"keeps 'kept' to 70.*nearest has 60"):
        ruled(TUNED, limits={"kept": 70})


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ("{laek: [{supply: 1}]}", "lake"),
        ("{lake: [{supply: 1}, {supply: 0}]}", "never reached"),
        ("{lake: [{when: {storage: {below: 1}}}]}", "does nothing"),
        ("{lake: [{release: 1, storage: 1}]}", "keep one"),
        ("{lake: [{supply: 80}]}", "at most 1"),
        ("{lake: [{supply: {}}]}", "is empty"),
        ("{lake: [{when: [], supply: 1}]}", "must be a mapping"),
        ("{lake: [{release: {tune: [5, 1]}}]}", "from a lower number"),
        ("{pond: [{when: {level: {below: 1}}, supply: 1}]}", "curve of its level"),
        ("{pond: [{when: {inflow: {below: 1}}, supply: 1}]}", "always 0"),
    ],
)
def test_a_faulty_rule(entries, said):
    with pytest.raises(FaultError, match=said):
        ruled(entries)


@pytest.mark.parametrize("name", ["rule", "rbf"])
def test_a_vector_of_rules_equals_each_alone(name):
    built = shipped(
        "folsom",
        evaluation={"scenarios": 2, "years": 3},
        reservoirs__folsom__curve__area=[0, 10, 18, 28, 38, 46],
        reservoirs__folsom__evaporation="4 mm/day",
    )
    low = {"when": {"storage": {"below": {"tune": [100, 600], "by": "month"}}}}
    rules = {"folsom": [low | {"supply": {"tune": [0, 1]}}, {"storage": {"tune": [300, 900]}}]}
    method, given = find_method(name), {"rules": rules} if name == "rule" else {}
    family = method.family(built, method.options(train_on="evaluation", **given), Context())
    points = np.random.default_rng(0).random((21, family.starts.shape[1]))
    assert family.runner.is_vectorised
    together, family.runner.is_vectorised = family.measure(points), False
    alone = family.measure(points)
    assert together.value == approx(alone.value, rel=1e-8)
    assert together.objectives == approx(alone.objectives, rel=1e-8)


def test_rbf_finds_the_even_cut():
    built = problem("""
        time: {periods: 3}
        reservoirs: {lake: {capacity: 100, initial: 18}}
        demands: {town: {from: lake, amount: 10, shortage: {exponent: 2}}}
        inflows: {model: record, values: {lake: [0, 0, 0]}}
    """)
    assert value(built, "rbf") == approx(-48, rel=1e-3)


def test_generated_years_teach_a_rule_a_drought_that_its_record_lacks():
    flows = [12, 7, 14, 9, 6, 13, 15, 8, 11, 10, 3, 2, 3, 2, 12]
    built = problem(f"""
        time: {{step: year, horizon: cyclic}}
        reservoirs: {{lake: {{capacity: 14, initial: 14}}}}
        demands: {{town: {{from: lake, amount: 8, shortage: {{exponent: 2}}}}}}
        inflows: {{model: record, start: 2001-01-01, values: {{lake: {flows}}},
            train: [2001, 2010]}}
    """)
    alone = value(built, "pso", generated_years=0)
    assert value(built, "pso") > alone + 1 and alone == approx(value(built, "sop"))


MEASURED = """
problem:
  units: {volume: hm3}
  time: {step: month, periods: 3, start: 2001-01-01}
  reservoirs: {lake: {capacity: 100, initial: 60, curve: {storage: [0, 100], level: [200, 210]}}}
  demands: {town: {from: lake, amount: 10, shortage: {exponent: 2}}}
  inflows: {model: record, start: 2001-01-01, values: {lake: [0, 0, 0]}}
methods:
  history:
    method: observed
    file: dam.csv
    columns: {lake: out}
    storage: {lake: {column: level, unit: m}}
  today: {method: rule, rules: {lake: [{when: {storage: {below: {file: low.csv}}}, supply: 80%}]}}
"""


def test_variants_with_files_run_compare_and_replay_without_them(here):
    rows = "2000-12,99,200\n2001-01,5,205.4\n2001-02,20,203.3\n2001-03,10,202.2\n"
    (here / "dam.csv").write_text("date,out,level\n" + rows)
    (here / "low.csv").write_text("50\n50\n50\n")
    (here / "c.yaml").write_text(MEASURED)
    found = reso("solve", "c.yaml", "-m", "History", "--json").json
    drift = found["details"]["drift"]["lake"]  # the model ends with 55, 35 and 25
    assert (found["value"], drift["bias"]) == approx((-25, 2))
    assert drift["nse"] == approx(1 - 14 / 3 / np.var([54, 33, 22]))
    today = reso("solve", "c.yaml", "-m", "today", "--json").json
    rows = reso("compare", "results", "--format", "json", "--reference", "today").json
    assert {row["method"]: row["value"] for row in rows} == approx({"today": -4, "history": -25})
    assert "supply: 80%" in reso("show", today["result"]).out
    assert reso("report", "results", "--figures", "figures").code == 0
    assert [len(list(here.glob(f"figures/*-{name}.png"))) for name in ("drift", "rule-curves")] == [
        1,
        1,
    ]
    (here / "dam.csv").write_text("date,out,level\n2001-01,5,205\n2001-02,5,205\n")
    assert reso("solve", "c.yaml", "-m", "history").code == 2
    for name in ("dam.csv", "low.csv"):
        (here / name).unlink()
    for kept in (found, today):
        assert reso("simulate", kept["result"], "--json").json["value"] == kept["value"]
    assert reso("advise", found["result"], "--period", 1, "--storage", 9, "--inflow", 0).code == 4


def test_what_would_mislead_in_a_drift_is_said(here):
    (here / "c.yaml").write_text(MEASURED)
    (here / "dam.csv").write_text("date,out,level\n2001-01,5,208\n2001-02,70,211\n2001-03,0,202\n")
    said = " ".join(reso("solve", "c.yaml", "-m", "history", "-o", "new/").err.split())
    assert "leaves out these 1" in said and "is 25 below its measured storage" in said
    assert "of 75 in all, 15 was held back" in said and (here / "new").is_dir()
    (here / "dam.csv").write_text("date,out,level\n2001-01,5,8\n2001-02,70,9\n2001-03,0,2\n")
    assert "unit and datum" in reso("solve", "c.yaml", "-m", "history").err


def test_runs_of_a_swept_rule_and_variants_are_told_apart(here):
    rule = "{method: rule, rules: {lake: [{when: {storage: {below: 50}}, supply: 80%}]}}"
    (here / "p.yaml").write_text(PAIR)
    config = f"problem: p.yaml\nmethods:\n  cut: {rule}\n"
    (here / "c.yaml").write_text(config)
    for limit in (55, 45):
        change = f"rules.lake.1.when.storage.below={limit}"
        reso("solve", "c.yaml", "--option", change, "-o", f"results/{limit}.h5")
    settings = {row["settings"] for row in reso("compare", "results", "--format", "json").json}
    assert settings == {f'rules.lake.1.when={{"storage": {{"below": {n}}}}}' for n in (55, 45)}
    (here / "c.yaml").write_text(f"{config}  cut!: {rule}\n")
    assert "share its file name with 'cut'" in reso("validate", "c.yaml").err


def figures(config, name, **options):
    job = config.job(name, options)
    built = job.definition.problem
    policy = job.method.solve(built, job.options, Context()).policy
    found = evaluate(built, policy, scenario_set(built)).metrics["objectives"]
    return found["deficit"]["value"], found["peak"]["value"] * 43_560_000 / 86_400


def test_folsom_s_published_policies_and_a_tree_tuned_from_wide_ranges(shared):
    config = load_config(shared / "examples" / "folsom-rules.yaml")
    for name, deficit, peak in (("history", 0.3451, 109_971), ("tree", 0.1083, 127_704)):
        assert figures(config, name) == (approx(deficit, abs=0.003), approx(peak, abs=1))
    wide = yaml.safe_load("""
        - {when: {storage: {below: {tune: [0, 975]}}}, supply: {tune: [50%, 100%]}}
        - {when: {inflow: {below: {tune: [0, 400]}}}, supply: 100%}
        - {release: {share: {tune: [0%, 100%]}}}
    """)
    aim = {"objective": "deficit", "limits": {"peak": "127704 cfs"}, "train_on": "evaluation"}
    deficit, peak = figures(config, "tree", rules={"folsom": wide}, **aim)
    assert deficit <= 0.1083 and peak <= 127_704.001
