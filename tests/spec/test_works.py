"""The keys of outlets, transfers and dated series: their faults, and what they are read as."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import definition, problem, reso, solve, value

SYSTEM = """
time: {periods: 2}
reservoirs:
  dam: {capacity: 10, initial: 5, to: weir}
  weir: {capacity: 0, to: mouth}
  mouth: {capacity: 0}
  works: {capacity: 0}
transfers:
  canal: {from: weir, to: works}
demands:
  town: {from: dam, amount: 1}
inflows: {model: record, values: {dam: [1, 2]}}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("to: works}", "to: works, loss: -10%}", 9, "would make water out of nothing"),
        ("to: works}", "to: works, loss: 20}", 9, "give a share, as 0.2 or 20%"),
        ("to: works}", "to: weir}", 9, "back to itself"),
        ("to: works}", "to: dam}", 9, "which is nothing; give that a capacity"),
        ("to: works}", "to: wroks}", 9, "did you mean 'works'?"),
        ("to: works}", "to: works, minimum: 3, capacity: 2}", 9, "3 is above the capacity"),
        ("to: works}", "to: works}\n  back: {from: works, to: weir}", 9, "closes a cycle"),
        ("amount: 1}", "amount: 1, intake: lake, sill: 11}", 11, "above the capacity of 'dam'"),
        ("amount: 1}", "amount: 1, sill: 3}", 11, "add intake: lake"),
        ("dam, amount: 1}", "weir, amount: 1, intake: lake}", 11, "needs a source with storage"),
        ("amount: 1}", "amount: 1, licence: {volume: 3, used: 4}}", 11, "above the licence"),
        ("amount: 1}", "amount: 1, licence: {volume: 3, renews: 1 May}}", 11, "set time.step"),
        ("initial: 5,", "initial: 5, guide_curve: 12,", 4, "12 is above the capacity"),
        ("initial: 5,", "initial: 5, guide_curve: {level: 12},", 4, "needs the reservoir's level"),
        ("initial: 5,", "initial: 5, delay: 2, in_transit: [1],", 4, "a delay of 2 needs 2"),
        ("initial: 5,", "initial: 5, in_transit: 1,", 4, "needs a delay"),
        ("initial: 5,", "initial: 5, delay: 3 days,", 4, "set time.step"),
        ("initial: 5,", "initial: 5, delay: 1e9,", 4, "from 0 to 400 periods"),
        ("initial: 5,", "initial: 5, release: {ramp: {initial: 1}},", 4, "needs up, down or both"),
        ("initial: 5,", "initial: 5, release: {ramp: -1},", 4, "at least 0"),
        ("mouth: {capacity: 0", "mouth: {capacity: 0, delay: 1", 6, "leaves the system"),
        ("mouth: {capacity: 0", "mouth: {capacity: 0, release: {ramp: 1}", 6, "needs storage"),
        ("[1, 2]", "[1, -2]", 12, "set negative to keep"),
        ("demands:", "rewards: {plant_target: {dam: {target: 1}}}\ndemands:", 10, "no turbine"),
    ],
)
def test_a_fault_has_its_line_and_its_remedy(old, new, line, words):
    with pytest.raises(FaultError) as raised:
        problem(SYSTEM.replace(old, new))
    (fault,) = raised.value.faults
    assert fault.line == line and words in fault.reason


def test_a_pump_that_makes_energy_is_remarked_on():
    text = """
        time: {periods: 1}
        reservoirs:
          a: {capacity: 9, initial: 0, to: b, turbine: {productivity: 2}}
          b: {capacity: 9, initial: 9}
        transfers: {pump: {from: b, to: a, energy: 1.5}}
        inflows: {model: record, values: {a: 0}}
    """
    assert any("the loop makes energy" in notice for notice in definition(text).notices)


def monthly(folder, name, first, values):
    months = np.datetime64(first) + np.arange(len(values))
    rows = "".join(f"{month}-01,{value}\n" for month, value in zip(months, values, strict=True))
    (folder / f"{name}.csv").write_text(f"date,{name}\n{rows}")


DATED = """
time: {step: month, horizon: cyclic}
reservoirs: {lake: {capacity: 0}}
demands: {town: {from: lake, amount: {file: demand.csv, by_date: true}, shortage: {weight: 1}}}
inflows: {model: record, file: flow.csv}
"""


@pytest.fixture
def dated(here):
    monthly(here, "flow", "2001-01", [20] * 24)
    monthly(here, "demand", "2001-01", [10] * 12 + [30] * 12 + [50] * 12)
    (here / "p.yaml").write_text(DATED)
    return here


def test_each_period_takes_its_own_date_and_plans_take_the_mean(dated):
    built = problem(DATED, dated)
    assert value(built, "sop") == value(built, "foresight") == approx(-120)
    assert built.demands[0].amount[:12] == approx(30)
    plain = definition(DATED.replace(", by_date: true", ""), dated)
    assert value(plain.problem, "sop") == approx(-240)
    assert any("by_date: true" in notice for notice in plain.notices)


def test_windows_that_overlap_keep_their_dates_and_their_places(dated):
    monthly(dated, "flow", "2001-01", [20] * 36)
    weights = [1] * 12 + [100] * 12
    built = problem(
        DATED, dated, time={"step": "month", "periods": 24}, demands__town__shortage__weight=weights
    )
    assert solve(built, "sop")[1].total == approx([-12_000, -120 - 36_000])


def test_the_one_horizon_is_planned_on_its_own_dates(dated):
    built = problem(DATED, dated, time={"step": "month", "periods": 24})
    solution, found = solve(built, "lp")
    assert (found.value, solution.claim) == (approx(-120), "optimal")


def test_a_dated_series_that_ends_early_is_refused(dated):
    monthly(dated, "demand", "2001-01", [10] * 18)
    with pytest.raises(
        FaultError, match=r"test.yaml:4.*to 2002-06-30.*2002-12-31; extend the file"
    ):
        problem(DATED, dated)


def test_a_yield_by_date_is_the_demand_of_the_record_and_not_of_the_whole_file(dated):
    """The second year's 30 a month is scaled to the flow of 20, and so the first year's to 20/3."""
    found = reso("yield", "p.yaml", "-r", "100%", "--json").json["answers"][0]
    assert found["yield"] == approx(12 * (20 + 20 / 3) / 2, rel=1e-5)
    # At 180 a year, the second year asks for 22.5 a month.
    words = "--target", 180, "--set", "reservoirs.lake.capacity=1", "--json"
    found = reso("yield", "p.yaml", "-r", "100%", *words).json["answers"][0]
    assert found["storage"] == approx(12 * 2.5, rel=1e-5)


def asked_on(date):
    answer = reso("advise", "r.h5", "--date", date, "--inflow", 9, "--json").json
    return answer["demands"]["town"]["amount"], len(answer["notices"])


def test_the_one_horizon_keeps_the_other_years_for_advice_and_replays(dated):
    monthly(dated, "flow", "2001-01", [20] * 12)
    (dated / "p.yaml").write_text(DATED.replace("horizon: cyclic", "periods: 12"))
    reso("solve", "p.yaml", "-m", "sop", "-o", "r.h5")
    years = [asked_on(f"{year}-05-09") for year in (2001, 2002, 2009)]
    assert years == [(10, 0), (30, 0), (10, 1)]
    monthly(dated, "later", "2003-01", [20] * 12)
    assert reso("simulate", "r.h5", "--inflows", "later.csv", "--json").json["value"] == -360


@pytest.mark.parametrize("horizon", ["horizon: cyclic", "periods: 20, start: 1 January"])
def test_advice_by_weeks_takes_the_weeks_of_the_record(dated, horizon):
    mondays, days = (np.datetime64("2001-01-01") + np.arange(0, 1461, step) for step in (7, 1))
    (dated / "flow.csv").write_text("date,flow\n" + "".join(f"{d},20\n" for d in mondays[:156]))
    rows = "".join(f"{day},{k // 7}\n" for k, day in enumerate(days))
    (dated / "demand.csv").write_text(f"date,demand\n{rows}")
    (dated / "p.yaml").write_text(DATED.replace("month, horizon: cyclic", f"week, {horizon}"))
    assert reso("solve", "p.yaml", "-m", "sop", "-o", "r.h5").code == 0
    for week in (113, 165):  # in the record, and past its end
        for day in (0, 6):
            assert asked_on(str(mondays[week] + np.timedelta64(day, "D"))) == (approx(7 * week), 0)


def test_advice_and_replays_use_the_dates_that_a_result_stores(dated):
    reso("solve", "p.yaml", "-m", "sop", "-o", "r.h5")
    (dated / "demand.csv").unlink()

    assert (asked_on("2003-05-09"), asked_on("2004-05-09")) == ((50, 0), (30, 1))
    monthly(dated, "later", "2003-01", [20] * 24)
    replayed = reso("simulate", "r.h5", "--inflows", "later.csv", "--json")
    assert replayed.json["value"] == approx(-360 - 120)
    assert "50.0% of these periods lie outside" in replayed.err
