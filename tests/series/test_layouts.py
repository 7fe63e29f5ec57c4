"""Layouts that agencies and their tools write. Each holds the same quarter, or the same years."""

import calendar
import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

from reservoir_cli.errors import FaultError
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import Stamps, parse_stamp
from reservoir_cli.series.stamps import parse_column
from tests.series.files import DAYS, QUARTER, RATES, daily, define, notices, read, workbook

DAY = datetime.timedelta(1)
ENDS = [datetime.date(2001, 1, 31), datetime.date(2001, 2, 28), datetime.date(2001, 3, 31)]


def monthly(form, heading="date,flow"):
    rows = (form.format(a=e.replace(day=1), z=e, n=e + DAY, q=e.month) for e in ENDS)
    return "\n".join([heading, *rows])


def by_day(filler=""):
    cells = [[str(e.month)] * e.day + [filler] * (31 - e.day) for e in ENDS]
    return "".join(f"2001,{k + 1}," + ",".join(row) + "\n" for k, row in enumerate(cells))


def hourly(form, hours):
    rows = (form.format(d=d, h=h, q=d.month) for d in DAYS for h in hours)
    return "date,hour,flow\n" + "\n".join(rows)


def dekads(form):
    rows = (form.format(m=m, k=k + 1, day=10 * k + 1) for m in (1, 2, 3) for k in range(3))
    return "\n".join(rows)


NUMBERED = ",".join(map(str, range(1, 32)))
QUARTERS = {
    "24:00 closes a month": monthly("{z:%d%b%Y} 24:00,{q}"),
    "2400 before a comma": monthly("{z:%d%b%Y} 2400,{q}"),
    "24:00 closes a day": daily("{d:%m-%d-%Y} 24:00\t{q}", ""),
    "hours 1 to 24": hourly("{d},{h},{q}", range(1, 25)),
    "hours 0 to 23": hourly("{d},{h},{q}", range(24)),
    "a heading that says ending": monthly("{n} 00:00,{q}", "Period ending,flow"),
    "an end before a start": monthly("{n},{a},{q}", "End,Start,flow"),
    "a span in one cell": monthly("{a:%Y.%m.%d} 00:00-{n:%Y.%m.%d} 00:00;{q}", ""),
    "local midnights in UTC": "time,flow\n2000-12-31T14:00Z,1\n2001-01-31T14:00Z,2\n"
    "2001-02-28T14:00Z,3",
    "a date that never changes": daily("1977-09-15,{d},{q}", "opened,date,flow"),
    "a date in the preamble": daily(
        "{d:%d.%m.%Y} 00:00:00;{q},0", "Gauge zero:\n from;height\n 01.01.1990;140,5\nValues:"
    ),
    "a time after a slash": daily("{d:%Y%m%d}/1200 {q}.0", ""),
    "a time before the date": daily("00:00:00 {d:%d/%m/%Y},{q}"),
    "a no-break space": daily("{d:%d%b%Y}\xa012:00,{q}"),
    "short headings": daily("{d:%Y %m %d} {q}.0", "YR MNTH DY Q"),
    "an unknown heading": daily("{d:%Y %m %d} {q}.0", "YEAR MAAND XX Q"),
    "years with a thousands' mark": daily("2.001;{d.month};{d.day};{q}", "year;month;day;flow"),
    "as NumPy saves it": daily("{d.year:e} {d.month:e} {d.day:e} {q:e}", ""),
    "YYYYDDD": daily("{d:%Y%j},{q}"),
    "YYMMDD": daily("{d:%y%m%d},{q}"),
    "DDMMYYYY": daily("{d:%d%m%Y},{q}"),
    "MMDDYYYY": daily("{d:%m%d%Y},{q}"),
    "YYYY.MM": monthly("{a:%Y.%m},{q}"),
    "years with a fraction": "time,flow\n2001.042,1\n2001.125,2\n2001.208,3",
    "serials without a heading": "".join(f"{36892 + k},{q}\n" for k, q in enumerate(RATES)),
    "dekads by number": "year,month,dekad,flow\n" + dekads("2001,{m},{k},{m}"),
    "dekads by date": dekads("2001-{m:02}-{day:02},{m}"),
    "dekads by label": dekads("2001-{m:02}-D{k},{m}"),
    "month by day": f"year,month,{NUMBERED}\n" + by_day(),
    "month by day without headings": by_day("-999"),
    "a yearbook": "2001\nDay,"
    + ",".join(calendar.month_abbr[1:])
    + "".join(f"\n{d},1,{'2' * (d < 29)},3" + "," * 9 for d in range(1, 32)),
    "dates along a row": "date,{}\nflow,{}".format(*(",".join(map(str, r)) for r in (DAYS, RATES))),
    "a line break in the first row": daily("{d},{q},", "date,flow,remark").replace(
        "01,1,", '01,1,"new\ngauge"', 1
    ),
    "three decimals below comments": daily("{d:%d.%m.%Y};--:--;{q}.000", "# Data\nDay;hh:mm;Value"),
    "three decimals beside ISO dates": daily("{d};{q}.000", "date;flow"),
    "days and months that a spreadsheet swapped": "".join(
        f"{d:%Y-%d-%m},{d.month}\n" if d.day < 13 else f"{d:%d/%m/%Y},{d.month}\n" for d in DAYS
    ),
    "flags on values": daily().replace("05,1", "05,1 E").replace("06,2", "06,2*"),
    "a total below each year": monthly("2001,{a:%b},{q}", "year,month,flow") + "\n2001,Total,6",
}


@pytest.mark.parametrize("layout", QUARTERS)
def test_a_quarter_in_any_layout(tmp_path, layout):
    first, flows = read(tmp_path, QUARTERS[layout], unit="m3/s", range=[None, "2001-03"])
    assert (first, flows) == QUARTER


ROWS = [list(range(1, 13)), list(range(13, 25))]


def by_month(names, form="{year},{cells}", separator=","):
    rows = (
        form.format(year=2001 + k, cells=separator.join(map(str, r))) for k, r in enumerate(ROWS)
    )
    return "\n".join([f"year,{names.replace(' ', ',')}"] * bool(names) + list(rows))


def merge_years(book):
    book.active.merge_cells("A2:A13")
    book.active.merge_cells("A14:A25")


SERIALS = [(datetime.date(2001 + k // 12, k % 12 + 1, 1) - DAYS[0]).days for k in range(24)]
YEARS = {
    "a station, a year and twelve values": by_month("", "  7 {year} {cells}", " "),
    "Polish months": by_month("sty lut mar kwi maj cze lip sie wrz paź lis gru"),
    "Turkish months": by_month("Ocak Şubat Mart Nisan Mayıs Haz Tem Ağustos Eylül Ekim Kas Aralık"),
    "Russian months": by_month("янв фев мар апр май июн июл авг сен окт ноя дек"),
    "a row of means": by_month(" ".join(calendar.month_abbr[1:])) + "\n2001-2010" + ",5" * 12,
    "Roman months": by_month("I II III IV V VI VII VIII IX X XI XII"),
    "year by dekad": "".join(
        f"{2001 + k} " + " ".join(f"{v / 2} {v / 4} {v / 4}" for v in row) + "\n"
        for k, row in enumerate(ROWS)
    ),
    "merged years": workbook(
        [["year", "month", "flow"], *([2001 + k // 12, k % 12 + 1, k + 1] for k in range(24))],
        merge_years,
    ),
    "days counted from 1904": workbook(
        [["date", "flow"], *([35430 + day, k + 1] for k, day in enumerate(SERIALS))],
        lambda book: setattr(book, "epoch", CALENDAR_MAC_1904),
    ),
}


@pytest.mark.parametrize("layout", YEARS)
def test_two_years_in_any_layout(tmp_path, layout):
    assert read(tmp_path, YEARS[layout]) == ("2001-01-01", approx(list(range(1, 25))))


def test_usgs_water_years_start_in_october(tmp_path):
    text = "# USGS\nWater year\tflow\n2001\t5\n2002\t6\n2003\t7\n"
    assert read(tmp_path, text, "year") == ("2000-10-01", [5, 6, 7])


def test_a_week_ending_on_a_day_holds_that_day(tmp_path):
    text = "Week ending,flow\n" + "".join(f"{day},5\n" for day in DAYS[6::7])
    assert read(tmp_path, text, "week") == ("2001-01-01", [5] * 12)


@pytest.mark.parametrize(("unit", "months"), [("hm3", [30, 30]), ("m3/s", [2.6784, 2.4192])])
def test_360_days_keep_each_month_s_volume_or_its_rate(tmp_path, unit, months):
    text = "".join(f"2001-{m:02}-{d:02},1\n" for m in (1, 2) for d in range(1, 31))
    assert read(tmp_path, text, unit=unit) == ("2001-01-01", approx(months))
    assert "360 days" in notices(tmp_path, text, unit=unit)


def test_years_without_leap_days(tmp_path):
    days = np.arange("2000-01-01", "2005-01-01", dtype="M8[D]").astype(str)
    text = "".join(f"{day},1\n" for day in days if not day.endswith("02-29"))
    assert read(tmp_path, text, "year") == ("2000-01-01", [365] * 5)


def test_tables_side_by_side_keep_their_own_dates(tmp_path):
    rows = (f"{d - 365 * DAY if k < 31 else ''},{7 if k < 31 else ''},{d},{d.month}"
            for k, d in enumerate(DAYS))  # fmt: skip
    text = "date,old,date,new\n" + "\n".join(rows)
    assert read(tmp_path, text, columns={"lake": "new"}, unit="m3/s") == QUARTER
    assert read(tmp_path, text, "day", columns={"lake": "old"}) == ("2000-01-02", [7] * 31)
    with pytest.raises(FaultError, match="beside different columns of dates"):
        define(tmp_path, text, columns={"lake": ["old", "new"]})


def test_a_later_station_is_read_under_its_own_headings(tmp_path):
    text = daily("1\t{d}\t7\t8", "site_no\tdatetime\tflow\tstage")
    text += daily("2\t{d}\t9\t{q}", "site_no\tdatetime\tstage\tflow")
    keys = {"columns": {"lake": "flow"}, "unit": "m3/s"}
    assert read(tmp_path, text, where={"site_no": "2"}, **keys) == QUARTER
    assert read(tmp_path, text, where={"site_no": "1"}, **keys)[1][0] == approx(7 * 2.6784)


def test_sheets_that_follow_each_other_are_joined(tmp_path):
    def sheets(*units):
        def fill(book):
            for month, unit in zip((3, 1, 2), units, strict=True):
                sheet = book.create_sheet(f"m{month}")
                for row in [["date", f"flow ({unit})"], *([d, month] for d in DAYS)]:
                    if row[0] == "date" or row[0].month == month:
                        sheet.append(row)

        return workbook([], fill)

    assert read(tmp_path, sheets("m3/s", "m3/s", "m3/s")) == QUARTER
    with pytest.raises(FaultError, match="several sheets would do"):
        read(tmp_path, sheets("m3/s", "cfs", "m3/s"))


def test_a_blank_in_columns_of_fixed_width(tmp_path):
    text = daily("{d}  1.25  {q:5}", "date stage flow").replace("04  1.25", "04      ")
    assert read(tmp_path, text, columns={"lake": "flow"}, unit="m3/s") == QUARTER


def test_tables_side_by_side_with_the_same_dates_are_one(tmp_path):
    text = daily("{d},0,{d},{q}", "date,a,date,b")
    assert read(tmp_path, text, columns={"lake": ["a", "b"]}, unit="m3/s") == QUARTER


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("Průtok", "cp1250"), ("入库流量", "gbk"), ("Şırnak", "cp1254"), ("Ζυγός", "cp1253")],
)
def test_a_named_heading_settles_the_code_page(tmp_path, heading, encoding):
    content = daily("{d};9;{q}", f"date;other;{heading}").encode(encoding)
    assert read(tmp_path, content, columns={"lake": heading}, unit="m3/s") == QUARTER


def test_a_cell_too_large_for_its_format_is_refused(tmp_path):
    def as_duration(book):
        book.active["B2"].number_format = "[h]:mm:ss"

    with pytest.raises(FaultError, match="formatted as a date or a duration"):
        read(tmp_path, workbook([["date", "flow"], [DAYS[0], 1e15]], as_duration))


@given(
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d%b%y", "%Y%m%d", "%m/%d/%y"]),
    st.sampled_from(["", " %H:%M", "T%H:%M:%S.000Z", "T%H:%M:%S-03:30", " %H:%M+1000", " 24:00"]),
    st.datetimes(datetime.datetime(1400, 1, 1), datetime.datetime(2500, 1, 1)),
)
def test_a_column_of_dates_reads_as_its_cells_do(day, clock, start):
    cells = [f"{start + k * datetime.timedelta(hours=31):{day}{clock}}" for k in range(250)]
    cells[77] = "none"
    fast, slow = parse_column(cells), Stamps.of([parse_stamp(cell) for cell in cells])
    assert np.array_equal(fast.orders, slow.orders)
    assert np.array_equal(fast.numbers, slow.numbers)


@given(
    st.lists(st.text("0123456789.,-e", max_size=5), min_size=1, max_size=4), st.sampled_from(".,")
)
def test_a_column_of_numbers_reads_as_its_cells_do(cells, decimal):
    values, odd = numbers.parse_all(cells, decimal)
    slow = [numbers.parse(cell, decimal) for cell in cells]
    assert np.array_equal(values, np.array(slow, float), equal_nan=True)
    assert odd == {cell for cell, value in zip(cells, slow, strict=True) if value is None}
