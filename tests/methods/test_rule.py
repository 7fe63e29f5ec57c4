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
