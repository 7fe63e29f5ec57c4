"""The catchment's area, as the text around a table states it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from reservoir_cli.series import numbers
from reservoir_cli.series.vocabulary import words

_CATCHMENT = r"catchment|drainage|basin|watershed|einzugsgebiet\w*|bassin|cuenca|drenagem|bacia"
_CATCHMENT += r"|bacino|流域面积"
_UNIT = r"km\^?2|mi\^?2|sq\w*\.? ?(?:km|kilom\w+|mi(?:les?)?)\b"
_FILLER = (
    r"area|size|surface|superficie|flache|groe?sse|aire|versant|total|gross|contributing|of|the|at"
    r"|is|in|to|above|upstream|gau?ge|station|site|outlet|d[aeu]l?|la|des|approx\w*|about"
)
# Nothing but the catchment is named between its word and the figure.
_AREA = re.compile(
    rf"(?:{_CATCHMENT})(?:\W*(?:{_FILLER}|{_CATCHMENT})\b)*\W*?(?:(?P<first>{_UNIT})\W*?)?"
    rf"(?P<size>\d(?:[\d.,]|[ '](?=\d{{3}}(?!\d)))*+)(?! \d)\W{{0,3}}(?P<unit>{_UNIT})?"
)
# The same with a name between, as in "Catchment area at Avon Weir: 250 km2".
_NAMED_AREA = re.compile(
    rf"(?:{_CATCHMENT}) area (?:at|above|of|for) (?P<name>[^\d;:(]{{1,40}}?)\W*?"
    rf"(?:(?P<first>{_UNIT})\W*?)?(?P<size>\d(?:[\d.,]|[ '](?=\d{{3}}(?!\d)))*+)(?! \d)\W{{0,3}}"
    rf"(?P<unit>{_UNIT})?"
)
_PART = re.compile(
    r"\b(glaci\w+|gletscher\w*|lakes?|reservoirs?|forest\w*|urban\w*|irrigat\w+|wetlands?|snow|ice"
    r"|karst|sub|non|local|intermediate|incremental|(un)?regulated|ungau?ged)\b"
)


def stated_area(notes: Iterable[str], decimal: Callable[[str], str | None]) -> str | None:
    """With its unit; None unless the notes leave one area. `decimal` gives the file's decimal mark
    for a figure such as 1.250, if that is known."""
    found: dict[bool, set[str | None]] = {}
    for text in map(words, notes):
        for match in (*_AREA.finditer(text), *_NAMED_AREA.finditer(text)):
            label = re.split(r"[;,:(]", text[: match.start()])[-1]
            if not (unit := match["unit"] or match["first"]) or _PART.search(label):
                continue
            is_plain = match.re is _AREA and not re.sub(rf"\b({_FILLER})\b|\W", "", label)
            if not is_plain and re.search(r"\barea (in|within)\b", label):
                continue
            written = match["size"].rstrip(".,")
            mark, doubtful, _ = numbers.decimal_evidence([written])
            mark = decimal(written) if doubtful else mark or "."
            size = numbers.parse(written, mark) if mark else None
            area = f"{size:.10g} {'mi2' if 'mi' in unit else 'km2'}" if size else None
            found.setdefault(is_plain, set()).add(area)
    best = found[max(found)] if found else set()
    if len({area[-3:] for area in best if area}) == len(best) == 2:  # one area, in both units
        km2, mi2 = (float(area[:-4]) for area in sorted(filter(None, best), key=lambda a: a[-3:]))
        return f"{km2:.10g} km2" if abs(2.59 * mi2 / km2 - 1) < 0.02 else None
    return best.pop() if len(best) == 1 else None
