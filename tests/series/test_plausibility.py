"""An implausible reading names its cause before any remedy, and a remedy says what it changed."""

import re

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.series.files import DAYS, QUARTER, daily, notices, read

STACKED = daily("{d},stage,0.{q}\n{d},flow,{q}", "date,kind,value")
MONTHS = "".join(f"2000-{month:02}-01,5\n" for month in range(1, 13))
UNDATED = "flow\n" + "1.5\n" * 7305
MARKED = re.sub(r"(-1[01]),[12]", r"\1,-100", daily())

REFUSED = {
    "two series in one column": (STACKED, {}, "not understood: 100% .* 'kind' tells them apart"),
    "an unread part of the date": (
        daily("{d:%Y-%m},x{d.day},{q}", "month,code,flow"),
        {},
        "not understood: 100% of its dates are given more than once",
    ),
    "a step that changes": (
        daily(heading="date,flow\n" + MONTHS.strip()),
        {"gaps": "interpolate"},
        "not understood: its rows are a month apart, and from 2001-01-01 a day",
    ),
    "mostly gaps": (daily() + "2003-01-01,1\n", {}, "may not be understood: 8.% of its periods"),
    "days that would reach centuries ahead": (
        UNDATED,
        {"start": 1951},
        "not understood: as months, its 7,305 rows reach to the year 2559",
    ),
    "dates in no known form": (
        daily("{d:%Y}_x{d:%j},{q}"),
        {"start": 2001},
        "not understood: column 1 looks like dates",
    ),
    "headings that change": (
        daily().replace("2001-03-01", "date,flow (cfs)\n2001-03-01"),
        {},
        "csv:61: the heading of column 2 changes here",
    ),
    "years of the Thai calendar": (
        daily("{d:%d/%m}/2544,{q}"),
        {},
        "not understood: its dates begin in the year 2544",
    ),
    "a gap mark": (MARKED, {}, "-100 stands 4 times.*say missing: -100"),
    "a gap mark that would be clipped": (MARKED, {"negative": "clip"}, "say missing: -100"),
    "one variable after another": (
        daily("{q},{d},{q}.5", "PARAM,date,flow"),
        {},
        "'PARAM' names several variables",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_cause_comes_first(tmp_path, case):
    text, keys, words = REFUSED[case]
    with pytest.raises(FaultError, match=words):
        read(tmp_path, text, **keys)


def test_the_remedies_that_are_offered_work(tmp_path):
    assert read(tmp_path, STACKED, where={"kind": "flow"}, unit="m3/s") == QUARTER
    assert read(tmp_path, MARKED, missing=-100, gaps="interpolate") == QUARTER
    assert read(tmp_path, UNDATED, start=1951, row="day")[1][:2] == [46.5, 42]


NOTICED = {
    "averaged series": (STACKED, {"repeats": "mean"}, "may not be understood: 100% of its dates"),
    "much filled": (
        "".join(f"{d},{'' if d.month == 2 else 1}\n" for d in DAYS),
        {"gaps": "interpolate"},
        "31% of the record and 31% of its total is made up; the longest run is 2001-02-01 to",
    ),
    "one station after another": (
        daily("s{q},{d},{q}", "station,date,flow"),
        {},
        "names several stations (s1, s2, s3)",
    ),
    "a running total": (daily("{d},{d:%j}"), {}, "as a running total does"),
    "dates out of order": (
        "".join(f"{d},1\n" for d in sorted(DAYS, key=lambda d: d.day)),
        {},
        "out of order in 30 places",
    ),
    "a first row without a date": (
        daily().replace("2001-01-01", "first"),
        {},
        "csv:2: has numbers, but 'first' is not a date",
    ),
    "months in an unknown language": (
        "year," + ",".join("αβγδεζηθικλμ") + "\n2001" + ",1" * 12 + "\n2002" + ",1" * 12,
        {"spread": True, "columns": {"lake": "α"}},
        "its 12 columns are read as yearly series",
    ),
}


@pytest.mark.parametrize("case", NOTICED)
def test_what_is_doubtful_gets_a_notice(tmp_path, case):
    text, keys, words = NOTICED[case]
    assert words in notices(tmp_path, text, **keys)


def test_a_clean_file_gets_none(tmp_path):
    days = np.arange("2001-01-01", "2003-01-01", dtype="M8[D]")
    assert "csv" not in notices(tmp_path, "".join(f"{day},1\n" for day in days), unit="m3/s")


def test_net_inflows_are_summed_before_they_are_clipped(tmp_path):
    """January is 16 days of 3 and 15 of -1. February is 14 of 1 and 14 of -2."""
    flows = [(3, -1)[k % 2] for k in range(31)] + [1, -2] * 14
    text = "".join(f"{day},{flow}\n" for day, flow in zip(DAYS, flows, strict=False))
    assert read(tmp_path, text, negative="clip")[1] == approx([33, 0])
    assert "2001-02 raised to 0, which adds 14 hm3" in notices(tmp_path, text, negative="clip")
