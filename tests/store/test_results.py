"""The HDF5 file: whole, self-describing, and never trusted."""

import json
import sys

import h5py
import numpy as np
import pytest

import reservoir_cli as reso
from reservoir_cli.errors import InputError
from tests.networks import multipurpose


@pytest.fixture
def result(here):
    spec = json.loads(json.dumps(multipurpose(3, convex=False)).replace("r1", "Lake A/Upper"))
    (here / "p.yaml").write_text(json.dumps(spec | {"units": {"volume": "hm3"}}))
    return reso.solve("p.yaml", "full", options={"levels": 4}, output="r.h5")


def test_a_result_keeps_its_earlier_public_name(result):
    assert result.judged is result.evaluated


def test_settings_may_be_numpy_s_numbers_and_arrays(here):
    lake = {"time": {"periods": 2}, "reservoirs": {"lake": {"capacity": 1, "initial": 0}}}
    lake["inflows"] = {"model": "record", "values": {"lake": [0, 0]}}
    (here / "p.yaml").write_text(json.dumps(lake))
    for capacity, flows in ((np.float64(9), np.array([4.0, 7.0])), (np.int64(9), (4, np.int8(7)))):
        settings = {"reservoirs.lake.capacity": capacity, "inflows.values": {"lake": flows}}
        found = reso.solve(reso.load("p.yaml", settings), "sop")
        assert found.trace("storage").ravel().tolist() == [4, 9]


def test_names_are_data_and_never_paths(result):
    paths = []
    with h5py.File(result.path) as file:
        file.visit(paths.append)
        assert (file.attrs["format_version"], file.attrs["value"]) == (1, result.value)
    assert "Lake A/Upper" in result.trace("reservoir")
    assert not [path for path in paths if "Lake" in path]


def test_xarray_opens_traces_and_policy_with_named_dimensions(result):
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset(result.path, group="trace", engine="h5netcdf") as trace:
        assert trace.storage.dims == ("scenario", "period", "reservoir")
        assert trace.storage.units == "hm3"
        assert float((trace.total * trace.weight).sum()) == pytest.approx(result.value)
        assert trace.storage.sel(reservoir="Lake A/Upper").shape == (32, 3)
    with xarray.open_dataset(result.path, group="policy", engine="h5netcdf") as policy:
        assert policy.value.dims[:2] == ("season", "state")


@pytest.mark.skipif(sys.platform == "win32", reason="an open file is not replaced there")
def test_a_reader_keeps_the_old_file_whole_during_a_rerun(result):
    with h5py.File(result.path) as held:
        before = held["trace/storage"][()]
        again = reso.solve("p.yaml", "sop", output=result.path)
        assert np.array_equal(held["trace/storage"][()], before)
    assert not np.array_equal(again.trace("storage"), before)


def test_a_failed_run_leaves_the_old_file_and_no_draft(result, here, monkeypatch):
    before = result.path.read_bytes()
    monkeypatch.setattr("reservoir_cli.evaluation.metrics.Metrics.summary", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        reso.solve("p.yaml", "sop", output=result.path)
    assert result.path.read_bytes() == before
    assert sorted(file.name for file in here.iterdir()) == ["p.yaml", "r.h5"]


def replace(file, name, value):
    del file[name]
    file[name] = value


def external(file):
    del file["policy/value"]
    file["policy"].create_dataset("value", (4,), "u1", external=[("p.yaml", 0, 4)])


def virtual(file):
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource("other.h5", "data", (3,))
    del file["policy/value"]
    file["policy"].create_virtual_dataset("value", layout)


def vast(file):
    del file["policy/value"]
    file["policy"].create_dataset("value", (10**6, 10**6), float, chunks=True)


def names_a_file(file):
    text = file["problem/yaml"][()].decode()
    replace(
        file,
        "problem/yaml",
        text[: text.index("inflows:")] + "inflows: {model: record, file: p.yaml}",
    )


HARMS = {
    "no result of reso": lambda file: file.attrs.pop("format"),
    "has format 2.*upgrade reso": lambda file: file.attrs.modify("format_version", 2),
    "damaged.*summary": lambda file: file.pop("summary"),
    "damaged.*validation error": lambda file: replace(file, "summary", '{"value": "x"}'),
    "summary is a link": lambda file: replace(
        file, "summary", h5py.ExternalLink("other.h5", "/summary")
    ),
    "policy is a link": lambda file: replace(file, "policy", h5py.SoftLink("/trace")),
    "value lies in another file": external,
    "lies in another file, which is not opened": virtual,
    "claims far more data": vast,
    "numbers are not stored here": names_a_file,
    "damaged.*policy": lambda file: replace(file, "policy/value", np.zeros((1, 2, 3))),
}


@pytest.mark.parametrize("message", HARMS)
def test_a_foreign_or_altered_file_is_refused(result, message):
    with h5py.File(result.path, "r+") as file:
        HARMS[message](file)
    with pytest.raises(InputError, match=message):
        reso.simulate(result.path)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(result, kept):
    whole = result.path.read_bytes()
    result.path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(InputError, match=r"r\.h5"):
        reso.read_result(result.path)
