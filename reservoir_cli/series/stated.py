"""What a file says about a column: what it measures, in which unit, and from what catchment."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reservoir_cli.series import numbers, qualifiers
from reservoir_cli.series.catalogue import Entry
from reservoir_cli.series.catchment import stated_area
from reservoir_cli.series.sheet import Row, cells_of
from reservoir_cli.series.spellings import Mention, mentions, respelt, tidy
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import is_amount, is_depth, is_flow
from reservoir_cli.series.vocabulary import (
    EXTREME,
    FLOWS,
    UNIT,
    date_part,
    last_quantity,
    quantity_of,
    words,
)

_USGS_CODES = {
    "00060": ("cfs", "flow"), "00061": ("cfs", "flow"), "72137": ("cfs", "flow"),
    "30208": ("m3/s", "flow"), "30209": ("m3/s", "flow"), "00054": ("AF", "storage"),
    "72036": ("TAF", "storage"), "00065": ("ft", "level"), "00062": ("ft", "level"),
    "62614": ("ft", "level"), "62615": ("ft", "level"), "00045": ("inch", "other"),
    "00010": ("°C", "other"), "00095": ("µS/cm", "other"), "80154": ("mg/L", "other"),
}  # fmt: skip
_CODE = re.compile(rf"(?:^|[_:X])({'|'.join(_USGS_CODES)})(?:$|[_:])")
_OTHER_UNIT = re.compile(
    r"(?:[(\[]|[ ,]|^)(c?m|(?i:ft|feet)|met(?:er|re)s|m ?asl|km2|ha|acres?|[kMGT]Wh?|°[CF]"
    r"|deg ?[CF]|%|mg/[lL]|m/s)(?:[)\]]|$)"
)
UNIT_EXAMPLES = "m3/s, ML/day, 'million m3', '1000 AF', cumec-day or l/s/ha"
_PER = {"hourly": "h", "weekly": "week", "monthly": "month", "mensual": "month"}
_PURPOSE = re.compile(r" (?:\(|(?:for|fur|pour|para|per) )(?:the )?(\w+)")  # as "AF for storage"
_SCALED = re.compile(
    r"\bin (?:thousands|millions|hundreds|tenths)\b(?! of)"
    r"|\b(?:scal(?:e|ing) factor|multiplier|(?:multipl|divid)\w+ by)\W{1,4}(?!1(?:\.0+)?\b(?![.,]))"
    r"\d[\d.,e+-]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Statement:
    quantity: str | None = None  # as `vocabulary.py` names them
    unit: str | None = None
    source: str = ""  # where the unit is stated, for a message
    rivals: tuple[str, ...] = ()  # in place of a unit, where the file states several or is unclear
    area: str | None = None  # of the catchment, with its unit
    is_extreme: bool = False  # a maximum or a minimum, and not a mean
    doubt: str | None = None  # why the unit cannot be used; `unit` then quotes the file's words
    bare: str | None = None  # what is understood of such a unit

    @property
    def flow_rank(self) -> int:
        """How surely this is the inflow; 0 if nothing says that it is a flow."""
        unit = self.bare or self.unit
        is_water = unit is not None and (is_flow(unit) or is_depth(unit))
        if self.quantity not in (*FLOWS, None) or (unit is not None and not is_water):
            return 0
        is_true_flow = unit is not None and is_flow(unit)
        if self.quantity is None and not is_true_flow:
            return 0
        rank = {"inflow": 12, "outflow": 4}.get(self.quantity or "", 8)
        return rank - 2 * self.is_extreme - (is_water and not is_true_flow)


def of_entry(entry: Entry, unit: str | None = None) -> Statement:
    unit = unit or entry.unit
    unit = None if unit in ("-", "1", "", "unknown", "UNDEF") else unit
    spelt = unit and respelt(unit)
    return Statement(
        quantity_of(entry.about),
        None if spelt and spelt.startswith("?") else spelt or unit,
        "the file",
        area=entry.area,
        is_extreme=bool(EXTREME.search(words(entry.about))),
    )


class _Partial(str):
    """A unit that is only a part of what is written."""

    written: str

    @classmethod
    def of(cls, found: Mention, text: str) -> _Partial:
        unit = cls(found.unit.removeprefix("? "))
        unit.written = text if len(text) < 60 else text[max(found.start - 25, 0) : found.end + 25]
        return unit


class Statements:
    """The nearer a statement stands to its column, the more it counts."""

    def __init__(self, table: Table, decimal: str | None = None) -> None:
        self.table, self.headings, self.decimal = table, table.heading_rows, decimal
        self.is_lone = len(table.value_columns) == 1

    def of(self, column: int, quantity: str | None = None) -> Statement:
        """`quantity` is what the column measures, if its headings do not tell."""
        name = self.table.name(column)
        own = [row for row in self.headings[:8] if row.cell(column)]
        texts = [row.cell(column) for row in own]
        quantity = next(filter(None, map(quantity_of, [*texts[:1], name])), quantity)
        extreme = bool(EXTREME.search(words(name)))
        found = self._in_headings(column, own, quantity)
        if code := next(filter(None, map(_CODE.search, texts)), None):
            coded, measured = _USGS_CODES[code[1]]
            quantity, found = quantity or measured, found or ([coded], f"USGS code {code[1]}")
        if found is None and quantity != "label":
            found = self._in_a_column(column) or self._in_notes(name, quantity)
        units, source = found or ([], "")
        plain = Statement(quantity, None, source, (), self._area, extreme)
        if len(units) == 1 and isinstance(units[0], _Partial):
            quoted = f"'{units[0].written}'"
            doubt = f"its unit is unclear, as reso understands only {units[0]} in {quoted}"
            return replace(plain, unit=quoted, doubt=doubt, bare=str(units[0]))
        if len(units) == 1 and (period := self._other_period(texts, units[0], quantity)):
            doubt = (
                f"its unit is unclear, as '{period}' suggests a rate such as {units[0]}/"
                f"{_PER.get(period.split()[-1], _PER.get(period.split()[0], 'day'))}, "
                f"while {units[0]} alone is the total of each row"
            )
            return replace(plain, unit=f"'{period} {units[0]}'", doubt=doubt, bare=units[0])
        if len(units) == 1 and self._scaling and is_flow(units[0]) and " " not in units[0]:
            units = [*units, f"'{self._scaling}'"]
        if len(units) == 1 and not units[0].startswith("?"):
            return replace(plain, unit=units[0])
        if len(units) == 1:  # "mil" is a thousand in some languages, and a million in others
            units = [units[0].replace("?", word) for word in ("1000", "million")]
        return replace(plain, rivals=tuple(map(str, units)))

    def _other_period(self, texts: list[str], unit: str, quantity: str | None) -> str | None:
        if quantity not in (*FLOWS, None) or self._row_days is None or not is_amount(unit):
            return None
        notes = [text for _, text in self._notes] if self.is_lone else []
        return qualifiers.other_period(" ".join(texts[:3][::-1]), notes, self._row_days)

    @cached_property
    def _row_days(self) -> float | None:
        times = self.table.times
        gaps = np.diff(np.unique(times[:2000])) if times is not None else np.empty(0)
        return float(np.median(gaps.astype(np.int64))) / 86_400 if len(gaps) else None

    def _in_headings(
        self, column: int, rows: list[Row], quantity: str | None
    ) -> tuple[list[str], str] | None:
        for row in rows:
            is_nearest, text = row is self.headings[0], tidy(row.cell(column))
            # Further up, a row may be a line of the preamble that happens to reach this column.
            if not is_nearest and _is_preamble(row):
                continue
            if (
                column
                and quantity_of(row.cells[0]) not in (None, quantity, *FLOWS)
                and not is_nearest
            ):
                continue
            for found in mentions(text):
                if self._is_meant(found, text, row, quantity) and (
                    is_nearest or not re.search(r"\d ?$", text[: found.start])
                ):
                    return [self._with_neighbours(found, text, column, row)], "its heading"
            if (other := _OTHER_UNIT.search(text)) and (
                other[0] != text or not is_nearest or len(self.headings) > 1
            ):
                return [other[1]], "its heading"
        return None

    def _with_neighbours(self, found: Mention, text: str, column: int, row: Row) -> str:
        """A unit may run on into the heading rows above and below its own."""
        key = min(self.table.keys, default=0)
        rows = [r for r in self.headings[7::-1] if r is self.headings[0] or not _is_preamble(r)]
        rows = [own for own in rows if own is row or re.search(r"\w", own.cell(column))]
        at = next(k for k, own in enumerate(rows) if own is row)
        parts, is_doubtful, shown = {at: text}, False, {at: text}
        for k in (at - 1, at + 1, at + 2):
            if not 0 <= k < len(rows):
                continue
            cell = tidy(rows[k].cell(column))
            if re.fullmatch(r"\d+[a-z]", cell) and cell != "000s":  # the USGS's column widths
                continue
            # The top row names the column, and so may one that has a label of its own.
            label = rows[k].cell(key) if key != column else ""
            if qualifiers.may_change(found.unit, cell) and k > 0:
                parts[k] = shown[k] = cell
            elif qualifiers.may_change(found.unit, cell):
                if " " not in found.unit:
                    is_doubtful, shown[k] = True, cell
            elif k > 0 and not label and k != at + 2 and not any(mentions(cell)):
                others = [rows[k].cell(c) for c in self.table.value_columns[:50]]
                is_shared = others.count(rows[k].cell(column)) > 1
                are_names = k < at and len(others) > 1 and all(others) and not is_shared
                is_open = len(re.findall(r"[(\[]", text)) != len(re.findall(r"[)\]]", text))
                if is_open or (is_amount(found.unit) and not are_names):
                    parts[k] = shown[k] = cell
        whole = " ".join(parts[k] for k in sorted(parts))
        whole = re.sub(r"[)\]] [(\[]?(?=per )", " ", whole)
        start = len(parts[at - 1]) + 1 + found.start if at - 1 in parts else found.start
        joined = next((own for own in mentions(whole) if own.start <= start < own.end), None)
        if joined is not None and not is_doubtful:
            rest = f"{text[: found.start]} {text[found.end :]}"
            is_alone = len(parts) > 1 and qualifiers.is_harmless(rest)
            is_alone |= at > 0 and not row.cell(key) and is_amount(found.unit)
            if not qualifiers.is_partial(joined, whole, True, is_alone):
                return joined.unit
        return _Partial.of(found, " ".join(shown[k] for k in sorted(shown)))

    def _is_meant(self, found: Mention, text: str, row: Row, quantity: str | None) -> bool:
        """Initials such as ML may as well belong to the name of a site, and m3 may follow m2."""
        if text.endswith("3") and {text[:-1] + "1", text[:-1] + "4"} & set(row.cells):
            return False
        if not found.is_weak or _is_bracketed(found, text):
            return True
        written = text[found.start : found.end].casefold()
        if quantity and written not in ("in", "l") and qualifiers.bracket_of(found, text):
            return True
        if found.end < len(text) or written in ("in", "l", "lt", "gal", "cum"):
            return False
        alike = sum(tidy(cell).casefold().endswith(written) for cell in row.cells[:200])
        return bool(quantity) or self.is_lone or 2 * alike > min(len(row.cells), 200)

    @cached_property
    def _stating_columns(self) -> dict[int, list[str]]:
        """The columns of the table that hold units, with the different ones in each."""
        table, found = self.table, {}
        for column, cell in enumerate(table.rows[len(table.rows) // 2].cells[:100]):
            heading = words(self.headings[0].cell(column)) if self.headings else ""
            if cell in _USGS_CODES and re.search("par(a?m|ameter)", heading):
                cells = dict.fromkeys(cells_of(table.rows, column))
                found[column] = [_USGS_CODES[c][0] if c in _USGS_CODES else c for c in cells]
            elif cell and not numbers.is_number(cell) and column not in table.keys:
                is_unit = respelt(cell) and not next(mentions(tidy(cell))).is_weak
                if is_unit or UNIT.search(heading):
                    found[column] = [c for c in dict.fromkeys(cells_of(table.rows, column)) if c]
        return found

    def _in_a_column(self, column: int) -> tuple[list[str], str] | None:
        if not self._stating_columns:
            return None
        # Where each value has a column of units, that follows it.
        after = [c for c in self._stating_columns if c > column]
        own = min(after) if after else max(self._stating_columns)
        cells, name = self._stating_columns[own], self.table.name(own)
        units = list(dict.fromkeys(respelt(cell) or cell for cell in cells[:50]))
        if len(units) > 1:
            first = next((cell for cell in cells[:50] if is_flow(respelt(cell) or "")), cells[0])
            pick = {name: first} if first in cells_of(self.table.rows, own) else {name: "00060"}
            reason = (
                f"its rows are in several units ({', '.join(units[:5])}); pick those of one, as "
                f'where: {{"{name}": "{pick[name]}"}}'
            )
            raise refuse(self.table.sheet.label, None, reason, where=pick)
        found = next(mentions(text := tidy(units[0])), None) if units else None
        if found and not (found.is_weak or respelt(text) or is_flow(text) or is_depth(text)):
            units = [_Partial.of(found, text)]
        return units, f"column '{name}'"

    @cached_property
    def _notes(self) -> list[tuple[int, str]]:
        table = self.table
        above = table.headings if len(table.headings) < 400 else table.headings[:400]
        is_wide = self.headings and not self.is_lone and len(self.headings[0].cells) > 2
        rows = [*table.sheet.notes, *above, *table.footer, Row(0, [table.sheet.name])]
        return [
            (row.line, tidy(" ".join(filter(None, row.cells))))
            for row in rows
            # A row with a unit for each column says nothing of the others.
            if not (is_wide and sum(map(bool, row.cells[1:])) > 1 and row in self.headings[:3])
            and not (
                self.headings and row is self.headings[0] and row.cells[1:] and not self.is_lone
            )
        ]

    @cached_property
    def _mentions(self) -> list[tuple[int, str, str, str | None, bool]]:
        """Each unit's line, that line's text, the unit, its subject, and whether it is labelled."""
        found = []
        for line, text in self._notes:
            for own in mentions(text):
                before = text[: own.start]
                labelled = bool(UNIT.search(words(before[-60:])))
                is_set_off = _is_bracketed(own, text) or re.search(r"\b(in|en|em|v|w|i) $", before)
                is_multiple = labelled or (is_set_off and not re.match("1e[-12]", own.unit))
                is_quantity = re.search(r"\d ?$", before) or (own.has_figure and not is_multiple)
                if is_quantity or re.search(r"\b(from|von|aus|originally in|not) $", before):
                    continue
                after = _PURPOSE.match(text, own.end)
                subject = (after and quantity_of(after[1])) or last_quantity(before)
                written = text[own.start : own.end]
                if own.is_weak and (
                    not (labelled or (is_set_off and (subject or written.isupper())))
                    or (written.casefold() in ("in", "l") and not _is_bracketed(own, text))
                    or re.match(r"[-/.:]\w", text[own.end :])
                    or (re.search(r"\w[-/.:]$", before[-2:]) and not labelled)
                ):
                    continue
                if is_depth(own.unit) and not (labelled or subject):
                    continue
                is_partial = qualifiers.is_partial(own, text, False)
                unit = _Partial.of(own, text) if is_partial else own.unit
                found.append((line, text, unit, subject, labelled))
        return found

    def _in_notes(self, name: str, quantity: str | None) -> tuple[list[str], str] | None:
        own = re.compile(rf"(?<!\w){re.escape(words(name))}(?!\w)")
        is_water = quantity in (*FLOWS, None)
        ranked: dict[int, dict[str, int]] = {}
        for line, text, unit, subject, labelled in self._mentions:
            is_about = subject == quantity or (is_water and subject in FLOWS)
            if is_about or (subject is None and (is_water or self.is_lone)):
                is_named = not name.isdecimal() and bool(own.search(words(text)))
                rank = 4 * (subject is not None and subject == quantity and subject != "flow")
                rank += 2 * labelled + is_named + (subject is not None)
                ranked.setdefault(rank, {}).setdefault(unit, line)
        if not ranked:
            return None
        best = ranked[max(ranked)]
        line = next(iter(best.values()))
        return list(best), f"line {line}" if line else "the file"

    @cached_property
    def _scaling(self) -> str | None:
        """Words which say that the numbers are some multiple of their unit."""
        return next((match[0] for _, text in self._notes if (match := _SCALED.search(text))), None)

    @cached_property
    def _area(self) -> str | None:
        return stated_area((text for _, text in self._notes), self._decimal_mark)

    def _decimal_mark(self, figure: str) -> str | None:
        """That of a figure in the notes, such as 1.250, as the table's own numbers show it."""
        table = self.table
        cells = (row.cell(c) for row in table.rows[:5000] for c in table.value_columns[:20])
        if mark := self.decimal or numbers.decimal_evidence(cells)[0]:
            return mark
        separator, has_comments = table.sheet.separator, any(r.is_comment for r in table.headings)
        is_point = "." in figure and (separator != ";" or has_comments)
        return "." if is_point or separator == "," else None


def _is_preamble(row: Row) -> bool:
    is_short = len(row.cells) < 3 and bool(row.cells[0] and row.line)
    return is_short and not (len(row.cells) == 2 and date_part(row.cells[0]))


def _is_bracketed(found: Mention, text: str) -> bool:
    opens = re.search(r"[(\[] ?((in|en|em) )?$", text[: found.start])
    return bool(opens and re.match(r"\.? ?[)\]]", text[found.end :]))
