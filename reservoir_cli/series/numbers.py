"""Numbers as they are written around the world, and the marks that stand for none."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from reservoir_cli.arrays import Floats

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d{1,3})?", re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"|[-–—_*.?/]+|nan|-nan|na|n/a|n\.a\.|n\.?d\.?"
    r"|null|none|nil|nr|m|missing|no ?data|#.*[!?]|#n/?[av]"
    r"|l[uü]e?cke|fehlwert|lacune|manquant|s/d|sin datos?|sem dados?|brak|нет|缺测|欠測",
    re.IGNORECASE,
)
_PLAIN = str.maketrans("\u2212０１２３４５６７８９．，－", "-0123456789.,-")
_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9998, -9999, -9999.9, -99999, -999999)


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.translate(_PLAIN))


def is_number(cell: str) -> bool:
    if _NUMBER.fullmatch(cell) is None:
        cell = _tidy(cell)
        if _NUMBER.fullmatch(cell) is None:
            return False
    if cell.count(".") + cell.count(",") < 2:
        return True
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def parse(cell: str, decimal: str) -> float | None:
    """The number, or None if the cell is none under this decimal mark."""
    if _NUMBER.fullmatch(cell) is None:
        cell = _tidy(cell)
        if _NUMBER.fullmatch(cell) is None:
            return None
    group = "," if decimal == "." else "."
    if group in cell:
        whole, mark, fraction = cell.partition(decimal)
        if group in fraction or not re.fullmatch(
            rf"[+-]?[1-9]\d{{0,2}}([{group}]\d\d)*([{group}]\d{{3}})+", whole
        ):
            return None
        cell = whole.replace(group, "") + mark + fraction
    try:
        value = float(cell.replace(decimal, ".").replace("d", "e").replace("D", "e"))
    except ValueError:
        return None
    return value if abs(value) < 1e300 else None


def parse_all(cells: list[str], decimal: str) -> tuple[Floats, set[str]]:
    """`parse` of each cell, with NaN for None; and the cells that are no numbers."""
    text = "\n".join(cells)
    if text.isascii() and not text.encode().translate(None, f"0123456789-\n{decimal}".encode()):
        bare = cells if decimal == "." else text.replace(",", ".").split("\n")
        with contextlib.suppress(ValueError):  # as for a dash that marks a gap
            plain = np.array([float(cell or "nan") for cell in bare])
            if len(plain) == len(cells) and not (np.abs(plain) >= 1e300).any():
                return plain, {""} if np.isnan(plain).any() else set()
    simple = rf"-?[0-9]{{1,30}}(?:[{decimal}][0-9]*)?$"
    odd = set(re.findall(rf"^(?!{simple}).*$", text, re.MULTILINE))
    if text.count("\n") != len(cells) - 1:  # a cell holds a line break
        odd = set(cells)
    read = {cell: parse(cell, decimal) for cell in odd}
    known = {cell: np.nan if value is None else value for cell, value in read.items()}
    values = [known[c] if c in known else float(c.replace(",", ".")) for c in cells]
    return np.array(values, float), {cell for cell, value in read.items() if value is None}


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, str | None, bool]:
    """The decimal mark that the cells prove, a cell that could be read both ways, and whether
    any is a whole number without a mark."""
    votes = {".": 0, ",": 0}
    doubtful, whole = None, False
    for cell in cells:
        if "." not in cell and "," not in cell:
            whole = whole or cell.isdigit()
        elif _AMBIGUOUS.fullmatch(cell):
            doubtful = doubtful or cell
        else:
            readable = [mark for mark in votes if parse(cell, mark) is not None]
            if len(readable) == 1:
                votes[readable[0]] += 1
                if votes[readable[0]] >= 25:
                    break
    proven = max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None
    return proven, doubtful, whole


def sentinels(values: Floats, stated: Iterable[float]) -> np.ndarray:
    """Where a column holds a number that loggers write for 'no reading'."""
    found = np.isin(values, [*_SENTINELS, *stated]) | (np.abs(values) >= 1e30)
    real = values[~found & ~np.isnan(values)]
    if len(real) and re.fullmatch(r"9{4,}(\.9+|\.0)?", str(top := real.max())):
        others = real[real < top]
        if len(others) and top > 3 * others.max():
            found |= values == top
    return found
