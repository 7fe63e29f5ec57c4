"""WaterML 1 and 2, and Delft-FEWS PI time series."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from reservoir_cli.series import numbers
from reservoir_cli.series.catalogue import Catalogue, Entry, Readings
from reservoir_cli.series.dates import YEAR_FIRST, read_stamps
from reservoir_cli.series.stamps import parse_column
from reservoir_cli.series.text import refuse
from reservoir_cli.series.zones import zone_of

MAX_DEPTH = 100


@dataclass(frozen=True)
class Written:
    """A series whose times and values are still text."""

    entry: Entry
    times: list[str]
    values: list[str]
    missing: str = ""
    closing: bool = False


def listed(label: str, kind: str, series: list[Written]) -> Catalogue:
    if not (series := [own for own in series if own.times]):
        raise refuse(label, None, f"is {kind}, but holds no values; ask for other dates")
    seen: Counter[str] = Counter()
    entries = []
    for own in series:  # a station may measure one thing by two methods
        seen[name := own.entry.name] += 1
        entries.append(replace(own.entry, name=name + f"#{seen[name]}" * (seen[name] > 1)))

    def read(own: Written) -> Readings:
        stamps = parse_column(own.times)
        reading = read_stamps(stamps, YEAR_FIRST) if stamps.found.all() else None
        if reading is None or not reading.valid.all():
            wrong = own.times[int((stamps.found if reading is None else reading.valid).argmin())]
            raise refuse(label, None, f"'{wrong[:60]}' is not a date", own.entry.name)
        values, _ = numbers.parse_all(own.values, ".")  # a word, such as Ice, stands for no value
        mark = numbers.parse(own.missing, ".")
        values[values == (np.nan if mark is None else mark)] = np.nan
        closing = own.closing or reading.closing
        return Readings(reading.times, values, closing=closing, zone=zone_of(own.times[0]))

    return Catalogue(label, kind, entries, lambda chosen: [read(series[k]) for k in chosen])


def read_xml(text: str, label: str) -> Catalogue:
    if re.search(r"<(!doctype html|html|table)\b", text[:3000], re.IGNORECASE):
        reason = "is a web page; download the data file itself, or open the page in a spreadsheet"
        raise refuse(label, None, f"{reason} and save it as xlsx")
    root = _parse(text, label)
    if root.tag == "Workbook":
        raise refuse(label, None, "is an Excel 2003 XML workbook; open it and save it as xlsx")
    for kind, read in (("WaterML", _version_1), ("WaterML 2", _version_2), ("FEWS PI", _fews)):
        if series := list(read(root)):
            return listed(label, kind, series)
    reason = f"is XML (<{root.tag[:40]}>), but neither WaterML nor FEWS PI"
    raise refuse(label, None, f"{reason}; export the series as CSV")


def _parse(text: str, label: str) -> Element:
    """Without namespaces, which differ from one service to the next."""
    if "<!ENTITY" in text:
        raise refuse(label, None, "is XML that defines entities, which are not expanded")
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser(("start", "end"))
    text, depth, root = re.sub(r"^\s*<\?xml[^>]*>", "", text), 0, Element("")
    try:
        for start in range(0, len(text), 2**16):
            parser.feed(text[start : start + 2**16])
            for event, root in parser.read_events():  # type: ignore[misc,assignment]
                depth += 1 if event == "start" else -1
                if depth > MAX_DEPTH:
                    raise refuse(label, None, f"is nested deeper than the limit of {MAX_DEPTH}")
                if event == "end":
                    root.tag = root.tag.rpartition("}")[2]
                    root.attrib = {k.rpartition("}")[2]: v for k, v in root.attrib.items()}
        parser.close()
    except ElementTree.ParseError as error:
        raise refuse(label, None, f"cannot be read as XML: {error}; download it again") from None
    return root


def _text(element: Element, *tags: str) -> str:
    return next(
        (text for tag in tags if (text := (element.findtext(f".//{tag}") or "").strip())), ""
    )


def _attribute(element: Element, tag: str, *names: str) -> str:
    found = element.find(f".//{tag}")
    return "" if found is None else next(filter(None, map(found.get, names)), "")


def _version_1(root: Element) -> Iterator[Written]:
    for series in root.iter("timeSeries"):
        if (variable := series.find("variable")) is None:
            continue
        station, code = _text(series, "siteCode"), _text(variable, "variableCode")
        statistic = _attribute(variable, "option", "optionCode")
        labels = {"station": station, "site_no": station, "name": _text(series, "siteName")}
        unit = _text(variable, "unit/unitAbbreviation", "unit/unitName") if not statistic else ""
        unit = unit or _attribute(variable, "units", "unitsAbbreviation")
        entry = Entry(
            ":".join(filter(None, (station, code, statistic))),
            labels | {"variable": code, "statistic": statistic},
            f"{_text(variable, 'variableName')} {_text(variable, 'option')}",
            unit or _text(variable, "unit/unitCode", "units") or None,
        )
        missing = _text(variable, "noDataValue", "NoDataValue")
        for block in series.findall("values"):
            points = block.findall("value")
            times = [point.get("dateTime", "") for point in points]
            yield Written(entry, times, [(point.text or "").strip() for point in points], missing)


def _version_2(root: Element) -> Iterator[Written]:
    for observation in list(root.iter("OM_Observation")) or [root]:
        place, what = (
            _attribute(observation, tag, "title") or _attribute(observation, tag, "href")
            for tag in ("featureOfInterest", "observedProperty")
        )
        station = _attribute(observation, "featureOfInterest", "href") or place
        station = _text(observation, "featureOfInterest//identifier") or station
        station, what = (re.split("[/#=]", text)[-1] for text in (station, what))
        labels = {"station": station, "name": place, "variable": what}
        for series in observation.iter("MeasurementTimeseries"):
            points = list(series.iter("MeasurementTVP"))
            unit = _attribute(series, "uom", "code", "title", "uom")
            unit = unit or _attribute(series, "value", "uom")
            kind = _attribute(series, "interpolationType", "href", "title").casefold()
            yield Written(
                Entry(
                    "/".join(filter(None, (station, what))) or "value", labels, what, unit or None
                ),
                _equidistant(series, len(points)) or [_text(point, "time") for point in points],
                [(point.findtext("value") or "").strip() for point in points],
                closing=kind.endswith("prec") or "preceding" in kind,
            )


def _equidistant(series: Element, count: int) -> list[str] | None:
    """The times of a series that states only its first and its spacing."""
    spacing = re.fullmatch(r"P(T?)(\d{1,4})([YMDHS])", _text(series, "spacing"))
    base = re.match(r"\d{4}-\d\d-\d\d(T\d\d:\d\d)?", _text(series, "baseTime"))
    if spacing is None or base is None or series.find(".//MeasurementTVP/time") is not None:
        return None
    unit = spacing[3].lower() if spacing[1] else spacing[3]
    try:
        first = np.datetime64(base[0]).astype("M8[M]" if unit in "YM" else "M8[s]")
        times = first + (np.arange(count) * int(spacing[2])).astype(f"timedelta64[{unit}]")
    except (ValueError, TypeError):
        return None
    return list(np.datetime_as_string(times.astype("datetime64[s]")))


def _fews(root: Element) -> Iterator[Written]:
    for series in root.findall("series") if root.tag == "TimeSeries" else ():
        station, what = _text(series, "locationId"), _text(series, "parameterId")
        labels = {"station": station, "name": _text(series, "stationName"), "variable": what}
        events = series.findall("event")
        yield Written(
            Entry(f"{station}/{what}", labels, what, _text(series, "units") or None),
            [f"{event.get('date')} {event.get('time', '00:00')}" for event in events],
            [event.get("value", "") for event in events],
            _text(series, "missVal"),
            _text(series, "type") in ("accumulative", "mean"),  # of the step that ends then
        )
