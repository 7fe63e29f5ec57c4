"""The branches for Windows, with the POSIX parts taken away by windows/sitecustomize.py."""

import errno
import json
import os
import signal
import subprocess
import sys
import types
from pathlib import Path

import pytest

from reservoir_cli import locks, read_result, shell
from reservoir_cli.batch.workers import _how_it_ended
from reservoir_cli.cli.terminal import text_output
from reservoir_cli.experiments.config import file_stem
from reservoir_cli.locks import Lock
from tests import plugins
from tests.helpers import ROOT, command, linux_only, reso, spawn, until

LAKE = """
name: 丹江口
time: {step: month}
reservoirs: {Jezioro Żywieckie: {capacity: 30, initial: 10}}
demands: {town: {from: Jezioro Żywieckie, amount: 8}}
inflows: {model: record, file: 'data\\flows.csv'}
"""
FLOWS = "".join(f"{2000 + k // 12}-{k % 12 + 1:02},{k * 7 % 17}\r\n" for k in range(48))


@pytest.fixture
def windows(here):
    """The keywords for a process, in a project as Notepad and PowerShell would write it."""
    (here / "data").mkdir()
    (here / "data" / "flows.csv").write_bytes(FLOWS.encode("utf-8-sig"))
    (here / "lake.yaml").write_bytes(LAKE.replace("\n", "\r\n").encode("utf-16"))
    env = plugins.install(here) | {"PYTHONWARNDEFAULTENCODING": "1"}
    env["PYTHONPATH"] += os.pathsep + str(ROOT / "tests" / "windows")
    return {"env": env, "encoding": "utf-8"}


@linux_only
def test_a_study_from_wildcards_to_exports(here, windows):
    for name in ("a[1].yaml", "a[2].yaml"):
        (here / name).write_text("problem: lake.yaml\nmethods: [sop]\n")
    ran = spawn("run", "a[?].yaml", "-j", 1, **windows)
    assert "2 done" in ran.out, ran.err
    compared = spawn("compare", "results/*.h5", "--format", "csv", **windows)
    assert compared.out.count("丹江口") == 2
    assert "storage: Jezioro Żywieckie" in spawn("export", "results/a-1*", **windows).out
    for name in ("t.csv", "t.xlsx", "t.nc", "t.parquet"):
        ran = spawn("export", "results/a-1*", "-o", name, **windows)
        assert (ran.code, ran.err) == (0, "")
    assert spawn("report", "results", **windows).code == 0
    assert not [*here.glob(".*"), *here.glob("results/.*")]


@linux_only
def test_a_solve_is_kept_when_the_old_result_is_open(here, windows):
    old = reso("solve", "lake.yaml", "-m", "sop", "-o", "r.h5", "--json").json["value"]
    with (here / "r.h5").open("rb"):
        words = "lake.yaml", "-m", "sop", "-o", "r.h5", "--set", "demands.town.amount=12"
        ran = spawn("solve", *words, **windows)
    assert (ran.code, "the new file is" in ran.err, "r.new.h5" in ran.err) == (1, True, True)
    assert read_result("r.new.h5").value < read_result("r.h5").value == old


@linux_only
@pytest.mark.parametrize("key", ["SIGINT", "SIGUSR1"], ids=["ctrl-c", "ctrl-break"])
def test_the_keys_that_stop_a_batch(here, windows, key):
    (here / "gate").touch()
    options = {"does": "wait", "gate": str(here / "gate")}
    (here / "c.yaml").write_text(
        json.dumps({"problem": "lake.yaml", "methods": {"unruly": options}})
    )
    batch = subprocess.Popen(
        command("run", "c.yaml", "-q"), stderr=subprocess.PIPE, start_new_session=True, **windows
    )
    until(lambda: list(here.glob("gate.*")))
    os.killpg(batch.pid, getattr(signal, key))  # a console tells all of its processes
    said = batch.communicate(timeout=200)[1]
    assert (batch.returncode, "interrupted" in said, "Traceback" in said) == (130, True, False)
    assert not list(here.glob("results/*.h5"))


@linux_only
def test_the_memory_is_the_machine_s(windows):
    code = (
        "import psutil, types; from reservoir_cli import machine; "
        "psutil.virtual_memory = lambda: types.SimpleNamespace(total=123e6); "
        "print(machine.memory_limit())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code], **windows)) == 123e6


def test_only_names_of_files_are_expanded(here, monkeypatch):
    for name in ("b.h5", "a.h5"):
        (here / name).touch()
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("PATH", "x")
    others = ["--mean", "-20%,-10%", "%PATH%", "$PATH", "inflows.file=*.h5", "Why?", "*.csv", "~1"]
    assert shell.expanded(["*.h5", *others]) == ["a.h5", "b.h5", *others]
    assert not shell.expanded(["~/results/"])[0].startswith("~")


def test_a_command_to_paste_has_the_quotes_of_its_shell(monkeypatch):
    words = ["reso", "init", "--inflows", "my gauge.csv", "--set", "inflows.missing=[1,2]"]
    monkeypatch.setattr(sys, "platform", "win32")
    line = 'reso init --inflows "my gauge.csv" --set "inflows.missing=[1,2]"'
    assert shell.command_line(words) == line
    monkeypatch.setattr(sys, "platform", "linux")
    assert shell.command_line(words) == line.replace('"', "'")


def test_no_file_is_named_as_a_device():
    stems = [file_stem("AUX"), file_stem("con.v2", "sop"), file_stem("com1"), file_stem("conway")]
    assert stems == ["AUX_", "con_.v2-sop", "com1_", "conway"]


def test_a_record_on_another_drive(here, monkeypatch):
    def on_two_drives(*paths):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    (here / "gauge.csv").write_text(FLOWS)
    monkeypatch.setattr(os.path, "relpath", on_two_drives)
    assert reso("init", "--inflows", "gauge.csv", "--unit", "hm3").code == 0
    assert reso("validate", "problems/gauge.yaml").code == 0


def test_a_crash_is_told_by_its_status():
    assert _how_it_ended(3221225477) == "crashed with status 0xC0000005"


def test_a_read_only_folder_is_not_taken_for_a_held_lock(here, monkeypatch):
    """Else a batch would wait for ever for another that is not there."""

    def deny(*arguments, **named):
        raise PermissionError(errno.EACCES, "Access is denied")

    holder, other = Lock(here / "a.lock"), Lock(here / "a.lock")
    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    assert (holder.take(), other.take(), [*here.iterdir()]) == (True, False, [holder.path])
    monkeypatch.setattr(Path, "touch", deny)
    assert other.take() is None
    holder.release()


def test_a_closed_pipe_is_no_invalid_argument():
    with pytest.raises(BrokenPipeError), text_output(None):
        raise OSError(errno.EINVAL, "Invalid argument")
