"""What a file says about a column: what it measures, in which unit, and from what catchment."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from reservoir_cli.series import numbers
from reservoir_cli.series.catalogue import Entry
from reservoir_cli.series.sheet import Row, cells_of
from reservoir_cli.series.spellings import Mention, mentions, respelt, tidy
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import is_depth, is_flow
from reservoir_cli.series.vocabulary import EXTREME, FLOWS, UNIT, last_quantity, quantity_of, words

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
_AREA = re.compile(
    r"(?:catchment|drainage|basin|watershed|einzugsgebiet|bassin|cuenca|drenagem|bacino|流域面积)"
    r"[^\d]{0,40}?(?:[(\[]?(km2|mi2)[)\]]?\W{0,4})?(\d[\d.,]*)\W{0,3}"
    r"(km\^?2|mi\^?2|sq\w*\.? ?[mk]\w+)?",
    re.IGNORECASE,
)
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

    @property
    def flow_rank(self) -> int:
        """How surely this is the inflow; 0 if nothing says that it is a flow."""
        is_water = self.unit is not None and (is_flow(self.unit) or is_depth(self.unit))
        if self.quantity not in (*FLOWS, None) or (self.unit is not None and not is_water):
            return 0
        is_true_flow = self.unit is not None and is_flow(self.unit)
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


class Statements:
    """The nearer a statement stands to its column, the more it counts."""

    def __init__(self, table: Table) -> None:
        self.table, self.headings = table, table.heading_rows
        self.is_lone = len(table.value_columns) == 1

    def of(self, column: int) -> Statement:
        name = self.table.name(column)
        own = [row for row in self.headings[:8] if row.cell(column)]
        texts = [row.cell(column) for row in own]
        quantity = next(filter(None, map(quantity_of, [*texts[:1], name])), None)
        extreme = bool(EXTREME.search(words(name)))
        found = self._in_headings(column, own, quantity)
        if code := next(filter(None, map(_CODE.search, texts)), None):
            coded, measured = _USGS_CODES[code[1]]
            quantity, found = quantity or measured, found or ([coded], f"USGS code {code[1]}")
        if found is None and quantity != "label":
            found = self._in_a_column(column) or self._in_notes(name, quantity)
        units, source = found or ([], "")
        if len(units) == 1 and self._scaling and is_flow(units[0]) and " " not in units[0]:
            units = [*units, f"'{self._scaling}'"]
        if len(units) == 1 and not units[0].startswith("?"):
            return Statement(quantity, units[0], source, (), self._area, extreme)
        if len(units) == 1:  # "mil" is a thousand in some languages, and a million in others
            units = [units[0].replace("?", word) for word in ("1000", "million")]
        return Statement(quantity, None, source, tuple(units), self._area, extreme)

    def _in_headings(
        self, column: int, rows: list[Row], quantity: str | None
    ) -> tuple[list[str], str] | None:
        for row in rows:
            is_nearest, text = row is self.headings[0], tidy(row.cell(column))
            # Further up, a row may be a line of the preamble that happens to reach this column.
            if not is_nearest and len(row.cells) < 3 and row.cells[0] and row.line:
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
                    return [found.unit], "its heading"
            if (other := _OTHER_UNIT.search(text)) and (
                other[0] != text or not is_nearest or len(self.headings) > 1
            ):
                return [other[1]], "its heading"
        return None

    def _is_meant(self, found: Mention, text: str, row: Row, quantity: str | None) -> bool:
        """Initials such as ML may as well belong to the name of a site, and m3 may follow m2."""
        if text.endswith("3") and {text[:-1] + "1", text[:-1] + "4"} & set(row.cells):
            return False
        if not found.is_weak or _is_bracketed(found, text):
            return True
        written = text[found.start : found.end].casefold()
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
                found.append((line, text, own.unit, subject, labelled))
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
        for _, text in self._notes:
            match = _AREA.search(text)
            if match and (unit := match[3] or match[1]):
                written = match[2].rstrip(".,")
                mark, doubtful, _ = numbers.decimal_evidence([written])
                size = None if doubtful and "," in written else numbers.parse(written, mark or ".")
                if size and size > 0:
                    return f"{size:.10g} {'mi2' if re.search('mi', unit.casefold()) else 'km2'}"
        return None


def _is_bracketed(found: Mention, text: str) -> bool:
    opens = re.search(r"[(\[] ?((in|en|em) )?$", text[: found.start])
    return bool(opens and re.match(r"\.? ?[)\]]", text[found.end :]))
