"""The unit that a file states is found and used, wherever and however it is written."""

import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from reservoir_cli.series.units import factor
from tests.series.files import QUARTER, daily, define, notices, read

FOOT3, ACRE_FOOT = 0.028316846592, 1233.48183754752  # m3
# What 1 on each day of January comes to, in m3.
CUMEC, LITRES, CFS = 2_678_400, 2678.4, 2_678_400 * FOOT3
HEADINGS = {
    **dict.fromkeys(
        ["Q_m3s", "Qm3s", "Valeur (en m³/s)", "Q [m^3 s^-1]", "flow_cms", "Discharge..m3.s.",
         "Caudal m3/seg", "Расход, м3/с", "流量（立方米/秒）", "Debit (m3/det)", "Flow (cumecs)"],
        CUMEC,
    ),
    **dict.fromkeys(["flow l/s", "Q ls-1", "Q (dm3/s)"], LITRES),
    **dict.fromkeys(["Flow ft3/s", "flowCFS", "Inflow (cusecs)", "123_00060_00003"], CFS),
    "Flow (0.1 m3/s)": CUMEC / 10,
    "Flow (10⁻³ m³/s)": LITRES,
    "Q_100_m3s": CUMEC,
    "Inflow (lakh cusecs)": 1e5 * CFS,
    "Inflow (ha-m)": 31e4,
    "Flow (cfs x 1000)": 1000 * CFS,
    "Inflow, acre-feet": 31 * ACRE_FOOT,
    "Inflow (1,000 AF)": 31_000 * ACRE_FOOT,
    "Inflow (acre-feet, thousands)": 31_000 * ACRE_FOOT,
    "Flow (ML)": 31_000,
    "Flow (kL/day)": 31,
    "Volume (m3 x 10^6)": 31e6,
    "径流量(万m³)": 31e4,
    "Zufluss in Mio. m³": 31e6,
}  # fmt: skip


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_unit_in_a_heading(tmp_path, heading):
    january = read(tmp_path, daily("{d};{q}", f"date;{heading}"))[1][0]
    assert january * 1e6 == approx(HEADINGS[heading])


PLACES = {
    "a comment": daily(heading="# Unit: m3/s\ndate,value"),
    "a preamble": daily("{d};{q}", "Einheit:;[m³/s]\nDatum;Wert"),
    "a sentence": daily(heading="Daily mean flow in cubic metres per second\ndate,value"),
    "a row of units": daily(heading="date,value\n,m3/s"),
    "a column of units": daily("{d},{q},m3/s", "date,value,units"),
    "a column of codes": daily("{d},30208,{q}", "date,parameter_cd,flow"),
    "a footer": daily(heading="date,value") + "\nUnidad: m3/s\n",
    "before its subject": daily(heading="Units: hm3 for storage and m3/s for flow\ndate,flow"),
    "beside a level's": daily(heading="# Discharge (m3/s) and level (m)\ndate,value"),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_unit_elsewhere(tmp_path, place):
    assert read(tmp_path, PLACES[place]) == QUARTER
    assert "is read in m3/s, as" in notices(tmp_path, PLACES[place])


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        ("date,m2,m3,m4", "m3"),
        ("date,ML,north,south", "ML"),
        ("# The flood of 1950 reached 900 m3/s\ndate,a,b,c", "b"),
        ("date,a (cfs),b,c", "b"),
    ],
)
def test_what_only_looks_like_its_unit(tmp_path, heading, column):
    text = daily("{d},{q},{q},{q}", heading)
    assert read(tmp_path, text, columns={"lake": column})[1] == [31, 56, 93]


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("date,Q (m3/xyz)", "m3/xyz.*no known unit"),
        ("# Flows in cfs\n# Flows in m3/s\ndate,value", "speaks of cfs and m3/s"),
        ("# Unit: m3/s\n# Scale factor: 0.01\ndate,flow", "m3/s and 'Scale factor: 0.01'"),
        ("date,Stage (m)", "no volume or flow"),
        ("date,Discharge (mm/d)", "needs the catchment's area"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused(tmp_path, heading, words):
    with pytest.raises(FaultError, match=words):
        read(tmp_path, daily(heading=heading))


def test_the_problem_s_unit_outranks_the_file_s_with_a_notice(tmp_path):
    text = daily(heading="date,flow (cfs)")
    assert read(tmp_path, text, unit="m3/s") == QUARTER
    assert "is m3/s, but column 'flow (cfs)' says cfs" in notices(tmp_path, text, unit="m3/s")


def test_a_depth_is_converted_by_the_area(tmp_path):
    """1 mm a day on 86.4 km2 is 1 m3/s."""
    text = daily(heading="date,Discharge (mm/d)")
    assert read(tmp_path, text, area="86.4 km2") == QUARTER
    assert read(tmp_path, text, area="8640 ha") == QUARTER
    assert read(tmp_path, "# Catchment area (km²): 86.4\n" + text) == QUARTER
    assert read(tmp_path, daily(heading="date,q"), unit="l/s/km2", area=1000) == QUARTER


def test_joined_files_need_one_unit(tmp_path):
    (tmp_path / "later.csv").write_text("date,flow (cfs)\n2001-04-01,1\n2001-04-02,1\n")
    with pytest.raises(FaultError, match="joined files need one unit"):
        define(tmp_path, daily(), file=["flows.csv", "later.csv"])


def test_the_problem_takes_the_spellings_that_files_have():
    assert factor("m3 s-1", "litres per second") == approx(1000)
    assert factor("thousand acre-feet", "m3") == approx(1000 * ACRE_FOOT)
