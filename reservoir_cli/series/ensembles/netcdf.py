"""Forecasts in NetCDF: a variable by member and lead, and perhaps by issue and station."""

from __future__ import annotations

from typing import Any

import numpy as np

from reservoir_cli.arrays import Dates
from reservoir_cli.errors import suggest
from reservoir_cli.extras import require
from reservoir_cli.series.columns import plain
from reservoir_cli.series.ensembles.entries import (
    Entries,
    Layout,
    after,
    lead_unit,
    role_of,
    stated_issue,
)
from reservoir_cli.series.formats import netcdf as cf
from reservoir_cli.series.text import Content, refuse

_PER_HOUR = {"minutes": 60, "seconds": 3600, "s": 3600, "nanoseconds": 3.6e12}


def _is_time(variable: Any) -> bool:
    return " since " in cf.attribute(variable, "units")


def _axes(root: Any, layout: Layout, label: str) -> dict[str, str]:
    """By role, the name of a variable or of a bare dimension."""
    axes, names = dict[str, str](), list(dict.fromkeys([*root.dimensions, *root.variables]))
    for role in ("issued", "valid", "lead", "member"):
        if (name := getattr(layout, role)) in names:
            axes[role] = name
        elif name is not None and layout.is_strict:
            raise refuse(label, None, f"no variable '{name}'; {suggest(name, names)}")
    for name in names:
        own = root.variables.get(name)
        found = role_of(name) or (own is not None and role_of(cf.attribute(own, "standard_name")))
        if found == "lead" and own is not None and _is_time(own):
            found = "valid"
        if found in ("issued", "valid", "lead", "member") and name not in axes.values():
            axes.setdefault(str(found), name)
    others = [n for n, v in root.variables.items() if _is_time(v) and n not in axes.values()]
    if others and "valid" not in axes and "issued" not in axes:
        along = root.variables[others[0]].dimensions
        is_start = "lead" in axes and _dimensions(root, axes["lead"]) != along
        axes["issued" if is_start else "valid"] = others[0]
    elif others:
        axes.setdefault("valid" if "issued" in axes else "issued", others[0])
    return axes


def _dimensions(root: Any, name: str) -> tuple[str, ...]:
    return tuple(root.variables[name].dimensions) if name in root.variables else (name,)


def _choose(
    root: Any, axes: dict[str, str], layout: Layout, label: str
) -> tuple[Any, dict[str, int]]:
    """The variable, and the station's place along its other dimensions."""
    known = {dimension for name in axes.values() for dimension in _dimensions(root, name)}
    along = _dimensions(root, axes.get("valid") or axes["lead"])
    flows = [
        variable
        for name, variable in root.variables.items()
        if name not in axes.values() and cf.is_numeric(variable) and not _is_time(variable)
        if set(variable.dimensions) >= known >= set(along) and role_of(name) != "summary"
    ]
    wanted = layout.column or layout.site
    # A variable and a station may be named together, as discharge/4711.
    words = [plain(wanted), *map(plain, wanted.split("/"))]
    named = [variable for variable in flows if plain(variable.name) in words]
    if len(named or flows) != 1:
        remedy = f"; set column to one of {', '.join(v.name for v in flows)}" * bool(flows)
        raise refuse(label, None, f"has no forecast for '{wanted}'{remedy}")
    variable, index, is_picked = (named or flows)[0], {}, bool(named)
    for dimension in (d for d in variable.dimensions if d not in known):
        stations = [own for own, _ in cf.stations_along(root, dimension, label)]
        found = [k for k, own in enumerate(stations) if set(map(plain, own.values())) & set(words)]
        if len(stations) > 1 and len(found) != 1:
            names = ", ".join(own["station"] for own in stations[:20])
            reason = f"has no site '{wanted}' along {dimension}; set column to one of {names}"
            raise refuse(label, None, reason)
        index[dimension], is_picked = found[0] if found else 0, is_picked or bool(found)
    if not is_picked and (layout.is_shared or (layout.column and layout.is_strict)):
        raise refuse(label, None, f"has no forecast for '{wanted}', but only {variable.name}")
    return variable, index


def read_netcdf(data: Content, label: str, layout: Layout, named: np.datetime64 | None) -> Entries:
    library = require("netCDF4", "netcdf", f"{label}: reading NetCDF")
    with cf.reading(label):
        root = library.Dataset("content.nc", memory=data)
        axes = _axes(root, layout, label)
        if "valid" not in axes and "lead" not in axes:
            reason = "has no times or leads for its forecasts; name them with valid or lead"
            raise refuse(label, None, reason)
        variable, index = _choose(root, axes, layout, label)
        values = cf.values_of(variable, index, label)
        order = [dimension for dimension in variable.dimensions if dimension not in index]

        def spread(name: str, own: Any) -> Any:
            """Laid over the variable's shape."""
            dimensions = _dimensions(root, name)
            own = np.reshape(own, [values.shape[order.index(d)] for d in dimensions])
            own = own.transpose(np.argsort([order.index(d) for d in dimensions]).astype(int))
            shape = [
                size if d in dimensions else 1 for d, size in zip(order, values.shape, strict=True)
            ]
            return np.broadcast_to(own.reshape(shape), values.shape).ravel()

        def times(role: str) -> Dates:
            own = root.variables[axes[role]]
            if not _is_time(own):
                raise refuse(
                    label, None, f"'{own.name}' has no units such as 'days since 1970-01-01'"
                )
            return np.asarray(spread(own.name, cf.times_of(library, own, {}, label)[0]))

        facts = (f"{name} {root.getncattr(name)}"[:200] for name in root.ncattrs()[:200])
        named = stated_issue(facts) or named
        issued = None if named is None else np.full(values.size, named)
        issued = times("issued") if "issued" in axes else issued
        if "valid" in axes:
            valid = times("valid")
        elif issued is None or axes["lead"] not in root.variables:
            raise refuse(label, None, "has leads, but not their values or the time of issue")
        else:
            own = root.variables[axes["lead"]]
            lead, unit = spread(own.name, cf.values_of(own, {}, label)), cf.attribute(own, "units")
            if (per_hour := _PER_HOUR.get(unit.casefold())) is not None:
                lead, unit = lead / per_hour, "hours"
            if not (np.abs(lead) < 1e5).all():
                raise refuse(label, None, "a lead is missing, or is above the limit of 100,000")
            valid = after(issued, lead, lead_unit(unit) or lead_unit(own.name) or layout.step)
        member, members = np.zeros(values.size, np.int64), ["1"]
        if "member" in axes and (along := _dimensions(root, axes["member"])):
            members = [own["station"] for own, _ in cf.stations_along(root, along[0], label)]
            member = spread(along[0], np.arange(len(members)))
        kept = ~np.isnat(valid) & (True if issued is None else ~np.isnat(issued))
        parts = None if issued is None else issued[kept], valid[kept], member[kept]
        unit = cf.attribute(variable, "units", "unit")
        return Entries(label, *parts, members, values.ravel()[kept], unit or None)
