"""Progress moves one way, and a log gets few lines of it."""

import itertools
import re

import pytest

from reservoir_cli.cli import terminal
from reservoir_cli.progress import one_way, spans
from tests.helpers import ROOT, reso
from tests.studies.test_fronts import SUPPLY


def test_any_number_of_phases_stays_within_its_span():
    seen = []
    report = one_way(lambda task, done, total: seen.append(done / total), *spans([1, 2, 1])[1])
    for task, total in (("a", 3), ("a", 3), ("b", 50), ("c", 2)):
        for done in range(1, total + 1):
            report(task, done, total)
    assert seen[0] > 0.25 and 0.74 < seen[-1] <= 0.75
    assert all(a < b for a, b in itertools.pairwise(seen))


def test_a_total_that_grows_takes_nothing_back():
    seen = []
    report = one_way(lambda task, done, total: seen.append(done))
    for done in range(1, 60):
        report("periods", done, 12 * (done // 12 + 2))
    assert seen == sorted(seen)


FOLSOM = ROOT / "configs" / "folsom.yaml"
SMALL = "--set", "evaluation={scenarios: 2, years: 5}"
COMMANDS = {
    "a grid and a bound": [("solve", FOLSOM, "-m", "full", "--bound", *SMALL)],
    "auto": [("solve", ROOT / "problems" / "h03.yaml")],
    "stress": [
        *(("solve", FOLSOM, "-m", name, "-q", *SMALL) for name in ("sop", "steps")),
        ("stress", "results", "--mean", "0.9,0.8", "--at-least", "annual_reliability=10%"),
    ],
    "front": [("front", "c.yaml", "-m", "cut", "--evaluations", 200, "--points", 3)],
    "yield": [("yield", FOLSOM, "--reliability", "90%", "--reliability", "80%", *SMALL)],
}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_reports_one_count_and_logs_few_lines(here, monkeypatch, name):
    (here / "c.yaml").write_text(SUPPLY)
    *first, last = COMMANDS[name]
    assert all(reso(*words).code == 0 for words in first)
    shares, real = [], terminal.Display.progress

    def progress(display, task, done, total):
        shares.append(done / total)
        real(display, task, done, total)

    monkeypatch.setattr(terminal.Display, "progress", progress)
    monkeypatch.setattr(terminal, "_LINE_EVERY", 0.0)  # as if each step took long
    ran = reso(*last)
    assert ran.code == 0, ran.err
    assert len(set(shares)) > 3
    assert shares == sorted(shares)
    logged = [int(share) for share in re.findall(r"^(?!note).*: (\d+)%$", ran.err, re.MULTILINE)]
    assert 1 <= len(logged) <= 9
    assert logged == sorted(set(logged))
