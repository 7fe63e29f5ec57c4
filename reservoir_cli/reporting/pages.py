"""Self-contained HTML pages, and the one that holds a morning's advice."""

from __future__ import annotations

import base64
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.figures.canvas import Chart, drawing
from reservoir_cli.reporting.figures.forecasts import fan_charts
from reservoir_cli.reporting.forecasts import outlook_tables
from reservoir_cli.reporting.summaries import advice_tables
from reservoir_cli.version import __version__


@dataclass(frozen=True)
class Image:
    title: str
    caption: str
    source: str
    least_width: int  # in pixels, at which its letters can still be read

    @classmethod
    def of(cls, chart: Chart) -> Image:
        # As an image, an SVG can run no script and cannot clash with another's ids.
        data = base64.b64encode(chart.saved("svg")).decode()
        source = f"data:image/svg+xml;base64,{data}"
        return cls(chart.title, chart.caption, source, round(68 * chart.figure.get_figwidth()))


@dataclass(frozen=True)
class Script:
    text: str

    @property
    def digest(self) -> str:
        """The page's policy lets no script run but those whose digests it lists."""
        return base64.b64encode(hashlib.sha256(self.text.encode()).digest()).decode()


def plot_scripts() -> list[Script]:
    from plotly.offline import get_plotlyjs

    texts = get_plotlyjs(), Path(__file__).with_name("plots.js").read_text("utf-8")
    # A browser reads every line's end as one character before it takes the digest.
    return [Script(text.replace("\r\n", "\n")) for text in texts]


def render_page(template: str, **values: Any) -> str:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return pages.get_template(template).render({"scripts": []} | values, version=__version__)


def advice_page(answer: dict[str, Any]) -> str:
    decision, has_outlook = advice_tables(answer), "outlook" in answer
    with drawing():
        images = [Image.of(chart) for chart in fan_charts(answer)] if has_outlook else []
    return render_page(
        "advice.html",
        title=decision[0].title,
        notices=answer["notices"],
        decision=decision,
        outlook=outlook_tables(answer) if has_outlook else [],
        images=images,
    )
