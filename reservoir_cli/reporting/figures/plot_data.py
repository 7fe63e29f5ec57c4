"""Plots as the data of a page, small enough to send. `plots.js` reads them."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.reporting.escaping import visible
from reservoir_cli.reporting.figures.plot import SYNTHETIC_ERA, Line, Panel, Plot, Window

_MISSING = -(2**31)


def extremes(values: Floats, size: int) -> Ints:
    """Where the lowest and the highest of each run of `size` values lie, and both ends."""
    runs = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    low = np.where(np.isnan(runs), np.inf, runs).argmin(axis=1)
    high = np.where(np.isnan(runs), -np.inf, runs).argmax(axis=1)
    found = (size * np.arange(len(runs)) + [low, high]).ravel()
    return np.unique(np.append(np.minimum(found, len(values) - 1), [0, len(values) - 1]))


def _decimals(values: Floats) -> int:
    """Those that give the usual values four significant digits, and fit the largest in 32 bits."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 0
    usual = np.median(sizes[sizes > 1e-4 * sizes.max()])
    return min(3 - math.floor(math.log10(usual)), 200)


class PlotData:
    """An array that several lines have is stored once."""

    def __init__(self) -> None:
        self.plots: list[dict[str, Any]] = []
        self._arrays: dict[tuple[int, bytes], int] = {}

    def _array(self, values: Floats | Ints, decimals: int | None = None) -> int:
        """Rounded to whole numbers, whose differences compress well a byte at a time."""
        decimals = _decimals(np.asarray(values, float)) if decimals is None else decimals
        whole = np.where(np.isfinite(values), np.rint(values * 10.0**decimals), _MISSING)
        steps = np.diff(whole, prepend=0).astype(np.int64).astype(np.int32)  # wraps around
        folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")  # the sign in the lowest bit
        packed = zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes(), 4)
        return self._arrays.setdefault((decimals, packed), len(self._arrays))

    def _line(self, line: Line, run: int, whole: Ints) -> dict[str, Any]:
        found: dict[str, Any] = {"name": visible(line.name), "colour": line.colour}
        found |= {"style": line.style, "opacity": line.opacity, "limit": line.is_limit}
        values = line.values
        if run > 2:
            kept = np.union1d(extremes(values, run), whole)
            values, found["kept"] = values[kept], self._array(kept, 0)
        if line.low is not None:
            found["low"] = self._array(line.low)
        return found | {"values": self._array(values)}

    def _panel(self, panel: Panel, run: int, whole: Ints) -> dict[str, Any]:
        found: dict[str, Any] = {"title": visible(panel.title), "unit": visible(panel.unit)}
        if level := panel.level:
            parts = {key: getattr(level, key).tolist() for key in ("values", "readings", "ticks")}
            found["level"] = parts | {"unit": level.unit}
        lines = [self._line(line, run, whole) for line in panel.lines]
        return found | {"range": panel.range, "lines": lines}

    def add(self, plot: Plot, run: int = 1, windows: Sequence[Window] = ()) -> int:
        """Its number. Outside the windows, a line keeps the extremes of each `run` of values."""
        axis, at = plot.axis, plot.axis.values
        inside = [(at >= window.shown[0]) & (at <= window.shown[1]) for window in windows]
        whole = np.flatnonzero(np.any(inside, axis=0))
        self.plots.append(
            {
                "name": visible(plot.name),
                "title": visible(plot.title),
                "caption": visible(plot.caption),
                "axis": {
                    "values": self._array(at, 0 if axis.calendar or axis.is_whole else 3),
                    "title": axis.title,
                    "calendar": axis.calendar,
                    "step": axis.step,
                    "whole": axis.is_whole,
                },
                "columns": plot.columns,
                "panels": [self._panel(panel, run, whole) for panel in plot.panels],
            }
        )
        return len(self.plots) - 1

    def script(self, **more: Any) -> str:
        """As JSON in which no name can end the element that holds it."""
        arrays = [(decimals, base64.b64encode(data).decode()) for decimals, data in self._arrays]
        found = {"plots": self.plots, "arrays": arrays, "era": SYNTHETIC_ERA, **more}
        return json.dumps(found, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
