"""The `ensemble` of a record: each site's files, joined into one archive."""

from __future__ import annotations

import glob
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.inflows.ensembles import Archive, usual_age
from reservoir_cli.inflows.record import Record
from reservoir_cli.model.calendar import Time
from reservoir_cli.series.columns import plain
from reservoir_cli.series.ensembles.entries import Entries, Layout
from reservoir_cli.series.text import refuse
from reservoir_cli.series.units import Conversion, UnitError, per_period
from reservoir_cli.spec.document import Key
from reservoir_cli.spec.files import Arrays, folder_of, locate
from reservoir_cli.spec.quantities import FACTOR, NET_FLOW
from reservoir_cli.spec.schema.inflows import EnsembleSpec
from reservoir_cli.spec.values import Values

if TYPE_CHECKING:
    from reservoir_cli.series.ensembles.issues import Issue

MAX_FILES, MAX_FLOWS = 50_000, 50_000_000
_UNUSED = {"area", "year_label", "start", "gaps", "repeats"}
_DOUBTFUL, _WRONG = 1.6, 5.0  # ratios of the forecasts' mean to the record's


def _paths(values: Values, spec: EnsembleSpec, key: Key) -> list[Path]:
    """A name with * or ? stands for all the files that it matches."""
    report, found = values.report, list[Path]()
    names = spec.file if isinstance(spec.file, list) else [spec.file]
    if not names or not all(isinstance(name, str) for name in names):
        return values.files.paths(spec, key)
    for name in names:
        folder = folder_of(report, (*key, "file"))
        if set(name) & set("*?") and not (folder / name).exists():
            pattern = str(Path(name).expanduser())
            matches = sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207
            if not matches or len(matches) > MAX_FILES:
                reason = f"more than the limit of {MAX_FILES:,} files" if matches else "no file"
                report.add((*key, "file"), f"'{name}' matches {reason}")
            found += [folder / match for match in matches]
        elif (path := locate(report, name, (*key, "file"))) is not None:
            found.append(path)
    return found if report.is_sound(*key) else []


def _conversion(
    values: Values, spec: EnsembleSpec, entries: Entries, usual: str | None, key: Key
) -> Conversion:
    """By the unit that is given for the forecasts, else the file's own, else the `usual` one."""
    own, stated = values.units.volume, entries.unit
    if stated is not None and own:
        try:
            found = per_period(stated, own)
        except UnitError:
            if spec.unit is None:
                reason = f"is in {stated}, as it states, which is no flow or volume; set unit"
                raise refuse(entries.label, None, reason) from None
        else:
            given = values.conversion(spec.unit or stated, NET_FLOW, (*key, "unit"))
            sizes = [one.over(np.ones(1), "day")[0] for one in (found, given)]
            if abs(sizes[0] / sizes[1] - 1) > 1e-3:
                reason = f"is in {stated}, as it states, and not in {spec.unit}; correct the unit"
                raise refuse(entries.label, None, reason)
    return values.conversion(spec.unit or (own and stated) or usual, NET_FLOW, (*key, "unit"))


def _with_issue(
    values: Values, entries: Entries, path: Path, today: np.datetime64 | None
) -> Entries:
    """Only today's file may leave its date of issue out."""
    if entries.issued is not None:
        return entries
    if today is None or not len(entries.valid):
        reason = "does not say when it was issued; add a column issued, or name it by date"
        raise refuse(path, None, reason)
    # It is no later than its first date, or than today if that is the next period's.
    first, slack = entries.valid.min(), np.timedelta64(usual_age(values.time) + 2, "D")
    issued = min(first, today) if first < today + slack else first
    values.report.notices.append(
        f"{path} gives no date of issue, so that is taken as {str(issued)[:10]}"
    )
    return replace(entries, issued=np.full(len(entries.valid), issued, "M8[s]"))


def _remark_on_gaps(
    values: Values, issues: Mapping[np.datetime64, Issue], today: np.datetime64 | None, key: Key
) -> None:
    """Of all issues, or of the one that serves `today`."""
    days = sorted(issues)
    days = days if today is None else [day for day in days if day <= today][-1:]
    if broken := [day for day in days if issues[day].has_gaps]:
        several = f"{len(broken):,} issues from {broken[0]} on have"
        which = f"the issue of {broken[0]} has" if len(broken) == 1 else several
        values.report.notice(
            key, f"{which} gaps; short ones are filled, and a long one ends the forecast"
        )


def read_archive(
    values: Values,
    specs: Mapping[int, tuple[str, EnsembleSpec]],
    size: int,
    edges: Dates | None,
    usual_units: Mapping[int, str | None],
    key: Key,
    today: np.datetime64 | None = None,
    usual_labels: Mapping[int, str | None] | None = None,
) -> Arrays | None:
    """`specs` has each forecast reservoir's name and keys. Of a day's issues a hindcast takes the
    first, so that it sees nothing too soon. The advice of `today` takes the last, and its files
    may be laid out otherwise than their keys say."""
    from reservoir_cli.series.ensembles.issues import Issue, issues_of, read_entries

    report, time, by_site = values.report, values.time, list[dict[np.datetime64, Issue]]()
    assert time.step is not None
    is_today = today is not None
    stated = dict[int, tuple[str | None, str | None]]()
    paths = {i: _paths(values, spec, (*key, name)) for i, (name, spec) in specs.items()}
    for i, (name, spec) in sorted(specs.items()):
        place, issues, count = (*key, name), dict[np.datetime64, Issue](), 0
        # Here the key `member` names a column, and no file within an archive.
        options = replace(values.files.options(spec, place, time.month, time.day), member=None)
        is_shared = any(own == paths[i] for other, own in paths.items() if other != i)
        names = spec.column, spec.issued, spec.valid, spec.lead, spec.member
        layout = Layout(name, spec.step or time.step, *names, is_shared and not spec.sheet)
        others = (own.column or other for k, (other, own) in specs.items() if k != i)
        layout = replace(layout, others=tuple(set(others) - {spec.column, name}))
        scale = values.number(spec.scale, FACTOR, (*place, "scale"))
        for path in paths[i]:
            entries = read_entries(path, replace(layout, is_strict=not is_today), options)
            entries = _with_issue(values, entries, path, today)
            usual = (usual_labels or {}).get(i)
            if usual and entries.site and plain(entries.site) != plain(usual):
                raise refuse(
                    path, None, f"is for {entries.site}, but {name} is forecast as {usual}"
                )
            stated.setdefault(i, (entries.unit, entries.site or spec.column))
            conversion = _conversion(values, spec, entries, usual_units.get(i), place)
            if not report.is_sound(*place) or not len(entries.valid):
                continue
            report.notices += entries.notices[: 3 * (len(issues) == 0)]
            bounds, closing = time.edges_around(entries.valid, edges), spec.stamps == "end"
            for issue in issues_of(entries, conversion, options, time.step, bounds, closing):
                if issue.flow.min() < 0 and spec.negative == "refuse":
                    reason = "has a flow below zero; set negative to clip, or to keep for losses"
                    raise refuse(path, None, f"the issue of {str(issue.issued)[:10]} {reason}")
                flow = scale * (issue.flow if spec.negative == "keep" else issue.flow.clip(0))
                other = issues.get(day := issue.issued.astype("datetime64[D]"))
                if other and other.issued == issue.issued and not np.array_equal(other.flow, flow):
                    reason = f"has the issue of {day}, as an earlier file has with other flows"
                    raise refuse(path, None, f"{reason}; keep one")
                if other is None or (issue.issued > other.issued) == is_today:
                    issues[day] = replace(issue, flow=flow)
                if (count := count + flow.size) > MAX_FLOWS:
                    raise refuse(path, None, f"the forecasts pass the limit of {MAX_FLOWS:,} flows")
        if not issues and report.is_sound(*place):
            report.add(place, f"has no forecast that covers a whole {time.step}")
        _remark_on_gaps(values, issues, today, place)
        by_site.append(issues)
    if not report.is_sound(*key):
        return None
    arrays = _joined(values, by_site, np.isin(np.arange(size), list(specs)), key)
    return arrays and {**arrays, "stated": np.frombuffer(json.dumps(stated).encode(), np.uint8)}


def stated_in(arrays: Arrays | None) -> dict[int, tuple[str | None, str | None]]:
    """By reservoir, the unit and the name of the site that the archive's files gave."""
    found = json.loads(arrays["stated"].tobytes()) if arrays else {}
    return {int(i): (unit, site) for i, (unit, site) in found.items()}


def _joined(
    values: Values, by_site: list[dict[np.datetime64, Issue]], sites: np.ndarray, key: Key
) -> Arrays | None:
    """The issues, periods and members that all sites have. Members go by name, or else in order."""
    report, found, is_cut = values.report, {}, False
    for day in sorted(set.intersection(*map(set, by_site))):
        issues = [own[day] for own in by_site]
        starts = sorted(set.intersection(*(set(issue.starts) for issue in issues)))
        count, first = min(len(issue.flow) for issue in issues), issues[0].members
        shared = [name for name in first if all(name in issue.members for issue in issues)]
        is_named = len(set(shared)) == len(shared) and 2 * len(shared) > count
        is_cut |= any(len(issue.flow) > count for issue in issues)
        parts = [
            issue.flow[[issue.members.index(m) for m in shared] if is_named else slice(count)]
            for issue in issues
        ]
        kept = (np.isin(issue.starts, starts) for issue in issues)
        if starts:
            found[day] = starts, np.stack([p[:, k] for p, k in zip(parts, kept, strict=True)], -1)
    if lost := len(set().union(*by_site)) - len(found):
        if not found:
            report.add(key, "its sites have no issue in common")
            return None
        report.notice(key, f"{lost:,} issues lack a site, and are left out")
    if is_cut:
        report.notice(key, "its sites differ in their members; those that all have are kept")
    shape = np.max([flow.shape for _, flow in found.values()], axis=0)
    if len(found) * np.prod(shape, dtype=float) > MAX_FLOWS:
        report.add(key, f"issues times members times leads is above the limit of {MAX_FLOWS:,}")
        return None
    flows = np.full((len(found), *shape), np.nan)
    periods = np.full((len(found), shape[1]), "NaT", "datetime64[D]")
    for k, (starts, flow) in enumerate(found.values()):
        flows[k, : len(flow), : len(starts)], periods[k, : len(starts)] = flow, starts
    issued = np.array(list(found)).astype(np.int64)
    return {"sites": sites, "issued": issued, "starts": periods.astype(np.int64), "flow": flows}


def archive_of(time: Time, arrays: Arrays) -> Archive:
    issued, starts = (arrays[name].astype("datetime64[D]") for name in ("issued", "starts"))
    return Archive(time, arrays["sites"].astype(bool), issued, starts, arrays["flow"])


def as_the_record(spec: EnsembleSpec, negative: str) -> EnsembleSpec:
    """A record that may fall below zero has forecasts that may, too."""
    is_stated = "negative" in spec.model_fields_set or negative not in ("clip", "keep")
    return spec if is_stated else spec.model_copy(update={"negative": negative})


def build_archive(
    values: Values,
    stated: Mapping[str, EnsembleSpec],
    record: Record,
    unit: str | None,
    negative: str,
    names: list[str],
    at: Key,
) -> Archive | None:
    """`unit` and `negative` are the record's."""
    report, key, edges = values.report, (*at, "ensemble"), record.whole.edges
    if edges is None or at != ("inflows",):
        report.add(key, "needs model: record, and dates; set time.step")
        return None
    specs = {}
    for name, spec in stated.items():
        if (i := report.find(name, names, (*key, name), "reservoir")) is not None:
            specs[i] = name, as_the_record(spec, negative)
            for unused in spec.model_fields_set & _UNUSED:
                report.add((*key, name, unused), "has no use for forecasts; remove it")
            if not record.sites[i]:
                report.add((*key, name), "has no inflow in the record; add it to columns")
    if not report.is_sound(*key):
        return None
    units = dict.fromkeys(specs, unit)
    arrays = values.files.get(
        key, lambda: read_archive(values, specs, len(names), edges, units, key)
    )
    if arrays is None:
        return None
    archive = archive_of(values.time, arrays)
    if not values.files.sealed:
        _check(values, archive, record, specs, key)
    if unseen := [names[i] for i in np.flatnonzero(record.sites & ~archive.sites)]:
        reason = "is taken to be as wet or dry as the sites that have one"
        report.notice(key, f"{', '.join(unseen)} has no forecast, and {reason}")
    return archive


def _check(
    values: Values,
    archive: Archive,
    record: Record,
    specs: Mapping[int, tuple[str, EnsembleSpec]],
    key: Key,
) -> None:
    """Against the record, which shows a wrong unit and a wrong span."""
    report, edges, evaluated = values.report, record.whole.edges, record.test.edges
    assert edges is not None and evaluated is not None
    if (archive.latest(evaluated[:-1], usual_age(values.time)) < 0).all():
        span = f"from {archive.issued[0]} to {archive.issued[-1]}"
        report.notice(key, f"its issues, {span}, serve none of the periods that are evaluated")
    period = np.minimum(np.searchsorted(edges, archive.starts), len(edges) - 2)
    is_seen = edges[period] == archive.starts
    for k, (i, (name, spec)) in enumerate(sorted(specs.items())):
        came = record.whole.inflow[period[is_seen], i]
        told = np.nanmean(archive.flow[..., k].swapaxes(1, 2)[is_seen], axis=1)[~np.isnan(came)]
        if len(told) < 10 or not np.nansum(came) > 0:
            continue
        ratio = max(told.sum() / np.nansum(came), 1e-30)
        reason = f"its forecasts are {ratio:.3g} times the record on average"
        if max(ratio, 1 / ratio) > _WRONG and spec.unit is None:
            report.add((*key, name), f"{reason}, so they are in another unit; set unit")
        elif max(ratio, 1 / ratio) > _DOUBTFUL:
            report.notice((*key, name), f"{reason}; check their unit, or correct them with scale")
