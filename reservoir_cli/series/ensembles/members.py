"""Which columns of a table are members. Any other would count twice, or give the future away."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

from reservoir_cli.series.columns import plain

_GAP, _BRACKETS = r"[\W_]*", re.compile(r"\s*[(\[].*")
_FLOW, _MEMBER = "(?:inflow|flow|discharge|q|forecast|fcst)", "(?:m|mem|member|ens|e|trace|run)"
_PLAIN_NAME = re.compile(rf"{_FLOW}?{_GAP}{_MEMBER}?{_GAP}[#\d]*")
_CONTROL = re.compile(r"(?:ens\w*\W?)?(?:control|ctl|ctrl|cf|c0+)(?:\W?(?:run|member|forecast))?")
_QUANTILE = re.compile(rf"(?:p|q|pct|perc\w*?|quantile){_GAP}(?:0\.)?(\d+)%?|(\d+) ?(?:%|th\b.*)")


def bare(heading: str) -> str:
    """Without a unit in brackets."""
    return _BRACKETS.sub("", plain(heading))


def is_of_site(heading: str, site: str) -> bool:
    """Such as `Mill`, `Mill inflow` or `Mill_m3`, but not `Mill level` or `Mill Pond_m3`."""
    site = plain(site)
    rest = rf"(?:(?<!\d)|(?!\d)){_GAP}{_FLOW}?{_GAP}(?:{_MEMBER}?{_GAP}\d+)?"
    return any(re.fullmatch(re.escape(site) + rest, own) for own in (plain(heading), bare(heading)))


def is_plain(heading: str) -> bool:
    """Whether it could head a member of any site."""
    return bool(_PLAIN_NAME.fullmatch(bare(heading)))


def quantiles(names: Mapping[int, str]) -> set[int]:
    """Columns such as p10, p50 and p90. Members p1, p2 and p3 are numbered in a row."""
    found = {c: _QUANTILE.fullmatch(bare(name)) for c, name in names.items()}
    shares = {c: int(match[1] or match[2]) for c, match in found.items() if match}
    are_round = all(share % 5 == 0 or share in (1, 99) for share in shares.values())
    return set(shares) if are_round and max(shares.values(), default=0) > 1 else set()


def families(names: Mapping[int, str]) -> dict[str, list[int]]:
    """The columns that have one heading, or headings that differ only in a number."""
    counts, found = Counter(map(bare, names.values())), dict[str, list[int]]()
    for c, name in names.items():
        own = bare(name) if counts[bare(name)] > 1 else re.sub(r"\d+(?=\D*$)", "#", bare(name))
        found.setdefault(own, []).append(c)
    # A program that makes headings unique leaves the first one without a number.
    for own in [own for own in found if f"{own}.#" in found]:
        found[f"{own}.#"] += found.pop(own)
    for own in [own for own in found if own.endswith(".#")]:
        found[own] += found.pop(re.sub(r"\d+(?=\D*$)", "#", own[:-2]), [])
    return {
        re.sub(rf"(?:[\W_]+{_MEMBER})?{_GAP}#$", "", own): sorted(columns)
        for own, columns in found.items()
        if len(columns) > 1
    }


def controls(names: Mapping[int, str]) -> list[int]:
    return [c for c, name in names.items() if _CONTROL.fullmatch(bare(name))]
