"""The order in which water passes the nodes of a problem file, and the loops that it must not
make."""

from __future__ import annotations

import functools
import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.schema import ReservoirSpec, TransferSpec

Routes = dict[str, tuple[str | None, str | None]]  # by node: `to` and `spill_to`
Edges = dict[tuple[str, str], Key]  # where water goes later in a period, with the key that says so


@dataclass(frozen=True)
class Link:
    """The two ends of a transfer."""

    source: str
    to: str
    from_store: bool = False


def natural(name: str) -> tuple[list[Any], str]:
    """Sorts r2 before r10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def find_routes(
    report: Report, specs: dict[str, ReservoirSpec], transfers: dict[str, TransferSpec]
) -> tuple[Routes, dict[str, Link]]:
    """The nodes from upstream down, and the transfers. Ties go by name, never by the file."""
    names = list(specs)

    def node(written: str | None, *key: str) -> str | None:
        found = None if written is None else report.find(written, names, key, "reservoir")
        return None if found is None else names[found]

    routes, edges = Routes(), Edges()
    for name, spec in specs.items():
        to = spill_to = node(spec.to, "reservoirs", name, "to")
        if "spill_to" in spec.model_fields_set:
            spill_to = node(spec.spill_to, "reservoirs", name, "spill_to")
        routes[name] = to, spill_to
        for route, target in (("spill_to", spill_to), ("to", to)):
            if target is not None:
                edges[name, target] = ("reservoirs", name, route)
    links = {}
    for name in sorted(transfers, key=natural):
        source = node(transfers[name].source, "transfers", name, "from")
        to = node(transfers[name].to, "transfers", name, "to")
        if source is not None and source == to:
            reason = f"leads from '{to}' back to itself; name another reservoir"
            report.add(("transfers", name, "to"), reason)
        elif source is not None and to is not None:
            links[name] = Link(source, to)
    for name in _pointing_upstream(specs, transfers, edges, links):
        links[name] = replace(links[name], from_store=True)
    onward = {(k.source, k.to): ("transfers", n) for n, k in links.items() if not k.from_store}
    ordered = _in_order(names, onward | edges)
    if stuck := [name for name in names if name not in ordered]:
        _report_cycle(report, onward | edges, stuck)
    return {name: routes[name] for name in ordered} | dict.fromkeys(stuck, (None, None)), links


def _reach(edges: Iterable[tuple[str, str]]) -> Callable[[str], set[str]]:
    """From a node to all that its water can get to."""
    below = defaultdict(set)
    for source, target in edges:
        below[source].add(target)

    @functools.cache
    def reached(first: str) -> set[str]:
        found, waiting = {first}, [first]
        while waiting:
            new = below[waiting.pop()] - found
            found |= new
            waiting += new
        return found

    return reached


def _pointing_upstream(
    specs: dict[str, ReservoirSpec],
    transfers: dict[str, TransferSpec],
    rivers: Edges,
    links: dict[str, Link],
) -> list[str]:
    """Those against the river, and those that can take from store and close a loop of transfers."""
    by_river = _reach(rivers)
    against = [name for name, link in links.items() if link.source in by_river(link.to)]
    rest = {name: link for name, link in links.items() if name not in against}
    by_any = _reach([*rivers, *((link.source, link.to) for link in rest.values())])
    return against + [
        name
        for name, link in rest.items()
        if link.source in by_any(link.to)
        and link.to not in by_river(link.source)
        and not re.fullmatch(r"0+(\.0*)?( .*)?", str(specs[link.source].capacity).strip())
        and not {"hands_off", "share"} & transfers[name].model_fields_set
    ]


def _in_order(names: list[str], edges: Edges) -> dict[str, None]:
    waiting, below = Counter(target for _, target in edges), defaultdict(list)
    for source, target in edges:
        below[source].append(target)
    ready, ordered = sorted(natural(name) for name in names if not waiting[name]), dict[str, None]()
    while ready:
        ordered[name := heapq.heappop(ready)[1]] = None
        for target in below[name]:
            waiting[target] -= 1
            if not waiting[target]:
                heapq.heappush(ready, natural(target))
    return ordered


def _report_cycle(report: Report, edges: Edges, stuck: list[str]) -> None:
    # Every stuck reservoir is fed by another, so walking upstream must come round.
    among = set(stuck)
    feeder = {target: source for source, target in edges if source in among}
    path = [stuck[0]]
    while path[-1] not in path[:-1]:
        path.append(feeder[path[-1]])
    cycle = path[path.index(path[-1]) :][::-1]
    keys = [edges[pair] for pair in pairwise(cycle)]
    key, loop = next((key for key in keys if key[0] == "transfers"), keys[-1]), " -> ".join(cycle)
    remedy = "water must leave the system, so cut one link"
    if key[0] == "transfers":
        remedy = (
            "the same water would go round it within a period, so cut one link, or let one take "
            "from a reservoir with storage, without hands_off or share"
        )
    report.add(key, f"closes a cycle, {loop}; {remedy}")
