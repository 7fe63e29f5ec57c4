"""The report's numbers, against sums that are made here from the stored traces."""

import json
import re

import h5py
import numpy as np
import pytest
from pytest import approx

from reservoir_cli.reporting.figures.plot_data import extremes
from reservoir_cli.reporting.rates import rate_unit
from tests.helpers import ROOT, reso
from tests.reporting.pages import DAYS, FLOOD, daily_study, number, report

CUMECS = 1e6 / 86_400  # in one hm3 a day
CFS = 43_560_000 / 86_400  # in one TAF a day
STORE = ROOT / "tests" / "store"


def traces(path):
    with h5py.File(path) as file:
        return {name: data[()] for name, data in file["trace"].items()}


def shown(value):
    """To the four digits that the page gives."""
    return approx(value, rel=6e-4, abs=6e-4)


def solve(config, method, *words):
    path = f"results/{method}.h5"
    ran = reso("solve", config, "-m", method, "-o", path, *words)
    assert ran.code == 0, ran.err
    return traces(path)


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    return daily_study(tmp_path_factory.mktemp("river"))


@pytest.fixture(scope="module")
def page(river):
    return report(river.parent, river)


@pytest.mark.parametrize("policy", ["today", "sop"])
def test_the_measures_of_a_record(river, page, policy):
    trace = traces(river / f"{policy}.h5")
    short, years = trace["shortage"][0, :, 0], len(DAYS) / 365.25
    by_year = [short[DAYS.astype("M8[Y]") == year] for year in np.unique(DAYS.astype("M8[Y]"))]
    expected = {
        "Shortage (hm3 a year)": short.sum() / years,
        "Days with no shortage": (short < 1e-9).mean(),
        "Years with no shortage": np.mean([own.max() < 1e-9 for own in by_year]),
        "Demand supplied": 1 - short.mean(),
        "Shortage in the worst year": max(own.mean() for own in by_year),
        "Shortage in the worst day": short.max(),
        "Energy generated (GWh a year)": trace["energy"].sum() / years,
        "Peak outflow at lower (m3/s)": (trace["release"] + trace["spill"])[..., 1].max() * CUMECS,
        "Objective “low” (m)": 200 + trace["storage"][..., 0].mean() / 2,
        "Spill (hm3 a year)": trace["spill"].sum() / years,
        "Storage at the end (hm3)": trace["storage"][0, -1].sum(),
    }
    found = page.numbers(policy)
    assert {name: found[name] for name in expected} == shown(expected)
    assert not [name for name in found if re.search("dispatch|load|Yield|revenue|pump", name)]


def test_changes_are_from_the_stated_rule(page):
    assert "Changes are from the baseline today, a stated rule" in page.text
    today, sop = (page.numbers(name)["Shortage (hm3 a year)"] for name in ("today", "sop"))
    change = re.fullmatch(
        r"▼ (.+) \((.+)\), better", page.column("sop")["Shortage (hm3 a year)"][1]
    )
    assert [number(part) for part in change.groups()] == approx(
        [today - sop, 1 - sop / today], 0.03
    )
    assert "%" not in page.column("sop")["Objective “low” (m)"][1]


def test_the_value_of_a_penalty_comes_late_and_as_no_percentage(page):
    before, _, after = page.text.partition("Overall value")
    assert "value of" not in before and "The value of" in after
    assert "%" not in after.partition("Details and assumptions")[0]


def test_the_time_series_are_the_traces(river, page):
    trace = traces(river / "sop.h5")
    at, storage = page.line(0, 1, "Storage", "sop")
    np.testing.assert_array_equal(at[:-1], DAYS.astype(int))
    assert storage == approx(np.append(60, trace["storage"][0, :, 0]), abs=0.006)
    outflow = (trace["release"] + trace["spill"])[0, :, 1] * CUMECS
    assert page.line(0, 2, "Outflow", "sop")[1][:-1] == approx(outflow, abs=0.006)
    arriving = trace["arrival"][0, :, 1] * CUMECS
    assert page.line(0, 2, "Inflow", "sop")[1][:-1] == approx(arriving, abs=0.006)
    assert set(page.line(0, 2, "Outflow", "flood threshold")[1]) == {500}
    guide = page.line(0, 1, "Storage", "guide curve")[1]
    assert guide[
        np.isin(at, np.array(["2003-01-01", "2004-07-01"], "M8[D]").astype(int))
    ] == approx([70, 100], abs=0.2)


def test_the_worst_drought_and_flood(river, page):
    _, drought, flood = page.data["explorers"][0]["views"]
    assert flood["window"]["shaded"] == [FLOOD.astype(int), FLOOD.astype(int) + 1]
    assert "on 29 February 2000" in flood["text"]
    short = traces(river / "today.h5")["shortage"][0, :, 0]
    first, last = np.array(drought["window"]["shaded"], int) - DAYS[0].astype(int)
    assert short[first:last].sum() == approx(np.convolve(short, np.ones(365)).max())
    first, last = np.array(drought["window"]["shown"], int) - DAYS[0].astype(int)
    assert number(page.tables[1][1][1][0]) == shown(short[first:last].sum())


def test_a_thinned_page_keeps_every_peak_and_both_events(river, page, here, monkeypatch):
    monkeypatch.setattr("reservoir_cli.reporting.report.MOST_VALUES", 4000)
    thin = report(here, river)
    assert "the lowest and the highest value of every" in thin.text
    windows = [view["window"]["shown"] for view in page.data["explorers"][0]["views"][1:]]
    for panel in ("Storage", "Outflow"):
        (at, values), (every, exact) = (one.line(0, 2, panel, "sop") for one in (thin, page))
        assert len(at) < len(every) / 2
        assert values == approx(exact[np.isin(every, at)], abs=0.06)
        assert (values.min(), values.max()) == approx((exact.min(), exact.max()), abs=0.06)
        assert all(np.isin(np.arange(first, last), at).all() for first, last in windows)


def test_extremes():
    values = np.array([5, 9, 1, 5, np.nan, 2, 3, 7, 4, 6, 5])
    assert extremes(values, 4).tolist() == [0, 1, 2, 5, 7, 8, 9, 10]


@pytest.mark.parametrize("cells", [4_000_000, 500])
def test_many_scenarios_in_any_number_of_batches(here, monkeypatch, cells):
    monkeypatch.setattr("reservoir_cli.reporting.samples._MOST_CELLS", cells)
    trace = solve(ROOT / "configs" / "folsom.yaml", "sop", "--set", "problem.evaluation.years=10")
    page = report(here, "results")
    inflow, outflow, short = (
        part[..., 0] * CFS / trace["length"]
        for part in (trace["inflow"], trace["release"] + trace["spill"], trace["shortage"])
    )
    missing, wanted = (
        part.reshape(20, 10, 12).sum(axis=2)
        for part in (trace["shortage"], trace["shortage"] + trace["supply"])
    )
    found = page.numbers("sop")
    assert found["Peak outflow (cfs)"] == shown(outflow.max())
    assert found["Shortage (TAF a year)"] == shown(missing.mean())
    assert found["Shortage in the worst year"] == shown((missing / wanted).max(axis=1).mean())
    wettest = inflow.max(axis=1).argmax()
    assert f"in scenario {wettest + 1} of 20" in page.data["explorers"][0]["views"][2]["text"]
    assert page.line(2, 0, "Inflow and outflow", "inflow")[1][:-1] == approx(inflow[wettest], abs=1)
    plots = {plot["name"]: plot for plot in page.data["plots"]}
    assert page.array(plots["durations"]["panels"][1]["lines"][0]["values"])[0] == shown(
        short.max()
    )
    assert ("of the 20 scenarios" in page.text) == (cells == 500)
    if cells > 500:
        band, storage = plots["storage"]["panels"][0]["lines"][0], trace["storage"].reshape(-1, 12)
        ends = np.quantile(storage, [0.05, 0.95], axis=0, method="inverted_cdf")
        assert np.array([page.array(band[k]) for k in ("low", "values")]) == approx(ends, abs=0.06)


def test_scenarios_count_by_their_probabilities(here):
    trace = solve(ROOT / "problems" / "h03.yaml", "sop")
    page, weight, last = (
        report(here, "results"),
        trace["weight"],
        trace["storage"][:, -1].sum(axis=1),
    )
    energy = next(v for k, v in page.numbers("sop").items() if k.startswith("Energy generated"))
    assert energy == shown(weight @ trace["energy"].sum(axis=(1, 2)))
    (plot,) = (plot for plot in page.data["plots"] if plot["name"] == "storage")
    for line, share in zip(plot["panels"][0]["lines"], (0.95, 0.75, 0.5), strict=True):
        expected = np.quantile(last, share, weights=weight, method="inverted_cdf")
        assert page.array(line["values"])[-1] == shown(expected)


def test_a_power_system(here):
    config = ROOT / "problems" / "two-buses.yaml"
    words = "--set", "evaluation.scenarios=30"
    trace = solve(config, "sop", *words)
    solve(config, "sddp", *words, "--option", "max_iterations=3")
    page = report(here, "results")
    found, cost = page.numbers("sop"), trace["term"].tolist().index(b"dispatch")
    assert found["Cost of dispatch (kEUR in all)"] == shown(-trace["reward"][..., cost].sum() / 30)
    assert found["Lost load (GWh in all)"] == shown(trace["lost_load"].sum() / 30)
    assert not [name for name in found if "hortage" in name]
    (prices,) = (plot for plot in page.data["plots"] if plot["name"] == "prices")
    assert [(len(panel["lines"]), panel["range"]) for panel in prices["panels"]] == [(2, None)] * 4


def test_a_yield_leads(here):
    trace = solve(ROOT / "configs" / "twin-yield.yaml", "sop")
    gain = trace["storage"][:, -1].sum(axis=1) - trace["initial_storage"].sum()
    expected = (trace["supply"].sum(axis=(1, 2)) + gain).mean() / trace["year"].max()
    assert next(iter(report(here, "results").numbers("sop").items())) == (
        "Yield (hm3 a year)",
        shown(expected),
    )


def test_each_window_of_a_record_has_its_own_dates(here):
    flows = [1.0] * 48
    flows[25] = 29 * 8.64  # 100 m3/s through February 2004
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": "month", "periods": 12, "start": "january"},
        "reservoirs": {"lake": {"capacity": 5, "initial": 5}},
        "demands": {"town": {"from": "lake", "amount": 1}},
        "inflows": {"model": "record", "start": "2002-01", "values": {"lake": flows}},
    }
    (here / "p.yaml").write_text(json.dumps(spec))
    solve("p.yaml", "sop")
    at, inflow = report(here, "results").line(-1, 0, "Inflow and outflow", "inflow")
    assert (str(at.astype("M8[D]")[inflow.argmax()]), inflow.max()) == ("2004-02-01", 100)


def test_which_result_is_the_baseline(here):
    when = {"storage": {"below": 5}}
    problem = {
        "time": {"periods": 4},
        "reservoirs": {"lake": {"capacity": 10, "initial": 8}},
        "demands": {"town": {"from": "lake", "amount": 4}},
        "inflows": {"model": "record", "values": {"lake": [1, 0, 2, 1]}},
    }
    methods = {
        "full": {},
        "tuned": {
            "method": "rule",
            "generations": 2,
            "rules": {"lake": [{"when": when, "supply": {"tune": ["50%", "100%"]}}]},
        },
        "sop": {},
        "stated": {"method": "rule", "rules": {"lake": [{"when": when, "supply": "50%"}]}},
        "past": {
            "method": "observed",
            "values": {"lake": [3] * 4},
            "storage": {"lake": [6, 4, 2, 1]},
        },
    }
    (here / "c.yaml").write_text(json.dumps({"problem": problem, "methods": methods}))

    def baseline(*words):
        found = re.search(r"from the baseline (\w+)", report(here, "results", *words).text)
        return found and found[1]

    solve("c.yaml", "full")
    for added, expected in (
        ("tuned", None),
        ("sop", "sop"),
        ("stated", "stated"),
        ("past", "past"),
    ):
        solve("c.yaml", added)
        assert baseline() == expected
    assert baseline("--baseline", "Tuned") == "tuned"
    page = report(here, "results", "--baseline", "results/sop.h5")
    assert "baseline sop, which was named" in page.text
    assert page.line(0, 0, "Storage", "measured storage")[1][1:].tolist() == [6, 4, 2, 1]
    ran = reso("report", "results", "--baseline", "statd")
    assert ran.code == 2 and "stated" in ran.err


def test_a_result_without_traces_says_what_is_missing(river, here):
    reso("simulate", river / "sop.h5", "--traces", "none", "-o", "sop.h5")
    page = report(here, "sop.h5", river / "today.h5")
    assert "sop keeps no traces" in page.text
    assert page.numbers("sop")["Peak outflow at lower (m3/s)"] is None
    assert page.numbers("sop")["Shortage (hm3 a year)"] > 0
    assert report(here, "sop.h5").scripts == []


def test_changed_inflows_stand_in_one_table(river, here):
    reso("simulate", river / "sop.h5", "--scale", "mean=-30%", "-o", "dry.h5")
    head, *rows = report(here, river / "sop.h5", "dry.h5").tables[0]
    found = [number(row[head.index(["Shortage (hm3 a year)"])][0]) for row in rows]
    sums = [traces(path)["shortage"].sum() for path in (river / "sop.h5", "dry.h5")]
    assert found == shown([total * 365.25 / len(DAYS) for total in sums])


@pytest.mark.parametrize("path", sorted(STORE.rglob("*.h5")), ids=lambda path: path.stem)
def test_every_stored_result(here, monkeypatch, path):
    monkeypatch.setattr("reservoir_cli.reporting.report.policy_maps", lambda name, result: [])
    page = report(here, path)
    assert not re.search(r"\b(nan|inf|None)\b", page.text.partition("Details and assumptions")[0])
    assert len(page.tables[0]) > 2


def test_rates_suit_the_volumes():
    units = {
        "hm3": "m3/s",
        "ML": "m3/s",
        "km3": "m3/s",
        "TAF": "cfs",
        "acre-ft": "cfs",
        "ft3": "cfs",
    }
    assert {volume: rate_unit(volume) for volume in units} == units
