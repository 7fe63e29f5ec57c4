"""python -m tests.series.fuzz COUNT FIRST: damaged files must be read or refused, under caps."""

import gzip
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from reservoir_cli.errors import InputError
from reservoir_cli.reporting.surveys import survey_tables
from reservoir_cli.reporting.tables import render
from reservoir_cli.series.survey import survey
from reservoir_cli.studies.intake import examine
from tests.series import files, test_formats, test_layouts, test_reader, test_units

MEMORY, SECONDS = 2 * 2**30, 10  # for the process, and of the processor for each file
WORDS = [
    *(mark.encode() for mark in "\n,;\t \"'#-.:/(){}[]<>%=\0²٣０"),
    *b"0 00 13 24:00 2400 9999 999999 0000-00-00 9999-12-31 -1 1e308 1e-320 NaN inf null".split(),
    *b"date year month day hour dekad Jan Feb m3/s mm/d mil Total ending".split(),
    *(b"\xff", b"\xff\xff\xff\x7f"),
    b"9" * 30,
    b"9" * 5000,
]


def samples():
    """Of the formats whose parsers are ours."""
    found = [*test_reader.FORMS.values(), *test_layouts.QUARTERS.values()]
    found += [*test_layouts.YEARS.values(), *test_units.PLACES.values()]
    for name, make in test_formats.FORMATS.items():
        found += [make()] * 3 if not name.startswith(("NetCDF", "Parquet")) else []
    found += [files.dss_6()] * 8
    return [own if isinstance(own, bytes) else own.encode() for own in found]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(min(len(data), rng.choice([60, 400, len(data)])) + 1)
        end, word, lines = at + rng.choice([1, 4, 30]), rng.choice(WORDS), data.split(b"\n")
        token = rng.choice(re.findall(rb"\w+|\W", data[at:end]) or [b"1"])
        data = rng.choice(
            [
                data[:at] + word + data[at:],
                data[:at] + word + data[at + len(word) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[end:],
                data[:at],
                data[:end] + data[at:end] * rng.choice([2, 50, 3000]) + data[end:],
                data.replace(token, word, 200),
                data[:at] + re.sub(rb"\d+", lambda _, new=word: new, data[at:], count=1),
                b"\n".join(rng.sample(lines, rng.randint(1, len(lines)))),
            ]
        )[:300_000]
    return gzip.compress(data, mtime=0) if rng.random() < 0.02 else data


def case(known, seed):
    rng = random.Random(seed)
    return damaged(rng.choice(known), rng)


def is_read(file):
    """Anything but an InputError is a fault of ours, and so is a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            intake = examine(file)
            render(survey_tables(survey(file, intake.options())))
        except InputError:
            return False
    return intake.record is not None


def main(count, first):
    def stop(*_):
        raise AssertionError(f"took more than {SECONDS} s")

    known, read, failed = samples(), 0, 0
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, stop)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            (file := Path(folder, "flows")).write_bytes(case(known, seed))
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                read += is_read(file)
            except Exception:
                failed += 1
                print(f"seed {seed}: {traceback.format_exc(-2)}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{read:,} read, {count - read - failed:,} refused, {failed:,} failed")
    return failed


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
