"""The numbers that a problem takes from other files.

They are kept by the key that asked for them. A result stores them, and so rebuilds its problem
with no file at hand.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from reservoir_cli.errors import Fault, FaultError, closest
from reservoir_cli.series import numbers
from reservoir_cli.series.dates import parse_date
from reservoir_cli.series.options import FileOptions
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Key, dotted
from reservoir_cli.spec.schema.files import FileSpec

Arrays = dict[str, NDArray[Any]]
_SEPARATORS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


# What has been read for a sweep's other points, with its notices and faults.
Memo = dict[str, tuple[Arrays | None, list[str], list[Fault]]]


class Files:
    def __init__(
        self, report: Report, stored: dict[str, Arrays] | None = None, memo: Memo | None = None
    ) -> None:
        self.report, self.memo = report, {} if memo is None else memo
        self.sealed = stored is not None
        self.tables = dict(stored or {})

    def get(self, key: Key, read: Callable[[], Arrays | None]) -> Arrays | None:
        """The arrays for `key`; None after a fault."""
        name, report = dotted(key), self.report
        if name in self.tables:
            return self.tables[name]
        if self.sealed:
            report.add(key, "names a file whose numbers are not stored here")
            return None
        request = self._request(key)
        if request in self.memo:
            arrays, notices, faults = self.memo[request]
            report.notices += notices
            report.faults += faults
        else:
            before, arrays = (len(report.notices), len(report.faults)), None
            try:
                arrays = read()
            except FaultError as error:
                report.faults += error.faults
            if arrays is not None or len(report.faults) > before[1]:
                self.memo[request] = arrays, report.notices[before[0] :], report.faults[before[1] :]
        if arrays is not None:
            self.tables[name] = arrays
        return arrays

    def _request(self, key: Key) -> str:
        """All of the document that can bear on what is read for `key`."""
        at = self.report.document.at
        nodes, model = at(("reservoirs",)), at(("inflows", "model"))
        routes = (
            [
                (name, at(("reservoirs", name, "to")), at(("reservoirs", name, "spill_to")))
                for name in nodes
            ]
            if isinstance(nodes, dict)
            else None
        )
        own = at(key[:1] if key[:1] == ("inflows",) else key)
        return repr((key, own, at(("time",)), at(("units",)), routes, at(("transfers",)), model))

    def paths(self, spec: FileSpec, key: Key) -> list[Path]:
        """The files that a spec names; none if any is missing."""
        names = spec.file if isinstance(spec.file, list) else [spec.file]
        if not names or not all(isinstance(name, str) for name in names):
            self.report.add((*key, "file"), f"must name a file, not be {describe(spec.file)}")
            return []
        paths = [locate(self.report, name, (*key, "file")) for name in names]
        return [] if None in paths else [path for path in paths if path]

    def options(self, spec: FileSpec, key: Key, month: int, day: int) -> FileOptions:
        """A start that is a bare year begins on the given month and day."""
        start = None
        if spec.start is not None:
            date = (
                (int(spec.start), month, day)
                if spec.start.isdecimal() and len(spec.start) < 6
                else parse_date(spec.start)
            )
            if date is None or date[0] is None:
                self.report.add(
                    (*key, "start"), f"'{spec.start}' is no date; write it as 1951-01-01"
                )
            else:
                start = (date[0], date[1], date[2] or 1)
        separator = spec.separator and _SEPARATORS.get(spec.separator.casefold(), spec.separator)
        if separator is not None and (len(separator) != 1 or separator in '"\n\r'):
            reason = "must be comma, semicolon, tab, bar, space or one character"
            self.report.add((*key, "separator"), reason)
            separator = None
        missing = spec.missing if isinstance(spec.missing, list) else [spec.missing]
        return FileOptions(
            spec.sheet,
            spec.encoding,
            separator,
            {"point": ".", "comma": ","}.get(spec.decimal or "", spec.decimal),
            spec.dates,
            spec.year_label,
            start,
            spec.step,
            spec.where,
            tuple(_mark(mark) for mark in missing if isinstance(mark, str | int | float)),
            spec.gaps,
            spec.repeats,
            spec.negative,
            spec.spread,
            spec.member,
        )


def _mark(mark: str | float) -> str | float:
    """A number is a mark in any spelling, whether it was typed in quotes or not."""
    number = numbers.parse(mark, ".") if isinstance(mark, str) else mark
    return mark if number is None else number


def folder_of(report: Report, key: Key) -> Path:
    """Where a file's name starts. One typed on the command line starts where the user is."""
    place = report.document.fault(key, "")
    if place.file == report.document.file:
        return report.document.folder
    return Path() if place.line is None else Path(place.file).parent


def locate(report: Report, name: str, key: Key) -> Path | None:
    folder = folder_of(report, key)
    try:
        path = folder / Path(name).expanduser()
        if not path.exists() and "\\" in name:
            path = folder / name.replace("\\", "/")
        if path.exists() and not path.is_dir():
            short = Path(os.path.normpath(path))  # unless a link makes that another file
            return short if short.exists() and short.samefile(path) else path
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, RuntimeError, ValueError) as error:
        report.add(key, f"cannot open '{name[:200]}': {error}")
        return None
    match = closest(path.name, siblings[:2000])
    hint = f"did you mean '{match}'?" if match else "names are relative to the file that gives them"
    report.add(key, f"there is no file '{path}'; {hint}")
    return None
