"""What a file of forecasts holds, whatever its layout, and the names that its parts go by."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.model.calendar import to_date
from reservoir_cli.series.dates import parse_stamp, possible_orders, read_stamps
from reservoir_cli.series.vocabulary import unaccented

_ROLES = {
    "issued": r"(date)?(of)?(issued?|issuance|init|initiali[sz]ed|initiali[sz]ation|base|ref|run"
    r"|origin|(forecast)?reference|emiss\w+|ausgabe)(date|time|datetime|day|at|on|zeit)?"
    r"|(forecast|fcst)date|t0",
    "valid": r"(valid|validity|target|verification|verif)(date|time|datetime|day|at|for)?",
    "lead": r"(lead|leadtime|horizon|step|forecastperiod|forecasthour)"
    r"(in)?(h|hrs?|hours?|d|days?|weeks?|months?)?",
    "member": r"(ens|ensemble)?(member|mem|trace|reali[sz]ation)s?(id|no|number|index)?"
    r"|ens|ensemble|number",
    "site": r"(site|station|location|reservoir|gauge|gage)s?(id|no|name|code)?",
    "unit": r"units?",
    # As members, these would count twice or give the future away.
    "summary": r"(ens|ensemble)?(mean|median|average|avg|min|max|std|sd|spread)"
    r"|\w*(observed|observation|actual|truth|measured|gauged|threshold)\w*|\w*obs\w{0,6}",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?:[T_-]?[0-2]\d){0,3}"
)
_ISSUED = re.compile(
    r"(?<![a-z])(?:issued?|issuance|init|initiali[sz]ed|initiali[sz]ation|reference.time"
    r"|forecast.date|date.of.issue)(?:[\W_]+(?:date|time|on|at))*[\W_]+(.{6,40})",
    re.I,
)
LEAD_SECONDS = {"hour": 3600, "day": 86_400, "week": 604_800}


def role_of(name: str) -> str | None:
    word = re.sub(r"[^a-z0-9]|utc$", "", unaccented(name.casefold()).replace("(utc)", ""))
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(word)), None)


def stated_issue(texts: Iterable[str]) -> np.datetime64 | None:
    """From a title such as `Issued: 2020-01-13 06:00`, if its date can be read in one way alone."""
    for found in filter(None, map(_ISSUED.search, texts)):
        words = found[1].replace("_", " ").strip(" ,;").split()
        stamp = next(filter(None, (parse_stamp(" ".join(words[:n])) for n in (4, 3, 2, 1))), None)
        if stamp is not None:
            readings = (read_stamps([stamp], order) for order in possible_orders([stamp]))
            if len(times := {own.times[0] for own in readings if own.valid[0]}) == 1:
                return np.datetime64(times.pop(), "s")
    return None


def lead_unit(text: str) -> str | None:
    """That a heading or an attribute states."""
    found = re.search(r"(?<![a-z])(h|hrs?|d)(?![a-z])|hour|day|week|month", text.casefold())
    return found and {"h": "hour", "d": "day", "w": "week", "m": "month"}[found[0][0]]


def after(issued: Dates, lead: Floats, unit: str) -> Dates:
    if unit in LEAD_SECONDS:
        return np.asarray(issued + np.rint(lead * LEAD_SECONDS[unit]).astype("timedelta64[s]"))
    months = np.rint(lead * (12 if unit == "year" else 1)).astype("timedelta64[M]")
    return np.asarray(issued.astype("datetime64[M]") + months).astype("datetime64[s]")


def date_in_name(file: Path) -> np.datetime64 | None:
    if (found := _IN_NAME.search(file.name)) is None:
        return None
    year, month, day = map(int, found.groups())
    is_date = 1 <= month <= 12 and day >= 1 and to_date(year, month, day) < to_date(year, month + 1)
    return np.datetime64(f"{year}-{month:02}-{day:02}", "s") if is_date else None


@dataclass(frozen=True)
class Layout:
    """What a user can say of a file. A name that is left out is looked for."""

    site: str  # the reservoir's name, which may pick it out among several
    step: str  # the unit of leads whose heading has none
    column: str | None = None
    issued: str | None = None
    valid: str | None = None
    lead: str | None = None
    member: str | None = None
    is_shared: bool = False  # the file must hold other sites too
    is_strict: bool = True  # a stated name that the file lacks is a fault
    others: tuple[str, ...] = ()  # the names that the other sites go by


@dataclass(frozen=True)
class Entries:
    """One for each number in the file. NaN marks a gap."""

    label: str
    issued: Dates | None  # in seconds; None if the file does not say
    valid: Dates
    member: Ints
    members: list[str]
    values: Floats
    unit: str | None = None  # that the file states
    notices: list[str] = field(default_factory=list)
    site: str | None = None  # that the file is labelled with
