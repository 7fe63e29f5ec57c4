"""Series that vary with the Markov outcome, and the rows that their cases need."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats, Ints
from reservoir_cli.inflows.markov import FIRST, Markov
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Key

BY = {"by_state": "state", "by_pattern": "pattern"}
MAX_CASES = 2000


def may_vary(key: Key) -> bool:
    """Prices, costs, loads and demands may. The limits on water may not."""
    is_cost = key[:1] == ("transfers",) and key[2:3] == ("cost",)
    return is_cost or key[:1] in (("power",), ("rewards",), ("demands",), ("objectives",))


@dataclass
class Cases:
    """A problem is read twice: once to learn which of the two its series vary `by`."""

    chain: Markov
    inflow_known: bool
    by: set[str] = field(default_factory=set)

    def _case(self) -> Ints:
        """(states, patterns), from 1."""
        states, patterns = self.chain.probability.shape[1:]
        shape = states if "state" in self.by else 1, patterns if "pattern" in self.by else 1
        return np.broadcast_to(1 + np.arange(math.prod(shape)).reshape(shape), (states, patterns))

    def with_rows(self, report: Report) -> Cases:
        case = self._case()
        if case.max() > MAX_CASES:
            reason = f"series vary over {case.max():,} outcomes, above the limit of {MAX_CASES:,}"
            report.add(("inflows",), reason)
            report.finish()
        time = replace(self.chain.time, cases=1 + int(case.max()))
        return replace(self, chain=replace(self.chain, time=time, row_shift=case * time.usual_rows))

    def series(
        self, report: Report, by: str, raw: Any, key: Key, read: Callable[[Any, Key], Floats]
    ) -> Floats:
        """(rows,). The usual rows get the mean, by the outcomes' probabilities in their season."""
        chain, time = self.chain, self.chain.time
        names, faulty = (
            chain.states if by == "state" else chain.patterns,
            np.full(time.rows, math.nan),
        )
        if not isinstance(raw, dict):
            report.add(key, f"must give a series for each {by}, and not be {describe(raw)}")
            return faulty
        if by == "pattern" and not self.inflow_known:
            reason = "needs inflow_known: true, since a pattern is known only with its inflow"
            report.add(key, f"{reason}; by_state is known before")
        given = {
            report.find(name, names, (*key, name), by): read(own, (*key, name))
            for name, own in raw.items()
        }
        lacking = [name for k, name in enumerate(names) if k not in given and name != FIRST]
        if lacking and report.is_sound(*key):
            report.add(key, f"has nothing for the {by} '{lacking[0]}'; add it")
        if not report.is_sound(*key):
            return faulty
        self.by.add(by)
        if len(given) < len(names):  # the first period's own pattern takes the mean of the others
            chances = chain.initial_state @ chain.probability[0]
            given[len(names) - 1] = _mean(
                np.array([given[k] for k in range(len(given))]), chances[:-1, None]
            )
        if time.cases == 1:
            return given[0]
        case, found = self._case(), np.empty((time.cases, time.usual_rows))
        for place in np.ndindex(case.shape):
            found[case[place]] = given[place[by == "pattern"]].reshape(found.shape)[case[place]]
        chances = np.array([np.bincount(case.ravel(), own.ravel()) for own in chain.chances])
        found[0] = _mean(found[1:], chances[time.row_season[: time.usual_rows], 1:].T)
        return found.ravel()


def _mean(values: Floats, chances: Floats) -> Floats:
    """Over the first axis. It stays within the values, whatever the rounding."""
    mean = (np.where(chances > 0, values, 0.0) * chances).sum(axis=0)
    return np.asarray(np.clip(mean, values.min(axis=0), values.max(axis=0)))
