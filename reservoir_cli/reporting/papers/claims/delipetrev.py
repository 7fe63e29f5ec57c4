"""The claims of Delipetrev, Jonoski and Solomatine (2017), under the paper's own settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reservoir_cli.reporting.papers.verdicts import Check, Claim, Row, column, rows_with
from reservoir_cli.reporting.tables import rough

Pairs = dict[str, tuple[float, float]]  # by allocation, the figures of two methods
_BOTH = "under both allocations"


def _pairs(rows: Sequence[Row], key: str, method: str, rival: str) -> Pairs:
    own, other = (
        {row["allocation"]: row[key] for row in rows_with(rows, key, method=m, settings="paper")}
        for m in (method, rival)
    )
    return {name: (own[name], other[name]) for name in own if name in other}


def _is_less(pairs: Pairs, scale: float = 1.0) -> Check | None:
    if not pairs:
        return None
    ours = (
        f"{name}: {rough(a / scale)} against {rough(b / scale)}" for name, (a, b) in pairs.items()
    )
    return Check("; ".join(ours), f"less {_BOTH}", all(a < b for a, b in pairs.values()))


def _on_equal_terms(rows: Sequence[Row]) -> Check | None:
    """The paper's learner in any one way of making the terms equal."""
    leads: dict[tuple[str, float], list[bool]] = {}
    for row in rows_with(rows, "nrl_wins"):
        is_less = row["nrl_cost"] < row["nsdp_cost"]
        leads.setdefault((row["policy"], row["discount"]), []).append(is_less)
    if not leads:
        return None
    wins = sum(map(all, leads.values()))
    ours = f"a lower cost for nrl in {wins} of {len(leads)} settings"
    return Check(ours, f"less in one setting, {_BOTH}", wins > 0)


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    nsdp, nrl = (_pairs(rows, "cost", "ndp", rival) for rival in ("nsdp", "nrl"))
    yield Claim(
        "ndp costs less than the better of nsdp and nrl (millions)",
        "less",
        _is_less({name: min(nsdp[name], nrl[name]) for name in nsdp if name in nrl}, 1e6),
    )
    yield Claim(
        "nrl costs less than nsdp (millions)",
        "less",
        _is_less(_pairs(rows, "cost", "nrl", "nsdp"), 1e6),
        "The printed discount of 0.5 may be a slip, or the contest may be unequal. The test gives "
        "both methods the same discount and the same kind of policy.",
        _on_equal_terms(rows),
    )
    for key, what in (
        ("D1", "is less far below the minimum level than nsdp (m, summed over the weeks)"),
        ("D2", "is less far above the maximum level than nsdp (m, summed over the weeks)"),
        ("D3-D7", "leaves the users less short than nsdp (ML)"),
        ("distance", "stays closer to the storage of ndp than nsdp (ML)"),
    ):
        yield Claim(f"nrl {what}", "less", _is_less(_pairs(rows, key, "nrl", "nsdp")))
    first, last = printed["best_episodes"]
    best = column(rows, "best_episode", settings="paper", allocation="linear")
    yield Claim(
        "The episodes after which nrl's policy is best, under the linear allocation",
        f"{first:,} to {last:,}",
        Check(f"{best[0]:,}", "within the printed range", first <= best[0] <= last)
        if best
        else None,
        remark="The paper measures the distance from ndp's storage on the test years. Our "
        "checkpoints keep only the reward on the training years.",
    )
