"""`reso run`, with real processes."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from reservoir_cli import read_result
from reservoir_cli.batch import workers
from reservoir_cli.experiments.config import load_config
from tests import plugins
from tests.helpers import ROOT, command, linux_only, reso, spawn, until

PROBLEM = {
    "name": "lake",
    "time": {"step": "month"},
    "reservoirs": {"lake": {"capacity": 30, "initial": 10}},
    "demands": {"town": {"from": "lake", "amount": 8}},
    "inflows": {"model": "record", "file": "flows.csv"},
}


@pytest.fixture
def project(here):
    (here / "flows.csv").write_text(
        "".join(f"{2000 + k // 12}-{k % 12 + 1:02},{k * 7 % 17}\n" for k in range(48))
    )
    (here / "lake.yaml").write_text(json.dumps(PROBLEM))
    return here


@pytest.fixture
def env(project):
    return plugins.install(project)


def config(name="batch.yaml", **keys):
    with open(name, "w") as file:  # noqa: PTH123
        json.dump({"problem": "lake.yaml", "methods": ["sop"]} | keys, file)
    return name


def gated(project, copies=4):
    """A batch whose runs wait until the file `gate` is removed."""
    (project / "gate").touch()
    options = {"does": "wait", "gate": str(project / "gate")}
    return config(
        methods={"unruly": options}, sweep={"methods.unruly.copy_number": list(range(copies))}
    )


def begun(project):
    return [mark.name.split(".")[1:] for mark in project.glob("gate.*")]


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def stamps(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("*.h5")}


@pytest.mark.long
def test_the_example_experiment_is_nine_runs(shared, here):
    ran = reso("run", shared / "examples" / "experiment.yaml", "--dry-run")
    assert "9 of 9 runs to do" in ran.out
    assert not (here / "results").exists()
    assert reso("run", shared / "examples" / "experiment.yaml").code == 0
    rows = reso("compare", "results", "--format", "json").json
    assert sorted(row["method"] for row in rows) == ["aggregate"] * 6 + ["full"] * 3


def test_a_rerun_does_only_what_has_changed(project):
    sweep = {"problem.demands.town.amount": [6, 8], "seed": [1, 2]}
    assert "4 done" in reso("run", config(sweep=sweep), "-j", 1).out
    before = stamps(project / "results")
    (project / "lake.yaml").write_text("# a comment\n" + json.dumps(PROBLEM, indent=1))
    assert "0 done, 4 up to date" in reso("run", "batch.yaml").out
    assert stamps(project / "results") == before
    (project / "results" / min(before)).write_bytes(b"damaged")
    sweep["problem.demands.town.amount"].append(9)
    assert "3 done, 3 up to date" in reso("run", config(sweep=sweep), "-j", 1).out
    with (project / "flows.csv").open("a") as file:
        file.write("2004-01,3\n")
    assert "6 of 6 runs to do" in reso("run", "batch.yaml", "--dry-run").out
    assert "6 done" in reso("run", "batch.yaml", "-j", 1).out
    assert "6 of 6 runs to do" in reso("run", "batch.yaml", "--dry-run", "--force").out
    assert len(stamps(project / "results")) == 6


def test_a_bad_config_or_sweep_point_leaves_the_others_to_finish(project):
    good, bad = config("a.yaml"), config("b.yaml", swep={})
    mixed = config("c.yaml", sweep={"problem.reservoirs.lake.capacity": [5, 50]})
    ran = reso("run", good, bad, mixed, "-j", 1)
    assert ran.code == 1
    assert ran.err.index("did you mean 'sweep'") < ran.err.index("2 runs to do")
    assert "10 is outside the storage limits" in ran.err
    assert len(stamps(project / "results")) == 2
    assert reso("run", bad).code == 2


def test_failures_crashes_and_time_limits_cost_one_run_each(project, env):
    (project / "gate").touch()
    antics = ["crash", "raise", "wait", "refuse", "work"]
    name = config(
        methods={"unruly": {"gate": str(project / "gate")}}, sweep={"methods.unruly.does": antics}
    )
    ran = spawn("run", name, "--time-limit", 4, "--log", "run.log", "-j", 2, env=env)
    assert ran.code == 1
    for words in (
        "its worker ",
        "ValueError: a bug",
        "time limit of 4 s",
        "would rather not",
        "1 done, 0 up to date, 4 failed",
    ):
        assert words in ran.err
        assert words in (project / "run.log").read_text()
    assert "Traceback" not in ran.err
    assert ["work" in name for name in stamps(project / "results")] == [True]


@linux_only
def test_under_cron(project):
    # No HOME, PATH or locale, and another working directory. The kernels stay where they are.
    from reservoir_cli.jit.cache import cache_root

    name, bare = project / config(), {"RESO_CACHE_DIR": str(cache_root())}
    ran = spawn(
        "run",
        name,
        "--out",
        project / "out",
        "--quiet",
        env=bare,
        cwd="/",
        stdin=subprocess.DEVNULL,
    )
    assert (ran.code, ran.out, ran.err) == (0, "", "")
    assert len(stamps(project / "out")) == 1


@pytest.mark.long
def test_two_overlapping_batches_share_the_work(project, env):
    words = command("run", gated(project), "-j", 1, "--quiet")
    batches = [subprocess.Popen(words, env=env) for _ in range(2)]
    until(lambda: len(begun(project)) == 2)
    (project / "gate").unlink()
    assert [batch.wait(200) for batch in batches] == [0, 0]
    assert sorted(copy for copy, _ in begun(project)) == ["0", "1", "2", "3"]


@pytest.mark.parametrize(
    ("stop", "code"),
    [
        ("SIGKILL", -9),
        pytest.param("SIGTERM", 143, marks=pytest.mark.long),
        pytest.param("SIGINT", 130, marks=pytest.mark.long),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_a_stopped_batch_leaves_whole_files_and_carries_on(project, env, stop, code):
    name = gated(project, 2)
    (project / "gate").unlink()
    assert spawn("run", name, "-j", 1, env=env).code == 0
    before = stamps(project / "results")
    for mark in project.glob("gate.*"):
        mark.unlink()
    batch = subprocess.Popen(command("run", gated(project, 3), "--force", "-j", 1), env=env)
    until(lambda: begun(project))
    batch.send_signal(getattr(signal, stop))
    assert batch.wait(200) == code
    until(lambda: not is_alive(begun(project)[0][1]))
    assert stamps(project / "results") == before
    assert all(read_result(file).trace("storage").size for file in project.glob("results/*.h5"))
    (project / "gate").unlink()
    assert "1 done, 2 up to date" in spawn("run", name, env=env).out
    assert not list(project.glob("results/.*.part"))


def test_a_full_disk_fails_cleanly_and_keeps_the_old_result(project):
    resource = pytest.importorskip("resource")
    name = config(set={"inflows": {"model": "par", "sites": {"lake": {"mean": 9, "cv": 0.3}}}})
    assert reso("run", name).code == 0
    before = stamps(project / "results")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    ran = spawn("run", name, "--force", preexec_fn=little_room)
    assert (ran.code, "cannot write" in ran.err, "Traceback" in ran.err) == (1, True, False)
    assert stamps(project / "results") == before
    assert not list(project.glob("results/.*.part"))


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_arrays(project, env):
    pytest.importorskip("distributed")
    name, address = gated(project, 6), project / "scheduler.json"
    (project / "elsewhere").mkdir()

    def dask(*words):
        common = [
            "--scheduler-file",
            address,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        line = [sys.executable, "-m", "dask", *words, *common]
        return subprocess.Popen(line, env=env, cwd=project / "elsewhere", stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0")]
    try:
        until(lambda: address.exists() and address.read_text().endswith("}"))
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        words = command(
            "run", name, "--scheduler", json.loads(address.read_text())["address"], "--out", "far"
        )
        processes.append(batch := subprocess.Popen(words, env=env))
        until(lambda: len(begun(project)) == 2)
        # The workers have been sent all that they will get: they cannot be reading the inputs.
        (project / "flows.csv").rename("moved.csv")
        processes[1].kill()
        until(lambda: sum(is_alive(pid) for _, pid in begun(project)) == 1)
        (project / "gate").unlink()
        assert batch.wait(200) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(begun(project)) == 7
    (project / "moved.csv").rename("flows.csv")
    assert spawn("run", name, "--out", "near", env=env).code == 0
    assert len(stamps(project / "far")) == 6
    for file in stamps(project / "near"):
        near, far = (read_result(project / side / file) for side in ("near", "far"))
        assert near.summary.run_hash == far.summary.run_hash
        assert all(np.array_equal(near.trace(part), far.trace(part)) for part in near.trace_names())


def test_a_plugin_is_found_like_a_built_in_method(project, env):
    assert "For tests" in spawn("methods", env=env).out
    assert spawn("solve", "lake.yaml", "-m", "UNRULY", "--json", env=env).json["method"] == "unruly"


def test_a_broken_plugin_hides_no_other(project):
    ran = spawn("methods", "lake.yaml", env=plugins.install(project, "broken", "absent:Method"))
    assert ran.code == 0
    assert "cannot be loaded" in " ".join(ran.out.split())
    assert "sop" in ran.out


def test_other_code_makes_a_result_out_of_date(project, env):
    site = project / "site"
    shutil.copytree(ROOT / "reservoir_cli", site / "reservoir_cli")
    shutil.copy(plugins.__file__, site / "own.py")
    (site / "plugin-1.dist-info" / "entry_points.txt").write_text(
        "[reso.methods]\nunruly = own:Unruly\n"
    )
    (site / "plugin-1.dist-info" / "RECORD").write_text("own.py,,\nhelping.py,,\n")
    (site / "plugin-1.dist-info" / "top_level.txt").write_text("own\neditable\n")
    (site / "helping.py").touch()
    (site / "editable.py").touch()
    code = (
        "from pathlib import Path; from reservoir_cli.experiments.config import load_config; "
        "from reservoir_cli.experiments.runner import run_hash; "
        "config = load_config(Path('lake.yaml')); "
        "print(*(run_hash(config.job(name)) for name in ('unruly', 'auto', 'sop')))"
    )

    def hashes():
        return subprocess.check_output([sys.executable, "-c", code], env=env).split()

    before = hashes()
    for file, old, new, changed in (
        ("own.py", b"\n", b"\r\n", [False, False, False]),
        ("own.py", b"a bug", b"a fault", [True, True, False]),
        ("helping.py", b"", b"A = 1", [True, True, False]),
        ("editable.py", b"", b"A = 1", [True, True, False]),
        ("plugin-1.dist-info/METADATA", b"\nVersion: 1", b"\nVersion: 2", [True, True, False]),
        ("reservoir_cli/evaluation/metrics.py", b"= 1e-7", b"= 2e-7", [True, True, True]),
    ):
        (site / file).write_bytes((site / file).read_bytes().replace(old, new))
        after = hashes()
        assert [a != b for a, b in zip(before, after, strict=True)] == changed, file
        before = after


def test_a_plugin_that_is_edited_during_its_run_is_run_again(project):
    env, gate = plugins.install(project, target="own:Unruly"), project / "gate"
    own = shutil.copy(plugins.__file__, project / "site" / "own.py")
    options = {"does": "wait", "gate": str(gate)}
    (project / "u.yaml").write_text(
        json.dumps({"problem": "lake.yaml", "methods": {"unruly": options}})
    )
    gate.touch()
    batch = subprocess.Popen(command("run", "u.yaml", "-q"), env=env)
    until(lambda: list(project.glob("gate.*")))
    own.write_text(own.read_text().replace("a bug", "a fault"))
    gate.unlink()
    assert batch.wait(200) == 0
    assert "1 done, 0 up to date" in spawn("run", "u.yaml", env=env).out
    assert "0 done, 1 up to date" in spawn("run", "u.yaml", env=env).out


def test_a_worker_that_is_killed_at_its_time_limit_is_not_blamed_on_memory(project, monkeypatch):
    monkeypatch.setattr(workers, "_GRACE", -60.0)  # so that it has no time to stop itself
    order = workers.Order(
        load_config(project / "lake.yaml").job("sop"), project / "r.h5", 1, 60, 1, 0
    )
    assert workers.Worker().run(order).error == "passed the time limit of 60 s"
