"""Each method's own picture, from the diagnostics that it stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from reservoir_cli.arrays import Labelled
from reservoir_cli.reporting.pictures import canvas
from reservoir_cli.reporting.pictures.canvas import COLOURS, Picture, axis_title, label
from reservoir_cli.store.reader import Result


def workings(name: str, result: Result) -> Iterator[Picture]:
    """Any method's one-dimensional diagnostics are drawn against their dimension."""
    by_dim: dict[str, dict[str, Labelled]] = {}
    for key, array in result.labelled("diagnostics").items():
        if len(array.dims) == 1 and len(array.values) > 1:
            by_dim.setdefault(array.dims[0], {})[key] = array
    for dim, arrays in by_dim.items():
        yield _curves(name, dim, arrays)


def _curves(name: str, dim: str, arrays: dict[str, Labelled]) -> Picture:
    figure, axes = canvas.panels(len(arrays))
    for panel, (key, array) in zip(axes, arrays.items(), strict=True):
        panel.plot(np.arange(len(array.values)) + 1, array.values, color=COLOURS[0])
        panel.set(xlabel=label(dim), ylabel=axis_title(key.replace("_", " "), array.unit))
    return Picture(dim, f"How {name} got there", "", figure)
