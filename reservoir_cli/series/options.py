"""What a user can say about a series file. Each key settles something that a file leaves open."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FileOptions:
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None  # day-first, month-first or year-first
    year_label: str | None = None  # start or end: which calendar year names a water year
    start: tuple[int, int, int] | None = None  # of a file without dates
    step: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    missing: tuple[float | str, ...] = ()
    gaps: str = "refuse"
    repeats: str = "refuse"
    negative: str = "refuse"
    spread: bool = False
    member: str | None = None  # of a zip archive
