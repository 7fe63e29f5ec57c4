"""A third-party method that misbehaves on request, and a way to install it for one test."""

import os
import time
from pathlib import Path

import psutil

from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.plugin import Estimate, Fit, Method, Options, Solution


class Antics(Options):
    does: str = "work"
    gate: str = ""  # a file: it leaves a mark beside it, and waits while the file exists
    copy_number: int = 0
    needs: float = 1  # bytes, by its estimate


class Unruly(Method[Antics]):
    name, summary, options = "unruly", "For tests", Antics

    def fit(self, problem, options):
        return Fit("it would rather not" if options.does == "refuse" else None)

    def estimate(self, problem, options):
        return Estimate(1, options.needs)

    def solve(self, problem, options, context):
        print("a plugin's stray output")
        if options.gate:
            Path(f"{options.gate}.{options.copy_number}.{os.getpid()}").touch()
            deadline = time.monotonic() + 200
            while (
                options.does == "wait"
                and Path(options.gate).exists()
                and time.monotonic() < deadline
            ):
                time.sleep(0.02)
        if options.does == "crash":
            psutil.Process().kill()
        if options.does == "raise":
            raise ValueError("a bug")
        return Solution(StandardPolicy(problem))

    def restore(self, problem, options, arrays):
        return StandardPolicy(problem)


def install(folder, name="unruly", target="tests.plugins:Unruly"):
    """The environment in which a process finds the plugin."""
    info = folder / "site" / "plugin-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: plugin\nVersion: 1\n", newline="\n"
    )
    (info / "entry_points.txt").write_text(f"[reso.methods]\n{name} = {target}\n")
    return os.environ | {
        "PYTHONPATH": os.pathsep.join([str(info.parent), str(Path(__file__).parent.parent)])
    }
