"""Damaged files are read or refused; `make fuzz` tries many more."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT, linux_only


@linux_only
@pytest.mark.parametrize("count", [100, pytest.param(3000, marks=pytest.mark.long)])
def test_no_damaged_file_crashes_the_reader(count):
    words = [sys.executable, "-m", "tests.series.fuzz", str(count), "0"]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.stdout.endswith(" 0 failed\n"), done.stdout + done.stderr
    assert not done.stdout.startswith("0 read")
