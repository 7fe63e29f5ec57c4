"""Drafts and their locks, under the rules of network file systems."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from reservoir_cli import atomic
from reservoir_cli.errors import ResoError
from tests.helpers import ROOT, reso, until

WRITER = """
import sys, pathlib
from reservoir_cli.atomic import replacing
with replacing(pathlib.Path("r.txt")) as draft:
    draft.write_text("first")
    sys.stdin.read()
"""


@pytest.fixture
def writer(here):
    """Another process, half-way through writing r.txt."""
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", WRITER], stdin=subprocess.PIPE, env=env) as other:
        until(lambda: any(draft.stat().st_size for draft in here.glob(".*.part")))
        yield other


def write(text):
    with atomic.replacing(Path("r.txt")) as draft:
        draft.write_text(text)


def locking(monkeypatch, rule):
    fcntl = pytest.importorskip("fcntl")
    real = fcntl.flock

    def flock(file, operation):
        if number := rule(fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE):
            raise OSError(number, os.strerror(number))
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)


RULES = {
    "local": None,
    "nfs": lambda access: errno.EBADF * (access == os.O_RDONLY),
    "no lock server": lambda access: errno.ENOLCK,
}


@pytest.mark.parametrize("system", RULES)
def test_a_live_draft_is_left_alone(here, writer, monkeypatch, system):
    if RULES[system]:
        locking(monkeypatch, RULES[system])
    write("second")
    writer.communicate(timeout=200)
    assert (writer.returncode, (here / "r.txt").read_text()) == (0, "first")
    assert os.listdir(here) == ["r.txt"]  # noqa: PTH208


@pytest.mark.parametrize("system", ["local", "nfs"])
def test_a_killed_writer_s_draft_is_removed(here, writer, monkeypatch, system):
    if RULES[system]:
        locking(monkeypatch, RULES[system])
    writer.kill()
    writer.wait()
    write("second")
    assert os.listdir(here) == ["r.txt"]  # noqa: PTH208


def test_a_file_system_without_locks_takes_a_batch(here, monkeypatch):
    locking(monkeypatch, lambda access: errno.ENOSYS)
    ran = reso("run", ROOT / "problems" / "four-discrete.yaml", "--quiet")
    assert (ran.code, ran.err, len(list(here.glob("results/*")))) == (0, "", 1)


def test_a_draft_itself_is_not_locked(here):
    """SMB refuses writes through a second descriptor to a file that is."""
    fcntl = pytest.importorskip("fcntl")
    with atomic.replacing(Path("r.txt")) as draft, draft.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def refusing(monkeypatch, times, *names):
    """As Windows does while a file is open."""
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    refusals = iter(range(times))

    def patched(real):
        def move(draft, path):
            if next(refusals, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied")
            return real(draft, path)

        return move

    for name in names:
        monkeypatch.setattr(Path, name, patched(getattr(Path, name)))


def test_a_file_that_is_open_for_a_moment_is_replaced(here, monkeypatch):
    write("old")
    refusing(monkeypatch, 3, "replace")
    write("new")
    assert [file.read_text() for file in here.iterdir()] == ["new"]


@pytest.mark.parametrize("refused", [["replace"], ["replace", "rename"]], ids=["old", "draft"])
def test_a_file_that_stays_open_costs_no_work(here, monkeypatch, refused):
    write("old")
    refusing(monkeypatch, 1000, *refused)
    for text in ("new", "newer"):
        with pytest.raises(ResoError, match="cannot replace"):
            write(text)
    found = {file.name: file.read_text() for file in here.iterdir()}
    assert found == {"r.txt": "old", "r.new.txt": "new", "r.new2.txt": "newer"}


@pytest.mark.skipif(sys.platform == "win32", reason="a whole path is limited there")
def test_the_longest_name_in_any_script(here):
    with atomic.replacing(here / ("水" * 84 + ".h5")) as draft:
        draft.write_text("kept")
    assert [file.read_text() for file in here.iterdir()] == ["kept"]
