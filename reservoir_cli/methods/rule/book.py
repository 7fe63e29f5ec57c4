"""A stated rule, read from its YAML into the tables that the kernels take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search import order_kernels as orders
from reservoir_cli.engines.search.order_kernels import ACTION, CONDITION, ENTRY, Book
from reservoir_cli.engines.search.population import demands_served
from reservoir_cli.methods.rule.parameters import (
    MAX_PARAMETERS,
    Parameter,
    expanded,
    filled,
    parameter_of,
    ranges_in,
)
from reservoir_cli.model.problem import Problem, Reservoir
from reservoir_cli.series.dates import month_named
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Key, find_key, fold
from reservoir_cli.spec.objectives import kind_of, places_named
from reservoir_cli.spec.quantities import FLOW, NET_FLOW, SHARE, Kind
from reservoir_cli.spec.values import Values

_READS = {"storage": orders.STORAGE, "level": orders.LEVEL, "inflow": orders.INFLOW}
_ACTIONS = ("supply", "release", "storage", "transfer")
_COMPARED = 30  # the entries that each is checked against, so that a long list is read quickly


@dataclass(frozen=True)
class StatedRule:
    book: Book
    parameters: list[Parameter]
    template: dict[str, Any]  # with a range at each parameter's key
    always_locked: bool  # every reservoir has its release set, whatever holds

    def theta(self, points: Floats) -> Floats:
        """What the kernels take: how far each value is above the low end of its range."""
        columns = [p.rise(p.at(share)) for p, share in zip(self.parameters, points.T, strict=True)]
        return np.reshape(columns, (len(columns), len(points))).T

    def written(self, point: Floats) -> dict[str, Any]:
        pairs = zip(self.parameters, point, strict=True)
        given = {p.key: p.written(float(p.at(share))) for p, share in pairs}
        return dict(filled(self.template, ("rules",), given))


@dataclass(frozen=True)
class _Test:
    """A condition, turned so that it holds above its threshold. The bounds are over all tunings."""

    reads: tuple[str, frozenset[int]]
    side: int
    least: Floats
    most: Floats

    def implies(self, other: _Test) -> bool:
        is_alike = (self.reads, self.side) == (other.reads, other.side)
        return is_alike and bool((self.least >= other.most).all())

    def excludes(self, other: _Test) -> bool:
        is_opposite = (self.reads, self.side) == (other.reads, -other.side)
        return is_opposite and bool((self.least + other.least >= 0).all())


class _Reader:
    def __init__(self, values: Values, problem: Problem) -> None:
        self.values, self.report, self.problem = values, values.report, problem
        self.served = demands_served(problem)
        self.parameters, self.members = list[Parameter](), list[int]()
        self.entries, self.conditions, self.actions = (list[tuple[Any, ...]]() for _ in range(3))
        self.base: list[Floats] = []  # by operand
        self.terms: list[list[tuple[int, Floats]]] = []
        self.tests: list[list[_Test]] = []  # by entry

    def keyed(
        self, raw: Any, known: Sequence[str], key: Key, example: str
    ) -> dict[str, tuple[Any, Key]]:
        """By folded key, the value and where it is written."""
        if not isinstance(raw, dict) or not raw:
            self.report.add(key, f"must be a mapping, as {example}, not {describe(raw)}")
            return {}
        kept = self.values.keyed(raw, known, key)
        return {name: (item, (*key, find_key(raw, name) or name)) for name, item in kept.items()}

    def operands(
        self, raw: Any, key: Key, kind: Kind, read: Callable[[Any], Floats]
    ) -> tuple[int, Floats, Floats]:
        """Add the columns (rows, operands) that `read` gives. Returns the first one's number, and
        the least and the most that each can be."""
        own = [
            parameter_of(
                self.values, ends, self._kind_at(kind, place, key), place, raw, place[len(key) :]
            )
            for place, ends in ranges_in(raw, key)
        ]
        if len(self.parameters) + len(own) > MAX_PARAMETERS:
            self.report.add(
                key, f"takes the rule past the limit of {MAX_PARAMETERS:,} tuned numbers"
            )
            self.report.finish()
        lows = {p.key: p.written(p.low) for p in own}
        base, first = read(filled(raw, key, lows)), len(self.base)
        self.base += list(base.T)
        self.terms += [[] for _ in base.T]
        least, most = base.copy(), base.copy()
        for p in own if self.report.is_sound(*key) else ():
            rise = read(filled(raw, key, lows | {p.key: p.written(p.high)}))
            rise = rise - base if rise.shape == base.shape else 0 * base
            least, most = least + np.minimum(rise, 0), most + np.maximum(rise, 0)
            for s in np.flatnonzero(rise.any(axis=0)):
                self.terms[first + s].append((len(self.parameters), rise[:, s] / p.rise(p.high)))
            self.parameters.append(p)
        return first, least, most

    @staticmethod
    def _kind_at(kind: Kind, place: Key, key: Key) -> Kind:
        """A curve's `kind` is that of its storages."""
        is_other_axis = len(place) > len(key) and fold(place[len(key)]) in ("level", "value")
        return FLOW if is_other_axis else kind

    def ranged(self, raw: Any, kind: Kind, key: Key) -> tuple[int, Floats, Floats]:
        return self.operands(
            raw, key, kind, lambda own: self.values.series(own, kind, key)[:, None]
        )

    def series(self, raw: Any, kind: Kind, key: Key) -> int:
        return self.ranged(raw, kind, key)[0]

    def when(self, raw: Any, i: int, key: Key) -> None:
        if isinstance(raw, list) and raw:
            for k, item in enumerate(raw):
                self.when(item, i, (*key, k))
            return
        for word, (test, place) in self.keyed(
            raw, list(_READS), key, "{storage: {below: 50%}}"
        ).items():
            parts = self.keyed(test, ("below", "above", "at"), place, "{below: 50%}")
            at: tuple[int, ...] | None = (i,)
            if "at" in parts:
                named, where = parts.pop("at")
                at = places_named(self.report, named, self.problem.names, where, "reservoir")
            at = tuple(range(self.problem.size)) if at is None else at
            members = [self.problem.reservoirs[k] for k in at]
            self._check_reading(word, at, members, place)
            if not parts and self.report.is_sound(*place):
                self.report.add(place, "needs below, above or both")
            span = len(self.members), len(self.members) + len(at)
            self.members += at
            kind = NET_FLOW if word == "inflow" else kind_of(word, members)
            for side, (limit, where) in parts.items():
                operand, *ends = self.ranged(limit, kind, where)
                sign = 1 if side == "above" else -1
                self.conditions.append((sign, _READS[word], *span, operand))
                self.tests[-1].append(
                    _Test((word, frozenset(at)), sign, *(sign * end for end in ends[::sign]))
                )

    def _check_reading(
        self, word: str, at: tuple[int, ...], members: list[Reservoir], key: Key
    ) -> None:
        if not self.report.is_sound(*key):
            return
        if word == "level" and (len(at) != 1 or members[0].level is None):
            self.report.add(key, "needs one reservoir, with a curve of its level")
        elif word == "storage" and not any(member.stores for member in members):
            self.report.add(key, "is always 0 here; name a reservoir with at")
        elif word == "inflow" and not self.problem.inflows.sites[list(at)].any():
            self.report.add(key, "is always 0, since no inflow enters here; name another with at")

    def supply(self, raw: Any, i: int, key: Key) -> None:
        names = [demand.name for demand in self.problem.demands]
        folded = set(map(str.casefold, names))
        is_series = not isinstance(raw, dict) or (
            folded.isdisjoint(map(str.casefold, raw))
            and any(month_named(k) or fold(k) in ("tune", "values", "dates", "file") for k in raw)
        )
        if is_series:
            operand = self.series(raw, SHARE, key)
            self.actions += [(orders.SUPPLY, d, operand, 0) for d in np.flatnonzero(self.served[i])]
            if not self.served[i].any():
                self.report.add(
                    key,
                    f"has no effect, since '{self.problem.names[i]}' serves no demand; remove it",
                )
            return
        if not raw:
            self.report.add(key, "is empty; give a share, as 80% or {town: 80%}")
        for name, share in raw.items():
            if (d := self.report.find(name, names, (*key, name), "demand")) is not None:
                self.actions.append((orders.SUPPLY, d, self.series(share, SHARE, (*key, name)), 0))

    def release(self, raw: Any, i: int, key: Key) -> None:
        words = set(map(fold, raw)) if isinstance(raw, dict) else set()
        if "share" in words:
            share, place = self.keyed(raw, ("share",), key, "{share: 20%}")["share"]
            self.actions.append((orders.SHARE, i, self.series(share, SHARE, place), 0))
        elif words & {"storage", "level", "value"}:
            self._curve(raw, i, "level" if "level" in words else "storage", key)
        else:
            self.actions.append((orders.RELEASE, i, self.series(raw, FLOW, key), 0))

    def _curve(self, raw: Any, i: int, axis: str, key: Key) -> None:
        reservoir, rows = self.problem.reservoirs[i], self.problem.time.rows
        kind = kind_of(axis, [reservoir])
        self._check_reading(axis, (i,), [reservoir], key)

        def read(own: Any) -> Floats:
            curve = self.values.curve(
                self.values.points(own, {axis: kind, "value": FLOW}, key), axis, "value", key
            )
            parts = (curve.x, curve.y) if curve else (np.zeros((1, 1)),) * 2
            return np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])

        first, least, most = self.operands(raw, key, kind, read)
        points = least.shape[1] // 2
        if (most[:, : points - 1] >= least[:, 1:points]).any():
            self.report.add((*key, axis), "has ranges that overlap; keep each point below the next")
        self.actions.append(
            (orders.BY_LEVEL if axis == "level" else orders.BY_STORAGE, i, first, points)
        )

    def transfer(self, raw: Any, key: Key) -> None:
        names = [transfer.name for transfer in self.problem.transfers]
        if not isinstance(raw, dict) or not raw or not names:
            reason = (
                "must give a flow by name, as {pipe: 3 m3/s}"
                if names
                else "needs a transfer, and the problem has none"
            )
            self.report.add(key, reason)
            return
        for name, flow in raw.items():
            if (k := self.report.find(name, names, (*key, name), "transfer")) is not None:
                self.actions.append((orders.TRANSFER, k, self.series(flow, FLOW, (*key, name)), 0))

    def entry(self, raw: Any, i: int, key: Key) -> tuple[bool, bool]:
        """Whether it always holds, and whether it sets the release."""
        first, reservoir = (len(self.conditions), len(self.actions)), self.problem.reservoirs[i]
        self.tests.append([])
        parts = self.keyed(
            raw, ("when", *_ACTIONS), key, "{when: {storage: {below: 50%}}, supply: 80%}"
        )
        if parts.keys().isdisjoint(_ACTIONS) and self.report.is_sound(*key):
            self.report.add(key, f"does nothing; add one of {', '.join(_ACTIONS)}")
        if {"release", "storage"} <= parts.keys():
            self.report.add(key, "sets both a release and a storage; keep one")
        for word, (item, place) in parts.items():
            if word in ("release", "storage") and not reservoir.stores:
                self.report.add(
                    place, f"needs storage, and the capacity of '{reservoir.name}' is 0"
                )
            elif word == "storage":
                kind = replace(kind_of(word, [reservoir]), high=reservoir.capacity * (1 + 1e-12))
                self.actions.append((orders.TARGET, i, self.series(item, kind, place), 0))
            elif word == "transfer":
                self.transfer(item, place)
            else:
                getattr(self, word)(item, i, place)
        self.entries.append((i, first[0], len(self.conditions), first[1], len(self.actions)))
        return "when" not in parts, not parts.keys().isdisjoint(("release", "storage"))

    def book(self) -> Book:
        rows, terms = self.problem.time.rows, [term for own in self.terms for term in own]
        base, weight = (
            np.array(np.reshape(part, (-1, rows)).T, order="C")
            for part in (self.base, [w for _, w in terms])
        )
        return Book(
            np.array(self.entries, ENTRY),
            np.array(self.conditions, CONDITION),
            np.array(self.actions, ACTION),
            np.array(self.members, np.int64),
            base,
            np.cumsum([0, *map(len, self.terms)]),
            np.array([p for p, _ in terms], np.int64),
            weight,
        )


def _notice_idle(report: Report, tests: list[list[_Test]], keys: list[Key]) -> None:
    """No fault, since a tuned or swept threshold may pass another."""
    for k, (own, key) in enumerate(zip(tests, keys, strict=True)):
        if any(one.excludes(other) for one in own for other in own):
            report.notice(key, "never holds, since no value is both below and above its thresholds")
        for number, before in enumerate(tests[: min(k, _COMPARED)], 1):
            if all(any(one.implies(test) for one in own) for test in before):
                report.notice(
                    key,
                    f"is never reached, since entry {number} holds whenever it does; put it first",
                )
                break


def read_rule(values: Values, problem: Problem, rules: dict[str, Any]) -> StatedRule:
    reader, report, locked = _Reader(values, problem), values.report, set()
    template = expanded(report, rules, ("rules",))
    places = {
        name: report.find(name, problem.names, ("rules", name), "reservoir") for name in template
    }
    known = {name: i for name, i in places.items() if i is not None}
    # In an order that neither names nor the file can change, since the last order to a transfer
    # holds.
    for name in sorted(known, key=lambda name: problem.ranks[0][known[name]]):
        key, raw = ("rules", name), template[name]
        if list(known.values()).count(known[name]) > 1:
            report.add(key, "names a reservoir that has another list; keep one")
        entries = (
            [(item, (*key, k)) for k, item in enumerate(raw)]
            if isinstance(raw, list)
            else [(raw, key)]
        )
        found = [reader.entry(item, known[name], place) for item, place in entries]
        for k in [k for k, (always, _) in enumerate(found[:-1]) if always][:1]:
            report.add(
                entries[k + 1][1],
                "is never reached, since the entry before it has no when; move that last",
            )
        if found and report.is_sound(*key):
            _notice_idle(report, reader.tests[-len(found) :], [place for _, place in entries])
        if found and found[-1][0] and all(sets for _, sets in found):
            locked.add(known[name])
    return StatedRule(
        reader.book(), reader.parameters, template, locked >= set(problem.storing.tolist())
    )
