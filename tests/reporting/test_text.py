"""Users' names stay text in every output, and the report holds what it should."""

import base64
import csv
import io
import json
import re
from xml.etree import ElementTree

import pytest

from tests.helpers import ROOT, reso
from tests.reporting.pages import Page

NAMES = {
    "problem": "=cmd|'/C calc'!A0 ../../up <script>alert(1)</script>",
    "reservoir": "[bold red]$x^2$ \\input{a} 50% & _b_ #1",
    "demand": "@sum(1)\x1b[2J\n| <img src=x>",
}


@pytest.fixture
def results(here):
    lake, town = NAMES["reservoir"], NAMES["demand"]
    spec = {
        "name": NAMES["problem"],
        "units": {"volume": "hm3"},
        "time": {"step": "month"},
        "reservoirs": {lake: {"capacity": 30, "initial": 10}},
        "demands": {town: {"from": lake, "amount": 8}},
        "inflows": {"model": "record", "values": {lake: [12 * (k % 12 < 6) for k in range(120)]}},
    }
    (here / "p.yaml").write_text(json.dumps(spec))
    return [
        reso("solve", "p.yaml", "-m", name, "--json").json["result"] for name in ("full", "sop")
    ]


def test_file_names_stay_in_their_folder(results, here):
    assert [(here / name).parent for name in results] == [here / "results"] * 2
    assert all(re.fullmatch(r"results/\w[\w.-]*\.h5", name) for name in results)


def test_terminal(results):
    ran = reso("show", results[0])
    assert NAMES["reservoir"] in ran.out
    for words in (
        ["show", results[0]],
        ["show", results[0], "--yaml"],
        ["show", "p.yaml"],
        ["advise", results[0], "--period", 1, "--storage", 9, "--inflow", 1],
    ):
        ran = reso(*words)
        assert ran.code == 0
        assert "\x1b" not in ran.out + ran.err


def test_spreadsheets(results):
    for words in (
        ["compare", *results, "--format", "csv"],
        ["export", results[0]],
        ["advise", results[0], "--period", 1, "--storage", 9, "--inflow", 1, "--format", "csv"],
    ):
        cells = [cell for row in csv.reader(io.StringIO(reso(*words).out)) for cell in row]
        assert any("calc" in cell or "sum" in cell for cell in cells)
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_markdown_and_latex(results):
    markdown = reso("show", results[0], "--format", "markdown").out
    assert not re.search(r"(?<!\\)(<script|<img|\[bold|\$x)", markdown)
    (row,) = (line for line in markdown.splitlines() if line.startswith("| @sum"))
    assert len(re.findall(r"(?<!\\)\|", row)) == 8
    latex = reso("show", results[0], "--format", "latex").out
    assert r"\$x\textasciicircum{}2\$ \textbackslash{}input\{a\} 50\% \& \_b\_ \#1" in latex


def test_the_report_is_one_file_with_every_figure(results, here):
    assert reso("report", "results", "-o", "page.html", "--figures", "figures").code == 0
    page = Page(here / "page.html")
    assert len(page.scripts) == 3  # the data, plotly, and ours
    assert NAMES["problem"] in page.text
    assert all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    network = ElementTree.fromstring(base64.b64decode(page.sources[0].partition(",")[2]))
    assert NAMES["reservoir"] in " ".join(" ".join(network.itertext()).split())
    saved = sorted(here.glob("figures/*.png"))
    # One plot has three views: the whole, the drought and the flood.
    assert len(saved) == len(page.sources) + len(page.data["plots"]) + 2
    assert {file.stem[3:] for file in saved} >= {
        "network",
        "comparison",
        "storage",
        "outflow",
        "history",
        "drought",
        "flood",
        "durations",
        "policy",
        "water-values",
    }


@pytest.mark.parametrize(
    ("method", "figure", "said"),
    [
        ("nsdp", "convergence", "the one policy here"),
        ("nrl", "learning", "the one policy here"),
        ("risk-qp", "frontier", "But this policy violates a chance limit"),
        ("equivalent", "policy", "merges the reservoirs, so it is a benchmark"),
    ],
)
def test_a_method_has_its_own_figure_and_verdict(here, method, figure, said):
    kept = ROOT / "tests" / "store" / "format1" / f"{method}.h5"
    assert reso("report", kept, "--figures", "figures", "--figure-format", "svg").code == 0
    assert said in Page(here / "report.html").text
    assert "mathdefault" not in next(here.glob(f"figures/*-{figure}.svg")).read_text()
