"""Workbooks, Parquet and NetCDF hold the trace, in the units that were asked for."""

import csv
import datetime
import io
import json

import numpy as np
import openpyxl
import pytest
from pytest import approx

from reservoir_cli.reporting import workbooks
from tests.helpers import reso

NAME = "=1+1"
# 2 m3/s come in and 1 m3/s is supplied, so a day stores 0.0864 hm3. 1 m holds 10 hm3.
DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
STORAGE = 10 + 0.0864 * np.cumsum(DAYS)
LAKE = {
    "name": NAME,
    "units": {"volume": "hm3"},
    "time": {"step": "month", "horizon": "cyclic"},
    "reservoirs": {
        "lake": {"capacity": 100, "initial": 10, "curve": {"storage": [0, 100], "level": [50, 60]}}
    },
    "demands": {NAME: {"from": "lake", "amount": "1 m3/s"}},
    "inflows": {"start": "2004-01-01", "unit": "m3/s", "values": {"lake": [2] * 12}},
}


def solved(here, name="sop.h5", **changes):
    (here / "lake.yaml").write_text(json.dumps(LAKE | changes))
    assert reso("solve", "lake.yaml", "-m", "sop", "-o", name).code == 0
    return name


def columns(sheet):
    return {heading: list(cells) for heading, *cells in sheet.iter_cols(values_only=True)}


def printed(*words):
    return list(csv.DictReader(io.StringIO(reso("export", *words).out)))


def test_a_workbook_has_a_summary_a_trace_by_date_and_the_policy(here):
    assert reso("export", solved(here), "-o", "a.xlsx", "--unit", "m3/s").code == 0
    book = openpyxl.load_workbook("a.xlsx")
    assert book.sheetnames == ["Summary", "Trace", "Policy"]
    trace = columns(book["Trace"])
    assert trace["date"] == [datetime.datetime(2004, month, 1) for month in range(1, 13)]
    assert trace["inflow: lake (m3/s)"] == approx([2] * 12)
    assert trace["storage: lake (hm3)"] == approx(STORAGE)
    assert trace["level: lake (m)"] == approx(50 + STORAGE / 10)
    assert max(columns(book["Policy"])["level: lake (m)"]) == 60
    summary = {row[0]: row[1:] for row in book["Summary"].iter_rows(values_only=True)}
    assert summary["end storage"][:2] == (approx(41.6224), "hm3")
    assert summary["reservoir"][0] == "inflow (hm3)"
    assert summary[NAME][:3] == (1, 1, 1)
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == set("snd")


def test_a_comparison_has_sheets_for_each_result(here):
    assert reso("compare", solved(here), solved(here, "b.h5"), "-o", "c.xlsx").code == 0
    book = openpyxl.load_workbook("c.xlsx")
    assert book.sheetnames[:3] == ["Summary", "Trace 1 sop", "Policy 1 sop"]
    assert columns(book["Trace 2 sop"])["storage: lake (hm3)"] == approx(STORAGE)
    assert book["Summary"]["A1"].data_type == "s"


def test_a_workbook_that_the_user_has_saved_is_left_alone(here):
    assert [reso("export", solved(here), "-o", "a.xlsx").code for _ in range(2)] == [0, 0]
    openpyxl.Workbook().save("a.xlsx")
    before = (here / "a.xlsx").read_bytes()
    assert "choose another name" in reso("export", "sop.h5", "-o", "a.xlsx").err
    assert (here / "a.xlsx").read_bytes() == before


def test_a_sheet_that_is_cut_short_says_so(here, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_ROWS", 5)
    assert "only the first 5 rows" in reso("export", solved(here), "-o", "a.xlsx").err
    book = openpyxl.load_workbook("a.xlsx")
    assert book["Trace"].max_row == 6
    assert any("only the first" in str(row[0].value) for row in book["Summary"].rows)


def test_csv_in_other_units(here):
    february = printed(solved(here), "--unit", "cfs", "--unit", "ft,ML")[1]
    assert float(february["inflow: lake (cfs)"]) == approx(2 / 0.3048**3)
    assert float(february["storage: lake (ML)"]) == approx(15_184)
    assert float(february["level: lake (ft)"]) == approx(51.5184 / 0.3048)


def test_each_window_of_a_record_has_its_own_dates_and_lengths(here):
    inflows = LAKE["inflows"] | {"start": "2003-01-01", "values": {"lake": [2] * 24}}
    rows = printed(
        solved(here, time={"step": "month", "periods": 3}, inflows=inflows), "--unit=cms"
    )
    assert [row["date"] for row in rows[1::3]] == ["2003-02-01", "2004-02-01"]
    assert [float(row["inflow: lake (cms)"]) for row in rows] == approx([2] * 6)


def test_parquet(here):
    parquet = pytest.importorskip("pyarrow.parquet")
    reso("export", solved(here), "-o", "a.parquet")
    table = parquet.read_table("a.parquet").to_pydict()
    assert table["date"][1] == datetime.date(2004, 2, 1)
    assert table["inflow: lake (hm3)"] == approx(0.1728 * DAYS)
    reso("compare", "sop.h5", solved(here, "b.h5"), "-o", "c.parquet", "--unit", "m3/s")
    table = parquet.read_table("c.parquet").to_pydict()
    assert set(table["result"]) == {"sop.h5", "b.h5"}
    assert table[f"supply: {NAME} (m3/s)"] == approx([1] * 24)


def test_netcdf_opens_in_xarray_and_reads_back(here):
    pytest.importorskip("netCDF4")
    xarray = pytest.importorskip("xarray")
    reso("export", solved(here), "-o", "a.nc", "--unit", "m3/s")
    with xarray.open_dataset("a.nc") as data:
        assert data.level.sel(reservoir="lake", time="2004-02-01").item() == approx(51.5184)
        assert (data.inflow.units, data.demand.item()) == ("m3/s", NAME)
    assert reso("inflows", "a.nc", "--csv").out.splitlines()[2] == "2004-02-01,5.0112"
    reso("compare", "sop.h5", solved(here, "b.h5"), "-o", "c.nc")
    with xarray.open_dataset("c.nc", group="b") as data:
        assert data.storage.values.ravel() == approx(STORAGE)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--format xlsx", "is no text; name a file"),
        ("--format parquet -o sop.h5", "no name for a file of parquet"),
        ("--what policy -o a.nc", "holds only the trace"),
        ("--unit MWh", "give a rate"),
        ("--scenario 2 -o a.xlsx", "must be from 1 to 1"),
    ],
)
def test_what_cannot_be_exported_leaves_no_file(here, words, message):
    ran = reso("export", solved(here), *words.split())
    assert (ran.code, message in ran.err) == (2, True)
    assert {file.name for file in here.iterdir()} == {"lake.yaml", "sop.h5"}
