"""One period under one outlook, kept in HiGHS so that each solve starts from the last basis."""

from __future__ import annotations

import numpy as np
from highspy import HighsModelStatus

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.lp.cuts.planes import Cuts
from reservoir_cli.engines.lp.period import Period
from reservoir_cli.engines.lp.solvers import highs_model
from reservoir_cli.errors import ResoError

_OPTIONS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,  # the program is scaled already
    "simplex_dual_edge_weight_strategy": 0,  # a warm start takes too few steps to repay weights
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
_OPTIMAL = HighsModelStatus.kOptimal


class Node:
    def __init__(self, period: Period) -> None:
        self.period, self.highs = period, highs_model(period.scaled)
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.rows, self.future = period.scaled.matrix.shape
        self.highs.addCol(-1.0, 0.0, 0.0, 0, np.empty(0, np.int32), np.empty(0))
        self.given = period.given.astype(np.int32)
        self.starts: list[int] = period.given[: len(period.ends)].tolist()
        self.ends = [int(columns[0]) for columns in period.ends]
        self.cut_columns = np.array([*self.ends, self.future], np.int32)
        self.cuts = Cuts.none(len(self.ends))

    def add(self, cuts: Cuts) -> None:
        money, count, width = self.period.scaled.money, len(cuts), len(self.cut_columns)
        if not len(self.cuts):
            self.highs.changeColBounds(self.future, -np.inf, np.inf)
        entries = np.ones((count, width))
        entries[:, :-1] = cuts.slope * (-self.period.volume / money)
        # In a steep row, a dual that is wrong within its tolerance would hide a real gain.
        # But HiGHS drops an entry that is too small, and the future would then be free.
        size = np.minimum(np.abs(entries).max(axis=1), 1e7)
        self.highs.addRows(
            count,
            np.full(count, -np.inf),
            cuts.intercept / money / size,
            entries.size,
            np.arange(0, entries.size, width, dtype=np.int32),
            np.tile(self.cut_columns, count),
            (entries / size[:, None]).ravel(),
        )
        self.cuts += cuts

    def keep(self, chosen: np.ndarray) -> None:
        """Drop all other cuts."""
        dropped = np.setdiff1d(np.arange(len(self.cuts)), chosen)
        if len(dropped):
            self.highs.deleteRows(len(dropped), (self.rows + dropped).astype(np.int32))
            self.cuts = self.cuts.take(chosen)

    def _run(self, given: Floats) -> None:
        highs = self.highs
        highs.changeColsBounds(len(given), self.given, given, given)
        highs.run()
        if highs.getModelStatus() != _OPTIMAL:
            self._recover()

    def _recover(self) -> None:
        """Cuts that are nearly parallel can spoil a basis; a fresh and more careful start helps."""
        highs = self.highs
        careful = {"presolve": "on", "simplex_scale_strategy": 2}
        loose = {"primal_feasibility_tolerance": 1e-6, "dual_feasibility_tolerance": 1e-6}
        for changes in ({}, careful, loose):
            for name, value in changes.items():
                highs.setOptionValue(name, value)
            highs.clearSolver()
            highs.run()
            if (status := highs.getModelStatus()) == _OPTIMAL:
                break
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        if status != _OPTIMAL:
            raise ResoError(
                f"HiGHS stopped without an optimum ({highs.modelStatusToString(status)}); "
                "weights that differ by many orders of magnitude can cause this"
            )

    def values(self, given: Floats) -> tuple[Floats, Floats]:
        """From start storages and inflows (n, both): the optima, and their rises with the start."""
        period, highs, starts = self.period, self.highs, self.starts
        least, duals = [], []
        for one in given / period.volume:
            self._run(one)
            least.append(highs.getObjectiveValue())
            dual = highs.getSolution().col_dual
            duals.append([dual[k] for k in starts])
        money = period.scaled.money
        rises = np.array(duals).reshape(len(given), len(starts)) * (-money / period.volume)
        return period.scaled.offset - money * np.array(least), rises

    def step(self, given: Floats) -> tuple[Floats, bool]:
        """The best end storages, and whether a limit is violated on the way to them."""
        self._run(given / self.period.volume)
        x = np.array(self.highs.getSolution().col_value)
        return x[self.ends] * self.period.volume, bool(x[self.period.slack].max() > 1e-7)
