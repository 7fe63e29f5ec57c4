"""The network: reservoirs, plants, transfers and demands, each in a box with its whole name."""

from __future__ import annotations

import functools
import textwrap
import unicodedata
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from scipy.sparse import coo_array, csgraph

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import LEAVES, Problem, Reservoir
from reservoir_cli.model.yields import ReliableYield
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.figures import layered_layout
from reservoir_cli.reporting.figures.canvas import COLOURS, INK, WIDTH, Chart
from reservoir_cli.reporting.rates import Rates
from reservoir_cli.reporting.tables import rough

# Lengths are in points.
_FONT, _LINE, _PADDING, _MARGIN, _ARROW = 8.5, 11.0, 5.0, 12.0, 6.0
_PAGE = 72 * WIDTH - 2 * _MARGIN
_WRAPS = (24, 14)  # characters to a line: the second is for a network that is too wide
_RIVER, _TRANSFER, _SUPPLY, _PLANT = "#4a7fa5", COLOURS[1], COLOURS[2], "#ffe28a"
_BOXES = {  # fill, outline and the corners' radius
    "reservoir": ("#d9ecf7", COLOURS[0], 2.0),
    "junction": ("white", COLOURS[0], 2.0),
    "demand": ("#e0f4ec", _SUPPLY, 9.0),
    "transfer": ("#fdeee3", "none", 4.0),
    "outlet": ("none", "none", 0.0),
}


@dataclass(frozen=True)
class Node:
    kind: str
    name: str
    facts: tuple[str, ...] = ()
    has_plant: bool = False

    def lines(self, wrap: int) -> list[tuple[str, bool]]:
        """Each with whether it is bold."""
        is_bold = self.kind not in ("transfer", "outlet")
        name = textwrap.wrap(visible(self.name), wrap + 6, break_long_words=True)
        if all(len(word) <= wrap + 6 for word in self.name.split()):
            name = textwrap.wrap(visible(self.name), wrap, break_long_words=False)
        facts = [*self.facts, *["power plant"] * self.has_plant]
        return [(line, is_bold) for line in name] + [(line, False) for line in facts]

    def size(self, wrap: int) -> tuple[float, float]:
        lines = self.lines(wrap) or [("", False)]
        return max(_width(*line) for line in lines) + 2.5 * _PADDING, _LINE * len(lines) + _PADDING


@dataclass(frozen=True)
class Link:
    """Water flows from tail to head, or against the drawing's direction if it `is_upstream`."""

    tail: int
    head: int
    colour: str
    weight: float = 1.0
    is_upstream: bool = False
    is_spill: bool = False
    has_arrow: bool = True


@dataclass(frozen=True)
class Drawing:
    """Coordinates are (right, down)."""

    centres: Floats
    routes: list[Floats]
    size: Floats
    along: int  # the coordinate in which the water flows
    wrap: int


@functools.lru_cache(4096)
def _width(text: str, is_bold: bool) -> float:
    font = FontProperties(size=_FONT, weight="bold" if is_bold else "normal")
    # Our font lacks the square letters of East Asian scripts, which the viewer's fonts supply.
    narrow = "".join(c for c in text if unicodedata.east_asian_width(c) not in "WF")
    width = text_to_path.get_text_width_height_descent(narrow, font, False)[0]
    return float(width) + 1.1 * _FONT * (len(text) - len(narrow))


def _reservoir_node(problem: Problem, reservoir: Reservoir) -> Node:
    facts = [f"{rough(reservoir.capacity)} {problem.units.volume}".strip()] * reservoir.stores
    if reservoir.delay:
        step = (problem.time.step or "period") + "s" * (reservoir.delay != 1)
        facts.append(f"delay {reservoir.delay:.3g} {step}")
    # The tables of details go by the name, so a labelled reservoir shows both.
    name = reservoir.shown_name + f" ({reservoir.name})" * bool(reservoir.label)
    kind = "reservoir" if reservoir.stores else "junction"
    return Node(kind, name, tuple(facts), reservoir.turbine is not None)


def graph(problem: Problem) -> tuple[list[Node], list[Link]]:
    nodes, links = [_reservoir_node(problem, r) for r in problem.reservoirs], list[Link]()
    rates = Rates.of(problem)

    def add(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    for i, reservoir in enumerate(problem.reservoirs):
        for to in dict.fromkeys((reservoir.to, reservoir.spill_to)):
            is_spill = to != reservoir.to
            head = add(Node("outlet", "outflow")) if to == LEAVES else to
            links.append(Link(i, head, _RIVER, 1.0 if is_spill else 4.0, is_spill=is_spill))
    for transfer in problem.transfers:
        most = rates.of_rows(transfer.capacity).max()
        facts = [f"up to {rough(most)} {rates.symbol}"] if most < np.inf else []
        own = add(Node("transfer", transfer.name, (*facts, *["pumped"] * bool(transfer.energy))))
        # The reservoirs' order has no cycle, so every link is laid out along it.
        upper, lower = sorted((transfer.source, transfer.to))
        is_up = upper == transfer.to
        links.append(Link(upper, own, _TRANSFER, 2.0, is_up, has_arrow=is_up))
        links.append(Link(own, lower, _TRANSFER, 2.0, is_up, has_arrow=not is_up))
    scaled = problem.goal.demands if isinstance(problem.goal, ReliableYield) else ()
    for d, demand in enumerate(problem.demands):
        mean = rates.of_rows(demand.amount)[: problem.time.periods].mean()
        facts = ["scaled to the yield" if d in scaled else f"{rough(mean)} {rates.symbol}"]
        own = add(Node("demand", demand.name, tuple(facts), bool(demand.productivity)))
        links += [Link(source, own, _SUPPLY) for source in demand.sources]
    return nodes, links


def arrange(nodes: list[Node], links: list[Link]) -> Drawing:
    """Downwards or to the right, whichever suits a page. Separate rivers stand side by side."""
    ends = np.array([(link.tail, link.head) for link in links]).T
    joined = coo_array((np.ones(len(links)), tuple(ends)), (len(nodes), len(nodes)))
    count, river = csgraph.connected_components(joined, directed=False)
    parts = []
    for k in range(count):
        members, own = np.flatnonzero(river == k), np.flatnonzero(river[ends[0]] == k)
        tails, heads = np.searchsorted(members, ends[:, own]).tolist()
        edges = list(zip(tails, heads, (links[n].weight for n in own), strict=True))
        parts.append((members, own, layered_layout.layers(len(members), edges)))

    def drawn(along: int, wrap: int) -> Drawing:
        axes, sizes = [along, 1 - along], np.array([node.size(wrap) for node in nodes])
        centres = np.zeros((len(nodes), 2))
        routes: list[Floats] = [np.zeros((0, 2))] * len(links)
        layouts = [layered_layout.place(found, sizes[own][:, axes]) for own, _, found in parts]
        width = max(_PAGE, *(layout.size[axes][0] for layout in layouts))
        corner, size = np.zeros(2), np.zeros(2)
        for (members, own, _), layout in zip(parts, layouts, strict=True):
            if corner[0] + layout.size[axes][0] > width:
                corner = np.array([0.0, size[1] + 2 * _MARGIN])
            centres[members] = corner + layout.centres[:, axes]
            for n, route in zip(own, layout.routes, strict=True):
                routes[n] = corner + route[:, axes]
            size = np.maximum(size, corner + layout.size[axes])
            corner[0] += layout.size[axes][0] + 2 * _MARGIN
        return Drawing(centres, routes, size, along, wrap)

    def awkwardness(drawing: Drawing) -> float:
        """Its height on the page, with a heavy penalty on letters that must shrink."""
        return float(drawing.size[1] * max(drawing.size[0] / _PAGE, 1.0) ** 4)

    return min((drawn(along, wrap) for wrap in _WRAPS for along in (0, 1)), key=awkwardness)


def _draw_link(panel: Axes, link: Link, route: Floats, along: int) -> None:
    route, ahead = (route[::-1], -1) if link.is_upstream else (route, 1)
    step = ahead * np.eye(2)[along]
    tip, route = route[-1], route.copy()
    if link.has_arrow:
        base, side = tip - _ARROW * step, 0.45 * _ARROW * step[::-1]
        panel.add_artist(Polygon([tip, base + side, base - side], color=link.colour, linewidth=0))
        route[-2:] -= np.maximum((route[-2:] - base) @ step, 0)[:, None] * step
    points, codes = [route[0], route[1]], [Path.MOVETO, Path.LINETO]
    for start, end, then in zip(route[1::2], route[2::2], route[3::2], strict=False):
        pull = (end - start) @ step / 2 * step
        points += [start + pull, end - pull, end, then]
        codes += [Path.CURVE4] * 3 + [Path.LINETO]
    width, style = 1.8 if link.weight > 2 else 1.1, "--" if link.is_spill else "-"
    panel.add_artist(PathPatch(Path(points, codes), fill=False, ec=link.colour, lw=width, ls=style))


def _draw_node(panel: Axes, node: Node, centre: Floats, wrap: int) -> None:
    (fill, outline, radius), (width, height) = _BOXES[node.kind], node.size(wrap)
    left, top = centre - (width / 2, height / 2)
    shape = f"round,pad=0,rounding_size={radius}"
    box = FancyBboxPatch((left, top), width, height, shape, fc=fill, ec=outline, gid=node.kind)
    panel.add_artist(box)
    if node.has_plant:
        corner, shape = (left + 3, top + height - _LINE - 2), "round,pad=0,rounding_size=3"
        panel.add_artist(FancyBboxPatch(corner, width - 6, _LINE - 0.5, shape, fc=_PLANT, lw=0))
    for k, (line, is_bold) in enumerate(node.lines(wrap)):
        panel.text(
            centre[0],
            top + _PADDING / 2 + _LINE * (k + 0.75),
            line,
            ha="center",
            size=_FONT,
            weight="bold" if is_bold else "normal",
            color=_RIVER if node.kind == "outlet" else INK,
        )


def network(problem: Problem) -> Chart:
    nodes, links = graph(problem)
    drawing = arrange(nodes, links)
    width, height = max(drawing.size[0], _PAGE) + 2 * _MARGIN, drawing.size[1] + 2 * _MARGIN
    figure = Figure((width / 72, height / 72))
    panel, left = figure.add_axes((0, 0, 1, 1)), (drawing.size[0] - width) / 2
    panel.set(xlim=(left, left + width), ylim=(height - _MARGIN, -_MARGIN))
    panel.set_axis_off()
    for link, route in zip(links, drawing.routes, strict=True):
        _draw_link(panel, link, route, drawing.along)
    for node, centre in zip(nodes, drawing.centres, strict=True):
        _draw_node(panel, node, centre, drawing.wrap)
    notes = {
        "Blue boxes are reservoirs, with their capacities.": len(problem.storing),
        "White boxes have no storage.": len(problem.storing) < problem.size,
        "Green boxes are demands, with their means.": problem.demands,
        "Orange arrows are transfers.": problem.transfers,
        "Dashes carry what passes no turbine.": any(link.is_spill for link in links),
        "On a screen, scroll within the figure to see all of it.": max(width / 1.4, height)
        > 72 * WIDTH,
    }
    caption = " ".join(note for note, holds in notes.items() if holds)
    return Chart("network", "The network", caption, figure)
