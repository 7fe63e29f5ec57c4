"""`reso inflows` and `reso init` on a file that no problem describes yet."""

import gzip
import shlex

import pytest

from tests.helpers import problem, reso
from tests.series import files
from tests.series.files import QUARTER, daily


def save(here, content, name="q.csv"):
    (here / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def flows_of(here):
    span = problem(next((here / "problems").iterdir())).inflows.whole
    return str(span.edges[0]), span.inflow[:, 0].tolist()


def test_a_survey_shows_the_table_the_columns_and_the_questions(here):
    text = daily("{d:%d.%m.%Y};{q},5;{q}", "Weir 7\nDatum;Wasserstand (m);Abfluss (m³/s)")
    ran = reso("inflows", save(here, text.replace("10.01.2001;1,5;1\n", "")))
    assert [" ".join(line.split()) for line in ran.out.splitlines() if "--" not in line[:2]] == [
        "q.csv",
        "format text, semicolon-separated",
        "table lines 3 to 91, headed on line 2",
        "dated by column Datum, as '01.01.2001'",
        "step day",
        "dates 2001-01-01 to 2001-03-31",
        "",
        "column unit values gaps least mean most",
        "Wasserstand (m) m 89 1 1.5 2.51 3.5",
        "Abfluss (m³/s) m3/s 89 1 1 2.01 3",
        "",
        "reso would ask about:",
        "- line 12: no row for 2001-01-10; fix the file, choose a range without it, or set gaps to",
        "interpolate, seasonal or zero",
        "This command gives the likeliest answers. Check them, and run it:",
        "reso init --inflows q.csv --set inflows.gaps=interpolate",
    ]


def test_the_flows_of_a_data_file_as_csv(here):
    ran = reso("inflows", save(here, daily()), "--csv")
    assert ran.out.splitlines()[:2] == ["date,inflow (hm3)", "2001-01-01,2.6784"]
    assert "is the file being read" in reso("inflows", "q.csv", "-o", "q.csv").err
    assert '"unit": "m3/s"' in reso("inflows", "q.csv", "--format", "json").out
    assert "needs a problem" in reso("inflows", "q.csv", "--fit").err


BARE = {
    "one flow among others": lambda: daily("{d},7.{q},{q},{q}", "date,stage,Q_m3s,quality code"),
    "codes beside the values": lambda: daily("{d},{q}.00000001,60{q}", "# In m3/s\ndate,a,b"),
    "packed": lambda: gzip.compress(daily().encode()),
    "a service's answer": files.usgs_json,
    "a depth with its area": lambda: daily(heading="# Drainage area: 86.4 km2\ndate,flow (mm/d)"),
}


@pytest.mark.parametrize("case", BARE)
def test_init_needs_only_the_file(here, case):
    assert reso("init", "--inflows", save(here, BARE[case]())).code == 0
    assert flows_of(here) == QUARTER


ASKED = {
    "no unit": lambda: daily(heading="date,flow"),
    "no area": lambda: daily(heading="date,flow (mm/d)"),
    "no dates": lambda: daily("{q}", "flow (m3/s)"),
    "stacked": lambda: daily("{d},stage,0.{q}\n{d},flow,{q}", "# In m3/s\ndate,kind,value"),
    "a gap mark": lambda: daily().replace("5,1\n", "5,-100\n"),
    "a zip of two": lambda: files.zipped({"the flows.csv": daily(), "sites.csv": "1"}),
    "shell text": lambda: daily("{d},{q},{q}", "# In m3/s\ndate,$(a); 'b',c"),
}


@pytest.mark.parametrize("case", ASKED)
def test_init_prints_the_command_to_run_next(here, case):
    ran = reso("init", "--inflows", save(here, ASKED[case](), "my file; 2.csv"))
    assert ran.code == 2
    assert not (here / "problems").exists()
    line = ran.err.splitlines()[-1].replace("step=month", "step=day")
    for blank, answer in {"UNIT": "m3/s", "AREA": "86.4", "YYYY-MM-DD": "2001-01-01"}.items():
        if blank in line:
            assert reso(*shlex.split(line)[1:]).code == 2
            line = line.replace(blank, answer)
    assert reso(*shlex.split(line)[1:]).code == 0
    assert flows_of(here) == QUARTER


def test_a_file_s_text_cannot_steer_the_terminal(here):
    name = save(here, daily("{d},{q},{q}", "date,\x1b[2Ja,b\x07"))
    for ran in (reso("inflows", name), reso("init", "--inflows", name)):
        assert "[2Ja" in ran.out + ran.err
        assert not {"\x1b", "\x07"} & set(ran.out + ran.err)


def test_the_commented_lines_of_a_new_problem_are_valid(here):
    reso("init", "--inflows", save(here, daily()), "--capacity", "300 hm3")
    file = here / "problems" / "q.yaml"
    text = file.read_text()
    for key in ("minimum", "guide_curve", "release", "curve", "evaporation", "turbine"):
        text = text.replace(f"# {key}:", f"{key}:")
    file.write_text(text)
    assert problem(file).reservoirs[0].level(150) == 130


def test_a_quarter_gives_no_mean_of_a_year(here):
    reso("init", "--inflows", save(here, daily()))
    shown = reso("inflows", "configs/q.yaml").out
    assert shown.endswith("It covers only 3 of the 12 periods of a year.\n")
