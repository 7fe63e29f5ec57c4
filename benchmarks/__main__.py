"""python -m benchmarks [NAME...]: measure all benchmarks, or the named ones."""

from __future__ import annotations

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line has it

from reservoir_cli.errors import suggest
from reservoir_cli.jit.threads import cores
from reservoir_cli.reporting.tables import Column, Table, render, rough


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    simd = next((name for name in ("avx512f", "avx2", "asimd") if name in text), "SIMD unknown")
    return (
        f"{model[1] if model else platform.machine()} ({simd}), "
        f"{cores()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, numba {version('numba')}."
    )


def main() -> None:
    known = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    rows = []
    for name in sys.argv[1:] or known:
        if name not in known:
            sys.exit(f"unknown benchmark '{name}'; {suggest(name, known)}")
        for row in import_module(f"benchmarks.bench_{name}").measure():
            # Each is told at once, so that a later failure loses none.
            print(f"{row.what}: {row.ours}, {row.baseline}, {rough(row.ratio)}", file=sys.stderr)
            target, met = None, None
            if row.at_least is not None:
                target, met = f"at least {row.at_least:,g}", row.ratio >= row.at_least
            elif row.at_most is not None:
                target, met = f"at most {row.at_most:,g}", row.ratio <= row.at_most
            rows.append(vars(row) | {"target": target, "met": met if met is None else bool(met)})
    columns = [
        Column(key, key, rough) for key in ("what", "ours", "baseline", "ratio", "target", "met")
    ]
    print(render([Table("", columns, rows, [hardware()])], "markdown"), end="")


if __name__ == "__main__":
    main()
