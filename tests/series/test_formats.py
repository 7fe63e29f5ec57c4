"""The same quarter in each format that is read, and a way out of each that is not."""

import bz2
import datetime
import gzip
import json
import lzma
import sys

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError, InputError
from tests.series import files
from tests.series.files import DAYS, QUARTER, RATES, daily, netcdf, parquet, read, zipped

TEXT = daily().encode()
DATES = [str(day) for day in DAYS]
FLOW = (["time"], np.array(RATES, float), {"units": "m3 s-1"})


def clock(values, units="days since 2001-01-01", **attributes):
    return ["time"], values, {"units": units, **attributes}


FORMATS = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped({"README.txt": "1 2", "__MACOSX/._q.csv": "", "data/q.csv": TEXT}),
    "a workbook in a zip": lambda: zipped(
        {"q.xlsx": files.workbook([["date", "flow (m3/s)"], *zip(DAYS, RATES, strict=True)])}
    ),
    "NetCDF 4": lambda: netcdf({"time": clock(range(90)), "q": FLOW}),
    "NetCDF 3, packed": lambda: gzip.compress(
        netcdf({"time": clock(range(90)), "q": FLOW}, "NETCDF3_CLASSIC")
    ),
    "NetCDF in hours": lambda: netcdf(
        {"time": clock(range(36, 2196, 24), "hours since 2000-12-31 00:00 +10:00"), "q": FLOW}
    ),
    "NetCDF stamped at the end of its bounds": lambda: netcdf(
        {
            "time": clock([31, 59, 90], bounds="edges"),
            "edges": (["time", "two"], [[0, 31], [31, 59], [59, 90]], {}),
            "q": (["time"], [1, 2, 3], {"units": "m3/s"}),
        }
    ),
    "NetCDF of the day before": lambda: netcdf(
        {
            "valid_time": clock(range(1, 91)),
            "q": (
                *FLOW[:2],
                {"units": "m**3 s**-1", "long_name": "Discharge in the last 24 hours"},
            ),
        }
    ),
    "NetCDF of 360 days": lambda: netcdf(
        {
            "time": clock(range(90), calendar="360_day"),
            "q": (["time"], np.repeat([1, 2, 3], 30), {"units": "m3/s"}),
        }
    ),
    "Parquet": lambda: parquet({"flow_m3s": np.array(RATES, "f4"), "day": DAYS}),
    "Parquet with a time zone": lambda: zoned_parquet(),
    "HEC-DSS 6": files.dss_6,
    "USGS JSON": files.usgs_json,
    "WaterML 1": files.waterml_1,
    "WaterML 2": files.waterml_2,
    "FEWS PI": files.fews,
    "JSON records": lambda: json.dumps(
        [{"flow": q, "unit": "m3/s", "date": d} for d, q in zip(DATES, RATES, strict=True)]
    ),
    "JSON columns": lambda: json.dumps({"units": "m³/s", "daily": {"time": DATES, "flow": RATES}}),
    "JSON by date": lambda: json.dumps({"flow_m3s": dict(zip(DATES, RATES, strict=True))}),
    "JSON in turn": lambda: json.dumps(
        {"units": "m3/s", "data": [v for pair in zip(DATES, RATES, strict=True) for v in pair]}
    ),
}


def zoned_parquet():
    arrow = pytest.importorskip("pyarrow")
    utc = np.array(DAYS, "M8[s]") - np.timedelta64(10, "h")
    return parquet({"flow_m3s": RATES, "time": arrow.array(utc, arrow.timestamp("s", "+10:00"))})


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_is_told_by_its_content(tmp_path, form):
    assert read(tmp_path, FORMATS[form](), name="download") == QUARTER


def test_hec_dss_7_is_read_and_left_as_it_was(tmp_path):
    library = pytest.importorskip("hecdss")
    library.HecDss.set_global_debug_level(0)
    ends = [datetime.datetime(2001, 1, 2) + datetime.timedelta(k) for k in range(90)]
    with library.HecDss(str(tmp_path / "q.dss")) as file:
        series = library.RegularTimeSeries.create(
            RATES, times=ends, units="CMS", data_type="PER-AVER", path="/R/DAM/FLOW//1Day/OBS/"
        )
        file.put(series)
    before = (tmp_path / "q.dss").read_bytes()
    assert read(tmp_path, None, name="q.dss") == QUARTER
    assert (tmp_path / "q.dss").read_bytes() == before


def test_a_station_is_picked_and_brings_its_area(tmp_path):
    content = files.stations_netcdf()
    assert read(tmp_path, content, columns={"lake": "south"}) == QUARTER
    assert read(tmp_path, content, where={"id": "south"}) == QUARTER
    with pytest.raises(FaultError, match="north/streamflow, south/streamflow"):
        read(tmp_path, content)


def test_ragged_stations(tmp_path):
    content = netcdf(
        {
            "id": (["station"], [11, 12], {"cf_role": "timeseries_id"}),
            "size": (["station"], [2, 90], {"sample_dimension": "row"}),
            "time": (["row"], [5, 6, *range(90)], {"units": "days since 2001-01-01"}),
            "q": (["row"], [9, 9, *RATES], {"units": "m3/s"}),
        }
    )
    assert read(tmp_path, content, columns={"lake": 12}) == QUARTER


def test_a_service_s_own_mark_is_a_gap(tmp_path):
    content = files.usgs_json([1, -7777, *RATES[2:]])
    with pytest.raises(FaultError, match="no value for 2001-01-02"):
        read(tmp_path, content)


def test_a_member_is_picked(tmp_path):
    content = zipped({"a.csv": daily("{d},9"), "b.csv": TEXT})
    assert read(tmp_path, content, member="b.csv") == QUARTER
    assert read(tmp_path, content, member="a.csv")[1][0] == approx(9 * 2.6784)


def grid():
    flow = (["time", "lat", "lon"], np.ones((3, 2, 2)), {})
    return netcdf({"time": clock(range(3)), "q": flow})


UNREAD = {
    "a PDF document.*download the data as CSV": lambda: b"%PDF-1.7\n1 0 obj",
    "an SQLite database.*sqlite3": lambda: b"SQLite format 3\0" + bytes(50),
    "a MATLAB file.*writetable": lambda: b"MATLAB 5.0 MAT-file" + bytes(50),
    "a GRIB file": lambda: b"GRIB\0\0\0\2" + bytes(50),
    "git lfs pull": lambda: b"version https://git-lfs.github.com/spec/v1\nsize 5\n",
    "is a web page": lambda: b"<!DOCTYPE html><p>Error 404",
    "on a grid.*save one cell": grid,
    "holds several files; set member": lambda: zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "damaged or incomplete archive": lambda: gzip.compress(TEXT)[:-30],
    "packed deeper than the limit of 3": lambda: gzip.compress(
        gzip.compress(gzip.compress(gzip.compress(TEXT)))
    ),
    "csv:1: cannot be read as JSON": lambda: "```json\n" + files.usgs_json() + "\n```",
    "defines entities": lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "nested deeper than the limit of 100": lambda: b"<a>" * 1000,
    "nested too deeply": lambda: b"[" * 100_000,
}


@pytest.mark.parametrize("words", UNREAD)
def test_what_is_not_read_is_named(tmp_path, words):
    with pytest.raises(FaultError, match=words):
        read(tmp_path, UNREAD[words]())


@pytest.mark.parametrize(
    ("module", "content"),
    [("netCDF4", b"CDF\1"), ("pyarrow", b"PAR1\0"), ("hecdss", b"ZDSS" + bytes(12) + b"7")],
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module}"):
        read(tmp_path, content)
