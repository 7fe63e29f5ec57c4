"""Rules, works and objectives under the commands that use a stored result."""

import csv
import io

import numpy as np
import pytest
from pytest import approx

from tests.helpers import reso

UNSEEN = """
problem:
  units: {volume: hm3}
  time: {step: month, horizon: cyclic}
  inflow_known: false
  reservoirs: {lake: {capacity: 100, initial: 50}}
  demands: {town: {from: lake, intake: lake, amount: 10}}
  inflows: {model: record, start: 2003-01-01, values: {lake: FLOWS}}
methods:
  cut: {method: rule, rules: {lake: [{when: {inflow: {below: LIMIT}}, supply: 50%}]}}
"""
PLAIN = """
time: {step: month, horizon: cyclic}
reservoirs: {lake: {capacity: 100, initial: 0}}
demands: {town: {from: lake, amount: 10}}
inflows: {model: record, start: 2001-01-01, values: {lake: [20, 20, 20]}}
"""


def solved(folder, text, *words):
    (folder / "p.yaml").write_text(text)
    found = reso("solve", "p.yaml", "-o", "r.h5", "--json", *words)
    assert found.code == 0, found.err
    return found.json["value"]


def advised(date, *words):
    found = reso("advise", "r.h5", "--date", date, "--storage", 50, "--json", *words).json
    return found["demands"]["town"]["supply"], " ".join(found["notices"])


@pytest.mark.parametrize("unit", [" m3/s", ""])
def test_the_last_inflow_meets_its_threshold_whatever_the_length_of_its_month(here, unit):
    text = UNSEEN.replace("FLOWS", str([f"10{unit}"] * 24))
    assert solved(here, text.replace("LIMIT", f"9.9{unit}")) == 0
    for date in ("2003-02-01", "2003-03-01", "2004-03-01"):
        supplies = [advised(date, "--previous-inflow", f"{q}{unit}")[0] for q in (9.85, 9.95)]
        assert supplies == [5, 10]


def test_an_inflow_that_is_not_given_is_the_normal_of_its_season(here):
    text = UNSEEN.replace("FLOWS", str(([50] + [12] * 10 + [50]) * 2)).replace("LIMIT", "30")
    # Each year, the ten months that follow a dry one are cut by 5.
    assert solved(here, text.replace("amount: 10", "amount: 10, shortage: {weight: 1}")) == -100
    for date, supply in (("2005-01-01", 10), ("2005-07-01", 5)):
        found, said = advised(date)
        assert found == supply and "give --previous-inflow" in said


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ("missing: [888], gaps: interpolate", "date,flow\n2001-01,4\n2001-02,888\n2001-03,6"),
        ("missing: 0, gaps: interpolate", "date,flow\n2001-01,4\n2001-02,0\n2001-03,6"),
        (
            "where: {site: b}, repeats: first",
            "date,site,flow\n2001-01,a,9\n2001-01,b,4\n2001-02,b,5\n2001-03,b,6",
        ),
        ("decimal: point", "date;flow\n2001-01;4.000\n2001-02;5.000\n2001-03;6.000"),
    ],
)
def test_a_replay_reads_a_file_as_the_problem_reads_its_own(here, keys, rows):
    (here / "own.csv").write_text(rows)
    (here / "clean.csv").write_text("date,flow\n2001-01,4.5\n2001-02,5\n2001-03,5.5")
    text = PLAIN.replace(
        "start: 2001-01-01, values: {lake: [20, 20, 20]}", f"file: own.csv, {keys}"
    )
    text = text.replace("amount: 10", "amount: 10, shortage: {weight: 1}")
    assert solved(here, text, "-m", "sop") == approx(-15)
    for file in ("own.csv", "clean.csv"):
        assert reso("simulate", "r.h5", "--inflows", file, "--json").json["value"] == approx(-15)


def test_a_replay_of_measured_releases_says_what_it_held_back(here):
    history = "methods: {history: {method: observed, values: {lake: [15, 15, 15]}}}"
    (here / "plain.yaml").write_text(PLAIN)
    solved(here, f"problem: plain.yaml\n{history}")
    (here / "dry.csv").write_text("date,lake\n2001-01,5\n2001-02,5\n2001-03,5")
    said = " ".join(reso("simulate", "r.h5", "--inflows", "dry.csv").err.split())
    assert "of 45 in all, 30 was held back" in said


def test_objectives_with_other_thresholds_are_not_ranked_together(here):
    low = "objectives: {low: {of: storage, below: 5, statistic: count}, lack: {of: shortage}}"
    (here / "p.yaml").write_text(PLAIN + low)
    sweep = "sweep: {problem.objectives.low.below: [5, 25]}"
    (here / "c.yaml").write_text(f"problem: p.yaml\nmethods: {{sop: {{}}}}\n{sweep}")
    assert reso("run", "c.yaml").code == 0
    said = reso("compare", "results", "--pareto").out
    assert said.count("Not dominated: 1 of 1") == 2 and "compared apart" in said
    for amount in (10, 30):
        change = f"demands.town.amount={amount}"
        reso("solve", "p.yaml", "-m", "sop", "--set", change, "-o", f"two/{amount}.h5")
    assert "different problems" in " ".join(reso("compare", "two", "--pareto").out.split())


def test_an_exported_policy_states_the_last_release_that_it_assumes(here):
    ramp = "initial: 0, release: {ramp: {up: 2, initial: 3}}"
    solved(here, PLAIN.replace("initial: 0", ramp), "-m", "sop")
    rows = list(csv.DictReader(io.StringIO(reso("export", "r.h5", "--what", "policy").out)))
    (column,) = (name for name in rows[0] if name.startswith("assumed"))
    assert {float(row[column]) for row in rows} == {3}
    assert np.median([float(row["outflow: lake"]) for row in rows]) == 5


def test_advice_says_when_a_licence_renews(here):
    licence = "amount: 10, licence: {volume: 50, renews: 1 April}"
    solved(here, PLAIN.replace("amount: 10", licence), "-m", "sop")
    (april, renewed), (may, quiet) = (
        advised(date, "--inflow", 3, "--licence-used", "100%")
        for date in ("2005-04-10", "2005-05-10")
    )
    assert (april, may, "renews" in renewed, "renews" in quiet) == (10, 0, True, False)


def test_a_variant_with_a_dot_in_its_name_can_be_swept(here):
    (here / "p.yaml").write_text(PLAIN)
    rule = "{method: rule, rules: {lake: [{supply: 80%}]}}"
    sweep = "sweep: {methods.v1.2.rules.lake.1.supply: [50%, 100%]}"
    (here / "c.yaml").write_text(f"problem: p.yaml\nmethods: {{v1.2: {rule}}}\n{sweep}")
    assert reso("run", "c.yaml").code == 0
    assert len(list((here / "results").rglob("*.h5"))) == 2
