"""One record, saved in many ways, reads the same; an ambiguous one is refused with its remedy."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.series.files import define, read

DATES = [datetime.date(1998 + k // 12, k % 12 + 1, 1) for k in range(36)]
FLOWS = [round(1000.25 + 37.5 * ((7 * k) % 31), 2) for k in range(36)]


def rows(form="%Y-%m-%d", separator=",", number="{}".format, dates=DATES):
    return "".join(
        f"{d:{form}}{separator}{number(v)}\n" for d, v in zip(dates, FLOWS, strict=False)
    )


def by_year(first=0):
    names = [f"{DATES[(first + k) % 12]:%b}" for k in range(12)]
    flows = FLOWS[first:]
    body = [
        f"{1998 + y + (first > 0)}," + ",".join(map(str, flows[12 * y : 12 * y + 12]))
        for y in range(len(flows) // 12)
    ]
    return ",".join(names) + "\n" + "\n".join(body)


def comma(value):
    return str(value).replace(".", ",")


CLEAN = "date,flow\n" + rows()


FORMS = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "a mark and CRLF": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r"),
    "latin-1": ("Gewässer;Süd\nDatum;Abfluß\n" + rows("%d.%m.%Y", ";", comma)).encode("latin-1"),
    "tabs": "DATE\tFLOW\n" + rows(separator="\t"),
    "bars": rows(separator=" | "),
    "spaces": "date   mean flow\n" + rows(separator="   "),
    "spaces and decimal commas": rows(separator=" ", number=comma),
    "spaces and times": "date time flow\n" + rows("%Y-%m-%d 09:00", " "),
    "stated separator": "sep=;\ndate;flow\n" + rows(separator=";"),
    "thousands": "date,flow\n" + rows(number='"{:,.2f}"'.format),
    "spaced thousands": rows(
        separator=";", number=lambda v: comma(f"{v:_.2f}").replace("_", "\xa0")
    ),
    "exponents": rows(number="{:.8E}".format),
    "day first": rows("%d/%m/%Y"),
    "month first": rows("%m/%d/%Y"),
    "two-digit years": rows("%d-%b-%y"),
    "month and year": rows("%b-%y"),
    "named": rows('"%B %d, %Y"'),
    "named and spaced": rows("%d %b %Y", " "),
    "compact": rows("%Y%m%d"),
    "year and month": rows("%Y-%m"),
    "month ends": rows(
        dates=[d - datetime.timedelta(1) for d in [*DATES[1:], datetime.date(2001, 1, 1)]]
    ),
    "with a zone": rows("%Y-%m-%dT00:00:00+10:00"),
    "spreadsheet serials": "date,flow\n"
    + "".join(f"{d.toordinal() - 693594},{v}\n" for d, v in zip(DATES, FLOWS, strict=True)),
    "split": "Year,Month,flow\n" + rows("%Y,%m"),
    "split and bare": rows("%d %m %Y", " "),
    "split by name": "month,year,flow\n" + rows("%B,%Y"),
    "newest first": "date,flow\n" + "".join(rows().splitlines(True)[::-1]),
    "titles and footers": "River, gauge 12\n2024-05-06\n\n# note\n"
    + CLEAN
    + "\nTotal,5000\nPrinted 3 May\n",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "a repeated header": CLEAN.replace("1999-01", "date,flow\n1999-01"),
    "a commented header": "# date,flow\n" + rows(),
    "year by month": "YEAR," + by_year(),
    "month by year": "month,1998,1999,2000\n"
    + "".join(f"{DATES[m]:%b},{FLOWS[m]},{FLOWS[m + 12]},{FLOWS[m + 24]}\n" for m in range(12)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == ("1998-01-01", FLOWS)


@pytest.mark.parametrize("column", ["FLOW", " flow ", "Flow (hm3)", 3])
def test_a_column_is_found_by_name_or_number(tmp_path, column):
    text = "date,stage,Flow (hm3)\n" + rows(separator=",7.5,")
    assert read(tmp_path, text, columns={"lake": column})[1] == FLOWS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in (
        ["Title"],
        [],
        [None, "date", "flow"],
        *([None, d, v] for d, v in zip(DATES, FLOWS, strict=True)),
    ):
        sheet.append(row)
    book.save(tmp_path / "flows.xlsx")
    assert read(tmp_path, None, name="flows.xlsx") == ("1998-01-01", FLOWS)


def test_water_years_in_a_table_and_in_a_column(tmp_path):
    expected = ("1998-10-01", FLOWS[9:33])
    assert read(tmp_path, "Water year," + by_year(9)) == expected
    assert read(tmp_path, "Year," + by_year(9), year_label="end") == expected
    body = "".join(
        f"{d.year + (d.month > 9)},{d.month},{v}\n" for d, v in zip(DATES, FLOWS, strict=True)
    )
    assert read(tmp_path, "WY,month,flow\n" + body) == ("1998-01-01", FLOWS)


@pytest.mark.parametrize(
    "text",
    [
        "flow\n" + "\n".join(map(str, FLOWS)),
        "".join(f"{k + 1};{comma(v)}\n" for k, v in enumerate(FLOWS)),
    ],
)
def test_no_dates_with_a_stated_start(tmp_path, text):
    assert read(tmp_path, text, start="1998-01-01") == ("1998-01-01", FLOWS)


def test_files_are_joined_and_columns_summed(tmp_path):
    (tmp_path / "later.csv").write_text("date,flow\n" + "".join(rows().splitlines(True)[20:]))
    early = "".join(CLEAN.splitlines(True)[:21])
    columns = {"lake": ["flow", {"column": "flow", "scale": "50%"}]}
    found = read(tmp_path, early, file=["flows.csv", "later.csv"], columns=columns)
    assert found[1] == approx([1.5 * flow for flow in FLOWS])


def test_rows_of_one_station_are_picked(tmp_path):
    text = "site,date,flow\n" + rows("A,%Y-%m-%d", number="1{}".format) + rows("B,%Y-%m-%d")
    assert read(tmp_path, text, where={"site": "b"})[1] == FLOWS


def test_days_are_summed_to_months_and_part_months_dropped(tmp_path):
    days = np.arange("2024-01-20", "2024-04-03", dtype="M8[D]")
    found = define(tmp_path, "".join(f"{day},1\n" for day in days), unit="m3/s")
    assert found.problem.inflows.whole.inflow[:, 0] == approx([2.5056, 2.6784])
    assert ["part month" in notice for notice in found.notices[:2]] == [True, True]


def test_hours_are_summed_to_days(tmp_path):
    hours = np.arange("2024-01-01T00", "2024-01-03T00", dtype="M8[h]")
    text = "".join(f"{hour}:00,{k // 24 + 1}\n" for k, hour in enumerate(hours))
    assert read(tmp_path, text, "day", unit="m3/s")[1] == approx([0.0864, 0.1728])


def test_a_record_keeps_its_own_weeks(tmp_path):
    weeks = np.datetime64("2019-01-07") + 7 * np.arange(120).astype("m8[D]")
    text = "".join(f"{week},{k}.5\n" for k, week in enumerate(weeks))
    assert read(tmp_path, text, "week") == ("2019-01-07", [k + 0.5 for k in range(120)])


@given(st.integers(0, 10**6), st.sampled_from(["week", "month", "year"]))
def test_summing_loses_no_water(tmp_path, seed, step):
    days = np.arange("2003-01-01", "2005-01-01", dtype="M8[D]")
    flows = np.random.default_rng(seed).gamma(1, 5, len(days)).round(4)
    text = "".join(f"{day},{flow}\n" for day, flow in zip(days, flows, strict=True))
    assert sum(read(tmp_path, text, step)[1]) == approx(flows.sum())


def changed(old, new):
    return CLEAN.replace(old, new, 1)


MARCH = f"1998-03-01,{FLOWS[2]}\n"
REFUSED = {
    **{
        f"a gap as {mark!r}": (
            changed(MARCH, f"1998-03-01,{mark}\n"),
            "csv:4: flow: no value for 1998-03",
        )
        for mark in ("", "NaN", "---", "-999", "#N/A", "999999")
    },
    "a missing month": (changed(MARCH, ""), "csv:4: no row for 1998-03.*gaps"),
    "a month twice": (changed(MARCH, MARCH * 2), "csv:5: 1998-03 is given again, after line 4"),
    "a negative flow": (
        changed(MARCH, "1998-03-01,-2\n"),
        "csv:4: flow: below zero on 1998-03.*negative",
    ),
    "a mistyped value": (changed(MARCH, "1998-03-01,12O\n"), "csv:4: flow: '12O' is not a number"),
    "a mistyped date": (changed("1998-03", "1998-13"), "csv:4: '1998-13-01' is not a date"),
    "a mistyped last date": (
        changed("2000-12-01", "2000-12-O1"),
        "csv:37: '2000-12-O1' is not a date",
    ),
    "a mistyped year": (changed("2000-12", "9200-12"), "csv:37: this date is far from"),
    "day or month": (rows("%d/%m/%Y", dates=DATES[:12]), "dates: day-first or dates: month-first"),
    "decimal or thousand": (rows(separator=";", number=lambda v: f"{v:,.0f}"), 'decimal: "."'),
    "a comma in a comma file": ("date,flow\n" + rows(number=comma), "put them in quotes"),
    "one number or two": ("".join(f"{comma(v)}\n" for v in FLOWS), "one number or two"),
    "no dates": ("\n".join(map(str, FLOWS)), "state the first, as start"),
    "an empty line without dates": ("flow\n1.5\n\n2.5\n3.5\n", "csv:3: an empty line"),
    "an empty first line without dates": ("flow\n\n1.5\n2.5\n3.5\n", "csv:2: an empty line"),
    "an unclear water year": ("Year," + by_year(9), "year_label"),
    "two columns": ("date,a,b\n" + rows(separator=",1.5,"), "choose from a, b"),
    "years for months": ("year,flow\n1990,1\n1991,2\n1992,3\n", "spread: true"),
    "not text": (bytes(range(256)), "not a text file"),
    "a broken workbook": (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
    "a zero byte": (changed("1998-03", "1998\0-03"), "csv:4: holds a zero byte"),
    "endless digits": ("9" * 5000 + ",1\n" + "8" * 5000 + ",2\n", "one number or two"),
    "digits only far along": ("x," * 15_000 + "1", "holds no numbers"),
    "empty": ("", "holds no numbers"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_faults_are_named(tmp_path, case):
    content, words = REFUSED[case]
    with pytest.raises(FaultError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("new", "keys", "march"),
    [
        ("", {"gaps": "interpolate"}, (FLOWS[1] + FLOWS[3]) / 2),
        ("1998-03-01,\n", {"gaps": "seasonal"}, (FLOWS[14] + FLOWS[26]) / 2),
        ("1998-03-01,ice\n", {"gaps": "zero", "missing": ["Ice"]}, 0),
        ("1998-03-01,-2\n", {"negative": "clip"}, 0),
        ("1998-03-01,4\n1998-03-01,6\n", {"repeats": "mean"}, 5),
        ("1998-03-01,4\n1998-03-01,6\n", {"repeats": "last"}, 6),
    ],
)
def test_stated_options_fix_and_say_so(tmp_path, new, keys, march):
    found = define(tmp_path, changed(MARCH, new), **keys)
    assert found.problem.inflows.whole.inflow[:, 0] == approx([*FLOWS[:2], march, *FLOWS[3:]])
    assert "1998-03" in found.notices[0]


def test_stated_keys_settle_an_ambiguity(tmp_path):
    assert read(tmp_path, rows("%d/%m/%Y", dates=DATES[:12]), dates="day-first")[1] == FLOWS[:12]
    text = rows(separator=";", number=lambda v: f"{v:,.0f}")
    assert read(tmp_path, text, decimal=".")[1][0] == 1000
    assert read(tmp_path, text, decimal=",")[1][0] == 1


def test_training_and_testing_parts(tmp_path):
    record = define(tmp_path, CLEAN, train=[1998, 1999]).problem.inflows
    assert (record.train.inflow[:, 0].tolist(), record.test.inflow[:, 0].tolist()) == (
        FLOWS[:24],
        FLOWS[24:],
    )
    assert read(tmp_path, changed(MARCH, ""), range=["1998-04", None]) == ("1998-04-01", FLOWS[3:])
