"""Forecasts in a table: a column for each member, a row for each, or a column for each lead."""

from __future__ import annotations

import re

import numpy as np

from reservoir_cli.arrays import Dates, Floats, Ints
from reservoir_cli.errors import suggest
from reservoir_cli.series import columns as choosing
from reservoir_cli.series import numbers
from reservoir_cli.series.columns import plain
from reservoir_cli.series.dates import DAY_FIRST, parse_stamp, possible_orders, read_stamps
from reservoir_cli.series.ensembles import members as headed
from reservoir_cli.series.ensembles.entries import (
    Entries,
    Layout,
    after,
    lead_unit,
    role_of,
    stated_issue,
)
from reservoir_cli.series.numeric_dates import serials
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.sheet import Row, Sheet, cells_of
from reservoir_cli.series.spellings import mentions, respelt, tidy
from reservoir_cli.series.stamps import parse_column
from reservoir_cli.series.table import Table
from reservoir_cli.series.text import refuse
from reservoir_cli.series.vocabulary import date_part

_LEAD = re.compile(
    r"(?:lead|day|d|t|h|hour|week|month)?[ _+]*(\d{1,4}) ?(?:d|h|days?|hours?)?", re.I
)
_SERIAL = re.compile(r"[2-7]\d{4}(?:\.\d+)?")  # a spreadsheet's number for a date


def _is_data(row: Row) -> bool:
    """A heading may number its members or its leads, but it has no date or has words first."""
    if row.is_comment or sum(map(bool, row.cells)) < 2 or any(map(role_of, row.cells[:3])):
        return False
    is_keyed = any(map(parse_stamp, row.cells[:6])) or numbers.is_number(row.cells[0])
    rest = row.cells if any(map(parse_stamp, row.cells[1:6])) else row.cells[1:]
    return is_keyed and any(map(numbers.is_number, rest))


def _table(sheet: Sheet, options: FileOptions) -> Table:
    first = next((k for k, row in enumerate(sheet.rows) if _is_data(row)), None)
    if not first:
        reason = "has no headings above its rows" if first == 0 else "holds no table of forecasts"
        raise refuse(sheet.label, None, f"{reason}; head its columns issued, valid, m1, m2, ...")
    above = [row.cells for row in sheet.rows[:first]]
    rows = [
        row
        for row in sheet.rows[first:]
        if not row.is_comment and sum(map(bool, row.cells[:4])) > 1 and row.cells not in above
    ]
    table = choosing.select_rows(Table(sheet, sheet.rows[:first], rows, frozenset()), options.where)
    choosing.check_widths(table)
    return table


class _Reader:
    def __init__(self, table: Table, layout: Layout, options: FileOptions) -> None:
        self.table, self.layout, self.options = table, layout, options
        self.label, self.notices = table.sheet.label, list(table.sheet.notices)
        rows = [row for row in table.heading_rows[:4] if 2 * len(row.cells) > table.width]
        rows = [row for row in rows if 2 * sum(map(bool, row.cells)) > table.width] or rows[:1]
        if not rows:
            raise refuse(self.label, None, "has no headings above its rows; add them")
        self.heads = rows
        # Of several rows of headings, the one that names the first column has the names.
        self.head = max(rows, key=lambda row: (any(map(role_of, row.cells)), bool(row.cell(0))))
        self.names = [self.head.cell(c) for c in range(max(table.width, len(self.head.cells)))]
        self.roles = self._roles()
        self.is_picked = False  # whether something has chosen the site
        self.site: str | None = None  # that the table is labelled with

    def _roles(self) -> dict[str, int]:
        roles: dict[str, int] = {}
        folded = [plain(name) for name in self.names]
        for role in ("issued", "valid", "lead", "member"):
            if (name := getattr(self.layout, role)) is not None and plain(name) in folded:
                roles[role] = folded.index(plain(name))
            elif name is not None and self.layout.is_strict:
                remedy = suggest(name, self.names[:30])
                raise refuse(self.label, self.head.line, f"no column '{name}'; {remedy}")
        for c, name in enumerate(self.names):
            if (found := role_of(name)) and found != "summary" and c not in roles.values():
                roles.setdefault(found, c)
        first = self.table.rows[0]
        dated = [
            c
            for c, cell in enumerate(first.cells[:8])
            if c not in roles.values() and parse_stamp(cell)
        ]
        is_by_lead = "lead" in roles or bool(self.lead_columns(roles) or self.date_columns(roles))
        wanted = ["issued"] if is_by_lead and "valid" not in roles else ["valid", "issued"]
        lacking = [role for role in wanted if role not in roles]
        if len(dated) > 1 and len(lacking) > 1:  # there are fewer issues than dates
            dated.sort(key=lambda c: -len(set(cells_of(self.table.rows, c))))
        return roles | dict(zip(lacking, dated, strict=False))

    def lead_columns(self, roles: dict[str, int]) -> dict[int, int]:
        """By column, its lead, where rows are members."""
        if "member" not in roles or "valid" in roles or "lead" in roles:
            return {}
        found = {c: _LEAD.fullmatch(headed.bare(name)) for c, name in enumerate(self.names)}
        leads = {c: int(match[1]) for c, match in found.items() if match}
        return leads if len(leads) > 1 else {}

    def choose_rows(self) -> None:
        """Those of the site, where a column names it."""
        if (c := self.roles.get("site")) is None:
            return
        labels, wanted = cells_of(self.table.rows, c), self.layout.column or self.layout.site
        known = list(dict.fromkeys(labels))
        own = [label for label in known if plain(label).lstrip("0") == plain(wanted).lstrip("0")]
        is_chosen = any(plain(name) == plain(self.names[c]) for name in self.options.where)
        is_asked = self.layout.is_shared or plain(known[0]) in map(plain, self.layout.others)
        is_asked |= bool(self.layout.column) and plain(wanted) not in map(plain, self.names)
        self.site = None if own else known[0]
        if own:
            self.table = choosing.select_rows(self.table, {self.names[c]: own[0]})
        elif len(known) > 1 or (is_asked and not is_chosen):
            reason = (
                f"has no site '{wanted}'; set column to its name. It has {', '.join(known[:20])}"
            )
            raise refuse(self.label, None, reason)
        self.is_picked = bool(own) or is_chosen

    def value_columns(self) -> list[int]:
        layout, rows = self.layout, self.table.rows
        sample = rows[:: max(len(rows) // 300, 1)]

        def has_numbers(c: int) -> bool:
            cells = (cell for row in sample if not numbers.is_missing(cell := row.cell(c)))
            return numbers.is_number(next(cells, "0"))

        left = [
            c for c in range(len(self.names)) if c not in self.roles.values() and has_numbers(c)
        ]
        last_key = max(self.roles.values(), default=0)
        left = [c for c in left if self.names[c] or (c > last_key and any(cells_of(sample, c)))]
        aside = {
            c
            for c in left
            if len(name := self.names[c]) > 1 and (role_of(headed.bare(name)) or date_part(name))
        }
        aside |= headed.quantiles({c: self.names[c] for c in left})
        names = {c: self.names[c] for c in left if c not in aside}
        is_long = "member" in self.roles
        groups = {} if is_long else headed.families(names)
        if own := self._of_site(
            layout.column or layout.site, left if layout.column else list(names)
        ):
            # Beside members m1, m2, ..., one column that is named like the site is what came.
            is_beside = any(
                own[0] not in g and headed.is_plain(names[g[0]]) for g in groups.values()
            )
            if layout.column or len(own) > 1 or not is_beside:
                return own
        elif len(groups) == 1 and not headed.is_plain(stem := next(iter(groups))):
            self.site = self.site or stem
        is_asked = layout.is_shared or (layout.column and layout.is_strict)
        is_asked = is_asked and not (self.is_picked or self.options.where)
        if not groups and not names and aside:
            reason = f"has no members, but only {', '.join(self.names[c] for c in left[:20])}"
            raise refuse(self.label, None, reason)
        has_others = any(self._of_site(other, list(names)) for other in layout.others)
        if len(names if is_long else groups) > 1 or not names or is_asked or has_others:
            known = list(filter(None, groups or names.values()))
            reason = f"has no forecast for '{layout.column or layout.site}'"
            remedy = f"; set column to one of {', '.join(known[:20])}" * bool(known)
            raise refuse(self.label, None, reason + remedy)
        kept = {*next(iter(groups.values()), names), *headed.controls(names)}
        if dropped := [self.names[c] for c in left if c not in kept]:
            self.notices.append(f"{self.label}: not taken as members: {', '.join(dropped[:20])}")
        return sorted(kept)

    def _of_site(self, site: str, columns: list[int]) -> list[int]:
        return [
            c for c in columns if any(headed.is_of_site(row.cell(c), site) for row in self.heads)
        ]

    def date_columns(self, roles: dict[str, int]) -> list[int]:
        """Where rows are members, and columns are headed by the dates that they are for."""
        if "member" not in roles or "valid" in roles or "lead" in roles:
            return []
        return [
            c
            for c, name in enumerate(self.names)
            if not numbers.is_number(name) and parse_stamp(name)
        ]

    def numbers_in(self, columns: list[int]) -> Floats:
        """(rows, columns)"""
        table, options = self.table, self.options
        decimal, notices = choosing.decimal_mark(table, columns, options)
        self.notices += notices
        read = [choosing.read_column(table, c, decimal, options, self.notices) for c in columns]
        return np.column_stack(read)

    def _date_cells(self, role: str) -> list[str]:
        """A date of issue may be written once for all its rows, as in merged cells."""
        cells = cells_of(self.table.rows, self.roles[role])
        for k in range(1, len(cells)) if role == "issued" else ():
            cells[k] = cells[k] or cells[k - 1]
        return cells

    def dates(self, dated: list[int]) -> dict[str, Dates]:
        """By role, with the headings of the `dated` columns as valid. Of two orders of day and
        month, the true one keeps the forecasts short."""
        rows = self.table.rows
        parts = {role: self._date_cells(role) for role in ("issued", "valid") if role in self.roles}
        parts |= {"valid": [self.names[c] for c in dated]} if dated else {}
        if not parts:
            return {}
        cells, split = (
            [cell for part in parts.values() for cell in part],
            len(parts.get("issued", ())),
        )
        is_serial = all(
            _SERIAL.fullmatch(part[0]) and _SERIAL.fullmatch(part[-1]) for part in parts.values()
        )
        stamps = serials(cells, self.table.sheet.epoch) if is_serial else parse_column(cells)
        # Times count as written, whatever zone the date of issue is in.
        stamps.numbers[:split, 4] = stamps.numbers[min(split, len(cells) - 1), 4]
        orders = [self.options.dates] if self.options.dates else possible_orders(stamps)
        readings = [read_stamps(stamps, order) for order in orders if stamps.found.all()]
        if not (sound := [reading.times for reading in readings if reading.valid.all()]):
            is_date = max((r.valid for r in readings), key=np.count_nonzero, default=stamps.found)
            k = int(is_date.argmin())
            raise refuse(self.label, rows[k % len(rows)].line, f"'{cells[k]}' is not a date")

        def stride(times: Dates) -> float:
            times = times if dated else times.reshape(len(parts), -1).T.ravel()
            steps = np.abs(np.diff(times).astype(float))
            return float(steps.mean()) if len(steps) else 0.0

        best, *rivals = sorted(sound, key=stride)
        if any((times != best).any() and stride(times) <= 3 * stride(best) for times in rivals):
            keys = " or ".join(f"dates: {order}" for order in orders)
            reason = f"'{cells[0]}' can be read in more than one way; say {keys}"
            raise refuse(self.label, rows[0].line, reason, dates=DAY_FIRST)
        return {role: best[:split] if role == "issued" else best[split:] for role in parts}

    def titles(self) -> list[str]:
        filled = ((row, list(filter(None, row.cells))) for row in self.table.headings[:100])
        return [
            " ".join(cells)
            for row, cells in filled
            if row.is_comment or (len(cells) < 3 and row is not self.head)
        ]

    def stated_unit(self, columns: list[int]) -> str | None:
        texts = self.titles()
        # A member may well be called m3.
        name = self.names[columns[0]]
        texts += [name] if "member" in self.roles else re.findall(r"[(\[].*|(?<=\d[_ ]).*", name)
        cells = [
            row.cell(columns[0])
            for row in self.heads
            if len({row.cell(c) for c in columns}) == 1 and (row is not self.head or columns[1:])
        ]
        if "unit" in self.roles:
            cells += dict.fromkeys(cells_of(self.table.rows, self.roles["unit"]))
        found = [respelt(cell) for cell in cells[:20]]
        found += [m.unit for text in texts for m in mentions(tidy(text)) if not m.is_weak]
        if "unit" in self.roles and not any(found):
            found = [cells[-1]]
        if len(units := list(dict.fromkeys(filter(None, found)))) > 1:
            reason = f"its unit is unclear, as the file speaks of {' and '.join(units)}"
            raise refuse(self.label, None, f"{reason}; keep one")
        return units[0] if units else None

    def members(self, columns: list[int]) -> tuple[Ints, list[str]]:
        """(rows or 1, 1 or columns)"""
        if "member" not in self.roles:
            return np.arange(len(columns))[None], [self.names[c] for c in columns]
        cells = cells_of(self.table.rows, self.roles["member"])
        place = {name: k for k, name in enumerate(dict.fromkeys(cells))}
        return np.array([place[cell] for cell in cells])[:, None], list(place)


def read_table(
    sheet: Sheet, layout: Layout, options: FileOptions, named: np.datetime64 | None
) -> Entries:
    """`named` is the time of issue that the file's name gives."""
    reader = _Reader(_table(sheet, options), layout, options)
    reader.choose_rows()
    roles, leads = reader.roles, reader.lead_columns(reader.roles)
    dated = [] if leads else reader.date_columns(roles)
    columns = list(leads) or dated or reader.value_columns()
    if "member" in roles and not (leads or dated) and len(columns) > 1:
        names = ", ".join(reader.names[c] for c in columns[:20])
        raise refuse(
            sheet.label, None, f"has several columns of flows; set column to one of {names}"
        )
    values, dates = reader.numbers_in(columns), reader.dates(dated)
    named = stated_issue(reader.titles()) or named
    issued = dates.get("issued", None if named is None else np.full(len(values), named))
    if "valid" in dates:
        valid = dates["valid"][None] if dated else dates["valid"][:, None]
    elif issued is not None and (leads or "lead" in roles):
        lead = (
            np.array([list(leads.values())], float) if leads else reader.numbers_in([roles["lead"]])
        )
        if not (np.abs(lead) < 1e5).all():
            raise refuse(sheet.label, None, "a lead is missing, or is above the limit of 100,000")
        heading = reader.names[columns[0] if leads else roles["lead"]]
        valid = after(
            issued[:, None],
            lead,
            lead_unit(headed.bare(heading) if leads else heading) or layout.step,
        )
    else:
        reason = "does not say which dates its forecasts are for"
        raise refuse(
            sheet.label, None, f"{reason}; name that column with valid, or issued and lead"
        )
    member, members = reader.members(columns)

    def flat(part: np.ndarray) -> np.ndarray:
        return np.broadcast_to(part, values.shape).ravel()

    parts = None if issued is None else flat(issued[:, None]), flat(valid), flat(member)
    unit = reader.stated_unit(columns)
    return Entries(sheet.label, *parts, members, values.ravel(), unit, reader.notices, reader.site)
