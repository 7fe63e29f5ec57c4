"""The same forecasts in every layout give the same archive."""

import gzip

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import definition

ISSUED = np.array(["2020-01-13", "2020-01-14"], "M8[D]")
FLOW = 5 + np.arange(2 * 3 * 4, dtype=float).reshape(2, 3, 4) / 4  # issues, members, leads
CELLS = [(i, m, k) for i in range(2) for m in range(3) for k in range(4)]


def valid(i, k):
    return ISSUED[i] + k + 1


def defined(folder, step="day", sites="a", **keys):
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": step},
        "reservoirs": {name: {"capacity": 9} for name in "ab"},
        "inflows": {
            "model": "record",
            "start": "2020-01-01",
            "values": {name: [8 * {"day": 1, "week": 7}[step]] * 60 for name in "ab"},
            "ensemble": {name: {"file": "f.csv"} | keys for name in sites},
        },
    }
    return definition(spec, folder)


def archive(folder, text=None, **keys):
    if text is not None:
        (folder / "f.csv").write_text(text)
    return defined(folder, **keys).problem.inflows.ensemble


def table(heading, rows, separator=","):
    return "\n".join([heading, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def wide(heading="issued,valid,m1,m2,m3", flow=FLOW):
    rows = ([ISSUED[i], valid(i, k), *flow[i, :, k]] for i in range(2) for k in range(4))
    return table(heading, rows)


def german(day):
    return day.item().strftime("%d.%m.%Y")


LAYOUTS = {
    "wide": wide(),
    "odd names": wide("Datum A,Datum B,1961,1962,1963"),
    "a title": "Forecasts for the dam\n\n" + wide(),
    "long": table(
        "Issue Date,Valid Time,Member,flow",
        ([ISSUED[i], valid(i, k), f"e{m}", FLOW[i, m, k]] for i, m, k in CELLS),
    ),
    "leads": table(
        "date,lead_hours,member,flow",
        ([ISSUED[i], 24 * (k + 1), m, FLOW[i, m, k]] for i, m, k in CELLS),
    ),
    "a column for each lead": table(
        "issued,member,1,2,3,4", ([ISSUED[i], m, *FLOW[i, m]] for i in range(2) for m in range(3))
    ),
    "sites in rows": table(
        "site,issued,valid,member,value",
        (
            [s, ISSUED[i], valid(i, k), m, FLOW[i, m, k] + (s == "z")]
            for s in "zA"
            for i, m, k in CELLS
        ),
    ),
    "observations beside": table(
        "issued,valid,obs,m1,m2,m3,mean",
        ([ISSUED[i], valid(i, k), 99, *FLOW[i, :, k], 7] for i in range(2) for k in range(4)),
    ),
    **{
        f"a column {name} beside": table(
            f"issued,valid,{name},control,m1,m2",
            ([ISSUED[i], valid(i, k), 99, *FLOW[i, :, k]] for i in range(2) for k in range(4)),
        )
        for name in ("A", "a level", "id", "p90", "Observed flow (m3/s)", "lat")
    },
    "a column for each date": table(
        "issued,member," + ",".join(str(valid(0, k)) for k in range(5)),
        (
            [ISSUED[i], m, *[""] * i, *FLOW[i, m], *[""] * (1 - i)]
            for i in range(2)
            for m in range(3)
        ),
    ),
    "leads with a unit": table(
        "issued,member," + ",".join(f"Day {k} (m3/s)" for k in range(1, 5)),
        ([ISSUED[i], m, *FLOW[i, m] / 0.0864] for i in range(2) for m in range(3)),
    ),
    "the flow first": table(
        "flow,member,valid,issued",
        ([FLOW[i, m, k], m, valid(i, k), ISSUED[i]] for i, m, k in CELLS),
    ),
    "the date of issue once": table(
        "issued,valid,m1,m2,m3",
        (["" if k else ISSUED[i], valid(i, k), *FLOW[i, :, k]] for i in range(2) for k in range(4)),
    ),
    "a spreadsheet's numbers for dates": table(
        "issued,valid,m1,m2,m3",
        ([43843 + i, 43844 + i + k, *FLOW[i, :, k]] for i in range(2) for k in range(4)),
    ),
    "a padded title": "Flows in m3/s,,,,\n" + wide(flow=FLOW / 0.0864),
    "german": table(
        "issued;valid;m1;m2;m3",
        (
            [
                german(ISSUED[i]),
                german(valid(i, k)),
                *(f"{q:.2f}".replace(".", ",") for q in FLOW[i, :, k]),
            ]
            for i in range(2)
            for k in range(4)
        ),
        ";",
    ),
    "a stated unit": "# Flows in m3/s\n" + wide(flow=FLOW / 0.0864),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    found = archive(tmp_path, LAYOUTS[layout])
    assert (found.issued == ISSUED).all() and found.starts[1, 0] == valid(1, 0)
    assert found.flow[..., 0] == approx(FLOW)


def test_hourly_members_in_a_file_for_each_issue(tmp_path):
    for i, day in enumerate(ISSUED):
        hours = day.astype("M8[h]") + np.arange(12, 12 + 24 * 5)
        rates = np.repeat(np.pad(FLOW[i], ((0, 0), (1, 1)), "edge"), 24, axis=1)[:, 12:132] / 0.0864
        rates = rates * np.where(np.arange(120) % 2, 0.5, 1.5)
        rows = (
            [f"{h}:00".replace("T", " "), *q, 1, 1] for h, q in zip(hours, rates.T, strict=True)
        )
        text = table("GMT,FOLC1,FOLC1,FOLC1,ORDC1,ORDC1\n,QINE,QINE,QINE,QINE,QINE", rows)
        (tmp_path / f"{str(day).replace('-', '')}12_hefs.csv.gz").write_bytes(
            gzip.compress(text.encode())
        )
    found = archive(tmp_path, file="*_hefs.csv.gz", unit="m3/s", column="FOLC1")
    # The half days at either end are dropped.
    assert (found.issued == ISSUED).all() and found.flow[..., 0] == approx(FLOW)
    with pytest.raises(FaultError, match="set column to one of folc"):
        archive(tmp_path, file="*_hefs.csv.gz", unit="m3/s")


def test_rows_may_grow_longer_and_keep_their_time_zone(tmp_path):
    hours = [0, 6, 12, 18, 24, 48, 72, 96, 120]
    times = [f"{np.datetime64('2020-01-14T00') + h}:00-08:00" for h in hours]
    rows = (
        ["2020-01-13", t, q] for t, q in zip(times, [100, 300, 0, 0, 1, 2, 3, 4, 5], strict=True)
    )
    found = archive(tmp_path, table("issued,valid,m1", rows), unit="m3/s")
    assert found.flow[0, 0, :, 0] / 0.0864 == approx([100, 1, 2, 3, 4, 5])


def test_a_gap_loses_neither_the_flood_nor_the_later_days(tmp_path):
    rows = [[1, 3, 90], [2, 4, ""], ["", "", ""], [4, 6, 8], [1, 1, 1]]
    text = table("valid,m1,m2,m3", ([valid(0, k), *row] for k, row in enumerate(rows)))
    (tmp_path / "f.csv").write_text("# Issued on 13 January 2020\n" + text)
    found = defined(tmp_path)
    own = found.problem.inflows.ensemble
    assert own.issued.tolist() == ISSUED[:1].tolist()
    assert own.flow[0, ..., 0].tolist() == [[1, 2, 3, 4, 1], [3, 4, 5, 6, 1], [90, 3, 4, 8, 1]]
    assert any("2020-01-13 has gaps" in notice for notice in found.notices)


def test_today_is_taken_from_yesterday_s_issue(tmp_path):
    members = archive(tmp_path, wide()).members(1, ISSUED[1], 13, np.full((365, 2), 8.0))
    assert members[:, 0, 0] == approx(FLOW[0, :, 0])


def test_days_are_summed_to_weeks(tmp_path):
    rows = (["2020-01-08", np.datetime64("2020-01-08") + k, 8, 9 + k] for k in range(17))
    found = archive(tmp_path, table("issued,valid,m1,m2", rows), step="week")
    assert found.starts.astype(str).tolist() == [["2020-01-08", "2020-01-15"]]
    assert found.flow[0, :, :, 0].tolist() == [[56, 56], [84, 133]]


def test_members_and_leads_may_vary(tmp_path):
    lines = wide().splitlines()[:-1]
    lines[5:] = [line.rpartition(",")[0] + "," for line in lines[5:]]
    found = archive(tmp_path, "\n".join(lines))
    assert [own.tolist() for own in found.sizes] == [[3, 2], [4, 3]]
    members = found.members(1, ISSUED[1], 13, np.full((365, 2), 8.0))
    # Today is not forecast, and the other site follows.
    assert members[:, 1:, 0] == approx(FLOW[1, :2, :3]) and members[..., 1] == approx(
        members[..., 0]
    )


def test_sites_are_joined_by_the_names_of_their_members(tmp_path):
    rows = [["a", ISSUED[i], valid(i, k), m, FLOW[i, m, k]] for i, m, k in CELLS]
    rows += [["b", *row[1:4], row[4] + 1] for row in rows[::-1]]
    found = archive(tmp_path, table("site,issued,valid,member,flow", rows), sites="ab")
    assert found.flow[..., 1] == approx(found.flow[..., 0] + 1)


@pytest.mark.parametrize(
    "names", [("time", "step", "number"), ("reference_time", "lead_time", "member")]
)
def test_netcdf(tmp_path, names):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    flow = np.stack([FLOW + 50, FLOW]).transpose(3, 0, 2, 1) / 0.0864
    leads = np.arange(1, 5).astype("m8[D]").astype("m8[ns]")
    coordinates = {names[0]: ISSUED.astype("M8[ns]"), names[1]: leads, "station": ["z", "a"]}
    dims = names[1], "station", names[2], names[0]
    data = xarray.Dataset({"dis": (dims, flow, {"units": "m3 s-1"})}, coordinates)
    data.to_netcdf(tmp_path / "f.nc")
    found = archive(tmp_path, file="f.nc")
    assert (found.issued == ISSUED).all() and found.flow[..., 0] == approx(FLOW)
    with pytest.raises(FaultError, match="has no site 'b' along station"):
        archive(tmp_path, file="f.nc", sites="ab")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (wide(), {"sites": "ab"}, "has no forecast for 'a'"),
        (wide("issued,valid,a pond_1,a pond_2,a pond_3"), {"sites": "ab"}, "no forecast for 'a'"),
        (wide("issued,valid,b_1,b_2,b_3"), {"column": "x"}, "no forecast for 'x'"),
        (wide("issued,valid,p10,p50,p90"), {}, "has no members, but only p10"),
        (
            "site,issued,valid,m1\nORDC1,2020-01-13,2020-01-14,1\n",
            {"column": "FOLC1"},
            "no site 'FOLC1'",
        ),
        (wide("valid,issued,m1,m2,m3"), {}, "all for earlier dates"),
        (wide(), {"issued": "made"}, "no column 'made'"),
        (wide().replace("2020-01-17", "soon", 1), {}, "'soon' is not a date"),
        (wide() + "2020-01-14,2020-01-18,1,1,1\n", {}, "two flows for 2020-01-18"),
        (wide().replace("5.25", "-1"), {}, "below zero"),
        ("# in m3/s\n" + wide(), {"unit": "cfs"}, "is in m3/s, as it states, and not in cfs"),
        ("date,m1,m2\n2020-01-14,1,2\n2020-01-15,1,2\n", {}, "does not say when it was issued"),
        (wide().partition("\n")[2], {}, "has no headings"),
        (wide(), {"gaps": "zero"}, "no use for forecasts"),
        (
            table("issued,valid,m1", (["2020-01-14", valid(1, k), 400] for k in range(12))),
            {},
            "50 times the record on average, so they are in another unit",
        ),
    ],
)
def test_faults(tmp_path, text, keys, message):
    with pytest.raises(FaultError, match=message):
        archive(tmp_path, text, **keys)
