"""The JSON of data services: USGS's own form of WaterML, and any list of records."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Collection
from itertools import islice
from typing import Any

from reservoir_cli.series.catalogue import Catalogue, Entry
from reservoir_cli.series.dates import parse_stamp
from reservoir_cli.series.formats.waterml import Written, listed
from reservoir_cli.series.sheet import MAX_CELLS, Row, Sheet, number_cell
from reservoir_cli.series.text import refuse


def read_json(text: str, label: str) -> list[Sheet] | Catalogue:
    try:
        try:
            data = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            data = json.loads(f"[{','.join(filter(str.strip, text.split(chr(10))))}]")  # JSON Lines
    except (ValueError, RecursionError) as error:
        why = "it is nested too deeply" if isinstance(error, RecursionError) else error
        reason = f"cannot be read as JSON: {getattr(why, 'msg', why)}; download it again"
        raise refuse(label, getattr(error, "lineno", None), reason) from None
    value = data.get("value") if isinstance(data, dict) else None
    if isinstance(value, dict) and "timeSeries" in value:
        try:
            series = [own for series in value["timeSeries"] for own in _usgs_series(series)]
        except (LookupError, TypeError, AttributeError) as error:
            reason = f"is not laid out as the USGS water services write it ({error!r})"
            raise refuse(label, None, reason) from None
        return listed(label, "USGS JSON", series)
    return [_records(data, label)]


def _usgs_series(series: dict[str, Any]) -> list[Written]:
    site, variable = series["sourceInfo"], series["variable"]
    code, station = str(variable["variableCode"][0]["value"]), str(site["siteCode"][0]["value"])
    options = (variable.get("options") or {}).get("option") or [{}]
    statistic = str(options[0].get("optionCode", ""))
    labels = {"station": station, "site_no": station, "name": str(site.get("siteName", ""))}
    labels |= {"variable": code, "statistic": statistic}
    about = f"{html.unescape(str(variable.get('variableName', '')))} {options[0].get('value', '')}"
    name = ":".join(filter(None, (station, code, statistic)))
    entry = Entry(name, labels, about, str(variable["unit"]["unitCode"]))
    return [
        Written(
            entry,
            [str(point["dateTime"]) for point in block["value"]],
            [_cell(point.get("value")) for point in block["value"]],
            _cell(variable.get("noDataValue")),
        )
        for block in series["values"]
    ]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return number_cell(value)
    return "" if value is None or isinstance(value, dict | list) else str(value).strip()


def _is_dated(keys: Collection[Any]) -> bool:
    """Whether they begin with dates, or with the milliseconds that pandas writes for them."""
    return len(keys) > 1 and all(
        isinstance(key, str) and (parse_stamp(key) or re.fullmatch(r"-?\d{11,13}", key))
        for key in islice(keys, 3)
    )


def _records(data: Any, label: str) -> Sheet:
    """The longest list of records, or of columns side by side. Text around it may state a unit."""
    tables: list[tuple[list[Any], list[Any]]] = []
    notes, level = [], [("", data)]
    for _ in range(6):
        deeper: list[tuple[str, Any]] = []
        for name, item in level[:1000]:
            if isinstance(item, dict):
                lists = {k: v for k, v in item.items() if isinstance(v, list) and v}
                flat = {k: v for k, v in lists.items() if not isinstance(v[0], dict | list)}
                if len(flat) > 1 and len(set(map(len, flat.values()))) == 1:
                    tables.append((list(flat), list(zip(*flat.values(), strict=True))))
                keyed = {k: v for k, v in item.items() if isinstance(v, dict) and _is_dated(v)}
                if keyed and len(keyed) * len(dates := next(iter(keyed.values()))) <= MAX_CELLS:
                    dated = [[day, *(own.get(day) for own in keyed.values())] for day in dates]
                    tables.append((["date", *keyed], dated))
                elif _is_dated(item):
                    tables.append((["date", name or "value"], list(item.items())))
                else:
                    deeper += item.items()
            elif isinstance(item, list) and item and isinstance(item[0], dict | list):
                tables.append(([], item))
                deeper += [(name, own) for own in item[:50]] if len(item) < 50 else []
            elif isinstance(item, list) and _is_dated(item[::2]) and not _is_dated(item[1::2]):
                tables.append((["date", name], list(zip(item[::2], item[1::2], strict=False))))
            elif isinstance(item, str):
                notes.append(Row(0, [f"{name}: {item[:300]}"]))
        level = deeper
    headings, records = max(tables, key=lambda table: len(table[1]), default=([], []))
    if records and isinstance(records[0], dict):
        records = [r.get("properties", r) for r in records if isinstance(r, dict)]  # as in GeoJSON
        records = [record for record in records if isinstance(record, dict)]
        headings = list(dict.fromkeys(key for record in records[:1000] for key in record))
        # The time of the reading comes before that of its last revision.
        headings.sort(key=lambda key: key.casefold() not in ("time", "date", "datetime"))
        if len(headings) * len(records) > MAX_CELLS:
            raise refuse(label, None, f"has more than the limit of {MAX_CELLS:,} cells")
        records = [[record.get(key) for key in headings] for record in records]
    rows = [
        Row(number, [_cell(value) for value in record])
        for number, record in enumerate(records, 1)
        if isinstance(record, list | tuple)
    ]
    if not (rows := [row for row in rows if any(row.cells)]):
        raise refuse(label, None, "is JSON without a list of records; export the series as CSV")
    heading = [Row(0, headings)] if headings else []
    return Sheet(label, heading + rows, None, kind="JSON", notes=tuple(notes[:200]))
