"""The network, with water flowing from left to right."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reservoir_cli.arrays import Floats
from reservoir_cli.model.problem import LEAVES, Problem
from reservoir_cli.reporting.figures.canvas import COLOURS, FAINT, INK, WIDTH, Chart, label
from reservoir_cli.reporting.tables import rough

_NAMED_COLUMNS, _NAMED_ROWS = 13, 30


def _layout(problem: Problem) -> tuple[Floats, Floats]:
    """Places (x, y) of the reservoirs and of the demands. Each branch has a row of its own."""
    reservoirs, size = problem.reservoirs, problem.size
    x, y, rows = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in reversed(range(size)):
        x[i] = min((x[k] for k in problem.receivers[i]), default=1.0) - 1
    served = [
        [d for d, demand in enumerate(problem.demands) if demand.sources[-1] == i]
        for i in range(size)
    ]
    for i, reservoir in enumerate(reservoirs):
        rows[i] = max(rows[i], 1) + len(served[i])
        if reservoir.to != LEAVES:
            rows[reservoir.to] += rows[i]
    top, used, free = np.zeros(size), np.zeros(size), 0.0
    # The longest river comes first, and what hangs on it by transfers below.
    outlets = sorted(
        (i for i in range(size) if reservoirs[i].to == LEAVES),
        key=lambda i: (-rows[i] * (rows[i] == rows.max()), i) if problem.transfers else (0, -i),
    )
    for i in outlets + [i for i in reversed(range(size)) if reservoirs[i].to != LEAVES]:
        if (to := reservoirs[i].to) == LEAVES:
            top[i], free = free, free + rows[i]
        else:
            top[i], used[to] = top[to] + used[to], used[to] + rows[i]
    users = np.zeros((len(problem.demands), 2))
    for i in range(size):
        feeding = [k for k in range(i) if reservoirs[k].to == i]
        y[i] = np.mean(y[feeding]) if feeding else top[i]
        for place, d in enumerate(served[i]):
            users[d] = x[i] + 0.5, top[i] + rows[i] - len(served[i]) + place
    return np.column_stack([x, -y]), users * [1, -1]


def _arrow(
    panel: Axes,
    start: Floats,
    end: Floats,
    colour: str,
    bend: float = 0.0,
    gap: float = 12,
    line: str = "",
) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": gap, "shrinkB": gap}
    bent = {"connectionstyle": f"arc3,rad={bend}", "linestyle": line or ("--" if bend else "-")}
    panel.annotate("", (end[0], end[1]), (start[0], start[1]), arrowprops=style | bent)


def network(problem: Problem) -> Chart:
    nodes, users = _layout(problem)
    every = np.vstack([nodes, users])
    columns, rows = np.ptp(every, axis=0) + 1
    named = columns <= _NAMED_COLUMNS and rows <= _NAMED_ROWS
    figure = Figure(
        (WIDTH, min(0.5 + (0.75 if named else 0.2) * max(rows, 1.6), 16)), layout="constrained"
    )
    panel = figure.add_subplot()
    panel.set_axis_off()
    margin = max(0.6, (5 - columns) / 2)
    panel.set(
        xlim=(every[:, 0].min() - margin, 0.4 + margin),
        ylim=(every[:, 1].min() - 0.75, 0.5 + 0.3 * bool(problem.transfers)),
    )
    largest, gap = max(r.capacity for r in problem.reservoirs) or 1.0, 12 if named else 2
    room = int(np.clip(110 / (columns + 1), 9, 34))

    def caption(place: Floats, *lines: str) -> None:
        if named:
            text = "\n".join(label(line, room) for line in lines if line)
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.8}
            panel.annotate(
                text,
                (place[0], place[1]),
                (0, -12),
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=8.5,
                color=INK,
                bbox=backing,
            )

    for place, reservoir in zip(nodes, problem.reservoirs, strict=True):
        outlet = place + np.array([0.7, 0])
        _arrow(
            panel, place, outlet if reservoir.to == LEAVES else nodes[reservoir.to], FAINT, gap=gap
        )
        if reservoir.spill_to != reservoir.to:
            spilt = (
                outlet + np.array([0, 0.4])
                if reservoir.spill_to == LEAVES
                else nodes[reservoir.spill_to]
            )
            _arrow(panel, place, spilt, FAINT, -0.18, gap)
        size = (9 + 13 * np.sqrt(reservoir.capacity / largest)) * (1 if named else 0.35)
        fill = COLOURS[0] if reservoir.turbine else "white"
        panel.plot(
            *place,
            "v" if reservoir.stores else "o",
            markersize=size,
            color=COLOURS[0],
            markerfacecolor=fill,
        )
        holds = f"{rough(reservoir.capacity)} {problem.units.volume}" if reservoir.stores else ""
        step = problem.time.step or "period"
        later = f"delay {reservoir.delay:.3g} {step}{'s' * (reservoir.delay != 1)}" * bool(
            reservoir.delay
        )
        caption(place, reservoir.name, holds, later)
    for transfer in problem.transfers:
        start, end = nodes[transfer.source], nodes[transfer.to]
        bend = (
            0.5
            if start[1] == end[1]
            and (transfer.from_store or problem.reservoirs[transfer.source].to != LEAVES)
            else 0.0
        )
        _arrow(panel, start, end, COLOURS[1], bend * np.sign(start[0] - end[0]), gap, "-")
        if named:
            middle = (start + end) / 2
            lift = 0.25 * bend * abs(end[0] - start[0]) * 2 * WIDTH / (columns + 2 * margin) * 72
            panel.annotate(
                label(transfer.name, room),
                (middle[0], middle[1]),
                (0, lift - 3),
                textcoords="offset points",
                ha="center",
                fontsize=8.5,
                color=COLOURS[1],
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            )
    for place, demand in zip(users, problem.demands, strict=True):
        for source in demand.sources:
            _arrow(panel, nodes[source], place, COLOURS[2], gap=gap)
        panel.plot(*place, "s", markersize=9 if named else 3, color=COLOURS[2])
        caption(place, demand.name)
    notes = {
        "Triangles are reservoirs, sized by capacity": True,
        "circles have no storage": len(problem.storing) < problem.size,
        "a filled mark has a turbine": any(r.turbine for r in problem.reservoirs),
        "squares are demands": bool(problem.demands),
        "dashes are spill routes": any(r.to != r.spill_to for r in problem.reservoirs),
        "orange arrows are transfers": bool(problem.transfers),
        "there are too many to name": not named,
    }
    return Chart(
        "network", "The system", "; ".join(n for n, holds in notes.items() if holds) + ".", figure
    )
