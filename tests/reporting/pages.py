"""A report as its reader sees it, and a small study to report on."""

import base64
import json
import zlib
from html.parser import HTMLParser

import numpy as np

from tests.helpers import reso


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.sources, self.scripts, self.tables, self._open = "", [], [], [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())
        self.data = json.loads(self.scripts[0]) if self.scripts else None

    def handle_starttag(self, tag, attrs):
        self.sources += [value for name, value in attrs if name in ("src", "href")]
        self._open = tag
        if tag == "script":
            self.scripts.append("")
        elif tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append([])

    def handle_endtag(self, tag):
        self._open, self.text = None, self.text + " " * (tag != "b")

    def handle_data(self, data):
        if self._open == "script":
            self.scripts[-1] += data
        elif self._open != "style":
            self.text += data
            if self._open in ("td", "th", "span") and self.tables:
                self.tables[-1][-1][-1].append(data)

    def column(self, policy):
        """By measure: the value, and any change from the baseline."""
        head, *rows = self.tables[0]
        return {row[0][0]: row[head.index([policy])] for row in rows}

    def numbers(self, policy):
        return {name: number(cell[0]) for name, cell in self.column(policy).items()}

    def array(self, index):
        decimals, text = self.data["arrays"][index]
        planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(4, -1)
        folded = 256 ** np.arange(4, dtype=np.int64) @ planes
        whole = np.cumsum(np.where(folded % 2, -(folded + 1) // 2, folded // 2)).astype(np.int32)
        return np.where(whole == -(2**31), np.nan, whole / 10.0**decimals)

    def line(self, view, place, panel, name):
        """Its days or periods, and its values."""
        plot = self.data["plots"][self.data["explorers"][0]["views"][view]["plots"][place]]
        (lines,) = (own["lines"] for own in plot["panels"] if own["title"] == panel)
        line, at = (
            next(own for own in lines if own["name"] == name),
            self.array(plot["axis"]["values"]),
        )
        kept = self.array(line["kept"]).astype(int) if "kept" in line else slice(None)
        return at[kept], self.array(line["values"])


def number(text):
    if text == "not known":
        return None
    return float(text.replace(",", "").removesuffix("%")) / (100 if text.endswith("%") else 1)


DAYS = np.arange("1999-01-01", "2005-01-01", dtype="M8[D]")
FLOOD = np.datetime64("2000-02-29")


def daily_study(
    folder, upper="upper", lower="lower", town="town", today="today", low="low", name="river"
):
    """Six years of days with a dry 2002 and one flood, under `sop` and a stated rule."""
    flow = 1.3 + np.sin(np.arange(len(DAYS)) / 58.13)
    flow[DAYS.astype("M8[Y]") == np.datetime64("2002")] *= 0.2
    flow[DAYS == FLOOD] = 86.4
    guide = {"dates": {"1 Jan": 70, "1 Jul": 100}}
    problem = {
        "name": name,
        "units": {"volume": "hm3", "energy": "GWh"},
        "time": {"step": "day", "horizon": "cyclic"},
        "reservoirs": {
            upper: {
                "capacity": 100,
                "initial": 60,
                "to": lower,
                "guide_curve": guide,
                "curve": {"storage": [0, 100], "level": [200, 250]},
                "turbine": {"capacity": 1, "productivity": 0.3},
            },
            lower: {"capacity": 20, "initial": 10},
        },
        "demands": {town: {"from": lower, "amount": 1, "shortage": {"exponent": 2}}},
        "rewards": {"flood": {lower: {"target": "500 m3/s", "weight": 0.001}}},
        "objectives": {low: {"of": "level", "at": upper, "statistic": "mean"}},
        "inflows": {"model": "record", "start": "1999-01-01", "values": {upper: flow.tolist()}},
    }
    rules = {lower: [{"when": {"storage": {"below": 15}}, "supply": "70%"}]}
    methods = {"sop": {}, today: {"method": "rule", "rules": rules}}
    (folder / "c.yaml").write_text(json.dumps({"problem": problem, "methods": methods}))
    for method, file in (("sop", "sop.h5"), (today, "today.h5")):
        ran = reso("solve", folder / "c.yaml", "-m", method, "-o", folder / "results" / file)
        assert ran.code == 0, ran.err
    return folder / "results"


def report(folder, *words):
    ran = reso("report", *words, "-o", folder / "report.html")
    assert ran.code == 0, ran.err
    return Page(folder / "report.html")
