"""HEC-DSS time series. Version 7 is read by HEC's own library, and version 6 by `dss6.py`."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from reservoir_cli.extras import check_installed
from reservoir_cli.series.catalogue import Catalogue, Entry, Readings
from reservoir_cli.series.formats import dss6
from reservoir_cli.series.sheet import MAX_CELLS
from reservoir_cli.series.text import Content, refuse

_MISSING = (-901.0, -902.0)
_PATIENCE = 120  # seconds; the library can loop for ever in a damaged file

Loader = Callable[[list[str]], list[dss6.Record]]


def read_dss(data: Content, label: str) -> Catalogue:
    version = data[16:17]
    if version not in (b"6", b"7"):
        reason = "is HEC-DSS of neither version 6 nor 7, or is damaged; export it from HEC-DSSVue"
        raise refuse(label, None, reason)
    paths, read = (dss6.open_version_6 if version == b"6" else _open_version_7)(data, label)
    if not paths:
        raise refuse(label, None, "is HEC-DSS, but holds no time series")

    def entry(path: str) -> Entry:
        a, b, c, _, e, f = path.split("/")[1:7]
        parts = {"A": a, "B": b, "C": c, "E": e, "F": f, "station": b, "variable": c}
        return Entry(path, parts, c)

    def load(chosen: list[int]) -> list[Readings]:
        readings = []
        for k, (times, values, unit) in zip(chosen, read([paths[k] for k in chosen]), strict=True):
            values = np.where(np.isin(values, _MISSING) | ~(np.abs(values) < 1e30), np.nan, values)
            known = np.flatnonzero(~np.isnan(values))  # blocks are padded to their ends
            kept = slice(known[0], known[-1] + 1) if len(known) else slice(0)
            interval = paths[k].split("/")[5].upper()
            # A regular value is stamped with the end of its interval, and so is one at 24:00.
            at_midnight = not (times.astype(np.int64) % 86_400).any()
            closing = at_midnight or not interval.startswith(("IR-", "~"))
            step = {"1MON": "month", "1MONTH": "month", "1DAY": "day"}.get(interval)
            readings.append(Readings(times[kept], values[kept], unit or None, step, closing))
        return readings

    return Catalogue(label, f"HEC-DSS {version.decode()}", [entry(path) for path in paths], load)


def _open_version_7(data: Content, label: str) -> tuple[list[str], Loader]:
    """The library writes to the file that it opens, prints, and may crash. So it gets a copy, and
    a process of its own."""
    check_installed("hecdss", "dss", f"{label}: reading HEC-DSS 7")

    def ask(paths: list[str]) -> dict[str, np.ndarray]:
        script = Path(__file__).with_name("dss7.py")
        with tempfile.TemporaryDirectory(prefix="reso-") as folder:
            Path(folder, "copy.dss").write_bytes(data)
            try:
                done = subprocess.run(
                    [sys.executable, "-P", str(script), folder, str(MAX_CELLS)],
                    input="\n".join(paths).encode(),
                    capture_output=True,
                    timeout=_PATIENCE,
                    check=False,
                )
                why = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
                if done.returncode == 0:
                    with np.load(Path(folder, "answer.npz")) as answer:
                        return dict(answer)
            except subprocess.TimeoutExpired:
                why = f"no answer in {_PATIENCE} s"
        reason = f"cannot be read as HEC-DSS ({why or 'it is damaged'})"
        raise refuse(label, None, f"{reason}; export the series as CSV from HEC-DSSVue")

    def read(paths: list[str]) -> list[dss6.Record]:
        found = ask(paths)
        return [(found[f"t{k}"], found[f"v{k}"], str(found[f"u{k}"])) for k in range(len(paths))]

    return ask([])["paths"].tolist(), read
