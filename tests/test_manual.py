"""The manual's commands and code run, its figures are true, and its links lead somewhere."""

import json
import re
import shlex
import shutil

import jsonschema
import numpy as np
import pytest
import yaml

from tests import plugins
from tests.helpers import ROOT, SHARED, problem, reso, spawn

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
GAUGE = SHARED / "data" / "california" / "folsom-daily-taf.csv"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL
    )


def words(text):
    """Without times, which differ from run to run."""
    return " ".join(re.sub(r"[\d.]+ s$", "", text, flags=re.MULTILINE).split())


def follow(page, check=True):
    for block in blocks(page, "console"):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            line, *shown = step.splitlines()
            ran = reso(*shlex.split(line, comments=True)[1:])
            assert ran.code == 0, f"{line}\n{ran.err}"
            for expected in shown if check else ():
                assert words(expected) in words(ran.out), f"{line}\n{ran.out}"


@pytest.mark.long
def test_the_tutorial(here):
    """Its figures are checked where the real record is at hand."""
    if GAUGE.exists():
        shutil.copy(GAUGE, "folsom.csv")
    else:
        days = np.arange("1985-10-01", "2016-10-01", dtype="M8[D]")
        flows = np.random.default_rng(0).gamma(1, 7, len(days) // 30 + 1).repeat(30)
        rows = (f"{d},{q:.2f},5,{500 + q:.1f}\n" for d, q in zip(days, flows, strict=False))
        (here / "folsom.csv").write_text(",inflow,outflow,storage\n" + "".join(rows))
    for text in blocks("docs/tutorial.md", "yaml"):
        (here / text.split()[1]).write_text(text)  # its first line names it
    follow("docs/tutorial.md", GAUGE.exists())


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/batches.md",
        "docs/works.md",
        "docs/power.md",
        "docs/studies.md",
        "docs/stress.md",
        "docs/forecasts.md",
        "docs/results.md",
        "docs/report.md",
        "docs/costs.md",
    ],
)
def test_commands(here, page):
    assert blocks(page, "console")
    follow(page)


@pytest.mark.long
@pytest.mark.parametrize("method", ["aggregate", "equivalent", "ndp", "nrl", "nsdp", "pso", "ssdp"])
def test_the_examples_of_a_method(here, method):
    page = f"docs/methods/{method}.md"
    assert blocks(page, "console")
    follow(page)


def test_the_example_gauge(here):
    (here / "gauge.csv").write_text(blocks("docs/series.md", "csv")[0], "utf-8")
    follow("docs/series.md")


def test_the_example_problem_and_config(here):
    assert problem(blocks("docs/problems.md", "yaml")[0]).names == ["upper", "weir"]
    assert problem(blocks("docs/power.md", "yaml")[0]).power.is_merit_order
    reso("init", "--example", "h03")
    (here / "configs" / "sweep.yaml").write_text(blocks("docs/batches.md", "yaml")[0])
    assert "9 runs" in reso("validate", "configs/sweep.yaml").out


def test_the_python_examples(here, capsys):
    pytest.importorskip("xarray")
    reso("init", "--example", "folsom")
    names = {}
    exec(blocks("docs/plugins.md", "python")[0], names)
    assert names["storage"].shape == (5, 600, 1)
    exec(blocks("docs/results.md", "python")[0], {})
    assert "period: 600" in capsys.readouterr().out


def test_the_example_plugin(here):
    env = plugins.install(here, "hedge", "hedge:Hedge")
    (here / "site" / "hedge.py").write_text(blocks("docs/plugins.md", "python")[1])
    reso("init", "--example", "folsom")
    solved = spawn(
        "solve", "configs/folsom.yaml", "-m", "hedge", "--option", "trigger=0.3", "--json", env=env
    ).json
    assert (
        solved["value"] != reso("solve", "configs/folsom.yaml", "-m", "sop", "--json").json["value"]
    )
    assert spawn("simulate", solved["result"], "--json", env=env).json["value"] == solved["value"]
    assert "unknown method 'hedge'" in reso("simulate", solved["result"]).err


def test_the_reference_is_current():
    assert reso("schema", "--markdown").out == (ROOT / "docs" / "reference.md").read_text(), (
        "run make docs"
    )


def test_the_schema_accepts_every_shipped_file_and_no_unknown_key():
    check = jsonschema.Draft202012Validator(json.loads(reso("schema").out))
    files = [
        *ROOT.glob("problems/*.yaml"),
        *ROOT.glob("configs/*.yaml"),
        *ROOT.glob("configs/papers/*/*.yaml"),
    ]
    for file in files:
        data = json.loads(json.dumps(yaml.safe_load(file.read_text()), default=str))
        assert check.is_valid(data), (
            f"{file}: {jsonschema.exceptions.best_match(check.iter_errors(data))}"
        )
        assert not check.is_valid(data | {"colour": "blue"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ], target
