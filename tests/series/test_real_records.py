"""Agencies' files as they were downloaded. Each expected figure is worked from the file's own
text."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import problem

CFS, TAF = 0.3048**3 * 86_400 / 1e6, 1.23348183754752  # hm3 a day; hm3


def lake(shared, file, step, column=None, **keys):
    inflows = {"model": "record", "file": file, "columns": {"lake": column}, **keys}
    spec = {"units": {"volume": "hm3"}, "time": {"step": step}, "inflows": inflows}
    return problem(spec | {"reservoirs": {"lake": {"capacity": 0}}}, shared / "data")


FILL = {"gaps": "interpolate"}
CASES = [
    (
        "as-downloaded/usgs-rdb.csv",
        "day",
        None,
        {"unit": "cfs", **FILL},
        "1986-08-27",
        45 * CFS,
        18 * CFS,
    ),
    (
        "as-downloaded/cdec.csv",
        "day",
        "value",
        {"unit": "cfs", "range": [None, "2020-02-03"]},
        "2019-11-04",
        8280 * CFS,
        13253 * CFS,
    ),
    (
        "as-downloaded/australia-bom.csv",
        "day",
        None,
        {"unit": "ML/day"},
        "1963-07-05",
        0.127322,
        0.0161915,
    ),
    (
        "as-downloaded/bavaria-gkd.csv",
        "day",
        "Mittelwert",
        {"unit": "m³/s", **FILL},
        "1978-11-01",
        0.32 * 0.0864,
        0.26 * 0.0864,
    ),
    (
        "as-downloaded/brazil-year-by-month.csv",
        "month",
        None,
        {"range": [1931, 1932]},
        "1931-01-01",
        7409.65,
        8030.47,
    ),
    (
        "as-downloaded/colorado-natural-flows.xlsx",
        "month",
        "09072500",
        {"unit": "AF", "sheet": "TotalNaturalFlow", "negative": "clip"},
        "1905-10-01",
        66.982 * TAF,
        35.517 * TAF,
    ),
    (
        "california/rim-inflows-monthly-taf.csv",
        "month",
        "I_ALMNR",
        {"unit": "TAF"},
        "1921-10-01",
        27.14 * TAF,
        8.33 * TAF,
    ),
    (
        "california/shasta-oroville-daily-cfs.csv",
        "day",
        "SHA_FNF_CFS",
        {"unit": "cfs", **FILL},
        "1987-10-01",
        2420 * CFS,
        2738 * CFS,
    ),
    (
        "california/shasta-operations-daily.csv",
        "day",
        "SHA_INFLOW_CFS",
        {"unit": "cfs", "negative": "clip"},
        "2000-10-01",
        3262 * CFS,
        2317 * CFS,
    ),
    (
        "california/folsom-daily-taf.csv",
        "day",
        "inflow",
        {"unit": "TAF"},
        "1904-10-01",
        2.83636363159 * TAF,
        2.14413222779 * TAF,
    ),
    ("knezevo/inflow-train.csv", "month", None, {"start": 1951}, "1951-01-01", 1.409, 0),
    (
        "new-zealand/inflows.csv",
        "week",
        "Lake_Benmore",
        {"unit": "cumecs"},
        "1970-01-01",
        56.731 * 0.6048,
        33.55025 * 0.0864 * 8,
    ),
]


@pytest.mark.parametrize(
    ("file", "step", "column", "keys", "start", "first", "last"), CASES, ids=[c[0] for c in CASES]
)
def test_records(shared, file, step, column, keys, start, first, last):
    span = lake(shared, file, step, column, **keys).inflows.whole
    assert str(span.edges[0]) == start
    assert span.inflow[[0, -1], 0] == approx([first, last])


def test_a_year_of_na_is_named(shared):
    with pytest.raises(FaultError, match=r"csv:54: .*1983-01 to 1983-12"):
        lake(shared, "as-downloaded/brazil-year-by-month.csv", "month")


def test_gaps_outside_a_horizon_s_windows_do_no_harm(shared):
    inflows = {"model": "record", "file": "california/shasta-oroville-daily-cfs.csv", "unit": "cfs"}
    spec = {
        "units": {"volume": "TAF"},
        "time": {"step": "day", "periods": 30, "start": "1 April"},
        "reservoirs": {"shasta": {"capacity": 0}},
        "inflows": inflows | {"columns": {"shasta": "SHA_FNF_CFS"}},
    }
    aprils = problem(spec, shared / "data").inflows.training(0, 0)
    assert aprils.inflow.shape == (32, 30, 1)
    assert np.isfinite(aprils.inflow).all()


def test_curves_and_profiles_from_files(shared):
    curve = {
        "file": "california/shasta-curve.csv",
        "storage": "capacity",
        "level": "elevation",
        "area": "area",
    }
    almanor = {"file": "california/almanor-curve.csv", "storage": "Storage", "level": "Elevation"}
    limit = {
        "file": "new-zealand/reservoir_limits.csv",
        "column": "Lake_Ohau MAX_LEVEL",
        "unit": "GL",
    }
    spec = {
        "units": {"volume": "TAF", "level": "ft", "area": "1000 acres"},
        "time": {"step": "day", "start": "october"},
        "reservoirs": {
            "a": {"capacity": 4552, "curve": curve, "initial": "900 ft"},
            "b": {"capacity": 1000, "curve": almanor, "maximum": limit},
        },
        "demands": {"d": {"from": "a", "amount": {"file": "california/folsom-demand-taf.txt"}}},
        "inflows": {"model": "record", "values": {"a": 1}},
    }
    built = problem(spec, shared / "data")
    first, second = built.reservoirs
    assert (first.initial, first.area(1168), second.level(21.2)) == approx((1168, 12, 4430))
    assert second.high == approx(57.24521856 / TAF)
    assert built.demands[0].amount[[0, 364]] == approx([3.961348753659] * 2)


STATED = [
    ("usgs-rdb.csv", None, 45 * CFS),
    ("cdec.csv", None, 8280 * CFS),
    ("australia-bom.csv", None, 0.127322),
    ("bavaria-gkd.csv", "Mittelwert", 0.32 * 0.0864),
    ("usgs-daily.json", "01491000", 466 * CFS),
]


@pytest.mark.parametrize(("file", "column", "first"), STATED)
def test_the_unit_that_a_download_states(shared, file, column, first):
    span = lake(shared, f"as-downloaded/{file}", "day", column, **FILL).inflows.whole
    assert span.inflow[0, 0] == approx(first)


def test_one_river_as_a_flow_and_as_a_depth(shared):
    file = "as-downloaded/swiss-depths.csv"
    flow = lake(shared, file, "month", "Discharge (m3/s)").inflows.whole.inflow
    depth = lake(shared, file, "month", "Discharge (mm/d)", area=39.4).inflows.whole.inflow
    assert depth == approx(flow, rel=0.005)


def test_downloads_in_other_formats_agree_with_their_own_libraries(shared):
    folder = shared / "data" / "as-downloaded"
    name = "USGS:01646000:00060:00003"
    table = pytest.importorskip("pyarrow.parquet").read_table(folder / "usgs.parquet")
    found = lake(shared, "as-downloaded/usgs.parquet", "day", name).inflows.whole.inflow[:, 0]
    assert found == approx(table[name].to_numpy() * CFS)
    with pytest.importorskip("netCDF4").Dataset(folder / "caravan.nc") as root:
        depths = np.asarray(root["streamflow"][0] * root["area"][0] / 1000)
    found = lake(shared, "as-downloaded/caravan.nc", "day", "camels_01022500").inflows.whole
    assert found.inflow[:, 0] == approx(depths)
