"""The network's layout: whole names, and nothing on top of anything else."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from reservoir_cli.reporting.figures.canvas import drawing
from reservoir_cli.reporting.figures.layered_layout import layers, place
from reservoir_cli.reporting.figures.network import network
from tests.helpers import problem, shipped


@st.composite
def graphs(draw, extra):
    """A tree in a shuffled order, with up to `extra` more edges."""
    count = draw(st.integers(2, 25))
    pairs = [(k, draw(st.integers(k + 1, count - 1))) for k in range(count - 1)]
    more = st.lists(st.integers(0, count - 1), min_size=2, max_size=2, unique=True).map(sorted)
    pairs += draw(st.lists(more, max_size=extra))
    order = draw(st.permutations(range(count)))
    sizes = draw(st.lists(st.tuples(*[st.floats(10, 120)] * 2), min_size=count, max_size=count))
    return [(order[a], order[b], 1.0) for a, b in pairs], np.array(sizes)


def crossings(layout):
    """Of the stretches between two layers, counted from where the edges lie."""
    turns = [
        (a, b) for route in layout.routes for a, b in zip(route[1::2], route[2::2], strict=False)
    ]
    return sum(
        a[0] == c[0] and (a[1] - c[1]) * (b[1] - d[1]) < -1e-9
        for (a, b), (c, d) in itertools.combinations(turns, 2)
    )


@given(graphs(extra=8))
def test_no_box_meets_another_or_an_edge(graph):
    edges, sizes = graph
    layout = place(layers(len(sizes), edges), sizes)
    low, high = layout.centres - sizes / 2 + 1e-6, layout.centres + sizes / 2 - 1e-6
    meets = ((low[:, None] < high) & (high[:, None] > low)).all(axis=2)
    assert (meets == np.eye(len(sizes))).all()
    assert (low > 0).all() and (high < layout.size).all()
    for (tail, head, _), route in zip(edges, layout.routes, strict=True):
        assert route[[0, -1], 0] == pytest.approx([high[tail, 0], low[head, 0]], abs=1e-5)
        assert (
            low[tail, 1] < route[0, 1] < high[tail, 1]
            and low[head, 1] < route[-1, 1] < high[head, 1]
        )
        for ends in itertools.pairwise(route):
            assert not ((np.min(ends, axis=0) < high) & (np.max(ends, axis=0) > low)).all(1).any()


@given(graphs(extra=0))
def test_rivers_that_only_join_never_cross(graph):
    edges, sizes = graph
    assert crossings(place(layers(len(sizes), edges), sizes)) == 0


def test_a_crossing_that_cannot_be_avoided_is_the_only_one():
    edges = [(a, b, 1.0) for a, b in ((0, 4), (1, 3), (2, 3), (0, 5), (1, 5), (0, 3), (6, 4))]
    assert crossings(place(layers(7, edges), np.full((7, 2), 30.0))) == 1


def long_names():
    lakes = ["Água Vermelha", "Mascarenhas de Moraes", "Lake Burragorang (Warragamba Dam)"]
    lakes += ["Llanfairpwllgwyngyllgogerychwyrndrobwll", "Prospect Terminal Balancing Reservoir"]
    users = [f"Greater Western Metropolitan Water Filtration Plant no. {k}" for k in range(9)]
    return problem(
        {
            "time": {"periods": 1},
            "reservoirs": {
                name: {"capacity": 9, "initial": 1} | ({"to": lakes[4]} if k < 4 else {})
                for k, name in enumerate(lakes)
            },
            "demands": {
                name: {"from": list({lakes[k % 5]: 0, lakes[k % 3]: 0}), "amount": 1}
                for k, name in enumerate(users)
            },
            "transfers": {"the long way back": {"from": lakes[4], "to": lakes[0], "capacity": 1}},
            "inflows": {"model": "record", "values": {lakes[0]: [1]}},
        }
    )


@pytest.mark.parametrize("name", ["basin", "l17", "waitaki", "two-buses", None])
def test_each_name_lies_whole_in_its_own_box(name):
    built = shipped(name) if name else long_names()
    with drawing():
        figure = network(built).figure
        renderer, (panel,) = FigureCanvasAgg(figure).get_renderer(), figure.axes
        boxes = [patch.get_window_extent(renderer) for patch in panel.patches if patch.get_gid()]
        texts = [(text.get_text(), text.get_window_extent(renderer)) for text in panel.texts]

    def holds(outer, inner):
        return outer.padded(1).contains(*inner.p0) and outer.padded(1).contains(*inner.p1)

    assert all(holds(figure.bbox, box) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(any(holds(box, extent) for box in boxes) for _, extent in texts)
    written = ["".join(t for t, at in texts if holds(box, at)).replace(" ", "") for box in boxes]
    names = [reservoir.label or reservoir.name for reservoir in built.reservoirs]
    for name in names + [part.name for part in (*built.demands, *built.transfers)]:
        assert any(text.startswith(name.replace(" ", "")) for text in written), name
    plants = sum(reservoir.turbine is not None for reservoir in built.reservoirs)
    assert sum(text.endswith("powerplant") for text in written) == plants
    assert figure.get_figwidth() < 13
