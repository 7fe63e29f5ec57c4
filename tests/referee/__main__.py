"""python -m tests.referee [COUNT [FIRST]]: check so many problems, and print the counts."""

import sys
import tempfile
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from reservoir_cli.jit.threads import cores, set_threads
from tests.referee.checks import Findings, referee


def one(seed):
    set_threads(1)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        try:
            return referee(seed, Path(folder))
        except Exception:
            return Findings(faults=[traceback.format_exc(limit=-4)])


def main(count=2000, first=0):
    seeds, counts, faults = range(first, first + count), Counter(), 0
    with ProcessPoolExecutor(cores()) as pool:
        for seed, findings in zip(seeds, pool.map(one, seeds), strict=True):
            counts.update(findings.counts)
            faults += len(findings.faults)
            for fault in findings.faults:
                print(f"seed {seed}: {fault}", flush=True)
    for kind, number in sorted(counts.items()):
        print(f"{number:8,} {kind}")
    print(f"{faults:8,} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
