"""The claims of Kelman, Stedinger, Cooper, Hsu and Yuan (1990)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from reservoir_cli.reporting.comparison import gap
from reservoir_cli.reporting.papers.kelman import ALMANOR, PERFECT
from reservoir_cli.reporting.papers.verdicts import (
    Check,
    Claim,
    Row,
    column,
    listed,
    no_worse,
    within_errors,
)


def _one_scenario(rows: Sequence[Row], printed: Row) -> Claim:
    own, still = printed["feather-mean-year"], printed["feather-mean-year-still"]
    theirs = gap(own["ssdp"], own["optimiser"]) or 0.0
    ours = column(rows, "gap_percent", small_reservoirs=own["small"], levels=own["levels"])
    finest = column(rows, "gap_percent", small_reservoirs=still["small"])[-1:]
    return Claim(
        "On one scenario, ssdp is close to a deterministic optimiser",
        listed([theirs]),
        no_worse(ours, theirs),
        "In our reconstruction it is expensive to keep the small reservoirs as full as Almanor, "
        "and the grid costs a little more. The test holds them still, on a fine grid.",
        no_worse(finest, theirs),
    )


def _sampled(
    rows: Sequence[Row], key: str, printed: Sequence[float], decimals: int, **equal: str
) -> Check | None:
    ours, errors = (column(rows, f"{key}{end}_percent", **equal) for end in ("", "_error"))
    return within_errors(ours, errors, printed, decimals)


def _table_5(rows: Sequence[Row], part: Row) -> Iterator[Claim]:
    prices, (first, *higher) = part["prices"], part["rows"]
    minima = [str(row["minimum"]) for row in part["rows"]]
    theirs = [gap(row["without"], first["without"]) or 0.0 for row in higher]
    raised = [row for row in rows if row.get("minimum") != first["minimum"]]
    yield Claim(
        f"Under {prices} prices, the change in value as the minimum storage rises from "
        f"{minima[0]} to {', '.join(minima[1:])} TAF",
        listed(theirs),
        _sampled(raised, "change", theirs, 2, prices=prices),
    )
    gains = [row["gain"] for row in part["rows"]]
    yield Claim(
        f"Under {prices} prices, the value of forecasts at a minimum of {', '.join(minima)} TAF",
        ", ".join(f"{gain:+.1f}%" for gain in gains),
        _sampled(rows, "in_sample", gains, 1, prices=prices, forecast=ALMANOR),
        "Our synthetic forecasts may be poorer than the real ones. The test takes all their error "
        "away, and lets them tell of the whole system.",
        _sampled(rows, "in_sample", gains, 1, prices=prices, forecast=PERFECT),
    )
    ours = column(rows, "in_sample_percent", prices=prices, forecast=ALMANOR)
    rises = all(a < b for a, b in pairwise(ours))
    yield Claim(
        f"Under {prices} prices, forecasts add more as the minimum storage rises",
        "rises",
        Check("rises" if rises else "does not", "rises at every step", rises)
        if len(ours) == len(gains)
        else None,
    )


def claims(rows: Sequence[Row], printed: Row) -> Iterator[Claim]:
    yield _one_scenario(rows, printed["one_scenario"])
    sweeps, most = column(rows, "sweeps"), printed["sweeps"]
    yield Claim(
        "The sweeps until the values settle, without forecasts",
        str(most),
        Check(
            f"{min(sweeps):.1f} to {max(sweeps):.1f}", "no more than printed", max(sweeps) <= most
        )
        if sweeps
        else None,
        remark="The paper does not state its tolerance.",
    )
    for part in printed["forecasts"].values():
        yield from _table_5(rows, part)
