"""Short ways to make a problem, solve it, and run the command line."""

import contextlib
import io
import json
import signal
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from reservoir_cli.cli.main import main
from reservoir_cli.evaluation.claims import check_claims
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.policy import Decision, Policy
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.spec import document
from reservoir_cli.spec.problem import define

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the test itself needs Linux")


def definition(source, folder=Path(), **settings):
    """From a file, YAML text or a dict. In a setting's name, __ stands for a dot."""
    if isinstance(source, Path):
        parsed = document.load(source)
    else:
        text = textwrap.dedent(source) if isinstance(source, str) else json.dumps(source)
        parsed = document.parse(text, "test.yaml", folder)
    for key, value in settings.items():
        parsed = parsed.with_value(key.replace("__", "."), value, ("--set", None))
    return define(parsed)


def problem(source, folder=Path(), **settings):
    return definition(source, folder, **settings).problem


def shipped(name, **settings):
    return problem(ROOT / "problems" / f"{name}.yaml", **settings)


def scenario_set(problem, seed=0):
    return problem.inflows.evaluation(problem.sampling, seed)


def solve(problem, name, seed=0, **options):
    """The method's solution, and the simulator's evaluation of it."""
    method = find_method(name)
    chosen = method.options(**options)
    assert assess(method, problem, chosen).refusal is None
    solution = method.solve(method.posed(problem), chosen, Context(seed))
    found = evaluate(problem, solution.policy, scenario_set(problem, seed))
    return check_claims(problem, method, solution, found, print), found


def value(problem, name, seed=0, **options):
    return solve(problem, name, seed, **options)[1].value


def trace(problem, policy, seed=0):
    return Simulator(problem).run(policy, scenario_set(problem, seed).all())


class Schedule(Policy):
    """Fixed targets, which broadcast to (scenarios, periods, reservoirs)."""

    clairvoyant = True

    def __init__(self, release=None, storage=None, supply=None, transfer=None):
        given = release, storage, supply, transfer
        self.targets = [None if t is None else np.array(t, float) for t in given]

    def decide(self, seen):
        raise AssertionError("a schedule is planned")

    def plan(self, scenarios):
        return Decision(*self.targets)

    def arrays(self):
        return {}


def imbalance(problem, trace):
    """The worst error in any node's balance, and in the whole system's, as a share of its size."""
    flows, inflow = trace.flows, trace.scenarios.inflow

    def part(array):
        return array if array.size else np.zeros(inflow.shape)

    first = np.tile(problem.initial, (len(inflow), 1, 1))
    kept = flows.storage - np.concatenate([first, flows.storage[:, :-1]], axis=1)
    lost, out = part(flows.evaporation) + part(flows.leakage), flows.release + flows.spill
    taken = part(flows.withdrawal)
    nodes = inflow + part(flows.untaken) + part(flows.arrival) - kept - out - lost - taken
    # What is sent on, less what is consumed, must arrive unless it leaves the system.
    sent, delivered = out + taken, np.zeros(inflow.shape[:2])
    for k, (source, d) in enumerate(problem.links):
        drawn = flows.draw[..., k] if flows.draw.size else flows.supply[..., d]
        sent[..., source] -= drawn * problem.demands[d].used_up
    for k, transfer in enumerate(problem.transfers):
        sent[..., transfer.source] -= flows.transfer[..., k]
        delivered += flows.transfer[..., k] * (1 - transfer.loss)
    slots = [slot for reach in problem.memory.reaches for slot in reach.slots]
    under_way = flows.memory[..., slots].sum(axis=2)
    delivered -= np.diff(under_way, prepend=problem.memory.initial[slots].sum())
    routes = np.array([(r.to >= 0, r.spill_to >= 0) for r in problem.reservoirs])
    arrived = part(flows.arrival).sum(axis=2) - delivered
    least, most = sent @ routes.all(axis=1), sent @ routes.any(axis=1)
    between = np.maximum(least - arrived, arrived - most).max()
    return max(np.abs(nodes).max(), between, -sent.min()) / problem.volume_scale


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def reso(*words):
    """The command line, run in this process."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["reso", *map(str, words)]),
        mock.patch.object(signal, "signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        finally:
            set_threads(None)
    return Ran(code, out.getvalue(), err.getvalue())


def until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def command(*words):
    """The same as a list of words, for a real process."""
    return [sys.executable, "-m", "reservoir_cli", *map(str, words)]


def spawn(*words, **keywords):
    keywords.setdefault("encoding", "utf-8")
    done = subprocess.run(command(*words), capture_output=True, timeout=300, **keywords)
    return Ran(done.returncode, done.stdout, done.stderr)
