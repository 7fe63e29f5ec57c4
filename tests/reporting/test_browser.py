"""The report in headless Chromium. RESO_CHROMIUM names the browser if it is not on the PATH."""

import os
import shutil

import numpy as np
import pytest

from tests.helpers import until
from tests.reporting.pages import daily_study, report

NAMES = {
    "upper": "<b>x</b> %{y} &amp;",
    "lower": "</script><img src=x>",
    "town": "a & b $x$ <br>",
    "today": "<i>now</i> %{x} $y$",
    "low": "<u>low</u>",
    "name": "<!-- <script>",
}
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


class Tab:
    def __init__(self, page):
        self.page, self.faults, self.requests = page, [], []
        page.on("console", lambda message: self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def settle(self):
        self.page.wait_for_selector("body[aria-busy=false]")

    def press(self, label):
        self.page.get_by_role("button", name=label).click()
        self.settle()

    def plot(self, number):
        return self.page.locator(".plot").nth(number)

    def days(self, number):
        ends = self.plot(number).evaluate("plot => plot.layout.xaxis.range")
        return np.array([end[:10] for end in ends], "M8[D]")

    def point(self, number, panel, share):
        """So far across a panel, at half its height."""
        area = self.plot(number).locator(".nsewdrag").nth(panel)
        area.evaluate("area => area.scrollIntoView({block: 'center'})")
        box = area.bounding_box()
        return box["x"] + share * box["width"], box["y"] + box["height"] / 2

    def hover(self, number, panel, share):
        self.page.mouse.move(*self.point(number, panel, share))
        label = self.plot(number).locator(".hoverlayer .legend")
        label.wait_for()
        return label.text_content()

    def wait_for_change(self, number, days):
        until(lambda: (self.days(number) != days).any())
        self.settle()


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if named := os.environ.get("RESO_CHROMIUM"):
        program = shutil.which(named)
        assert program, f"RESO_CHROMIUM names {named}, which is no program"
    else:
        names = ("chromium", "chromium-browser", "google-chrome")
        if not (program := next(filter(None, map(shutil.which, names)), None)):
            pytest.skip("there is no chromium on the PATH, and RESO_CHROMIUM names none")
        pytest.importorskip("playwright")
    from playwright.sync_api import sync_playwright

    folder = tmp_path_factory.mktemp("browser")
    report(folder, daily_study(folder, **NAMES))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        # Far from UTC, where a date that is read as local time falls on another day.
        page = browser.new_page(timezone_id="Pacific/Honolulu")
        page.set_default_timeout(120_000)
        tab = Tab(page)
        page.goto((folder / "report.html").as_uri())
        tab.settle()
        yield tab
        browser.close()


@pytest.fixture(autouse=True)
def no_faults_and_no_requests(tab):
    yield
    assert tab.faults == []
    assert [url for url in tab.requests if not url.startswith("data:")] == [tab.page.url]


def test_every_figure_is_drawn(tab):
    assert tab.page.locator(".plot").count() == tab.page.locator(".plot:has(.js-line)").count() == 8
    assert tab.page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_names_stay_text(tab):
    assert tab.page.title() == f"Operating {NAMES['name']}"
    assert tab.page.locator("option").all_text_contents()[1:] == [NAMES["upper"], NAMES["lower"]]
    assert NAMES["lower"] in tab.page.locator("h4").all_text_contents()
    assert NAMES["today"] in tab.plot(0).locator(".legendtext").all_text_contents()
    titles = tab.plot(0).locator(".annotation-text").all_text_contents()
    assert f"Shortage of {NAMES['town']} (m3/s)" in titles
    assert NAMES["today"] in tab.hover(0, 0, 0.5)
    assert NAMES["today"] in tab.page.locator(".verdict b").all_text_contents()
    assert NAMES["low"] in tab.page.locator(".verdict").text_content()


def test_the_flood_is_one_click_away_and_hovering_gives_its_values(tab):
    tab.press("Worst flood")
    assert tab.days(1).astype(str).tolist() == ["2000-02-09", "2000-03-21"]
    label = tab.hover(1, 1, 20 / 41)
    assert "29 February 2000" in label and "inflow : 1,000 m3/s" in label
    assert "storage limits : 100 hm3, level 250.0 m" in tab.hover(1, 0, 0.2)


def test_dragging_zooms_every_series_and_a_double_click_goes_back(tab):
    def top():
        return tab.plot(0).evaluate("plot => plot.layout.yaxis2.range[1]")

    tab.press("The whole period")
    whole, mouse = tab.days(0), tab.page.mouse
    assert whole.astype(str).tolist() == ["1999-01-01", "2005-01-01"] and top() > 1000
    start, end = (tab.point(0, 2, share) for share in (3.1 / 6, 3.9 / 6))
    mouse.move(*start)
    mouse.down()
    mouse.move(*end, steps=3)
    mouse.up()
    tab.wait_for_change(1, whole)
    zoomed = tab.days(0)
    assert zoomed.astype("M8[M]").astype(str).tolist() == ["2002-02", "2002-11"]
    assert (tab.days(1) == zoomed).all() and top() < 50
    mouse.dblclick(*tab.point(0, 0, 0.5))
    tab.wait_for_change(0, zoomed)
    assert (tab.days(0) == whole).all()


def test_the_menu_shows_one_reservoir_in_the_same_view(tab):
    tab.press("Worst drought")
    tab.page.locator("select").select_option(label=NAMES["lower"])
    tab.settle()
    headings = tab.page.locator("h4").all_text_contents()
    assert NAMES["lower"] in headings and NAMES["upper"] not in headings
    assert (tab.days(1) == tab.days(0)).all() and np.ptp(tab.days(1)).astype(int) < 800
    tab.page.locator("select").select_option("all")
    tab.settle()


def test_figures_fit_the_paper(tab):
    widths = """() => {
        dispatchEvent(new Event("beforeprint"));
        const plots = [...document.querySelectorAll(".plot .main-svg")];
        const found = plots.map(svg => svg.getBoundingClientRect().width);
        dispatchEvent(new Event("afterprint"));
        return found;
    }"""
    assert max(tab.page.evaluate(widths)) <= (210 - 2 * 14) / 25.4 * 96
