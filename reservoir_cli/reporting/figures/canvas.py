"""One look for all figures, and saving them."""

from __future__ import annotations

import contextlib
import io
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from reservoir_cli.atomic import replacing
from reservoir_cli.errors import InputError
from reservoir_cli.model.calendar import Time
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.figures.time_axes import count_title
from reservoir_cli.reporting.tables import figure as written

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK, FAINT = "#333333", "#999999"
WIDTH = 10.0  # inches
PRINT_DPI = 200  # over 300 once the figure is as wide as a page's text
_MOST_PIXELS = 12_000
_STAMPS = {"png": ["Software"], "svg": ["Date", "Creator"], "pdf": ["CreationDate", "Creator"]}
_STYLE = {
    "text.parse_math": False,  # a name may hold dollar signs
    "text.usetex": False,
    "svg.fonttype": "none",  # the viewer's fonts then cover every script
    "svg.hashsalt": "reso",
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}


@dataclass(frozen=True)
class Chart:
    name: str  # for its file
    title: str
    caption: str
    figure: Figure

    def saved(self, form: str, dpi: float = 130) -> bytes:
        stream = io.BytesIO()
        dpi = min(dpi, _MOST_PIXELS / max(self.figure.get_size_inches()))
        self.figure.savefig(stream, format=form, dpi=dpi, metadata=dict.fromkeys(_STAMPS[form]))
        return stream.getvalue()

    def write(self, path: Path) -> None:
        """As a file of its own, with its title, in the format that its name ends in."""
        form = figure_format(path)
        self.figure.suptitle(label(self.title, 70), x=0.01, ha="left", fontweight="bold")
        with replacing(path) as draft:
            draft.write_bytes(self.saved(form))


def figure_format(path: Path) -> str:
    if (form := path.suffix.casefold().removeprefix(".")) not in _STAMPS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    return form


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Figures are made and saved within this, whatever the user's matplotlib settings."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    style: Any = {k: v for k, v in mpl.rcParamsDefault.items() if k != "backend"} | _STYLE
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*constrained_layout")
        yield


def label(text: str, most: int = 34) -> str:
    text = visible(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def axis_title(what: str, unit: str, abstract: str = "") -> str:
    """`abstract` stands in for a unit that the problem does not state."""
    return label(f"{what} ({unit or abstract})" if unit or abstract else what, 60)


def number_axis(axis: Any, ticks: int = 5, whole: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(ticks, integer=whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: written(round(value, 12), 8)))


def panels(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    tall = 3.4 if rows == 1 else height * (0.75 if columns == 4 else 1)
    figure = Figure((WIDTH, rows * tall + 0.3), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        number_axis(panel.yaxis, 4 if rows > 1 else 6)
    return figure, axes


def name_axes(figure: Figure, across: str, up: str) -> None:
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=across, ylabel=up)
    else:
        figure.supxlabel(across, fontsize=9.5)
        figure.supylabel(up, fontsize=9.5)


def legend(
    figure: Figure, names: Sequence[str], *more: tuple[str, dict[str, Any]], below: bool = False
) -> None:
    """For lines in the order of COLOURS, and for any more with a style of their own."""
    entries: list[tuple[str, dict[str, Any]]] = [
        (name, {"color": colour}) for name, colour in zip(names, COLOURS, strict=False)
    ]
    entries += more
    handles = [Line2D([], [], **style) for _, style in entries]
    texts = [" " + label(name, 50) for name, _ in entries]
    columns = min(len(entries), 6 if below else 4, max(130 // (max(map(len, texts)) + 6), 1))
    place: Any = "outside lower center" if below else "outside upper right"
    figure.legend(handles, texts, loc=place, ncols=columns)


def season_axis(panel: Axes, time: Time, narrow: bool) -> str:
    """Tick an axis on which season k lies at k + 1, and return its title."""
    if time.cyclic and time.step in ("day", "week", "month"):
        months = np.array([time.season_name(k).split()[-1][:3] for k in range(time.periods)])
        firsts = np.flatnonzero(np.append(True, months[1:] != months[:-1]))[
            : 12 : 3 if narrow else 1
        ]
        panel.set_xticks(firsts + 1, months[firsts])
        return "time of year"
    panel.xaxis.set_major_locator(MaxNLocator(5 if narrow else 12, integer=True, min_n_ticks=1))
    return count_title(time)
