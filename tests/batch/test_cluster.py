"""`--scheduler`, with a real scheduler and workers on this machine's loopback."""

import json
import subprocess
import sys
import threading

import pytest

from reservoir_cli.batch import cluster
from reservoir_cli.batch.cluster_tasks import run_order
from reservoir_cli.batch.workers import Order
from reservoir_cli.errors import ResoError
from reservoir_cli.experiments import suitability
from reservoir_cli.experiments.config import load_config
from tests import plugins
from tests.helpers import ROOT, command, reso, spawn, until
from tests.studies.test_fronts import SUPPLY

pytest.importorskip("distributed")


class Dask:
    def __init__(self, folder):
        self.env, self.file, self.processes = plugins.install(folder), folder / "dask.json", []
        self.scheduler = self.start("scheduler", "--port", "0")
        until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def start(self, *words):
        line = [sys.executable, "-m", "dask", *words, "--scheduler-file", self.file]
        line += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.processes.append(subprocess.Popen(line, env=self.env, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, memory="2GB"):
        return self.start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", memory)


@pytest.fixture
def dask(here):
    (here / "c.yaml").write_text(SUPPLY)
    yield (started := Dask(here))
    for process in started.processes:
        process.kill()
        process.wait()


def unruly(here, **options):
    problem = SUPPLY.partition("methods:")[0]
    (here / "u.yaml").write_text(f"{problem}methods: {json.dumps({'unruly': options})}\n")
    return "u.yaml"


def test_memory_is_judged_by_the_workers(here, dask, monkeypatch):
    dask.worker("1GB")
    ran = spawn("run", unruly(here, needs=1.5e9), "--scheduler", dask.address, env=dask.env)
    assert (ran.code, "its worker can give 800 MB" in ran.err) == (1, True), ran.err
    monkeypatch.setattr(suitability, "memory_limit", lambda: 1.0)
    assert "too large" in reso("run", "c.yaml").err
    assert "1 done" in reso("run", "c.yaml", "--scheduler", dask.address).out


def test_a_scheduler_that_is_killed_ends_the_batch_with_one_message(here, dask):
    dask.worker()
    (here / "gate").touch()
    name = unruly(here, does="wait", gate=str(here / "gate"))
    words = command("run", name, "--scheduler", dask.address, "--quiet")
    batch = subprocess.Popen(words, env=dask.env, stderr=subprocess.PIPE, text=True)
    dask.processes.append(batch)
    until(lambda: list(here.glob("gate.*")))
    dask.scheduler.kill()
    said = batch.communicate(timeout=200)[1]
    assert said == f"error: the Dask scheduler at {dask.address} is gone; run again to carry on\n"
    assert batch.returncode == 1


@pytest.mark.parametrize(
    ("lost", "message"), [("worker", "has no worker left"), ("scheduler", "is gone")]
)
def test_a_search_ends_when_the_cluster_does(here, dask, monkeypatch, lost, message):
    processes = {"worker": dask.worker(), "scheduler": dask.scheduler}
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.01)

    def kill():
        until(lambda: list(here.glob("front/.*/search.npz")))
        processes[lost].kill()

    threading.Thread(target=kill, daemon=True).start()
    ran = reso("front", "c.yaml", "-m", "cut", "--evaluations", 10**5, "--scheduler", dask.address)
    assert (ran.code, message in ran.err) == (1, True), ran.err


def test_a_batch_ends_without_its_last_worker(here, dask):
    worker = dask.worker()
    (here / "gate").touch()
    name = unruly(here, does="wait", gate=str(here / "gate"))
    code = (
        "from reservoir_cli.batch import cluster; from reservoir_cli.cli.main import main; "
        "cluster._WORKER_SECONDS = 0; cluster._POLL_SECONDS = 0.01; main()"
    )
    words = [sys.executable, "-c", code, "run", name, "--scheduler", dask.address]
    batch = subprocess.Popen(words, env=dask.env, stderr=subprocess.PIPE, text=True)
    dask.processes.append(batch)
    until(lambda: list(here.glob("gate.*")))
    worker.kill()
    *_, told, last = batch.communicate(timeout=200)[1].splitlines()
    assert told.startswith("note: the last Dask worker is gone")
    assert (batch.returncode, "has no worker left" in last) == (1, True)


def test_a_worker_with_other_code_takes_no_run(here):
    (here / "c.yaml").write_text(SUPPLY)
    order = Order(load_config(here / "c.yaml").job("sop"), here / "r.h5", 1, None, 1.0, 0.0)
    with pytest.raises(ResoError, match="has other code"):
        run_order(order, "another hash")


def test_a_result_that_cannot_come_back_is_refused_before_its_run(here, dask, monkeypatch):
    dask.worker("1GB")
    many = "--set", "evaluation={scenarios: 40000, years: 50}", "--scheduler", dask.address
    (here / "f.yaml").write_text(f"problem: {ROOT / 'problems' / 'folsom.yaml'}\nmethods: [sop]\n")
    for free, said in ((100e9, "its result would take about 1.9 GB"), (1e9, "disk has 1 GB free")):
        monkeypatch.setattr(suitability, "free_disk", lambda path, free=free: free)
        ran = reso("run", "f.yaml", *many)
        assert (ran.code, said in ran.err, "--traces" in ran.err) == (1, True, True), ran.err
