"""A morning's advice on a forecast."""

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.spec.document import dump
from tests.helpers import ROOT, reso

ARCHIVE, RECORD = (ROOT / "problems" / f"{name}.csv" for name in ("floods-forecasts", "floods"))


@pytest.fixture(scope="module")
def hindcast(tmp_path_factory):
    path = tmp_path_factory.mktemp("mpc") / "mpc.h5"
    return reservoir_cli.solve(ROOT / "configs" / "floods.yaml", "mpc", output=path)


def ask(result, *words, date="2018-12-21"):
    return reso("advise", result.path, "--date", date, "--storage", 90, "--inflow", 4, *words)


def todays(here, factor=1, heading="date", title=""):
    rows = [
        line.split(",")[1:] for line in ARCHIVE.read_text().split() if line[:10] == "2018-12-21"
    ]
    lines = [",".join([day, *(str(factor * float(q)) for q in flows)]) for day, *flows in rows]
    names = ",".join(f"m{m}" for m in range(12))
    (here / "today.csv").write_text(f"{title}{heading},{names}\n" + "\n".join(lines))
    return "--forecast", "today.csv"


def test_the_advice_is_the_hindcast_s_decision(hindcast, here):
    storage, inflow = (hindcast.trace(name)[2, :, 0] for name in ("storage", "inflow"))
    asked = "advise", hindcast.path, "--date", "2018-12-21", "--storage", float(storage[19])
    asked += "--inflow", float(inflow[20]), "--history", RECORD, "--json"
    found = reso(*asked, "--forecast", ARCHIVE).json
    assert found["reservoirs"]["lake"]["end_storage"] == approx(storage[20])
    assert found["outlook"]["reservoirs"]["lake"]["storage"]["50%"][0] == approx(storage[20])
    assert "is the base policy's" in reso(*asked).json["notices"][0]
    undated = reso(*asked, *todays(here)).json
    assert undated | {"notices": []} == found and "no date of issue" in undated["notices"][0]
    assert "is stale" in reso(*asked, *todays(here, title="Issued: 2018-12-10\n")).err


def test_today_s_file_is_held_to_the_archive_s_unit_and_site(here):
    lines = ARCHIVE.read_text().splitlines()[1:]
    rows = [line.split(",") for line in lines[1:]]
    rows = [",".join(["X1", *row[:2], *(str(1000 * float(q)) for q in row[2:])]) for row in rows]
    text = "\n".join([f"site,{lines[0]}", *rows])
    for name, own in {
        "all": "# L/s\n" + text,
        "bare": text,
        "other": text.replace("X1", "Y"),
    }.items():
        (here / f"{name}.csv").write_text(own)
    keys = {"inflows.ensemble.lake.file": str(here / "all.csv")}
    result = reservoir_cli.solve(
        reservoir_cli.load(ROOT / "problems" / "floods.yaml", keys), "sop", output="a.h5"
    )
    stated, bare = (
        ask(result, "--forecast", f"{name}.csv", "--json").json for name in ("all", "bare")
    )
    assert stated == bare
    assert "is for Y, but lake is forecast as X1" in ask(result, "--forecast", "other.csv").err


def test_an_outlook_worked_by_hand(here):
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": "day"},
        "reservoirs": {"<b>lake": {"capacity": 20}},
        "demands": {"town": {"from": "<b>lake", "amount": 5}},
        "rewards": {"flood": {"<b>lake": {"target": 12}}},
        "inflows": {"model": "par", "sites": {"<b>lake": {"mean": 5, "cv": 1, "skew": 2}}},
        "evaluation": {"scenarios": 1, "years": 1},
    }
    (here / "p.yaml").write_text(dump(spec))
    reservoir_cli.solve("p.yaml", "sop", output="r.h5")
    (here / "f.csv").write_text("valid,a,b,c,d\n2024-02-29,0,3,5,30\n2024-03-01,0,3,5,5\n")
    asked = "advise", "r.h5", "--date", "2024-02-28", "--storage", 8, "--inflow", 3
    answer = reso(*asked, "--forecast", "f.csv", "--json", "-o", "page.html").json
    found = answer["outlook"]
    assert found["dates"] == ["2024-02-28", "2024-02-29", "2024-03-01"]
    storage = found["reservoirs"]["<b>lake"]["storage"]
    assert (storage["min"], storage["50%"], storage["max"]) == ([6, 1, 0], [6, 5, 4], [6, 20, 20])
    assert found["demands"]["town"]["shortage"]["max"] == [0, 0, 4]
    chances = {limit["name"].partition(":")[0]: limit["by_period"] for limit in found["limits"]}
    assert chances["flood"] == chances["spill"] == [0, 0.25, 0]
    assert chances["shortage"] == chances["at its minimum"] == [0, 0, 0.25]
    assert "only mpc decides on it" in answer["notices"][-1]
    page = (here / "page.html").read_text()
    assert page.count("<img") == 2 and "<b>lake" not in page and "&lt;b&gt;lake" in page


def test_a_stale_or_early_forecast_is_refused(hindcast, here):
    old = ask(hindcast, *todays(here), date="2018-12-25")
    assert old.code == 2 and "is stale: it was issued on 2018-12-22, 3 days" in old.err
    assert ask(hindcast, *todays(here), "--max-age", 3, date="2018-12-25").code == 0
    assert "after 2018-12-10" in ask(hindcast, *todays(here), date="2018-12-10").err


def test_a_wrong_unit_is_refused(hindcast, here):
    right = ask(hindcast, *todays(here), "--json").json["reservoirs"]["lake"]["release"]
    for factor in (1000, 0.001):
        assert "its unit seems wrong" in ask(hindcast, *todays(here, factor)).err
    for words in (
        lambda: (*todays(here, 1000), "--unit", "l/s"),
        lambda: todays(here, 1000, title="# in l/s\n"),
    ):
        assert ask(hindcast, *words(), "--json").json["reservoirs"]["lake"]["release"] == approx(
            right
        )
    assert "and not in cfs" in ask(hindcast, *todays(here, title="# l/s\n"), "--unit", "cfs").err


def test_a_missing_site_is_refused_and_a_network_gets_an_outlook(here):
    site = {"mean": 5, "cv": 0.5, "skew": 1}
    spec = {
        "time": {"step": "day", "periods": 8, "start": "1 May"},
        "reservoirs": {
            "upper": {"capacity": 30, "to": "lower", "delay": 1, "terminal_value": 0.01},
            "lower": {"capacity": 20, "terminal_value": 0.01, "release": {"ramp": 4}},
        },
        "demands": {"town": {"from": "lower", "amount": 12}},
        "inflows": {"model": "par", "sites": {"upper": site, "lower": site}},
        "evaluation": {"scenarios": 2},
    }
    (here / "p.yaml").write_text(dump(spec))
    options = {"base": "sddp", "base_options": {"classes": 2, "max_iterations": 3}, "members": 4}
    reservoir_cli.solve("p.yaml", "mpc", options=options | {"lead": 2}, output="r.h5")
    rows = [f"2025-05-0{3 + k},{m},{2 + m},{6 - m}" for k in range(3) for m in range(4)]
    (here / "both.csv").write_text("date,member,upper,lower\n" + "\n".join(rows))
    (here / "one.csv").write_text("date,member,upper\n" + "\n".join(r[:-2] for r in rows))
    asked = "advise", "r.h5", "--date", "2025-05-02", "--storage", "upper=9,lower=5"
    asked += "--inflow", "upper=4,lower=4", "--in-transit", 3, "--last-release", 10
    found = reso(*asked, "--forecast", "both.csv", "--json").json["outlook"]
    lower = found["reservoirs"]["lower"]
    assert lower["inflow"]["max"] == [4, 6, 6, 6] and len(found["dates"]) == 4
    assert np.abs(np.diff([10, *lower["outflow"]["50%"][:3]])).max() <= 4 + 1e-6
    assert "has no forecast for 'lower'" in reso(*asked, "--forecast", "one.csv").err
    assert "--forecast lacks lower" in reso(*asked, "--forecast", "upper=one.csv").err


def test_the_report_shows_the_skill_and_the_earnings(hindcast, here):
    assert reso("report", hindcast.path, "-o", "r.html").code == 0
    page = (here / "r.html").read_text()
    assert "The forecasts that mpc used" in page and "What the forecasts earned under mpc" in page
    count = hindcast.arrays("diagnostics")["forecast_count"][:, 0]
    assert count.tolist() == [4 * (60 - lead) for lead in range(1, 6)]
    # Neither holds for other inflows.
    wetter = reservoir_cli.simulate(hindcast, scale={"mean": 1.2}, output="w.h5")
    assert "forecasts earned" not in reso("show", wetter.path).out
