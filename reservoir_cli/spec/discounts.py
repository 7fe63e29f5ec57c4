"""`time.discount`: a factor for each period, or a rate of interest for each year."""

from __future__ import annotations

import math
import re
from typing import Any

from reservoir_cli.model.calendar import PER_YEAR
from reservoir_cli.spec.checking import Report, describe

_KEY = ("time", "discount")
_RATE = re.compile(
    r"(\d{1,3}(?:\.\d+)?|\.\d+) ?(%?) ?(?:(?:/|per|a) ?(?:year|yr|annum|a)|p\.? ?a\.?)",
    re.IGNORECASE,
)


def read_discount(report: Report, raw: Any, step: str | None) -> float:
    if isinstance(raw, str) and (rate := _RATE.fullmatch(raw.strip())):
        yearly = float(rate[1]) / (100 if rate[2] else 1)
        if step is None:
            report.add(_KEY, "a rate a year needs periods of known length; set time.step")
        elif not rate[2] and yearly > 0.5:
            report.add(_KEY, f"'{raw}' may be a rate or a factor; write a rate, as 5%/year")
        return float((1 + yearly) ** (-1 / PER_YEAR[step or "year"]))
    try:
        factor = float("" if isinstance(raw, bool) else raw)
    except (TypeError, ValueError, OverflowError):
        reason = "must be a factor for each period, as 0.99, or a rate a year, as 5%/year"
        report.add(_KEY, f"{reason}, not {describe(raw)}")
        return 1.0
    if not 0 < factor <= 1:
        rule = "be above 0 and at most 1" if math.isfinite(factor) else "be a finite number"
        report.add(_KEY, f"must {rule}, not {describe(raw)}; a rate is written as 5%/year")
        return 1.0
    _remark(report, factor, step)
    return factor


def _remark(report: Report, factor: float, step: str | None) -> None:
    if factor <= 0.25:
        report.notice(
            _KEY,
            f"is a factor, so the next period counts only {100 * factor:g}% as much as this one; "
            f"for a rate of interest, write {100 * factor:g}%/year",
        )
    elif step is not None and (yearly := factor ** PER_YEAR[step]) < 0.7 < factor:
        report.notice(
            _KEY,
            f"applies to each {step}, so next year counts only {100 * yearly:.2g}% as much as this "
            f"one; if {factor:g} is meant for a year, write {100 / factor - 100:.3g}%/year",
        )
