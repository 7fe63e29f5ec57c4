"""The limits of a job, as Linux states them."""

import pytest

from reservoir_cli import machine

JOB = "system.slice/slurmstepd.scope/job_7"
SYSTEMS = {
    "SLURM on version 2": (
        f"0::/{JOB}/step_0/user/task_0\n",
        {f"{JOB}/memory.max": 4e9, f"{JOB}/step_0/user/task_0/memory.max": "max"},
    ),
    "SLURM on version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_9/job_7/step_0\n0::/\n",
        {
            "memory/slurm/uid_9/job_7/memory.limit_in_bytes": 4e9,
            "memory/slurm/uid_9/job_8/memory.limit_in_bytes": 1e9,
            "memory/other/memory.limit_in_bytes": 1e9,
            "memory/memory.limit_in_bytes": 2**63 - 4096,
        },
    ),
    "a container": ("0::/\n", {"memory.max": 4e9}),
    "a container that sees its host's name for it": (
        "4:memory:/docker/0abc\n",
        {"memory/memory.limit_in_bytes": 4e9},
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_job_s_own_limit_is_found(tmp_path, system):
    groups, limits = SYSTEMS[system]
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else f"{content:.0f}\n")
    assert min(machine.cgroup_limits(tmp_path)) == 4e9


def test_a_group_s_limit_outranks_the_machine_s(tmp_path, monkeypatch):
    assert not list(machine.cgroup_limits(tmp_path))
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [2**63, 5_000_000])
    assert machine.memory_limit() == 5e6
