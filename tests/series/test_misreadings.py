"""Files that are easy to read wrongly give the right flows, or a question whose answer does."""

import datetime
import shlex

import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import problem, reso
from tests.series.files import DAYS, QUARTER, daily, netcdf, notices, parquet, read, zipped

ACRE_FOOT, FOOT3 = 1233.48183754752e-6, 0.028316846592e-6  # hm3


def monthly(heading):
    return f"{heading}\n2001-01;1;0\n2001-02;2;0\n2001-03;3;0\n"


def remedied(folder, content, **keys):
    """The flows, once the first question has its likeliest answer."""
    with pytest.raises(FaultError) as caught:
        read(folder, content, **keys)
    remedy = {"row" if k == "step" else k: v for k, v in caught.value.faults[0].remedy.items()}
    return read(folder, content, **keys, **remedy)


PARTIAL = [
    *(
        f"date;{heading};x"
        for heading in (
            "Akım (milyon m³)", "유입량(백만㎥)", "Inflow (juta m3)", "Inflow (Mn m3)",
            "Inflow (M.m3)", "Přítok (tis. m3)", "Inflow (k m3)", "Apports (milliards de m3)",
            "Inflow (million imperial gallons)", "Flow (cubic metres a second)", "Q (m3 pr. sek)",
            "Inflow (m3/s-day)", "Runoff (cfs per square mile)", "Runoff (l/s/ha)", "Q (cfs/days)",
            "Inflow (zillion AF)", "Inflow zillion m3", "Inflow_Mn_m3", "Flow m3 i sekundet",
            "Inflow in millions (m3)", "Inflow x1000 (cfs)",
            "Mean daily flow (ML)",
        )
    ),
    "date;Inflow;x\n;zillion;\n;m3;m",
    "date;Inflow;x\n;m3;m\n;i sekundet;",
    "date;Inflow;x\n;zillion m3;m",
    "# Unit: zillion m3\ndate;Inflow;stage",
    "Monthly inflow (milyon m3)\ndate;Inflow;stage",
]  # fmt: skip


@pytest.mark.parametrize("heading", PARTIAL)
def test_a_unit_that_is_partly_understood_is_asked_about(tmp_path, heading):
    keys = {"columns": {"lake": 2}}
    with pytest.raises(FaultError, match=r"its unit is unclear.*set unit"):
        read(tmp_path, monthly(heading), **keys)
    assert read(tmp_path, monthly(heading), unit="million m3", **keys)[1] == approx([1, 2, 3])


WHOLE = {
    "date;Inflow;Spill\n;1,000;1,000\n;Acre-Feet;Acre-Feet": 1000 * ACRE_FOOT,
    "date;Inflow;Spill\n;x10^6;x10^6\n;m3;m3": 1,
    "date;Inflow;Spill\n;Acre-Feet;Acre-Feet\n;per day;per day": 31 * ACRE_FOOT,
    "date;Discharge;Stage\n;(cubic feet;(feet)\n;per second);": 2_678_400 * FOOT3,
    ";Shasta;Folsom\n;Inflow;Inflow\ndate;AF;AF": ACRE_FOOT,
    "date;Inflow;Inflow\n;Shasta;Folsom\n;AF;AF": ACRE_FOOT,
    "date;Lake;Lake\n;Natural;Natural\n;(m3/s);(m3/s)": 2.6784,
    "date;11405200;11405300\n;m3/s;m3/s": 2.6784,
    "date;Flow (m3/s, daily mean);x": 2.6784,
    "date;Flow (m3/s) at Mill Creek;x": 2.6784,
    "date;inflow_shasta_m3s;x": 2.6784,
    "date;Inflow (m3) per second;x": 2.6784,
    "date;Thousand Springs flow (m3/s);x": 2.6784,
    "date;Q_B_m3s;x": 2.6784,
    "date;upper_m3;x": 1e-6,
    "date;Total of daily flows (ML);x": 1e-3,
    "date;Mean monthly inflow (hm3);x": 1,
    "# Inflow in hm3 measured at the weir\ndate;Inflow;stage": 1,
    "# Discharge, cubic metres per second (Mean)\ndate;Inflow;stage": 2.6784,
}


@pytest.mark.parametrize("heading", WHOLE)
def test_a_unit_that_is_wholly_understood_is_used(tmp_path, heading):
    assert read(tmp_path, monthly(heading), columns={"lake": 2})[1][0] == approx(WHOLE[heading])


def test_heading_rows_over_a_lone_column(tmp_path):
    rows = "\n2001-01,1\n2001-02,1\n2001-03,1"
    assert read(tmp_path, "date,hm3\n,per day" + rows)[1] == approx([31, 28, 31])
    with pytest.raises(FaultError, match="only m3 in 'zillion m3'"):
        read(tmp_path, "date,Inflow\n,zillion\n,m3" + rows)


def test_init_leaves_an_unclear_unit_blank(here):
    (here / "q.csv").write_text(monthly("Tarih;Akım (milyon m³);stage"), encoding="utf-8")
    line = reso("init", "--inflows", "q.csv").err.splitlines()[-1]
    assert reso(*shlex.split(line.replace("UNIT", "'million m3'"))[1:]).code == 0
    assert problem(here / "problems/q.yaml").inflows.whole.inflow[:, 0] == approx([1, 2, 3])


def pasted(first, second):
    return daily(heading=first).replace("2001-03-01", f"{second}\n2001-03-01")


@pytest.mark.parametrize(
    "text",
    [
        pasted("# unit: cfs\ndate,flow", "# unit: m3/s\ndate,flow"),
        pasted("date,flow (cfs)", "# From here on, flows are in m3/s"),
        pasted("date,flow\n,cfs", "date,flow\n,m3/s"),
    ],
)
def test_a_unit_that_changes_partway_is_refused(tmp_path, text):
    with pytest.raises(FaultError, match="the unit changes here, from cfs to m3/s"):
        read(tmp_path, text, unit="cfs")


@pytest.mark.parametrize(
    "between", ["# unit: cumecs\ndate,flow", "Total (hm3),7.5", "# Total in hm3: 7.5"]
)
def test_text_partway_that_changes_nothing(tmp_path, between):
    assert read(tmp_path, pasted("# unit: m3/s\ndate,flow", between)) == QUARTER


def test_a_later_station_has_its_own_unit(tmp_path):
    first = daily("{d},a,9", "# unit: cfs\ndate,site,flow")
    second = daily("{d},b,{q}", "# unit: m3/s\ndate,site,flow")
    assert read(tmp_path, first + second, where={"site": "b"}) == QUARTER


@pytest.mark.parametrize(
    "notes",
    [
        "# Glacier area in catchment: 12 km2\n# Catchment area: 1250 km2",
        "# Basin: Upper Creek; reservoir surface area 12 km2\n# Catchment area 1250 km2",
        "# Catchment: Avon, upstream of Lake Tay (area 26 km2)\n# Catchment area (km2): 1250",
        "Einzugsgebiet: 1.250 km²",
        "# Avon catchment area: 1 250 km2",
        "# Catchment area at Avon Weir: 1250 km2",
    ],
)
def test_the_catchment_s_own_area(tmp_path, notes):
    text = daily("{d};{q},0", f"{notes}\ndate;Runoff (mm/day)")
    assert read(tmp_path, text)[1][0] == approx(38.75)


@pytest.mark.parametrize(
    "notes",
    [
        "# Catchment area: 12 km2\n# Catchment area: 1250 km2",
        "# Glacier area in catchment: 12 km2",
        "Einzugsgebiet: 1.250 km²",
    ],
)
def test_an_area_in_doubt_is_asked_for(tmp_path, notes):
    with pytest.raises(FaultError, match="needs the catchment's area"):
        read(tmp_path, daily("{d};{q}", f"{notes}\ndate;Runoff (mm/day)"))


def waterml(times, kind):
    points = "".join(
        f"<MeasurementTVP><time>{time}</time><value>{k}</value></MeasurementTVP>"
        for k, time in enumerate(times, 1)
    )
    return (
        f'<Collection><MeasurementTimeseries><uom code="m3/s"/><interpolationType href="{kind}"/>'
        f"{points}</MeasurementTimeseries></Collection>"
    )


EVES = ("2000-12-31", "2001-01-31", "2001-02-28")


def test_months_that_begin_at_a_local_midnight_in_utc(tmp_path):
    text = waterml([f"{day}T14:00:00Z" for day in EVES], "AverageSucc")
    assert read(tmp_path, text) == QUARTER
    assert "local midnight" in notices(tmp_path, text)
    assert read(tmp_path, text, start="2000-12-01")[0] == "2000-12-01"


def test_midnights_that_move_with_summer_time(tmp_path):
    clocks = zip(EVES, (11, 11, 12), strict=True)
    times = [datetime.datetime.fromisoformat(f"{day}T{hour}:00Z") for day, hour in clocks]
    assert read(tmp_path, parquet({"time": times, "flow (m3/s)": [1, 2, 3]})) == QUARTER


def test_late_times_without_a_zone_are_asked_about(tmp_path):
    time = (["time"], [-1, 743, 1415], {"units": "hours since 2001-01-01"})
    content = netcdf({"time": time, "Q": (["time"], [1, 2, 3], {"units": "m3/s"})})
    assert remedied(tmp_path, content) == QUARTER
    assert read(tmp_path, content, start="2000-12-01")[0] == "2000-12-01"


@pytest.mark.parametrize("clock", ["23:59", "23:00", "12:00", "14:00+10:00"])
def test_months_stamped_on_their_own_last_day_stay(tmp_path, clock):
    rows = [f"2001-{day} {clock},{k}" for k, day in enumerate(("01-31", "02-28", "03-31"), 1)]
    assert read(tmp_path, "\n".join(["time,flow (m3/s)", *rows])) == QUARTER


def test_months_that_end_on_the_morning_of_the_first(tmp_path):
    times = [f"2001-0{month}-01T09:00:00+10:00" for month in (2, 3, 4)]
    assert read(tmp_path, waterml(times, "AveragePrec")) == QUARTER


def test_days_that_may_begin_at_a_local_midnight(tmp_path):
    rows = [f"{day - datetime.timedelta(1)}T14:00Z,{day.month}" for day in DAYS]
    text = "\n".join(["time,flow (m3/s)", *rows])
    assert "start: 2001-01-01 moves all rows" in notices(tmp_path, text)
    assert "midnight" in reso("inflows", tmp_path / "flows.csv", "--csv").err
    assert read(tmp_path, text, start="2001-01-01") == QUARTER


MONTHS = [10, 11, 12, *range(1, 10)]
LONG = "".join(f"\n{y},{k},{m}" for y in (2001, 2002) for k, m in enumerate(MONTHS, 1))
WIDE = "".join(f"\n{first},{str(rest)[1:-1]}" for first, rest in [(2001, MONTHS), (2002, MONTHS)])
NUMBERS = ",".join(map(str, range(1, 13)))
COUNTED = {
    "water months": "Water Year,Water Month,Inflow (hm3)" + LONG,
    "months": "Water Year,Month,Inflow (hm3)" + LONG,
    "an unknown heading": "WY,Period,Inflow (hm3)" + LONG,
    "plain years": "Year,Water Month,Inflow (hm3)" + LONG,
    "across": f"Water Year,{NUMBERS}{WIDE}",
    "only the title tells": f"Inflow (Oct-Sep)\nYear,{NUMBERS}{WIDE}",
    "years across": "Water years\nMonth,2001,2002"
    + "".join(f"\n{k},{m},{m}" for k, m in enumerate(MONTHS, 1)),
}


@pytest.mark.parametrize("case", COUNTED)
def test_months_counted_within_a_water_year(tmp_path, case):
    assert remedied(tmp_path, COUNTED[case]) == ("2000-10-01", MONTHS * 2)
    for start in ("2001-07-01", "2001-01-01"):
        assert read(tmp_path, COUNTED[case], start=start) == (start, MONTHS * 2)


def test_the_shortest_month_shows_where_a_water_year_begins(tmp_path):
    days = [datetime.date(2000, 11, 1) + datetime.timedelta(k) for k in range(365)]
    rows = [f"2001,{(day.month + 1) % 12 + 1},{day.day},1" for day in days]
    start, flows = remedied(tmp_path, "\n".join(["Water year,Month,Day,Flow (m3/s)", *rows]))
    assert (start, flows[0]) == ("2000-11-01", approx(2.592))


def test_the_naming_of_a_hydrological_year_gets_a_notice(tmp_path):
    text = "Hydrological year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep" + WIDE
    assert "year_label: start" in notices(tmp_path, text)
    assert read(tmp_path, text, year_label="start")[0] == "2001-10-01"


def logged(heading, readings):
    """`readings` gives a day's minutes, each with its value."""
    rows = [
        f"{day} {minute // 60:02}:{minute % 60:02},{value}"
        for day in DAYS
        for minute, value in readings(day)
    ]
    return "\n".join([heading, *rows]) + "\n"


def volumes(day):
    step = 90 if day.month < 3 else 120
    return [(minute, 60 * step * day.month) for minute in range(0, 1440, step)]


def test_volumes_at_a_changing_step_are_summed(tmp_path):
    text = logged("time,Inflow (m3)", volumes)
    assert remedied(tmp_path, text) == QUARTER
    with pytest.raises(FaultError, match="no value for 2001-01-10"):
        read(tmp_path, text.replace("2001-01-10 03:00,5400\n", ""), row="day", repeats="mean")


def test_rates_at_uneven_times_are_weighted_by_time(tmp_path):
    def readings(day):
        flood = [*((5 * k, 100) for k in range(24)), (120, 1), (720, 1)]
        return flood if day.day == 15 else [(7 * day.day, 1), (700 + day.day, 1), (1301, 1)]

    assert remedied(tmp_path, logged("time,Flow (m3/s)", readings))[1][0] == approx(3.3912)


def test_quoted_commas_in_an_american_file_are_likeliest_thousands(tmp_path):
    text = daily('{d:%m/%d/%Y},"{q},234"', "Date,Inflow (AF)")
    assert remedied(tmp_path, text)[1][0] == approx(31 * 1234 * ACRE_FOOT)


def test_a_zip_of_years_is_not_cut_to_one(tmp_path):
    with pytest.raises(FaultError, match="a file for each year") as caught:
        read(tmp_path, zipped({"q_2001.csv": daily(), "q_2002.csv": daily()}))
    assert not caught.value.faults[0].remedy


def test_a_new_file_keeps_the_unit_that_it_states(here):
    def save(name, heading, factor):
        rows = [f"2001-{month:02},{month * factor}" for month in range(1, 13)]
        (here / name).write_text("\n".join([heading, *rows]))
        return name

    def value(*words):
        return reso("simulate", "r.h5", "--inflows", *words, "--json").json["value"]

    reso("init", "--inflows", save("q.csv", "date,Flow (m3/s)", 1), "--capacity", "1 hm3")
    reso("solve", "problems/q.yaml", "-m", "sop", "-o", "r.h5")
    own = value("q.csv")
    assert own < 0
    assert value(save("litres.csv", "date,Flow (l/s)", 1000)) == approx(own)
    assert value(save("noted.csv", "# Unit: l/s\ndate,Flow", 1000)) == approx(own)
    assert value(save("bare.csv", "date,Flow", 1)) == approx(own)
    assert value(save("wrong.csv", "date,Flow (l/s)", 1), "--unit", "m3/s") == approx(own)
    unclear = save("unclear.csv", "date,Flow (tis. m3)", 1)
    assert "its unit is unclear" in reso("simulate", "r.h5", "--inflows", unclear).err
