"""Results that keep fewer traces, or none."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import reservoir_cli
from reservoir_cli import read_result
from tests.helpers import ROOT, reso
from tests.studies.test_fronts import SUPPLY

# More scenarios than one batch holds.
LAKE = """
name: lake
time: {step: month}
reservoirs: {lake: {capacity: 30, initial: 10}}
demands: {town: {from: lake, amount: 8}}
inflows: {model: par, sites: {lake: {mean: 9, cv: 0.5}}}
evaluation: {scenarios: 600, years: 40}
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    (folder / "lake.yaml").write_text(LAKE)
    for traces in ("all", 300, 3, "none"):
        reservoir_cli.solve(
            folder / "lake.yaml", "sop", output=folder / f"{traces}.h5", traces=traces
        )
    return folder


@pytest.fixture
def results(solved, here):
    shutil.copytree(solved, here, dirs_exist_ok=True)
    return here


@pytest.mark.parametrize(("name", "kept"), [("300", 300), ("3", 3), ("none", 0)])
def test_every_figure_is_that_of_all_scenarios(solved, name, kept):
    whole, thin = read_result(solved / "all.h5"), read_result(solved / f"{name}.h5")
    for field in ("value", "std_error", "scenarios", "metrics", "inflows_hash"):
        assert getattr(thin.summary, field) == getattr(whole.summary, field)
    for part in ("total", "terminal", "weight"):
        np.testing.assert_array_equal(thin.trace(part), whole.trace(part))
    for part in ("inflow", "storage", "shortage", "reward") * bool(kept):
        np.testing.assert_array_equal(thin.trace(part), whole.trace(part)[:kept])
        np.testing.assert_array_equal(thin.trace(part, slice(1, 2)), whole.trace(part)[1:2])
    assert thin.path.stat().st_size < 1e5 + whole.path.stat().st_size * kept / 600


@pytest.mark.parametrize("name", ["3", "none"])
def test_what_needs_no_trace_is_as_before(results, name):
    def both(command, *words):
        found = [reso(command, f"{own}.h5", *words) for own in (name, "all")]
        assert [ran.code for ran in found] == [0, 0], found[0].err
        return found[0].out.replace(f"{name}.h5", "all.h5"), found[1].out

    for words in (
        ("export", "--what", "policy"),
        ("advise", "--period", 3, "--storage", 12, "--inflow", 4),
        ("stress", "--mean", 0.9, "--at-least", "annual_reliability=99.9%", "--format", "csv"),
    ):
        thin, whole = both(*words)
        assert thin == whole
    assert "which keeps" in both("show")[0]
    rows = reso("compare", f"{name}.h5", "all.h5", "--format", "json").json
    assert rows[0]["value"] == rows[1]["value"]


def test_an_export_has_the_kept_traces_and_says_so(results):
    ran = reso("export", "3.h5")
    assert {row["scenario"] for row in csv.DictReader(io.StringIO(ran.out))} == {"1", "2", "3"}
    assert "3.h5 keeps the traces of the first 3 of 600 scenarios" in ran.err
    assert (
        reso("export", "3.h5", "--scenario", 2).out == reso("export", "all.h5", "--scenario", 2).out
    )
    for words in (("export", "3.h5"), ("compare", "3.h5")):
        for name in ("t.nc", "t.parquet", "t.xlsx"):
            ran = reso(*words, "-o", name)
            assert (ran.code, ran.err.count("first 3 of 600")) == (0, 1), ran.err
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset("3.h5", group="trace", engine="h5netcdf") as trace:
        assert (trace.storage.sizes["kept_scenario"], trace.total.sizes["scenario"]) == (3, 600)


@pytest.mark.parametrize(
    "words",
    [
        ("export", "3.h5", "--scenario", 4),
        ("export", "none.h5"),
        ("export", "none.h5", "-o", "t.csv"),
        ("export", "none.h5", "-o", "t.nc"),
        ("export", "none.h5", "-o", "t.xlsx", "--what", "trace"),
        ("compare", "3.h5", "none.h5", "-o", "t.parquet"),
        ("compare", "3.h5", "none.h5", "-o", "t.nc"),
    ],
)
def test_a_trace_that_was_not_kept_is_refused_by_name(results, words):
    ran = reso(*words)
    assert (ran.code, ran.out, list(results.glob("t.*"))) == (2, "", [])
    assert ".h5 keeps " in ran.err and "--traces all" in ran.err


def test_a_workbook_and_a_report_do_without(results):
    assert "none.h5 keeps no traces" in reso("export", "none.h5", "-o", "t.xlsx").err
    assert openpyxl.load_workbook("t.xlsx").sheetnames[1:] == ["Policy"]
    for name, has_bands in (("3", True), ("none", False)):
        assert reso("report", f"{name}.h5").code == 0
        page = (results / "report.html").read_text("utf-8")
        assert ("Duration curves" in page, "sop keeps" in page) == (has_bands, True)


def test_the_first_of_listed_scenarios_are_not_drawn_as_if_they_stood_for_all(here):
    reso("solve", ROOT / "problems" / "h03.yaml", "-m", "sop", "--traces", 5)
    assert "leave it out" in reso("report", "results").err
    assert "Duration curves" not in (here / "report.html").read_text("utf-8")


def test_python_gets_no_kept_trace_in_the_place_of_another(solved):
    whole, few = read_result(solved / "all.h5"), read_result(solved / "3.h5")
    assert np.array_equal(few.trace("storage", slice(1, 50)), whole.trace("storage", slice(1, 3)))
    assert few.trace("total", slice(-1, None)) == whole.trace("total")[-1]
    for scenarios, first in ((slice(-1, None), 600), (slice(3, 9), 4)):
        with pytest.raises(reservoir_cli.InputError, match=f"from scenario {first} on"):
            few.trace("storage", scenarios)


def test_a_replay_keeps_as_many_unless_it_is_told(results):
    assert read_result(reso("simulate", "3.h5", "--json").json["result"]).summary.kept == 3
    again = read_result(reso("simulate", "none.h5", "--traces", "ALL", "--json").json["result"])
    np.testing.assert_array_equal(again.trace("storage"), read_result("all.h5").trace("storage"))


def test_a_config_s_key_and_the_flag_that_outranks_it(results):
    (results / "c.yaml").write_text("problem: lake.yaml\nmethods: [sop]\ntraces: none\n")
    assert read_result(reso("solve", "c.yaml", "--json").json["result"]).summary.kept == 0
    assert "1 done" in reso("run", "c.yaml", "--traces", 2).out
    assert read_result("results/c-sop.h5").summary.kept == 2
    assert "1 of 1 runs to do" in reso("run", "c.yaml", "--dry-run").out


def test_a_front_without_traces(here):
    (here / "c.yaml").write_text(SUPPLY)
    for words in (("-m", "cut", "--evaluations", 64), ("-m", "lp")):
        assert reso("front", "c.yaml", *words, "--points", 3, "--traces", 0).code == 0
    assert {read_result(file).summary.kept for file in here.glob("front/*.h5")} == {0}
    assert reso("compare", "front", "--pareto").code == reso("report", "front").code == 0


@pytest.mark.parametrize("value", ["-1", "2.5", "some", "true", "[1]"])
def test_other_values_are_refused(results, value):
    (results / "c.yaml").write_text(f"problem: lake.yaml\ntraces: {value}\n")
    for words in (("lake.yaml", f"--traces={value}"), ("c.yaml",)):
        ran = reso("solve", *words)
        assert (ran.code, "must be all, none or a number" in ran.err) == (2, True)


@pytest.mark.parametrize(("name", "kept"), [("few", 2), ("none", 0)])
def test_a_kept_result_opens_and_replays(here, name, kept):
    """Never write these files again."""
    stored = read_result(Path(__file__).parent / "fewer_traces" / f"{name}.h5")
    again = reservoir_cli.simulate(stored, traces="all")
    assert (stored.summary.kept, stored.summary.scenarios) == (kept, 5)
    np.testing.assert_allclose(stored.trace("total"), again.trace("total"), rtol=1e-6)
    if kept:
        np.testing.assert_allclose(stored.trace("storage"), again.trace("storage")[:2], rtol=1e-6)
