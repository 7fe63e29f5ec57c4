"""No fault of the cache fails a run, and a cache that is whole spares numba."""

import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import filelock
import pytest

from reservoir_cli.jit import cache, sources
from reservoir_cli.jit.cache import Entry
from reservoir_cli.locks import Lock

SCRIPT = """
import json, sys
import numpy as np
from reservoir_cli.jit.clock import clock_without_compiling
from reservoir_cli.jit.compiler import helper, kernel

@helper
def twice(x):
    return 2 * x

@kernel
def doubled(values):
    if not len(values):
        raise ValueError("no values")
    found = np.empty(len(values))
    for k in range(len(values)):
        found[k] = twice(values[k])
    return found

found = doubled(np.arange(3.0)).tolist()
try:
    doubled(np.arange(0.0))
except ValueError as error:
    found.append(str(error))
print(json.dumps([found, "numba" in sys.modules]))
"""
ANSWER = [0, 2, 4, "no values"]


def start(script, folder):
    env = os.environ | {"RESO_CACHE_DIR": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, script], env=env, text=True, **pipes)


def run(script, folder):
    """What it found, whether it imported numba, and what it said."""
    out, err = start(script, folder).communicate(timeout=200)
    assert out, err
    return *json.loads(out), err


@pytest.fixture
def script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    return tmp_path / "script.py"


@pytest.fixture
def root(tmp_path, monkeypatch):
    """An empty cache for this process."""
    monkeypatch.setenv("RESO_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "failures", [])
    for forget in (remembered := (cache.cache_root, cache._folder)):
        forget.cache_clear()
    yield tmp_path / "cache"
    for forget in remembered:
        forget.cache_clear()


def test_a_second_run_needs_no_numba_and_a_damaged_file_is_compiled_again(script, tmp_path):
    folder = tmp_path / "cache"
    assert run(script, folder) == (ANSWER, True, "")
    assert run(script, folder) == (ANSWER, False, "")

    (caller,), (callee,) = folder.glob("*/doubled_*.code"), folder.glob("*/twice_*.code")
    caller.write_bytes(caller.read_bytes()[:-200])
    callee.write_bytes(b"")
    assert run(script, folder) == (ANSWER, True, "")
    assert run(script, folder) == (ANSWER, False, "")


def test_a_cached_helper_serves_another_process_and_an_edit_does_not(script, tmp_path):
    folder = tmp_path / "cache"
    run(script, folder)
    (caller,), (callee,) = folder.glob("*/doubled_*.code"), folder.glob("*/twice_*.code")
    caller.unlink()
    written = callee.stat().st_mtime_ns
    assert run(script, folder) == (ANSWER, True, "")
    assert callee.stat().st_mtime_ns == written

    script.write_text(SCRIPT.replace("2 * x", "3 * x"))
    assert run(script, folder)[0][:3] == [0, 3, 6]


def test_an_edit_after_the_import_leaves_no_old_code_for_the_new_source(script, tmp_path):
    edit = "own = Path(__file__); own.write_text(own.read_text().replace('2 * x', '3 * x', 1))"
    script.write_text(SCRIPT.replace("\nfound = ", f"\nfrom pathlib import Path; {edit}\nfound = "))
    assert run(script, tmp_path / "cache")[0][:3] == [0, 2, 4]
    assert run(script, tmp_path / "cache")[0][:3] == [0, 3, 6]


def test_of_two_processes_only_one_compiles(script, tmp_path):
    both = [start(script, tmp_path / "cache") for _ in range(2)]
    found = [json.loads(process.communicate(timeout=200)[0]) for process in both]
    assert sorted(found) == [[ANSWER, False], [ANSWER, True]]


def test_a_run_without_a_cache_carries_on_and_says_so_once(script):
    found, _, said = run(script, script / "below a file")
    assert found == ANSWER
    assert said.count("\n") == 1
    assert said.startswith(f"note: compiled kernels cannot be kept ({script / 'below a file'}: ")


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], bytes.swapcase])
def test_a_damaged_entry_is_absent(root, damage):
    Entry(run).write("machine code")
    assert Entry(run).read() == "machine code"
    (file,) = root.glob("*/*.code")
    file.write_bytes(damage(file.read_bytes()))
    assert Entry(run).read() is None


def refuse(monkeypatch, number, *names):
    def fail(*arguments, **named):
        raise OSError(number, os.strerror(number))

    for owner, name in names:
        monkeypatch.setattr(owner, name, fail)


def test_a_full_disk_is_named_and_keeps_no_half_file(root, monkeypatch, caplog):
    def write_half(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    Entry(run).write("machine code")
    Entry(start).write("more")
    assert [f"{root}: No space left" in message for message in caplog.messages] == [True]
    assert not list(root.glob("*/*"))


def test_a_read_only_cache_is_read_without_a_lock(root, monkeypatch, caplog):
    Entry(run).write("machine code")
    cache._folder.cache_clear()
    refuse(monkeypatch, errno.EROFS, (Path, "write_bytes"), (Path, "touch"), (os, "utime"))
    refuse(monkeypatch, errno.EROFS, (filelock.FileLock, "acquire"))
    with Entry(run).claimed() as is_ours:
        assert is_ours
        assert Entry(run).read() == "machine code"
    assert not caplog.messages
    Entry(start).write("more")
    assert "Read-only" in caplog.text


def test_a_held_lock_is_skipped_or_waited_for_only_so_long(root, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE", 0.05)
    with Entry(run).claimed():
        (file,) = root.glob("*/*.lock")
    with filelock.FileLock(file):
        with Entry(run).claimed(wait=False) as is_ours:
            assert not is_ours
        with Entry(run).claimed() as is_ours:
            assert is_ours
        assert Lock(file).take() is False  # giving up has not removed the holder's lock


def test_only_our_own_unused_folders_are_removed(root):
    folders = {
        "0" * 16: ("kernel.code", 31, False),
        "1" * 16: ("model_1f/kernel.py311.nbi", 31, False),
        "2" * 16: ("kernel.code", 29, True),
        "3" * 16: ("thesis.tex", 31, True),
        "results": ("kernel.code", 31, True),
    }
    for name, (file, days, _) in folders.items():
        (root / name / file).parent.mkdir(parents=True)
        (root / name / file).touch()
        os.utime(root / name, (time.time() - days * 86400,) * 2)
    Entry(run).write("machine code")
    assert [(root / name).exists() for name in folders] == [kept for *_, kept in folders.values()]


def test_a_folder_that_is_only_read_stays(root):
    Entry(run).write("machine code")
    os.utime(next(root.iterdir()), (0, 0))
    cache._folder.cache_clear()
    entry = Entry(run)
    Entry(cache.digest).write("of another module")
    assert entry.read() == "machine code"


def test_the_folder_is_the_platforms(root, tmp_path, monkeypatch, caplog):
    import platformdirs

    monkeypatch.delenv("RESO_CACHE_DIR")
    assert cache.cache_root() == platformdirs.user_cache_path("reso", appauthor=False)

    cache.cache_root.cache_clear()
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: Path("~/.cache/reso"))
    monkeypatch.chdir(tmp_path)
    with Entry(run).claimed():
        Entry(run).write("machine code")
    assert "no home folder" in caplog.text
    assert not list(tmp_path.iterdir())


def test_a_tilde_is_the_home_folder(root, monkeypatch):
    monkeypatch.setenv("RESO_CACHE_DIR", "~/kernels")
    assert cache.cache_root() == Path.home() / "kernels"


def test_each_processor_has_its_own_code_unless_it_is_generic(monkeypatch):
    import llvmlite.binding as llvm

    def stamps():
        for name in ("znver3", "haswell"):
            monkeypatch.setattr(llvm, "get_host_cpu_name", lambda name=name: name)
            yield cache._toolchain.__wrapped__()

    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    own = set(stamps())
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert (len(own), len(set(stamps()) - own)) == (2, 1)


def test_the_stamp_reaches_a_callees_module():
    package = Path(cache.__file__).parent.parent
    assert package / "model" / "physics.py" in sources.imported(package / "evaluation/kernels.py")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("from reservoir_cli.model import features as uses", "model/features.py"),
        ("from reservoir_cli.model import (\n    curves,\n    losses,\n)", "model/losses.py"),
        ("from reservoir_cli.spec import schema", "spec/schema/__init__.py"),
        ("from reservoir_cli import arrays", "arrays.py"),
    ],
)
def test_every_form_of_import_is_followed(tmp_path, line, file):
    (tmp_path / "kernels.py").write_text(line + "\n")
    source = (Path(cache.__file__).parent.parent / file).read_bytes()
    assert source in sources.sources(tmp_path / "kernels.py")
